"""This module reads terms, dates, day counts and rolls. QuantLib holds the day counts' rules.

Nothing in this package reads QuantLib's evaluation date, which is global to the process.
"""

import datetime
import math
import numbers
import re
from dataclasses import dataclass

from service_core.errors import InputError
from service_core.market.dates.names import Names

FIRST_YEAR, LAST_YEAR = 1902, 2198
DAYS_A_YEAR = 365

DAY_COUNTS = Names(
    {
        "ACT/360": "A/360",
        "ACT/365F": "ACT/365, A/365, A/365F",
        "ACT/ACT ISDA": "ACT/ACT",
        "30E/360": "Eurobond, Eurobond basis, 30/360 European, 30E/360 Eurobond basis, "
        "30/360 ICMA, 30/360 ISMA",
        "30/360": "Bond basis, 30/360 bond basis, 30A/360",
        "30E/360 ISDA": "30/360 German, German",
        "30U/360": "30/360 US, 30US/360",
    }
)
ROLLS = Names(
    {
        "modified_following": "MF, mod following, mod follow",
        "following": "F",
        "preceding": "P",
        "modified_preceding": "MP, mod preceding",
        "unadjusted": "none, U",
    }
)
# The day counts that are a count of days over a fixed year.
ACTUAL_BASES = {"ACT/360": 360, "ACT/365F": 365}
_THIRTIES = {"30E/360": "European", "30/360": "BondBasis", "30E/360 ISDA": "ISDA", "30U/360": "USA"}

_TERM_PART = re.compile(r"(\d{1,5}) ?(years?|yrs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d) ?")
_FREQUENCIES = {"annual": 12, "annually": 12, "yearly": 12, "semiannual": 6, "semiannually": 6}
_FREQUENCIES |= {"halfyearly": 6, "quarterly": 3, "monthly": 1}


@dataclass(frozen=True)
class Term:
    """A term is a length of time in the market's shorthand, such as 18M."""

    months: int = 0
    days: int = 0

    def __str__(self) -> str:
        if self.days:
            return f"{self.days}D"
        return f"{self.months}M" if self.months % 12 or not self.months else f"{self.months // 12}Y"

    @classmethod
    def parse(cls, written: str) -> "Term | None":
        """Return the term that the text spells, if it spells one."""
        text = " ".join(written[:100].lower().split())
        if months := _FREQUENCIES.get(re.sub(r"[ _\-]", "", text)):
            return cls(months)
        if decimal := re.fullmatch(r"(\d{1,3}\.\d+) ?(years?|yrs?|y)", text):
            count = 12 * float(decimal[1])
            return cls(int(count)) if count.is_integer() else None
        parts = _TERM_PART.findall(text)
        if not parts or _TERM_PART.sub("", text):
            return None
        months = sum(int(n) * {"y": 12, "m": 1}.get(unit[0], 0) for n, unit in parts)
        days = sum(int(n) * {"w": 7, "d": 1}.get(unit[0], 0) for n, unit in parts)
        return None if months and days else cls(months, days)

    @property
    def years(self) -> float:
        """Return the length where there are no dates, with a month as a twelfth of a year."""
        return self.months / 12 + self.days / DAYS_A_YEAR


DateOrTerm = datetime.date | Term
# Years from today, a date or a term. Text holds a term, or a date as YYYY-MM-DD.
When = float | datetime.date | Term | str


def as_when(value: When, *loc: str | int) -> float | datetime.date | Term:
    if isinstance(value, Term):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if not math.isfinite(value):
            raise InputError(f"{value} is not a finite number; give one.", loc)
        return float(value)
    term = Term.parse(value) if isinstance(value, str) else None
    return term or as_date(value, *loc, wanted="a term such as 5Y, or a date")


def as_date(value: object, *loc: str | int, wanted: str = "a date") -> datetime.date:
    try:
        date = datetime.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        date = None
    if isinstance(date, datetime.datetime) and date.time() == datetime.time():
        date = date.date()
    if not isinstance(date, datetime.date) or isinstance(date, datetime.datetime):
        raise InputError(f"{value!r} is not understood; give {wanted} as YYYY-MM-DD.", loc)
    if not FIRST_YEAR <= date.year <= LAST_YEAR:
        raise InputError(
            f"{date} is not between {FIRST_YEAR} and {LAST_YEAR}; correct the year.", loc
        )
    return date


def as_date_or_term(value: When, field: str) -> DateOrTerm:
    when = as_when(value, field)
    return when if isinstance(when, Term) else as_date(when, field, wanted="a date or a term")


def as_term(value: Term | str, field: str) -> Term:
    """Read a term, which must be longer than zero."""
    term = Term.parse(value) if isinstance(value, str) else value
    if not isinstance(term, Term) or term.years <= 0:
        raise InputError(
            f"{field} {value} is no length of time; use a term such as 3M or 6M.", (field,)
        )
    return term


def year_fraction(day_count: str, start: datetime.date, end: datetime.date, is_last: bool) -> float:
    """Return the accrual. 30E/360 ISDA must know whether `end` `is_last` in its trade."""
    if basis := ACTUAL_BASES.get(day_count):
        return (end - start).days / basis
    import QuantLib as ql

    first, last = (ql.Date(date.day, date.month, date.year) for date in (start, end))
    if day_count in _THIRTIES:
        kind = getattr(ql.Thirty360, _THIRTIES[day_count])
        count = ql.Thirty360(kind, last) if is_last else ql.Thirty360(kind)
    else:
        count = ql.ActualActual(ql.ActualActual.ISDA)
    return float(count.yearFraction(first, last))


def years_between(start: datetime.date, end: datetime.date) -> float:
    """Return the model's time between two dates, which is ACT/365F."""
    return (end - start).days / DAYS_A_YEAR


def term_near(years: float) -> str:
    """Name a length of time as a desk would."""
    days = round(max(years, 0.0) * DAYS_A_YEAR)
    if days >= 25:
        return str(Term(round(12 * years)))
    return f"{days // 7}W" if days and days % 7 == 0 else f"{days}D"
