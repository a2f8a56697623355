"""Settle a date's order and century from the rest of its sheet, and read a desk's terms."""

import calendar
import datetime
import re
from collections.abc import Iterable

from pydantic_core import PydanticCustomError

from app.errors import shown
from app.schemas.dates import looks_like_date, read_date
from app.sheets.cells import DateOrder, Stored
from app.sheets.findings import fault
from service_core.market.dates.conventions import Term

_MIDNIGHT = r"(?: (?:0?0:00(?::00)?|12:00(?::00)? ?am))?"
_NUMERIC = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_MIDNIGHT}", re.I | re.A)
_SHORT_YEAR = re.compile(
    rf"(\d\d?[-/. ]?[a-z]{{3,9}}[-/. ]?|[a-z]{{3,9}}[-. ]\d\d?[-, ] ?)'?(\d\d){_MIDNIGHT}",
    re.I | re.A,
)
# Trades run to the 2070s, and none from before 1980 is alive.
_FIRST_OF_LAST_CENTURY = 80
# A spreadsheet keeps a date as a count of days, and saves that if the cell is not shown as a date.
_SERIAL, _SERIAL_ZERO = re.compile(r"([1-9]\d{4})([.,]\d*)?"), datetime.date(1899, 12, 30)
_TERM = r"(\d{1,3} ?(?:y(?:rs?|ears?)?|m(?:o|ths?|onths?)?|w(?:ks?)?))"
_TWO_TERMS = re.compile(rf"{_TERM} ?(x|×|\*|/|-|into|) ?{_TERM}", re.I)


def orders_shown(cells: Iterable[str]) -> set[DateOrder]:
    """Return the orders that some of these dates must have, as 3/15/2027 has its month first."""
    orders: set[DateOrder] = set()
    for found in filter(None, map(_NUMERIC.fullmatch, cells)):
        first, second = int(found[1]), int(found[3])
        if first <= 12 < second:
            orders.add("mdy")
        # With a short year, 15/03/27 could also be of 2015.
        elif second <= 12 < first and len(found[4]) == 4:
            orders.add("dmy")
    return orders


def is_half_converted(cells: Iterable[str]) -> bool:
    """Say whether a spreadsheet seems to have swapped the days and months of a column.

    Fed dates in the other order, it converts those that it can, wrongly, and leaves the rest text.
    """
    cells = list(cells)
    dates = [when for cell in cells if isinstance(cell, Stored) and (when := date_in(cell))]
    could_swap = any(d.day != d.month for d in dates) and all(d.day <= 12 for d in dates)
    return could_swap and bool(orders_shown(cells))


def read_when(cell: str, order: DateOrder | None, name: str, line: int) -> str:
    """Rewrite a date as YYYY-MM-DD, if it needs the sheet's `order` or a century."""
    if serial := _SERIAL.fullmatch(cell):
        # Some workbooks count from 1904, so the date is unsure.
        date = _SERIAL_ZERO + datetime.timedelta(int(serial[1]))
        raise fault(
            line,
            f"{name} {shown(cell)} looks like a spreadsheet's serial number for {date}. Format "
            "the column as dates, YYYY-MM-DD, and save the sheet again.",
        )
    if two_terms(cell):
        message = f"{name} {shown(cell)} is two terms; put the first under expiry, and the second "
        raise fault(line, f"{message}under length.")
    if short := _SHORT_YEAR.fullmatch(cell):
        return str(date_in(f"{short[1]} {_year(short[2])}") or cell)
    if not (found := _NUMERIC.fullmatch(cell)):
        return cell
    first, second, is_full = int(found[1]), int(found[3]), len(found[4]) == 4
    if is_full and (first == second or max(first, second) > 12):
        return cell
    if order is None:
        raise fault(
            line,
            f"{name} {shown(cell)} is ambiguous: the sheet's other dates do not settle the order "
            "of day, month and year. Write YYYY-MM-DD, or give the order (in the command, --dates "
            "dmy or mdy).",
        )
    day, month = (first, second) if order == "dmy" else (second, first)
    if not (settled := date_in(f"{_year(found[4])}-{month:02}-{day:02}")):
        raise fault(line, f"{name} {shown(cell)} is no date in the order {order}; correct it.")
    return str(settled)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < _FIRST_OF_LAST_CENTURY else 1900)


def date_in(cell: str) -> datetime.date | None:
    try:
        return read_date(cell) if looks_like_date(cell) else None
    except PydanticCustomError:
        return None


def two_terms(cell: str) -> tuple[str, str] | None:
    """Split such as 2Yx5Y or 5y10y. 1Y6M is one term."""
    if not (found := _TWO_TERMS.fullmatch(cell)):
        return None
    first, second = Term.parse(found[1]), Term.parse(found[3])
    if not (first and second) or (not found[2] and "y" in found[1].lower() and second.years < 1):
        return None
    return str(first), str(second)


def after(start: str, length: str) -> str | None:
    """Add a term of whole months to a date or to another such term."""
    if not (term := Term.parse(length)) or term.days:
        return None
    if (first := Term.parse(start)) and not first.days:
        return str(Term(first.months + term.months))
    if not (date := date_in(start)) or term.years > 200:
        return None
    year, month = divmod(12 * date.year + date.month - 1 + term.months, 12)
    day = min(date.day, calendar.monthrange(year, month + 1)[1])
    return str(datetime.date(year, month + 1, day))
