"""These are the parts of a sheet that every reader shares: options, rows, and kinds of cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_NOTHING = re.compile(r"[-–—]*|n[./]?a\.?|nan|null|none", re.I)
# What a market data screen shows where it has no quote, as in "#N/A Field Not Applicable".
_NO_DATA = re.compile(r"#n/?a\b.*|#nv", re.I)


@dataclass(frozen=True)
class SheetOptions:
    """The caller states here what a sheet itself may leave unsaid, and how large it may be.

    `kind` is the type that all trades must have, or "book" for any; with none, they are not
    checked. In a book, those that name no type have the `usual_type`. `index` is the one that the
    sheet will be used with.
    """

    encoding: str | None = None
    decimal: DecimalMark | None = None
    vol_unit: str | None = None
    dates: DateOrder | None = None
    worksheet: str | None = None
    kind: str | None = None
    usual_type: str | None = None
    index: str | None = None
    most_unpacked_bytes: int = 32 << 20
    most_cells: int = 1_000_000


@dataclass(frozen=True)
class Row:
    line: int
    cells: Sequence[str]


class Stored(str):
    """A workbook held this as a number or a date, so its spelling leaves nothing in doubt."""


def visible(text: str) -> str:
    return text.translate(_INVISIBLE)


def is_blank(cell: str) -> bool:
    return bool(_NOTHING.fullmatch(cell))


def is_no_quote(cell: str) -> bool:
    return is_blank(cell) or bool(_NO_DATA.fullmatch(cell))


def is_code_page(name: str) -> bool:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        return False
    return True
