"""A 30-year Bermudan in Hull and White's model, beside QuantLib's finite differences.

`python -m benchmarks.finite_differences`. Both must come within 0.25 bp of a very fine grid:
QuantLib on its first grid that does, and the service in the root mean square over some seeds.
"""

import math
import statistics
import tempfile
import time
from itertools import count
from pathlib import Path

from benchmarks.release import LADDER, Timing, timing
from benchmarks.work import BP, Row, print_table
from tests.hull_white import HullWhite
from tests.processes import Server, serving

_MODEL, _STRIKE, _TOLERANCE, _ROUNDS = HullWhite(end=30), 0.04, 0.25 * BP, 9
# Steps in time, and points in the rate. Nearly all of the time goes into the points.
_GRIDS = [(240, points) for points in (25, 35, 51, 71, 101, 141, 201, 281)]
_SEEDS = count(1)


def _ours(server: Server, paths: int) -> Timing:
    """The drift is certain, so one step a year has no bias."""
    seed = next(_SEEDS)
    level = _MODEL.level * (1 + 1e-9 * seed)
    volatility = {"type": "abcd", "a": level, "b": 0, "c": _MODEL.reversion, "d": 0}
    model = {
        "tenor": list(range(1, _MODEL.end + 1)),
        "shift": "1/accrual",
        "measure": "spot",
        "factors": [{"driver": {"type": "brownian"}, "volatility": volatility}],
    }
    settings = {"paths": paths, "seed": seed, "max_step": 1, "estimate_bias": False}
    request = {
        "market": {"discount_curve": {"times": [_MODEL.end], "zero_rates": [_MODEL.rate]}},
        "model": model,
        "products": [{"type": "bermudan", "expiry": 1, "maturity": _MODEL.end, "strike": _STRIKE}],
        "simulation": {"schemes": ["full"]} | settings,
    }
    return timing(server, request)


def _theirs(grid: tuple[int, int]) -> Timing:
    started, before = time.perf_counter(), time.process_time()
    value = _MODEL.value(_STRIKE, "payer", grid=grid)
    return Timing(time.perf_counter() - started, time.process_time() - before, value)


def hull_white(server: Server) -> Row:
    exact = _MODEL.value(_STRIKE, "payer")

    def miss(runs: list[Timing]) -> float:
        values = (run.reply["results"][0]["prices"]["full"]["value"] for run in runs)
        return math.sqrt(statistics.fmean((value - exact) ** 2 for value in values))

    grid = next(grid for grid in _GRIDS if abs(_theirs(grid).reply - exact) <= _TOLERANCE)
    paths = next(
        paths
        for paths in LADDER[2::2]
        if miss([_ours(server, paths) for _ in range(_ROUNDS)]) <= _TOLERANCE
    )
    rounds = [(_theirs(grid), _ours(server, paths)) for _ in range(_ROUNDS)]
    (theirs, their_cpu), (ours, our_cpu) = (
        [statistics.median(pair[side][kind] for pair in rounds) for kind in (0, 1)]
        for side in (0, 1)
    )
    return (
        "a 30-year Hull-White Bermudan to 0.25 bp, against QuantLib's finite differences",
        f"{theirs / ours:.1f}× ({ours:.2f} s against {theirs:.2f} s; {their_cpu / our_cpu:.1f}× in "
        f"CPU time); off by {miss([own for _, own in rounds]) / BP:.2f} bp on {paths:,} paths, "
        f"against {abs(rounds[0][0].reply - exact) / BP:.2f} bp on {grid[1]} points",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as logs, serving(Path(logs), workers=1) as one:
        print_table(["on one worker", "measured"], [hull_white(one)])
