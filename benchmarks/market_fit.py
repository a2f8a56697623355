"""Calibrates to real quotes: `python -m benchmarks.market_fit FOLDER [--only WORDS]`.

The folder holds the files that `market_requests` names and credits. The invented cubes of
`market_sabr` follow. Every fit is then repriced through the pricing route, on other paths.
Everything runs in this process, and the seconds are of its CPU.
"""

import argparse
import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.market_requests import FILES, STABILITY, Request, lognormal, months
from benchmarks.market_sabr import sabr_requests
from benchmarks.work import BP, hardware, print_table
from service_core import NIG
from service_core.arrays import Floats
from tests.builders import answer, example

_OTHER_PATHS = {"schemes": ["full"], "seed": 1, "paths": 65536, "estimate_bias": False}
_SCATTERED_STARTS = 10


def fitted(request: Request) -> Any:
    started = time.process_time()
    return answer("calibrate", request) | {"seconds": time.process_time() - started}


def repriced(request: Request, fit: Any) -> Floats:
    """Each quote's error in bp; NaN where the price shows no volatility beyond its own noise."""
    quotes = [request["quotes"][residual["index"]] for residual in fit["residuals"]]
    products = [
        {k: v for k, v in quote.items() if k not in ("normal_vol", "black_vol", "weight")}
        for quote in quotes
    ]
    book = {"market": request["market"], "model": fit["model"], "products": products}
    results = answer("book", book | {"simulation": _OTHER_PATHS})["results"]
    vols = np.array([result["prices"]["full"]["normal_vol"] or np.nan for result in results])
    errors: Floats = (vols - [residual["quoted_normal_vol"] for residual in fit["residuals"]]) / BP
    return errors


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def fit_row(name: str, request: Request) -> list[str]:
    fit = fitted(request)
    warned = ", ".join(f"`{code}`" for code in Counter(w["code"] for w in fit["warnings"]))
    errors = repriced(request, fit)
    missing = f" (without {count})" if (count := np.isnan(errors).sum()) else ""
    return [
        name,
        str(len(errors)),
        f"{fit['rms_normal_vol'] / BP:.2f}",
        f"{rms(errors):.2f}{missing}",
        f"{fit['seconds']:.1f}",
        warned or "none",
    ]


def held_out(request: Request) -> Iterator[str]:
    terms = [months(quote.get("exercise") or quote["maturity"]) for quote in request["quotes"]]
    ranks = np.unique(terms, return_inverse=True)[1]
    for first, kept in (("second", ranks % 2 == 0), ("first", ranks % 2 == 1)):
        weights = zip(request["quotes"], kept.tolist(), strict=True)
        half = request | {"quotes": [quote | {"weight": int(keep)} for quote, keep in weights]}
        errors = repriced(half, fitted(half))
        yield (
            f"every other expiry left out, from the {first}: {rms(errors[kept]):.2f} bp fitted, "
            f"{rms(errors[~kept]):.2f} bp left out"
        )


def scattered(model: Request, random: np.random.Generator) -> Request:
    """Volatilities from a third to thrice the model's, and tails, skews and a clock at random."""

    def driver(old: Request) -> Request:
        if old["type"] == "piecewise":
            return old | {"drivers": [driver(piece) for piece in old["drivers"]]}
        alpha = 10 ** random.uniform(-0.5, 1.3)
        new = {"alpha": alpha, "beta": alpha * random.uniform(-0.7, 0.7), "delta": alpha}
        return old | new if old["type"] == "nig" else old

    def volatility(old: Request) -> Request:
        values = np.array(old["values"]) * 3 ** random.uniform(-1, 1)
        return old | {"values": (values * random.lognormal(0, 0.2, values.shape)).tolist()}

    factors = [
        {"driver": driver(factor["driver"]), "volatility": volatility(factor["volatility"])}
        for factor in model["factors"]
    ]
    if "clock" in model:
        reversion, volatility = 10 ** random.uniform(-1, 0.5, 2)
        model = model | {"clock": {"type": "cir", "reversion": reversion, "volatility": volatility}}
    return model | {"factors": factors}


def from_scattered_starts(request: Request, model: Request) -> str:
    random = np.random.default_rng(0)
    starts = [request | {"model": scattered(model, random)} for _ in range(_SCATTERED_STARTS)]
    errors = [rms(repriced(start, fitted(start))) for start in starts]
    return f"{len(starts)} scattered starts: from {min(errors):.2f} to {max(errors):.2f} bp"


def volatilities_and_tails(model: Request) -> tuple[Floats, Floats]:
    """An automatic model's, as [factor, row, rate] and [driver, side]."""
    factors = model["factors"]
    tails = [
        NIG(alpha=piece["alpha"], beta=piece["beta"], delta=piece["delta"]).domain
        for factor in factors
        for piece in factor["driver"].get("drivers", ())
    ]
    return np.array([factor["volatility"]["values"] for factor in factors]), 1 / np.abs(tails)


def after_a_move(request: Request, fit: Any) -> str:
    quotes = [quote | {"normal_vol": quote["normal_vol"] + BP} for quote in request["quotes"]]
    again = fitted(request | {"quotes": quotes, "model": fit["model"]})
    (old, before), (new, after) = (volatilities_and_tails(reply["model"]) for reply in (fit, again))
    moved = np.linalg.norm(new - old, axis=0) / np.linalg.norm(old, axis=0)
    lowest = min(quote["normal_vol"] for quote in request["quotes"])
    return (
        f"all quotes up by 1 bp (the lowest by {BP / lowest:.1%}), from the last fit: volatilities "
        f"move by {np.median(moved):.1%} in the median and {moved.max():.1%} at most, and the "
        f"drivers' tails by at most {np.abs(after / before - 1).max():.1%}, in "
        f"{again['seconds']:.1f} s against {fit['seconds']:.1f} s"
    )


def stability(name: str, request: Request) -> Iterator[str]:
    """A stated structure is started from scattered values; a chosen one is tried in every way."""
    if "factors" in request["model"]:
        yield f"{name}: {from_scattered_starts(request, request['model'])}"
        return
    fit = fitted(request)
    yield f"{name}: {after_a_move(request, fit)}"
    yield from (f"{name}: {line}" for line in held_out(request))
    yield f"{name}: {from_scattered_starts(request, fit['model'])}"


def requests_in(folder: Path) -> Iterator[tuple[str, Request]]:
    for file, build in FILES.items():
        for name, request in build(json.loads((folder / file).read_text())):
            yield name, request
            if name.startswith("SOFR"):
                yield f"{name}; lognormal", lognormal(request)
    yield from sabr_requests()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="the fits with these words in their names")
    parser.add_argument("--stability", action="store_true", help="test whether the fits hold")
    options = parser.parse_args(arguments)
    requests = {name: r for name, r in requests_in(options.folder) if options.only in name}
    print(hardware(), end="\n\n")
    # The first request may wait for the kernels to be compiled.
    fitted(example("sofr-calibration"))
    if options.stability:
        for name in filter(requests.__contains__, STABILITY):
            for line in stability(name, requests[name]):
                print(line, flush=True)
        return
    rows = (fit_row(name, request) for name, request in requests.items())
    print_table(["fit", "quotes", "error, bp", "repriced, bp", "CPU seconds", "warnings"], rows)


if __name__ == "__main__":
    main()
