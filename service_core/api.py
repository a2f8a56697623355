"""This module is where a caller of the library asks for prices and Greeks."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

from service_core.errors import InputError, Notice
from service_core.execution import (
    Executor,
    OnProgress,
    SerialExecutor,
    ignore_progress,
    part_of,
)
from service_core.market.curves.market import Market
from service_core.market.tenor import Tenor
from service_core.model.grid import Hold
from service_core.model.libor import LiborModel
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.workload import Workload
from service_core.pricing.extension import resolved_on
from service_core.pricing.on_curves import LinearBook
from service_core.pricing.planning.census import MOST_LAID_OUT
from service_core.pricing.planning.estimate import exact_stage
from service_core.pricing.pricer import Pricer
from service_core.pricing.reporting.cash_flows import count_flows
from service_core.pricing.reporting.exact import exact_report, joined, placed
from service_core.pricing.reporting.market_review import market_notices
from service_core.pricing.reporting.results import ChosenHedge, Report
from service_core.products.book import Book, resolved
from service_core.products.instruments.plain_swap import curves_alone
from service_core.products.instruments.product import Product
from service_core.risk.chosen_hedges import as_product, chosen_hedges
from service_core.risk.curve_hedge import with_curve_hedges
from service_core.risk.greeks import GreekName, GreeksOf, Risk, check_greeks
from service_core.risk.on_curves import no_vega, with_exact_greeks
from service_core.risk.report import DeltaLabels
from service_core.risk.scenarios.analysis import ScenarioAnalysis
from service_core.risk.scenarios.portfolio import Portfolio
from service_core.risk.scenarios.scenario import Scenario


class Pricing:
    """This is `price` in two steps: building it checks all the input, and `run` does the work.

    The trades that need paths share one simulation, and the others are valued on the curves.
    Its `model` is the one given, carried on if a product outlasts a dated tenor. `check_tenor` may
    refuse the longer tenor first.
    """

    def __init__(
        self,
        model: LiborModel | Market,
        products: Sequence[Product],
        simulation: Simulation | None = None,
        *,
        greeks: Sequence[GreekName] = (),
        hedges: Sequence[Product] | Literal["auto"] = (),
        total: bool = False,
        greeks_of: GreeksOf = "each",
        hold: Hold = "model",
        cash_flows: bool = False,
        scenarios: Sequence[Scenario] = (),
        check_tenor: Callable[[Tenor], None] = lambda _: None,
    ) -> None:
        self.simulation = simulation or Simulation()
        self._products, self._kinds = products, [kind for kind in greeks if kind != "theta"]
        self._total, self._each = total or greeks_of == "total", greeks_of == "each"
        self._cash_flows = cash_flows
        self.model: LiborModel | None = None
        if isinstance(model, Market):
            self._today = curves_alone(model, products)
            self._trades, self._notices = resolved(products, self._today), list[Notice]()
        else:
            listed = () if isinstance(hedges, str) else hedges
            self.model, self._trades, self._notices = resolved_on(
                model, products, listed, check_tenor
            )
            self._today = self.model.term_structure
        check_greeks(greeks, hedges, greeks_of, hold)
        self._on_paths = [n for n, trade in enumerate(self._trades) if trade.needs_paths]
        self._on_curves = [n for n, trade in enumerate(self._trades) if not trade.needs_paths]
        self._chosen: list[ChosenHedge] | None = None
        if isinstance(hedges, str):
            with_vega = [self._trades[n] for n in self._on_paths]
            self._chosen = chosen_hedges(self.model, with_vega) if self.model else []
            hedges = [*map(as_product, self._chosen)]
        self._hedges = hedges
        self._simulated: tuple[Pricer, Risk] | None = None
        if self.model and self._on_paths:
            own = [products[n] for n in self._on_paths]
            book = Book.of_trades([self._trades[n] for n in self._on_paths])
            pricer = Pricer(
                self.model, own, self.simulation, self._total, book=book, cash_flows=cash_flows
            )
            self._simulated = pricer, Risk(pricer, self._kinds, hedges, greeks_of, hold)
        held = Portfolio(
            products, self._trades, self._today, self._simulated and self._simulated[0]
        )
        self._scenarios = ScenarioAnalysis(held, scenarios, "theta" in greeks, hold, check_tenor)

    @property
    def workload(self) -> Workload:
        return self.workload_with({})

    def workload_with(self, copies: Mapping[int, int]) -> Workload:
        """Size the request as if it had so many `copies` of some path payoffs, by their number."""
        paths, results = self.simulation.most_paths, self._exact_greeks + self._scenarios.results
        exact = exact_stage([self._trades[n] for n in self._on_curves], results, self.cash_flows)
        if self._simulated is None:
            return Workload(
                paths, 0, 0, 1, results=results, stages=(exact, *self._scenarios.stages({}))
            )
        pricer, risk = self._simulated
        task, results = pricer.task, results + risk.results
        if (steps := task.fewest_steps) > MOST_LAID_OUT:
            return Workload(paths, steps, steps, 1, results=results)
        copies = {own: copies.get(n, 1) for own, n in enumerate(self._on_paths)}
        estimates = pricer.estimates(copies)
        lead, book = estimates[0], pricer.result_index.book
        stages = [lead.reporting(book, risk.results), *(s for own in estimates for s in own.stages)]
        stages += [
            *risk.stages(lead),
            *self._scenarios.stages(copies),
            *[exact] * bool(exact.cost.once),
        ]
        return Workload(
            paths,
            max(own.census.steps for own in estimates),
            max(own.size.rate_steps * own.size.factors for own in estimates),
            lead.census.options + lead.census.total("events"),
            sum(len(own.task.schemes) for own in estimates) + risk.runs + self._scenarios.runs,
            results,
            tuple(stages),
            int(sum(stage.caller_bytes for stage in stages)),
        )

    @property
    def cash_flows(self) -> int:
        """The report will list at most so many."""
        return sum(map(count_flows, self._trades)) if self._cash_flows else 0

    @property
    def _exact_greeks(self) -> int:
        """The trades that are valued on the curves will report so many Greeks."""
        rates = self._today.tenor.rates * len(self.model.factors) if self.model else 0
        counts = {"delta": DeltaLabels(self._today.market).count, "gamma": 1}
        each = sum(counts.get(kind, 1 + rates + len(self._hedges)) for kind in self._kinds)
        return each * len(self._on_curves) * self._each

    def run(
        self,
        executor: Executor | None = None,
        on_progress: OnProgress = ignore_progress,
        most_paths: int | None = None,
    ) -> Report:
        """Price, then find the most exact scheme's Greeks on as many paths as the prices took."""
        started, executor, parts = time.perf_counter(), executor or SerialExecutor(), []
        simulation = replace(self.simulation, paths=most_paths) if most_paths else self.simulation
        priced, runs = None, self._simulated[1].runs if self._simulated else 0
        first, last = (n / (2 + runs + self._scenarios.runs) for n in (2, 2 + runs))
        if self._simulated:
            pricer, risk = self._simulated
            with _among(self._on_paths):
                priced = pricer.run(executor, part_of(on_progress, None, 0, first), simulation)
                report = risk.run(priced, executor, part_of(on_progress, "greeks", first, last))
            parts.append((report, self._on_paths))
        if self._on_curves:
            parts.append((self._exact_report(), self._on_curves))
        report = joined(parts)
        if "delta" in self._kinds:
            report = with_curve_hedges(report, self._today.market)
        listener = part_of(on_progress, "scenarios", last, 1)
        report = self._scenarios.run(report, priced, self._each, executor, listener)
        of_market = market_notices(self._today, self._products, self._hedges)
        warnings = [*of_market, *report.warnings, *self._notices]
        run = replace(report.run, seconds=time.perf_counter() - started)
        return replace(report, run=run, warnings=warnings, hedges=self._chosen)

    def _exact_report(self) -> Report:
        products, today = [self._products[n] for n in self._on_curves], self._today
        trades = [self._trades[n] for n in self._on_curves]
        book = LinearBook([trade.entered for trade in trades if trade.entered])
        report = exact_report(
            book, products, trades, today, self.simulation, self._total, self._cash_flows
        )
        if not self._kinds:
            return report
        vega = no_vega(today, len(self.model.factors) if self.model else 0, self._hedges)
        sizes = [product.size for product in products]
        return with_exact_greeks(report, book, sizes, today, self._kinds, vega, self._each)


