"""Read dates and terms as people write them. A date that could be read two ways is refused."""

import datetime
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from app.errors import problem, shown
from app.schemas.numbers import read_number
from service_core.market.dates.conventions import FIRST_YEAR, LAST_YEAR, Term

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ISO_DATE = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_TIME_OF_DAY = re.compile(
    r"[t ](\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?) ?(z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_MIDNIGHT = re.compile(r"0?0:00(:00([.,]0+)?)?|12:00(:00)? ?am")


def _date_parts(value: str) -> tuple[str, ...] | None:
    """Split text that looks like a date into its three fields, in the order written."""
    if usual := _ISO_DATE.fullmatch(value):
        return usual.groups()
    text = _WEEKDAY.sub("", " ".join(value[:100].lower().split()))
    if time := _TIME_OF_DAY.search(text):
        if not _MIDNIGHT.fullmatch(time[1]):
            message = (
                f"{shown(value)} has a time of day, so its date is not certain; drop the time."
            )
            raise problem("date_has_time", message)
        text = text[: time.start()]
    if compact := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        return compact.groups()
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    parts = tuple(re.findall(r"[0-9]+|[a-z]+", text))
    numeric = all(part.isdigit() for part in parts)
    if numeric and not re.fullmatch(r"\d+([-/.]) ?\d+\1 ?\d+\.?", text):
        return None
    named = sum(_month(part) is not None for part in parts)
    digits = sum(part.isdigit() for part in parts)
    return parts if len(parts) == 3 and (numeric or (named, digits) == (1, 2)) else None


def _month(word: str) -> int | None:
    return next((n for n, m in enumerate(_MONTHS, 1) if len(word) > 2 and m.startswith(word)), None)


def read_date(value: Any) -> datetime.date:
    if type(value) is datetime.date:
        return value
    text = str(value) if isinstance(value, int) else value
    parts = _date_parts(text) if isinstance(text, str) else None
    if parts is None:
        raise problem("date_parsing", f"{shown(value)} is not a date; write it as YYYY-MM-DD.")
    year, month, day = _order(parts, value)
    try:
        date = datetime.date(year, month, day)
    except (ValueError, OverflowError):
        message = f"{shown(value)} is not in the calendar; correct it, as YYYY-MM-DD."
        raise problem("date_parsing", message) from None
    if not FIRST_YEAR <= year <= LAST_YEAR:
        message = f"{shown(value)} is not between {FIRST_YEAR} and {LAST_YEAR}; correct the year."
        raise problem("date_parsing", message)
    return date


def _order(parts: tuple[str, ...], value: Any) -> tuple[int, int, int]:
    numbers = [part for part in parts if part.isdigit()]
    year_first = len(numbers[0]) == 4
    if not year_first and len(numbers[-1]) != 4:
        message = f"{shown(value)} is ambiguous without a four-digit year; write it as YYYY-MM-DD."
        raise problem("ambiguous_date", message)
    year = int(numbers.pop(0 if year_first else -1))
    if month := next(filter(None, map(_month, parts)), None):
        return year, month, int(numbers[0])
    first, second = map(int, numbers)
    if year_first or second > 12 or first == second:
        return year, first, second
    if first > 12:
        return year, second, first
    raise problem(
        "ambiguous_date",
        f"{shown(value)} is ambiguous: the day and the month could be either way round. Write "
        f"{year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}.",
    )


def _term(value: Any) -> Term | None:
    if isinstance(value, Term):
        return value
    return Term.parse(value) if isinstance(value, str) else None


def _read_term(value: Any) -> Term:
    if (term := _term(value)) is None:
        raise problem("term_parsing", f"{shown(value)} is not a term; write one such as 6M or 10Y.")
    return term


def looks_like_date(value: Any) -> bool:
    if isinstance(value, int):
        return 10**7 <= value < 10**8
    return isinstance(value, datetime.date) or (isinstance(value, str) and bool(_date_parts(value)))


def read_date_or_term(value: Any) -> datetime.date | Term:
    if looks_like_date(value):
        return read_date(value)
    if (term := _term(value)) is None:
        message = f"{shown(value)} is neither a date nor a term; write YYYY-MM-DD, or such as 10Y."
        raise problem("date_parsing", message)
    return term


def read_when(value: Any) -> float | datetime.date | Term:
    lettered = isinstance(value, str) and re.search(r"[a-df-z/]", value.lower())
    return read_date_or_term(value) if lettered or looks_like_date(value) else read_number(value)


def read_length(value: Any) -> float | Term:
    lettered = isinstance(value, str) and re.search(r"[a-df-z/]", value.lower())
    return _read_term(value) if lettered or isinstance(value, Term) else read_number(value)


def _read_month(value: Any) -> str:
    text = value.strip().lower() if isinstance(value, str) else ""
    if found := re.fullmatch(r"([0-9]{4})[-/](0?[1-9]|1[0-2])", text):
        return f"{found[1]}-{found[2]:0>2}"
    # A contract has no day, so two digits beside a month's name are a year.
    found = re.fullmatch(r"([a-z]+)[ -]?(20)?([0-9]{2})", text)
    if found and (month := _month(found[1])):
        return f"20{found[3]}-{month:02}"
    raise problem("date_parsing", f"{shown(value)} is not a month; write one such as 2025-03.")


_MonthText = Annotated[str, Field(pattern=r"^\d{4}-\d{2}$", examples=["2025-03"])]
_TermText = Annotated[str, Field(pattern=r"^\d+[DWMY]$", examples=["6M"])]
_AS_TEXT = PlainSerializer(lambda value: value if isinstance(value, float) else str(value))

Date = Annotated[datetime.date, BeforeValidator(read_date)]
Month = Annotated[str, PlainValidator(_read_month, json_schema_input_type=_MonthText)]
TermField = Annotated[Term, PlainValidator(_read_term, json_schema_input_type=_TermText), _AS_TEXT]
Length = Annotated[
    float | Term, PlainValidator(read_length, json_schema_input_type=float | _TermText), _AS_TEXT
]
DateOrTerm = Annotated[
    datetime.date | Term,
    PlainValidator(read_date_or_term, json_schema_input_type=datetime.date | _TermText),
    _AS_TEXT,
]
When = Annotated[
    float | datetime.date | Term,
    PlainValidator(read_when, json_schema_input_type=float | datetime.date | _TermText),
    _AS_TEXT,
]
