"""Read a grid of volatilities, in one of the three shapes that a trader's screen shows.

at the money                a cube                               caps
exercise  2Y   5Y           exercise  length  ATM-50bp  ATM      maturity  3%   4%
1Y        102  97           1Y        5Y      96        97       2Y        99   104
"""

import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from app.errors import shown
from app.sheets.cells import Row, SheetOptions, is_no_quote
from app.sheets.dates import two_terms
from app.sheets.figures import FigureReader, is_figure, unit_of, value_of
from app.sheets.findings import Findings, fault, listed
from app.sheets.grid_axes import (
    Shape,
    columns_of,
    is_atm,
    is_axis,
    shape_of,
    strike_in,
    term_in,
    words_in,
)
from app.sheets.headings import is_descriptive
from app.sheets.records import Entry
from app.sheets.table import SheetTable
from app.sheets.units import split_heading
from app.sheets.vol_units import VolUnit, check_size, read_vol_unit

_FORWARD = re.compile(r"(?:atm )?(?:strike|stk|forward|fwd)(?: rate)?|atm rate|swap rate", re.I)
_SPREADS = re.compile(r"spread|skew|diff|(?:over|minus|less|vs\.?|relative to) atm", re.I)
_OF_VOLS = re.compile(r"(?:vol\w*|atm and|skew(?: as)?) (?:spread|diff)|(?:minus|less) atm", re.I)
# Beside the money a smile's whole volatility is near the money's, and its spread near zero.
_MOST_SPREAD, _LEAST_WING, _MOST_WING = 0.35, Decimal("0.85"), 3

Quotes = dict[str, tuple[Entry, Decimal]]


def read_grid(table: SheetTable, options: SheetOptions, findings: Findings) -> list[Entry]:
    table = _labelled_in_full(_without_asides(table, findings))
    headings = table.headings
    labels = _label_count(headings.cells)
    cells = [cell for row in table.rows for cell in row.cells[labels:] if not is_no_quote(cell)]
    if not cells:
        raise fault(headings.line, "The grid has no volatilities; fill it in.")
    corner, across = headings.cells[:labels], headings.cells[labels:]
    figures = FigureReader([*cells, *across], table.separator, options.decimal)
    stated = [table.title, *corner, *filter(is_atm, across), options.vol_unit or ""]
    statement = " ; ".join(stated).strip(" ;")
    shape, unit = None, None
    with findings.collecting():
        unit = read_vol_unit(statement, {unit_of(cell) for cell in cells if is_figure(cell)})
    with findings.collecting():
        shape = shape_of(table, labels)
    if shape is None:
        return []
    columns = columns_of(across, headings.line, shape, figures, statement, findings)
    strike = "atm" if shape.across == "strike" else strike_in(statement)
    rows: list[Quotes] = []
    seen: dict[tuple[str, ...], int] = {}
    for row in table.rows:
        product = {"type": shape.kind}
        with findings.collecting():
            terms = _terms(row, labels, shape)
            if seen.setdefault(terms, row.line) != row.line:
                raise fault(row.line, f"{' '.join(terms)} is also on line {seen[terms]}; keep one.")
            product |= dict(zip(shape.down, terms, strict=True))
        rows.append({})
        for heading, column, cell in zip(across, columns, row.cells[labels:], strict=True):
            if not is_no_quote(cell):
                with findings.collecting():
                    text, value = _quoted(cell, unit.scale if unit else "", figures, row.line)
                    fields = product | {"strike": strike, shape.across: column}
                    fields |= unit.fields(text) if unit else {}
                    rows[-1][column] = Entry(row.line, fields, under=heading), value
    findings.raise_any()
    assert unit
    if shape.across == "strike" and _are_spreads(rows, statement, unit):
        rows = [_added_to_the_money(quotes, unit, findings) for quotes in rows]
    entries = [entry for quotes in rows for entry, _ in quotes.values()]
    check_size([value for quotes in rows for _, value in quotes.values()], unit, findings)
    gaps = len(rows) * len(columns) - len(entries)
    findings.notes.insert(
        0,
        f"{len(entries)} {shape.kind} quotes of {unit}, with {' and '.join(shape.down)} down and "
        f"{shape.across} across, from {columns[0]} to {columns[-1]}."
        + (f" All are struck at {strike}." if strike != "atm" else "")
        + (f" Cells with no quote: {gaps}." if gaps else ""),
    )
    return entries


def _label_count(headings: Sequence[str]) -> int:
    return next((index for index, cell in enumerate(headings) if is_axis(cell)), len(headings))