@contextmanager
def _among(places: Sequence[int]) -> Iterator[None]:
    """Point an error in some of the products at its place among them all."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, placed(error.loc, places), error.code) from None


def price(
    model: LiborModel | Market,
    products: Sequence[Product],
    simulation: Simulation | None = None,
    *,
    greeks: Sequence[GreekName] = (),
    executor: Executor | None = None,
    on_progress: OnProgress = ignore_progress,
    hedges: Sequence[Product] | Literal["auto"] = (),
    total: bool = False,
    greeks_of: GreeksOf = "each",
    hold: Hold = "model",
    cash_flows: bool = False,
    scenarios: Sequence[Scenario] = (),
) -> Report:
    """Price products of any kinds on one set of paths; without an executor, in this thread.

    Plain swaps need no model, so for those alone `model` may be just the market.
    `total` adds their sum to the report, and `cash_flows` each one's payments to its result.
    `hedges` are European options to which vega is mapped, or "auto" to have them chosen.
    As the curves move, `hold` keeps the `model` as it is, or the rates' `normal_vols`.
    Each result says what each of the `scenarios` would change.
    Raises `InputError`, whose `loc` names the field, for input outside the model.
    """
    pricing = Pricing(
        model,
        products,
        simulation,
        greeks=greeks,
        hedges=hedges,
        total=total,
        greeks_of=greeks_of,
        hold=hold,
        cash_flows=cash_flows,
        scenarios=scenarios,
    )
    return pricing.run(executor, on_progress)
