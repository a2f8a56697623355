"""A task for Greeks prepares the adjoint's sampler, or those of bumps, and simulates them."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from service_core.arrays import Flags, Floats, Indices
from service_core.execution import Executor, OnProgress, part_of, run_one
from service_core.montecarlo.blocks import Job, PathSchedule, simulate
from service_core.pricing.planning.task import Task
from service_core.risk.adjoint import Adjoint, start_jacobian
from service_core.risk.bumps.gamma import gamma_sampler
from service_core.risk.bumps.quotients import Bumps
from service_core.risk.directions import Directions
from service_core.risk.figures import Figures, summed
from service_core.risk.holdings import Targets
from service_core.risk.plan import GreekPlan
from service_core.risk.sampler import GreekSampler
from service_core.risk.shifts import europeans_shift, with_bias

Method = Literal["adjoint", "bumps"]

# Each set of bumps repeats the base model's evolver, which leads it.
BUMPS_AT_A_TIME = 8
# An error from the swings of so many groups of paths is itself good to an eighth.
GROUPS = 32
# A shorter run has half as many, since the calls for each group would take most of its time.
_SHORT_RUN = 8192
_GAMMA_STREAMS = 100


@dataclass(frozen=True, eq=False)
class GreekTask:
    """It measures the Greeks of some targets, on a `schedule` like that of the prices."""

    task: Task
    targets: Targets
    method: Method
    schedule: PathSchedule

    def along(
        self, directions: Directions, watched: Flags, executor: Executor, on_progress: OnProgress
    ) -> Figures:
        """Measure along each direction, with swings for those that are `watched`.

        Those are of the schedule's groups, if it has any.
        """
        plan, live, adjoint = run_one(executor, _prepare, self, directions)
        usual = GROUPS // 2 if self.schedule.paths < _SHORT_RUN else GROUPS
        wanted = self.schedule.groups if self.schedule.groups > 1 else usual
        groups = min(wanted, self.schedule.paths) if watched.any() else 1
        schedule, rows = replace(self.schedule, groups=groups), plan.rows
        table = np.zeros((3, rows, len(directions)))
        swings = np.zeros((groups, rows, watched.sum()), np.float32)

        def measure(sampler: GreekSampler, some: Indices, listener: OnProgress) -> None:
            places = (np.cumsum(watched) - 1)[some[watched[some]]]
            job = Job(sampler, schedule, watched[some])
            table[..., some], swings[..., places] = _figures(job, executor, listener)

        if adjoint is not None:
            measure(adjoint, live, on_progress)
            return Figures(table, swings)
        sets = [live[n : n + BUMPS_AT_A_TIME] for n in range(0, len(live), BUMPS_AT_A_TIME)]
        context = plan, schedule
        with closing(executor.map(_bumps, context, [directions[s] for s in sets])) as samplers:
            for index, (some, sampler) in enumerate(zip(sets, samplers, strict=True)):
                span = index / len(sets), (index + 1) / len(sets)
                measure(sampler, some, part_of(on_progress, "greeks", *span))
        return Figures(table, swings)

    def gamma(self, executor: Executor, on_progress: OnProgress) -> Floats:
        """Measure what the targets hold at each shift apart, and sum it as a `Figures` table."""
        parts, tables = self._by_shift(), []
        with closing(executor.map(_gamma, self, parts)) as samplers:
            for index, sampler in enumerate(samplers):
                # Each has paths of its own, so that the errors are independent.
                stream = _GAMMA_STREAMS + index if index else self.schedule.stream
                job = Job(sampler, replace(self.schedule, stream=stream))
                listener = part_of(on_progress, None, index / len(parts), (index + 1) / len(parts))
                tables.append(_figures(job, executor, listener).table)
        return with_bias(summed(tables))

    def _by_shift(self) -> list[tuple[float, Targets]]:
        targets = self.targets
        shifts = np.full(targets.holdings.shape[1], europeans_shift(self.task))
        for (_, outputs), survey in zip(self.task.outputs.payoffs, targets.surveys, strict=True):
            shifts[outputs.value] = survey.shift
        return [
            (shift, targets.only(shifts == shift))
            for shift in np.unique(shifts[targets.holdings.indices]).tolist()
        ]


def _figures(job: Job, executor: Executor, on_progress: OnProgress) -> Figures:
    (tally,) = simulate([job], executor, on_progress)
    table = np.array([tally.values, tally.sums.std_errors, tally.sums.peak_shares])
    return Figures(table, tally.swings())


@np.errstate(all="ignore")
def _prepare(
    task: GreekTask, directions: Directions
) -> tuple[GreekPlan, Indices, GreekSampler | None]:
    plan = GreekPlan.of(task.task, task.targets)
    live = _live(plan, directions)
    if task.method != "adjoint" or len(live) == 0:
        return plan, live, None
    sampler = Adjoint(plan, directions[live])
    sampler.fit(task.schedule)
    return plan, live, sampler


@np.errstate(all="ignore")
def _bumps(context: tuple[GreekPlan, PathSchedule], directions: Directions) -> GreekSampler:
    plan, schedule = context
    sampler = Bumps.along(plan, directions)
    sampler.fit(schedule)
    return sampler


@np.errstate(all="ignore")
def _gamma(task: GreekTask, part: tuple[float, Targets]) -> GreekSampler:
    shift, targets = part
    sampler = gamma_sampler(task.task, targets, shift)
    sampler.fit(task.schedule)
    return sampler


def _live(plan: GreekPlan, directions: Directions) -> Indices:
    """Find the directions that can move a price. The others' Greeks are exactly zero."""
    grid, layout = plan.dynamics.grid, plan.dynamics.layout
    pillars = np.zeros(directions.pillars.shape[1])
    of_amounts = (part.curve_jacobian(grid) for part in plan.bond_sums)
    for jacobian in (start_jacobian(plan), *of_amounts):
        pillars[jacobian.indices[jacobian.data != 0]] = 1
    loadings = np.zeros((len(directions.block_ends) + 1, grid.rows, grid.factors))
    blocks = directions.blocks_of(plan.dynamics)
    for block, low, high in zip(blocks, layout.lows, layout.highs, strict=True):
        loadings[block, low:high] = 1
    effects = abs(directions.pillars) @ pillars + abs(directions.loadings) @ loadings.ravel()
    return np.flatnonzero(effects)
