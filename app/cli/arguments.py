"""Declare and read the command line. Nothing heavy is imported here."""

import argparse
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from app.examples import EXAMPLES, SHEETS
from app.sheets.cells import is_code_page

_EXIT_CODES = (
    "Exit codes: 0 done, 1 the request failed, 2 wrong usage or settings, 130 interrupted."
)
_SHEETS = (
    "A SHEET is CSV or .xlsx; FILE.xlsx:NAME picks a worksheet, and - is standard input. Its flag "
    "may be repeated. Each flag replaces that part of a request."
)
_SHEET: dict[str, Any] = {"action": "append", "metavar": "SHEET"}
_KINDS = ["caplet", "cap", "swaption", "bermudan", "structured", "swap", "bond", "book"]


def read_arguments(words: Sequence[str]) -> argparse.Namespace:
    parser, joined = _parser(), list[str]()
    for word in words:
        # argparse would take a move such as -50bp for a flag.
        if joined[-1:] == ["--scenarios"] and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    arguments, left = parser.parse_known_args(joined)
    # It also settles an optional positional too early when a flag stands before it.
    is_open = getattr(arguments, "request", "") is None
    if len(left) == 1 and is_open and not left[0].startswith("--"):
        arguments.request = left.pop()
    if left:
        parser.error(f"unrecognized arguments: {' '.join(left)}")
    return arguments


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="levy-libor",
        description="Prices, hedges and calibrates interest-rate options in the Lévy LIBOR model.",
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

    price = commands.add_parser("price", help="price and hedge trades", epilog=_SHEETS)
    price.add_argument(
        "operation",
        choices=_KINDS,
        help="a book takes every kind, and adds the total; floors and receivers: set side",
    )
    _add_market(price)
    _add_trades(price)
    _add_risk(price)
    tables = ["prices", "hedge", "scenarios", "exercises", "greeks", "cash_flows"]
    output = _add_output(price, tables)
    output.add_argument("--ladders", action="store_true", help="add delta and vega by bucket")
    output.add_argument(
        "--details", action="store_true", help="add each product's ladders and exercises"
    )
    output.add_argument("--cash-flows", action="store_true", help="add each product's payments")

    exposure = commands.add_parser("exposure", help="a book's exposure and CVA", epilog=_SHEETS)
    exposure.set_defaults(operation="exposure")
    _add_market(exposure)
    _add_trades(exposure)
    _add_netting_set(exposure)
    output = _add_output(exposure, ["profile", "totals"])
    output.add_argument("--details", action="store_true", help="list every date")

    calibrate = commands.add_parser("calibrate", help="fit a model to quotes", epilog=_SHEETS)
    calibrate.set_defaults(operation="calibrate")
    _add_market(calibrate)
    calibrate.add_argument(
        "--alternatives", action="store_true", help="add other models that fit nearly as well"
    )
    output = _add_output(calibrate, ["residuals"])
    output.add_argument("--details", action="store_true", help="list every quote, and the model")

    example = commands.add_parser("example", aliases=["examples"], help="print an example")
    example.add_argument("name", nargs="?", choices=[*EXAMPLES, *SHEETS], help="default: list them")
    return parser


def _add_market(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "request",
        nargs="?",
        metavar="REQUEST.json",
        help="default: none with --date, or else standard input",
    )
    command.add_argument(
        "--url", help="call this service, with the key in LEVY_LIBOR_API_KEY if it needs one"
    )
    command.add_argument("--paths", metavar="N", help="how many to simulate")
    command.add_argument("--sequence", choices=["sobol", "pseudo"], help="their random numbers")
    add = command.add_argument_group("the market").add_argument
    add("--date", metavar="YYYY-MM-DD", help="the valuation date")
    add("--index", help="such as SOFR: that of --forward-curve, or else of --curve")
    add("--curve", help="the discount curve's swap rates, deposits, FRAs and futures", **_SHEET)
    add("--forward-curve", help="the same for the forward curve", **_SHEET)
    add("--discount-index", metavar="INDEX", help="that of --curve, beside a forward curve")
    add(
        "--index-curve",
        action="append",
        type=_index_and_file,
        metavar="INDEX=SHEET",
        help="the same for a further index",
    )
    add("--extrapolate", action="store_true", help="carry each curve's last forward rate on")
    add("--fixings", help="the index's past rates, under date and rate", **_SHEET)
    add("--quotes", help="volatilities to fit a model to: a grid, or one to a row", **_SHEET)
    add = command.add_argument_group("where a sheet leaves a doubt").add_argument
    add("--vol-unit", metavar="UNIT", help='"normal bp", or such as "black %%, shift 2%%"')
    add("--dates", choices=["dmy", "mdy"], help="the order of a date such as 03/04/2027")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, also of the CSV printed")
    add("--encoding", type=_encoding, help="of text that is not Unicode, such as cp1252")


def _add_trades(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the trades").add_argument
    add("--trades", help="a blotter, with a trade in each row", **_SHEET)
    add("--model", metavar="FIT.json", help="what calibrate --json printed, instead of --quotes")


def _add_risk(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("their risk").add_argument
    add("--greeks", metavar="NAMES", help="any of delta,vega,gamma,theta")
    add("--hedges", help="European options to hedge vega with, or auto", **_SHEET)
    add(
        "--scenarios",
        action="append",
        metavar="MOVES|SHEET",
        help="parallel moves, such as -50bp,50bp, or a sheet with a scenario in each row",
    )
    add("--alternatives", action="store_true", help="add the fit's other models as scenarios")
    add("--hold", choices=["model", "normal_vols"], help="what stays as the curves move")


def _add_netting_set(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the netting set").add_argument
    add("--spread", metavar="RATE", help="the counterparty's credit spread, such as 120bp, for CVA")
    add("--own-spread", metavar="RATE", help="your own, for DVA")
    add("--recovery", metavar="SHARE", help="of a party with a spread; default: 40%%")
    add("--threshold", metavar="AMOUNT", help="what either may owe before it posts collateral")
    add("--margin-days", metavar="DAYS", help="by which the collateral lags the value")
    add("--period", metavar="TERM", help="how often to look; default: 3M")
    add("--quantile", metavar="SHARE", help="of the PFE; default: 95%%")


def _add_output(command: argparse.ArgumentParser, tables: list[str]) -> argparse._ArgumentGroup:
    output = command.add_argument_group("the output")
    form = output.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the service's own JSON")
    form.add_argument("--csv", action="store_true", help=f"print the {tables[0]} as CSV")
    form.add_argument("--table", choices=tables, help="print this table as CSV")
    output.add_argument("--xlsx", metavar="FILE.xlsx", help="also save every table in a workbook")
    return output


def _index_and_file(text: str) -> tuple[str, str]:
    index, _, file = text.partition("=")
    if not (index and file):
        raise argparse.ArgumentTypeError(f"{text!r} is not such as EURIBOR3M=quotes.csv")
    return index, file


def _encoding(name: str) -> str:
    if not is_code_page(name):
        raise argparse.ArgumentTypeError(f"{name!r} is not an encoding, such as cp1252")
    return name


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)
