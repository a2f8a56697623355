"""A netting set holds positions: each distinct trade once, with the sum of its notionals."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from service_core.execution import checkpoint
from service_core.market.legs.base import Legs
from service_core.market.tenor import Point
from service_core.market.term_structure import TermStructure
from service_core.products.instruments.plain_swap import PlainSwap
from service_core.products.instruments.product import Product
from service_core.products.trade import Swap, Trade


@dataclass(frozen=True, kw_only=True)
class SimulatedSwap(PlainSwap):
    """This plain swap is moved by the model, whose tenor must therefore reach its end."""

    def reach(self, legs: Legs) -> Point:
        return self.span(legs)[1]

    def resolve(self, today: TermStructure) -> Trade:
        legs = self.legs(today)
        bounded = copy(legs)
        bounded.horizon = today.tenor.times[-1]
        name = "length" if self.length else "maturity"
        bounded.check_within(self.reach(legs), "The last period", name)
        return super().resolve(today)


def on_the_model(product: Product) -> Product:
    if type(product) is not PlainSwap:
        return product
    return SimulatedSwap(**{field.name: getattr(product, field.name) for field in fields(product)})


class Position(NamedTuple):
    """So much of a trade is held. The first `product` that resolved to it names it in errors."""

    trade: Trade
    size: float
    product: int

    @property
    def sure_periods(self) -> int:
        """Its first coupons are known today, and no right can cancel so many of them."""
        leg, rights = self.trade.flows, self.trade.rights
        if leg is None or leg.has_fixings:
            return 0
        return rights[0].cancels if rights else len(leg.periods)

    @property
    def is_linear(self) -> bool:
        """Its value is a sum of bonds on every date, as a swap's or a fixed bond's is."""
        trade = self.trade
        return not (trade.europeans or trade.rights) and self.sure_periods == len(trade.periods)

    @property
    def last_flow(self) -> float:
        trade = self.trade
        paid = [period.payment for period in trade.periods]
        paid += [right.effect.time for right in trade.rights if right.at_par_yield]
        for swap, _, _ in (trade.entered,) if trade.entered else trade.options:
            in_cash = max(swap.exercise, swap.start.time)
            paid.append(in_cash if trade.settles_in_cash else end_of(swap))
        return max(paid)

    @property
    def last_known(self) -> float:
        """By then every right is decided on, and every payoff known."""
        trade = self.trade
        decided = [own.time for own in trade.rights] + [o.swap.exercise for o in trade.europeans]
        return max([0.0, *decided, *trade.known])

    @property
    def reach(self) -> float:
        """It reads rates up to about this time."""
        trade = self.trade
        options = (trade.entered,) if trade.entered else trade.options
        return max(
            [end_of(o.swap) for o in options] + [*(trade.flows.dates[0][2:] if trade.flows else ())]
        )


def end_of(swap: Swap) -> float:
    return max(swap.floating[-1].payment, swap.fixed[-1].payment)


def netted(products: Sequence[Product], trades: Sequence[Trade]) -> list[Position]:
    """Trades that cancel stay, with a size of zero, so that they still set the default dates."""
    positions: dict[Hashable, Position] = {}
    for index, (product, trade) in enumerate(zip(products, trades, strict=True)):
        checkpoint()
        # Plain swaps are netted flow by flow.
        key = index if trade.entered else _key(trade)
        held = positions.get(key, Position(trade, 0.0, index))
        positions[key] = held._replace(size=held.size + product.size)
    return list(positions.values())


def _key(trade: Trade) -> Hashable:
    """A leg's rates are in mappings, which have no hash."""
    if (leg := trade.flows) is None:
        return trade
    resets = tuple((tuple(own.rates.items()), own.readings) for own in leg.resets)
    return replace(trade, flows=replace(leg, resets=())), resets
