"""Read a grid's unit. 0.9 could be normal or Black, in % or not, so it must be stated."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from app.errors import shown
from app.sheets.findings import Findings, fault

_KINDS = {
    "normal_vol": r"(?<!log)(?<!log.)normal|bachelier|\bn(?:orm)?.?vol|\bbp.?vol",
    "black_vol": r"black|log.?normal|\bln.?vol",
}
_SCALES = {
    "bp": r"\bbp(?:s?\b|vol|a\b)|basis.points?",
    "%": r"%|\bper.?cent|\bpct\b",
    "": r"\bdecimals?\b",
}
_PLACES = {"bp": 4, "%": 2, "": 0}
_SHIFTED, _SIZE = r"(?:shift|displace|\bsln)", r"(\d[\d.,]* ?(?:%|bp))"
_SHIFT = re.compile(rf"{_SHIFTED}(?:ed|d|ment)?(?: by| of)?[ :=(]*{_SIZE}|{_SIZE}s?[ -]?{_SHIFTED}")
_UNSHIFTED = re.compile(rf"\b(?:un|non?|not|without|zero)[ -]?{_SHIFTED}")
# Units that belong to something else: "strikes in %", "ATM+50bp".
_OTHER_UNITS = re.compile(
    r"(?:(?:strikes?|offsets?|moneyness)(?: are)?(?: in)? ?\(?|\d ?)(?:%|bps?)"
)
_REMEDY = (
    'State it in a title above it, such as "Normal volatility, bp" or "Black volatility, %, '
    'shift 2%", or choose the unit (in the command, --vol-unit "normal bp").'
)


@dataclass(frozen=True)
class VolUnit:
    """A unit names the quote's `field`, its `scale` ("bp", "%" or "" for decimals) and shift."""

    field: str
    scale: str
    shift: str | None

    @property
    def usual(self) -> Decimal:
        """Return a volatility of this kind that would surprise nobody."""
        return Decimal("0.01" if self.field == "normal_vol" else "0.25")

    def written(self, value: Decimal) -> str:
        return f"{value.scaleb(_PLACES[self.scale]).normalize():f}{self.scale}"

    def fields(self, text: str) -> dict[str, str]:
        return {self.field: text} | ({"shift": self.shift} if self.shift else {})

    def __str__(self) -> str:
        kind = "normal" if self.field == "normal_vol" else "Black"
        shift = f", shift {self.shift}" if self.shift else ""
        return f"{kind} volatility in {self.scale or 'decimals'}{shift}"


def read_vol_unit(statement: str, own_scales: set[str]) -> VolUnit:
    """Read the unit from what the title and the caller say, and from the cells' own units."""
    text = _plain(statement)
    if found := re.search(
        r"daily|(?:/ ?|per |\ba )day|/ ?d\b|premi(?:um|a)|\bprices\b|\bcents|\bchanges?\b", text
    ):
        message = f"The grid is marked {shown(found[0])}, but it must hold yearly volatilities."
        raise fault(None, f"{message} Convert them, or list premiums one to a row.")
    words = _OTHER_UNITS.sub(" ", text)
    kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, words)]
    scales = [scale for scale, pattern in _SCALES.items() if re.search(pattern, words)]
    if not scales and "" not in own_scales:
        scales = sorted(own_scales)
    if not kinds and scales == ["bp"]:
        # Nobody quotes Black volatilities in basis points.
        kinds = ["normal_vol"]
    if len(kinds) > 1 or len(scales) > 1:
        message = f"The grid's unit is stated in two ways, in {shown(text)} or its cells; keep one."
        raise fault(None, message)
    if not kinds or not scales:
        missing = "bp, % or decimals" if kinds else "normal or Black volatilities"
        raise fault(None, f"The sheet does not say whether it holds {missing}. {_REMEDY}")
    return VolUnit(kinds[0], scales[0], read_shift(text) if kinds == ["black_vol"] else None)


def check_size(values: Sequence[Decimal], unit: VolUnit, findings: Findings) -> None:
    """Refuse volatilities that are plainly in another unit than the stated one."""
    if not (sizes := [value for value in values if value > 0]):
        return
    middle = statistics.median(sizes)
    found = f"The quotes are near {unit.written(middle)}"
    if not unit.usual / 70 < middle < unit.usual * 20:
        findings.refuse(None, f"{found}, which is no {unit}; correct the unit.")
    elif unit.field == "normal_vol" and middle < unit.usual / 10:
        findings.note(f"{found} a year. If that is a day's, multiply them by 15.9 (√252).")


def read_shift(statement: str) -> str | None:
    """Read the shift of Black volatilities from a title, if it states one."""
    text = _plain(statement)
    shifts = {"".join(sizes).replace(" ", "") for sizes in _SHIFT.findall(text)}
    if len(shifts) > 1:
        raise fault(None, f"The shift is stated in two ways, in {shown(text)}; keep one.")
    if re.search(_SHIFTED, _UNSHIFTED.sub("", text)) and not shifts:
        raise fault(None, f"The sheet is shifted, but does not say by how much. {_REMEDY}")
    return next(iter(shifts), None)


def _plain(statement: str) -> str:
    return " ".join(statement[-2000:].lower().replace("_", " ").split())
