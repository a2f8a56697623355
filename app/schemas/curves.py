"""Curves."""

from typing import Annotated

from app.schemas.base import Request, spelled
from app.schemas.dates import Date
from app.schemas.numbers import Flag, Number, Rate
from service_core.market.curve import Compounding, Interpolation


class Curve(Request):
    """Pillars as `times` or `dates`, with `discount_factors` or `zero_rates`."""

    times: list[Number] | None = None
    """Pillars in years from today, increasing."""
    dates: list[Date] | None = None
    """Pillars as dates, increasing. Needs `market.valuation_date`."""
    discount_factors: list[Number] | None = None
    """One for each pillar. Above 1 is fine, given a shift."""
    zero_rates: list[Rate] | None = None
    """One for each pillar, as decimals, on ACT/365F."""
    compounding: (
        Annotated[
            Compounding,
            spelled(
                Compounding,
                continuously="continuous",
                cont="continuous",
                annually="annual",
                semiannually="semiannual",
            ),
        ]
        | None
    ) = None
    """How `zero_rates` compound. Default: continuous."""
    interpolation: Annotated[
        Interpolation,
        spelled(Interpolation, log_linear_discount="log_linear", linear_zero_rate="linear_zero"),
    ] = "log_linear"
    """Linear in the log of the discount factor, or in the continuous zero rate."""
    extrapolate: Flag = False
    """Keep the last forward rate beyond the last pillar, instead of refusing."""
