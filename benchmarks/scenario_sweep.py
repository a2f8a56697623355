"""Checks scenarios on the random requests of the Greeks' sweep.

    python -m benchmarks.scenario_sweep --requests 200 [--clock]

A move of the rates and volatilities, and another model, are compared with repricing. Two weeks that
are read off longer spans are compared with the two weeks themselves, on sixteen times the paths.
A score is the miss in standard errors of both.
"""

import copy
from dataclasses import asdict
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.greek_requests import random_trial
from benchmarks.greek_sweep import ROUND_OFF, buckets
from benchmarks.sweep import random_clock, run_sweep
from service_core import InputError
from service_core.risk.scenarios import time_decay
from tests.builders import answer, changed

_DAYS, _SCALE = 14, 1.2


class Score(NamedTuple):
    seed: int
    check: str
    product: str
    score: float
    share: float


def _figures(request: dict, seed: int, scenario: dict | None = None) -> np.ndarray:
    """Give [(value, standard error), product] of the prices, or of a scenario's changes."""
    request = changed(request, "simulation.seed", seed) | {"scenarios": [scenario or {}]}
    results = answer("book", request)["results"]
    picked = [
        r["scenarios"][0]["change"] if scenario else next(iter(r["prices"].values()))
        for r in results
    ]
    return np.array([(own["value"], own["std_error"]) for own in picked]).T


def score_request(seed: int, paths: int = 4096, clocked: bool = False) -> list[Score]:
    trial = random_trial(seed)
    request = changed(trial.request, "simulation.paths", paths)
    if clocked:
        request["model"]["clock"] = {"type": "cir", **asdict(random_clock(seed))}
    parallel, moved, pairs = next(buckets(trial)), copy.deepcopy(request), {}
    parallel.move(moved, 5 * parallel.wide)
    for factor in moved["model"]["factors"]:
        factor["volatility"]["values"] = (
            _SCALE * np.array(factor["volatility"]["values"])
        ).tolist()
    try:
        before, after = _figures(request, 1), _figures(moved, 2)
        repriced = after[0] - before[0], np.hypot(after[1], before[1])
        move = {"rates": 5e-4 * parallel.wide, "volatility_scale": _SCALE}
        pairs["a move"] = _figures(request, 3, move), repriced
        other = {name: moved[name] for name in ("market", "model")}
        pairs["another model"] = _figures(request, 4, other), repriced
        with mock.patch.object(time_decay, "_LONGEST", 1e-6):
            direct = _figures(changed(request, "simulation.paths", 16 * paths), 5, {"days": _DAYS})
        pairs["the days"] = _figures(request, 6, {"days": _DAYS}), direct
    except InputError as error:
        return [Score(seed, f"refused, {error.code}", "", 0.0, 0.0)]
    scores = []
    for check, ((values, errors), (wanted, noise)) in pairs.items():
        noise = np.hypot(errors, noise).clip(1e-300)
        misses = (abs(values - wanted) - ROUND_OFF).clip(0) / noise
        rows = zip(request["products"], misses, noise / abs(wanted).clip(1e-300), strict=True)
        scores += [Score(seed, check, own["id"], miss, share) for own, miss, share in rows]
    return scores


def main() -> None:
    scores = [score for own in run_sweep(__doc__, score_request, 200) for score in own]
    for check in sorted({score.check for score in scores}):
        sizes, shares = np.array([own[3:] for own in scores if own.check == check]).T
        print(
            f"{check}: {len(sizes)} scores, root mean square {np.sqrt(np.mean(sizes**2)):.2f}, "
            f"{(sizes > 5).sum()} beyond five; median error of the check {np.median(shares):.1%}"
        )
    for score in (own for own in scores if own.score > 4):
        print(f"  {score}")


if __name__ == "__main__":
    main()
