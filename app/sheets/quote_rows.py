"""Finish a sheet with one volatility or premium to a row, whose title may give their unit."""

from app.errors import shown
from app.sheets.cells import SheetOptions
from app.sheets.figures import unit_of, value_of
from app.sheets.findings import Findings, fault
from app.sheets.headings import WORDS
from app.sheets.records import Entry, Records
from app.sheets.vol_units import check_size, read_shift, read_vol_unit
from service_core.calibration.quotes.quote import UNITS

QUOTE_SYNONYMS = {
    "normal_vol": "normal volatility, normal, nvol, bachelier vol",
    "black_vol": "black volatility, black, lognormal vol, lognormal volatility",
    "vol": "vol, volatility, implied vol, implied volatility, atm vol, bp vol, mid",
    "offset": "offset, strike offset, relative strike",
}


def finish_quotes(
    records: Records, title: str, options: SheetOptions, findings: Findings
) -> list[Entry]:
    entries, statement = records.entries(), f"{title} ; {options.vol_unit or ''}"
    for column in (column for column in records.columns.values() if column.name == "vol"):
        with findings.collecting():
            _place_volatilities(entries, f"{statement} ; {column.heading}", findings)
    unshifted = [e.fields for e in entries if "black_vol" in e.fields and "shift" not in e.fields]
    if unshifted and (shift := read_shift(statement)):
        for quote in unshifted:
            quote["shift"] = shift
    is_at_the_money = records.names.isdisjoint(("strike", "offset", "rate"))
    if is_at_the_money:
        findings.note("With no column of strikes, the quotes are read as at the money.")
    for entry in entries:
        quote = entry.fields
        quote.pop("vol", None)
        with findings.collecting():
            _place_offset(entry)
        if is_at_the_money:
            quote["strike"] = "atm"
        if WORDS not in records.names and not quote.keys().isdisjoint(("tenor", "length")):
            _as_swaption(entry)
        if quote.keys().isdisjoint(UNITS):
            # Like a null in a request, an empty cell leaves its quote out, with a warning.
            quote["black_vol" if "shift" in quote else "normal_vol"] = None
    return entries


def _place_volatilities(entries: list[Entry], statement: str, findings: Findings) -> None:
    quoted = [entry.fields for entry in entries if "vol" in entry.fields]
    unit = read_vol_unit(statement, {unit_of(quote["vol"]) for quote in quoted})
    for quote in quoted:
        text = quote["vol"] + unit.scale * (not unit_of(quote["vol"]))
        quote |= unit.fields(text) | quote
    values = [value_of(quote[unit.field]) for quote in quoted]
    check_size([value for value in values if value], unit, findings)


def _place_offset(entry: Entry) -> None:
    if (offset := entry.fields.pop("offset", None)) is None:
        return
    size = 0 if offset.lower() == "atm" else value_of(offset)
    if "strike" in entry.fields or size is None or (size and not unit_of(offset)):
        entry.unread.add("strike")
        message = f"The offset {shown(offset)} needs a unit, as in -50bp, and no strike beside it."
        raise fault(entry.line, message)
    entry.fields["strike"] = f"atm{'+' * (size > 0)}{offset.lstrip('+')}" if size else "atm"


def _as_swaption(entry: Entry) -> None:
    """Read a screen's expiry and tenor as a grid's are read."""
    quote = entry.fields
    if not quote.keys().isdisjoint(("expiry", "exercise", "option_date")):
        quote["type"] = "swaption"
        if "expiry" in quote and quote.keys().isdisjoint(("exercise", "option_date")):
            quote["exercise"] = quote.pop("expiry")
