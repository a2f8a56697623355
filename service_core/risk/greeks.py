"""This file decides which Greeks to measure, and how, and adds them to a report.

The products are one task, and the hedges are another, which is asked first.
"""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from scipy import sparse

from service_core.arrays import Floats
from service_core.errors import InputError, Location, Notice
from service_core.execution import Executor, OnProgress, checkpoint, ignore_progress, part_of
from service_core.model.grid import Hold
from service_core.montecarlo.cost import ADJOINT_RUNS, GAMMA_RUNS, planned_paths
from service_core.montecarlo.workload import Stage
from service_core.pricing.outputs import ResultIndex
from service_core.pricing.planning.estimate import CostEstimate
from service_core.pricing.pricer import Priced, Pricer
from service_core.pricing.reporting.results import Greeks, Report
from service_core.products.book import Book
from service_core.products.instruments.product import Product
from service_core.risk import estimate as costs
from service_core.risk import hedging
from service_core.risk.directions import Directions, curve_moves, curves_of, volatility_moves
from service_core.risk.holdings import Targets
from service_core.risk.report import GreekReporter
from service_core.risk.survey import Survey, Surveyor
from service_core.risk.task import GreekTask, Method

GreekName = Literal["delta", "vega", "gamma", "theta"]
GreeksOf = Literal["each", "total"]


