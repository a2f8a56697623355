"""Read what a grid's rows and columns are, from its corner, the words above it and its title."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from app.errors import shown
from app.sheets.dates import two_terms
from app.sheets.figures import FigureReader, is_figure, unit_of, value_of
from app.sheets.findings import Findings, fault
from app.sheets.table import SheetTable
from service_core.market.dates.conventions import Term

_EXERCISE = r"option.?(?:tenor|term|maturity)|exercise|expir|\bexp\b|\bopt(?:ion|\b)"
_LENGTH = r"length|tenor|term\b|maturity|\btail|swap\b|underlying"
_ACROSS = r"→|->|across|\bcol(?:umn)?s?\b|horizontal|\btop\b"
_DOWN = r"↓|\bdown\b|\brows?\b|vertical"
_WORD = re.compile(
    f"(?P<exercise>{_EXERCISE})|(?P<length>{_LENGTH})|(?P<strike>strike|moneyness|offset)|"
    f"(?P<across>{_ACROSS})|(?P<down>{_DOWN})",
    re.I,
)
_OTHER = {"exercise": "length", "length": "exercise"}
_CAPS = re.compile(r"\b(?:cap|floor)s?\b", re.I)
_CAPLETS = re.compile(r"\b(?:cap|floor|option)let", re.I)
_RELATIVE = re.compile(r"offset|relative|moneyness|spreads? (?:to|over|from)|from atm", re.I)
_ABSOLUTE = re.compile(r"absolute strike|strikes?\W+(?:are )?absolute|fixed strike", re.I)
_STRIKE_UNIT = re.compile(r"(?:strikes?|offsets?|moneyness)(?: are)?(?: in)? ?\(?(%|bp)", re.I)
_ATM = re.compile(r"(?:atmf?|at.the.money)(?: vol\w*)?(?: ?\((?:bps?|%)\))?", re.I)
# No strike in per cent is this large, and no offset in basis points much smaller.
_LEAST_OFFSET = 20
_LONGEST_LABEL = 30


@dataclass(frozen=True)
class Shape:
    """A shape is the kind of product, the fields that label a row, and the one across."""

    kind: str
    down: tuple[str, ...]
    across: str


def is_atm(cell: str) -> bool:
    return bool(_ATM.fullmatch(cell))


def is_axis(cell: str) -> bool:
    return Term.parse(cell) is not None or is_figure(cell) or is_atm(cell)


def words_in(text: str) -> list[str]:
    """Return the axes and directions that a text names, in order."""
    return [name for name, _ in groupby(str(m.lastgroup) for m in _WORD.finditer(text[:2000]))]


def is_grid_heading(cells: Sequence[str]) -> bool:
    """Say whether a row heads a grid: words or blanks above the labels, then terms or strikes."""
    axis = [cell for cell in cells if is_axis(cell)]
    if not axis:
        return False
    if any(re.search(f"{_EXERCISE}|maturity", cell, re.I) for cell in cells):
        # A lone number beside such a word is more likely a title's date.
        return len(axis) > 1 or any(unit_of(cell) or not is_figure(cell) for cell in axis)
    if len(axis) == 1:
        return Term.parse(axis[0]) is not None and not cells[0] and sum(map(bool, cells)) == 1
    return not is_axis(cells[0])


def shape_of(table: SheetTable, labels: int) -> Shape:
    line, corner = table.headings.line, " ".join(table.headings.cells[:labels])
    words = f"{table.title} {corner}"
    if _CAPLETS.search(words):
        message = "A grid holds the flat volatilities of caps, not those of caplets; list these "
        raise fault(line, f"{message}one to a row, under type, expiry, strike and normal_vol.")
    by_length = labels and Term.parse(table.headings.cells[labels]) is not None
    axes = [word for word in dict.fromkeys(words_in(corner)) if word in _OTHER]
    if labels == 2 and not by_length and len(axes) == 2:
        return Shape("swaption", tuple(axes), "strike")
    could_be_swaptions = axes or not _CAPS.search(words)
    if labels == 1 and by_length and could_be_swaptions and (down := _down(table, axes)):
        return Shape("swaption", (down,), _OTHER[down])
    if labels == 1 and not by_length:
        if all(two_terms(row.cells[0]) for row in table.rows):
            return Shape("swaption", tuple(axes if len(axes) == 2 else _OTHER), "strike")
        if (
            _CAPS.search(words) or "maturity" in corner.lower()
        ) and "swaption" not in words.lower():
            return Shape("cap", ("maturity",), "strike")
    raise fault(
        line,
        f"{shown(corner)} does not say what the rows are. Head them expiry down if they are "
        "the options' expiries, or tenor down if they are the swaps' lengths. With strikes "
        "across, head two columns expiry and tenor, or for caps one maturity.",
    )


def _down(table: SheetTable, axes: Sequence[str]) -> str | None:
    """Say whether "exercise" or "length" runs down the rows, unless the sheet leaves a doubt."""
    corner, *across = table.headings.cells
    stated = set[str | None]()
    for text in (corner, *table.captions):
        stated |= _directed(words_in(text))
    # In a banner, each cell names one axis and says little else.
    brief = (cell if len(cell) < _LONGEST_LABEL else "" for cell in table.banner)
    over_rows, *over_columns = ([w for w in words_in(cell) if w in _OTHER] for cell in brief)
    above = {word for words in over_columns for word in words}
    if len(above) == 1:
        stated.add(_OTHER[above.pop()])
        stated.update(over_rows if len(over_rows) == 1 else ())
    if stated:
        # A corner names the rows first.
        stated.update(axes[:1] if {"across", "down"}.isdisjoint(words_in(corner)) else ())
        return stated.pop() if len(stated) == 1 else None
    titled = [word for word in words_in(table.title) if word in _OTHER]
    is_length_first = over_rows == ["length"] or titled[:2] == ["length", "exercise"]
    if axes == ["length"] or (not axes and is_length_first):
        return None
    down = axes[0] if axes else "exercise"
    shortest = {
        axis: min((term.years for cell in cells if (term := Term.parse(cell))), default=0)
        for axis, cells in ((down, [row.cells[0] for row in table.rows]), (_OTHER[down], across))
    }
    # Options run from a month and swaps from a year, so such a grid looks turned round.
    is_turned = shortest["length"] < (0.5 if axes else 1) and shortest["exercise"] >= 1
    return None if is_turned and "exercise" not in corner.lower() else down


def strike_in(title: str) -> str:
    """Return the one strike of a grid of expiries and lengths: the title's, or else the money."""
    text = title.lower().replace("−", "-").replace(" ", "")
    size = r"\d[\d.]*(?:bp|%)"
    offsets = re.findall(rf"(?:atmf?|offset:?)([+-]{size})", text)
    strikes = {f"atm{offset}" for offset in offsets}
    strikes.update(re.findall(rf"strike[:=]?({size})", text))
    is_loose = not strikes and "shift" not in text and re.search(rf"[+-]{size}", text)
    if len(strikes) > 1 or is_loose:
        raise fault(None, "The title's strike is unclear; write one, such as ATM+50bp.")
    return min(strikes, default="atm")


