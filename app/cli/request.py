"""`levy-libor price` and `levy-libor calibrate`."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from app.cli.tables import print_calibration, print_prices, printable
from app.client import Client, ServiceError, Unauthorized, Unreachable, describe, read_reply
from app.errors import refusal_for
from app.operations import OPERATIONS, Operation
from app.schemas.replies import CalibrationReply, PricingReply, Problem
from app.settings import ENV_PREFIX, Settings
from service_core.execution import SerialExecutor, ignore_progress


def run_request(name: str, source: str, as_json: bool, url: str | None, settings: Settings) -> int:
    operation = OPERATIONS[name]
    if source == "-" and sys.stdin.isatty():
        return _fail(
            2, "No request was given; name a file, or pipe one in. Try levy-libor example."
        )
    try:
        body = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        return _fail(2, f"{source}: {error.strerror}")
    try:
        with _progress_bar() as on_progress:
            reply = _answer(operation, body, url, settings, on_progress)
    except Unauthorized:
        return _fail(1, f"The service wants a valid API key; put it in {ENV_PREFIX}API_KEY.")
    except ServiceError as error:
        return _fail(1, *map(describe, error.errors))
    except Unreachable as error:
        return _fail(1, str(error))
    if as_json:
        sys.stdout.buffer.write(reply + b"\n")
    elif operation.reply is PricingReply:
        print_prices(PricingReply.model_validate_json(reply))
    else:
        print_calibration(CalibrationReply.model_validate_json(reply))
    return 0


def _answer(
    operation: Operation,
    body: bytes,
    url: str | None,
    settings: Settings,
    on_progress: Callable[[Any], None] | None,
) -> bytes:
    if url is not None:
        with Client(url, api_key=os.environ.get(f"{ENV_PREFIX}API_KEY")) as client:
            reply = client.post(operation.path, body, on_progress)
        read_reply(operation.reply, reply)  # Another service may answer with 200 too.
        return reply
    try:
        return operation.accept(body, settings)(SerialExecutor(), on_progress or ignore_progress)
    except Exception as error:
        if (refusal := refusal_for(error)) is None:
            raise
        problems = [Problem.model_construct(**problem) for problem in refusal.detail]
        raise ServiceError(refusal.status, problems) from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[Any], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda event: bar.update(task, completed=event.fraction, description=event.stage)


def _fail(status: int, *messages: str) -> int:
    for message in messages:
        print(f"error: {printable(message)}", file=sys.stderr)
    return status
