"""Put a request together from its JSON, its flags and its sheets, and remember their lines."""

import argparse
import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from app.cli.sources import UsageError, name_of, read_source, split_worksheet
from app.errors import shown
from app.limits import Limits
from app.reading import read_document
from app.settings import Settings
from app.sheets.cells import SheetOptions
from app.sheets.figures import FigureReader
from app.sheets.findings import SheetError
from app.sheets.fixings import read_fixings
from app.sheets.reading import Reader, read_curve, read_quotes, read_trades
from app.sheets.records import Entry
from app.sheets.scenarios import read_scenarios
from service_core.errors import InputError, Location, dotted

_Path = tuple[str, ...]
_DISCOUNT, _FORWARD = ("market", "discount_curve"), ("market", "forward_curve")
_FIXINGS = ("market", "fixings")
# Each flag that names sheets, with their reader and the part of the request that they replace.
_SHEETS: dict[str, tuple[Reader, _Path]] = {
    "curve": (read_curve, (*_DISCOUNT, "quotes")),
    "forward_curve": (read_curve, (*_FORWARD, "quotes")),
    "fixings": (read_fixings, _FIXINGS),
    "quotes": (read_quotes, ("quotes",)),
    "trades": (read_trades, ("products",)),
    "hedges": (read_trades, ("hedges",)),
    "scenarios": (read_scenarios, ("scenarios",)),
}
# Each flag that gives one field.
_FIELDS: dict[str, _Path] = {
    "date": ("market", "valuation_date"),
    "discount_index": (*_DISCOUNT, "index"),
    "paths": ("simulation", "paths"),
    "sequence": ("simulation", "sequence"),
    "hold": ("hold",),
    "spread": ("exposure", "counterparty", "spread"),
    "own_spread": ("exposure", "own", "spread"),
    "margin_days": ("exposure", "collateral", "margin_days"),
    "period": ("exposure", "period"),
    "quantile": ("exposure", "quantile"),
}
# Where there is no JSON, a message's remedy is a flag.
_REMEDIES = {
    "set its extrapolate to true": "give --extrapolate",
    "market.discount_curve": "--curve",
    "market.forward_curve;": "--forward-curve;",
    "market.fixings": "--fixings",
    "simulation.paths": "--paths",
}
_MOVE = r"(?:\+-|±|[+-])?(?:\d+\.?\d*|\.\d+) ?(?:bps?|%)"
_MOVES = re.compile(rf"{_MOVE}(?: ?[, ] ?{_MOVE})*", re.I)
# A workbook may unpack to so many times the limit on a request's body.
_UNPACKED_BODIES = 4
_USUAL_RECOVERY = "40%"


class Refused(Exception):
    """The inputs have these problems, each of which names its file."""


