"""Checks every Greek of random requests against repricing.

    python -m benchmarks.greek_sweep --requests 500 [--clock]

Each bucket of delta and vega, their sums, and gamma are compared with central differences of prices
that have seeds of their own, so that their stated errors add. A score is the miss in standard
errors of both. Such bumps must be wide, and have a bias of their own. So a score over 4 is taken
again, with the same Greek, against two narrow bumps on common paths, extrapolated, over many seeds.
"""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cache, partial, reduce
from operator import getitem
from typing import NamedTuple

import numpy as np

from benchmarks.greek_requests import Trial, random_trial
from benchmarks.sweep import random_clock, run_sweep
from service_core import InputError
from tests.builders import answer, parts

# A wide bump is this share of a deviation or of a volatility, and three times as much for gamma.
_WIDE, _NARROWER, _SEEDS, _DOUBTFUL = 0.1, 4, 16, 4.0
# A bucket of the curve moves a forward up to so many times as far.
_LEVERAGE = 3
# Prices are good to 0.0002 bp beside their noise.
ROUND_OFF = 2e-8
# These do not put a Greek in doubt.
_HARMLESS = {"no_implied_volatility", "unusual_volatility", "periods_left_out", "fixings_unused"}
_HARMLESS |= {"averaging_convexity", "extrapolated", "fixings_shared", "cms_not_standard"}


class Bucket(NamedTuple):
    """`path` leads to a Greek in a result. `move` changes a request by so many of its units, and
    `wide` is the size of a wide bump in them."""

    path: str
    move: Callable[[dict, float], None]
    wide: float

    @property
    def stencil(self) -> dict[int, float]:
        return {-1: 1, 0: -2, 1: 1} if self.path == "gamma" else {-1: -0.5, 1: 0.5}

    def scale(self, size: float) -> float:
        return size ** (-2 if self.path == "gamma" else -1)


class Score(NamedTuple):
    score: float
    product: str
    path: str
    warned: bool
    greek: float
    repriced: float
    error: float


@dataclass
class Outcome:
    seed: int
    refusal: str | None = None
    scores: list[Score] = field(default_factory=list)
    taken_again: int = 0


def buckets(trial: Trial) -> Iterator[Bucket]:
    market, factors = trial.request["market"], trial.request["model"]["factors"]
    curves = [name for name in ("discount_curve", "forward_curve") if name in market]
    curves += [f"forward_curves.{index}" for index in market.get("forward_curves", ())]
    pillars = [(name, n) for name in curves for n in range(_count(_curve(market, name)))]
    wide = _WIDE * trial.deviation / trial.sharpness / 1e-4
    yield Bucket("delta.parallel", partial(_move_rates, pillars), wide)
    yield Bucket("gamma", partial(_move_rates, pillars), 3 * wide)
    for name, n in pillars:
        yield Bucket(f"delta.{name}.{n}", partial(_move_rates, [(name, n)]), wide / _LEVERAGE)
    tables = [np.atleast_2d(factor["volatility"]["values"]) for factor in factors]
    entries = [(f, rate) for f, table in enumerate(tables) for rate in range(table.shape[1])]
    wide = _WIDE * tables[0].mean() / trial.sharpness / 0.01
    yield Bucket("vega.parallel", partial(_move_volatilities, entries), wide / len(factors))
    for f, rate in entries:
        yield Bucket(f"vega.rates.{f}.{rate}", partial(_move_volatilities, [(f, rate)]), wide)


def _curve(market: dict, name: str) -> dict:
    return reduce(getitem, parts(name), market)


def _count(curve: dict) -> int:
    return len(curve.get("quotes") or curve["times"])


def _move_rates(pillars: list[tuple[str, int]], request: dict, size: float) -> None:
    for name, n in pillars:
        curve = _curve(request["market"], name)
        if "quotes" in curve and "price" in curve["quotes"][n]:
            curve["quotes"][n]["price"] -= 0.01 * size
        elif "quotes" in curve:
            curve["quotes"][n]["rate"] += 1e-4 * size
        else:
            curve["zero_rates"][n] += 1e-4 * size


def _move_volatilities(entries: list[tuple[int, int]], request: dict, size: float) -> None:
    for factor, rate in entries:
        volatility = request["model"]["factors"][factor]["volatility"]
        for row in volatility["values"] if "breaks" in volatility else [volatility["values"]]:
            row[rate] += 0.01 * size


def _prices(request: dict, bucket: Bucket, size: float, seed: int) -> np.ndarray:
    """Give [(value, standard error), product]."""
    moved = copy.deepcopy(request)
    bucket.move(moved, size)
    moved["simulation"]["seed"] = seed
    prices = [next(iter(own["prices"].values())) for own in answer("book", moved)["results"]]
    return np.array([(price["value"], price["std_error"]) for price in prices]).T


