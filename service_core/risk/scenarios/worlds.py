"""A world is one state of the market, the model and the calendar, in which the trades have a value.

A scenario is a chain of them, and each link is a part of its change:

    today ─time─► its days have passed ─rates─► on its curves ─model─► with its volatilities
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service_core.errors import InputError
from service_core.market.curves.market import Market
from service_core.market.term_structure import TermStructure
from service_core.model.grid import Hold, RateGrid
from service_core.model.libor import Factor, LiborModel
from service_core.model.measure import Measure
from service_core.model.moments import check_moments
from service_core.products.instruments.product import Product
from service_core.products.trade import Trade
from service_core.risk.scenarios.fixings import FixingsOnTheWay
from service_core.risk.scenarios.later_day import (
    LaterTermStructure,
    seen_from,
    started_earlier,
    years_until,
)
from service_core.risk.scenarios.scenario import Scenario


class World(NamedTuple):
    """It is today's, but for these.

    So many years have `passed`, which for the drivers `last` so long. Unless it `is_later`, values
    are still in today's money. It takes its `curves` from a scenario's market, its model from
    one that has `restated` it, and every λ times `scale`.
    """

    passed: float = 0.0
    lasts: float = 0.0
    is_later: bool = False
    curves: Scenario | None = None
    restated: Scenario | None = None
    scale: float = 1.0

    @property
    def model(self) -> LiborModel | None:
        return self.restated.model if self.restated else None


@dataclass(frozen=True, eq=False)
class WorldView:
    """This is a `world`, worked out. A request for swaps alone has no `model`."""

    world: World
    today: TermStructure
    model: LiborModel | None
    hold: Hold = "model"

    @property
    def market(self) -> Market:
        """These are its curves, on their own day."""
        scenario = self.world.curves
        return scenario.market if scenario and scenario.market else self.today.market

    @cached_property
    def curves(self) -> TermStructure:
        """A later world's plain swaps are valued on these, with paid flows at face value."""
        world = self.world
        return LaterTermStructure.of(self.spliced, world.passed) if world.is_later else self.spliced

    def grid(self, measure: Measure) -> RateGrid:
        world, model = self.world, self.world.model or self.model
        assert model is not None
        left = world.passed - years_until(model.market, self.today.market)
        factors = tuple(
            Factor(f.driver, f.volatility.cut_at(left, model.tenor).scaled(world.scale))
            for f in model.factors
        )
        model = model if factors == model.factors else replace(model, factors=factors)
        grid = replace(RateGrid.of(model, measure), hold=self.hold)
        if world.curves:
            grid = grid.on(self.market if world.model else self.spliced.market)
            _check(grid, model)
        grid = started_earlier(grid, self.today.market)
        return grid.with_lead_in(world.passed, world.lasts) if world.passed else grid

    def trades(self, products: Sequence[Product], trades: Sequence[Trade]) -> Sequence[Trade]:
        """Give the trades as they stand there. If none has changed, that is the same list."""
        changed = trades
        if fixings := self.fixings:
            pairs = zip(products, trades, strict=True)
            changed = [fixings.given_to(trade, own.legs(self.today)) for own, trade in pairs]
        return trades if changed == trades else changed

    @property
    def has_other_fixings(self) -> bool:
        later, today = self.market, self.today.market
        return (later.valuation_date, later.fixings) != (today.valuation_date, today.fixings)

    @cached_property
    def fixings(self) -> FixingsOnTheWay | None:
        if not self.has_other_fixings:
            return None
        return FixingsOnTheWay(self.today, self.market, self.spliced)

    @cached_property
    def spliced(self) -> TermStructure:
        """These are its curves on today's calendar, in today's money."""
        if self.world.curves is None:
            return self.today
        return self.today.on(seen_from(self.today.market, self.market))


def _check(grid: RateGrid, model: LiborModel) -> None:
    """The model was checked on its own curves, but these have moved."""
    if (below := grid.growth[1:] <= grid.floors[1:]).any():
        tenor, forwards = model.tenor, (grid.growth[1:] - 1) / grid.accruals[1:]
        row = int(np.where(below, forwards, np.inf).argmin())
        start, end = (tenor.label(tenor.first_live + row + n) for n in (0, 1))
        raise InputError(
            f"The forward from {start} to {end} falls to {forwards[row]:.6g}, and forward + shift "
            f"must be positive. Move the rates less, or set shift above {-forwards[row]:.6g}.",
            ("rates",),
            "forward_not_positive",
        )
    if grid.hold != "model":
        live = np.arange(grid.rows) > grid.running[:, None]
        check_moments(grid.edges, grid.drivers, grid.loadings * live[:, :, None], grid.measure)
