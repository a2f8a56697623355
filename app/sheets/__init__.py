"""This package reads and writes spreadsheets, for the command and the page.

    bytes → `decoding` or `workbook` → `table` → `records` or `grids` → entries, each with its line
    the client's tables of a reply → `writing` → CSV or .xlsx

`reading` is the front door. `blotter`, `curves`, `quote_rows`, `scenarios` and `fixings` finish the
records of their kind of sheet, and `findings` gathers the problems and notes of all of them.

A cell goes into the request as text, since the schemas read numbers, dates and names as people
write them. Only what a cell cannot show alone is settled here: its unit, its decimal mark, and
the order of its date. What the sheet leaves in doubt is refused.
"""
