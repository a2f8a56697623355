"""These warnings are for inputs that are valid, but look like a slip of units or of intent."""

import math
from collections.abc import Iterator

import numpy as np

from service_core.errors import Notice
from service_core.market.term_structure import TermStructure
from service_core.model.libor import LiborModel
from service_core.pricing.reporting.results import Result
from service_core.products.instruments.product import Product
from service_core.products.script.kinks import farthest_rate
from service_core.products.trade import Trade

_SUSPECT_FORWARD = 0.3
# Above what a digital of 1 could pay.
_LARGE_COUPON = 1.2
# Normal volatilities a year. The first counts only where a large shift is its cause.
_HIGH_VOLATILITY, _LARGE_SHIFT, _LOW_VOLATILITY = 0.03, 0.1, 5e-4
_VISIBLE_CONVEXITY = 1e-5


def model_notices(model: LiborModel) -> Iterator[Notice]:
    tenor, first = model.tenor, model.tenor.first_live
    forwards = model.term_structure.forwards[first:]
    if len(forwards) == 0:
        return
    worst = int(np.abs(forwards).argmax())
    if abs(forwards[worst]) > _SUSPECT_FORWARD:
        yield Notice(
            "high_rates",
            f"The forward from {tenor.label(first + worst)} is {forwards[worst]:.1%}. If that is "
            "not meant, check that the curve is in decimals, not per cent.",
            ("market",),
        )
    for rate, fixing in tenor.fixings.items():
        if _is_far(fixing, forwards[0]):
            yield Notice(
                "high_rates",
                f"The fixing of {tenor.fixing_label(rate)} is {fixing:.1%}, and the next forward "
                f"{forwards[0]:.2%}. Fixings are decimals; check it.",
                ("market", "fixings"),
            )
    volatilities = model.black_volatilities()
    highest = float((volatilities * (forwards + model.shifts[first:])).max())
    if model.shift == "1/accrual":
        if highest > _HIGH_VOLATILITY:
            yield Notice(
                "unusual_volatility",
                f"Rates move by up to {highest * 1e4:.0f} bp a year. With a shift of 1/accrual, a "
                "volatility is about the normal one times the accrual; was that meant?",
                ("model", "factors"),
            )
    elif highest > _HIGH_VOLATILITY and model.shift > _LARGE_SHIFT:
        yield Notice(
            "unusual_volatility",
            f"With a shift of {model.shift:.0%}, rates move by up to {highest * 1e4:.0f} bp a "
            f"year. The shift is a decimal: was {model.shift / 100:.6g} meant?",
            ("model", "shift"),
        )
    elif 0 < highest < _LOW_VOLATILITY and volatilities.max() < _HIGH_VOLATILITY:
        yield Notice(
            "unusual_volatility",
            f"No rate moves by more than {highest * 1e4:.2g} bp a year. The model's volatilities "
            "are relative, like Black's; were normal volatilities given?",
            ("model", "factors"),
        )


def product_notices(
    product: Product, trade: Trade, result: Result, today: TermStructure
) -> Iterator[tuple[str, str]]:
    """Yield codes and messages."""
    coupon = 0.0
    if leg := trade.flows:
        value, last = next(iter(result.prices.values())).value, trade.periods[-1].payment
        value -= product.size * leg.principal * leg.discount(last) * today.discount(last)
        coupon = value / (product.size * result.annuity or math.inf)
    return term_notices(product, trade, today, result.strike, result.forward, coupon)


def term_notices(
    product: Product,
    trade: Trade,
    today: TermStructure,
    strike: float,
    forward: float,
    coupon: float,
) -> Iterator[tuple[str, str]]:
    """Doubt an option's `strike`, or the yearly `coupon` that a trade's formulas are worth."""
    if trade.flows:
        if abs(coupon) > _LARGE_COUPON:
            yield (
                "large_coupon",
                f"It is worth a coupon of {coupon:.0%} a year. Numbers in formulas are "
                "decimals: 4% is 0.04.",
            )
        elif abs(level := farthest_rate(trade.flows.script)) > 1:
            yield (
                "strike_far_from_forward",
                f"A formula turns at a rate of {level:.0%}. Its numbers are decimals: was "
                f"{level / 100:.6g} meant?",
            )
    elif _is_far(strike, forward):
        yield (
            "strike_far_from_forward",
            f"The strike is {strike:.1%} and the forward {forward:.2%}. Strikes are decimals: was "
            f"{strike / 100:.6g} meant?",
        )
    yield from product.doubts(today)


def averaging_notices(trade: Trade, model: LiborModel) -> Iterator[tuple[str, str]]:
    if (convexity := _convexity_of_average(trade, model)) > _VISIBLE_CONVEXITY:
        yield (
            "averaging_convexity",
            "An averaged rate is priced at the mean of its days' forwards, with no adjustment for "
            f"convexity. That would lower its last rate by about {convexity * 1e4:.2g} bp.",
        )


def _convexity_of_average(trade: Trade, model: LiborModel) -> float:
    """Return half the variance of the last period's interest, over its accrual, if averaged."""
    periods = trade.periods or (trade.options[-1].swap.floating if trade.options else ())
    tenor, first = model.tenor, model.tenor.first_live
    if (
        not (periods and (last := periods[-1]).daily and last.daily.averaged)
        or first == tenor.rates
    ):
        return 0.0
    levels = model.term_structure.forwards[first:] + model.shifts[first:]
    normal = np.interp(last.start, tenor.times[first:-1], model.black_volatilities() * levels)
    time = last.rate_start + (last.rate_end - last.rate_start) / 3
    return float(normal**2 * time * last.accrual * last.unknown_share**2 / 2)


def _is_far(rate: float, forward: float) -> bool:
    return abs(rate - forward) > 0.15 and abs(rate) > 5 * abs(forward)
