"""Prices and Greeks alike are simulated here, in blocks of paths that the workers share.

A *batch* of paths has a seed of its own, and a *block* is a run of batches. Neither depends on the
executor, and sums are merged in order, so the numbers are the same with any count of workers.
On Sobol points a batch lies in one scramble, and the errors come from the scrambles' scatter. A
sampler need not know which sequence it is given.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise, tee
from typing import NamedTuple, Protocol

import numpy as np

from service_core.arrays import Flags, Floats, Singles
from service_core.errors import InputError
from service_core.execution import Executor, OnProgress, Progress
from service_core.model.measure import Measure
from service_core.montecarlo.cost import BLOCK_WORK
from service_core.montecarlo.paths import Evolvers, Paths
from service_core.montecarlo.random.scrambles import FEWEST_SCRAMBLES, Scatter, scrambles
from service_core.montecarlo.random.sobol import Points, Scramble
from service_core.montecarlo.sums import Sums

# So that several workers can share a run evenly.
_FEWEST_BLOCKS = 16
# A block gives sums for each of its scrambles, and holds no more of them than this.
_MOST_SUMS = 1 << 16
# This sets the seed of a scramble's keys apart from its first batch's, and that one's offspring.
_KEYS = 1 << 31

# A block has some runs of paths: each one's first path and end, and those of its scramble.
Runs = list[tuple[int, int, int, int]]


class Sampler(Protocol):
    """A sampler turns paths into sums, to whose means what is `known` exactly must be added."""

    @property
    def evolvers(self) -> Evolvers: ...

    @property
    def known(self) -> Floats: ...

    @property
    def path_work(self) -> float: ...

    def sums(self, paths: Paths, /) -> Sums: ...


@dataclass(frozen=True)
class PathSchedule:
    """So many `paths` are drawn from one `stream` of the seed.

    With `first_look`, a block of that size comes first, in case it is enough, and the next ones are
    small for the same reason. No block lies across two of the `groups`, which are of equal size.
    On Sobol points the scrambles are dealt to the groups in turn instead.
    """

    seed: int
    stream: int
    paths: int
    batch_size: int
    first_look: int = 0
    groups: int = 1

    @property
    def group_edges(self) -> list[int]:
        return [int(edge) for edge in np.linspace(0, self.paths, self.groups + 1)]

    def blocks(self, sampler: Sampler) -> Iterator[Runs]:
        most = BLOCK_WORK[sampler.evolvers.engine] / (self.batch_size * sampler.path_work)
        if _is_sobol(sampler):
            return self._of_scrambles(max(int(most), 1), _MOST_SUMS // max(sampler.known.size, 1))
        return ([(*block, *block)] for block in self._of_groups(max(int(most), 1)))

    def _of_groups(self, most: int) -> Iterator[tuple[int, int]]:
        """Blocks grow until handing one over costs nothing, and shrink towards a group's end."""
        size, look = self.batch_size, self.first_look
        for first, last in pairwise(self.group_edges):
            worth_sending = 0 if look else min(most // 3, (last - first) // (_FEWEST_BLOCKS * size))
            start, fewest = first, max(worth_sending, 4096 // size, 1)
            while start < last:
                batches = min(most, max(min(start - first, last - start) // (4 * size), fewest))
                end = min(start + (look if look and start == first else batches * size), last)
                yield start, end
                start = end

    def _of_scrambles(self, most: int, most_runs: int) -> Iterator[Runs]:
        """Large scrambles are cut into blocks of the `most` batches, and small ones share one."""
        runs: Runs = []
        longest = most * self.batch_size
        for first, last in scrambles(self.paths, self.first_look):
            for start in range(first, last, longest):
                runs.append((start, end := min(start + longest, last), first, last))
                is_long = end - runs[0][0] >= min(longest, 4096)
                if is_long or len(runs) >= most_runs or end in (self.first_look, self.paths):
                    yield runs
                    runs = []


class Job(NamedTuple):
    """The means in each group of paths are kept too, for the columns that are `watched`.

    One that `may_suffice` spares the later jobs if it reaches their precision.
    """

    sampler: Sampler
    schedule: PathSchedule
    watched: Flags | None = None
    may_suffice: bool = False


class Tally:
    """A tally merges one job's runs of independent paths, in order."""

    def __init__(self, job: Job) -> None:
        self._known, self._edges = job.sampler.known, job.schedule.group_edges
        self._watched = np.zeros(self._known.shape[1], bool) if job.watched is None else job.watched
        self.sums, self._level = Sums.empty(self._known.shape), np.zeros(0)
        shape = job.schedule.groups, len(self._known), self._watched.sum()
        self._group_sums = np.zeros(shape, np.float32)
        self._group_paths = np.zeros(job.schedule.groups)

    def add(self, run: Sums, end_of_scramble: int) -> None:
        self._watch(run, bisect_right(self._edges, self.sums.paths) - 1)
        self.sums += run

    @property
    def has_errors(self) -> bool:
        return self.sums.paths > 0

    @property
    def values(self) -> Floats:
        return self.sums.means + self._known

    def swings(self) -> Singles:
        """Say how each group pulls the watched means, as [group, row, column].

        A linear function of any means has the same function of their swings, whose norm over the
        groups is its standard error. That holds across jobs that share a schedule.
        """
        shares = (self._group_paths / self.sums.paths).astype(np.float32)
        swings: Singles = self._group_sums - shares[:, None, None] * self._group_sums.sum(axis=0)
        swings *= self._swing_scale
        return swings

    @property
    def _swing_scale(self) -> float:
        return float(max(self.sums.paths**2 - (self._group_paths**2).sum(), 1) ** -0.5)

    def _watch(self, run: Sums, group: int) -> None:
        if self._watched.any():
            # About the first run's means, so that single precision loses nothing.
            self._level = self._level if self.sums.paths else run.means
            self._group_sums[group] += run.paths * (run.means - self._level)[:, self._watched]
            self._group_paths[group] += run.paths


class SobolTally(Tally):
    """Its sums have only the scrambles that are complete."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._scatter, self._open = Scatter(self._known.shape), Sums.empty(self._known.shape)

    def add(self, run: Sums, end_of_scramble: int) -> None:
        self._open = own = self._open + run if self._open.paths else run
        if self.sums.paths + own.paths == end_of_scramble:
            self._watch(own, self._scatter.count % len(self._group_paths))
            self._scatter.add(own.paths, own.means)
            self.sums, self._open = replace(self.sums + own, scatter=self._scatter), Sums.empty(())

    @property
    def has_errors(self) -> bool:
        return self._scatter.count >= FEWEST_SCRAMBLES

    @property
    def _swing_scale(self) -> float:
        return super()._swing_scale * self._scatter.widening


def simulate(
    jobs: Sequence[Job],
    executor: Executor,
    on_progress: OnProgress,
    precision: Callable[[Sums], float] = lambda _: 0.0,
) -> list[Tally]:
    """Run the jobs in order. The last one stops early once its `precision` reaches 1.

    The tallies end with the one that did, or with the last.
    """
    tallies = [(SobolTally if _is_sobol(job.sampler) else Tally)(job) for job in jobs]
    submitted, in_order = tee(
        (number, job.schedule, runs)
        for number, job in enumerate(jobs)
        for runs in job.schedule.blocks(job.sampler)
    )
    with closing(executor.map(_run_block, [job.sampler for job in jobs], submitted)) as results:
        for (number, _, runs), block in zip(in_order, results, strict=True):
            for (*_, end_of_scramble), sums in zip(runs, block, strict=True):
                tallies[number].add(sums, end_of_scramble)
            tally, is_last = tallies[number], number == len(jobs) - 1
            counts = tally.has_errors and (is_last or jobs[number].may_suffice)
            if (reached := precision(tally.sums) if counts else 0.0) >= 1:
                return tallies[: number + 1]
            done = max(runs[-1][1] / jobs[-1].schedule.paths, reached) if is_last else 0.0
            on_progress(Progress("simulating", done))
    return tallies


def _is_sobol(sampler: Sampler) -> bool:
    return sampler.evolvers.generator.sequence == "sobol"


@np.errstate(all="ignore")
def _run_block(samplers: Sequence[Sampler], block: tuple[int, PathSchedule, Runs]) -> list[Sums]:
    # With numpy's default buffer, a short row times a column is copied before it is used.
    np.setbufsize(256)
    number, schedule, runs = block
    return [_run(samplers[number], schedule, *run) for run in runs]


def _run(
    sampler: Sampler, schedule: PathSchedule, start: int, end: int, first: int, last: int
) -> Sums:
    evolvers, sums, scramble = sampler.evolvers, Sums.empty(sampler.known.shape), None
    if _is_sobol(sampler):
        seed = np.random.SeedSequence(schedule.seed, spawn_key=(schedule.stream, first, _KEYS))
        scramble = Scramble.of(seed, last - first)
    for path in range(start, end, schedule.batch_size):
        count = min(schedule.batch_size, end - path)
        points = None if scramble is None else Points(scramble, path - first, count)
        random = evolvers.random(schedule.seed, schedule.stream, path, points=points)
        sums += sampler.sums(evolvers.draw(random, count))
    if not sums.is_finite:
        raise overflow_error(evolvers.lead.dynamics.grid.measure)
    return sums


def overflow_error(measure: Measure) -> InputError:
    return InputError(
        "The simulated values overflow: the volatilities are too high for a tenor this long, and "
        "dropping those paths would bias the price. "
        f"{measure.remedy('lower the volatilities')} or shorten the tenor.",
        ("model", "factors"),
        "overflow",
    )
