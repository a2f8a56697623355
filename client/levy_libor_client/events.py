"""Server-sent events, as the HTML standard defines them."""

import codecs
from collections.abc import Iterator


class EventReader:
    """This takes a stream a chunk at a time, and yields each whole event's name and data."""

    def __init__(self) -> None:
        self._name, self._data = b"", list[bytes]()
        self._unfinished: list[bytes] = []
        self._is_first, self._after_return = True, False

    def feed(self, chunk: bytes) -> Iterator[tuple[bytes, bytes]]:
        for line in self._lines(chunk):
            if self._is_first:
                line, self._is_first = line.removeprefix(codecs.BOM_UTF8), False
            field, _, value = line.partition(b":")
            if field == b"event":
                self._name = value.removeprefix(b" ")
            elif field == b"data":
                self._data.append(value.removeprefix(b" "))
            elif not line:
                if self._data:
                    yield self._name, b"\n".join(self._data)
                self._name, self._data = b"", []

    def _lines(self, chunk: bytes) -> Iterator[bytes]:
        if not chunk:
            return
        rest = chunk.removeprefix(b"\n") if self._after_return else chunk
        self._after_return = chunk.endswith(b"\r")
        # Split as bytes: text also breaks at Unicode separators, which an id may hold.
        for piece in rest.splitlines(True):
            self._unfinished.append(piece.rstrip(b"\r\n"))
            if piece.endswith((b"\r", b"\n")):
                yield b"".join(self._unfinished)
                self._unfinished.clear()
