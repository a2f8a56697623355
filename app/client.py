"""A typed client for the service.

with Client("http://127.0.0.1:8000") as client:
    reply = client.price_caplet(request)
"""

import datetime
import email.utils
import json
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import httpx
from pydantic import ValidationError
from pydantic_core import to_json

from app.schemas.replies import CalibrationReply, ErrorReply, PricingReply, Problem, Progress
from service_core.errors import LevyLiborError, dotted

__all__ = ["Client", "InvalidRequest", "ServiceError", "Unauthorized", "Unavailable", "Unreachable"]

Body = Mapping[str, Any] | bytes
OnProgress = Callable[[Progress], None]


class Unreachable(LevyLiborError):
    """No whole reply came: the connection failed, broke or timed out."""


class ServiceError(LevyLiborError):
    """A reply other than 200. `errors` holds each problem's `loc`, `msg` and `type`."""

    def __init__(self, status: int, errors: list[Problem], request_id: str | None = None) -> None:
        super().__init__(status, errors, request_id)
        self.status, self.errors, self.request_id = status, errors, request_id

    def __str__(self) -> str:
        return "\n".join(describe(problem) for problem in self.errors)


class InvalidRequest(ServiceError):
    """413, 415 or 422: sending it again will not help."""


class Unauthorized(ServiceError):
    """401."""


class Unavailable(ServiceError):
    """503, after every retry."""


_ERRORS = {401: Unauthorized, 503: Unavailable} | dict.fromkeys((413, 415, 422), InvalidRequest)


def describe(problem: Problem) -> str:
    field = dotted(tuple(problem.loc[1:]))
    return f"{field}: {problem.msg}" if field else problem.msg


class Client:
    """`timeout` is the longest silence, in seconds; the default outlasts the service's deadline.

    A 503 is tried again up to `retries` times, after the wait that `Retry-After` asks for, unless
    that is longer than `timeout`. Requests are idempotent, so that is always safe.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float = 330.0,
        retries: int = 3,
    ) -> None:
        self._timeout, self._retries = timeout, retries
        headers = {b"Authorization": b"Bearer " + api_key.strip().encode()} if api_key else {}
        try:
            self._http = httpx.Client(
                base_url=url,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            )
        except httpx.InvalidURL as error:
            raise Unreachable(f"{url!r} is not an address: {error}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def price_caplet(self, request: Body, on_progress: OnProgress | None = None) -> PricingReply:
        return PricingReply.model_validate_json(self.post("/price/caplet", request, on_progress))

    def price_cap(self, request: Body, on_progress: OnProgress | None = None) -> PricingReply:
        return PricingReply.model_validate_json(self.post("/price/cap", request, on_progress))

    def price_swaption(self, request: Body, on_progress: OnProgress | None = None) -> PricingReply:
        return PricingReply.model_validate_json(self.post("/price/swaption", request, on_progress))

    def calibrate(self, request: Body, on_progress: OnProgress | None = None) -> CalibrationReply:
        """The reply's `model` can be put into a pricing request as it is."""
        return CalibrationReply.model_validate_json(self.post("/calibrate", request, on_progress))

    def post(self, path: str, request: Body, on_progress: OnProgress | None = None) -> bytes:
        """The service's own JSON for any POST route."""
        body = request if isinstance(request, bytes) else to_json(request, fallback=_as_list)
        accept = "text/event-stream" if on_progress else "application/json"
        headers = {"Content-Type": "application/json", "Accept": accept}
        attempt = 0
        while True:
            try:
                with self._http.stream("POST", path, content=body, headers=headers) as response:
                    return _read(response, on_progress)
            except httpx.HTTPError as error:
                # A protocol error may quote the headers, and so the key.
                cause = (
                    "an invalid header" if isinstance(error, httpx.LocalProtocolError) else error
                )
                raise Unreachable(f"No reply from {self._http.base_url}: {cause}") from None
            except Unavailable:
                wait = _retry_after(response.headers.get("retry-after"), 2.0**attempt)
                attempt += 1
                if attempt > self._retries or wait > self._timeout:
                    raise
            time.sleep(wait)


def _as_list(value: Any) -> Any:
    """Lets numpy's arrays and scalars stand in a request."""
    return value.tolist()


def _read(response: httpx.Response, on_progress: OnProgress | None) -> bytes:
    kind = response.headers.get("content-type", "")
    if response.status_code != 200 or not kind.startswith(
        ("application/json", "text/event-stream")
    ):
        raise _error(response.status_code, response.read(), response)
    if kind.startswith("application/json"):
        return response.read()
    for name, data in _events(response):
        if name == b"result":
            return data
        if name == b"error":
            raise _error(json.loads(data).get("status", 500), data, response)
        if name == b"progress" and on_progress:
            on_progress(Progress.model_validate_json(data))
    raise Unreachable("The stream ended before its result.")


def _events(response: httpx.Response) -> Iterator[tuple[bytes, bytes]]:
    # Split as bytes: `iter_lines` also breaks at Unicode separators, which an id may hold.
    pending = bytearray()
    for chunk in response.iter_bytes():
        pending += chunk
        if b"\n" in chunk:
            *events, pending = pending.split(b"\n\n")
            for event in events:
                fields = dict(line.partition(b": ")[::2] for line in bytes(event).split(b"\n"))
                yield fields.get(b"event", b""), fields.get(b"data", b"")


def _error(status: int, body: bytes, response: httpx.Response) -> ServiceError:
    try:
        problems = ErrorReply.model_validate_json(body.decode(errors="replace")).detail
    except ValidationError:
        message = f"HTTP {status} from something other than levy-libor: {body[:120]!r}"
        problems = [Problem(loc=[], msg=message, type="unexpected_reply")]
    return _ERRORS.get(status, ServiceError)(status, problems, response.headers.get("x-request-id"))


def _retry_after(header: str | None, default: float) -> float:
    """The header holds seconds or a date."""
    try:
        return max(float(header or ""), 0.0)
    except ValueError:
        pass
    try:
        moment = email.utils.parsedate_to_datetime(header or "")
        return max((moment - datetime.datetime.now(datetime.UTC)).total_seconds(), 0.0)
    except (ValueError, TypeError):
        return default
