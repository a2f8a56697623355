"""Read a sheet with a row for each trade, quote or scenario, one cell at a time."""

import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from app.errors import shown
from app.sheets.cells import Row, SheetOptions, is_blank, is_no_quote
from app.sheets.dates import is_half_converted, orders_shown, read_when
from app.sheets.figures import FigureReader, is_figure, largest_of, unit_of, value_of
from app.sheets.findings import Findings, fault
from app.sheets.headings import REMARK, WORDS, Column, Vocabulary
from app.sheets.table import SheetTable
from app.sheets.units import POWERS, rate_units_in, scales_in, split_heading
from service_core.market.dates.conventions import Term

_ALWAYS_LISTS = ("exercises", "dates", "holidays", "business_days")
_MAY_BE_LISTS = ("strike", "notional", "spread", "exercise_fee")
# A cell of these reads as in 2030-06-15 @ 102% | 2031-06-15 @ 101%.
_REDEMPTIONS = ("calls", "puts")
_FORMULAS = ("coupon", "receive", "pay")
_OF_DATES = (
    "start",
    "expiry",
    "exercise",
    "maturity",
    "option_date",
    "swap_maturity",
    *_ALWAYS_LISTS,
)
_OF_TIME = (*_OF_DATES, "length", "tenor", "period", "fixed_period")
_AS_WRITTEN = ("id", "currency", "status", REMARK, WORDS)
_QUOTED = ("rate", "bid", "ask", "price", "vol", "normal_vol", "black_vol", "premium")
_LEVELS = ("strike", "rate", "bid", "ask", "coupon")
# Above these, bare decimals are likelier to be per cent: a yen rate of 0.45 is not 45%.
_MOST_DECIMAL = dict.fromkeys(_LEVELS, 0.2) | {"spread": 0.1, "exercise_fee": 0.2, "shift": 0.2}
_MOST_DECIMAL |= {"discount_spread": 0.2, "convexity": 0.02, "normal_vol": 0.1}
_MOST_PER_CENT, _LEAST_WHOLE_AMOUNT = 30, 100_000
_OFFSETS = re.compile(r"offsets|moneyness|(?:relative to|from|over|spreads? to) atm", re.I)
_RATES_IN_PER_CENT = re.compile(
    r"(?:rates?|strikes?|curve)\W*(?:are )?(?:in )?(?:%|per ?cent)", re.I
)


@dataclass
class Entry:
    """An entry is one object of a request, with the place in the sheet that it came from.

    `words` are the cells that say what a trade is. `unread` names the cells that were refused.
    """

    line: int
    fields: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    words: dict[int, str] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)
    under: str = ""

    @property
    def place(self) -> str:
        return f"line {self.line}" + f", under {self.under}" * bool(self.under)


