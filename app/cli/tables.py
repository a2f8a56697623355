"""Print figures and tables for a person. Nothing is cut to fit a terminal."""

import datetime
import math
import sys
from collections.abc import Mapping, Sequence

from app.schemas.replies import Estimate
from service_core.market.dates.conventions import term_near

# In years. Spot days and holidays move a round term by up to this much.
_ROUNDING = 0.025


def printable(text: str) -> str:
    """Escape the control codes in a caller's text, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_line(line: str = "") -> None:
    """Print a line that holds a caller's text, which the terminal may be unable to encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def print_table(rows: Sequence[Mapping[str, str]], words: int = 1, title: str = "") -> None:
    """Print the columns that are filled, and then an empty line. The first few hold `words`."""
    every = list(dict.fromkeys(heading for row in rows for heading in row))
    headings = [heading for heading in every if any(row.get(heading) for row in rows)]
    if not headings:
        return
    lines = [[printable(row.get(heading, "")) for heading in headings] for row in rows]
    widths = [max(map(len, column)) for column in zip(headings, *lines, strict=True)]
    aligns = [str.ljust if heading in every[:words] else str.rjust for heading in headings]
    if title:
        print_line(title)
    for cells in (headings, ["-" * width for width in widths], *lines):
        aligned = zip(aligns, cells, widths, strict=True)
        print_line("  ".join(align(cell, width) for align, cell, width in aligned).rstrip())
    print_line()


def with_error(heading: str, estimate: Estimate) -> dict[str, str]:
    return {heading: amount(estimate), "std error": error_of(estimate)}


def error_of(estimate: Estimate) -> str:
    """Show a standard error, unless it is only the noise of the arithmetic."""
    is_noise = estimate.std_error <= 1e-10 * abs(estimate.value)
    return "" if is_noise else rounded(estimate.std_error, 2)


def amount(estimate: Estimate | None) -> str:
    """Show a value to the second digit of its standard error, and a large one in whole units."""
    if estimate is None:
        return ""
    size = abs(estimate.value)
    if size >= 1000 or size <= 1e-7:
        return rounded(estimate.value, 3)
    error = max(estimate.std_error, size * (1e-7 if size < 1 else 1e-2 if size >= 100 else 1e-3))
    return f"{estimate.value:.{max(1 - math.floor(math.log10(error)), 0)}f}"


def in_line(estimates: Sequence[Estimate]) -> list[str]:
    """Show a column of amounts with the same decimals, unless all of them are small."""
    largest = max((abs(estimate.value) for estimate in estimates), default=0)
    if largest < 10:
        return list(map(amount, estimates))
    return [scaled(estimate.value, 1, int(largest < 1000)) for estimate in estimates]


def rounded(value: float, digits: int, sign: str = "") -> str:
    """Show a few digits, but an amount of money in full."""
    is_money = 10**digits <= abs(value) + 0.5 < 1e15
    return f"{value:{sign},.0f}" if is_money else f"{value + 0.0:{sign}.{digits}g}"


def scaled(value: float | None, scale: float, places: int, sign: str = "") -> str:
    return "" if value is None else f"{value * scale:{sign}z,.{places}f}"


def term(years: float, date: datetime.date | None = None) -> str:
    """Name a time as a desk would: as a term if it is a round one, or else by its date."""
    calendar_years = years * 365 / 365.25
    months = round(12 * calendar_years)
    is_round = abs(calendar_years - months / 12) <= _ROUNDING and (months < 12 or months % 3 == 0)
    if is_round and months > 24 and months % 12:
        return f"{months // 12}Y{months % 12}M"
    if years >= 0 and (is_round or (not date and years < 1 / 12)):
        return term_near(calendar_years)
    return str(date or f"{years:.2f}Y")


def option_terms(exercise: float, start: float, end: float, date: datetime.date | None) -> str:
    """Name an option on a swap, as in 1Y into 2Y."""
    is_later = start - exercise > 3 * _ROUNDING
    later = f" from {term(start)}" if is_later else ""
    return f"{term(exercise, date)} into {term(end - start)}{later}"