class Risk:
    """It takes a request that has passed `check_greeks`, and `run` does the work."""

    def __init__(
        self,
        pricer: Pricer,
        kinds: Sequence[GreekName],
        hedges: Sequence[Product],
        of: GreeksOf,
        hold: Hold,
    ) -> None:
        self._pricer, self._kinds, self._each = pricer, kinds, of == "each"
        self._result_index, self._hedges, model = pricer.result_index, None, pricer.model
        self._hold, trades = hold, pricer.result_index.book.trades
        self._curve_moves = curve_moves(model.market) if "delta" in kinds else None
        pillars = sum(len(curve.times) for curve in curves_of(model.market))
        self._buckets = (pillars + 1) * ("delta" in kinds)
        self._buckets += (model.tenor.rates * len(model.factors) + 1) * ("vega" in kinds)
        if hedges:
            lead = pricer.task.schemes[:1]
            settings = replace(pricer.simulation, schemes=lead, estimate_bias=False)
            self._hedges = Pricer(model, hedges, settings, name="hedges")
            held = self._hedges.result_index.book.trades
            for index in (i for i, trade in enumerate(held) if not trade.is_strip):
                message = "A hedge must be a caplet, a cap, or a swaption not settled at par_yield."
                raise InputError(message, ("hedges", index))
            book = Book.of_trades([*trades, *held])
            self._result_index = ResultIndex(book, model, [], total=False)

    @property
    def results(self) -> int:
        """The report will hold so many Greeks."""
        pricer, hedges = self._pricer, len(self._hedges.products) if self._hedges else 0
        has_total = pricer.result_index.total_output is not None
        reported = len(pricer.products) * self._each + has_total
        net = self._curve_moves.shape[0] if hedges and self._curve_moves is not None else 0
        return reported * (self._buckets + hedges + net + ("gamma" in self._kinds))

    @property
    def runs(self) -> int:
        """They take about so many simulations."""
        if not self._kinds:
            return 0
        count = len(self._pricer.products) if self._each else 1
        runs = ADJOINT_RUNS * count if self._method(count) == "adjoint" else self._active_buckets
        runs += GAMMA_RUNS * ("gamma" in self._kinds)
        if self._hedges:
            runs += 1 + ADJOINT_RUNS * len(self._hedges.products)
        return runs

    def stages(self, prices: CostEstimate) -> Iterator[Stage]:
        """Say what they cost, given the estimate of the `prices`."""
        if not self._kinds:
            return
        count = len(self._pricer.products) if self._each else 1
        yield costs.survey_stage(prices, "gamma" in self._kinds)
        if live := costs.live_buckets(prices, self._kinds):
            is_adjoint, grid = self._method(count) == "adjoint", self._pricer.task.grid
            if is_adjoint and self._hold == "normal_vols":
                # It keeps a vega for each block of time, which costs a quarter of a bucket.
                live += len(grid.volatility_breaks) * grid.rows * grid.factors // 4
            yield (costs.adjoint_stage if is_adjoint else costs.bumps_stage)(prices, count, live)
        if "gamma" in self._kinds:
            yield costs.gamma_stage(prices, count)
        if self._hedges:
            own, paths = self._hedges.estimates({})[0], planned_paths(self._pricer.simulation)
            share = hedging.paths_beside(self._pricer, paths) / paths
            for stage in (*own.stages, costs.adjoint_stage(own, len(self._hedges.products), live)):
                named = stage._replace(name="the hedges", loc=("hedges",), remedy="use fewer")
                yield costs.on_a_share(named, share)
            model, blocks = self._pricer.model, len(hedging.block_ends(self._hedges)) + 1
            elements = model.tenor.rates * len(model.factors) * (blocks + (blocks > 1))
            yield costs.projection_stage(prices, len(self._hedges.products), count, elements)

    @property
    def _active_buckets(self) -> int:
        """Bound those that move a price: a long curve's pillars do so only beside a date.

        An option has about three dates, a date reads two pillars of each curve, and a rate has two.
        """
        model, dates = self._pricer.model, 3 * len(self._result_index.outputs.options)
        return min(self._buckets, (len(model.factors) + 8) * model.tenor.rates + 4 * dates)

    def _method(self, targets: int) -> Method:
        cheaper = ADJOINT_RUNS * targets <= self._active_buckets or self._hedges is not None
        return "adjoint" if cheaper and self._pricer.task.schemes[0] == "full" else "bumps"

    def run(self, priced: Priced, executor: Executor, on_progress: OnProgress) -> Report:
        if not self._kinds:
            return priced.report
        pricer, projection, ends = self._pricer, None, np.empty(0)
        surveys = self._surveys(priced, executor)
        task = self._task(priced, surveys, range(len(pricer.products)), self._each)
        if self._hedges is not None:
            if task.method == "adjoint":
                ends = hedging.block_ends(self._hedges)
            projection = self._project(priced, surveys, self._hedges, ends, executor)
        reporter = GreekReporter(pricer.model, pricer.task.schemes[0], self._kinds, projection)
        directions, tables = self._directions(projection, ends), []
        middle = 0.6 if directions and "gamma" in self._kinds else float(bool(directions))
        if directions:
            listener = part_of(on_progress, None, 0, middle)
            tables.append(
                reporter.settled(task.along(directions, reporter.watched, executor, listener))
            )
        if "gamma" in self._kinds:
            tables.append(task.gamma(executor, part_of(on_progress, None, middle, 1)))
        return self._with_greeks(priced.report, np.concatenate(tables, axis=2), reporter)

    def _surveys(self, priced: Priced, executor: Executor) -> tuple[Survey, ...]:
        if priced.plan.fitting is None:
            return ()
        simulation, fitted = self._pricer.simulation, (own for own, _ in priced.plan.prices.payoffs)
        fitting = replace(priced.plan.fitting, payoffs=tuple(fitted))
        paths = planned_paths(simulation), priced.measurement.paths
        grid, for_gamma = replace(self._pricer.task.grid, hold=self._hold), "gamma" in self._kinds
        return Surveyor(fitting, grid, simulation.seed, *paths, for_gamma).run(executor)

    def _directions(
        self, projection: hedging.VegaProjection | None, ends: Floats
    ) -> Directions | None:
        """List them in the order that the `GreekReporter` reads."""
        model, grid, directions = self._pricer.model, self._pricer.task.grid, []
        if self._curve_moves is not None:
            directions.append(Directions.of_curves(grid, self._curve_moves, ends))
        if "vega" in self._kinds:
            moves = [volatility_moves(model.tenor.rates * grid.factors, len(ends) + 1)]
            if projection is not None:
                elements = hedging.element_moves(model, ends)
                moves += [sparse.csr_array(projection.amounts) @ elements, elements]
            stacked = sparse.csr_array(sparse.vstack(moves))
            directions.append(Directions.of_volatilities(grid, stacked, ends))
        return sum(directions[1:], directions[0]) if directions else None

    def _task(
        self, priced: Priced, surveys: tuple[Survey, ...], products: range, each: bool
    ) -> GreekTask:
        """Make that of each of these products, or of their total.

        The hedges count on after them.
        """
        result_index, pricer = self._result_index, self._pricer
        count = len(pricer.products)
        sizes = np.array([pricer.products[p].size if p < count else 1.0 for p in products])
        entries = [
            (target * each, row, weight * (1 if each else sizes[target]))
            for target, product in enumerate(products)
            for row, weight in result_index.holdings[product]
        ]
        targets, rows, weights = np.array(entries).T
        shape = len(products) if each else 1, result_index.outputs.first_basket
        places = targets.astype(np.intp), rows.astype(np.intp)
        positions = result_index.book.positions
        held = Targets(
            sparse.csr_array((weights, places), shape),
            tuple(positions[product] for product in result_index.payoffs),
            surveys,
            sizes if each and pricer.result_index.total_output is not None else None,
            tuple(place for own in positions[len(pricer.products) :] for place in own),
        )
        task = replace(pricer.task, outputs=result_index.outputs, hold=self._hold)
        return GreekTask(task, held, self._method(shape[0]), priced.measurement.schedule)

    def _project(
        self,
        priced: Priced,
        surveys: tuple[Survey, ...],
        hedges: Pricer,
        ends: Floats,
        executor: Executor,
    ) -> hedging.VegaProjection:
        schedule = hedging.schedule_beside(self._pricer, priced.measurement.schedule)
        settings = replace(hedges.simulation, paths=schedule.paths, target_std_error=None)
        report = hedges.run(executor, ignore_progress, settings).report
        quoted = hedging.HedgeQuotes.of(hedges, report)
        count, first = len(hedges.products), len(self._pricer.products)
        task = self._task(priced, surveys, range(first, first + count), each=True)
        if schedule != task.schedule:
            own = replace(task.task, sequence=settings.chosen_sequence)
            task = replace(task, task=own, schedule=schedule)
        elements = hedging.element_moves(hedges.model, ends)
        grid, curves = self._pricer.task.grid, self._curve_moves
        directions = Directions.of_volatilities(grid, elements, ends)
        if curves is not None:
            directions = Directions.of_curves(grid, curves, ends) + directions
        watched = np.ones(len(directions), bool)
        figures = task.along(directions, watched, executor, ignore_progress)
        return hedging.VegaProjection.of(figures, len(directions) - elements.shape[0], quoted)

    def _with_greeks(self, report: Report, table: Floats, reporter: GreekReporter) -> Report:
        results, warnings = list(report.results), list(report.warnings)

        def gathered(figures: Floats, size: float, loc: Location) -> Greeks:
            checkpoint()
            greeks, doubts = reporter.greeks(figures, size)
            warnings.extend(Notice(*doubt, loc) for doubt in doubts)
            return greeks

        for index, product in enumerate(self._pricer.products if self._each else ()):
            greeks = gathered(table[:, index], product.size, ("products", index))
            results[index] = replace(results[index], greeks=greeks)
        total = report.total
        if total is not None:
            total = replace(total, greeks=gathered(table[:, -1], 1.0, ("products",)))
        return replace(report, results=results, warnings=warnings, total=total)


def check_greeks(kinds: Sequence[str], hedges: Sized, of: str, hold: str) -> None:
    for kind in (kind for kind in kinds if kind not in get_args(GreekName)):
        raise InputError(f"{kind!r} is no Greek; ask for delta, vega, gamma or theta.", ("greeks",))
    if of not in get_args(GreeksOf):
        raise InputError(f"greeks_of is {of!r}; use each or total.", ("greeks_of",))
    if hold not in get_args(Hold):
        raise InputError(f"hold is {hold!r}; use model or normal_vols.", ("hold",))
    if isinstance(hedges, str) and hedges != "auto":
        raise InputError(f'hedges is {hedges!r}; list the options, or give "auto".', ("hedges",))
    if len(hedges) and "vega" not in kinds:
        raise InputError("hedges are for vega; add vega to greeks, or remove them.", ("hedges",))
