"""Turn a sheet of rates into the quotes of a curve. Two columns, tenor and rate, are enough."""

import re
from collections.abc import Sequence

from app.errors import shown
from app.sheets.cells import Row, SheetOptions
from app.sheets.dates import date_in
from app.sheets.figures import is_figure, value_of
from app.sheets.findings import Findings, fault, on_lines
from app.sheets.headings import REMARK
from app.sheets.records import Entry, Records
from app.sheets.units import currency_of, index_named
from service_core.market.curves.quotes import night_of
from service_core.market.dates.conventions import Term
from service_core.market.dates.indices import INDICES

_INDICES = ", ".join(f"{index}, {index} rate, {index} swap rate" for index in INDICES)
SYNONYMS = {
    "type": "instrument, instrument type, inst type, product, kind",
    "tenor": "tenor, term, pillar",
    "maturity": "maturity date, end, end date",
    "start": "start date",
    "rate": "swap rate, par rate, par swap rate, ois rate, market rate, mid, mid rate, quote, "
    f"market quote, last, px last, px mid, close, swap, ois, {_INDICES}",
    "bid": "bid, px bid",
    "ask": "ask, offer, px ask",
    "currency": "currency, ccy",
    REMARK: "name, date",
}
_NOT_PAR = re.compile(
    r"zero|discount factor|spot rate|(?:forward|fwd) rate|yield|basis(?!.po)", re.I
)
_FRA = re.compile(r"(\d\d?)m? ?[x×] ?(\d\d?)m?", re.I)
_TYPES = {"irs": "swap", "swaps": "swap", "cash": "deposit", "dep": "deposit", "fut": "future"}


def _is_pillar(cell: str) -> bool:
    return bool(Term.parse(cell) or night_of(cell))


def arrange(rows: list[Row]) -> list[Row]:
    """Give headings to two bare columns, and turn a curve that runs across on its side."""
    for index, row in enumerate(rows[:20]):
        cells = [cell for cell in row.cells if cell]
        if len(cells) == 2 and _is_pillar(cells[0]) and is_figure(cells[1]):
            if index and sum(map(bool, rows[index - 1].cells)) > 1:
                break
            names = dict(zip(cells, ("tenor", "rate"), strict=True))
            headings = Row(row.line, [names.get(cell, "") for cell in row.cells])
            return [*rows[:index], headings, *rows[index:]]
        if len(cells) > 2 and all(map(_is_pillar, cells[1:])) and len(rows) == index + 2:
            below = rows[-1]
            if len(below.cells) != len(row.cells):
                break
            pairs = [pair for pair in zip(row.cells, below.cells, strict=True) if any(pair)]
            name = "rate" if _is_pillar(pairs[0][0]) else pairs.pop(0)[1] or "rate"
            turned = [Row(below.line, pair) for pair in pairs]
            return [*rows[:index], Row(row.line, ["tenor", name]), *turned]
    return rows


def finish_curve(
    records: Records, title: str, options: SheetOptions, findings: Findings
) -> list[Entry]:
    has_types = "type" in records.names
    if not has_types and (other := _NOT_PAR.search(title)):
        message = f"The title says {shown(other[0])}, but a curve is built from par rates. Give "
        findings.refuse(None, f"{message}those, or zero rates or discount factors in a request.")
    for column in records.columns.values():
        named, wanted = index_named(column.heading.split(" ")[0]), index_named(options.index)
        if named and wanted and named is not wanted:
            message = f"The rates are headed {shown(column.heading)}, but the index is "
            findings.refuse(None, f"{message}{options.index}; correct either.")
    entries, unquoted, untyped = [], [], []
    for entry in records.entries():
        untyped += [entry.line] * ("type" not in entry.fields)
        with findings.collecting():
            _check_currency(entry, options.index)
            _take_mid(entry, findings)
            if "tenor" in entry.fields and Term.parse(entry.fields.get("start", "")):
                findings.note("A tenor counts from spot, not from the row's start.")
            _place(entry, options)
            if not entry.unread and entry.fields.keys().isdisjoint(("rate", "price")):
                unquoted.append(entry.line)
            else:
                entries.append(entry)
    if unquoted and records.is_whole:
        findings.note(f"Left out, with no quote: {on_lines(unquoted)}.")
        if not entries:
            findings.refuse(None, "No row has a rate or a price; fill them in.")
    if not has_types:
        kinds = [str(entry.fields.get("type")) for entry in entries]
        counts = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))
        findings.note(f"With no column of types, the rates are read as par quotes: {counts}.")
    elif untyped:
        findings.note(f"The type is blank on {on_lines(untyped)}, and follows from the maturity.")
    return entries


def _check_currency(entry: Entry, index: str | None) -> None:
    own, wanted = entry.fields.pop("currency", "").upper(), currency_of(index)
    if own and wanted and own != wanted:
        message = f"The currency is {shown(own)}, but {index} is in {wanted}; correct either."
        raise fault(entry.line, message)


def _take_mid(entry: Entry, findings: Findings) -> None:
    sides = [entry.fields.pop(name) for name in ("bid", "ask") if name in entry.fields]
    if sides and entry.fields.keys().isdisjoint(("rate", "price")):
        values = [value for value in map(value_of, sides) if value is not None]
        if len(values) < 2:
            raise fault(entry.line, "The row needs both a bid and an ask, or a mid; fill them in.")
        entry.fields["rate"] = f"{sum(values) * 50:f}%"
        findings.note("Rates are taken halfway between bid and ask.")


def _place(entry: Entry, options: SheetOptions) -> None:
    fields = entry.fields
    if (tenor := fields.pop("tenor", None)) is not None:
        if "maturity" in fields and not date_in(fields["maturity"]):
            raise fault(entry.line, "The row has both a tenor and a maturity; keep the one meant.")
        if fra := _FRA.fullmatch(tenor):
            fields |= {"start": f"{fra[1]}M", "maturity": f"{fra[2]}M"}
            fields.setdefault("type", "fra")
        elif "start" not in fields or "maturity" not in fields:
            fields["maturity"] = tenor
    # A spreadsheet turns Mar-25 into the first of that month.
    if date := date_in(fields.get("contract", "")):
        if date.day != 1 and not (date.weekday() == 2 and 15 <= date.day <= 21):
            message = (
                f"The contract {date} may have been a month and a year; write such as 2025-03."
            )
            raise fault(entry.line, message)
        fields["contract"] = f"{date:%Y-%m}"
    if "type" in fields:
        fields["type"] = _TYPES.get(fields["type"].lower(), fields["type"])
    else:
        fields["type"] = _type_of(fields, options.index)


def _type_of(fields: dict[str, str], index: str | None) -> str:
    if "contract" in fields:
        return "future"
    term, known = Term.parse(fields.get("maturity", "")), index_named(index)
    # A term rate's own period is quoted as its fixing, and no swap is that short.
    is_fixing = term and known and known.rate == "term" and term.years <= known.period.years
    return "deposit" if is_fixing or night_of(fields.get("maturity")) else "swap"


def is_curve(names: Sequence[str], cells: Sequence[str]) -> bool:
    """Tell a curve's headings from a blotter's, which share some."""
    is_quoted = not {"rate", "price", "bid"}.isdisjoint(names)
    return is_quoted and not re.search("notional|nominal|strike|expir", " ".join(cells), re.I)
