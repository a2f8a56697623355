"""Put a request together from its JSON, its sheets and a saved fit, and remember their lines."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from app.errors import shown
from app.limits import Limits
from app.reading import read_document
from app.settings import Settings
from app.sheets.cells import SheetOptions
from app.sheets.reading import ParsedSheet, read_curve, read_quotes, read_trades
from service_core.errors import InputError, Location, dotted

_Target = tuple[Callable[[bytes, SheetOptions], ParsedSheet], tuple[str, ...]]
# Each flag that names sheets, with their reader and the list of the request that they replace.
_SHEETS: dict[str, _Target] = {
    "curve": (read_curve, ("market", "discount_curve", "quotes")),
    "forward_curve": (read_curve, ("market", "forward_curve", "quotes")),
    "quotes": (read_quotes, ("quotes",)),
    "trades": (read_trades, ("products",)),
    "hedges": (read_trades, ("hedges",)),
}


class UsageError(Exception):
    """The command line asks for something that cannot be done."""


class Inputs:
    """The command's inputs become the `body` of a request, and `notes` on how they were read."""

    def __init__(self, arguments: argparse.Namespace, settings: Settings) -> None:
        self.notes: list[str] = []
        self._settings = settings
        self._places: dict[Location, str] = {}
        given = vars(arguments)
        chooses_hedges = given.get("hedges") == ["auto"]
        given = given | {"hedges": None} if chooses_hedges else given
        sheets = {target: given[flag] for flag, target in _SHEETS.items() if given.get(flag)}
        for index, name in given.get("index_curve") or ():
            path = ("market", "forward_curves", index, "quotes")
            sheets.setdefault((read_curve, path), []).append(name)
        model, greeks, hold = map(given.get, ("model", "greeks", "hold"))
        sources = [arguments.request, model, *(s for names in sheets.values() for s in names)]
        if sources.count("-") > 1:
            raise UsageError("Only one input can be standard input; name the request's file.")
        if arguments.request == "-" and sys.stdin.isatty():
            raise UsageError(
                "No request was given; name a file, or pipe one in. Try levy-libor example."
            )
        self.body = _read(arguments.request)
        lists_flows = given.get("cash_flows") or given.get("table") == "cash_flows"
        if not (sheets or model or greeks or hold or lists_flows or chooses_hedges):
            return
        request = self._object(self.body, arguments.request)
        options = SheetOptions(arguments.encoding, arguments.decimal, given.get("vol_unit"))
        for target, names in sheets.items():
            self._add_sheets(request, target, names, options)
        if model:
            request["model"] = self._model(model)
        if greeks:
            request["greeks"] = greeks.replace(",", " ").split()
        if chooses_hedges:
            request["hedges"] = "auto"
        if hold:
            request["hold"] = hold
        if lists_flows:
            request["cash_flows"] = True
        self.body = json.dumps(request).encode()

    def describe(self, loc: Sequence[str | int] | None, message: str) -> str:
        """Prefix a message with the file and line that it is about, or else with the field."""
        path = tuple(loc or ())[1:]
        for length in range(len(path), 0, -1):
            if place := self._places.get(path[:length]):
                return f"{', '.join(filter(None, (place, dotted(path[length:]))))}: {message}"
        return f"{dotted(path)}: {message}" if path else message

    def _add_sheets(
        self, request: dict[str, Any], target: _Target, sources: list[str], options: SheetOptions
    ) -> None:
        read, path = target
        entries: list[dict[str, Any]] = []
        for source in sources:
            with _within_file(source):
                sheet = read(_read(source), options)
            self.notes += [f"{_name(source)}: {note}" for note in sheet.notes]
            for entry in sheet.entries:
                self._places[(*path, len(entries))] = f"{_name(source)}, {entry.place}"
                entries.append(entry.fields)
        self._places[path] = " and ".join(map(_name, sources))
        for depth, key in enumerate(path[:-1], 1):
            if request.get(key) is None:
                request[key] = {}
            if not isinstance(request := request[key], dict):
                raise InputError(f"{shown(request)} is not an object; give one.", path[:depth])
        request[path[-1]] = entries

    def _model(self, source: str) -> Any:
        """Read the model from a calibration's reply, from any request, or from its own file."""
        saved = self._object(_read(source), source)
        model = saved.get("model", saved)
        if not isinstance(model, dict) or "factors" not in model:
            raise InputError(
                f"{_name(source)}: It holds no model with factors; save one with levy-libor "
                "calibrate --json."
            )
        if saved.get("converged") is False:
            self.notes.append(f"{_name(source)}: This fit did not converge; check its residuals.")
        self._places[("model",)] = f"the model of {_name(source)}"
        return model

    def _object(self, data: bytes, source: str) -> dict[str, Any]:
        with _within_file(source):
            document = read_document(data, Limits(self._settings))
            if not isinstance(document, dict):
                raise InputError(f"{shown(document)} is not a JSON object; give one.")
        return document


def _read(source: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise UsageError(f"{source}: {error.strerror}") from None


def _name(source: str) -> str:
    return "standard input" if source == "-" else source


@contextmanager
def _within_file(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        joint = ", " if error.loc or error.message.startswith("line ") else ": "
        raise InputError(f"{_name(source)}{joint}{error}", code=error.code) from None
