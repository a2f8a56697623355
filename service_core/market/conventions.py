"""Calendars, day counts and rolls, by name. QuantLib holds the rules.

Nothing here reads QuantLib's evaluation date, which is global to the process.
"""

import datetime
import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import QuantLib as ql

from service_core.errors import InputError

Entry = TypeVar("Entry")

FIRST_YEAR, LAST_YEAR = 1902, 2198

_THIRTY, _ACTUAL = ql.Thirty360, ql.ActualActual
DAY_COUNTS: dict[str, Callable[[], Any]] = {
    "ACT/360": ql.Actual360,
    "ACT/365F": ql.Actual365Fixed,
    "ACT/ACT ISDA": lambda: _ACTUAL(_ACTUAL.ISDA),
    "30E/360": lambda: _THIRTY(_THIRTY.European),
    "30/360": lambda: _THIRTY(_THIRTY.BondBasis),
    "30E/360 ISDA": lambda: _THIRTY(_THIRTY.ISDA),
    "30U/360": lambda: _THIRTY(_THIRTY.USA),
}
CALENDARS: dict[str, Callable[[], Any]] = {
    "TARGET": ql.TARGET,
    "London": ql.UnitedKingdom,
    "New York": lambda: ql.UnitedStates(ql.UnitedStates.Settlement),
    "US government bond": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "Tokyo": ql.Japan,
    "Zurich": ql.Switzerland,
    "Stockholm": ql.Sweden,
    "Oslo": ql.Norway,
    "Copenhagen": ql.Denmark,
    "Warsaw": ql.Poland,
    "Prague": ql.CzechRepublic,
    "Sydney": ql.Australia,
    "Wellington": ql.NewZealand,
    "Toronto": ql.Canada,
    "Johannesburg": ql.SouthAfrica,
    "weekends": ql.WeekendsOnly,
    "none": ql.NullCalendar,
}
ROLLS: dict[str, Any] = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
# Other usual names, after `_key` has dropped case, spaces and punctuation.
_SYNONYMS = {
    "ACT/360": "a360",
    "ACT/365F": "act365 a365 a365f",
    "ACT/ACT ISDA": "actact",
    "30E/360": "eurobond eurobondbasis 30360european 30e360eurobondbasis 30360icma",
    "30/360": "bondbasis 30360bondbasis",
    "30U/360": "30360us",
    "TARGET": "target2 t2 euta eur",
    "London": "uk unitedkingdom gblo gbp",
    "New York": "us usa unitedstates usny nyc usd",
    "US government bond": "usgs",
    "Tokyo": "japan jpto jpy",
    "Zurich": "switzerland chzu chf",
    "Stockholm": "sweden sest sek",
    "Oslo": "norway noos nok",
    "Copenhagen": "denmark dkco dkk",
    "Warsaw": "poland plwa pln",
    "Prague": "czechrepublic czpr czk",
    "Sydney": "australia ausy aud",
    "Wellington": "newzealand nzwe nzd",
    "Toronto": "canada cato cad",
    "Johannesburg": "southafrica zajo zar",
    "weekends": "weekendsonly",
    "none": "null nullcalendar",
    "modified_following": "mf modfollowing modfollow",
    "following": "f",
    "preceding": "p",
    "modified_preceding": "mp modpreceding",
    "unadjusted": "none u",
}


@dataclass(frozen=True)
class Term:
    """A length of time in the market's shorthand, such as 18M."""

    months: int = 0
    days: int = 0

    def __str__(self) -> str:
        if self.days:
            return f"{self.days}D"
        return f"{self.months}M" if self.months % 12 or not self.months else f"{self.months // 12}Y"

    def period(self) -> Any:
        return ql.Period(self.days, ql.Days) if self.days else ql.Period(self.months, ql.Months)

    def after(self, date: datetime.date, field: str) -> datetime.date:
        """The unadjusted date that lies this long after `date`."""
        if date.year + self.months / 12 + self.days / 365 > LAST_YEAR - 1:
            raise InputError(f"{self} from {date} is past {LAST_YEAR - 1}; shorten it.", (field,))
        return from_quantlib(to_quantlib(date) + self.period())


def day_count_named(name: str, field: str) -> Any:
    return _look_up(name, DAY_COUNTS, field)()


def roll_named(name: str, field: str) -> Any:
    return _look_up(name, ROLLS, field)


def calendar_named(name: str, field: str) -> Any:
    """One calendar, or several joined by `+`: a holiday in any is a holiday."""
    calendars = [_look_up(part, CALENDARS, field)() for part in dict.fromkeys(name.split("+"))]
    return calendars[0] if len(calendars) == 1 else ql.JointCalendar(calendars)


def years_between(start: datetime.date, end: datetime.date) -> float:
    """Model time: ACT/365F."""
    return float(ql.Actual365Fixed().yearFraction(to_quantlib(start), to_quantlib(end)))


def to_quantlib(date: datetime.date) -> Any:
    return ql.Date(date.day, date.month, date.year)


def from_quantlib(date: Any) -> datetime.date:
    return datetime.date(date.year(), date.month(), date.dayOfMonth())


def _key(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).lower()
    return re.sub(r"[^a-z0-9]", "", plain).replace("actual", "act").replace("fixed", "f")


def _look_up(name: str, table: Mapping[str, Entry], field: str) -> Entry:
    names = {key: n for n in table for key in (_key(n), *_SYNONYMS.get(n, "").split())}
    if _key(name) in names:
        return table[names[_key(name)]]
    close = difflib.get_close_matches(_key(name), names, n=1)
    hint = f" Was {names[close[0]]} meant?" if close else ""
    raise InputError(
        f"{field} {name!r} is not known.{hint} Use one of: {', '.join(table)}.",
        (field,),
        "unknown_convention",
    )
