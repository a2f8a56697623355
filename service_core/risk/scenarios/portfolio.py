"""A portfolio holds a request's trades, and turns what is measured in a world into their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from service_core.arrays import Floats
from service_core.market.term_structure import TermStructure
from service_core.pricing.on_curves import LinearBook
from service_core.pricing.outputs import OutputIndex
from service_core.pricing.planning.task import Task
from service_core.pricing.pricer import Pricer
from service_core.products.instruments.product import Product
from service_core.products.trade import Trade
from service_core.risk.scenarios.paid_flows import PaidFlows, spread_growth
from service_core.risk.scenarios.worlds import WorldView


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The `pricer` has the trades that need paths, if any do. Values are for a notional of 1."""

    products: Sequence[Product]
    trades: Sequence[Trade]
    today: TermStructure
    pricer: Pricer | None

    @cached_property
    def on_paths(self) -> list[int]:
        return [n for n, trade in enumerate(self.trades) if trade.needs_paths]

    @cached_property
    def task(self) -> Task:
        """It has the most exact scheme alone, and no baskets: their errors come from swings."""
        assert self.pricer is not None
        task = self.pricer.task
        outputs = replace(task.outputs, baskets=())
        return replace(task, outputs=outputs, schemes=task.schemes[:1], estimate_bias=False)

    @cached_property
    def holdings(self) -> sparse.csr_array:
        """Each trade holds so much of each output, as [output, trade]."""
        assert self.pricer is not None
        pairs = zip(self.on_paths, self.pricer.result_index.holdings, strict=True)
        outputs, trades, amounts = np.array([(o, n, w) for n, own in pairs for o, w in own]).T
        shape = self.task.outputs.count, len(self.trades)
        return sparse.csr_array((amounts, (outputs.astype(np.intp), trades.astype(np.intp))), shape)

    def outputs_of(self, trades: Sequence[Trade]) -> OutputIndex | None:
        """Give the task's outputs for these changed trades, unless none of its own is changed."""
        assert self.pricer is not None
        if all(trades[n] == self.trades[n] for n in self.on_paths):
            return None
        outputs, own = self.task.outputs, [trades[n] for n in self.on_paths]
        options = list(outputs.options)
        for trade, places in zip(own, self.pricer.result_index.book.positions, strict=True):
            for place, option in zip(places, trade.options, strict=True):
                options[place] = option
        payoffs = tuple((own[numbers.product], numbers) for _, numbers in outputs.payoffs)
        return replace(outputs, options=tuple(options), payoffs=payoffs)

    def exact_values(self, view: WorldView, trades: Sequence[Trade]) -> Floats:
        """Value the plain swaps among the `trades`, as they stand in a world."""
        values = np.zeros(len(trades))
        if len(self.on_paths) < len(trades):
            book = self._swaps if trades is self.trades else _linear_book(trades)
            values[[not trade.needs_paths for trade in trades]] = book.figures(view.curves)[0]
        return values

    def simulated_values(self, view: WorldView, trades: Sequence[Trade], figures: Floats) -> Floats:
        """Turn figures [figure, output] into those of the `trades`, as [figure, trade]."""
        values: Floats = figures @ self.holdings
        if view.world.is_later:
            assert self.pricer is not None
            values *= self.growths(view.spliced, view.world.passed)
            paid, means = PaidFlows(view.spliced, view.world.passed), figures[0]
            for own, n in enumerate(self.on_paths):
                payoff = self.pricer.result_index.payoffs.get(own)
                chances = means[payoff.taken] / means[payoff.weight] if payoff else np.empty(0)
                values[0, n] -= paid.forgone(trades[n], chances)
        return values

    def growths(self, curves: TermStructure, passed: float) -> Floats:
        spreads = np.array([spread_growth(trade, passed) for trade in self.trades])
        growths: Floats = spreads / curves.discounts_at(np.array([passed]))
        return growths

    @cached_property
    def _swaps(self) -> LinearBook:
        return _linear_book(self.trades)


def _linear_book(trades: Sequence[Trade]) -> LinearBook:
    return LinearBook([trade.entered for trade in trades if trade.entered])
