import csv
import io

import pytest

from app.sheets.cells import SheetOptions
from app.sheets.reading import read_trades
from app.sheets.writing import write_csv


def written(cell, decimal=None):
    text = write_csv([{"cell": cell, "other": 1.5}], decimal).decode("utf-8-sig")
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=";" if decimal else ",")
    return list(rows)[1][0]


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        "+A1",
        "-2+3",
        "@A1",
        " =A1",
        "\tx",
        "007",
        "1E5",
        "3/4",
        "MAR1",
        "TRUE",
        "9" * 16,
    ],
)
def test_text_that_a_spreadsheet_would_run_or_convert_is_kept_as_text(text):
    assert written(text) == f"'{text}"


@pytest.mark.parametrize("text", ["5Y floor", "42", 'a "b", c', "two\nlines", "Zürich", "May"])
def test_other_text_is_left_alone(text):
    assert written(text) == text


def test_no_formula_appears_where_the_other_separator_is_expected():
    assert written("a;=A1") == "a;'=A1"


def test_control_codes_are_spelt_out():
    assert written("a\x1b[2J\x00\x9b\u202e") == r"a\x1b[2J\x00\x9b\u202e"


def test_a_cell_s_own_separator_needs_no_guard():
    assert (written("5Y,-25bp"), written("5Y;-25bp", "comma")) == ("5Y,-25bp", "5Y;-25bp")


@pytest.mark.parametrize("decimal", [None, "comma"])
@pytest.mark.parametrize(
    "name", ["5Y,-25bp", "5Y;+25bp", "a,'-b", "a;''=b", "-1,-2", "'a'", 'a;"=b', "a\n-b", "007"]
)
def test_an_id_reads_back(name, decimal):
    sheet = read_trades(write_csv([{"id": name, "strike": "atm"}], decimal), SheetOptions())
    assert [trade.fields["id"] for trade in sheet.entries] == [name]


def test_numbers_stay_numbers():
    assert (written(-1.25e-7), written(-0.5, "comma"), written(None)) == ("-1.25e-07", "-0,5", "")
