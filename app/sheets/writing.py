"""Write tables as CSV or .xlsx, so that a spreadsheet opens them as they were meant."""

import csv
import datetime
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from app.sheets.cells import DecimalMark

Cell = str | float | datetime.date | None
Record = dict[str, Cell]

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
# A formula, or text that a spreadsheet would turn into a number, a date or a truth value.
_NOT_LEFT_AS_TEXT = re.compile(
    rf"\s*+(?:[=+\-@'＝＋－＠].*|true|false|(?=.*\d)(?:[\d\s.,:/%$€£()e+\-]|{_MONTH})+)|[\t\r\n].*",
    re.I | re.S,
)
# These become numbers too, but look just the same.
_PLAIN_WHOLE = re.compile(r"0|[1-9]\d{0,10}", re.ASCII)
# The reader takes one apostrophe off these, so one that the text itself has is doubled.
_GUARDED = r"'++\"*+[=+\-@]"
# A terminal would obey these or turn the text round, and XML cannot hold some.
_CONTROL_CODE = re.compile(
    r"(?![\t\r\n])[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def write_csv(records: Sequence[Record], decimal: DecimalMark | None) -> bytes:
    """Write a row for each record. With decimal commas, semicolons separate the cells."""
    headings = _headings(records)
    output = io.StringIO()
    writer = csv.writer(output, delimiter=";" if decimal == "comma" else ",")
    writer.writerow(_text(heading, decimal) for heading in headings)
    writer.writerows([_text(record.get(name), decimal) for name in headings] for record in records)
    text = output.getvalue()
    # Without the mark, Excel reads UTF-8 as a code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_xlsx(tables: Mapping[str, Sequence[Record]]) -> bytes:
    """Write a worksheet for each table. Text is marked as text, so none is run or converted."""
    # It takes a while to load, and most results are printed.
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    workbook = Workbook()
    workbook.remove(workbook.worksheets[0])
    for name, records in tables.items():
        sheet = workbook.create_sheet(re.sub(r"[^\w ,()-]", " ", name)[:28].strip() or None)
        sheet.freeze_panes = "A2"
        for column, heading in enumerate(_headings(records), 1):
            cells = [heading, *(record.get(heading) for record in records)]
            largest = max((abs(cell) for cell in cells if isinstance(cell, float)), default=0)
            for row, value in enumerate(cells, 1):
                _fill(sheet.cell(row, column), value, largest)
            sheet.cell(1, column).font = Font(bold=True)
            longest = max(len(cell) for cell in cells if isinstance(cell, str))
            sheet.column_dimensions[get_column_letter(column)].width = min(max(longest, 14), 60) + 2
    workbook.save(output := io.BytesIO())
    return output.getvalue()


def _fill(cell: Any, value: Cell, largest: float) -> None:
    if isinstance(value, str):
        cell.value = _spelt_out(value)
        # The prefix keeps it text even once it is edited.
        cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
        return
    cell.value = value
    if isinstance(value, datetime.date):
        cell.number_format = "yyyy-mm-dd"
    elif value is not None and largest >= 1000:
        cell.number_format = "#,##0.00"


def _headings(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record))


def _spelt_out(text: str) -> str:
    return _CONTROL_CODE.sub(lambda code: code[0].encode("unicode_escape").decode(), text)


def _text(cell: Cell, decimal: DecimalMark | None) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", "," if decimal == "comma" else ".")
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    cell = _spelt_out(cell)
    # A spreadsheet that splits on another separator would start a cell there.
    other = "," if decimal == "comma" else ";"
    cell = re.sub(rf"(?<=[{other}\t\r\n])(?=\"*+[=+\-@])|(?<=[,;\t\r\n])(?={_GUARDED})", "'", cell)
    needs_guard = _NOT_LEFT_AS_TEXT.fullmatch(cell) and not _PLAIN_WHOLE.fullmatch(cell)
    return f"'{cell}" if needs_guard else cell