class Records:
    """This reads a table's `entries`, with each cell in its column's unit and the sheet's style."""

    def __init__(
        self, table: SheetTable, vocabulary: Vocabulary, options: SheetOptions, findings: Findings
    ) -> None:
        self._table, self._findings = _with_units_in_headings(table), findings
        headings = self._table.headings
        columns = vocabulary.columns(headings.cells, headings.line, findings)
        self.is_whole = len(columns) == len(headings.cells)
        # An id such as 1.2 says nothing of the sheet's decimal mark.
        valued = [index for index, column in columns.items() if column.name not in _AS_WRITTEN]
        items = (item for index in valued for item in self._items_under(index))
        self.figures = FigureReader(items, table.separator, options.decimal)
        shown_orders = {index: orders_shown(self._items_under(index)) for index in columns}
        in_sheet = set().union(*shown_orders.values())
        self._orders = {
            index: options.dates or (min(own or in_sheet) if len(own or in_sheet) == 1 else None)
            for index, own in shown_orders.items()
        }
        if options.dates and in_sheet - {options.dates}:
            message = f"Some of its dates cannot be in the order {options.dates}; correct either."
            findings.refuse(None, message)
        self.columns = {index: self._settled(index, column) for index, column in columns.items()}
        self.names = {column.name for column in self.columns.values()}

    def entries(self) -> list[Entry]:
        return [self._entry(row) for row in self._table.rows]

    def cells_under(self, index: int) -> list[str]:
        return [row.cells[index] for row in self._table.rows]

    def _items_under(self, index: int) -> list[str]:
        """Return each spelling once, which is enough to tell a column's style."""
        cells = self.cells_under(index)
        return [*{item: None for cell in cells for item in _split(cell, "[|@]") if item}]

    def _settled(self, index: int, column: Column) -> Column:
        """Give a column the meaning and unit that its title or its cells leave no doubt of."""
        styles = (re.fullmatch("(?i)european|bermudan|-?", c) for c in self.cells_under(index))
        if column.name == "exercise" and any(self.cells_under(index)) and all(styles):
            return Column(column.heading, (WORDS,))
        if column.name in _OF_DATES and is_half_converted(self.cells_under(index)):
            self._refuse(
                column,
                "has some dates as text, and a spreadsheet may have swapped the day and month of "
                "the others. Import them again, in their own order.",
            )
        if column.name == "strike" and _OFFSETS.search(self._table.title):
            cells = filter(is_figure, self.cells_under(index))
            if any(not cell.lower().startswith("atm") for cell in cells):
                message = "may hold offsets, by the title. Write them as atm+50bp; or if they are "
                self._refuse(column, f"{message}rates, correct the title.")
        if column.name == "notional" and not column.unit:
            return replace(column, unit=self._scale_of_amounts(index, column))
        if column.unit and not _may_have(column.name, column.unit):
            self._refuse(column, f"cannot be in {column.unit}; correct the heading.")
            return replace(column, unit="")
        if column.name in _LEVELS and column.unit == "%":
            self._doubt_per_cent(index, column)
        if column.name in _MOST_DECIMAL and not column.unit:
            return replace(column, unit=self._unit_of_bare_rates(index, column))
        return column

    def _scale_of_amounts(self, index: int, column: Column) -> str:
        scales = scales_in(self._table.title)
        digits = (re.sub(r"[.,]\d{1,2}$|[,.' ]", "", item) for item in self._items_under(index))
        is_named = re.search("notional|nominal|amount|size", self._table.title, re.I)
        if scales and not is_named and largest_of(digits) >= _LEAST_WHOLE_AMOUNT:
            self._findings.note(f"{column.heading} is read in full, not in {min(scales)}.")
            return ""
        return self._from_title(column, scales)

    def _doubt_per_cent(self, index: int, column: Column) -> None:
        bare = [item for item in self._items_under(index) if is_figure(item) and not unit_of(item)]
        largest = largest_of(item.replace(",", ".") for item in bare)
        if 0 < largest < 0.1:
            self._findings.note(f"{column.heading} is read as headed: at most {largest:g}%.")

    def _from_title(self, column: Column, units: set[str]) -> str:
        if len(units) > 1:
            stated = " or ".join(sorted(units))
            self._refuse(column, f"could be in {stated}, by the title; put one in the heading.")
        elif units:
            self._findings.note(f"{column.heading} is read in {min(units)}, as the title says.")
        return min(units, default="")

    def _unit_of_bare_rates(self, index: int, column: Column) -> str:
        figures = [item for item in self._items_under(index) if is_figure(item)]
        bare = [item.replace(",", ".") for item in figures if not unit_of(item)]
        sizes = [float(abs(value)) for value in map(value_of, bare) if value]
        is_level, all_bare = column.name in _LEVELS, len(bare) == len(figures)
        if not sizes or max(sizes) < _MOST_DECIMAL[column.name]:
            if sizes and is_level and _RATES_IN_PER_CENT.search(self._table.title):
                message = "looks like decimals, but the title says per cent. Head it "
                self._refuse(column, f"{message}{column.heading} (%) or (decimal).")
            return ""
        titled = rate_units_in(self._table.title) & ({"%"} if is_level else {"%", "bp"})
        if titled and all_bare and (is_level or column.name == "normal_vol"):
            return self._from_title(column, titled)
        # As decimals some would be over 100%, and none is small enough to have been meant as one.
        could_be_per_cent = min(sizes) >= 0.2 and 1 <= max(sizes) <= _MOST_PER_CENT
        says_points = (
            "bp" in rate_units_in(self._table.title) and "vol" not in self._table.title.lower()
        )
        if is_level and all_bare and could_be_per_cent and not says_points:
            self._findings.note(f"{column.heading} is read in per cent, as it has no unit.")
            return "%"
        is_doubtful = statistics.median(sizes) >= _MOST_DECIMAL[column.name]
        if (all_bare and max(sizes) >= 1) or (is_doubtful and min(sizes) < 1):
            self._refuse(
                column,
                f"has {max(sizes):g} with no unit. State it in the heading, as in "
                f"{column.heading} (%), (bp) or (decimal), or in each cell.",
            )
        return ""

    def _refuse(self, column: Column, message: str) -> None:
        self._findings.refuse(self._table.headings.line, f"{shown(column.heading)} {message}")

    def _entry(self, row: Row) -> Entry:
        entry = Entry(row.line)
        for index, column in self.columns.items():
            cell = row.cells[index]
            if column.name == REMARK:
                entry.remarks[column.heading] = str(cell)
            elif _is_empty(cell, column.name):
                continue
            elif column.name == WORDS:
                entry.words[index] = cell
            else:
                entry.unread.add(column.name)
                with self._findings.collecting():
                    _put(entry.fields, column.path, self._value(cell, index, row.line))
                    entry.unread.remove(column.name)
        return entry

    def _value(self, cell: str, index: int, line: int) -> Any:
        name = self.columns[index].name
        if name in _AS_WRITTEN:
            return str(cell)
        if name in _REDEMPTIONS:
            return [self._redemption(item, index, line) for item in _split(cell, "[|;]")]
        if name in _ALWAYS_LISTS and re.fullmatch(r"\d+,\d+", cell):
            message = f"{shown(cell)} could be one number or two; part a list with |, as in 1|2, "
            raise fault(line, f"{message}or write one number with a point.")
        if name in _ALWAYS_LISTS or (name in _MAY_BE_LISTS and "|" in cell):
            return [self._item(item, index, line) for item in _items(cell)]
        value = self._item(cell, index, line)
        # A formula takes no decimal comma, but one number alone is read as in any other cell.
        return value.replace(",", ".") if name in _FORMULAS and is_figure(cell) else value

    def _item(self, cell: str, index: int, line: int) -> str:
        column = self.columns[index]
        if column.name == "notional":
            return self.figures.read_amount(cell, column.unit * (column.unit in POWERS), line)
        text = str(self.figures.read(cell, column.unit * (column.unit in ("%", "bp")), line))
        if column.unit in ("Y", "M") and (count := value_of(text)) is not None:
            return f"{count.normalize():f}{column.unit}"
        if column.name in _OF_DATES:
            return read_when(text, self._orders[index], column.name, line)
        return text

    def _redemption(self, item: str, index: int, line: int) -> dict[str, str]:
        date, _, price = (part.strip() for part in item.partition("@"))
        if not (date and price):
            message = f"{shown(item)} needs a date and a price; write such as 2030-06-15 @ 102%."
            raise fault(line, message)
        date = self.figures.read(date, "", line)
        when = read_when(date, self._orders[index], self.columns[index].name, line)
        return {"date": when, "price": self._item(price, index, line)}


