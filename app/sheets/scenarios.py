"""Read a sheet with a scenario in each row: a parallel move, or one under each maturity."""

import re
from dataclasses import replace

from app.errors import shown
from app.schemas.scenarios import Scenario
from app.sheets.cells import SheetOptions
from app.sheets.figures import unit_of, value_of
from app.sheets.findings import Findings, fault
from app.sheets.headings import Column, Vocabulary
from app.sheets.reading import ParsedSheet, check_entry, read_sheet
from app.sheets.records import Entry, Records
from app.sheets.table import Layout, SheetTable
from app.sheets.units import rate_units_in, split_heading
from service_core.market.dates.conventions import Term

# A bare move above this is unlikely to be a decimal, and a bare scale outside these a factor.
_MOST_BARE_MOVE, _SCALES = 0.05, (0.25, 4)


class _Headings(Vocabulary):
    def column(self, heading: str) -> Column | None:
        name, unit = split_heading(heading[:100])
        for text, own in ((heading, ""), (name, unit)):
            if term := Term.parse(text):
                return Column(heading, ("curve", str(term)), own)
        column = super().column(heading)
        return None if column and column.name in ("market", "model") else column


_HEADINGS = _Headings(
    [Scenario],
    {
        "id": "name, scenario, scenario name",
        "rates": "rate, parallel, shift, move, shock, rate shift, rate move, parallel shift",
        "volatility_scale": "vol scale, vol multiplier, vol factor",
        "days": "horizon days, days forward",
    },
)
_LAYOUT = Layout(
    "headings such as id, rates, volatility_scale and days, or maturities such as 2Y and 10Y",
    lambda cells: _HEADINGS.is_heading(cells) or _HEADINGS.names(cells) == list(cells) == ["rates"],
    lambda cells: bool(re.search("scenario|rates|scale|parallel", " ".join(cells), re.I)),
)


def read_scenarios(data: bytes, options: SheetOptions) -> ParsedSheet:
    return read_sheet(data, replace(options, index=None), _LAYOUT, _scenarios)


def _scenarios(table: SheetTable, options: SheetOptions, findings: Findings) -> list[Entry]:
    records, titled = Records(table, _HEADINGS, options, findings), rate_units_in(table.title)
    entries = records.entries()
    for entry in entries:
        with findings.collecting():
            _place_moves(entry, min(titled) if len(titled) == 1 else "")
        if records.is_whole and not entry.unread and entry.fields.keys() <= {"id"}:
            findings.refuse(entry.line, "The row changes nothing; fill it in, or write 0bp.")
        with findings.collecting():
            _check_scale(entry)
        check_entry(entry, Scenario, "scenario", records.is_whole, findings)
    columns = sum(column.path[0] == "curve" for column in records.columns.values())
    if any(isinstance(m := e.fields.get("rates"), dict) and len(m) < columns for e in entries):
        findings.note("A blank under a maturity is not zero: it follows the moves beside it.")
    return entries


def _place_moves(entry: Entry, unit: str) -> None:
    fields = entry.fields
    if curve := fields.pop("curve", None):
        if "rates" in fields:
            raise fault(entry.line, "The row has a parallel move and others; add it to each.")
        fields["rates"] = {term: _move(cell, unit, entry.line) for term, cell in curve.items()}
    elif "rates" in fields:
        fields["rates"] = _move(fields["rates"], unit, entry.line)


def _move(cell: str, unit: str, line: int) -> str:
    if unit_of(cell) or not (size := value_of(cell)):
        return cell
    if not unit and abs(size) > _MOST_BARE_MOVE:
        raise fault(line, f"The move {shown(cell)} has no unit; write bp or % after it.")
    return cell + unit


def _check_scale(entry: Entry) -> None:
    cell = entry.fields.get("volatility_scale", "1")
    scale = value_of(cell)
    if scale is not None and (cell[0] in "+-" or not _SCALES[0] <= scale <= _SCALES[1]):
        message = f"The scale {shown(cell)} looks like a change; for a tenth more, write 1.1."
        raise fault(entry.line, message)
