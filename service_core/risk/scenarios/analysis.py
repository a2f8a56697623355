"""An analysis values the worlds that its scenarios need, and reports their differences.

    scenario ─► terms, each a world with a weight in each part ─► orders ─workers─► figures

A *figure* of a trade is its value, a doubt about that value, or one of its swings. All are linear,
and the norm of all but the first is the standard error.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from itertools import starmap, tee
from typing import Any, NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.errors import Notice
from service_core.execution import Executor, OnProgress, Progress, checkpoint, ignore_progress
from service_core.market.tenor import Tenor
from service_core.model.grid import Hold, RateGrid
from service_core.model.measure import MEASURES
from service_core.montecarlo.blocks import Job, simulate
from service_core.montecarlo.cost import planned_paths
from service_core.montecarlo.workload import Stage
from service_core.pricing.pricer import Priced
from service_core.pricing.reporting.results import (
    Estimate,
    Explanation,
    Greeks,
    Report,
    ScenarioResult,
)
from service_core.products.trade import Trade
from service_core.risk.scenarios import estimate as costs
from service_core.risk.scenarios.chains import Chains, Revaluation, Summand, paths_of
from service_core.risk.scenarios.portfolio import Portfolio
from service_core.risk.scenarios.revaluation import Order, Revaluer, figures_of
from service_core.risk.scenarios.scenario import Scenario, naming
from service_core.risk.scenarios.worlds import WorldView
from service_core.risk.task import GROUPS

_MOVES_STREAM = 3


class _Valued(NamedTuple):
    """A world has these figures for each trade, and these for each of the task's outputs."""

    of_trades: Floats
    of_outputs: Floats | None


