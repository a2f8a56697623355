"""These routes read the page's sheets into the entries of a request, and write its tables."""

import asyncio
import contextlib
import datetime
import json
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, get_args

from fastapi import APIRouter, Request, Response
from starlette.requests import ClientDisconnect

from app.errors import Refusal, refusal_for, shown, unavailable
from app.http.exchange import CLIENT_LEFT, Runtime
from app.http.guards import check_key
from app.limits import Limits
from app.reading import read_document
from app.schemas.base import Schema
from app.settings import Settings
from app.sheets.cells import DateOrder, DecimalMark, SheetOptions, is_code_page
from app.sheets.findings import SheetError
from app.sheets.fixings import read_fixings
from app.sheets.reading import read_curve, read_quotes, read_trades
from app.sheets.scenarios import read_scenarios
from app.sheets.writing import Cell, Record, write_csv, write_xlsx

# Sheets are handled outside the queue, one at a time, so each must be quick.
_MOST_BYTES, _MOST_UNPACKED_BYTES, _MOST_CELLS, _MOST_TABLES = 1 << 19, 4 << 20, 50_000, 50
# Each kind of sheet has a reader, and the name of the list that it gives.
_KINDS = {
    "curve": (read_curve, "quotes"),
    "quotes": (read_quotes, "quotes"),
    "trades": (read_trades, "products"),
    "scenarios": (read_scenarios, "scenarios"),
    "fixings": (read_fixings, "fixings"),
}
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_Handler = Callable[[bytes, Mapping[str, str], Settings], Response]


class _Table(Schema):
    name: str = "Table"
    headings: list[str]
    rows: list[list[str | float | None]]


class _Tables(Schema):
    tables: list[_Table]


def sheet_router() -> APIRouter:
    router = APIRouter(prefix="/sheets")
    turn = asyncio.Lock()
    handlers: dict[str, _Handler] = {kind: partial(_read, kind) for kind in _KINDS}
    handlers["write"] = _write

    async def handle(request: Request) -> Response:
        runtime: Runtime = request.app.state.runtime
        check_key(request, runtime.settings)
        handler = handlers[request.scope["route"].name]
        deadline = asyncio.get_running_loop().time() + runtime.settings.timeout
        try:
            async with (
                runtime.uploads.receive(request, deadline) as body,
                asyncio.timeout_at(deadline),
                turn,
            ):
                query = request.query_params
                return await asyncio.to_thread(handler, body, query, runtime.settings)
        except ClientDisconnect:
            return Response(status_code=CLIENT_LEFT)
        except TimeoutError:
            raise unavailable("busy", "Other sheets are being read; try again shortly.") from None
        except SheetError as error:
            detail = [{"loc": ["body"], "msg": text, "type": error.code} for text in error.messages]
            raise Refusal(422, detail) from None
        except ValueError as error:
            raise refusal_for(error) or error from None

    for name in handlers:
        router.post(f"/{name}", name=name)(handle)
    return router


def _read(kind: str, body: bytes, query: Mapping[str, str], settings: Settings) -> Response:
    if len(body) > _MOST_BYTES:
        message = (
            f"The sheet has {len(body):,} bytes, and the page takes {_MOST_BYTES:,}; send less, "
            "or use the command levy-libor."
        )
        raise Refusal.single(413, "body_too_large", message, ("body",))
    if (encoding := query.get("encoding")) and not is_code_page(encoding):
        raise _bad_query("encoding", encoding, "an encoding, such as cp1252")
    options = SheetOptions(
        encoding=encoding,
        decimal=_choice(query, "decimal", get_args(DecimalMark)),
        vol_unit=query.get("unit"),
        dates=_choice(query, "dates", get_args(DateOrder)),
        worksheet=query.get("worksheet"),
        index=query.get("index"),
        kind="book",
        usual_type=query.get("type"),
        most_unpacked_bytes=_MOST_UNPACKED_BYTES,
        most_cells=_MOST_CELLS,
    )
    read, name = _KINDS[kind]
    sheet, limits = read(body, options), Limits(settings)
    {"quotes": limits.quotes, "trades": limits.products}.get(kind, limits.entries).check(
        len(sheet.entries)
    )
    reply = {
        name: [entry.fields for entry in sheet.entries],
        "places": [entry.place for entry in sheet.entries],
        "remarks": [entry.remarks for entry in sheet.entries],
        "notes": sheet.notes,
        "summary": " ".join(sheet.notes),
    }
    return Response(json.dumps(reply), media_type="application/json")


def _write(body: bytes, query: Mapping[str, str], settings: Settings) -> Response:
    is_csv = _choice(query, "format", ("xlsx", "csv")) == "csv"
    tables = _Tables.model_validate(read_document(body, Limits(settings))).tables
    most = 1 if is_csv else _MOST_TABLES
    size = sum(len(table.headings) * (len(table.rows) + 1) for table in tables)
    if not 0 < len({table.name for table in tables}) == len(tables) <= most or size > _MOST_CELLS:
        message = f"Send from 1 to {most} tables with different names, of {_MOST_CELLS:,} cells."
        raise Refusal.single(422, "over_limit", message, ("body", "tables"))
    named = {table.name: _records(table, index) for index, table in enumerate(tables)}
    if is_csv:
        text = write_csv(named[tables[0].name], _choice(query, "decimal", get_args(DecimalMark)))
        return Response(text, media_type="text/csv")
    return Response(write_xlsx(named), media_type=_XLSX)


def _records(table: _Table, index: int) -> list[Record]:
    if any(len(row) != len(table.headings) for row in table.rows):
        message = "Each row needs one cell for each heading; give null for an empty one."
        raise Refusal.single(422, "invalid_value", message, ("body", "tables", index))
    headings: dict[str, None] = {}
    for column, heading in enumerate(table.headings, 1):
        headings[f"{heading} ({column})" if heading in headings else heading] = None
    rows = table.rows or [[None] * len(headings)]
    return [dict(zip(headings, map(_cell, row), strict=False)) for row in rows]


def _cell(value: str | float | None) -> Cell:
    if isinstance(value, str) and re.fullmatch(r"(?:19|2\d)\d\d-\d\d-\d\d", value):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(value)
    return value


def _choice(query: Mapping[str, str], name: str, choices: tuple[str, ...]) -> Any:
    if (value := query.get(name) or None) not in (None, *choices):
        raise _bad_query(name, value, " or ".join(choices))
    return value


def _bad_query(name: str, value: str | None, wanted: str) -> Refusal:
    message = f"{shown(value)} is not {wanted}; correct it."
    return Refusal.single(422, "invalid_value", message, ("query", name))
