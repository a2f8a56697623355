"""An estimate says what an exposure will take in time and memory, before it is planned.

It is made of the pieces of a price's `CostEstimate`, on three tasks: the knots' steps, all the
options together, and each trade that has a rule alone.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.montecarlo.cost import planned_paths
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.unit_times import UNIT_TIMES
from service_core.montecarlo.workload import Cost, Stage, Workload
from service_core.pricing.planning.census import MOST_LAID_OUT
from service_core.pricing.planning.estimate import FLOAT_BYTES, CostEstimate
from service_core.pricing.planning.task import Task
from service_core.products.trade import Swap
from service_core.risk.exposure import sizes
from service_core.risk.exposure.fitting import task_for
from service_core.risk.exposure.payoffs import memory_of
from service_core.risk.exposure.plan import ExposureTask
from service_core.risk.exposure.pooling import pooled
from service_core.risk.exposure.positions import Position
from service_core.risk.exposure.timeline import thinned
from service_core.risk.exposure.value_fit import MOST_CROSSED

_FEWER = "use fewer dates, or fewer options and rights"
# What a plan holds for each of these in bytes, and for a period of a swap while it is made.
_STRETCH_BYTES, _EVENT_BYTES, _TERM_BYTES, _PERIOD_BYTES = 12_000, 6000, 60, 400


@dataclass(frozen=True)
class _KnotTask(Task):
    """This task reads the whole curve at some `times`, and ends a step at each of the `knots`."""

    knots: Floats = field(kw_only=True)
    times: Floats = field(kw_only=True)
    end: float = field(kw_only=True)

    @cached_property
    def dates(self) -> Floats:
        return np.column_stack([self.times, self.times, self.times.clip(self.end)])

    def step_edges(self, expiries: Floats, firm: Floats) -> Floats:
        return super().step_edges(self.knots, np.r_[self.knots, firm])


class _PoolSize(NamedTuple):
    stretches: int
    rows: int
    features: int
    columns: int

    @property
    def floats(self) -> int:
        return sizes.pool_floats(self.stretches, self.rows, self.features)


class ExposureEstimate:
    def __init__(self, task: ExposureTask, simulation: Simulation, quantile: float) -> None:
        self._task, self._simulation, self._quantile = task, simulation, quantile
        self._times, self._paths = UNIT_TIMES[task.settings.engine], planned_paths(simulation)
        self._pools = pooled(task.positions)
        self._options = [position for pool in self._pools for position in pool]
        self._knots = len(task.timeline.knots)

    @property
    def workload(self) -> Workload:
        paths = self._simulation.most_paths
        if (steps := self._knot_task(self._task.timeline.knots).fewest_steps) > MOST_LAID_OUT:
            return Workload(paths, steps, steps, 1)
        size, batch_bytes = self._steps.size, FLOAT_BYTES * self._batch * self._batch_floats
        looks = 1 + any(own.trade.rights for own in self._options)
        pilot = looks * self._path.on(sizes.pilot_paths(self._paths, self._quantile), self._batch)
        running = 2 * self._held_bytes + batch_bytes
        stages = (
            Stage("the plan", self._plan, self._planning_bytes, ("products",), _FEWER),
            *self._rules,
            *self._values(batch_bytes),
            Stage("the pilot", pilot, running, ("exposure", "quantile"), "lower the quantile"),
            Stage("the paths", self._path.in_batches(self._batch), running, ("exposure",), _FEWER),
        )
        rate_steps, held = size.rate_steps * size.factors, int(3 * self._held_bytes)
        steps = self._steps.census.steps
        return Workload(paths, steps, rate_steps, self._knots, stages=stages, plan_bytes=held)

    def _knot_task(self, times: Floats) -> _KnotTask:
        settings, last = self._task.settings, self._task.settings.grid.times[-1]
        end = max(own.reach for own in self._task.positions)
        own = {own.name: getattr(settings, own.name) for own in fields(Task)}
        knots = self._task.timeline.knots.clip(max=last)
        return _KnotTask(**own, knots=knots, times=times.clip(max=last), end=end)

    @cached_property
    def _book(self) -> CostEstimate | None:
        task = task_for(self._task.settings, self._options)
        return CostEstimate(task, self._simulation, {}) if self._options else None

    @cached_property
    def _swaps(self) -> list[Swap]:
        """The ledgers hold these."""
        trades = [own.trade for own in self._task.positions if not own.trade.settles_in_cash]
        options = (o for own in trades for o in ((own.entered,) if own.entered else own.options))
        return [option.swap for option in options if not option.swap.pays_on_rate]

    @cached_property
    def _steps(self) -> CostEstimate:
        knots = self._task.timeline.knots
        set_at = [period.fixing for swap in self._swaps for period in swap.floating]
        times = np.r_[set_at, self._book.task.dates[:, 0] if self._book else []]
        times = thinned(times[times < knots[-1]], knots)
        return CostEstimate(self._knot_task(times), self._simulation, {})

    @cached_property
    def _bonds(self) -> int:
        """So many are read over all knots."""
        grid, task = self._task.settings.grid, self._steps.task
        lows, (high,) = (
            grid.neighbours(x)[0] for x in (self._task.timeline.knots, task.dates[-1:, 2])
        )
        return int((high + 2 - lows).clip(1).sum())

    @cached_property
    def _sizes(self) -> list[_PoolSize]:
        return [*map(self._pool_size, self._pools)]

    def _pool_size(self, pool: list[Position]) -> _PoolSize:
        grid, trades = self._task.settings.grid, [own.trade for own in pool]
        (stretches,) = self._task.timeline.after([max(own.last_known for own in pool)]).tolist()
        kinds = {(own.size > 0, o.sign) for own in pool for o in own.trade.europeans}
        # A trade with flows and notice has a second row.
        rows = len(kinds) + sum(bool(own.rights) * (1 + bool(own.flows)) for own in trades)
        rows += any(own.flows and not own.rights for own in trades)
        others = memory_of(trades[0]) + bool(grid.clock)
        features = 3 + 2 * (len(pool) > 1 and grid.factors > 1) + others
        functions = 23 + 5 * features + 7 * min(others, MOST_CROSSED)
        lesser = grid.factors + (8 if grid.clock else 4)
        return _PoolSize(stretches, rows, features, 2 * functions + lesser * (8 + features) + 120)

    @cached_property
    def _batch_floats(self) -> int:
        most = max(self._bonds, self._book.size.most_observables if self._book else 0)
        size = self._steps.size._replace(most_observables=most)
        pool = max((own.floats for own in self._sizes), default=0)
        return sizes.batch_floats(size, self._knots, pool, len(self._swaps))

    @cached_property
    def _batch(self) -> int:
        return sizes.batch_size(self._batch_floats)

    @cached_property
    def _periods(self) -> int:
        return sum(len(swap.floating) + len(swap.fixed) for swap in self._swaps)

    @cached_property
    def _stretches(self) -> int:
        return sum(own.stretches for own in self._sizes)

    @property
    def _plan(self) -> Cost:
        times, steps = self._times, self._steps
        once = times.request + times.product * len(self._task.positions)
        once += 3 * times.period * self._periods + 4 * times.bond_term * self._bonds
        once += times.knot * self._knots
        law = times.waves if steps.size.substeps else times.innovation_law
        once += self._stretches * (times.innovation + law)
        if book := self._book:
            once += 3 * (times.bond_term * book.terms + times.swap * book.census.swaps)
            once += 3 * times.payoff * book.census.payoff_count
        return steps.drifts + Cost(once)

    @cached_property
    def _curves(self) -> Cost:
        """This is the cost of a path and of its bonds at every knot."""
        each = self._times.knot_bond * self._bonds
        return self._steps.draws + self._steps.evolver + Cost(each_path=each)

    @cached_property
    def _claims(self) -> Cost:
        """This is the cost of what every option pays, and of its decisions."""
        if (book := self._book) is None:
            return Cost()
        times, census = self._times, book.census
        read = times.claim_term * book.terms + times.claim_option * census.options
        decisions = census.total("rights") * Cost(0, times.decision, times.decision_call)
        flows = 2 * (book.over_payoffs(book.scripts) + book.over_payoffs(book.flows))
        return Cost(0, read, times.claim_call * census.swaps) + decisions + flows

    @cached_property
    def _path(self) -> Cost:
        times = self._times
        columns = sum(own.stretches * own.columns * (1 + own.rows / 4) for own in self._sizes)
        values = Cost(0, times.value_column * columns, times.value_call * self._stretches)
        entered = times.ledger_period * self._periods * bool(self._options)
        knots = self._knots * Cost(0, times.knot_path, times.knot_call)
        return self._curves + self._claims + values + knots + Cost(each_path=entered)

    @property
    def _rules(self) -> list[Stage]:
        ruled = [own for own in self._options if own.trade.rights]
        paths = max(sizes.rule_paths(self._paths, len(ruled)), 16)
        simulation = replace(self._simulation, paths=paths, target_std_error=None)
        cost, most = Cost(), 0.0
        for rank, position in enumerate(ruled):
            checkpoint()
            own = CostEstimate(task_for(self._task.settings, [position]), simulation, {})
            law = self._times.waves if own.size.substeps else self._times.innovation_law
            cost += own.design + (1.4 if rank < sizes.MOST_RIVALS else 1) * own.over_payoffs(
                own.fitting
            )
            cost += Cost(own.census.total("events") * (self._times.innovation + law))
            most = max(most, own.fitting_bytes)
        remedy = "use fewer Bermudans and callable trades, or fewer rights"
        return [Stage("fitting the rules", cost, most, ("products",), remedy)] * bool(ruled)

    def _values(self, batch_bytes: float) -> list[Stage]:
        if not self._sizes:
            return []
        times, floats = self._times, [own.floats for own in self._sizes]
        increments = self._steps.census.steps * self._steps.size.draws
        paths = sizes.fitting_paths(self._paths, increments + max(floats))
        shares = sizes.shares(floats, increments, paths)
        cost = (len(shares) * self._curves + self._claims).on(paths, self._batch)
        for stretches, rows, _, columns in self._sizes:
            each = (
                times.regression_column * columns + times.regression_entry * (columns + rows) ** 2
            )
            cost += Cost(stretches * (times.regression + paths * each))
        held = FLOAT_BYTES * paths * (increments + max(sum(floats[own]) for own in shares))
        most = self._held_bytes + batch_bytes + held
        return [Stage("fitting the values", cost, most, ("exposure",), _FEWER)]

    @cached_property
    def _held_bytes(self) -> float:
        fits = sum(
            own.stretches * (_STRETCH_BYTES + FLOAT_BYTES * own.rows * own.columns)
            for own in self._sizes
        )
        terms, events = self._bonds + self._periods, 0
        if book := self._book:
            terms, events = terms + book.terms, book.census.total("rights")
        return self._steps.drift_bytes + fits + _TERM_BYTES * terms + _EVENT_BYTES * events

    @property
    def _planning_bytes(self) -> float:
        return 2 * self._held_bytes + _PERIOD_BYTES * (self._periods + self._bonds)
