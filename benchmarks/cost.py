"""The cost model's estimates, against the processor time and memory that requests really take.

With no arguments it runs the extreme requests, and random ones whose seeds did not tune the model.
Otherwise name extreme ones, or give seeds. Each is run by a new process with a new worker.
"""

import gc
import hashlib
import json
import multiprocessing
import os
import pickle
import statistics
import sys
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import psutil

from app.limits import Limits
from app.operations import OPERATIONS
from app.settings import Settings
from app.workers.local import KEEP_MEMORY, ONE_THREAD
from app.workers.parcel import Parcel, execute, unpack
from app.writing import write_document
from benchmarks.cost_requests import EXTREMES, random_shape
from benchmarks.strain import packed, peak_bytes
from benchmarks.work import hardware, print_table
from service_core import InputError, Workload, warm_up
from service_core.execution import ignore_progress, pickled
from service_core.montecarlo.workload import UNIT_NANOSECONDS

SEEDS = range(1000, 1030)
# Smaller figures are mostly the noise of a clock or of an allocator.
LEAST_SECONDS, LEAST_BYTES = 0.3, 50e6


class Outcome(NamedTuple):
    """A request that was refused has no `workload`."""

    name: str
    workload: Workload | None
    seconds: float
    worker_bytes: float = 0
    server_bytes: float = 0

    def row(self) -> list[str]:
        if self.workload is None:
            return [self.name, f"refused in {self.seconds:.2f} s", "", ""]
        return [
            self.name,
            f"{seconds_of(self.workload):.2f}, {self.seconds:.2f} s",
            f"{self.workload.worker_bytes / 1e6:.0f}, {self.worker_bytes / 1e6:.0f} MB",
            f"{self.server_bytes / 1e6:.0f} MB",
        ]


class _Recording(Limits):
    def affordable_paths(self, workload: Workload, open_ended: bool, repeats: int = 1) -> int:
        self.workload = workload
        return super().affordable_paths(workload, open_ended, repeats)


class _Worker:
    """This is a fork that takes the service's parcels, and needs no time to start."""

    def __init__(self) -> None:
        self._connection, theirs = multiprocessing.Pipe()
        self._holds, self.pid = b"", os.fork()
        if self.pid == 0:
            try:
                while parcel := theirs.recv():
                    theirs.send_bytes(execute(parcel, bool))
            finally:
                os._exit(0)

    def map(
        self, function: Callable[..., Any], context: Any, items: Iterable[Any]
    ) -> Generator[Any, None, None]:
        shared = pickled((function, context))
        digest = hashlib.sha256(shared).digest()
        for item in items:
            parcel = Parcel(digest, b"" if digest == self._holds else shared, pickle.dumps(item))
            self._holds = digest
            self._connection.send(parcel)
            yield unpack(self._connection.recv_bytes())

    def close(self) -> None:
        self._connection.send(None)
        os.waitpid(self.pid, 0)


def seconds_of(workload: Workload) -> float:
    return workload.work * UNIT_NANOSECONDS / 1e9


def measure(name: str) -> Outcome:
    shape = EXTREMES.get(name) or random_shape(int(name))
    worker, operation, limits = _Worker(), OPERATIONS[shape.operation], _Recording(Settings())
    body = packed(shape.request())
    both = psutil.Process(worker.pid), psutil.Process()
    idle, started = [process.memory_info().rss for process in both], time.process_time()
    try:
        work = operation.plan(operation.request.model_validate(json.loads(body)), limits)
        write_document(work(worker, ignore_progress))
        seconds = time.process_time() - started + sum(both[0].cpu_times()[:2])
        growth = [peak_bytes(process.pid) - own for process, own in zip(both, idle, strict=True)]
        return Outcome(name, limits.workload, seconds, *growth)
    except InputError:
        return Outcome(name, None, time.process_time() - started)
    finally:
        worker.close()


def summary(pairs: list[tuple[float, float]], least: float) -> str:
    ratios = [
        measured / estimated for measured, estimated in pairs if max(measured, estimated) > least
    ]
    if not ratios:
        return "none"
    return f"{len(ratios)}: {min(ratios):.2f}, {statistics.median(ratios):.2f}, {max(ratios):.2f}"


def main(names: list[str]) -> None:
    warm_up()
    gc.freeze()
    outcomes = []

    def row(name: str) -> list[str]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as server:
            outcomes.append(server.submit(measure, name).result())
        return outcomes[-1].row()

    header = ["request", "time: estimated, measured", "a worker's growth", "the server's"]
    print_table(header, map(row, names))
    rows = []
    for label, is_extreme in (("extreme", True), ("random", False)):
        own = [
            (o, o.workload) for o in outcomes if o.workload and (o.name in EXTREMES) == is_extreme
        ]
        times = [(o.seconds, seconds_of(workload)) for o, workload in own]
        sizes = [(o.worker_bytes, workload.worker_bytes) for o, workload in own]
        rows.append([label, summary(times, LEAST_SECONDS), summary(sizes, LEAST_BYTES)])
    print_table(["measured over estimated", "time (count: least, median, most)", "memory"], rows)


if __name__ == "__main__":
    # A worker's settings take effect only as a process starts.
    if (wanted := os.environ | KEEP_MEMORY | ONE_THREAD) != dict(os.environ):
        os.execve(sys.executable, sys.orig_argv, wanted)
    print(hardware(), end="\n\n")
    main(sys.argv[1:] or [*EXTREMES, *map(str, SEEDS)])
