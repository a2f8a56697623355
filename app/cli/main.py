"""Start the command. Heavy imports wait for the command that needs them."""

import argparse
import os
import sys
from collections.abc import Sequence

from app.cli.arguments import read_arguments
from app.examples import EXAMPLES, SHEETS, sheet_text
from app.heap import loading
from app.schemas import building


def _print_example(name: str | None) -> int:
    if name is not None:
        print(EXAMPLES[name].text() if name in EXAMPLES else sheet_text(name), end="")
        return 0
    rows = [
        (e.name, e.title, "price " * (e.operation not in ("calibrate", "exposure")) + e.operation)
        for e in EXAMPLES.values()
    ]
    rows += [(sheet, *about) for sheet, about in SHEETS.items()]
    names, titles = (max(len(row[column]) for row in rows) for column in (0, 1))
    for name, title, command in rows:
        print(f"{name:<{names}}  {title:<{titles}}  levy-libor {command}")
    return 0


def _run(arguments: argparse.Namespace) -> int:
    if arguments.command in ("example", "examples"):
        return _print_example(arguments.name)
    # Before numpy loads. Its threads only contend on arrays of this size.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from pydantic import ValidationError

    from app.settings import ENV_PREFIX, Settings

    workers = getattr(arguments, "workers", None)
    flags = {} if workers is None else {"workers": workers}
    try:
        settings = Settings(**flags)
    except ValidationError as error:
        for problem in error.errors():
            name = str(problem["loc"][0])
            source = f"--{name}" if name in flags else ENV_PREFIX + name.upper()
            print(f"error: {source}: {problem['msg']}", file=sys.stderr)
        return 2
    if arguments.command == "serve":
        with loading():
            from app.cli.serve import serve

        return serve(settings, arguments.host, arguments.port)
    # The kernels load as they are first called, so the work is part of it.
    with loading():
        from app.cli.request import run_request

        return run_request(arguments, settings)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = read_arguments(sys.argv[1:] if argv is None else argv)
    building.for_one_request = argv is None and arguments.command != "serve"
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has had enough. Python would complain again when it closes standard output.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
