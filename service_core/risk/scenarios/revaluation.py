"""A worker prices the trades in one world here, with controls and rules of that world's own.

Every world has the same seed. One whose rates or volatilities alone have moved also keeps the steps
and the tilts of its *anchor*, and so has the very same increments. Errors come from groups of
paths, so they are true of any difference between worlds, however much noise those share.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service_core.arrays import Flags, Floats
from service_core.checks import TIME_TOLERANCE
from service_core.execution import SentBare, SerialExecutor, ignore_progress
from service_core.model.grid import RateGrid
from service_core.model.libor import LiborModel
from service_core.montecarlo.blocks import Job, PathSchedule, Tally, simulate
from service_core.montecarlo.callability.exercise_rule import ExerciseRule
from service_core.montecarlo.controls.swap_controls import regrouped
from service_core.montecarlo.cost import BLOCK_WORK
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.importance.mixture import Aim, TiltMixture
from service_core.montecarlo.random.increments import IncrementGenerator
from service_core.pricing.outputs import OutputIndex
from service_core.pricing.planning.design import Design
from service_core.pricing.planning.plan import Plan, plan_of
from service_core.pricing.planning.task import Task
from service_core.pricing.running.rule_fitting import HedgedPayoff
from service_core.risk.scenarios.worlds import World, WorldView
from service_core.risk.task import GROUPS

# A world that takes more blocks than this is shared among the workers.
_MOST_BLOCKS = 16


@dataclass(frozen=True, kw_only=True)
class TaskOnGrid(Task):
    """This task's grid is `given`, and is no longer just its model's.

    A move's options keep one side, since a blend of their own would be noise in a difference.
    """

    given: RateGrid = field(compare=False)
    is_move: bool

    @classmethod
    def like(cls, task: Task, grid: RateGrid, is_move: bool) -> "TaskOnGrid":
        own = cls(**task.__getstate__(), given=grid, is_move=is_move)
        return replace(own, measure=grid.measure)

    @property
    def blends(self) -> bool:
        return super().blends and not self.is_move

    @cached_property
    def grid(self) -> RateGrid:
        return self.given


class Order(NamedTuple):
    """It asks for the values on a `grid`, of other `outputs` if the trades have changed.

    If it `keeps_rules`, rights are exercised as in today's price: the luck of a fit would swamp
    what a day changes.
    """

    grid: RateGrid
    outputs: OutputIndex | None
    model: LiborModel | None
    is_anchored: bool
    is_moved: bool
    keeps_rules: bool
    stream: int
    paths: int


@dataclass(frozen=True, eq=False)
class Revaluer(SentBare):
    """`rules` are those of today's price, which was planned for so many paths."""

    task: Task
    seed: int
    planned: int
    rules: tuple[ExerciseRule | None, ...]

    @np.errstate(all="ignore")
    def __call__(self, order: Order) -> Floats | Job:
        """Give the outputs' `figures_of`, or else the job that does if it is a long one."""
        task = replace(
            TaskOnGrid.like(self.task, order.grid, order.is_anchored),
            outputs=order.outputs or self.task.outputs,
            model=order.model or self.task.model,
        )
        if order.is_anchored:
            plan = self._anchor(order.grid.lead_in[0]).plan_for(task, order.is_moved)
        else:
            plan = plan_of(Design(task))
        prices = self._with_rules(plan, order).prices
        size, groups = prices.batch_size(order.paths), min(GROUPS, order.paths)
        schedule = PathSchedule(self.seed, order.stream, order.paths, size, groups=groups)
        job = Job(prices, schedule, np.arange(prices.known.shape[1]) == 0)
        if order.paths * prices.path_work > _MOST_BLOCKS * BLOCK_WORK[task.engine]:
            return job
        return figures_of(*simulate([job], SerialExecutor(), ignore_progress))

    def _with_rules(self, plan: Plan, order: Order) -> Plan:
        if plan.fitting is None:
            return plan
        fitted = plan.fitting.run(self.seed, self.planned, SerialExecutor(), ignore_progress)
        if order.keeps_rules:
            passed = order.grid.lead_in[0]
            fitted = [_deciding_as(*pair, passed) for pair in zip(fitted, self.rules, strict=True)]
        return plan.with_rules(fitted)

    def _anchor(self, passed: float) -> "_Anchor":
        """Scenarios mostly share their days, so the last one is kept."""
        if (anchor := self._anchors.get(passed)) is None:
            model, world = self.task.model, World(passed)
            grid = WorldView(world, model.term_structure, model).grid(self.task.measure)
            self._anchors.clear()
            anchor = self._anchors[passed] = _Anchor(TaskOnGrid.like(self.task, grid, True))
        return anchor

    @cached_property
    def _anchors(self) -> dict[float, "_Anchor"]:
        return {}


def figures_of(tally: Tally) -> Floats:
    """Give the values and then their swings, as [1 + GROUPS, output]."""
    figures, swings = np.zeros((1 + GROUPS, len(tally.values))), tally.swings()[..., 0]
    figures[0], figures[1 : 1 + len(swings)] = tally.values[:, 0], swings
    return figures


def _deciding_as(hedged: HedgedPayoff, rule: ExerciseRule | None, passed: float) -> HedgedPayoff:
    """Take another rule's regressions from the first event on that is still to come."""
    if hedged.rule is None or rule is None:
        return hedged
    regressions = tuple(
        other
        if time > passed + TIME_TOLERANCE
        and other.coefficients.shape[:2] == own.coefficients.shape[:2]
        else own
        for time, own, other in zip(
            hedged.payoff.events, hedged.rule.regressions, rule.regressions, strict=False
        )
    )
    return replace(hedged, rule=replace(hedged.rule, regressions=regressions))


class _Anchor:
    def __init__(self, task: Task) -> None:
        self.design = Design(task)
        self.plan = plan_of(self.design)

    def plan_for(self, task: Task, is_moved: bool) -> Plan:
        plan = plan_of(_MovedDesign(self, task)) if is_moved else self.plan
        # An overrun's hedge jumps at the strike, which doubles the error of a small move.
        return replace(plan, prices=replace(plan.prices, overruns=()))


class _MovedDesign(Design):
    """It draws its paths as its anchor does, and simulates the same side of each option."""

    def __init__(self, anchor: _Anchor, task: Task) -> None:
        own, self._plan = anchor.design, anchor.plan
        if task.outputs is own.task.outputs:
            laid_out = (item for item in vars(own).items() if not hasattr(Design, item[0]))
            vars(self).update(laid_out, task=task)
            self.dynamics = Dynamics.of(task.grid, own.dynamics.edges, own.dynamics.layout)
        else:
            super().__init__(task)
        self.tails, self._anchor = own.tails, own
        self.groups = regrouped(own.groups, self.dynamics, self.swaps) if own.groups else []

    def flips(self, for_greeks: bool = False) -> Flags:
        return self._anchor.flips(for_greeks)

    def sampling(self, strikes: list[Aim], tilted: bool) -> TiltMixture:
        return self._plan.prices.evolvers.generator.sampling

    def with_windowed_tilts(self, sampling: TiltMixture) -> TiltMixture:
        return sampling

    def generator(
        self, sampling: TiltMixture, halved: bool = False, dates: list[Floats] | None = None
    ) -> IncrementGenerator:
        """Only the fit of the rules names its `dates`."""
        fitting = self._plan.fitting
        anchors = (fitting if fitting and dates else self._plan.prices).evolvers.generator
        return replace(anchors, lead=self.dynamics)
