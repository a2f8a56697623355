"""This module is where a caller of the library asks for an exposure profile and its CVA."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from service_core.arrays import Floats
from service_core.errors import within
from service_core.execution import (
    Executor,
    OnProgress,
    SerialExecutor,
    ignore_progress,
    part_of,
    run_one,
)
from service_core.market.tenor import Tenor
from service_core.model.libor import LiborModel
from service_core.model.measure import SPOT
from service_core.montecarlo.blocks import Job, PathSchedule, simulate
from service_core.montecarlo.cost import planned_paths
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.sums import Sums
from service_core.montecarlo.workload import Workload
from service_core.pricing.extension import resolved_on
from service_core.pricing.outputs import OutputIndex
from service_core.pricing.planning.task import Task
from service_core.pricing.reporting import trust
from service_core.pricing.reporting.results import RunInfo, Total
from service_core.products.instruments.product import Product
from service_core.risk.exposure.doubts import input_notices
from service_core.risk.exposure.estimate import ExposureEstimate
from service_core.risk.exposure.fitting import with_rules, with_values
from service_core.risk.exposure.pilot import Pilot
from service_core.risk.exposure.plan import ExposureTask, make_plan
from service_core.risk.exposure.positions import Position, netted, on_the_model
from service_core.risk.exposure.report import Profile
from service_core.risk.exposure.results import ExposureReport
from service_core.risk.exposure.sampler import EPE, GAP, ExposureSampler
from service_core.risk.exposure.terms import ExposureTerms
from service_core.risk.exposure.timeline import ExposureTimeline, profile_dates

_FEWEST_PATHS_TO_STOP = 2048


class NettingSet:
    """This is `exposure` in two steps: building it checks all the input, and `run` does the work.

    Its `model` is the one given, carried on if a product outlasts a dated tenor. `check_tenor` may
    refuse the longer tenor first, and `check_dates` the count of dates.
    """

    def __init__(
        self,
        model: LiborModel,
        products: Sequence[Product],
        simulation: Simulation | None = None,
        terms: ExposureTerms | None = None,
        *,
        check_tenor: Callable[[Tenor], None] = lambda _: None,
        check_dates: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.simulation, self.terms = simulation or Simulation(), terms or ExposureTerms()
        self._products = [*map(on_the_model, products)]
        self.model, self._trades, self._notices = resolved_on(
            model, self._products, (), check_tenor
        )
        positions, today = netted(self._products, self._trades), self.model.term_structure
        last_flow = max(position.last_flow for position in positions)
        days = self.terms.collateral.margin_days if self.terms.collateral else 0
        with within("exposure"):
            self._dates = profile_dates(self.terms, today, last_flow, check_dates)
            self._times = np.array([date.time for date in self._dates])
            timeline = ExposureTimeline.of(self._times, days, last_flow, *_option_dates(positions))
            last = len(timeline.dates) - 1
            with within("dates"):
                what = f"The exposure on {self._dates[last]} is discounted,"
                today.check_reach("discount_curve", self._times[last], what)
        settings = Task.of(self.model, OutputIndex((), (), (), False), self.simulation)
        # Without jumps the full scheme is one model under both measures, and spot is the better.
        if settings.schemes[0] == "full" and not self.model.has_jumps:
            settings = replace(settings, measure=SPOT)
        settings = replace(settings, schemes=settings.schemes[:1], estimate_bias=False)
        self._task = ExposureTask(settings, tuple(positions), timeline)

    @property
    def workload(self) -> Workload:
        return ExposureEstimate(self._task, self.simulation, self.terms.quantile).workload

    def run(
        self,
        executor: Executor | None = None,
        on_progress: OnProgress = ignore_progress,
        most_paths: int | None = None,
    ) -> ExposureReport:
        started, executor, terms = time.perf_counter(), executor or SerialExecutor(), self.terms
        simulation = replace(self.simulation, paths=most_paths) if most_paths else self.simulation
        settings, seed, paths = self._task.settings, simulation.seed, planned_paths(simulation)
        plan = run_one(executor, make_plan, self._task, None)
        has_rules = any(position.trade.rights for position in self._task.positions)
        ends = np.cumsum([0, 3 * has_rules, 2 * bool(plan.pools), 0.5, 5]).tolist()
        stages = [part_of(on_progress, None, a / ends[-1], b / ends[-1]) for a, b in pairwise(ends)]
        plan, rivals = with_rules(plan, settings, seed, paths, executor, stages[0])
        plan = with_values(plan, seed, paths, executor, stages[1])
        pilot = Pilot.run(plan, rivals, terms, seed, paths, executor, stages[2])
        times = self._times[: len(plan.timeline.dates)]
        losses = [
            own.losses(times) if own else 0 * times for own in (terms.counterparty, terms.own)
        ]
        sampler = ExposureSampler(plan, pilot, terms.collateral, np.array(losses))
        sums = self._measure(sampler, simulation, executor, stages[3])
        profile = Profile(sampler, sums, terms.quantile)
        (cva, dva), steps = profile.adjustments, len(plan.evolvers.lead.dynamics.pieces)
        remedy = settings.measure.remedy("lower the volatilities or max_step")
        warnings = [
            *input_notices(self._task, self._products, self._trades),
            *self._notices,
            *profile.notices(self._dates, remedy),
            *trust.target_notice(simulation, self._worst_error(sums)),
        ]
        return ExposureReport(
            profile.rows(self._dates),
            cva if terms.counterparty else None,
            dva if terms.own else None,
            Total({settings.schemes[0]: profile.total}, {}, None),
            terms.quantile,
            warnings,
            RunInfo(sums.paths, steps, seed, time.perf_counter() - started, settings.engine),
        )

    def _measure(
        self,
        sampler: ExposureSampler,
        simulation: Simulation,
        executor: Executor,
        on_progress: OnProgress,
    ) -> Sums:
        target, batch = simulation.target_std_error, sampler.plan.batch_size
        first_look = 0 if target is None else _FEWEST_PATHS_TO_STOP
        schedule = PathSchedule(simulation.seed, 0, simulation.most_paths, batch, first_look)

        def precision(sums: Sums) -> float:
            if target is None:
                return 0.0
            # More paths do not lower the rules' errors, so these only get room up to a point.
            of_rules = sampler.pilot.rule_errors[EPE:GAP].max() / self._largest_notional
            left = max(target**2 - of_rules**2, target**2 / 4)
            return float(left / max(self._worst_error(sums), 1e-99) ** 2)

        return simulate([Job(sampler, schedule)], executor, on_progress, precision)[0].sums

    @cached_property
    def _largest_notional(self) -> float:
        return max(abs(product.size) for product in self._products) or 1.0

    def _worst_error(self, sums: Sums) -> float:
        """Give that of any `epe` or `ene`, for a notional of 1."""
        return float(sums.std_errors[:-1, EPE:GAP].max()) / self._largest_notional


def _option_dates(positions: Sequence[Position]) -> tuple[Floats, float]:
    """List the decisions on swaps and rights, and say when the last payoff is known."""
    options, decisions = [own for own in positions if own.size and not own.is_linear], []
    for trade in (own.trade for own in options):
        decisions += [right.time for right in trade.rights]
        decisions += [o.swap.exercise for o in trade.europeans if not o.swap.pays_on_rate]
    return np.array(decisions, float), max((own.last_known for own in options), default=0.0)


def exposure(
    model: LiborModel,
    products: Sequence[Product],
    simulation: Simulation | None = None,
    terms: ExposureTerms | None = None,
    *,
    executor: Executor | None = None,
    on_progress: OnProgress = ignore_progress,
) -> ExposureReport:
    """Simulate what the products, netted on each path, may be worth on later dates.

    It runs the most exact of the simulation's schemes; without an executor, in this thread.
    Raises `InputError`, whose `loc` names the field, for input outside the model.
    """
    return NettingSet(model, products, simulation, terms).run(executor, on_progress)
