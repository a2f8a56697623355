"""What Sobol points gain over pseudo-random numbers, and whether their error bars are true."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import service_core as core
from benchmarks.accuracy import Rows
from benchmarks.work import (
    BROWNIAN,
    Request,
    caplets,
    fresh,
    hardware,
    long_swaption,
    nig,
    print_table,
)
from tests.builders import answer, changed
from tests.exotics import request_of

_GREEKS = {"greeks": ["delta", "vega"]}
_DIGITAL = {"type": "structured", "start": 4, "maturity": 4.5, "receive": "rate > 0.04"}


def _typed(request: Request, kind: str) -> Request:
    return request | {"products": [own | {"type": kind} for own in request["products"]]}


def requests() -> dict[str, Request]:
    clocked = request_of("clock-nig", 5)
    jumps, bermudan = changed(clocked, "model.clock", None), request_of("clock-nig", 6)["products"]
    return {
        "9 caplets, Brownian": _typed(caplets(9, BROWNIAN), "caplet"),
        "39 caplets, NIG": _typed(caplets(39, nig(12)), "caplet"),
        "the same without variance reduction": _typed(
            caplets(39, nig(12), variance_reduction=False), "caplet"
        ),
        "5 years into 15, Merton": _typed(long_swaption("spot"), "swaption"),
        "a swaption, NIG and Brownian": jumps | _GREEKS,
        "the same on a clock": clocked | _GREEKS,
        "a digital": jumps | {"products": [_DIGITAL]} | _GREEKS,
        "a ratchet": jumps | {"products": request_of("clock-nig", 7)["products"]} | _GREEKS,
        "a Bermudan": jumps | {"products": bermudan} | _GREEKS,
        "the callable inverse floater": request_of("callable-inverse-floater", 1) | _GREEKS,
    }


def _estimates(result: Any) -> Iterator[Any]:
    yield result["prices"]["full"]
    if result.get("greeks"):
        yield from (result["greeks"][name]["parallel"] for name in ("delta", "vega"))


def _measured(request: Request, **settings: Any) -> tuple[float, Any]:
    """Give the processor time, and the estimates as [product, figure, (value, error)]."""
    request = fresh(request) | {"simulation": request["simulation"] | settings}
    started = time.process_time()
    results = answer("book", request)["results"]
    seconds = time.process_time() - started
    return seconds, [[(e["value"], e["std_error"]) for e in _estimates(r)] for r in results]


def gains(seeds: int, names: list[str]) -> Rows:
    """The gain is the ratio of the stated variances, for the median product."""
    for name, request in requests().items():
        if names and not any(part in name for part in names):
            continue
        runs = [
            [_measured(request, seed=seed, sequence=own) for own in ("pseudo", "sobol")]
            for seed in range(seeds)
        ]
        slower = np.median([sobol[0] / pseudo[0] for pseudo, sobol in runs])
        pseudo, sobol = np.array([[own[1] for own in run] for run in runs]).swapaxes(0, 1)
        variances = [(own[..., 1] ** 2).mean(axis=0) for own in (pseudo, sobol)]
        cuts = np.median(variances[0] / variances[1], axis=0)
        misses = (sobol[..., 0] - sobol[..., 0].mean(axis=0)) * (seeds / (seeds - 1)) ** 0.5
        yield [
            name,
            ", ".join(f"{cut:.1f}×" for cut in cuts),
            f"{slower:.2f}×",
            ", ".join(f"{cut / slower:.1f}×" for cut in cuts),
            f"{np.sqrt(((misses**2).mean(axis=0) / variances[1]).mean()):.2f}",
            f"{(np.abs(misses) < 1.96 * sobol[..., 1]).mean():.1%}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the names of rows; default: all")
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    core.warm_up()
    print(hardware(), end="\n\n")
    header = ["price, delta and vega", "cut in variance", "time", "sooner to the same error"]
    print_table(
        [*header, "scatter over stated error", "covered"], gains(arguments.seeds, arguments.names)
    )
