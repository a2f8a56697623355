"""A sheet of past fixings."""

import pytest

from app.sheets.cells import SheetOptions
from app.sheets.findings import SheetError
from app.sheets.fixings import read_fixings

SOFR = SheetOptions(index="SOFR")


def test_fixings_are_read_in_the_sheet_s_own_style():
    sheet = read_fixings(b"Date;SOFR (%)\n28.02.2025;4,39\n03.03.2025;4,33\n", SOFR)
    assert [entry.fields for entry in sheet.entries] == [
        {"date": "2025-02-28", "rate": "4,39%"},
        {"date": "2025-03-03", "rate": "4,33%"},
    ]


def test_every_bad_row_is_named():
    rows = "date,rate\n2025-03-03,4.3%\n2025-03-03,4.4%\n2025-03-04,\n2Y,4.3%\n2025-03-05,high\n"
    with pytest.raises(SheetError) as caught:
        read_fixings(rows.encode(), SOFR)
    assert [line for line, _ in caught.value.problems] == [3, 4, 5, 6]
    assert caught.value.messages[0] == "line 3: 2025-03-03 is also on line 2; keep one."


def test_another_index_s_fixings_are_refused():
    with pytest.raises(SheetError, match="date and rate"):
        read_fixings(b"date,ESTR\n2025-03-03,2.6%\n", SOFR)
