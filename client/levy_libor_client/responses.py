"""From an HTTP response to the service's JSON, or to the error that it stands for."""

from collections.abc import Iterator
from typing import TypeVar

import httpx
from pydantic import ValidationError

from .errors import ServiceError, Unreachable, error_for
from .events import EventReader
from .replies import ErrorReply, Problem, Progress, Reply

AnyReply = TypeVar("AnyReply", bound=Reply)


class _ErrorEvent(ErrorReply):
    status: int = 500


class ResponseReader:
    """This takes a response a chunk at a time, so that both clients read it in the same way."""

    def __init__(self, response: httpx.Response) -> None:
        self._status, self._id = response.status_code, response.headers.get("x-request-id")
        self._kind = response.headers.get("content-type", "").partition(";")[0].strip().lower()
        is_stream = self._status == 200 and self._kind == "text/event-stream"
        self._events = EventReader() if is_stream else None
        self._chunks: list[bytes] = []
        self.has_result = False

    def feed(self, chunk: bytes) -> Iterator[Progress]:
        if self._events is None:
            self._chunks.append(chunk)
            return
        for name, data in self._events.feed(chunk):
            if name == b"result":
                self._chunks, self.has_result = [data], True
                return
            if name == b"error":
                event = read_reply(_ErrorEvent, data, request_id=self._id)
                raise error_for(event.status, event.detail, self._id)
            if name == b"progress":
                yield read_reply(Progress, data, request_id=self._id)

    def body(self) -> bytes:
        """Return the service's JSON, once the response has ended or `has_result`."""
        body = b"".join(self._chunks)
        if self._status != 200:
            problems = read_reply(ErrorReply, body, self._status, self._id).detail
            raise error_for(self._status, problems, self._id)
        if self._events and not self.has_result:
            raise Unreachable("The stream ended before its result.")
        is_json = self.has_result or self._kind == "application/json"
        if not (is_json and body.lstrip().startswith(b"{")):
            raise _unexpected(body, self._status, self._id)
        return body


def read_reply(
    kind: type[AnyReply], body: bytes, status: int = 200, request_id: str | None = None
) -> AnyReply:
    try:
        return kind.model_validate_json(body)
    except ValidationError as error:
        raise _unexpected(body, status, request_id) from error


def _unexpected(body: bytes, status: int, request_id: str | None) -> ServiceError:
    message = f"HTTP {status} from something other than levy-libor; check the URL: {body[:120]!r}"
    return error_for(status, [Problem(loc=[], msg=message, type="unexpected_reply")], request_id)
