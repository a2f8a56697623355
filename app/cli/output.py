"""Give a reply the form that was asked for: a screenful, JSON, CSV, and a workbook beside them."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from app.cli.inputs import Inputs
from app.cli.show_exposure import print_exposure
from app.cli.show_fit import print_calibration
from app.cli.show_prices import print_prices
from app.cli.sources import UsageError, split_worksheet
from app.client import tables_of, to_records
from app.schemas.replies import CalibrationReply, ExposureReply, PricingReply, Reply
from app.sheets.writing import Record, write_csv, write_xlsx

_WHEN_EMPTY = {
    "greeks": "No Greeks were asked for; add --greeks delta,vega.",
    "hedge": "There is no hedge; add --hedges auto, or on a curve of quotes --greeks delta.",
    "scenarios": "No scenarios were asked for; add such as --scenarios -50bp,50bp.",
    "exercises": "No product has a right to exercise; leave out --table exercises.",
}


def print_reply(reply: Reply, body: bytes, inputs: Inputs, arguments: argparse.Namespace) -> None:
    if arguments.json:
        sys.stdout.buffer.write(body + b"\n")
    elif arguments.csv or arguments.table:
        name = arguments.table or next(iter(tables_of(reply)))
        if not (records := _table(reply, name, inputs)):
            raise UsageError(_WHEN_EMPTY.get(name, f"The table {name} is empty."))
        sys.stdout.buffer.write(write_csv(records, arguments.decimal))
    elif isinstance(reply, PricingReply):
        print_prices(reply, inputs.request["products"], arguments.ladders, arguments.details)
    elif isinstance(reply, CalibrationReply):
        print_calibration(reply, inputs.request["quotes"], arguments.details)
    elif isinstance(reply, ExposureReply):
        print_exposure(reply, arguments.details)
    sys.stdout.flush()


def check_workbook(arguments: argparse.Namespace) -> None:
    """Refuse, before any work is done, a workbook that cannot be saved or that is an input."""
    target = Path(arguments.xlsx)
    if target.suffix.lower() != ".xlsx" or not target.parent.is_dir():
        raise UsageError(
            f"--xlsx {target}: Name a file that ends in .xlsx, in a folder that exists."
        )
    lists = (value for value in vars(arguments).values() if isinstance(value, list))
    named = (item[1] if isinstance(item, tuple) else item for items in lists for item in items)
    sources = (Path(split_worksheet(name)[0]) for name in named)
    if target.exists() and any(path.exists() and path.samefile(target) for path in sources):
        raise UsageError(f"--xlsx {target}: That would overwrite an input; name another file.")


def save_workbook(
    file: str, replies: Sequence[Reply], inputs: Inputs, told: Sequence[tuple[str, str]]
) -> None:
    """Save each table that has rows, and the notes and warnings that were `told`."""
    tables = {name: _table(reply, name, inputs) for reply in replies for name in tables_of(reply)}
    tables["notes"] = [{"kind": kind, "message": message} for kind, message in told]
    try:
        Path(file).write_bytes(write_xlsx({name: own for name, own in tables.items() if own}))
    except OSError as error:
        raise UsageError(f"{file}: {error.strerror}") from None


def _table(reply: Reply, name: str, inputs: Inputs) -> list[Record]:
    """Return a table. The prices carry their blotter's remarks, after their own columns."""
    records = to_records(reply, name, total=True)
    trades = inputs.entries.get(("products",), []) if name == "prices" else []
    own = set(records[0]) if records else set()
    for record, trade in zip(records, trades, strict=False):
        for heading, remark in trade.remarks.items():
            record[f"{heading} (blotter)" if heading in own else heading] = remark or None
    return records
