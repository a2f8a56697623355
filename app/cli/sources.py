"""Open what the command line names: a file, a worksheet of one, or standard input."""

import re
import sys
from pathlib import Path


class UsageError(Exception):
    """The command line asks for something that cannot be done."""


def split_worksheet(source: str) -> tuple[str, str | None]:
    """Split such as desk.xlsx:Trades."""
    found = re.fullmatch(r"(.*\.xls[xm]):(.+)", source, re.I)
    return (found[1], found[2]) if found and not Path(source).exists() else (source, None)


def read_source(source: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise UsageError(f"{source}: {error.strerror}") from None


def name_of(source: str) -> str:
    return "standard input" if source == "-" else source
