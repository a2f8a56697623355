"""From the curves of a request to the core's."""

import datetime

import service_core as core
from app.schemas.curves import Curve
from app.schemas.market import Market
from service_core.checks import check_times
from service_core.errors import InputError, within
from service_core.market.conventions import years_between
from service_core.market.term_structure import required_date


def curves_of(market: Market) -> tuple[core.Curve, core.Curve | None]:
    """The discount curve, and the forward curve if there is one."""
    today, forward = market.valuation_date, market.forward_curve
    discount = _curve(market.discount_curve, "discount_curve", today)
    return discount, None if forward is None else _curve(forward, "forward_curve", today)


def _curve(curve: Curve, name: str, today: datetime.date | None) -> core.Curve:
    with within(name):
        for pair in (("times", "dates"), ("discount_factors", "zero_rates")):
            if sum(getattr(curve, field) is not None for field in pair) != 1:
                raise InputError(f"Give exactly one of {' and '.join(pair)}.", code="one_of")
        times = curve.times or []
        if curve.dates is not None:
            with within("dates"):
                times = [years_between(required_date(today, "Dates"), date) for date in curve.dates]
            check_times("dates", times, [str(date) for date in curve.dates])
        if curve.zero_rates is not None:
            return core.Curve.from_zero_rates(
                times,
                curve.zero_rates,
                compounding=curve.compounding or "continuous",
                interpolation=curve.interpolation,
                extrapolate=curve.extrapolate,
            )
        if curve.compounding not in (None, "continuous"):
            raise InputError(
                f"compounding is {curve.compounding}, but discount factors do not compound; "
                "remove it, or give zero_rates.",
                ("compounding",),
            )
        return core.Curve.from_discount_factors(
            times,
            curve.discount_factors or [],
            interpolation=curve.interpolation,
            extrapolate=curve.extrapolate,
        )
