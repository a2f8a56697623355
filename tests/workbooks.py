"""Build workbooks for the tests of sheets, the command and the routes."""

import io

import openpyxl

DESK = {
    "Notes": [["Prepared for the morning meeting"]],
    "Curve": [["Term", "Mid"], *([t, (r, "0.00%")] for t, r in (("1Y", 0.0401), ("6Y", 0.038)))],
    "Vols": [["Normal vols (bp)"], [], ["Expiry", "2Y", "3Y"], ["1Y", 82, 81], ["2Y", 80, 79.5]],
    "Trades": [
        ["Ref", "Counterparty", "Product", "Buy/Sell", "Expiry", "Tenor", "Strike", "Notional"],
        ["007", "Bank A", "Receiver swaption", "Sell", "2Y", "2Y", "ATM", "10mm"],
        ["B", "Fund C", "Floor", "Buy", None, "3Y", (0.035, "0.0%"), 25_000_000],
    ],
}


def workbook(**worksheets):
    """Each worksheet is a list of rows. A cell is a value, or a value with its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in worksheets.items():
        sheet = book.create_sheet(name)
        for line, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells, 1):
                value, form = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(line, column, value)
                written.number_format = form or written.number_format
    book.save(data := io.BytesIO())
    return data.getvalue()