def _directed(words: Sequence[str]) -> set[str | None]:
    """Return what runs down by such as "expiry across" or "rows: tenor"; None if it is unclear."""
    places = [index for index, word in enumerate(words) if word in ("across", "down")]
    if not places or _OTHER.keys().isdisjoint(words):
        return set()
    readings = set()
    for step in (-1, 1):
        named = [words[i + step] if 0 <= i + step < len(words) else "" for i in places]
        if all(axis in _OTHER for axis in named):
            pairs = zip(named, places, strict=True)
            readings.add(frozenset(a if words[i] == "down" else _OTHER[a] for a, i in pairs))
    agreeing = [reading for reading in readings if len(reading) == 1]
    return set(agreeing[0]) if len(agreeing) == 1 else {None}


def term_in(cell: str, line: int) -> str:
    if (term := Term.parse(cell)) is None or two_terms(cell):
        message = f"{shown(cell)} is not a term; label each row and column, as in 6M or 10Y."
        raise fault(line, message)
    return str(term)


def columns_of(
    headings: Sequence[str],
    line: int,
    shape: Shape,
    figures: FigureReader,
    title: str,
    findings: Findings,
) -> list[str]:
    """Return the term or strike of each column, or "" for one that is refused."""
    written = headings
    if shape.across == "strike":
        headings = _with_units(headings, shape, title)
    offsets = {unit: _are_offsets(unit, headings, title) for unit in ("%", "bp")}
    if headings != written and any(is_figure(h) and not unit_of(h) for h in written):
        # Bare numbers are only taken for basis points where they can be nothing but offsets.
        offsets["bp"] = offsets["bp"] is not False
    columns = [""] * len(headings)
    for index, cell in enumerate(headings):
        with findings.collecting():
            is_strike = shape.across == "strike"
            columns[index] = (
                _strike(cell, line, figures, offsets) if is_strike else term_in(cell, line)
            )
    for repeated in (column for column, count in Counter(columns).items() if column and count > 1):
        findings.refuse(line, f"{shown(repeated)} heads two columns; keep one.")
    return columns


