"""The work that every contestant is given, and how it is timed and printed."""

import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

from app.settings import usable_cores
from tests.processes import Server

Request = dict[str, Any]
Row = tuple[str, str]

RATE, VOLATILITY, PERIOD = 0.045, 0.17, 0.5
BP = 1e-4
BROWNIAN = {"type": "brownian"}
_MODELS = count(1)


def nig(alpha: float) -> dict[str, Any]:
    return {"type": "nig", "alpha": alpha, "delta": alpha}


def caplets(rates: int, driver: dict[str, Any], **simulation: Any) -> dict[str, Any]:
    """An at-the-money caplet on every rate, by default with the full scheme and no bias run."""
    tenor = [PERIOD * (i + 1) for i in range(rates + 1)]
    factors = [(1 + RATE * PERIOD) ** -(i + 1) for i in range(rates + 1)]
    volatility = {"type": "constant", "values": VOLATILITY}
    return {
        "market": {"discount_curve": {"times": tenor, "discount_factors": factors}},
        "model": {"tenor": tenor, "factors": [{"driver": driver, "volatility": volatility}]},
        "products": [{"expiry": time, "strike": "atm"} for time in tenor[:-1]],
        "simulation": {"schemes": ["full"], "estimate_bias": False} | simulation,
    }


def long_swaption(measure: str, rates: int = 120, **simulation: Any) -> Request:
    """5 years into 15, at the money, on quarterly rates with Gaussian jumps."""
    driver = {"type": "merton", "sigma": 0.8, "intensity": 1, "jump_mean": 0, "jump_std": 0.6}
    factor = {"driver": driver, "volatility": {"type": "constant", "values": 0.2}}
    tenor = [0.25 * (i + 1) for i in range(rates + 1)]
    return {
        "market": {"discount_curve": {"times": tenor, "zero_rates": [0.04] * len(tenor)}},
        "model": {"tenor": tenor, "measure": measure, "factors": [factor]},
        "products": [{"expiry": 5, "maturity": 20, "strike": "atm"}],
        "simulation": {"schemes": ["full"]} | simulation,
    }


def post(server: Server, request: Request, route: str = "/price/caplet") -> Any:
    return server.http.post(route, json=request, timeout=3000).raise_for_status().json()


def fresh(request: Request) -> Request:
    """The same work on a model that the service has not seen, so no plan is in its cache."""
    shift = request["model"].get("shift", 0) + 1e-12 * next(_MODELS)
    return request | {"model": request["model"] | {"shift": shift}}


def in_turn(*timings: Callable[[], float], rounds: int = 7) -> list[float]:
    """The median of each timing. They take turns, so that a change in the machine hits them all."""
    rows = [[timing() for timing in timings] for _ in range(rounds + (rounds > 1))]
    return [statistics.median(column) for column in zip(*rows[-rounds:], strict=True)]


def seconds_of(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def median_seconds(action: Callable[[], object], repeats: int = 5) -> float:
    action()
    return statistics.median(seconds_of(action) for _ in range(repeats))


def spread(milliseconds: Sequence[float]) -> str:
    top = statistics.quantiles(milliseconds, n=100, method="inclusive")[-1]
    return f"median {statistics.median(milliseconds):.0f} ms, 99th percentile {top:.0f} ms"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = name[1] if name else platform.machine()
    return f"{processor}, {usable_cores()} cores, Python {platform.python_version()}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)
