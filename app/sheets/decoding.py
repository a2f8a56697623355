"""Decode the bytes of a sheet that was saved as text, and split it into rows."""

import csv
import io
import json
import re
from collections.abc import Iterator

from app.sheets.cells import Row, visible
from app.sheets.findings import fault

SEPARATORS = "\t;,|"
# How programs keep a spreadsheet from reading 007 as 7.
_KEPT_AS_TEXT = re.compile(r'="(.*)"|\'(.*[^\']|\'.*)', re.S)
# And from running what follows a separator, should it split the cell there.
_GUARD_INSIDE = re.compile(r"(?<=[,;\t\r\n])'(?='*+\"*+[=+\-@])")


def decode(data: bytes, code_page: str | None) -> str:
    """Decode a sheet as Unicode, which can be detected, or else by the `code_page` given."""
    unicode = json.detect_encoding(data)
    for encoding in (unicode, code_page) if code_page and unicode == "utf-8" else (unicode,):
        try:
            return visible(data.decode(encoding))
        except UnicodeDecodeError as error:
            failure = error
    before = failure.object[: failure.start].decode(failure.encoding, "replace")
    raise fault(
        len(re.findall(r"\r\n?|\n", before)) + 1,
        f"The byte 0x{failure.object[failure.start]:02X} is not valid {code_page or unicode}. Save "
        "the sheet as CSV UTF-8 or .xlsx, or name its code page (in the command, --encoding "
        "cp1252).",
    )


def split_rows(text: str, separator: str, strict: bool) -> Iterator[Row]:
    """Yield the rows that are not empty. Unless it is `strict`, a broken row just ends them."""
    # Strict reading refuses a quotation that never ends, but also a space after one that does.
    text = re.sub(rf'(?<=[^\s{separator}]") +(?=[{separator}\r\n]|$)', "", text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(tidy := [_tidy(cell) for cell in cells]):
                yield Row(line, tidy)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            message = f"The row cannot be read ({error}); check its quotation marks."
            raise fault(line, message) from None


def _tidy(cell: str) -> str:
    kept = _KEPT_AS_TEXT.fullmatch(cell.strip())
    return _GUARD_INSIDE.sub("", (kept[1] or kept[2] or "") if kept else cell.strip())
