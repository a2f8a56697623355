"""A scenario moves the rates, the volatilities or the day, or replaces the market or the model."""

from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter
from pydantic_core import PydanticCustomError

from app.errors import problem
from app.schemas.base import Schema, problems_at
from app.schemas.dates import read_when
from app.schemas.market import Market
from app.schemas.model import StatedModel
from app.schemas.numbers import Label, Rate, Whole, read_rate

_MOVES = TypeAdapter(dict[str, Rate])


def _read_moves(value: Any) -> float | dict[Any, float]:
    if not isinstance(value, dict):
        return read_rate(value)
    moves: dict[Any, float] = {}
    for key, size in _MOVES.validate_python(value).items():
        try:
            maturity = read_when(key)
        except PydanticCustomError as error:
            raise problems_at({key: error}) from None
        if maturity in moves:
            raise problems_at({key: problem("repeated_key", f"{key} is given twice; keep one.")})
        moves[maturity] = size
    return moves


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
