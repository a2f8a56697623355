"""This benchmark times a desk's work beside release 0.2.0: `python -m benchmarks.release`.

Each has one worker, is asked over HTTP, and gets a model that no cache has seen. The release runs
at its default settings. Today's code takes the fewest paths on a ladder that give about the same
standard error, and is charged the square of any shortfall.
"""

import argparse
import io
import json
import math
import statistics
import subprocess
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.books import seasoned_book
from benchmarks.market_requests import sofr
from benchmarks.market_sabr import CUBES
from benchmarks.work import Request, fresh, hardware, post, print_table
from service_core.montecarlo.settings import DEFAULT_PATHS
from tests.builders import example
from tests.processes import COMMAND, Server, serving

RELEASE = "fb32f6a"
ROWS = "swaption", "bermudan", "hedged", "digital", "book", "fit"
HEADER = "work", "0.2.0", "now", "paths", "sooner", "in CPU time", "figures"
LADDER = [2048, 3072, *(share << power for power in range(10, 15) for share in (4, 5, 6, 7))]

_ROOT = Path(__file__).parents[1]
_QUOTES = "usd-sofr-2024-03-19.json"
_ABOUT_THE_SAME = 1.05
_SEEDS = count(1)


class Work(NamedTuple):
    """`figure` finds the estimate in a reply whose standard error is to be matched."""

    name: str
    request: Request
    figure: Callable[[Any], Any]
    rounds: int


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    reply: Any


def timing(server: Server, request: Request, route: str = "/price/book") -> Timing:
    processes = [psutil.Process(server.process.pid), *server.workers()]

    def cpu_seconds() -> float:
        # Each thread's own clock would be finer, but a request's thread ends with it.
        return sum(time.clock_gettime(~process.pid << 3 | 2) for process in processes)

    before, started = cpu_seconds(), time.perf_counter()
    reply = post(server, request, route)
    return Timing(time.perf_counter() - started, cpu_seconds() - before, reply)


def desk_work(fitted: Request) -> dict[str, Work]:
    """`fitted` has a market and its model."""

    def price(reply: Any) -> Any:
        return reply["results"][0]["prices"]["full"]

    def delta(reply: Any) -> Any:
        return reply["results"][0]["greeks"]["delta"]["parallel"]

    def of(product: Request, **more: Any) -> Request:
        return fitted | {"products": [product], "simulation": {"schemes": ["full"]}} | more

    swap, greeks = {"maturity": "10Y", "strike": 0.04}, ["delta", "vega"]
    swaption = {"type": "swaption", "exercise": "5Y", "length": "5Y", "strike": "atm"}
    bermudan = {"type": "bermudan", "expiry": "1Y"} | swap
    hedges = [{"type": "swaption", "expiry": f"{year}Y"} | swap for year in range(1, 10)]
    digital = {"type": "structured", "start": "1Y", "maturity": "5Y", "receive": "rate > 0.04"}
    return {
        "swaption": Work("5 years into 5", of(swaption), price, 15),
        "bermudan": Work("a yearly Bermudan from 1 to 10 years", of(bermudan), price, 9),
        "hedged": Work(
            "with delta, vega and nine hedges", of(bermudan, greeks=greeks, hedges=hedges), delta, 5
        ),
        "digital": Work("delta and vega of a 4-year digital", of(digital, greeks=greeks), delta, 3),
        "book": Work(
            "1,000 trades", seasoned_book(1000), lambda reply: reply["total"]["prices"]["full"], 3
        ),
    }


def unseen(request: Request) -> Request:
    """Move the drivers and the curve's quotes by a hair too, which the caches must not know."""
    nudge = 1 + 1e-9 * next(_SEEDS)
    if "quotes" in request:
        quotes = [own | {"normal_vol": own["normal_vol"] * nudge} for own in request["quotes"]]
        return request | {"quotes": quotes}

    def nudged(driver: Request) -> Request:
        if "drivers" in driver:
            return driver | {"drivers": [*map(nudged, driver["drivers"])]}
        return driver | {
            name: driver[name] * nudge for name in ("sigma", "delta") if name in driver
        }

    factors = [own | {"driver": nudged(own["driver"])} for own in request["model"]["factors"]]
    request = fresh(request | {"model": request["model"] | {"factors": factors}})
    if quotes := request["market"]["discount_curve"].get("quotes"):
        curve = {"quotes": [quote | {"rate": quote["rate"] * nudge} for quote in quotes]}
        curves = {"discount_curve": request["market"]["discount_curve"] | curve}
        request["market"] = request["market"] | curves
    return request


