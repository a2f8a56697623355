"""Workbooks are read as a spreadsheet shows them, within limits, and written with text as text."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from app.sheets.cells import SheetOptions
from app.sheets.findings import SheetError
from app.sheets.reading import read_curve, read_quotes, read_trades
from app.sheets.writing import write_xlsx
from tests.workbooks import DESK, workbook

HEADINGS = ["id", "expiry", "strike", "notional"]


def fields(read, data, **options):
    return [entry.fields for entry in read(data, SheetOptions(**options)).entries]


def rewritten(data, part, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(new := io.BytesIO(), "w") as out:
        for name in old.namelist():
            content = change(old.read(name)) if name.endswith(part) else old.read(name)
            out.writestr(name, content, zipfile.ZIP_DEFLATED)
    return new.getvalue()


def test_each_kind_finds_its_own_worksheet():
    data = workbook(**DESK)
    assert fields(read_curve, data)[0] == {"type": "swap", "maturity": "1Y", "rate": "4.01%"}
    assert fields(read_quotes, data)[0]["normal_vol"] == "82bp"
    assert fields(read_trades, data)[0]["id"] == "007"


def test_two_worksheets_of_one_kind_need_a_name():
    data = workbook(Live=[HEADINGS, ["A"]], Old=[HEADINGS, ["B"]])
    with pytest.raises(SheetError, match="Live, Old could be meant"):
        fields(read_trades, data)
    assert fields(read_trades, data, worksheet="old") == [{"id": "B"}]
    with pytest.raises(SheetError, match="name one of Live, Old"):
        fields(read_trades, data, worksheet="New")


@pytest.mark.parametrize(
    ("heading", "cell", "value"),
    [
        ("strike", (0.04125, "0.00%"), "4.125%"),
        ("strike (%)", (0.04125, "0.00%"), "4.125%"),
        ("strike", (0.5, '0.00"%"'), "0.5%"),
        ("strike", (0.1 + 0.2 - 0.26, "General"), "0.04"),
        ("notional (mm)", (1.125, "0.0"), "1125000"),
        ("notional (mm)", (1.5e6, "#,##0,,"), "1500000"),
        ("notional", (15, '0"mm"'), "15000000"),
        ("notional", (-1.5e6, "#,##0_);[Red](#,##0)"), "-1500000"),
        ("expiry", (datetime.date(2027, 3, 4), "m/d/yy"), "2027-03-04"),
        ("id", (7, "000"), "007"),
    ],
)
def test_a_number_is_read_in_the_unit_that_its_format_shows(heading, cell, value):
    (trade,) = fields(read_trades, workbook(Book=[["maturity", heading], ["5Y", cell]]))
    assert trade[heading.split()[0]] == value


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["A", "1Y", 0.04, "=2*5000000"]], "formulas in D2 were saved without their values"),
        ([["A", "1Y", 0.04, "#REF!"]], '"#REF!" is not an amount'),
        ([["A", "1Y", 0.04, 1e6, "Sell"]], "stands under no heading"),
        ([["A", "3/15/2027"], ["B", datetime.date(2027, 10, 6)]], "may have swapped"),
    ],
)
def test_a_workbook_in_doubt_is_refused(rows, words):
    with pytest.raises(SheetError, match=words):
        fields(read_trades, workbook(Book=[HEADINGS, *rows]))


def test_a_formula_s_saved_value_is_read_and_hidden_rows_are_named():
    def as_excel_saves(xml):
        xml = xml.replace(b"<v></v>", b"<v />").replace(b"<v />", b"<v>10000000</v>")
        return xml.replace(b'<row r="2"', b'<row r="2" hidden="1"').replace(b"A1:D2", b"A1")

    data = workbook(Book=[HEADINGS, ["A", "1Y", 0.04, "=2*5000000"]])
    sheet = read_trades(rewritten(data, "sheet1.xml", as_excel_saves), SheetOptions())
    assert sheet.entries[0].fields["notional"] == "10000000"
    assert "hidden rows" in sheet.notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda xml: xml + b" " * 100_000, "unpacks to"),
        (lambda xml: xml.replace(b'r="D2"', b'r="XFD2"'), "over 1,000 cells"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "over 1,000 cells"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "damaged"),
        (lambda xml: xml[:-40], "damaged"),
    ],
)
def test_a_workbook_is_read_within_limits(change, words):
    data = rewritten(workbook(Book=[HEADINGS, ["A", "1Y", 0.04, 1e6]]), "sheet1.xml", change)
    with pytest.raises(SheetError, match=words):
        fields(read_trades, data, most_unpacked_bytes=100_000, most_cells=1000)


def test_text_is_written_as_text_and_numbers_and_dates_as_themselves():
    day = datetime.date(2027, 3, 4)
    record = {"=a": "=1+1", "b": "007", "c": "#N/A", "d": "a\x1bb", "e": -1.25e-7, "f": day}
    sheet = openpyxl.load_workbook(io.BytesIO(write_xlsx({"a/b": [record]})))["a b"]
    assert (sheet["A1"].value, sheet["A1"].data_type) == ("=a", "s")
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [
        *((text, "s") for text in ("=1+1", "007", "#N/A", r"a\x1bb")),
        (-1.25e-7, "n"),
        (datetime.datetime(2027, 3, 4), "d"),
    ]
