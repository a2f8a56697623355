"""This module finds business days. It reads each year's holidays from QuantLib once.

QuantLib is imported late, since a request in year fractions never needs it.
"""

import datetime
import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from service_core.arrays import Indices
from service_core.errors import InputError
from service_core.market.dates.names import Names

# A centre's banks: QuantLib's class and market, then FpML's code, the currency and other names.
_CENTRES = {
    "TARGET": ("TARGET", "EUTA, EUR, TARGET2, T2, TGT"),
    "London": ("UnitedKingdom.Settlement", "GBLO, GBP, UK, GB, LON, LDN"),
    "New York": (
        "UnitedStates.FederalReserve",
        "USNY, USD, US, USA, United States, NY, NYC, Fed, Fedwire, Federal Reserve",
    ),
    "US government bond": ("UnitedStates.GovernmentBond", "USGS, SIFMA, US government securities"),
    "SOFR": ("UnitedStates.SOFR", "US SOFR"),
    "Tokyo": ("Japan", "JPTO, JPY, TKY, TOK, TYO"),
    "Zurich": ("Switzerland", "CHZU, CHF, ZUR, ZRH"),
    "Stockholm": ("Sweden", "SEST, SEK, STO, STK"),
    "Oslo": ("Norway", "NOOS, NOK, OSL"),
    "Copenhagen": ("Denmark", "DKCO, DKK, CPH"),
    "Warsaw": ("Poland.Settlement", "PLWA, PLN, WAW"),
    "Prague": ("CzechRepublic.PSE", "CZPR, CZK, Czechia, PRG"),
    "Sydney": ("Australia.Settlement", "AUSY, AUD, SYD"),
    "Wellington": ("NewZealand.Wellington", "NZWE, NZD, WLG"),
    "Auckland": ("NewZealand.Auckland", "NZAU, AKL"),
    "Toronto": ("Canada.Settlement", "CATO, CAD, TOR, TRO"),
    "Johannesburg": ("SouthAfrica", "ZAJO, ZAR, JNB"),
    "Bangkok": ("Thailand", "THBA, THB"),
    "Beijing": ("China.IB", "CNBE, CNY"),
    "Belgrade": ("Serbia.BSE", "RSBE, RSD"),
    "Bratislava": ("Slovakia.BSSE", "SKBR"),
    "Bucharest": ("Romania.Public", "ROBU, RON"),
    "Budapest": ("Hungary", "HUBU, HUF"),
    "Buenos Aires": ("Argentina.Merval", "ARBA, ARS"),
    "Frankfurt": ("Germany.Settlement", "DEFR"),
    "Gaborone": ("Botswana", "BWGA, BWP"),
    "Helsinki": ("Finland", "FIHE"),
    "Hong Kong": ("HongKong.HKEx", "HKHK, HKD, HK, HKG"),
    "Istanbul": ("Turkey", "TRIS, TRY, Turkiye"),
    "Jakarta": ("Indonesia.BEJ", "IDJA, IDR"),
    "Kuala Lumpur": ("Malaysia.KLSE", "MYKL, MYR"),
    "Kyiv": ("Ukraine.USE", "UAKI, UAH, Kiev"),
    "Ljubljana": ("Slovenia.LSE", "SILJ"),
    "Manila": ("Philippines.PSE", "PHMA, PHP"),
    "Mexico City": ("Mexico.BMV", "MXMC, MXN"),
    "Milan": ("Italy.Settlement", "ITMI, Rome, ITRO"),
    "Moscow": ("Russia.Settlement", "RUMO, RUB"),
    "Mumbai": ("India.NSE", "INMU, INR"),
    "Paris": ("France.Settlement", "FRPA"),
    "Podgorica": ("Montenegro.MNSE", "MEPO"),
    "Reykjavik": ("Iceland.ICEX", "ISRE, ISK"),
    "Riyadh": ("SaudiArabia.Tadawul", "SARI, SAR"),
    "Santiago": ("Chile.SSE", "CLSA, CLP"),
    "Sao Paulo": ("Brazil.Settlement", "BRSP, BRBD, BRL"),
    "Seoul": ("SouthKorea.Settlement", "KRSE, KRW"),
    "Singapore": ("Singapore.SGX", "SGSI, SGD"),
    "Skopje": ("NorthMacedonia.MSE", "MKSK, MKD"),
    "Taipei": ("Taiwan.TSEC", "TWTA, TWD"),
    "Tashkent": ("Uzbekistan.UZSE", "UZTA, UZS"),
    "Tel Aviv": ("Israel.Settlement", "ILTA, ILS"),
    "Valletta": ("Malta.MSE", "MTVA"),
    "Vienna": ("Austria.Settlement", "ATVI"),
    "Zagreb": ("Croatia.ZSE", "HRZA"),
    "weekends": ("WeekendsOnly", ""),
    "none": ("NullCalendar", "null"),
}
_NOT_CALENDARS = ("Calendar", "JointCalendar", "BespokeCalendar")
_MOST_JOINED = 12
_DAY = datetime.timedelta(1)


def _in_quantlib(path: str) -> Any:
    import QuantLib as ql

    owner, _, market = path.partition(".")
    kind = getattr(ql, owner)
    return kind(getattr(kind, market)) if market else kind()