def _without_asides(table: SheetTable, findings: Findings) -> SheetTable:
    """Leave out columns of remarks and of forwards. A column that only names the rows goes into
    the corner, and labels that stand on the right go to the left."""
    headings = list(table.headings.cells)
    asides = [
        index
        for index, heading in enumerate(headings)
        if is_descriptive(heading) or (index and _FORWARD.fullmatch(split_heading(heading[:99])[0]))
    ]
    if asides:
        findings.note(f"Columns left out: {listed(headings[index] for index in asides)}.")
    side = [row.cells[0] for row in table.rows if row.cells[0]]
    if len(set(side)) == 1 and words_in(side[0]) and not any(headings[:2]) and headings[2:]:
        asides, headings[1] = [0, *asides], f"{side[0]} down"
    kept = sorted(set(range(len(headings))) - set(asides))
    if kept and is_axis(headings[kept[0]]):
        kept.sort(key=lambda index: is_axis(headings[index]))
    return replace(
        table,
        banner=[table.banner[index] for index in kept],
        headings=Row(table.headings.line, [headings[index] for index in kept]),
        rows=[Row(row.line, [row.cells[index] for index in kept]) for row in table.rows],
    )


def _labelled_in_full(table: SheetTable) -> SheetTable:
    """Give a unit to labels that are bare years, and repeat a cube's first label down its block."""
    headings = table.headings.cells
    labels = _label_count(headings)
    units = [split_heading(heading[:100])[1] for heading in headings[:labels]]
    units = [unit if unit in ("Y", "M") else "" for unit in units]
    axes = set(words_in(" ".join(headings[:labels])))
    if units == ["Y"] and axes >= {"exercise", "length"} and "/" not in table.rows[0].cells[0]:
        headings = [headings[0], *(_with_unit(cell, "Y") for cell in headings[1:])]
    rows: list[Row] = []
    for row in table.rows:
        cells = [*map(_with_unit, row.cells, units), *row.cells[labels:]]
        if labels == 2 and rows and cells[1] and not cells[0]:
            cells[0] = rows[-1].cells[0]
        rows.append(Row(row.line, cells))
    return replace(table, headings=Row(table.headings.line, headings), rows=rows)


def _with_unit(cell: str, unit: str) -> str:
    is_bare = unit and re.fullmatch(r"\d+(?:[.,]\d+)?", cell)
    return cell.replace(",", ".") + unit if is_bare else cell


def _terms(row: Row, labels: int, shape: Shape) -> tuple[str, ...]:
    if labels < len(shape.down) and (pair := two_terms(row.cells[0])):
        return pair
    return tuple(term_in(cell, row.line) for cell in row.cells[:labels])


def _quoted(cell: str, scale: str, figures: FigureReader, line: int) -> tuple[str, Decimal]:
    text = figures.read(cell, scale, line)
    if (value := value_of(text)) is None:
        raise fault(line, f"{shown(cell)} is not a number; correct it, or write n/a for no quote.")
    return text, value


def _are_spreads(rows: Sequence[Quotes], statement: str, unit: VolUnit) -> bool:
    """Say whether the cells beside ATM are added to it. The title and the numbers must agree."""
    wings = [[value for strike, (_, value) in row.items() if strike != "atm"] for row in rows]
    every = [value for values in wings for value in values]
    shares = [
        min(map(abs, values)) / row["atm"][1]
        for row, values in zip(rows, wings, strict=True)
        if values and "atm" in row and row["atm"][1] > 0
    ]
    is_said, is_insisted = _SPREADS.search(statement), _OF_VOLS.search(statement)
    if not every:
        return False
    if not shares:
        is_small = statistics.median(every) < unit.usual / 5
        has_zeros = any("atm" in row and not row["atm"][1] for row in rows)
        if is_insisted or (is_small and (is_said or has_zeros or min(every) < 0)):
            message = "The cells look like spreads to the money, whose own volatility is missing; "
            raise fault(None, f"{message}give it in a column headed ATM.")
        return False
    if (share := statistics.median(shares)) > _MOST_WING:
        message = "The ATM column is far below the others. If it holds the strike, head it "
        raise fault(None, f"{message}ATM strike; if not, give all in one unit.")
    if share < _MOST_SPREAD and not is_said:
        raise fault(
            None,
            "The cells beside ATM are too small for volatilities. If they are added to it, say "
            'so in the title, as in "ATM and spreads to ATM"; if not, give all in one unit.',
        )
    if share >= _MOST_SPREAD and is_insisted:
        message = f"The title says {shown(is_insisted[0])}, but the cells beside ATM look like "
        raise fault(None, f"{message}whole volatilities; correct either.")
    money = statistics.median(row["atm"][1] for row in rows if "atm" in row)
    if share >= _MOST_SPREAD and is_said and max(every) < money * _LEAST_WING:
        message = "The cells beside ATM could be volatilities or spreads to it; give them as whole "
        raise fault(None, f"{message}volatilities, with no word of spreads in the title.")
    return bool(share < _MOST_SPREAD)


def _added_to_the_money(quotes: Quotes, unit: VolUnit, findings: Findings) -> Quotes:
    findings.note("The cells beside ATM are spreads, and were added to it.")
    whole: Quotes = {}
    for strike, (entry, value) in quotes.items():
        if "atm" not in quotes:
            findings.refuse(entry.line, "The row has spreads, but nothing under ATM; fill it in.")
        elif strike != "atm":
            value += quotes["atm"][1]
            entry.fields |= unit.fields(unit.written(value))
        whole[strike] = entry, value
    return whole
