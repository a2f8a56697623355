"""Today's market."""

import datetime
from typing import Annotated, Any

from pydantic import TypeAdapter, WrapValidator
from pydantic_core import PydanticCustomError

from app.schemas.base import Request, problem, problems_at, spelled
from app.schemas.dates import Date, read_date
from app.schemas.numbers import Flag, Number, Rate
from service_core.market.curve import Compounding, Interpolation

_RATES_BY_KEY = TypeAdapter(dict[str, Rate])


def _read_fixings(value: Any, _: object) -> dict[datetime.date, float]:
    fixings: dict[datetime.date, float] = {}
    for key, rate in _RATES_BY_KEY.validate_python(value).items():
        try:
            date = read_date(key)
        except PydanticCustomError as error:
            raise problems_at({key: error}) from None
        if date in fixings:
            raise problems_at({key: problem("repeated_key", f"{date} is given twice; keep one.")})
        fixings[date] = rate
    return fixings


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


class Market(Request):
    """Curves and past fixings."""

    valuation_date: Date | None = None
    """Today. Model time is ACT/365F from it; dates anywhere in the request need it."""
    discount_curve: Curve
    """Discounts payments, and projects the rates unless there is a forward curve."""
    forward_curve: Curve | None = None
    """Projects the rates, at a deterministic multiplicative spread to the discount curve."""
    fixings: Annotated[dict[Date, Rate], WrapValidator(_read_fixings)] | None = None
    """The rate that was set on each fixing date, for periods that have fixed but not paid."""
