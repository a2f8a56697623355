"""Read each kind of sheet: trades, volatility quotes, and the quotes of a curve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from app.errors import explain, shown
from app.schemas.curves import CurveQuote
from app.schemas.products import AnyProduct, Quote
from app.sheets import blotter, curves
from app.sheets.blotter import Blotter
from app.sheets.cells import SheetOptions
from app.sheets.findings import Findings
from app.sheets.grid_axes import is_grid_heading
from app.sheets.grids import read_grid
from app.sheets.headings import REMARK, Vocabulary
from app.sheets.quote_rows import QUOTE_SYNONYMS, finish_quotes
from app.sheets.records import Entry, Records
from app.sheets.table import Layout, SheetTable, read_table
from app.sheets.units import currencies_in, currency_of
from service_core.calibration.quotes.quote import UNITS
from service_core.errors import dotted


def _by_type(annotated_union: Any) -> dict[str, type[BaseModel]]:
    members = get_args(get_args(annotated_union)[0])
    return {get_args(m.model_fields["type"].annotation)[0]: m for m in members}


_PRODUCTS, _QUOTED = _by_type(AnyProduct), _by_type(Quote)
_TRADES = Vocabulary(_PRODUCTS.values(), blotter.SYNONYMS | {REMARK: "premium, premium date"})
_QUOTES = Vocabulary(_QUOTED.values(), blotter.SYNONYMS | QUOTE_SYNONYMS)
_CURVE = Vocabulary([CurveQuote], curves.SYNONYMS)
_PILLARS = {"tenor", "maturity", "contract"}


def _has_volatilities(cells: Sequence[str]) -> bool:
    return not {"vol", "normal_vol", "black_vol"}.isdisjoint(_QUOTES.names(cells))


def _is_curve(cells: Sequence[str]) -> bool:
    return curves.is_curve(_CURVE.names(cells), cells)


_OF_TRADES = Layout(
    "headings such as type, expiry, maturity, strike and notional",
    _TRADES.is_heading,
    lambda cells: not (_is_curve(cells) or _has_volatilities(cells) or is_grid_heading(cells)),
)
_OF_CURVES = Layout(
    "the headings tenor and rate, for par rates, or for futures contract and price",
    lambda cells: _CURVE.is_heading(cells) and not _PILLARS.isdisjoint(_CURVE.names(cells)),
    _is_curve,
    curves.arrange,
)
_OF_QUOTES = Layout(
    "a grid with terms or strikes across, or headings such as type, exercise, length, strike and "
    "normal_vol",
    lambda cells: is_grid_heading(cells) or _is_row_of_quotes(cells),
    lambda cells: is_grid_heading(cells) or (_has_volatilities(cells) and not _is_curve(cells)),
)


def _is_row_of_quotes(cells: Sequence[str]) -> bool:
    # Two such words alone are the banner of a grid.
    names = _QUOTES.names(cells)
    return len(names) > 2 or (len(names) == 2 and not {"vol", *UNITS}.isdisjoint(names))


@dataclass(frozen=True)
class ParsedSheet:
    """A sheet gives the `entries` of a request, each with its place and its remarks, and `notes`
    on how it was read."""

    entries: Sequence[Entry]
    notes: Sequence[str]


Reader = Callable[[bytes, SheetOptions], ParsedSheet]
_Finish = Callable[[SheetTable, SheetOptions, Findings], list[Entry]]


def read_trades(data: bytes, options: SheetOptions) -> ParsedSheet:
    return read_sheet(data, options, _OF_TRADES, _trades)


def read_curve(data: bytes, options: SheetOptions) -> ParsedSheet:
    return read_sheet(data, options, _OF_CURVES, _curve)


def read_quotes(data: bytes, options: SheetOptions) -> ParsedSheet:
    """Read a grid, or a sheet with one quote to a row."""
    return read_sheet(data, replace(options, kind="book"), _OF_QUOTES, _quotes)


def read_sheet(data: bytes, options: SheetOptions, layout: Layout, finish: _Finish) -> ParsedSheet:
    findings, entries = Findings(), []
    with findings.collecting():
        table = read_table(data, options, layout, findings)
        entries = finish(table, options, findings)
        named, own = currencies_in(table.title), currency_of(options.index)
        if named and own and own not in named:
            findings.note(f"The title says {min(named)}, but {options.index} is in {own}.")
    findings.raise_any()
    return ParsedSheet(entries, findings.notes)


def _trades(table: SheetTable, options: SheetOptions, findings: Findings) -> list[Entry]:
    records = Records(table, _TRADES, options, findings)
    entries = records.entries()
    Blotter(records, _PRODUCTS, options, findings).finish(entries, table.title)
    _check_typed(entries, _PRODUCTS, options.kind, records.is_whole, findings)
    return entries


def _curve(table: SheetTable, options: SheetOptions, findings: Findings) -> list[Entry]:
    records = Records(table, _CURVE, options, findings)
    entries = curves.finish_curve(records, table.title, options, findings)
    for entry in entries:
        check_entry(entry, CurveQuote, "quote", records.is_whole, findings)
    return entries


def _quotes(table: SheetTable, options: SheetOptions, findings: Findings) -> list[Entry]:
    if is_grid_heading(table.headings.cells):
        return read_grid(table, options, findings)
    records = Records(table, _QUOTES, options, findings)
    entries = finish_quotes(records, table.title, options, findings)
    Blotter(records, _QUOTED, options, findings).finish(entries)
    _check_typed(entries, _QUOTED, options.kind, records.is_whole, findings)
    return entries


def _check_typed(
    entries: Sequence[Entry],
    schemas: Mapping[str, type[BaseModel]],
    usual: str | None,
    is_whole: bool,
    findings: Findings,
) -> None:
    for entry in entries:
        kind = str(entry.fields.get("type", usual))
        if "type" in entry.unread or usual is None:
            continue
        if kind in schemas and usual in (kind, "book"):
            check_entry(entry, schemas[kind], kind, is_whole, findings)
        elif kind in schemas:
            message = f"This is a {kind}, not a {usual}; price the sheet as a book."
            findings.refuse(entry.line, message)
        elif is_whole:
            message = f"The row needs a type that is one of {', '.join(schemas)}; give it."
            findings.refuse(entry.line, message)


def check_entry(
    entry: Entry, schema: type[BaseModel], kind: str, is_whole: bool, findings: Findings
) -> None:
    """Find now what the request would refuse, so that one run tells all of a sheet's problems."""
    fields = {name: value for name, value in entry.fields.items() if name in schema.model_fields}
    for name in sorted(entry.fields.keys() - fields.keys()):
        message = f"A {kind} has no {name}, but the row gives {shown(entry.fields[name])}; check "
        findings.refuse(entry.line, f"{message}its type, and which column that belongs in.")
    try:
        schema.model_validate(fields)
    except ValidationError as error:
        for problem in error.errors():
            # A cell or a heading that was refused has been named already.
            if problem["type"] != "missing" or (is_whole and not entry.unread):
                findings.refuse(entry.line, f"{dotted(problem['loc'])}: {explain(problem)}")
