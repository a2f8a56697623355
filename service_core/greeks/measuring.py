"""Chooses between the adjoint and bumps, and runs their blocks."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import Executor, OnProgress, Progress, run_one
from service_core.greeks.adjoint import Adjoint, start_slopes
from service_core.greeks.bumps import Bumps
from service_core.greeks.directions import Directions
from service_core.greeks.exposure import Exposure, Targets
from service_core.greeks.gamma import gamma_sampler
from service_core.greeks.sampler import GreekSampler
from service_core.pricing.blocks import Block, blocks_of, run_block
from service_core.pricing.sums import Sums
from service_core.pricing.task import Task

Method = Literal["adjoint", "bumps", "wide bumps"]

# What the adjoint of one target costs, in bumps.
ADJOINT_COST = 3
# Each group of bumps repeats the base run, which leads it.
_BUMPS_IN_A_GROUP = 8


@dataclass(frozen=True, eq=False)
class Question:
    """The Greeks of some targets, on as many `paths` as the prices and in blocks like theirs."""

    task: Task
    targets: Targets
    method: Method
    paths: int
    block: Block

    def along(self, directions: Directions, executor: Executor, on_progress: OnProgress) -> Floats:
        """As [(value, standard error, peak share), row, direction]."""
        exposure, live, sampler = run_one(executor, _prepare, self, directions)
        figures = np.zeros((3, exposure.count + (exposure.sizes is not None), len(directions)))
        if sampler is not None:
            figures[..., live] = self._run(sampler, executor, on_progress)
            return figures
        groups = [live[n : n + _BUMPS_IN_A_GROUP] for n in range(0, len(live), _BUMPS_IN_A_GROUP)]
        context = exposure, self.method == "wide bumps", self.block
        with closing(executor.map(_bumps, context, [directions[g] for g in groups])) as samplers:
            for index, (group, sampler) in enumerate(zip(groups, samplers, strict=True)):

                def listener(progress: Progress, done: int = index) -> None:
                    on_progress(Progress(progress.stage, (done + progress.fraction) / len(groups)))

                figures[..., group] = self._run(sampler, executor, listener)
        return figures

    def gamma(self, executor: Executor, on_progress: OnProgress) -> Floats:
        return self._run(run_one(executor, _gamma, self, None), executor, on_progress)

    def _run(self, sampler: GreekSampler, executor: Executor, on_progress: OnProgress) -> Floats:
        known, sizes = sampler.known, sampler.exposure.sizes
        known = known if sizes is None else np.vstack([known, sizes @ known])
        sums = Sums.empty(known.shape)
        with closing(executor.map(run_block, [sampler], self._blocks(sampler))) as results:
            for result in results:
                sums += result
                on_progress(Progress("greeks", sums.paths / self.paths))
        return np.array([sums.means + known, sums.std_errors, sums.peak_shares])

    def _blocks(self, sampler: GreekSampler) -> Iterator[Block]:
        exposure = sampler.exposure
        runs = ADJOINT_COST * exposure.count if sampler.reversible else len(sampler.stage.runs)
        rows = sum(readings.size for readings in sampler.stage.runs[0].readings)
        work = runs * (exposure.dynamics.layout.rate_steps + 10 * rows) + sampler.known.size
        first = replace(self.block, experiment=0)
        return blocks_of(first, self.paths, work, self.task.engine, first_look=self.block.end)


@np.errstate(all="ignore")
def _prepare(
    question: Question, directions: Directions
) -> tuple[Exposure, Indices, GreekSampler | None]:
    exposure = Exposure.of(question.task, question.targets)
    live = _live(exposure, directions)
    if question.method != "adjoint" or len(live) == 0:
        return exposure, live, None
    sampler = Adjoint(exposure, directions[live])
    sampler.fit(question.block.seed, question.block.batch_size)
    return exposure, live, sampler


@np.errstate(all="ignore")
def _bumps(context: tuple[Exposure, bool, Block], directions: Directions) -> GreekSampler:
    exposure, wide, block = context
    sampler = Bumps.along(exposure, directions, wide)
    sampler.fit(block.seed, block.batch_size)
    return sampler


@np.errstate(all="ignore")
def _gamma(question: Question, _: None) -> GreekSampler:
    sampler = gamma_sampler(question.task, question.targets, question.method == "wide bumps")
    sampler.fit(question.block.seed, question.block.batch_size)
    return sampler


def _live(exposure: Exposure, directions: Directions) -> Indices:
    """The directions that can move a price. The others' Greeks are exactly zero."""
    grid, layout = exposure.dynamics.grid, exposure.dynamics.layout
    pillars = np.zeros(directions.pillars.shape[1])
    for slopes in (
        start_slopes(exposure),
        *(sheet.curve_slopes(grid) for sheet in exposure.sheets),
    ):
        pillars[slopes.indices[slopes.data != 0]] = 1
    loadings = np.zeros((len(directions.block_ends) + 1, grid.rows, grid.factors))
    middles = exposure.dynamics.edges[:-1] + exposure.dynamics.durations / 2
    for block, low, high in zip(
        np.searchsorted(directions.block_ends, middles), layout.lows, layout.highs, strict=True
    ):
        loadings[block, low:high] = 1
    return np.flatnonzero(
        abs(directions.pillars) @ pillars + abs(directions.loadings) @ loadings.ravel()
    )