def _with_units_in_headings(table: SheetTable) -> SheetTable:
    """Join to the headings a row below them that holds only units."""
    first, *rest = table.rows
    units = ["" if is_blank(cell) else cell for cell in first.cells]
    if not rest or any(split_heading(cell[:100])[0] for cell in units):
        return table
    headings = [
        heading
        if split_heading(unit)[1] in ("", split_heading(heading[:100])[1])
        else f"{heading} {unit}"
        for heading, unit in zip(table.headings.cells, units, strict=True)
    ]
    return replace(table, headings=Row(table.headings.line, headings), rows=rest)


def _may_have(name: str, unit: str) -> bool:
    if name == "notional" or unit in POWERS:
        return name in _AS_WRITTEN or (name == "notional" and unit in POWERS)
    return name in _AS_WRITTEN or (name in _OF_TIME) == (unit in ("Y", "M"))


def _is_empty(cell: str, name: str) -> bool:
    # An accountant's dash is a notional of zero, and "none" is the name of a roll.
    if name in ("id", "notional", "roll", "roll_day"):
        return not cell
    return is_no_quote(cell) if name in _QUOTED else is_blank(cell)


def _put(fields: dict[str, Any], path: Sequence[str], value: Any) -> None:
    for parent in path[:-1]:
        fields = fields.setdefault(parent, {})
    fields[path[-1]] = value


def value_at(fields: Mapping[str, Any], path: Sequence[str]) -> Any:
    for parent in path[:-1]:
        fields = fields.get(parent, {})
    return fields.get(path[-1])


def _split(cell: str, marks: str) -> list[str]:
    items = re.split(marks, cell)
    # One item stays the cell itself, which knows whether a workbook held it as a number.
    return [item.strip() for item in items] if len(items) > 1 else [cell]


def _items(cell: str) -> list[str]:
    # Read as one term, "2Y 3Y" would be five years.
    words = _split(cell, r"[\s,;|]+")
    if all(Term.parse(word) or re.fullmatch(r"\d+[-/.]\w+[-/.]\d+", word) for word in words):
        return words
    return _split(cell, "[|;]")
