"""Exposure beside ORE, and on a large netting set: `python -m benchmarks.exposure --ore PYTHON`.

Beside ORE both run in one process each, in turn, and are timed in CPU seconds. An error is the
largest in `epe` on 80 dates, over the largest exact `epe`. Each figure is a median over seeds.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.desk import peak_megabytes
from benchmarks.exposure_requests import automatic_sofr, beside_ore, exact_epe, mixed_book
from benchmarks.release import timing
from benchmarks.work import hardware, print_table
from service_core import warm_up
from tests.builders import answer
from tests.processes import serving

SEEDS = range(1, 8)
CASES = {"book": "100 swaps", "bermudan": "a 20-year Bermudan"}
PATHS = 4096, 8192, 16384


def beside(python: str) -> Iterator[list[str]]:
    command = [python, Path(__file__).with_name("peers") / "ore_peer.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as ore:

        def theirs(case: str, seed: int) -> list[float]:
            print(json.dumps([case, seed]), file=ore.stdin, flush=True)
            return json.loads(ore.stdout.readline())

        def ours(case: str, seed: int, paths: int) -> list[float]:
            settings = {"paths": paths, "seed": seed, "sequence": "sobol"}
            request, started = beside_ore(case) | {"simulation": settings}, time.process_time()
            profile = answer("exposure", request)["profile"]
            return [time.process_time() - started, *(row["epe"]["value"] for row in profile)]

        for case, name in CASES.items():
            exact = exact_epe(case)
            runs = np.array([[theirs(case, s), *(ours(case, s, n) for n in PATHS)] for s in SEEDS])
            seconds = np.median(runs[..., 0], axis=0)
            errors = np.median(np.abs(runs[..., 1:] - exact).max(axis=2), axis=0) / exact.max()
            yield [name, "ORE, 4096 paths", f"{seconds[0]:.2f} s", f"{errors[0]:.2%}", "", ""]
            for paths, own, error in zip(PATHS, seconds[1:], errors[1:], strict=True):
                ratios = f"{seconds[0] / own:.1f}×", f"{errors[0] / error:.1f}×"
                yield [name, f"{paths} paths", f"{own:.2f} s", f"{error:.2%}", *ratios]


def large_set() -> list[str]:
    request = mixed_book(automatic_sofr())
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as server:
        seconds, cpu_seconds, reply = timing(server, request, "/exposure")
        megabytes = peak_megabytes(server)
    peak = max(row["epe"]["value"] for row in reply["profile"])
    gap = max(abs(row.get("gap", {"value": 0})["value"]) for row in reply["profile"])
    noise = reply["cva"]["std_error"] / reply["cva"]["value"]
    times = f"{seconds:.0f} s", f"{cpu_seconds:.0f} s"
    return [*times, f"{megabytes:.0f} MB", f"{noise:.2%}", f"{gap / peak:.2%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ore", help="a Python that has open-source-risk-engine")
    parser.add_argument("--no-large", action="store_true", help="leave out the 1,000 trades")
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    warm_up()
    if arguments.ore:
        header = "netting set", "run", "time", "worst error", "sooner", "nearer"
        print_table(header, beside(arguments.ore))
    if not arguments.no_large:
        header = "1,000 trades: time", "CPU time", "a worker's peak", "CVA's error", "widest gap"
        print_table(header, [large_set()])
