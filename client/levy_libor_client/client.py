"""These two clients send what `Routes` asks for: one blocks, and the other is awaited."""

import asyncio
import inspect
import time
from collections.abc import Coroutine
from typing import Any, Self, TypeVar

import httpx

from .bodies import Body
from .connection import Call, Connection
from .exposure import ExposureReply
from .fitted import CalibrationReply
from .replies import PricingReply, Reply
from .responses import read_reply
from .routes import OnProgress, Routes

_Reply = TypeVar("_Reply")
_Later = Coroutine[Any, Any, _Reply]


class Client(Routes[PricingReply, CalibrationReply, ExposureReply]):
    """`timeout` is the longest silence, in seconds, or None; the default outlasts the deadline.

    A 503 is tried again up to `retries` times, after the wait that `Retry-After` asks for, unless
    that is longer than `timeout` or the request is too large for a worker. Requests are idempotent.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float | None = 330.0,
        retries: int = 3,
    ) -> None:
        self._connection = Connection(url, api_key, timeout, retries)
        self._http = httpx.Client(**self._connection.options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def post(self, path: str, request: Body, on_progress: OnProgress | None = None) -> bytes:
        """Return the service's own JSON for any POST route."""
        call = Call(self._connection, path, request, streams=bool(on_progress))
        while True:
            with call.attempt(), self._http.stream(**call.send) as response:
                reader = call.reader(response)
                for chunk in response.iter_bytes():
                    for progress in reader.feed(chunk):
                        if on_progress:
                            on_progress(progress)
                    if reader.has_result:
                        break
                return reader.body()
            time.sleep(call.wait)

    def _call(
        self, kind: type[Reply], path: str, request: Body, on_progress: OnProgress | None
    ) -> Reply:
        return read_reply(kind, self.post(path, request, on_progress))


class AsyncClient(Routes[_Later[PricingReply], _Later[CalibrationReply], _Later[ExposureReply]]):
    """This has the arguments and methods of `Client`, for asyncio. Cancelling a call stops its work
    on the service."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float | None = 330.0,
        retries: int = 3,
    ) -> None:
        self._connection = Connection(url, api_key, timeout, retries)
        self._http = httpx.AsyncClient(**self._connection.options)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def post(self, path: str, request: Body, on_progress: OnProgress | None = None) -> bytes:
        """Return the service's own JSON for any POST route."""
        call = Call(self._connection, path, request, streams=bool(on_progress))
        while True:
            with call.attempt():
                async with self._http.stream(**call.send) as response:
                    reader = call.reader(response)
                    # Read to the end, which follows the result: a generator left open would linger.
                    async for chunk in response.aiter_bytes():
                        for progress in reader.feed(chunk):
                            if on_progress and inspect.isawaitable(told := on_progress(progress)):
                                await told
                    return reader.body()
            await asyncio.sleep(call.wait)

    async def _call(
        self, kind: type[Reply], path: str, request: Body, on_progress: OnProgress | None
    ) -> Reply:
        return read_reply(kind, await self.post(path, request, on_progress))