@cache
def _catalogue() -> tuple[dict[str, str], Names]:
    """Return the centres that this QuantLib has, then all its calendars under its own names."""
    import QuantLib as ql

    markets = {
        owner: [name for name, value in vars(kind).items() if isinstance(value, int)]
        for owner, kind in vars(ql).items()
        if isinstance(kind, type) and issubclass(kind, ql.Calendar) and owner not in _NOT_CALENDARS
    }
    known = [f"{owner}.{market}" for owner, names in markets.items() for market in names]
    known += [owner for owner in markets if owner != "UnitedStates"]
    paths = {name: path for name, (path, _) in _CENTRES.items() if path in known}
    synonyms = {name: _CENTRES[name][1] for name in paths}
    centres = {path: name for name, path in paths.items()}
    codes = [market for names in markets.values() for market in names]
    for path in known:
        name, market = centres.get(path, path.replace(".", " ")), path.partition(".")[2]
        paths[name] = path
        # A market's code, such as NYSE, is a name where only one country has it.
        code = market if market.isupper() or market in ("Xetra", "Eurex") else ""
        code = code if codes.count(code) == 1 and code not in ("LSE", "BSE", "IB", "USE") else ""
        synonyms[name] = f"{synonyms.get(name, '')}, {path}, {_in_quantlib(path).name()}, {code}"
    listed = (
        "TARGET, London, New York, SOFR, Tokyo or another financial centre, its code (GBLO) or "
        "currency, a QuantLib calendar (UnitedStates NYSE), weekends or none; join several with +"
    )
    return paths, Names(synonyms, listed, hints=True)


@lru_cache(maxsize=4096)
def _closed_days(names: tuple[str, ...], year: int) -> frozenset[datetime.date]:
    if len(names) > 1:
        return frozenset().union(*(_closed_days((name,), year) for name in names))
    import QuantLib as ql

    try:
        first, last = ql.Date(1, 1, year), ql.Date(31, 12, year)
        days = _in_quantlib(_catalogue()[0][names[0]]).holidayList(first, last, True)
    except RuntimeError:
        raise InputError(
            f"The calendar {names[0]} has no holidays for {year}; use another, or other dates.",
            code="unknown_convention",
        ) from None
    return frozenset(datetime.date(year, day.month(), day.dayOfMonth()) for day in days)


@lru_cache(maxsize=1024)
def _open_ordinals(names: tuple[str, ...], year: int) -> Indices:
    days = np.arange(
        datetime.date(year, 1, 1).toordinal(), datetime.date(year + 1, 1, 1).toordinal()
    )
    return np.setdiff1d(days, [day.toordinal() for day in _closed_days(names, year)])


class Amendment(NamedTuple):
    """An amendment closes a calendar on some days, and opens it on others."""

    holidays: frozenset[datetime.date]
    business_days: frozenset[datetime.date]


class Calendar(NamedTuple):
    """A calendar joins one or more centres, and a holiday in any of them is a holiday.

    Its `amendments` overrule the centres, and the first of them overrules the rest. They are not
    merged, so that a book's products share those of the tenor.
    """

    names: tuple[str, ...]
    amendments: tuple[Amendment, ...] = ()

    @staticmethod
    @lru_cache(maxsize=256)
    def named(text: str, field: str = "calendar") -> "Calendar":
        names = {_catalogue()[1].proper(part.strip(), field) for part in re.split(r"[+,;&|]", text)}
        if len(names) > _MOST_JOINED:
            raise InputError(f"{field} joins over {_MOST_JOINED} calendars; use fewer.", (field,))
        return Calendar(tuple(sorted(names)))

    def amended(self, amendment: Amendment) -> "Calendar":
        return Calendar(self.names, (amendment, *self.amendments)) if any(amendment) else self

    def is_open(self, date: datetime.date) -> bool:
        for holidays, business_days in self.amendments:
            if date in holidays or date in business_days:
                return date in business_days
        return date not in _closed_days(self.names, date.year)

    def adjust(self, date: datetime.date, roll: str = "following") -> datetime.date:
        if roll == "unadjusted" or self.is_open(date):
            return date
        step = 1 if roll.endswith("following") else -1
        moved = self.advance(date, step)
        if moved.month != date.month and roll.startswith("modified"):
            return self.advance(date, -step)
        return moved

    def advance(self, date: datetime.date, days: int) -> datetime.date:
        """Move by so many business days, back if negative. With 0, return the date itself."""
        step, left = (_DAY, days) if days > 0 else (-_DAY, -days)
        while left:
            date += step
            left -= self.is_open(date)
        return date

    def is_month_end(self, date: datetime.date) -> bool:
        """Tell whether no business day follows in its month."""
        return self.advance(date, 1).month != date.month

    def open_days(self, first: datetime.date, last: datetime.date) -> Indices:
        """Return the ordinals of the business days between two dates, both included."""
        years = range(first.year, last.year + 1)
        days = np.concatenate([_open_ordinals(self.names, year) for year in years])
        for amendment in reversed(self.amendments):
            closed, opened = (np.array([d.toordinal() for d in own], np.intp) for own in amendment)
            days = np.union1d(np.setdiff1d(days, closed), opened)
        return days[days.searchsorted(first.toordinal()) : days.searchsorted(last.toordinal() + 1)]