def _widely(request: dict, bucket: Bucket, seeds: Iterator[int]) -> tuple[np.ndarray, ...]:
    """Give each product's difference quotient, its standard error and its round-off."""
    weights = np.array([*bucket.stencil.values()]) * bucket.scale(bucket.wide)
    priced = np.array(
        [_prices(request, bucket, n * bucket.wide, next(seeds)) for n in bucket.stencil]
    )
    errors = np.sqrt(weights**2 @ priced[:, 1] ** 2)
    return weights @ priced[:, 0], errors, 0 * errors + ROUND_OFF * np.abs(weights).sum()


def _narrowly(request: dict, bucket: Bucket, first_seed: int) -> tuple[np.ndarray, ...]:
    size, seeds = bucket.wide / _NARROWER, range(first_seed, first_seed + _SEEDS)

    @cache
    def values(bump: float) -> np.ndarray:
        return np.array([_prices(request, bucket, bump, seed)[0] for seed in seeds])

    near, far = (
        bucket.scale(own) * sum(weight * values(n * own) for n, weight in bucket.stencil.items())
        for own in (size, 2 * size)
    )
    # The bias goes as the size squared. Gamma is defined at 0.5 bp, which is 0.71 bp in prices.
    square = 0.5 if bucket.path == "gamma" else 0.0
    quotients = near + (far - near) * (square / size**2 - 1) / 3
    errors = quotients.std(axis=0, ddof=1) / math.sqrt(_SEEDS)
    return quotients.mean(axis=0), errors, 0 * errors + ROUND_OFF * bucket.scale(bucket.wide)


def score_request(seed: int, paths: int = 4096, clocked: bool = False) -> Outcome:
    trial, outcome, seeds = (
        random_trial(seed),
        Outcome(seed),
        iter(range(10**6 + 1000 * seed, 10**9)),
    )
    request = trial.request
    request["simulation"]["paths"] = paths
    if clocked:
        request["model"]["clock"] = {"type": "cir", **asdict(random_clock(seed))}
    try:
        reply = answer("book", request | {"greeks": ["delta", "vega", "gamma"]})
        for bucket in buckets(trial):
            wide = _widely(request, bucket, seeds)
            narrow = cache(partial(_narrowly, request, bucket, 10**9 + 100 * seed))
            for index in range(len(reply["results"])):
                score = _score(reply, index, bucket, wide)
                if score.score > _DOUBTFUL:
                    score = _score(reply, index, bucket, narrow())
                    outcome.taken_again += 1
                outcome.scores.append(score)
    except InputError as error:
        outcome.refusal = f"{error.code}: {error}"
    return outcome


def _score(reply: dict, index: int, bucket: Bucket, repriced: tuple[np.ndarray, ...]) -> Score:
    greek = reply["results"][index]["greeks"]
    for part in parts(bucket.path):
        greek = greek[part]
    value, error, round_off = (float(own[index]) for own in repriced)
    error = math.hypot(error, greek["std_error"])
    score = max(abs(greek["value"] - value) - round_off, 0) / max(error, 1e-300)
    doubts = [w.get("loc", ()) for w in reply["warnings"] if w["code"] not in _HARMLESS]
    warned = any("products" not in loc or loc[-1] in (index, "products") for loc in doubts)
    name = reply["results"][index]["id"]
    return Score(score, name, bucket.path, warned, greek["value"], value, error)


def summarise(outcomes: list[Outcome]) -> None:
    priced = [outcome for outcome in outcomes if outcome.refusal is None]
    refusals = Counter(o.refusal.split(":")[0] for o in outcomes if o.refusal)
    print(f"{len(outcomes)} requests, {len(priced)} priced; refused: {dict(refusals)}")
    scores = [(score, o.seed) for o in priced for score in o.scores if score.greek]
    print(f"{sum(o.taken_again for o in priced)} scores were taken again")
    for kind in ("delta", "vega", "gamma"):
        own = [score for score, _ in scores if score.path.startswith(kind)]
        sums = [s.error / abs(s.greek) for s in own if s.path in (kind, f"{kind}.parallel")]
        typical = np.sqrt(np.mean([min(s.score, 5) ** 2 for s in own]))
        print(
            f"{kind}: {len(own)} that are not zero, {np.mean([s.warned for s in own]):.0%} with a "
            f"warning; root mean square score {typical:.2f}; median error of the parallel check "
            f"{np.median(sums):.2%}"
        )
    beyond = [(s, o.seed) for o in priced for s in o.scores if s.score > 5]
    print(f"beyond five errors: {len(beyond)}, {sum(s.warned for s, _ in beyond)} with a warning")
    for score, seed in beyond:
        print(f"  seed {seed}: {score}")


def main() -> None:
    summarise(run_sweep(__doc__, score_request, 500))


if __name__ == "__main__":
    main()
