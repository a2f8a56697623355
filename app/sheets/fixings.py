"""Read a sheet of one index's past fixings, with a date and a rate in each row."""

from pydantic import ValidationError

from app.errors import explain
from app.schemas.base import Schema
from app.schemas.dates import Date
from app.schemas.numbers import Rate
from app.sheets.cells import SheetOptions
from app.sheets.findings import Findings
from app.sheets.headings import Vocabulary
from app.sheets.reading import ParsedSheet
from app.sheets.records import Entry, Records
from app.sheets.table import Layout, read_table


class _Fixing(Schema):
    # Under this name a column is read as dates, in the sheet's own order of day and month.
    start: Date
    rate: Rate


def read_fixings(data: bytes, options: SheetOptions) -> ParsedSheet:
    """Give each entry a `date` and a `rate`. The rates may be headed by the index's name."""
    rates = ", ".join(filter(None, ("fixing, fixing rate", options.index)))
    vocabulary = Vocabulary([_Fixing], {"start": "date, fixing date", "rate": rates})
    layout = Layout("the headings date and rate", vocabulary.is_heading, vocabulary.is_heading)
    findings, entries = Findings(), []
    with findings.collecting():
        table = read_table(data, options, layout, findings)
        entries = Records(table, vocabulary, options, findings).entries()
        lines: dict[str, int] = {}
        for entry in entries:
            date = None if entry.unread else _settle(entry, findings)
            if date and lines.setdefault(date, entry.line) != entry.line:
                findings.refuse(entry.line, f"{date} is also on line {lines[date]}; keep one.")
    findings.raise_any()
    return ParsedSheet(entries, findings.notes)


def _settle(entry: Entry, findings: Findings) -> str | None:
    """Check an entry, give it the request's form, and return its date."""
    if not {"start", "rate"} <= entry.fields.keys():
        findings.refuse(entry.line, "The row needs a date and a rate; fill them in, or remove it.")
        return None
    try:
        date = _Fixing.model_validate(entry.fields).start.isoformat()
    except ValidationError as error:
        for problem in error.errors():
            findings.refuse(entry.line, explain(problem))
        return None
    entry.fields = {"date": date, "rate": entry.fields["rate"]}
    return date