class Inputs:
    """The command's inputs become a `request`, and `notes` on how they were read.

    A pricing that is given quotes needs a `fit` first, and then `use_fit`.
    """

    def __init__(self, arguments: argparse.Namespace, settings: Settings) -> None:
        self.notes: list[str] = []
        self.entries: dict[_Path, list[Entry]] = {}
        self.fit: dict[str, Any] | None = None
        self._given, self._settings = vars(arguments), settings
        self._places: dict[Location, str] = {}
        self._problems: list[str] = []
        self._is_changed = False
        sheets = self._sheets()
        # A date on the command line stands in for the JSON.
        self._source: str | None = arguments.request or (None if arguments.date else "-")
        self._check_usage([source for _, sources in sheets.values() for source in sources])
        self._json = read_source(self._source) if self._source else b"{}"
        if self._source == "-" and sheets and not self._json.strip():
            raise UsageError("No request was given; add --date and --index, or name a JSON file.")
        self._add_all(sheets)

    @cached_property
    def request(self) -> dict[str, Any]:
        return self._object(self._json, self._source or "")

    @property
    def body(self) -> bytes:
        return json.dumps(self.request).encode() if self._is_changed else self._json

    def use_fit(self, fit: dict[str, Any], name: str = "the fitted model") -> None:
        """Take its model, and its alternatives as scenarios if those were asked for."""
        self._put(("model",), fit["model"], name)
        if self._given.get("alternatives"):
            match fit.get("alternatives"), self._at(("scenarios",)) or []:
                case [dict(), *_] as others, list(given) if all(type(o) is dict for o in others):
                    added = ({"id": own.get("name"), "model": own.get("model")} for own in others)
                    self._put(("scenarios",), [*given, *added])
                case _:
                    raise InputError("It has no alternatives; calibrate with --alternatives.")

    def describe(self, loc: Sequence[str | int] | None, message: str) -> str:
        """Prefix a message with the file and line that it is about, or else with the field."""
        path = tuple(loc or ())[1:]
        for field, flag in _REMEDIES.items() if self._source is None else ():
            message = message.replace(field, flag)
        for length in range(len(path), 0, -1):
            if place := self._places.get(path[:length]):
                return f"{', '.join(filter(None, (place, dotted(path[length:]))))}: {message}"
        return f"{dotted(path)}: {message}" if path else message

    def _sheets(self) -> dict[_Path, tuple[Reader, list[str]]]:
        given = self._given
        sheets = {path: (read, given[f]) for f, (read, path) in _SHEETS.items() if given.get(f)}
        if given.get("hedges") == ["auto"]:
            del sheets["hedges",]
        for index, name in given.get("index_curve") or ():
            path = ("market", "forward_curves", index, "quotes")
            sheets.setdefault(path, (read_curve, []))[1].append(name)
        return sheets

    def _check_usage(self, sheets: Sequence[str]) -> None:
        given = self._given
        if [self._source, given.get("model"), *sheets].count("-") > 1:
            raise UsageError("Only one input can be standard input; name the request's file.")
        if self._source == "-" and sys.stdin.isatty():
            raise UsageError(
                "No request was given; give sheets with --date and --index, or name a JSON file, "
                "or pipe one in. Try levy-libor example."
            )
        if given.get("model") and given["quotes"]:
            raise UsageError("--quotes would fit a model, and --model names one; give either.")
        if (
            given.get("alternatives")
            and given["command"] == "price"
            and not (given["model"] or given["quotes"])
        ):
            raise UsageError("--alternatives are those of a fit; add --model or --quotes.")
        if self._source is None:
            needed = ["index", "curve", "quotes" if given["command"] == "calibrate" else "trades"]
            needed += ["discount_index"] * bool(given["forward_curve"])
            if missing := [_flag(name) for name in needed if not given[name]]:
                raise UsageError(f"With no JSON request, also give {' and '.join(missing)}.")

    def _add_all(self, sheets: dict[_Path, tuple[Reader, list[str]]]) -> None:
        self._add_flags()
        for path, (read, sources) in sheets.items():
            self._add_sheets(read, path, sources)
        if self._given["extrapolate"]:
            further = self._at(("market", "forward_curves"))
            names = further if isinstance(further, dict) else ()
            curves = (_DISCOUNT, _FORWARD, *(("market", "forward_curves", name) for name in names))
            for curve in filter(self._at, curves):
                self._put((*curve, "extrapolate"), True)
        if source := self._given.get("model"):
            with self._within_file(source):
                self.use_fit(self._saved_fit(source), f"the model of {name_of(source)}")
        if self._problems:
            raise Refused(*self._problems)
        if self._given["quotes"] and self._given["command"] != "calibrate":
            self.fit = {"quotes": self.request.pop("quotes")}
            self.fit |= {"alternatives": True} if self._given.get("alternatives") else {}
            shared = ("market", "model", "simulation")
            self.fit |= {name: self.request[name] for name in shared if name in self.request}
        elif self._source is None:
            self._places.setdefault(("model",), "--quotes or --model")

    def _add_flags(self) -> None:
        given = self._given
        if self._source is None:
            self._put(("simulation", "schemes"), ["full"])
        for name, path in _FIELDS.items():
            if given.get(name):
                self._put(path, given[name], _flag(name))
        if given["command"] == "calibrate" and given["alternatives"]:
            self._put(("alternatives",), True, "--alternatives")
        if given["command"] == "exposure":
            self._add_credit()
        if given["index"]:
            has_forward = given["forward_curve"] or self._at(_FORWARD)
            if given["discount_index"] and not has_forward:
                raise UsageError("--discount-index needs a second curve; add --forward-curve.")
            self._put(
                (*(_FORWARD if has_forward else _DISCOUNT), "index"), given["index"], "--index"
            )
        if given.get("greeks"):
            self._put(("greeks",), given["greeks"].replace(",", " ").split(), "--greeks")
        elif self._wants_risk() and not self._at(("greeks",)):
            self._put(("greeks",), ["delta", "vega"])
        if given.get("hedges") == ["auto"]:
            self._put(("hedges",), "auto", "--hedges")
        if given.get("cash_flows") or given.get("table") == "cash_flows":
            self._put(("cash_flows",), True)

    def _add_credit(self) -> None:
        recovery, threshold = self._given["recovery"], self._given["threshold"]
        parties = [("exposure", p) for p in ("counterparty", "own") if self._at(("exposure", p))]
        if recovery and not parties:
            raise UsageError("--recovery needs a party that may default; add --spread.")
        for path in ((*party, "recovery") for party in parties):
            if recovery:
                self._put(path, recovery, "--recovery")
            elif self._at(path) is None and (self._given["spread"] or self._given["own_spread"]):
                self._put(path, _USUAL_RECOVERY)
                self.notes[:] = [f"The recovery is {_USUAL_RECOVERY}; --recovery sets another."]
        if threshold:
            with self._within_file("--threshold"):
                figures = FigureReader([threshold], ",", self._given["decimal"])
                amount = figures.read_amount(threshold, "", 0)
                self._put(("exposure", "collateral", "threshold"), amount, "--threshold")

    def _wants_risk(self) -> bool:
        """Say whether a flag has no use without Greeks."""
        return bool(self._given.get("hedges") or self._given.get("ladders"))

    def _add_sheets(self, read: Reader, path: _Path, sources: list[str]) -> None:
        entries = self.entries[path] = []
        for source in sources:
            with self._within_file(source):
                for entry in self._entries_of(read, path, source):
                    place = f"{name_of(source)}, {entry.place}" if entry.line else "--scenarios"
                    key = entry.fields["date"] if path == _FIXINGS else len(entries)
                    self._places[(*path, key)] = place
                    entries.append(entry)
        values: Any = [entry.fields for entry in entries]
        if path == _FIXINGS:
            values = {fixing["date"]: fixing["rate"] for fixing in values}
            if any(values[e.fields["date"]] != e.fields["rate"] for e in entries):
                self._problems.append("--fixings: Its sheets differ on a date; keep one rate.")
        self._put(path, values, " and ".join(map(name_of, sources)))

    def _entries_of(self, read: Reader, path: _Path, source: str) -> Sequence[Entry]:
        if read is read_scenarios and _MOVES.fullmatch(source):
            return [Entry(0, scenario) for scenario in _parallel_moves(source)]
        file, worksheet = split_worksheet(source)
        sheet = read(read_source(file), replace(self._options(path), worksheet=worksheet))
        self.notes += [f"{name_of(source)}: {note}" for note in sheet.notes]
        return sheet.entries

    def _options(self, path: _Path) -> SheetOptions:
        given = self._given
        curves = [path[:-1]] if len(path) > 2 else [_FORWARD, _DISCOUNT]
        indices = [self._at((*curve, "index")) for curve in curves] + list(path[2:-1])
        is_one_kind = path == ("products",) and given["command"] == "price"
        return SheetOptions(
            encoding=given["encoding"],
            decimal=given["decimal"],
            vol_unit=given["vol_unit"],
            dates=given["dates"],
            kind=given["operation"] if is_one_kind else "book",
            index=next((index for index in indices if isinstance(index, str)), None),
            most_unpacked_bytes=_UNPACKED_BODIES * self._settings.max_body_bytes,
            most_cells=self._settings.max_values,
        )

    def _at(self, path: _Path) -> Any:
        value: Any = self.request
        for key in path:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def _put(self, path: _Path, value: Any, place: str = "") -> None:
        holder = self.request
        for depth, key in enumerate(path[:-1], 1):
            if holder.get(key) is None:
                holder[key] = {}
            if not isinstance(holder := holder[key], dict):
                raise InputError(f"{shown(holder)} is not an object; give one.", path[:depth])
        holder[path[-1]], self._is_changed = value, True
        if place:
            self._places[path] = place

    def _saved_fit(self, source: str) -> dict[str, Any]:
        """Read the model from a calibration's reply, from any request, or from its own file."""
        saved = self._object(read_source(source), source)
        model = saved.get("model", saved)
        if not isinstance(model, dict) or "factors" not in model:
            raise InputError(
                "It holds no model with factors; save one with levy-libor calibrate --json."
            )
        if saved.get("converged") is False:
            self.notes.append(f"{name_of(source)}: This fit did not converge; check its residuals.")
        return saved | {"model": model}

    def _object(self, data: bytes, source: str) -> dict[str, Any]:
        with self._within_file(source):
            document = read_document(data, Limits(self._settings))
            if isinstance(document, dict):
                return document
            raise InputError(f"{shown(document)} is not a JSON object; give one.")
        raise Refused(*self._problems)

    @contextmanager
    def _within_file(self, source: str) -> Iterator[None]:
        """Keep a file's problems, so that the other files are read too."""
        try:
            yield
        except InputError as error:
            for message in error.messages if isinstance(error, SheetError) else [str(error)]:
                joint = ", " if error.loc or message.startswith("line ") else ": "
                self._problems.append(f"{name_of(source)}{joint}{message}")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parallel_moves(text: str) -> Iterator[dict[str, str]]:
    """Yield a scenario for each move of such as "-50bp,50bp", and two for "+-50bp"."""
    for move in re.findall(_MOVE, text, re.I):
        size = move.lstrip("+-±")
        for sign in {"+-": "-+", "±": "-+", "-": "-"}.get(move.removesuffix(size), "+"):
            yield {"id": f"rates {sign}{size}", "rates": f"{sign}{size}"}
