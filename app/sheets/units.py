"""Read the unit that a heading or a title states: of rates, of amounts, or of time."""

import re

from service_core.errors import InputError
from service_core.market.dates.indices import INDEX_NAMES, INDICES, Index

_SYMBOLS = {"€": "EUR", "£": "GBP", "¥": "JPY"}
_CODES = "|".join(sorted({index.currency for index in INDICES.values()}))
CURRENCY = rf"(?:us)?\$|[€£¥]|(?<![a-z])(?:{_CODES})"
POWERS = {"thousands": 3, "millions": 6, "billions": 9}
_SCALES = {
    "thousands": r"k|thousands?|'?000'?s?",
    "millions": r"mm|mn|mio\.?|mln|mil|millions?|m",
    "billions": r"bn|bln|billions?|b",
}
SCALE = r"k|thousands?|" + "|".join([_SCALES["millions"], _SCALES["billions"]])
_UNITS = {
    "%": r"%|pct|per ?cent",
    "bp": r"bps?|basis points?",
    "decimals": r"decimals?",
    "Y": r"y|yrs?|years?",
    "M": r"months?|mths?",
    **_SCALES,
}
_ANY_UNIT = "|".join(_UNITS.values())
_SUFFIX = re.compile(
    rf"(.*?)[ _,]*[(\[]?(?:in )?(?:({CURRENCY}|ccy)[ _]?)?"
    rf"(%|(?<![a-z])(?:{_ANY_UNIT}))?(?: p\.?a\.?| ({CURRENCY}))?[)\]]?",
    re.I,
)
# Not "10mm" or "dd/mm/yyyy", but "in millions", "USD mm", "$m" and "('000)".
_TITLE_SCALE = re.compile(
    rf"(?<![\w./\-:])(?<!\d )(thousands|millions?|billions?|mm|mn|mio|mln|bn|'000s?|000s)"
    rf"(?![\w/\-:])(?!\.\w)|(?:{CURRENCY}|\bin) ?(mm|mn|m|k|bn|'?000s?)\b",
    re.I,
)
_TITLE_RATES = re.compile(r"(?<!\d)(?<!\d )(%|\bper ?cent\b|\bpct\b|\bbps?\b|basis points?)", re.I)


def unit_named(word: str) -> str:
    return next((unit for unit, form in _UNITS.items() if re.fullmatch(form, word, re.I)), "")


def scale_named(word: str) -> str:
    return unit if word and (unit := unit_named(word)) in POWERS else ""


def split_heading(heading: str) -> tuple[str, str]:
    """Split such as "Notional (USD mm)" into its name and its unit."""
    found = _SUFFIX.fullmatch(" ".join(heading.split()))
    return (found[1], unit_named(found[3] or "")) if found else (heading, "")


def scales_in(title: str) -> set[str]:
    return {scale_named("".join(words)) for words in _TITLE_SCALE.findall(title)}


def rate_units_in(title: str) -> set[str]:
    return set(map(unit_named, _TITLE_RATES.findall(title)))


def currencies_in(text: str) -> set[str]:
    """Return the currencies that are named. A dollar sign could be any of several."""
    words = re.findall(rf"[€£¥]|(?<![a-z])(?:{_CODES})(?![a-z])", text, re.I)
    return {_SYMBOLS.get(word, word.upper()) for word in words}


def index_named(name: str | None) -> Index | None:
    try:
        return INDICES[INDEX_NAMES.proper(name or "", "index")]
    except InputError:
        return None


def currency_of(index: str | None) -> str | None:
    return known.currency if (known := index_named(index)) else None
