"""An estimate turns a task's census into the time and memory of pricing it.

    Task ─► Census ─► CostEstimate: the cost of each piece of work ─► stages ─► Workload

The pieces, such as `drifts`, `evolver` and `fitting`, are also what Greeks are made of.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from service_core.montecarlo import cost
from service_core.montecarlo.controls.swap_controls import most_control_dates
from service_core.montecarlo.random.scrambles import scramble_size
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.unit_times import UNIT_TIMES, UnitTimes
from service_core.montecarlo.workload import Cost, Stage
from service_core.pricing.planning import blending
from service_core.pricing.planning.census import Census, PayoffSize
from service_core.pricing.planning.task import Task
from service_core.products.book import Book
from service_core.products.trade import Trade

FLOAT_BYTES = 8
# What a plan holds for each of these, in bytes.
_OPTION_BYTES, _SWAP_BYTES, _TERM_BYTES = 600, 2000, 180
_PAYOFF_BYTES, _EVENT_BYTES, _RULE_COLUMN_BYTES = 30_000, 3000, 50
# The Gauss rule of a factor with jumps has about so many nodes.
_NODES = 6
# A rule's main hinges have about so many columns, and a blend's trial has so many estimators.
_HINGE_COLUMNS, _BLEND_ESTIMATORS = 165, 5
# A clock's transform holds so many floats for each step and factor.
_TRANSFORM_FLOATS = 1500
# The work of a step in each scheme, beside that of the full one.
_SCHEME_SHARES = {"full": 1.0, "frozen": 0.2, "taylor": 1.0, "taylor2": 1.5}


def exact_stage(trades: Sequence[Trade], greeks: int, cash_flows: int) -> Stage:
    """The caller values the trades that need no paths, with so many Greeks, and lists all flows."""
    times, swaps = UnitTimes(), (trade.entered.swap for trade in trades if trade.entered)
    periods = sum(len(swap.floating) + len(swap.fixed) for swap in swaps)
    once = times.product * len(trades) + times.period * periods + times.greek * greeks
    once += 2 * times.result * cash_flows
    return Stage("the swaps and cash flows", Cost(once), 0, ("products",), "split the request")


class CostEstimate:
    def __init__(self, task: Task, simulation: Simulation, copies: Mapping[int, int]) -> None:
        self.census, self.task, self.simulation = Census.of(task, copies), task, simulation
        self.size, self.times = self.census.dimensions, UNIT_TIMES[task.engine]

    @property
    def stages(self) -> tuple[Stage, ...]:
        fewer = "use fewer products, rates or factors, or raise max_step"
        rules = "use fewer Bermudans and structured swaps, fewer dates, or raise max_step"
        batch_bytes = FLOAT_BYTES * self.batch * self._path_floats
        return (
            Stage(
                "the plan", self.plan, self.planning_bytes, ("products",), fewer, self.sending_bytes
            ),
            Stage(
                "fitting the rules",
                self.over_payoffs(self.fitting),
                self.fitting_bytes,
                ("products",),
                rules,
            ),
            Stage(
                "the bias", self._bias, 0, ("simulation", "estimate_bias"), "turn estimate_bias off"
            ),
            Stage("the paths", self._paths, self.held_bytes + batch_bytes, ("products",), fewer),
        )

    def reporting(self, book: Book, greeks: int) -> Stage:
        """This is the caller's own work: it reads the products, and writes the results."""
        census, times = self.census, self.times
        results = sum(len(trade.europeans) for trade in book.trades) + census.total("rights")
        periods = sum(len(o.swap.floating) for trade in book.trades for o in trade.europeans)
        once = times.request + times.product * len(book.trades) + times.greek * greeks
        once += times.result * results * (1 + len(self.task.schemes))
        once += times.period * (periods + census.total("terms"))
        return Stage("the report", Cost(once), 0, ("products",), "split the request")

    @cached_property
    def drifts(self) -> Cost:
        """This is the cost of setting up one model's steps and observations."""
        census, times = self.census, self.times
        jumps = times.jump_drift * census.drifts + times.jump_drift_row * census.drift_rows
        return Cost(times.drift * census.drifts * self.size.factors + census.jump_factors * jumps)

    @cached_property
    def design(self) -> Cost:
        census, times = self.census, self.times
        return self.drifts + Cost(
            times.plan
            + times.payoff * census.payoff_count
            + times.bond_term * self.terms
            + times.swap * census.swaps
        )

    @cached_property
    def control(self) -> Cost:
        """This is the cost of one control's law and tables."""
        census, times, factors = self.census, self.times, self.size.factors
        law = times.jump_control + times.control_step * census.control_steps
        loadings = times.control_loading * census.control_steps * factors
        once = (
            times.control + census.jump_factors * law + census.rows * (times.control_row + loadings)
        )
        if self.size.substeps:
            substeps = self.size.substeps * census.control_steps / max(census.steps, 1)
            of_jumps = times.clocked_jump_step * census.jump_factors * census.control_steps
            once += times.clocked_control + times.clocked_substep * substeps + of_jumps
        return Cost(once)

    @property
    def plan(self) -> Cost:
        census, times = self.census, self.times
        tables = census.controls * self.control + Cost(times.option_table * census.options)
        events, payoffs = census.total("events"), census.payoff_count
        loadings = payoffs * census.steps * census.rows * self.size.factors
        # Payoffs of one size mostly have the same dates, and so share their innovations' laws.
        laws = sum(size.events for size in census.payoffs) * max(census.jump_factors, 0.2)
        hedges = (
            times.innovation * events
            + times.innovation_loading * loadings
            + (times.waves * events if self.size.substeps else times.innovation_law * laws)
        )
        total = self.design + (1 if self.task.variance_reduction else 0.1) * tables + Cost(hedges)
        trial = self.draws + self.evolver + self.observing + self._controlling
        trial += Cost(each_path=_BLEND_ESTIMATORS * times.option * census.options)
        return total + self.task.blends * trial.on(blending.trial_paths(census.options), self.batch)

    @property
    def terms(self) -> int:
        return self.census.terms + self.census.total("terms")

    @cached_property
    def draws(self) -> Cost:
        each = self.times.draw * self.size.factors + self.times.jump_draw * self.census.jump_factors
        if self.task.sequence_of_prices == "sobol":
            each += self.times.sobol_draw * self.size.factors
        substep = Cost(0, self.times.substep, self.times.substep_call)
        return Cost(each_path=self.size.ticks * each) + self.size.substeps * substep

    @cached_property
    def evolver(self) -> Cost:
        """This is the cost of all the steps of the full scheme."""
        census, times = self.census, self.times
        each = (
            times.rate_step
            + times.loading_step * self.size.factors
            + times.jump_step * census.jump_factors
        )
        return Cost(0, self.size.rate_steps * each, times.step_call * census.steps)

    @cached_property
    def observing(self) -> Cost:
        """This is the cost of reading every observable from one evolver."""
        times = self.times
        return Cost(
            each_path=times.bond_read * self.terms + times.date_read * self.census.date_rows
        )

    def over_payoffs(self, cost_of: Callable[[PayoffSize], Cost]) -> Cost:
        return sum((copies * cost_of(size) for size, copies in self.census.payoffs.items()), Cost())

    def scripts(self, size: PayoffSize) -> Cost:
        """This is the cost of evaluating a payoff's formulas once in each period."""
        return size.operations * Cost(0, self.times.operation, self.times.operation_call)

    def flows(self, size: PayoffSize) -> Cost:
        """This is the cost of turning its coupons into flows, on one evolver."""
        times = self.times
        return Cost(
            0, times.event * size.events, times.event_call * size.events + times.payoff_call
        )

    def deciding(self, size: PayoffSize) -> Cost:
        """This is the cost of applying its rule, with its hedge."""
        each = Cost(0, self.times.rule_column * self._columns(size), self.times.rule_call)
        return size.has_rule * size.events * each

    def trial(self, size: PayoffSize, paths: int) -> Cost:
        """This is the cost of simulating so many paths for that payoff alone."""
        own = self.scripts(size) + Cost(each_path=self.times.bond_read * size.terms)
        return (self.draws + self.evolver + own).on(paths, cost.fitting_batch(self.size))

    def fitting(self, size: PayoffSize) -> Cost:
        """This is the cost of fitting its rule on one market."""
        times, columns, paths = self.times, self._columns(size), self._fitting_paths(size)
        # The hinges' products are worked out from the others', but a clock's waves are not.
        summed = columns - _HINGE_COLUMNS * (not self.size.substeps)
        each_path = times.regression_column * columns + times.regression_entry * summed**2
        regressions = Cost(size.events * (times.regression + paths * each_path))
        return size.has_rule * (self.trial(size, paths) + regressions)

    @cached_property
    def fitting_bytes(self) -> float:
        return self.held_bytes + max(map(self._fitting_bytes, self.census.payoffs), default=0)

    @cached_property
    def drift_bytes(self) -> float:
        """One model holds so much: its loadings, and its drifts, which the kernel copies."""
        census, factors = self.census, self.size.factors
        columns = 3 * factors + 2 * _NODES * census.jump_factors
        floats = (census.drift_rows + census.drifts * self.task.grid.rows / 2) * columns
        return FLOAT_BYTES * (floats + self.task.grid.loadings.size) + 50 * self.terms

    @cached_property
    def held_bytes(self) -> float:
        """A worker holds so much of a plan while it runs any part of it."""
        census, moves = self.census, self.census.steps * self.size.factors
        directions = 2 * census.controls + census.payoff_count * (2 + self.size.factors)
        # A rule has a coefficient for each innovation and each function of its basis.
        rules = sum(
            copies
            * size.events
            * (_EVENT_BYTES + size.has_rule * _RULE_COLUMN_BYTES * self._columns(size))
            for size, copies in census.payoffs.items()
        )
        tables = _OPTION_BYTES * census.options + 40 * self.terms
        tables += _PAYOFF_BYTES * census.payoff_count
        return self.drift_bytes + 2 * FLOAT_BYTES * directions * moves + rules + tables

    @property
    def planning_bytes(self) -> float:
        census, size = self.census, self.size
        dates = min(
            census.control_dates,
            most_control_dates(census.steps, self.task.grid.rows, size.factors),
        )
        horizons = (dates + 2) * census.control_steps * census.rows * (size.factors + 3)
        couplings = dates * census.rows**2 * self.task.variance_reduction
        # The legs of every swap are spread over all bonds.
        floats = horizons + couplings + (census.steps + 4 * census.swaps) * self.task.grid.rows
        floats += _TRANSFORM_FLOATS * census.steps * size.factors * (size.substeps > 0)
        objects = _SWAP_BYTES * census.swaps + _TERM_BYTES * self.terms
        return self.sending_bytes + FLOAT_BYTES * floats + objects

    @property
    def sending_bytes(self) -> float:
        """Whoever hands a plan on holds it, and two pickles of it."""
        census = self.census
        floats = (3 * census.drift_rows + 2 * census.controls * census.steps) * self.size.factors
        packed = FLOAT_BYTES * (floats + self.task.grid.loadings.size) + 60 * self.terms
        return self.held_bytes + 2 * packed

    @property
    def _settling(self) -> Cost:
        outputs = self.task.outputs
        entries = self.census.options + sum(map(len, outputs.baskets)) + 2 * len(outputs.baskets)
        return (
            self.observing
            + self.over_payoffs(self.scripts)
            + self.over_payoffs(self.flows)
            + Cost(each_path=self.times.option * entries)
        )

    @property
    def _paths(self) -> Cost:
        schemes = self.task.schemes
        total = self.draws + self.over_payoffs(self.deciding) + len(schemes) * self._settling
        total += sum(_SCHEME_SHARES.get(scheme, 1.0) for scheme in schemes) * self.evolver
        if self._most_items:
            total += self.over_payoffs(self.scripts) + 2 * self.over_payoffs(self.flows)
        return (total + self.task.variance_reduction * self._controlling).in_batches(self.batch)

    @property
    def _controlling(self) -> Cost:
        """This is the cost of reading the controls, with their overruns inside steps."""
        census, times = self.census, self.times
        located = census.controls * (1 + census.steps * self.size.factors / 200)
        overruns = census.swaps * (self.size.ticks > census.steps + 1)
        return Cost(0, times.control_read * (located + census.swaps) + times.overrun * overruns)

    @property
    def _bias(self) -> Cost:
        each = (
            2 * self.draws
            + 3 * self.evolver
            + 2 * self._settling
            + self.over_payoffs(self.deciding)
        )
        paths = cost.bias_paths(self.simulation)
        return self.task.estimate_bias * each.on(paths, self.batch)

    @cached_property
    def batch(self) -> int:
        task, paths = self.task, cost.planned_paths(self.simulation)
        members, baskets = len(task.schemes), len(task.outputs.baskets)
        size = self.size.batch_size(
            task.engine, members, paths, self.census.most("events"), baskets, 2 * members
        )
        if task.sequence_of_prices == "sobol":
            return min(size, scramble_size(paths))
        return min(size, self.simulation.most_paths)

    @property
    def _path_floats(self) -> float:
        census, members = self.census, len(self.task.schemes)
        floats = self.size.batch_floats(
            members, census.most("events"), len(self.task.outputs.baskets), 2 * members
        )
        # Each evolver's states are kept for every period.
        states = members * census.most("events") * census.most("features")
        return 1.5 * floats + states + 4 * census.controls + 8 * self._most_items

    @cached_property
    def _most_items(self) -> int:
        return max((len(own.items) for _, own in self.task.outputs.payoffs), default=0)

    def _columns(self, size: PayoffSize) -> int:
        """Count a regression's columns: its basis twice, and parts of it for lesser innovations."""
        lesser = self.size.factors + (8 if self.size.substeps else 4)
        bends = 120 if self.size.substeps else _HINGE_COLUMNS + 28 * (self.size.factors > 1)
        return 2 * (23 + 5 * size.features) + lesser * (8 + size.features) + bends

    def _fitting_floats(self, size: PayoffSize) -> int:
        share = min(size.end / max(float(self.task.dates[:, 0].max()), 1e-9), 1)
        moves = int(share * self.census.steps) * self.size.draws
        return size.observables + moves + cost.EVENT_FLOATS * size.events

    def _fitting_paths(self, size: PayoffSize) -> int:
        return cost.fitting_paths(cost.planned_paths(self.simulation), self._fitting_floats(size))

    def _fitting_bytes(self, size: PayoffSize) -> float:
        held = self._fitting_floats(size) + size.events * (size.features - 16) + self._columns(size)
        drawn = cost.fitting_batch(self.size) * self.size.batch_floats(1, 0, 0, 0)
        return size.has_rule * FLOAT_BYTES * (self._fitting_paths(size) * held + 1.5 * drawn)
