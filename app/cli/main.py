"""Reads the command line. Heavy imports wait for the command that needs them."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from app.examples import EXAMPLES

_EXIT_CODES = (
    "Exit codes: 0 done, 1 the request failed, 2 wrong usage or settings, 130 interrupted."
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="levy-libor",
        description="Caplets, caps and swaptions in the Lévy LIBOR model.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument(
        "--version", action="version", version=f"levy-libor {version('levy-libor')}"
    )
    commands = parser.add_subparsers(dest="command", required=True)

    serve = commands.add_parser("serve", help="run the HTTP service")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=_port, default=8000, help="default: %(default)s")
    serve.add_argument("--workers", type=int, help="pricing workers; default: the usable cores")

    price = commands.add_parser("price", help="price the products of a request")
    price.add_argument(
        "operation", choices=["caplet", "cap", "swaption"], help="floors and receivers: set side"
    )
    calibrate = commands.add_parser("calibrate", help="fit a model to the quotes of a request")
    calibrate.set_defaults(operation="calibrate")
    for command in (price, calibrate):
        command.add_argument(
            "request",
            nargs="?",
            default="-",
            metavar="REQUEST.json",
            help="default: standard input",
        )
        command.add_argument("--json", action="store_true", help="print the service's own JSON")
        command.add_argument(
            "--url", help="call this service, with the key in LEVY_LIBOR_API_KEY if it needs one"
        )

    example = commands.add_parser("example", aliases=["examples"], help="print an example request")
    example.add_argument("name", nargs="?", choices=list(EXAMPLES), help="default: list them")
    return parser


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def _print_example(name: str | None) -> int:
    if name is not None:
        print(EXAMPLES[name].text(), end="")
        return 0
    for example in EXAMPLES.values():
        command = "calibrate" if example.operation == "calibrate" else f"price {example.operation}"
        print(f"{example.name:<17} {example.title:<29} levy-libor {command}")
    return 0


def _run(arguments: argparse.Namespace) -> int:
    if arguments.command not in ("serve", "price", "calibrate"):
        return _print_example(arguments.name)
    # Before numpy loads. Its threads only contend on arrays of this size.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from pydantic import ValidationError

    from app.settings import ENV_PREFIX, Settings

    workers = getattr(arguments, "workers", None)
    try:
        settings = Settings() if workers is None else Settings(workers=workers)
    except ValidationError as error:
        for problem in error.errors():
            name = str(problem["loc"][0])
            source = (
                "--workers"
                if name == "workers" and workers is not None
                else ENV_PREFIX + name.upper()
            )
            print(f"error: {source}: {problem['msg']}", file=sys.stderr)
        return 2
    if arguments.command == "serve":
        from app.cli.serve import serve

        return serve(settings, arguments.host, arguments.port)
    from app.cli.request import run_request

    return run_request(
        arguments.operation, arguments.request, arguments.json, arguments.url, settings
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, left = parser.parse_known_args(argv)
    # argparse settles an optional positional too early when a flag stands before it.
    if (
        len(left) == 1
        and getattr(arguments, "request", None) == "-"
        and not left[0].startswith("--")
    ):
        arguments.request = left.pop()
    if left:
        parser.error(f"unrecognized arguments: {' '.join(left)}")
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
