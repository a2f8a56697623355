"""Read what a trade is from a desk's words, in whichever columns they stand.

"Payer swaption" under Product, "Rec" under Pay/Rec and "Sell" under Direction each state some of
three facts: the type, the side, and whether it was bought or sold.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from app.errors import shown
from app.sheets.findings import fault
from app.sheets.headings import key_of

TYPE_HEADINGS = (
    "type, product, kind, instrument, product type, trade type, deal type, instrument type, "
    "structure"
)
POSITION_HEADINGS = "buy/sell, b/s, sell/buy, bought/sold, long/short, l/s, position, buy or sell"
_PAY_HEADINGS = "pay/rec, p/r, rec/pay, pay/receive, payer/receiver, pay/rec fixed, pay or receive"
_STYLE_HEADINGS = "style, exercise style, exercise type, option style"
HEADINGS = (
    f"{TYPE_HEADINGS}, {POSITION_HEADINGS}, {_PAY_HEADINGS}, {_STYLE_HEADINGS}, side, direction, "
    "option type, call/put, put/call, c/p, cap/floor, fixed leg"
)

_PAY, _RECEIVE = r"pay(?:ers?|s)?", r"rec(?:eive(?:rs?|s)?)?|rcvr?|recv"
# Each phrase states facts. A "usual" one holds unless another cell says otherwise.
_PHRASES: dict[str, dict[str, str]] = {
    r"cap ?floor": {"type": "cap"},
    rf"(?:{_PAY}) float(?:ing)?": {"side": "receiver"},
    rf"(?:{_RECEIVE}) float(?:ing)?": {"side": "payer"},
    r"swaptions?|swap option|swpt|swptn": {"type": "swaption"},
    r"berm(?:udan?)?": {"style": "bermudan"},
    r"euro(?:pean)?": {"style": "european"},
    r"swap|irs|ois": {"type": "swap"},
    r"structured(?: swap)?": {"type": "structured"},
    r"bond": {"type": "bond"},
    r"caplet": {"type": "caplet", "usual side": "cap"},
    r"floorlet": {"type": "caplet", "side": "floor"},
    r"cap": {"type": "cap", "usual side": "cap"},
    r"floor": {"type": "cap", "side": "floor"},
    r"straddle": {"side": "straddle"},
    rf"{_PAY}": {"side": "payer"},
    rf"{_RECEIVE}": {"side": "receiver"},
    r"buy|bought|long|purchased?": {"position": "bought"},
    r"sell|sold|short|written": {"position": "sold"},
    r"interest rate|ir|plain|vanilla|option|fixed": {},
}
_PHRASE = re.compile("|".join(rf"(\b(?:{phrase})\b)" for phrase in _PHRASES))
_FACTS = list(_PHRASES.values())
_SIDES, _POSITIONS = {"p": "pay", "r": "rec"}, {"b": "buy", "s": "sell", "l": "long"}
# An initial means what its heading allows: a P could be a put, and an S a straddle.
_INITIALS = {
    key_of(heading): initials
    for headings, initials in (
        (_PAY_HEADINGS, [_SIDES]),
        (POSITION_HEADINGS, [_POSITIONS]),
        (_STYLE_HEADINGS, [{"e": "european", "b": "bermudan"}]),
        ("cap/floor", [{"c": "cap", "f": "floor"}]),
        ("side, direction", [_SIDES, _POSITIONS]),
    )
    for heading in headings.split(", ")
}
_OF_TYPES = set(map(key_of, TYPE_HEADINGS.split(", ")))


@dataclass
class WordColumn:
    """A column of words. `states` gathers the kinds of fact that its cells have given."""

    heading: str
    initials: Mapping[str, str]
    states: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, heading: str, cells: Iterable[str]) -> "WordColumn":
        letters = {cell.lower() for cell in cells if len(cell) == 1 and cell.isalpha()}
        choices = _INITIALS.get(key_of(heading), [])
        column = cls(heading, next((own for own in choices if letters <= own.keys()), {}))
        if len(choices) == 1 and choices[0] is _POSITIONS:
            column.states.add("position")
        return column

    def facts(self, cell: str, line: int) -> list[tuple[str, str]]:
        text = _plain(self.initials.get(cell.lower(), cell))
        if not (text and is_all_words(text)):
            raise fault(line, f"{shown(cell)} is not known under {self.heading}; {_remedy(text)}")
        found = facts_in(text)
        if key_of(self.heading) not in _OF_TYPES and any(v in ("cap", "floor") for _, v in found):
            # Beside a type, "floor" is only the side: of a cap or of a caplet.
            swapped = {"type": "usual type", "usual side": "side"}
            found = [(swapped.get(kind, kind), value) for kind, value in found]
        self.states.update(kind for kind, _ in found)
        return found


def facts_in(text: str) -> list[tuple[str, str]]:
    """Return the facts that a text's phrases state, passing over its other words."""
    phrases = _PHRASE.finditer(_plain(text))
    return [fact for found in phrases for fact in _FACTS[(found.lastindex or 0) - 1].items()]


def is_all_words(cell: str) -> bool:
    return not _PHRASE.sub("", _plain(cell)).strip()


def agreed(facts: Iterable[tuple[str, str]], line: int) -> dict[str, str]:
    """Return one value for each kind of fact, or refuse a row that states two."""
    known: dict[str, str] = {}
    for kind, value in facts:
        if known.setdefault(kind, value) != value:
            raise fault(line, f"The row says both {known[kind]} and {value}; correct either.")
    if known.get("style") == "bermudan":
        if known.get("type", "swaption") != "swaption":
            raise fault(line, f"The row says both bermudan and {known['type']}; correct either.")
        known["type"] = "bermudan"
    return known


def _plain(cell: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", cell[:300]))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _remedy(text: str) -> str:
    if re.search(r"\b(?:call|put|[cp])\b", text):
        return "desks differ on which swaption is a call, so write payer, receiver, cap or floor."
    if "collar" in text or "strangle" in text:
        return "give each of its two options a row."
    return (
        "the types are swaption, bermudan, cap, floor, caplet, floorlet, swap, structured and "
        "bond, the sides payer, receiver and straddle, and the positions buy and sell."
    )
