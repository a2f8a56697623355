"""Settle a number's decimal mark and unit from what the rest of its sheet says."""

import re
from collections.abc import Iterable
from decimal import Decimal

from pydantic_core import PydanticCustomError

from app.errors import shown
from app.schemas.numbers import read_rate
from app.sheets.cells import DecimalMark, Stored
from app.sheets.findings import fault
from app.sheets.units import CURRENCY, POWERS, SCALE, scale_named

_FIGURE = re.compile(r"((?:atmf?)? ?[+\-−]? ?)([\d.,][\d.,' ]*?)(e[+-]?\d+)? ?(%|bps?)?", re.I)
_AMOUNT = re.compile(
    rf"([+\-−(]?) ?(?:{CURRENCY})? ?([+\-−(]?)([\d.,][\d.,'’ ]*?(?:e[+-]?\d+)?) ?({SCALE})?"
    rf" ?(?:{CURRENCY})? ?([)\-]?)",
    re.I,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MARKS: dict[str, DecimalMark] = {".": "point", ",": "comma"}
_LONGEST = 100
_ABSURD_AMOUNT = 10**12


def _parts(cell: str) -> tuple[str, str, str, str] | None:
    """Split a figure into its sign or prefix, its digits, its exponent and its unit."""
    plain = " ".join(cell.replace("’", "'").split())
    # An accountant's negative amount.
    plain = re.sub(r"^\((\d[\d.,' ]*)\)$", r"-\1", plain)
    found = _FIGURE.fullmatch(plain) if len(plain) <= _LONGEST else None
    return found and (found[1], found[2], found[3] or "", (found[4] or "").lower()[:2])


def is_figure(cell: str) -> bool:
    return _parts(cell) is not None


def unit_of(cell: str) -> str:
    """Return the unit that is written in the cell: "%", "bp", or "" for none."""
    return parts[3] if (parts := _parts(cell)) else ""


def value_of(figure: str) -> Decimal | None:
    """Return the number that a request would read, with its unit applied."""
    try:
        return Decimal(repr(read_rate(figure)))
    except PydanticCustomError:
        return None


def largest_of(figures: Iterable[str]) -> float:
    return max((abs(float(value_of(figure) or 0)) for figure in figures), default=0.0)


def _amount_parts(cell: str) -> tuple[str, str] | None:
    """Split such as "(USD 10mm)" into a signed figure and its scale."""
    found = _AMOUNT.fullmatch(" ".join(cell.split())) if len(cell) <= _LONGEST else None
    if not found:
        return None
    signs = (found[1] + found[2] + found[5]).replace("−", "-")
    if signs not in ("", "+", "-", "()"):
        return None
    return "-" * (signs in ("-", "()")) + found[3], scale_named(found[4] or "")


def _mark_shown_by(cell: str) -> DecimalMark | None:
    if isinstance(cell, Stored):
        return None
    amount = _amount_parts(cell)
    digits = parts[1] if (parts := _parts(amount[0] if amount else cell)) else ""
    if re.fullmatch(r"\d{1,3}(,\d{3}){2,}", digits):
        return "point"
    if re.fullmatch(r"\d{1,3}(\.\d{3}){2,}", digits):
        return "comma"
    last = re.search(r"([.,])\d+$", digits)
    # The count leaves out dates such as 12.03.2025.
    is_clear = not _EITHER_WAY.fullmatch(digits) or unit_of(cell) == "%"
    if last and digits.count(last[1]) == 1 and is_clear:
        return _MARKS[last[1]]
    return None


class FigureReader:
    """This reads 1,250 and 1.250 by the decimal mark that a sheet's other numbers agree on."""

    def __init__(self, cells: Iterable[str], separator: str, stated: DecimalMark | None) -> None:
        marks = {mark for cell in cells if (mark := _mark_shown_by(cell))}
        self._mark = stated or (next(iter(marks)) if len(marks) == 1 else None)
        if stated and marks and stated not in marks:
            self._mark = None
        # Where commas part the cells, and no number has a decimal comma, a point is a point.
        self._has_plain_points = separator == "," and not marks and not stated

    def read(self, cell: str, unit: str, line: int) -> str:
        """Rewrite a cell for a request. `unit` is the one that its heading states, if any."""
        if (parts := _parts(cell)) is None:
            return cell
        lead, digits, exponent, own = parts
        if own and unit and own != unit:
            message = f"{shown(cell)} is in {own}, where the sheet says {unit}; correct either."
            raise fault(line, message)
        if _EITHER_WAY.fullmatch(digits) and not isinstance(cell, Stored):
            mark, is_percentage = digits[-4], "%" in (own, unit)
            if self._is_decimal(mark, is_percentage or bool(exponent), cell, line):
                digits = digits.replace(mark, ".")
            else:
                digits = digits.replace(mark, "")
        return f"{lead}{digits}{exponent}{own or unit}"

    def read_amount(self, cell: str, scale: str, line: int) -> str:
        """Rewrite such as 10mm or $2,500,000 in full. `scale` is the one that the sheet states."""
        if (parts := _amount_parts(cell)) is None:
            if re.search(r"[a-df-z]", cell, re.I):
                message = f"{shown(cell)} is not an amount; write such as 10000000, 10mm or 250k."
                raise fault(line, message)
            return self.read(cell, "", line)
        figure, own = parts
        if own and scale and own != scale:
            message = f"{shown(cell)} is in {own}, where the sheet says {scale}; correct either."
            raise fault(line, message)
        figure = self.read(Stored(figure) if isinstance(cell, Stored) else figure, "", line)
        if not (own or scale) or (value := value_of(figure)) is None:
            return figure
        if not own and abs(value).scaleb(POWERS[scale]) >= _ABSURD_AMOUNT:
            message = f"{shown(cell)} looks like a whole amount, but the sheet says {scale}; "
            raise fault(line, f"{message}correct either.")
        return f"{value.scaleb(POWERS[own or scale]).normalize():f}"

    def _is_decimal(self, mark: str, cannot_be_thousands: bool, cell: str, line: int) -> bool:
        if cannot_be_thousands:
            return True
        if self._mark:
            return self._mark == _MARKS[mark]
        if mark == "." and self._has_plain_points:
            return True
        raise fault(
            line,
            f"{shown(cell)} is ambiguous: the {_MARKS[mark]} could mark decimals or thousands, and "
            f"the other numbers do not settle it. Write {cell.replace(mark, '')} for thousands or "
            f"{cell}0 for decimals, or give a mark that they agree with (in the command, "
            "--decimal).",
        )
