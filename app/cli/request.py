"""Run the commands that compute, here or on a service."""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress as ProgressBar

from app.cli.inputs import Inputs, Refused
from app.cli.output import check_workbook, print_reply, save_workbook
from app.cli.show_fit import verdict
from app.cli.sources import UsageError
from app.cli.tables import printable
from app.client import Client, ServiceError, Unauthorized, Unreachable, read_reply
from app.errors import MOST_PROBLEMS, refusal_for
from app.operations import OPERATIONS, Operation
from app.schemas.replies import CalibrationReply, Reply
from app.settings import ENV_PREFIX, Settings
from app.workers.backend import COMPILING
from service_core.errors import InputError
from service_core.execution import SerialExecutor, ignore_progress
from service_core.montecarlo.kernel.store import on_compiling

_Problem = Mapping[str, Any]
# How long to go on looking for a sheet's further problems, in seconds.
_PATIENCE = 5.0


def run_request(arguments: argparse.Namespace, settings: Settings) -> int:
    run = _Run(arguments, settings)
    try:
        run.all()
    except UsageError as error:
        run.tell("error", str(error))
        return 2
    except Refused as error:
        run.tell("error", *error.args)
        return 1
    except (InputError, Unreachable) as error:
        run.tell("error", str(error))
        return 1
    return 0


class _Run:
    def __init__(self, arguments: argparse.Namespace, settings: Settings) -> None:
        self._arguments, self._settings = arguments, settings
        self._told: list[tuple[str, str]] = []

    def tell(self, kind: str, *messages: str) -> None:
        for message in messages:
            self._told.append((kind, message))
            print(f"{kind}: {printable(message)}", file=sys.stderr)

    def all(self) -> None:
        arguments = self._arguments
        if arguments.xlsx:
            check_workbook(arguments)
        inputs = Inputs(arguments, self._settings)
        self.tell("note", *inputs.notes)
        fits = [self._fit(inputs)] if inputs.fit else []
        operation = OPERATIONS[arguments.operation]
        body, reply = self._answer(operation, inputs.body, inputs)
        warnings = [inputs.describe(notice.loc, notice.message) for notice in reply.warnings]
        if arguments.xlsx:
            told = [*self._told, *(("warning", warning) for warning in warnings)]
            save_workbook(arguments.xlsx, [reply, *fits], inputs, told)
        print_reply(reply, body, inputs, arguments)
        self.tell("warning", *warnings)

    def _fit(self, inputs: Inputs) -> Reply:
        body, fit = self._answer(OPERATIONS["calibrate"], json.dumps(inputs.fit).encode(), inputs)
        assert isinstance(fit, CalibrationReply)
        self.tell("note" if fit.converged else "warning", f"The fit: {verdict(fit)}")
        self.tell("warning", *(inputs.describe(own.loc, own.message) for own in fit.warnings))
        inputs.use_fit(json.loads(body))
        return fit

    def _answer(self, operation: Operation, request: bytes, inputs: Inputs) -> tuple[bytes, Any]:
        problems: Sequence[_Problem]
        try:
            body = self._send(operation, request)
            return body, read_reply(operation.reply, body)
        except Unauthorized:
            message = f"The service wants a valid API key; put it in {ENV_PREFIX}API_KEY."
            raise Refused(message) from None
        except ServiceError as error:
            problems = [problem.model_dump() for problem in error.errors]
        except Exception as error:
            if (refusal := refusal_for(error)) is None:
                raise
            problems = refusal.detail
        if len(problems) == 1 and tuple(problems[0]["loc"][1:2]) in inputs.entries:
            problems = _with_further_problems(problems[0], operation, request, self._settings)
        raise Refused(*(inputs.describe(own["loc"], own["msg"]) for own in problems))

    def _send(self, operation: Operation, request: bytes) -> bytes:
        compiling = on_compiling(lambda: self.tell("note", COMPILING.message))
        with _progress_bar() as on_progress, compiling:
            if self._arguments.url is None:
                work = operation.accept(request, self._settings)
                return work(SerialExecutor(), on_progress or ignore_progress)
            key = os.environ.get(f"{ENV_PREFIX}API_KEY")
            with Client(self._arguments.url, api_key=key) as client:
                return client.post(operation.path, request, on_progress)


def _with_further_problems(
    first: _Problem, operation: Operation, body: bytes, settings: Settings
) -> list[_Problem]:
    """The core stops at the first bad row, so check the request again without each in turn."""
    request, (_, name, *inside) = json.loads(body), first["loc"]
    if not inside or not isinstance(inside[0], int):
        return [first]
    left = dict(enumerate(request[name]))
    found, deadline = [first], time.monotonic() + _PATIENCE
    while len(found) < MOST_PROBLEMS and len(left) > 1 and time.monotonic() < deadline:
        del left[found[-1]["loc"][2]]
        try:
            operation.accept(json.dumps(request | {name: [*left.values()]}).encode(), settings)
            break
        except InputError as error:
            if error.loc[:1] != (name,) or len(error.loc) < 2:
                break
            loc = ["body", name, list(left)[int(error.loc[1])], *error.loc[2:]]
            found.append({"loc": loc, "msg": error.message})
    return sorted(found, key=lambda problem: problem["loc"][2])


@contextmanager
def _progress_bar() -> Iterator[Callable[[Any], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    with ProgressBar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda event: bar.update(task, completed=event.fraction, description=event.stage)
