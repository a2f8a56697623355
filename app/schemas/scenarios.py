"""A scenario moves the rates, the volatilities or the day, or replaces the market or the model."""

from typing import Annotated, Any

from pydantic import PlainValidator

from app.schemas.base import Schema
from app.schemas.dates import read_when
from app.schemas.keyed_rates import read_keyed_rates
from app.schemas.market import Market
from app.schemas.model import StatedModel
from app.schemas.numbers import Label, Rate, Whole, read_rate


def _read_moves(value: Any) -> float | dict[Any, float]:
    return read_keyed_rates(value, read_when) if isinstance(value, dict) else read_rate(value)


class Scenario(Schema):
    """A change to the request. The trades keep today's strikes and dates."""

    id: Label | None = None
    """A label, which each of its results repeats."""
    rates: Annotated[
        float | dict[Any, float],
        PlainValidator(_read_moves, json_schema_input_type=float | dict[str, float]),
    ] = 0.0
    """A move of what delta's buckets move, such as `50bp`; or one by maturity, such as
    `{"2Y": "-10bp", "10Y": "20bp"}`, linear between and flat beyond."""
    volatility_scale: Rate = 1.0
    """Multiplies every rate's volatility."""
    days: Whole | None = None
    """So many calendar days pass, and the forwards come true."""
    market: Market | None = None
    """Replaces the request's. Its `valuation_date` says how many days pass."""
    model: StatedModel | None = None
    """Replaces the request's: another day's, or one of a fit's `alternatives`."""
