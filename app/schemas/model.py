"""The model: its periods, its factors and its shift."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter, WrapValidator

from app.schemas.base import Request, problem
from app.schemas.dates import DateOrTerm, TermField, looks_like_date
from app.schemas.factors import Factor
from app.schemas.numbers import Flag, Number, Rate, Whole

Name = Annotated[str, Field(max_length=100)]


class Schedule(Request):
    """Periods generated forward from the start, so a short stub comes last."""

    start: DateOrTerm | None = None
    """A date, or a term from the spot date. Default: the spot date."""
    end: DateOrTerm
    """A date, or a term from the start."""
    period: TermField
    """The length of a period, such as 6M."""
    calendar: Annotated[Name, Field(examples=["TARGET"])]
    """Such as TARGET, London or New York; join several with +."""
    day_count: Annotated[Name, Field(examples=["ACT/360"])]
    """How a period accrues, such as ACT/360."""
    fixing_days: Whole
    """Business days from a rate's fixing to its period's start."""
    roll: Name = "modified_following"
    """How a date that is no business day moves."""
    end_of_month: Flag = False
    """From a start at a month's end, keep every date at its month's end."""


_TIMES = TypeAdapter(list[Number])


def _read_tenor(value: Any, _: object) -> list[float] | Schedule:
    if isinstance(value, dict | Schedule):
        return Schedule.model_validate(value)
    if isinstance(value, list) and any(map(looks_like_date, value)):
        message = "A tenor's list holds years from today; for dates, give a schedule with an end."
        raise problem("tenor_of_dates", message)
    return _TIMES.validate_python(value)


class Model(Request):
    """A Lévy LIBOR model."""

    tenor: Annotated[list[float] | Schedule, WrapValidator(_read_tenor)]
    """N + 1 increasing times, or a schedule, for N rates. A rate that starts at 0 has fixed."""
    factors: list[Factor]
    """One or more independent factors."""
    shift: Rate = 0.0
    """Added to every rate before its log is taken, so that rates can fall to minus this."""
