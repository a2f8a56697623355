"""Turn the rows of a desk's blotter into products: their type, side, sign and dates."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from app.errors import shown
from app.sheets import trade_words
from app.sheets.cells import SheetOptions
from app.sheets.dates import after, date_in, two_terms
from app.sheets.figures import is_figure, largest_of, value_of
from app.sheets.findings import Findings, fault, on_lines
from app.sheets.headings import REMARK, WORDS, Column
from app.sheets.records import Entry, Records, value_at
from app.sheets.trade_words import WordColumn, agreed, facts_in, is_all_words
from app.sheets.units import currencies_in, currency_of
from service_core.market.dates.conventions import Term

SYNONYMS = {
    "id": "name, trade, trade id, deal, deal id, ref, reference, trade ref, deal ref, ticket, "
    "trade no, trade number, deal no, deal number, trade #, deal #, trade name",
    WORDS: trade_words.HEADINGS,
    "notional": "nominal, amount, size, face, principal, notional amount, nominal amount, "
    "face value, face amount, ntl",
    "rate": "rate",
    "strike": "fixed rate, strike rate, strike price, k",
    "start": "start date, effective, effective date, swap start, swap start date, forward start",
    "maturity": "maturity date, end, end date, termination, termination date, swap end, "
    "swap end date, final maturity",
    "option_date": "expiry date, expiration, expiration date, option expiry, option expiry date, "
    "exercise date, first exercise, first exercise date, option tenor, option term, exp, "
    "option maturity",
    "tenor": "tenor, term, tail, swap tenor, swap term, swap length, underlying, underlying tenor",
    "swap_maturity": "swap maturity, underlying maturity",
    "exercises": "exercise dates",
    "settlement": "settlement type, settlement method, settle type, delivery",
    "spread": "float spread, floating spread, margin",
    "fixed_period": "fixed frequency, fixed freq",
    "schedule.period": "float frequency, float freq, floating frequency, reset frequency",
    "schedule.index": "float index, floating index, floating rate index, rate index",
    "currency": "currency, ccy, curr, notional currency, notional ccy",
    "status": "status, trade status",
}
_LIVE = re.compile(r"live|active|open|new|done|booked|confirmed|verified|validated|amended", re.I)
_FREQUENCIES = {"a": "1Y", "s": "6M", "sa": "6M", "s/a": "6M", "semi": "6M", "q": "3M"}
_OPTIONS = ("swaption", "bermudan")
# A blank under one of these is made good by the other.
_EITHER = {"expiry", "exercise", "maturity", "length", "id", "strike", "type"}
# Rolls and the spot lag move a swap's end by up to so many days.
_SLACK_DAYS = 10
_MOST_IN_MILLIONS = 2000
_FROM_TODAY = ("start", "expiry", "exercise", "maturity")
# Defaults that a blank plainly means, on a type of trade that never fills the column.
_NEUTRAL: tuple[object, ...] = (None, 0, "0", [])


class Blotter:
    """This finishes the entries of a sheet of trades or quotes, as the `schemas` of their types."""

    def __init__(
        self,
        records: Records,
        schemas: Mapping[str, type[BaseModel]],
        options: SheetOptions,
        findings: Findings,
    ) -> None:
        self._records, self._schemas = records, schemas
        self._options, self._findings = options, findings
        self._words = {
            index: WordColumn.of(column.heading, records.cells_under(index))
            for index, column in records.columns.items()
            if column.name == WORDS
        }

    def finish(self, entries: Sequence[Entry], title: str = "") -> None:
        stated: dict[int, dict[str, str]] = {}
        for entry in entries:
            with self._findings.collecting():
                cells = entry.words.items()
                said = [f for i, cell in cells for f in self._words[i].facts(cell, entry.line)]
                stated[entry.line] = agreed(said, entry.line)
        self._check_currencies(entries)
        has_positions = any("position" in column.states for column in self._words.values())
        # A title speaks for the rows only where no column does, and if it says one thing.
        told = set().union(*(column.states for column in self._words.values()))
        titled = {fact for fact in facts_in(title) if fact[0] in ("side", "position")}
        is_signed = any(str(entry.fields.get("notional")).startswith("-") for entry in entries)
        told |= {"position"} if is_signed else set()
        is_of_rows = len(titled) == 1 and min(titled)[0] not in told and "hedg" not in title.lower()
        title = min(titled)[1] if is_of_rows else ""
        for entry in entries:
            entry.unread.add("type")
            if (facts := stated.get(entry.line)) is None:
                continue
            with self._findings.collecting():
                kind = self._type(entry, facts)
                _place_terms(entry, kind)
                _place_dates(entry, kind)
                entry.unread.remove("type")
                _sign(entry, kind, facts.get("position"), has_positions)
                self._compare_remarks(entry, kind, facts, title)
        self._name_blanks([entry for entry in entries if "type" not in entry.unread])
        self._name_doubts(entries)

    def kind_of(self, entry: Entry) -> str | None:
        kind: str | None = entry.fields.get("type", self._options.kind)
        return kind if kind in self._schemas else None

    def _type(self, entry: Entry, facts: Mapping[str, str]) -> str | None:
        fields = entry.fields
        if side := facts.get("side", facts.get("usual side")):
            fields["side"] = side
        if "type" in facts:
            fields["type"] = facts["type"]
        elif self._options.usual_type:
            fields.setdefault("type", self._options.usual_type)
        elif "type" not in fields and self._options.kind not in self._schemas:
            is_option = not fields.keys().isdisjoint(("expiry", "exercise", "option_date"))
            is_pair = two_terms(fields.get("tenor", "")) is not None
            is_on_a_swap = not fields.keys().isdisjoint(("maturity", "length", "tenor"))
            if "usual type" in facts and not is_option:
                fields["type"] = facts["usual type"]
            elif facts.get("side") in ("payer", "receiver", "straddle") and (
                is_pair or (is_option and is_on_a_swap)
            ):
                fields["type"] = "bermudan" if "exercises" in fields else "swaption"
                self._findings.note(f"An option that names no type is read as a {fields['type']}.")
        kind: str | None = fields.get("type", self._options.kind)
        if facts.get("style") == "european" and kind == "bermudan":
            raise fault(entry.line, "The row says both european and bermudan; correct either.")
        return kind

    def _check_currencies(self, entries: Sequence[Entry]) -> None:
        lines = defaultdict(list)
        amounts = [i for i, column in self._records.columns.items() if column.name == "notional"]
        written = [
            f"{self._records.columns[index].heading} {cell}"
            for index in amounts
            for cell in self._records.cells_under(index)
        ]
        for entry, amount in zip(entries, written or [""] * len(entries), strict=True):
            own = entry.fields.pop("currency", "")
            if own:
                entry.remarks["currency"] = own
            for currency in currencies_in(f"{own} {amount}") | set(re.findall("^[A-Z]{3}$", own)):
                lines[currency].append(entry.line)
        wanted = currency_of(self._options.index)
        usual = wanted or max(lines, key=lambda currency: len(lines[currency]), default="")
        for currency in sorted(lines.keys() - {usual}):
            others = f"{self._options.index} is" if wanted else "other rows are"
            self._findings.refuse(
                None,
                f"The currency is {currency} on {on_lines(lines[currency])}, but {others} in "
                f"{usual}; price each currency on its own market.",
            )

    def _compare_remarks(
        self, entry: Entry, kind: str | None, facts: Mapping[str, str], title: str
    ) -> None:
        """Catch a side, a sale or a style that only the title, the id or a remark tells of."""
        first = str(_listed(entry.fields.get("notional", "1"))[0])
        priced = {
            "side": _default(self._schemas.get(kind or ""), "side"),
            "position": None if first.startswith("-") else "bought",
            "style": "european" if kind == "swaption" else None,
        }
        texts = {"id": str(entry.fields.get("id", "")), **entry.remarks}
        texts["the title"] = title
        for heading, text in texts.items():
            is_terms = re.match("desc|details|the title", heading, re.I) or is_all_words(text)
            if not (is_terms or re.search("name$|^id$|note|remark|comment", heading, re.I)):
                continue
            # In prose, "short" and "long" are as often said of dates.
            said = text if is_all_words(text) else re.sub("(?i)short|long", "", text)
            for fact, value in facts_in(said):
                usual = priced.get(fact)
                is_foreign = value != "straddle" and (value == "floor") != (usual == "cap")
                if fact in facts or usual in (None, value) or (fact == "side" and is_foreign):
                    continue
                source = "The title" if heading == "the title" else f"{heading} {shown(text)}"
                doubt = f"{source} says {value}, but no column does"
                if is_terms and heading != "id":
                    raise fault(entry.line, f"{doubt}; state it under type, Pay/Rec or Buy/Sell.")
                self._findings.note(f"On line {entry.line}, {doubt}: it is read as {usual}.")

    def _name_doubts(self, entries: Sequence[Entry]) -> None:
        """Say how two things are read that a desk may have meant otherwise."""
        amounts = (_listed(entry.fields.get("notional", [])) for entry in entries)
        largest = largest_of(amount for own in amounts for amount in own)
        if 1 < largest <= _MOST_IN_MILLIONS:
            message = f"The largest notional is {largest:g}. If that is in millions, head the "
            self._findings.note(f"{message}column notional (mm).")
        dated = (c.heading for c in self._records.columns.values() if c.name == REMARK)
        whens = (str(entry.fields.get(name)) for entry in entries for name in _FROM_TODAY)
        heading = next((h for h in dated if re.match("(?i)(trade|deal).?date", h)), None)
        if heading and any(map(Term.parse, whens)):
            self._findings.note(f"Terms such as 2Y count from today, not from the {heading}.")

    def _name_blanks(self, entries: Sequence[Entry]) -> None:
        """Say where an empty cell takes a default, in a column that like rows fill."""
        columns = [c for c in self._records.columns.values() if c.name not in _EITHER | {"state"}]
        words = self._words.values()
        if any(c.states & {"side", "position"} or c.heading.lower() == "side" for c in words):
            columns.append(Column("side", ("side",)))
        for column in columns:
            filled = {self.kind_of(e) for e in entries if value_at(e.fields, column.path)}
            blanks = defaultdict(list)
            for entry in entries:
                schema = self._schemas.get((kind := self.kind_of(entry)) or "")
                is_blank = not value_at(entry.fields, column.path)
                if not (schema and is_blank and column.path[0] in schema.model_fields):
                    continue
                default = _default(schema, column.path[0])
                if column.name not in entry.unread and (kind in filled or default not in _NEUTRAL):
                    blanks[_taken(default)].append(entry.line)
            for taken, lines in blanks.items():
                self._findings.note(f"{column.heading} is blank on {on_lines(lines)}, and {taken}.")


def _default(schema: type[BaseModel] | None, name: str) -> Any:
    field = schema.model_fields.get(name) if schema else None
    return None if field is None or field.is_required() else field.default


def _taken(default: object) -> str:
    if default in _NEUTRAL:
        return "takes its default"
    return f"is read as {default:g}" if isinstance(default, float) else f"is read as {default}"


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _move(entry: Entry, source: str, target: str) -> None:
    """Put a value under the field that it stands for on this type of trade."""
    if source in entry.fields:
        value = entry.fields.pop(source)
        if entry.fields.setdefault(target, value) != value:
            message = f"The row gives its {target} twice, as {shown(entry.fields[target])} and "
            raise fault(entry.line, f"{message}{shown(value)}; keep the one meant.")


def _place_terms(entry: Entry, kind: str | None) -> None:
    fields = entry.fields
    if status := fields.pop("status", ""):
        entry.remarks["status"] = status
        if not _LIVE.fullmatch(status):
            message = f"The status is {shown(status)}, but every row is priced; keep only live "
            raise fault(entry.line, f"{message}trades in the sheet.")
    schedule = fields.get("schedule", {})
    # A schedule's rate is a word, such as compounded.
    if is_figure(fields.get("rate", "")) or fields.get("rate", "").lower().startswith("atm"):
        _move(entry, "rate", "strike")
    elif "rate" in fields:
        fields.setdefault("schedule", {})["rate"] = fields.pop("rate")
    if kind == "bond":
        _move(entry, "strike", "coupon")
    elif kind in ("swap", *_OPTIONS):
        _move(entry, "coupon", "strike")
    for holder, name in ((fields, "fixed_period"), (schedule, "period")):
        if name in holder:
            holder[name] = _FREQUENCIES.get(holder[name].lower(), holder[name])


def _place_dates(entry: Entry, kind: str | None) -> None:
    fields, is_option = entry.fields, kind in _OPTIONS or kind is None
    _move(
        entry, "swap_maturity", "maturity" if date_in(fields.get("swap_maturity", "")) else "tenor"
    )
    for name in ("tenor", "length"):
        if pair := two_terms(fields.get(name, "")):
            fields["first"], fields[name] = pair
            _move(entry, "first", "exercise" if is_option else "start")
    _move(entry, "option_date", "exercise" if is_option else "expiry")
    if kind in _OPTIONS and "start" in fields:
        # Beside the swap's start, a desk's expiry is the day of the decision.
        _move(entry, "expiry", "exercise")
        _move(entry, "start", "expiry")
    if (tenor := fields.pop("tenor", None)) is None:
        return
    begin = fields.get("expiry", fields.get("exercise")) if is_option else fields.get("start")
    if "maturity" in fields:
        _check_span(entry, begin, tenor)
    elif is_option or (kind == "swap" and begin) or kind == "caplet":
        fields["tenor"] = tenor
        _move(entry, "tenor", "length")
    elif end := (after(begin, tenor) if begin else tenor):
        fields["maturity"] = end
    else:
        message = f"The tenor {shown(tenor)} cannot be counted from {shown(begin)}; give the "
        raise fault(entry.line, f"{message}maturity instead.")


def _check_span(entry: Entry, begin: str | None, tenor: str) -> None:
    """Let a tenor stand beside a maturity, if it says the same."""
    maturity = entry.fields["maturity"]
    end = after(begin or "0M", tenor) or ""
    implied, given = date_in(end), date_in(maturity)
    if implied and given and abs((implied - given).days) <= _SLACK_DAYS:
        return
    if Term.parse(end) and Term.parse(end) == Term.parse(maturity):
        return
    raise fault(
        entry.line,
        f"A tenor of {shown(tenor)} from {shown(begin) if begin else 'spot'} is not plainly the "
        f"maturity {shown(maturity)}; correct either, or give the start as a date.",
    )


def _sign(entry: Entry, kind: str | None, position: str | None, has_positions: bool) -> None:
    """Make the notional of a sold trade negative."""
    fields, line = entry.fields, entry.line
    if kind == "swap":
        if position == "sold" or (position and "side" not in fields):
            raise fault(
                line,
                f"Desks differ on what a {position} swap is. Write pay or receive for what you do "
                "with its fixed rate, and leave its buy or sell empty.",
            )
    elif has_positions and not position:
        raise fault(line, "The row does not say buy or sell, as others do; fill that in.")
    if not position or "notional" in entry.unread:
        return
    amounts = [value_of(amount) for amount in _listed(fields.get("notional", "1"))]
    sizes = [amount for amount in amounts if amount is not None]
    if len(sizes) < len(amounts):
        return
    if min(sizes) < 0 and (position == "bought" or max(sizes) > 0):
        raise fault(line, f"The row says {position}, but a notional is negative; correct either.")
    if position == "sold":
        if "notional" not in fields:
            raise fault(line, "The row says sold, but has no notional; give one.")
        # A minus beside "sell" says the same thing twice.
        sold = [f"{-abs(size).normalize():f}" for size in sizes]
        fields["notional"] = sold if isinstance(fields["notional"], list) else sold[0]
