"""Both clients connect, and try again, by these rules."""

import datetime
import email.utils
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx

from .bodies import Body, write_body
from .errors import Unavailable, Unreachable
from .responses import ResponseReader

_TOO_LARGE = ("worker_lost", "out_of_memory")


class Connection:
    """A connection holds the `options` of an httpx client, and the limits on trying again."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        self.patience, self.retries = math.inf if timeout is None else timeout, retries
        self.address, login = _split_login(url)
        headers = {b"Authorization": b"Bearer " + api_key.strip().encode()} if api_key else {}
        self.options: dict[str, Any] = {
            "base_url": self.address,
            "auth": login,
            "headers": headers,
            "timeout": httpx.Timeout(timeout, connect=min(self.patience, 10)),
        }


class Call:
    """A call is one request, with what to `send` and the seconds to `wait` before its next try."""

    def __init__(self, connection: Connection, path: str, request: Body, streams: bool) -> None:
        accept = "text/event-stream" if streams else "application/json"
        self.send: dict[str, Any] = {
            "method": "POST",
            "url": path,
            "content": write_body(request),
            "headers": {"Content-Type": "application/json", "Accept": accept},
        }
        self.wait = 0.0
        self._connection, self._tries = connection, 0
        self._retry_after: str | None = None

    def reader(self, response: httpx.Response) -> ResponseReader:
        self._retry_after = response.headers.get("retry-after")
        return ResponseReader(response)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Let a failure out, unless the request should be sent again."""
        try:
            yield
        except httpx.HTTPError as error:
            # A protocol error may quote the headers, and so the key.
            is_secret = isinstance(error, httpx.LocalProtocolError)
            cause = "an invalid header" if is_secret else str(error) or type(error).__name__
            raise Unreachable(f"No reply from {self._connection.address}: {cause}") from None
        except Unavailable as error:
            self.wait = _retry_after(self._retry_after, 2.0**self._tries)
            self._tries += 1
            is_too_large = any(problem.type in _TOO_LARGE for problem in error.errors)
            is_spent = self._tries > self._connection.retries
            if is_too_large or is_spent or self.wait > self._connection.patience:
                raise


def _split_login(url: str) -> tuple[httpx.URL, tuple[str, str] | None]:
    """Takes a user and password out of the address, which errors and httpx's log both print."""
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL as error:
        if "@" not in str(url):
            raise Unreachable(f"{url!r} is not an address: {error}") from None
    else:
        address = parsed.copy_with(userinfo=b"")
        if "@" not in str(address):
            return address, (parsed.username, parsed.password) if parsed.userinfo else None
    # Where its password ends is not known, so none of it is shown.
    raise Unreachable(
        "The URL is not an address; write http://USER:PASSWORD@HOST:PORT, with any / ? # or @ "
        "in the password or the path percent-encoded."
    )


def _retry_after(header: str | None, default: float) -> float:
    """The header holds seconds or a date."""
    try:
        # In this order, so that "nan" counts as 0.
        return max(0.0, float(header or ""))
    except ValueError:
        pass
    try:
        moment = email.utils.parsedate_to_datetime(header or "")
        return max((moment - datetime.datetime.now(datetime.UTC)).total_seconds(), 0.0)
    except (ValueError, TypeError):
        return default
