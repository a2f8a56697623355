"""The pricer values a list of products on one simulation: it plans, runs and reports."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Flags
from service_core.errors import Notice
from service_core.execution import Executor, OnProgress, checkpoint, part_of
from service_core.model.libor import LiborModel
from service_core.montecarlo.cost import planned_paths
from service_core.montecarlo.settings import Simulation
from service_core.pricing.outputs import ResultIndex
from service_core.pricing.planning.cache import plan_for
from service_core.pricing.planning.estimate import CostEstimate
from service_core.pricing.planning.plan import Plan
from service_core.pricing.planning.task import Task
from service_core.pricing.reporting import coverage, plausibility, trust
from service_core.pricing.reporting.clock_review import clock_notices
from service_core.pricing.reporting.report import Reporter
from service_core.pricing.reporting.results import Diagnostics, MartingaleMiss, Report, RunInfo
from service_core.pricing.reporting.review import ProductReview
from service_core.pricing.reporting.table import ResultTable
from service_core.pricing.running.measurement import Measurement, measure
from service_core.products.book import Book
from service_core.products.instruments.product import Product

# The stream of seeds for the approximations' errors, where those have a simulation of their own.
_ERRORS_STREAM = 2


@dataclass(frozen=True, eq=False)
class Priced:
    """This is a report, with what Greeks on the same paths and rules need."""

    report: Report
    plan: Plan
    measurement: Measurement


class Pricer:
    """Building it checks the products against the model; `run` does the work."""

    def __init__(
        self,
        model: LiborModel,
        products: Sequence[Product],
        simulation: Simulation,
        total: bool = False,
        name: str = "products",
        book: Book | None = None,
        cash_flows: bool = False,
    ) -> None:
        """`book` has the products' trades, if they have been resolved."""
        self.model, self.products, self.simulation = model, products, simulation
        book = book or Book.of(products, model.term_structure, name)
        sizes = [product.size for product in products]
        self.result_index = ResultIndex(book, model, sizes, total, cash_flows)
        self._asked = Task.of(model, self.result_index.outputs, simulation)
        # Without jumps, a request for the terminal measure may be simulated under the spot measure.
        self.task, self._errors_task = self._asked.split()

    def estimates(self, copies: Mapping[int, int]) -> list[CostEstimate]:
        """Estimate each of its tasks, the most exact first. `copies` are those of a `Census`."""
        tasks = filter(None, (self.task, self._errors_task))
        return [CostEstimate(task, self.simulation, copies) for task in tasks]

    def run(self, executor: Executor, on_progress: OnProgress, simulation: Simulation) -> Priced:
        """`simulation` may differ from the pricer's own in its paths."""
        started, count = time.perf_counter(), len(self._asked.schemes)
        if self._errors_task is None:
            plan, measurement = self._measure(self.task, simulation, executor, on_progress)
            approximate = plan
        else:
            target = simulation.target_std_error
            share = target and max(target / math.sqrt(2), 1e-16)
            each = replace(simulation, target_std_error=share)
            first, rest = (part_of(on_progress, "simulating", *s) for s in ((0, 0.3), (0.3, 1)))
            plan, measurement = self._measure(self.task, each, executor, first)
            approximate, errors = self._measure(self._errors_task, each, executor, rest)
            measurement = measurement.with_errors_from(errors)
        table = ResultTable(self._asked, self.result_index, measurement)
        misses, diverged = self._martingale_misses(table), self._diverged(approximate)
        diagnostics = self._diagnostics(plan, misses)
        watched = self._watched(self._asked, diverged)[:, :count]
        worst_error = float(measurement.std_errors[:, :count][watched].max())
        warnings = [
            *plausibility.model_notices(self.model),
            *coverage.age_notices(self.model),
            *clock_notices(self.task),
            *trust.run_notices(plan, simulation, misses[self.task.schemes[0]], table.significant),
            *trust.target_notice(simulation, worst_error),
        ]
        review = ProductReview(table, plan, diagnostics.drift_error, diverged)
        reporter = Reporter(table)
        # In a loop of their own: warnings among them would pin their memory once they are freed.
        results = [reporter.result(*numbered) for numbered in enumerate(self.products)]
        for index, (product, result) in enumerate(zip(self.products, results, strict=True)):
            checkpoint()
            trade = self.result_index.book.trades[index]
            doubts = [
                *plausibility.product_notices(product, trade, result, self.model.term_structure),
                *coverage.span_notices(trade, self.model),
                *plausibility.averaging_notices(trade, self.model),
            ]
            warnings += [Notice(*n, ("products", index)) for n in (*doubts, *review.notices(index))]
        summed = self.result_index.total_output
        total = None if summed is None else reporter.total(summed)
        steps = len(plan.prices.evolvers.generator.lead.pieces)
        seconds = time.perf_counter() - started
        run = RunInfo(measurement.paths, steps, simulation.seed, seconds, self.task.engine)
        return Priced(Report(results, diagnostics, run, warnings, total), plan, measurement)

    def _measure(
        self, task: Task, simulation: Simulation, executor: Executor, on_progress: OnProgress
    ) -> tuple[Plan, Measurement]:
        plan = plan_for(task, executor)
        if plan.fitting is not None:
            listener = part_of(on_progress, "fitting the rules", 0, 0.5)
            paths = planned_paths(simulation)
            fitted = plan.fitting.run(simulation.seed, paths, executor, listener)
            plan, on_progress = plan.with_rules(fitted), part_of(on_progress, "simulating", 0.5, 1)
        watched, stream = self._watched(task, self._diverged(plan)), 0
        if task is self._errors_task:
            count, stream = len(task.schemes), _ERRORS_STREAM
            watched[:, count:], watched[:, :count] = watched[:, 1:count], False
        experiments = plan.prices, plan.bias
        return plan, measure(*experiments, simulation, watched, executor, on_progress, stream)

    def _watched(self, task: Task, diverged: Flags) -> Flags:
        """A diverging price would never reach the target, and would hold up the others."""
        count = len(task.schemes)
        watched = np.zeros(
            (len(diverged), 2 * count - 1 if task.schemes[0] == "full" else count), bool
        )
        watched[self.result_index.product_outputs, :count] = True
        if "frozen" in task.schemes[1:]:
            watched[diverged, task.schemes.index("frozen")] = False
        return watched

    def _diverged(self, plan: Plan) -> Flags:
        """Mark the outputs whose frozen scheme's mean is beyond any simulation."""
        outputs = self.result_index.outputs
        diverged = np.zeros(outputs.count, bool)
        if plan.runaway.any():
            diverged[: outputs.first_basket] = True
            diverged[: len(plan.runaway)] = plan.runaway
            held = abs(outputs.holders.T) @ diverged[: outputs.first_basket]
            diverged[outputs.first_basket :] = held > 0
        return diverged

    def _martingale_misses(self, table: ResultTable) -> dict[str, list[MartingaleMiss]]:
        intrinsic, options = table.strips.intrinsic(), self.result_index.outputs.options
        values, errors = table.measurement.values, table.measurement.std_errors
        return {
            scheme: [
                MartingaleMiss(
                    float(values[output, column] - intrinsic[output]),
                    float(errors[output, column]),
                    options[output].swap.floating[0].start,
                )
                for output in self.result_index.check_outputs
            ]
            for column, scheme in enumerate(table.task.schemes)
        }

    def _diagnostics(self, plan: Plan, misses: dict[str, list[MartingaleMiss]]) -> Diagnostics:
        generator = plan.prices.evolvers.generator
        drifts = generator.lead.drifts
        # With nothing left to simulate, the curve is repriced exactly.
        exact = MartingaleMiss(0.0, 0.0, 0.0)
        return Diagnostics(
            martingale={
                scheme: max(checks, key=lambda miss: abs(miss.value), default=exact)
                for scheme, checks in misses.items()
            },
            drift_error=max((drift.error for drift in drifts), default=0.0),
            moment_margin=self.model.moment_margin,
            sampling=generator.sampling.name,
            quadrature_nodes=max((len(drift.intensities) for drift in drifts), default=0),
            measure=self.task.measure.name,
        )
