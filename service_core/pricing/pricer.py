"""Prices a list of products on one simulation."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service_core.errors import Notice
from service_core.execution import Executor, OnProgress, checkpoint
from service_core.model.libor import LiborModel
from service_core.pricing import plausibility, trust
from service_core.pricing.measure import measure
from service_core.pricing.plan import Plan, Task, with_martingale_checks
from service_core.pricing.plan_cache import plan_for
from service_core.pricing.report import Reporter
from service_core.pricing.results import Diagnostics, MartingaleMiss, Report, RunInfo
from service_core.pricing.settings import Simulation
from service_core.pricing.table import Table
from service_core.products.book import Book
from service_core.products.instruments import Product
from service_core.simulation.experiment import product_rows


@dataclass(frozen=True)
class Workload:
    """The size of a request, known before any of its work is done.

    `rate_steps` and `payoffs` are for one path and scheme, and each unit costs about the same.
    """

    paths: int
    steps: int
    rate_steps: int
    payoffs: int


class Pricer:
    """Checks the products against the model when built; `run` does the work."""

    def __init__(
        self, model: LiborModel, products: Sequence[Product], simulation: Simulation
    ) -> None:
        self.model, self.products, self.simulation = model, products, simulation
        self.book = Book.of(products, model.term_structure)
        checked_book, self._check_rows = with_martingale_checks(self.book, model)
        self.task = Task.of(model, checked_book, simulation)
        self._plan: Plan | None = None

    @property
    def workload(self) -> Workload:
        counts, model = self.task.step_counts, self.model
        needed = model.tenor.rates - min(self.task.expiries, default=0)
        live = np.minimum(model.timeline.live[: len(counts)], needed)
        swaps = {option.swap for option in self.book.options}
        return Workload(
            paths=self.simulation.most_paths,
            steps=int(counts.sum()),
            rate_steps=int(counts @ live) * len(model.factors),
            payoffs=sum(map(len, self.book.holdings)) + sum(len(s.fixed) for s in swaps) // 4,
        )

    def plan(self, executor: Executor) -> Plan:
        """Made once, for the prices and the Greeks alike, even if too large for the cache."""
        self._plan = self._plan or plan_for(self.task, executor)
        return self._plan

    def run(self, executor: Executor, on_progress: OnProgress) -> Report:
        started = time.perf_counter()
        plan = self.plan(executor)
        rows = product_rows(self.task.book)
        diverged = self._frozen_diverges(plan)
        # A diverging price would never reach the target, and would hold up the others.
        watched = np.zeros(plan.prices.known.shape, bool)
        watched[rows, : len(self.task.schemes)] = True
        if "frozen" in self.task.schemes[1:]:
            watched[diverged, self.task.schemes.index("frozen")] = False
        table = Table(self.task, measure(plan, self.simulation, watched, executor, on_progress))

        misses = self._martingale_misses(table)
        diagnostics = self._diagnostics(plan, misses)
        review = trust.ProductReview(table, plan, diagnostics, diverged)
        worst_error = float(table.measurement.std_errors[watched].max())
        warnings = [
            *plausibility.model_notices(self.model),
            *trust.run_notices(plan, self.simulation, misses[self.task.schemes[0]]),
            *trust.target_notice(self.simulation, worst_error),
        ]
        reporter, results = Reporter(table), []
        for index, (product, row) in enumerate(zip(self.products, rows, strict=True)):
            checkpoint()
            results.append(reporter.result(product, row))
            strike, forward = results[-1].strike, results[-1].forward
            doubts = plausibility.product_notices(product, strike, forward, self.model)
            warnings += [Notice(*n, ("products", index)) for n in (*doubts, *review.notices(row))]
        run = RunInfo(
            table.measurement.sums.paths,
            len(plan.dynamics.steps),
            self.simulation.seed,
            time.perf_counter() - started,
        )
        return Report(results, diagnostics, run, warnings)

    def _frozen_diverges(self, plan: Plan) -> list[bool]:
        """For each row. The last rate's drift is certain, so freezing it changes nothing."""
        last = self.model.tenor.rates - 1
        firsts = [option.swap.first for option in self.task.book.options]
        options = [first in plan.runaway and first < last for first in firsts]
        return options + [any(options[row] for row in rows) for rows in plan.prices.baskets]

    def _martingale_misses(self, table: Table) -> dict[str, list[MartingaleMiss]]:
        gaps = table.prices - table.strips.intrinsic()[:, None]
        options, times = self.task.book.options, self.model.tenor.times
        return {
            scheme: [
                MartingaleMiss(
                    float(gaps[row, column]),
                    float(table.std_errors[row, column]),
                    times[options[row].swap.first],
                )
                for row in self._check_rows
            ]
            for column, scheme in enumerate(self.task.schemes)
        }

    def _diagnostics(self, plan: Plan, misses: dict[str, list[MartingaleMiss]]) -> Diagnostics:
        drifts = [step.drift for step in plan.dynamics.steps]
        # With nothing left to simulate, the curve is repriced exactly.
        exact = MartingaleMiss(0.0, 0.0, self.model.tenor.times[self.book.options[0].swap.first])
        return Diagnostics(
            martingale={
                scheme: max(checks, key=lambda miss: abs(miss.value), default=exact)
                for scheme, checks in misses.items()
            },
            drift_error=max((drift.error for drift in drifts), default=0.0),
            moment_margin=self.model.moment_margin,
            sampling=plan.prices.sampling.name,
            quadrature_nodes=max((len(drift.intensities) for drift in drifts), default=0),
        )