def _with_units(headings: Sequence[str], shape: Shape, title: str) -> Sequence[str]:
    """Give bare strikes the unit that the title states, or bp if they are plainly offsets."""
    bare = {h for h in headings if is_figure(h) and not unit_of(h) and not is_atm(h)}
    values = [value_of(re.sub("(?i)^atmf?| ", "", heading)) for heading in bare]
    stated = {unit.lower() for unit in _STRIKE_UNIT.findall(title)}
    sizes = [value for value in values if value]
    has_money = any(is_atm(h) or h[0] in "+aA" for h in headings) or _RELATIVE.search(title)
    is_signed = shape.kind == "swaption" and sizes and min(sizes) < 0
    are_points = sizes and max(map(abs, sizes)) >= _LEAST_OFFSET and min(map(abs, sizes)) >= 5
    # Strikes of 80, 100 and 120 are per cent of the forward.
    is_centred = sizes and (min(sizes) < 0 or any(h[0] in "+aA" for h in bare))
    if len(stated) != 1 and not (are_points and is_centred and (has_money or is_signed)):
        return headings
    unit = min(stated) if len(stated) == 1 else "bp"
    return [heading + unit if heading in bare else heading for heading in headings]


def _strike(cell: str, line: int, figures: FigureReader, offsets: Mapping[str, bool | None]) -> str:
    if is_atm(cell):
        return "atm"
    text = figures.read(cell, "", line).lower().replace(" ", "").replace("−", "-")
    is_offset, size = offsets.get(unit_of(cell)), text.removeprefix("+")
    if unit_of(cell) and re.match("atmf?[+-]", text):
        is_offset, size = True, re.sub(r"^atmf?\+?", "", text)
    if is_offset is not None and (value := value_of(size)) is not None and abs(value) < 0.5:
        if is_offset:
            return f"atm{'+' * (size[0] != '-')}{size}" if value else "atm"
        return size
    raise fault(
        line,
        f"The heading {shown(cell)} does not say which strike it is; write a strike as 3.5%, and "
        "an offset as ATM-50bp.",
    )


def _are_offsets(unit: str, headings: Sequence[str], title: str) -> bool | None:
    """Say whether headings in this unit are offsets from the forward, or None if it is unclear."""
    is_relative, is_absolute = _RELATIVE.search(title), _ABSOLUTE.search(title)
    if is_relative or is_absolute:
        return None if is_relative and is_absolute else bool(is_relative)
    # A plus sign, or basis points beside ATM, is how a screen shows offsets.
    signs = ["atm" if is_atm(h) else h[:1] for h in headings if is_atm(h) or unit_of(h) == unit]
    if "+" in signs or (unit == "bp" and "atm" in signs):
        return True
    # So is ATM between the negative and the positive ones, but strikes could be sorted like that.
    between = any(a in "-−" and b == "atm" for a, b in pairwise(signs[:-1]))
    # Strikes that mirror each other about zero are likelier to be offsets.
    values = {value_of(h) for h in headings if unit_of(h) == unit}
    is_mirrored = len(values) > 2 and values == {value and -value for value in values}
    return None if unit == "bp" or between or (is_mirrored and "atm" not in signs) else False
