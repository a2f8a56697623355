"""One POST from its first byte to its last: guards, queue, work, and a reply or a stream.

The event loop only moves bytes. A thread for each admitted request reads it, feeds the workers
and merges their sums, and posts what happens back to the loop.
"""

import asyncio
import contextlib
import json
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.errors import Refusal, out_of_time, refusal_for
from app.http.guards import check_content_type, check_key, read_body
from app.operations import Operation
from app.settings import Settings
from app.workers.parcel import Abandoned
from app.workers.scheduler import Job, Scheduler
from service_core.execution import Progress, interruptible

logger = logging.getLogger("levy_libor.requests")

_PROGRESS_SECONDS = 0.1
# Proxies close a stream that stays silent for long.
_KEEP_ALIVE_SECONDS = 10.0
_STREAM_HEADERS = [
    (b"content-type", b"text/event-stream; charset=utf-8"),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),
]
# Not a status that is ever sent: the logs and metrics use it for a client that has left.
CLIENT_LEFT = 499

Event = Progress | bytes | Refusal | ClientDisconnect


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    scheduler: Scheduler
    threads: ThreadPoolExecutor


def refusal_response(refusal: Refusal) -> Response:
    return Response(refusal.body(), refusal.status, refusal.headers, "application/json")


class Exchange(Response):
    """A response that does the work as it is sent, so that it can watch the connection."""

    def __init__(self, operation: Operation, runtime: Runtime) -> None:
        super().__init__()
        self._operation, self._runtime = operation, runtime
        self._events: asyncio.Queue[Event] = asyncio.Queue()
        self._streaming = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, settings = Request(scope, receive), self._runtime.settings
        outcome: bytes | Refusal
        try:
            async with asyncio.timeout(settings.timeout):
                check_key(request, settings)
                check_content_type(request)
                body = await read_body(request, settings.max_body_bytes)
                outcome = await self._supervise(request, body, send)
        except TimeoutError:
            outcome = out_of_time(settings.timeout)
        except Refusal as refusal:
            outcome = refusal
        except ClientDisconnect:
            request.state.status = CLIENT_LEFT
            return
        if isinstance(outcome, Refusal):
            request.state.status, request.state.error = outcome.status, outcome.detail[0]["type"]
        if self._streaming:
            await _send_event(send, outcome)
        elif isinstance(outcome, Refusal):
            await refusal_response(outcome)(scope, receive, send)
        else:
            await Response(outcome, media_type="application/json")(scope, receive, send)

    async def _supervise(self, request: Request, body: bytes, send: Send) -> bytes | Refusal:
        wants_stream = "text/event-stream" in request.headers.get("accept", "").lower()
        loop = asyncio.get_running_loop()

        def post(event: Event) -> None:
            if wants_stream or not isinstance(event, Progress):
                with contextlib.suppress(RuntimeError):  # The loop has closed.
                    loop.call_soon_threadsafe(self._events.put_nowait, event)

        job = self._runtime.scheduler.admit()
        self._runtime.threads.submit(self._work, job, body, post, request.state.request_id)
        watcher = asyncio.create_task(self._watch(request.receive))
        try:
            while True:
                event = await self._next_event(send)
                if isinstance(event, ClientDisconnect):
                    raise event
                if not isinstance(event, Progress):
                    return event
                if not self._streaming:
                    self._streaming = True
                    await send(
                        {"type": "http.response.start", "status": 200, "headers": _STREAM_HEADERS}
                    )
                await _send_event(send, event)
        finally:
            watcher.cancel()
            job.abandon()

    async def _next_event(self, send: Send) -> Event:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_KEEP_ALIVE_SECONDS if self._streaming else None):
                    return await self._events.get()
            await send({"type": "http.response.body", "body": b":\n\n", "more_body": True})

    async def _watch(self, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        self._events.put_nowait(ClientDisconnect())

    def _work(self, job: Job, body: bytes, post: Callable[[Event], None], request_id: str) -> None:
        last_post = 0.0

        def on_progress(progress: Progress) -> None:
            nonlocal last_post
            if time.monotonic() - last_post >= _PROGRESS_SECONDS:
                last_post = time.monotonic()
                post(progress)

        outcome: Event
        try:
            with interruptible(job.check):
                work = self._operation.accept(body, self._runtime.settings)
                # Only a valid request starts a stream, so that a bad one has its plain 422.
                post(Progress("accepted", 0.0))
                outcome = work(job, on_progress)
        except Abandoned:
            outcome = ClientDisconnect()
        except Exception as error:
            outcome = refusal_for(error) or _fault(request_id)
        finally:
            self._runtime.scheduler.release(job)
        post(outcome)


def _fault(request_id: str) -> Refusal:
    logger.exception("The request failed", extra={"fields": {"request_id": request_id}})
    message = f"The service failed; this is a bug. Its log has the cause under {request_id}."
    return Refusal.single(500, "internal_error", message)


async def _send_event(send: Send, event: Progress | bytes | Refusal) -> None:
    if isinstance(event, Progress):
        name, data = b"progress", json.dumps(asdict(event)).encode()
    elif isinstance(event, Refusal):
        name, data = b"error", json.dumps({"detail": event.detail, "status": event.status}).encode()
    else:
        name, data = b"result", event
    body = b"event: %s\ndata: %s\n\n" % (name, data)
    await send({"type": "http.response.body", "body": body, "more_body": name == b"progress"})
