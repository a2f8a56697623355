"""Server-sent events, as the HTML standard defines them."""

import codecs
from collections.abc import Iterable, Iterator


def read_events(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Each whole event's name and data."""
    name, data = b"", list[bytes]()
    for number, line in enumerate(_lines(chunks)):
        if number == 0:
            line = line.removeprefix(codecs.BOM_UTF8)
        field, _, value = line.partition(b":")
        if field == b"event":
            name = value.removeprefix(b" ")
        elif field == b"data":
            data.append(value.removeprefix(b" "))
        elif not line:
            if data:
                yield name, b"\n".join(data)
            name, data = b"", []


def _lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    # Split as bytes: text also breaks at Unicode separators, which an id may hold.
    unfinished: list[bytes] = []
    after_return = False
    for chunk in filter(None, chunks):
        for piece in (chunk.removeprefix(b"\n") if after_return else chunk).splitlines(True):
            unfinished.append(piece.rstrip(b"\r\n"))
            if piece.endswith((b"\r", b"\n")):
                yield b"".join(unfinished)
                unfinished.clear()
        after_return = chunk.endswith(b"\r")
