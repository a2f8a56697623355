"""Read the worksheets of an .xlsx workbook as rows of text, each cell as its format shows it."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import repeat
from typing import Any

from app.errors import shown
from app.sheets.cells import Row, SheetOptions, Stored, visible
from app.sheets.findings import SheetError, fault, listed

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_PARTS, _LAST_ROW = 2000, 1 << 20
_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[ >/]")
_HIDDEN = re.compile(rb"<(?:\w{1,20}:)?(?:row|col) [^<>]{0,400}hidden=[\"'](?:1|true)")
# In a number format: quoted text, an escaped letter, and what only pads or colours.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')
_SHOWN_UNIT = re.compile(r"%|bps?|mm|mn|mio|m|k|bn|y|yrs?")
_THOUSANDS = {1: "k", 2: "mm", 3: "bn"}

# openpyxl warns of the styles and extensions that it drops, which hold no values.
warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")


@dataclass
class Worksheet:
    """`unsaved` lists the cells whose formulas were saved without their values."""

    name: str
    rows: list[Row] = field(default_factory=list)
    unsaved: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Workbook:
    worksheets: list[Worksheet]
    hides_cells: bool


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(data: bytes, options: SheetOptions) -> Workbook:
    """Read the worksheet that the options name, or else all that are not hidden."""
    if data.startswith(_COMPOUND_FILE):
        message = "This is an old .xls workbook, or one with a password; save it as .xlsx or CSV."
        raise fault(None, message)
    try:
        parts = _unpacked(data, options.most_unpacked_bytes)
        cells = b"".join(part for name, part in parts.items() if "worksheets/" in name)
        worksheets = _worksheets(_repacked(parts), bool(_FORMULA.search(cells)), options)
    except (SheetError, MemoryError):
        raise
    # A damaged file fails in zipfile, zlib, the XML parser or openpyxl, each in its own ways.
    except Exception as error:
        message = f"This is no .xlsx workbook, or it is damaged ({shown(str(error))}); save the "
        raise fault(None, f"{message}sheet as CSV, or as .xlsx again.") from None
    return Workbook(worksheets, bool(_HIDDEN.search(cells)))


def _unpacked(data: bytes, most: int) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if (size := sum(part.file_size for part in parts)) > most or len(parts) > _MOST_PARTS:
            raise fault(
                None,
                f"The workbook unpacks to {size:,} bytes in {len(parts):,} parts, over the limit "
                f"of {most:,} in {_MOST_PARTS:,}; save the one worksheet alone, or as CSV.",
            )
        if any(p.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for p in parts):
            raise ValueError("it is not packed as a workbook is")
        # A read of a stated size unpacks no more than that, even if the directory lies.
        return {part.filename: archive.open(part).read(part.file_size) for part in parts}


def _repacked(parts: dict[str, bytes]) -> io.BytesIO:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return packed


def _worksheets(packed: io.BytesIO, has_formulas: bool, options: SheetOptions) -> list[Worksheet]:
    # It takes a while to load, and most sheets are text.
    from openpyxl import load_workbook

    values = load_workbook(packed, read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(packed, read_only=True, keep_links=False) if has_formulas else None
    names = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
    if options.worksheet:
        every = [sheet.title for sheet in values.worksheets]
        names = [name for name in every if name.lower() == options.worksheet.lower()]
        if not names:
            message = f"There is no worksheet {shown(options.worksheet)}; name one of "
            raise fault(None, f"{message}{listed(every)}.")
    worksheets, left = [], options.most_cells
    for name in names:
        worksheets.append(worksheet := Worksheet(name))
        written = _cells(formulas[name]) if formulas else repeat(())
        for line, (cells, sources) in enumerate(
            zip(_cells(values[name]), written, strict=False), 1
        ):
            if (left := left - len(cells)) < 0 or line > _LAST_ROW:
                message = f"The workbook has over {options.most_cells:,} cells; save the one "
                raise fault(None, f"{message}worksheet alone, or as CSV.")
            worksheet.unsaved += [
                source.coordinate
                for cell, source in zip(cells, sources, strict=False)
                if source.data_type == "f" and cell.value is None and cell.data_type == "n"
            ]
            if any(texts := [_text(cell) for cell in cells]):
                worksheet.rows.append(Row(line, texts))
    return worksheets


def _cells(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state a size that leaves out rows.
    worksheet.reset_dimensions()
    yield from worksheet.iter_rows()


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return Stored(value.date() if value.time() == datetime.time() else value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return visible(str(value)).strip()
    return Stored(_as_formatted(value, cell.number_format or ""))


def _as_formatted(value: float, number_format: str) -> str:
    """Write all of a number's digits, in the unit that its format shows: 0.0425 as 4.25%."""
    first = number_format[:200].split(";")[0]
    code = _LITERAL.sub("", first)
    suffix = "".join(map("".join, _LITERAL.findall(first))).strip(" $€£¥").lower()
    # A spreadsheet keeps 15 digits; the rest is the noise of its arithmetic.
    number = Decimal(f"{value:.15g}")
    unit = suffix if _SHOWN_UNIT.fullmatch(suffix) else ""
    if "%" in code:
        number, unit = number.scaleb(2), "%"
    elif commas := re.search(r"[0#](,{1,3})(?![,0#])", code):
        number, unit = number.scaleb(-3 * len(commas[1])), _THOUSANDS[len(commas[1])]
    elif re.fullmatch("0{2,}", code) and isinstance(value, int):
        return f"{value:0{len(code)}}{unit}"
    return f"{number.normalize():f}{unit}"
