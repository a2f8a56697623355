"""From an HTTP response to the service's JSON, or to the error that it stands for."""

from collections.abc import Callable
from typing import TypeVar

import httpx
from pydantic import ValidationError

from .errors import ServiceError, Unreachable, error_for
from .events import read_events
from .replies import ErrorReply, Problem, Progress, Reply

OnProgress = Callable[[Progress], None]
AnyReply = TypeVar("AnyReply", bound=Reply)


class _ErrorEvent(ErrorReply):
    status: int = 500


def read_response(response: httpx.Response, on_progress: OnProgress | None) -> bytes:
    status, request_id = response.status_code, response.headers.get("x-request-id")
    kind = response.headers.get("content-type", "").partition(";")[0].strip().lower()
    if status != 200:
        problems = read_reply(ErrorReply, response.read(), status, request_id).detail
        raise error_for(status, problems, request_id)
    if kind == "text/event-stream":
        body = _follow(response, on_progress, request_id)
    elif kind == "application/json":
        body = response.read()
    else:
        raise _unexpected(response.read(), status, request_id)
    if not body.lstrip().startswith(b"{"):
        raise _unexpected(body, status, request_id)
    return body


def read_reply(
    kind: type[AnyReply], body: bytes, status: int = 200, request_id: str | None = None
) -> AnyReply:
    try:
        return kind.model_validate_json(body)
    except ValidationError as error:
        raise _unexpected(body, status, request_id) from error


def _follow(
    response: httpx.Response, on_progress: OnProgress | None, request_id: str | None
) -> bytes:
    for name, data in read_events(response.iter_bytes()):
        if name == b"result":
            return data
        if name == b"error":
            event = read_reply(_ErrorEvent, data, request_id=request_id)
            raise error_for(event.status, event.detail, request_id)
        if name == b"progress" and on_progress:
            on_progress(read_reply(Progress, data, request_id=request_id))
    raise Unreachable("The stream ended before its result.")


def _unexpected(body: bytes, status: int, request_id: str | None) -> ServiceError:
    message = f"HTTP {status} from something other than levy-libor; check the URL: {body[:120]!r}"
    return error_for(status, [Problem(loc=[], msg=message, type="unexpected_reply")], request_id)
