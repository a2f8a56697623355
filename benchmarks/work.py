"""The work that every contestant is given, and how it is timed and printed."""

import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from app.settings import usable_cores

RATE, VOLATILITY, PERIOD = 0.045, 0.17, 0.5
BP = 1e-4
BROWNIAN = {"type": "brownian"}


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


def rate_steps(rates: int) -> int:
    return rates * (rates + 1) // 2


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