def _run(server: Server, work: Work, paths: int) -> Timing:
    simulation = work.request["simulation"] | {"paths": paths, "seed": next(_SEEDS)}
    route = "/calibrate" if "quotes" in work.request else "/price/book"
    return timing(server, unseen(work.request) | {"simulation": simulation}, route)


def _error(work: Work, runs: Sequence[Timing]) -> float:
    return math.sqrt(statistics.fmean(work.figure(run.reply)["std_error"] ** 2 for run in runs))


def _matching_paths(old: Server, new: Server, work: Work) -> int:
    """The runs that choose them also warm both servers, and are not timed."""

    def error(server: Server, paths: int) -> float:
        return _error(work, [_run(server, work, paths) for _ in range(-(-work.rounds // 3))])

    wanted, paths = _ABOUT_THE_SAME * error(old, DEFAULT_PATHS), LADDER[0]
    while paths < LADDER[-1] and (excess := error(new, paths) / wanted) > 1:
        # A rule improves with its paths, so the error may fall as fast as they rise.
        paths = next((more for more in LADDER if more >= paths * excess), LADDER[-1])
    return paths


def _row(name: str, runs: Sequence[Sequence[Timing]], paths: str, charge: float) -> list[str]:
    (old, old_cpu), (new, new_cpu) = (
        [statistics.median(run[kind] for run in own) for kind in (0, 1)] for own in runs
    )
    ratios = (f"{ratio / charge:.1f}×" for ratio in (old / new, old_cpu / new_cpu))
    return [name, f"{old:.3g} s", f"{new * charge:.3g} s", paths, *ratios]


def to_the_same_error(old: Server, new: Server, work: Work) -> list[str]:
    paths = _matching_paths(old, new, work)
    rounds = [(_run(old, work, DEFAULT_PATHS), _run(new, work, paths)) for _ in range(work.rounds)]
    runs = list(zip(*rounds, strict=True))
    errors = [_error(work, own) for own in runs]
    means = [statistics.fmean(work.figure(run.reply)["value"] for run in own) for own in runs]
    figures = " and ".join(f"{m:.6g} ± {e:.2g}" for m, e in zip(means, errors, strict=True))
    return [*_row(work.name, runs, f"{paths:,}", max(errors[1] / errors[0], 1) ** 2), figures]


def fit(market: Path | None) -> Work:
    """Without the folder of real quotes, it fits an invented cube."""
    request = CUBES[0].request()
    if market:
        _, request = next(sofr(json.loads((market / _QUOTES).read_text())))

    def miss(reply: Any) -> Any:
        errors = ((own.get("normal_vol_std_error") or 0) ** 2 for own in reply["residuals"])
        return {"value": reply["rms_normal_vol"], "std_error": math.sqrt(statistics.fmean(errors))}

    name = f"the fit of {len(request['quotes'])} {'real' if market else 'invented'} swaptions"
    return Work(name, request | {"simulation": {}}, miss, 5)


@contextmanager
def serving_the_release(folder: Path, checkout: Path | None = None) -> Iterator[Server]:
    if checkout is None:
        checkout, command = folder / "release", ["git", "-C", str(_ROOT), "archive", RELEASE]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(checkout, filter="data")
    arguments = "env", f"PYTHONPATH={checkout.resolve()}", COMMAND, "serve", "--port", "0"
    # It listens only once its workers are warm.
    with serving(folder, arguments, ready=False, workers=1) as server:
        yield server


def rows(
    old: Server, new: Server, names: Sequence[str] = ROWS, market: Path | None = None
) -> Iterator[list[str]]:
    request = example("sofr-calibration")
    fitted = {"market": request["market"], "model": post(old, request, "/calibrate")["model"]}
    works = desk_work(fitted) | {"fit": fit(market)}
    return (to_the_same_error(old, new, works[name]) for name in names)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--market", type=Path, help=f"the folder that holds {_QUOTES}")
    parser.add_argument("--release", type=Path, help="a checkout of 0.2.0, to save its compile")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=ROWS, help="run only these")
    add_arguments(parser)
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    with (
        tempfile.TemporaryDirectory() as name,
        serving_the_release(Path(name), arguments.release) as old,
        serving(Path(name), workers=1) as new,
    ):
        print_table(HEADER, rows(old, new, arguments.row or ROWS, arguments.market))


if __name__ == "__main__":
    main()