class ScenarioAnalysis:
    """Building it checks each scenario, and `run` does the work. Theta is one more, the last."""

    def __init__(
        self,
        held: Portfolio,
        scenarios: Sequence[Scenario],
        with_theta: bool,
        hold: Hold,
        check_tenor: Callable[[Tenor], None],
    ) -> None:
        self._held, self._scenarios, self._hold = held, scenarios, hold
        self._with_theta, self._notices = with_theta, list[Notice]()
        self._chains: list[list[Summand]] = []
        chains = Chains(held, check_tenor)
        self._decay = chains.decay
        for index, scenario in enumerate([*scenarios, *[Scenario(days=1)] * with_theta]):
            checkpoint()
            with self._naming(index):
                terms, notices = chains.of(scenario)
                self._chains.append(terms)
                self._notices += (
                    replace(own, loc=("scenarios", index, *(own.loc or ())))
                    for own in (*notices, *self._checked(terms))
                )
        self._uses = Counter(term.valuation for terms in self._chains for term in terms)

    @property
    def results(self) -> int:
        """The report will hold so many estimates."""
        each = sum(1 + 3 * own.is_explained for own in self._scenarios) + self._with_theta
        return each * (len(self._held.trades) + 1)

    @property
    def runs(self) -> int:
        return len(self._uses)

    def stages(self, copies: Mapping[int, int]) -> list[Stage]:
        loc = ("scenarios",) if self._scenarios else ("greeks",)
        return (
            [costs.stage(self._held, [*self._uses], copies, self.results, loc)]
            if self._uses
            else []
        )

    def run(
        self,
        report: Report,
        priced: Priced | None,
        each: bool,
        executor: Executor,
        on_progress: OnProgress,
    ) -> Report:
        """Add to the report. Theta is the total's alone, unless `each` result has Greeks."""
        if not self._chains:
            return report
        sizes = np.array([product.size for product in self._held.products])
        columns: list[list[ScenarioResult]] = []
        labels = [*self._scenarios, Scenario()]
        with closing(self._changes(priced, executor, on_progress)) as changes:
            for scenario, parts in zip(labels, changes, strict=False):
                parts *= sizes
                columns.append(_results(scenario, np.dstack([parts, parts.sum(axis=2)])))
        scheme, count = next(iter(report.results[0].prices)), len(self._scenarios)

        def added(greeks: Greeks | None, row: int, has_greeks: bool) -> dict[str, Any]:
            if self._with_theta and has_greeks:
                greeks = replace(greeks or Greeks(scheme), theta=columns[-1][row].change)
            return {"greeks": greeks, "scenarios": [own[row] for own in columns[:count]] or None}

        results = [replace(r, **added(r.greeks, n, each)) for n, r in enumerate(report.results)]
        total = report.total and replace(report.total, **added(report.total.greeks, -1, True))
        warnings = [*report.warnings, *self._notices]
        return replace(report, results=results, total=total, warnings=warnings)

    def _changes(
        self, priced: Priced | None, executor: Executor, on_progress: OnProgress
    ) -> Generator[Floats, None, None]:
        """Yield each scenario's [part, figure, trade]. A world is dropped after its last use."""
        uses, kept, count = self._uses.copy(), dict[Revaluation, _Valued](), 0
        with closing(self._valued(priced, executor)) as valued:
            for index, terms in enumerate(self._chains):
                parts = np.zeros((3, 2 + GROUPS, len(self._held.trades)))
                for term in terms:
                    if term.valuation not in kept:
                        with self._naming(index):
                            kept[term.valuation] = next(valued)
                        on_progress(Progress("scenarios", (count := count + 1) / len(uses)))
                    parts += np.multiply.outer(
                        term.signs, self._weighted(term, kept[term.valuation])
                    )
                    uses[term.valuation] -= 1
                    if not uses[term.valuation]:
                        del kept[term.valuation]
                yield parts

    def _weighted(self, term: Summand, valued: _Valued) -> Floats:
        if not term.is_decay:
            figures, doubts = valued.of_trades, 0.0
        else:
            assert valued.of_outputs is not None
            world = term.valuation.world
            weights, doubted = self._decay(world.passed)[world.lasts]
            figures = (valued.of_outputs * weights) @ self._held.holdings
            doubts = (valued.of_outputs[0] * doubted) @ self._held.holdings
        weighted: Floats = np.insert(figures, 1, doubts, axis=0) * term.of_trades
        return weighted

    def _valued(self, priced: Priced | None, executor: Executor) -> Generator[_Valued, None, None]:
        """Value each world, in the order of their first use."""
        held = self._held
        to_order, to_value = tee(map(self._worked_out, self._uses))
        simulated = self._simulated(priced, to_order, executor) if priced else None
        with closing(simulated) if simulated else nullcontext():
            for _, view, trades in to_value if simulated else to_order:
                figures = next(simulated) if simulated else None
                values = np.zeros((1 + GROUPS, len(trades)))
                if figures is not None:
                    values = held.simulated_values(view, trades, figures)
                values[0] += held.exact_values(view, trades)
                yield _Valued(values, figures)

    def _simulated(
        self,
        priced: Priced,
        worlds: Iterator[tuple[Revaluation, WorldView, Sequence[Trade]]],
        executor: Executor,
    ) -> Generator[Floats, None, None]:
        assert self._held.pricer is not None
        held, simulation, paths = self._held, self._held.pricer.simulation, priced.measurement.paths
        rules = tuple(hedged.rule for hedged, _ in priced.plan.prices.payoffs)
        revaluer = Revaluer(held.task, simulation.seed, planned_paths(simulation), rules)

        def order(valuation: Revaluation, view: WorldView, trades: Sequence[Trade]) -> Order:
            world, is_move = valuation
            return Order(
                self._grid(view),
                None if trades is held.trades else held.outputs_of(trades),
                world.model,
                is_anchored=is_move,
                is_moved=bool(world.curves) or world.scale != 1,
                keeps_rules=not is_move and world.model is None,
                # Groups of paths must be the same or independent, and these counts differ.
                stream=_MOVES_STREAM if is_move else 0,
                paths=paths_of(valuation, held.task, paths),
            )

        orders = starmap(order, worlds)
        with closing(executor.map(Revaluer.__call__, revaluer, orders)) as results:
            for result in results:
                if isinstance(result, Job):
                    yield figures_of(*simulate([result], executor, ignore_progress))
                else:
                    yield result

    def _worked_out(self, valuation: Revaluation) -> tuple[Revaluation, WorldView, Sequence[Trade]]:
        held, pricer = self._held, self._held.pricer
        view = WorldView(valuation.world, held.today, pricer.model if pricer else None, self._hold)
        return valuation, view, view.trades(held.products, held.trades)

    def _grid(self, view: WorldView) -> RateGrid:
        """Without jumps the full scheme is one model under both measures, and keeps today's."""
        task, model = self._held.task, view.world.model
        if model is None or (task.schemes[0] == "full" and not model.has_jumps):
            return view.grid(task.measure)
        return view.grid(MEASURES[model.measure])

    def _checked(self, terms: Sequence[Summand]) -> Iterator[Notice]:
        """Work out the worlds that a scenario moves, so that a bad one fails before any work."""
        missing = set()
        for world in {term.valuation.world for term in terms}:
            if world.curves or world.scale != 1 or world.model:
                _, view, _ = self._worked_out(Revaluation(world, False))
                self._grid(view) if self._held.pricer else view.curves
                missing |= view.fixings.missing if view.fixings else set()
        if missing:
            yield Notice(
                "fixings_assumed",
                f"The scenario's market lacks fixings since the request's day, from {min(missing)} "
                "on, so today's forwards stand in for them; add them to its fixings.",
                ("market", "fixings"),
            )

    def _naming(self, index: int) -> AbstractContextManager[None]:
        is_theta = index == len(self._scenarios)
        return nullcontext() if is_theta else naming(index, self._scenarios[index].id)


def _results(scenario: Scenario, parts: Floats) -> list[ScenarioResult]:
    """Report each trade's figures, which are [part, figure, trade]."""
    changes = _estimates(parts.sum(axis=0))
    if not scenario.is_explained:
        return [ScenarioResult(scenario.id, change) for change in changes]
    explained = zip(changes, map(Explanation, *map(_estimates, parts)), strict=True)
    return [ScenarioResult(scenario.id, *own) for own in explained]


def _estimates(figures: Floats) -> list[Estimate]:
    return [
        *map(Estimate, (figures[0] + 0.0).tolist(), np.linalg.norm(figures[1:], axis=0).tolist())
    ]
