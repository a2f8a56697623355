"""This module holds the quotes that build a curve: deposits, FRAs, futures and swaps."""

import datetime
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, get_args

from service_core.checks import per_cent_error
from service_core.errors import InputError
from service_core.market.curves.fixings import History
from service_core.market.curves.instrument import Instrument
from service_core.market.curves.standard import (
    Night,
    standard_deposit,
    standard_future,
    standard_swap,
)
from service_core.market.dates.conventions import (
    LAST_YEAR,
    DateOrTerm,
    Term,
    as_date,
    as_date_or_term,
    as_term,
)
from service_core.market.dates.schedule import Schedule, missing_field
from service_core.market.periods.period import FixedPeriod

CurveQuoteType = Literal["deposit", "fra", "swap", "future"]

_OF_RATES, _OF_FUTURES = ("maturity", "rate", "start"), ("contract", "price", "length", "convexity")
_NIGHTS: dict[str, Night] = {"ON": "ON", "O/N": "ON", "TN": "TN", "T/N": "TN"}
_LOWEST_PRICE, _HIGHEST_PRICE, _LARGEST_CONVEXITY = 30, 120, 0.02


@dataclass(frozen=True)
class CurveQuote:
    """A quote is for a deposit, an FRA, a future or the index's standard swap.

    Terms count from spot. An FRA needs its `start`; deposits and swaps start at spot unless they
    have one. A deposit's `maturity` may be "ON" or "TN". A future has a `contract` month, such as
    "2025-03", and a `price`, and its rate is `1 - price / 100 - convexity`. Its `length` is 3M,
    between third Wednesdays, or 1M, for the average over the calendar month.
    """

    type: CurveQuoteType
    maturity: DateOrTerm | str | None = None
    rate: float | None = None
    start: DateOrTerm | str | None = None
    contract: str | None = field(default=None, kw_only=True)
    price: float | None = field(default=None, kw_only=True)
    length: Term | str | None = field(default=None, kw_only=True)
    convexity: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.type not in get_args(CurveQuoteType):
            raise InputError(f"type is {self.type!r}; use deposit, fra, future or swap.", ("type",))
        own, others = (_OF_FUTURES, _OF_RATES) if self.is_future else (_OF_RATES, _OF_FUTURES)
        remedy = f"a {self.type} is given by its {own[0]} and its {own[1]}"
        for name in others:
            if getattr(self, name) is not None:
                raise InputError(f"{name} has no use where type is {self.type}; {remedy}.", (name,))
        for name in own[:2]:
            if getattr(self, name) is None:
                raise missing_field(name, remedy)
        if self.is_future:
            self._check_future()
            return
        if not abs(self.par_rate) < 1:
            raise per_cent_error("A rate of", self.par_rate, "rate")
        if self.type == "fra" and self.start is None:
            raise InputError(
                "An FRA needs its start: a 6×12 has start 6M and maturity 12M.",
                ("start",),
                "missing",
            )
        start, maturity = self._span()
        if isinstance(maturity, str) and (start or self.type != "deposit"):
            other = f"start is {start}" if self.type == "deposit" else f"type is {self.type}"
            raise InputError(
                f"maturity {maturity} is a deposit for one night, with a start of its own, but "
                f"{other}; correct one of the two.",
                ("maturity",),
            )

    def _check_future(self) -> None:
        if not _LOWEST_PRICE < (self.price or 0) < _HIGHEST_PRICE:
            raise InputError(
                f"price is {self.price:g}; give 100 less the rate in per cent, such as 95.75.",
                ("price",),
            )
        if not abs(self.convexity or 0) <= _LARGEST_CONVEXITY:
            raise InputError(
                f"A convexity of {self.convexity:g} is no small rate; write 0.5 bp as 0.00005.",
                ("convexity",),
                "per_cent",
            )
        self._contract()

    @property
    def is_future(self) -> bool:
        return self.type == "future"

    @property
    def par_rate(self) -> float:
        """Return the rate that the curve must give its instrument."""
        if self.price is not None:
            return 1 - self.price / 100 - (self.convexity or 0)
        assert self.rate is not None
        return self.rate

    @property
    def fields(self) -> tuple[str, ...]:
        """Name the field that gives its dates, and the one that gives its level."""
        return (_OF_FUTURES if self.is_future else _OF_RATES)[:2]

    @property
    def label(self) -> str:
        if self.is_future:
            month, months = self._contract()
            return f"future {'1M ' * (months == 1)}{month:%Y-%m}"
        start, maturity = self._span()
        return f"{self.type} {maturity}" if start is None else f"{self.type} {start} to {maturity}"

    def moved(self, size: float) -> "CurveQuote":
        """Add `size` to its rate, which lowers a future's price."""
        if self.price is not None:
            return replace(self, price=self.price - 100 * size)
        return replace(self, rate=self.par_rate + size)

    def instrument(
        self, index: str, today: datetime.date, schedule: Schedule | None, fixings: History
    ) -> Instrument:
        if self.is_future:
            period = standard_future(index, today, *self._contract(), schedule, fixings)
        else:
            start, maturity = self._span()
            if self.type == "swap" and not isinstance(maturity, str):
                if schedule is None:
                    return _standard_swap(index, today, maturity, start)
                legs = standard_swap(index, today, maturity, start, schedule, fixings)
                return Instrument.of(*legs)
            period = standard_deposit(index, today, maturity, start, schedule)
        single = Instrument.of([period], [FixedPeriod(period.end, period.payment, period.accrual)])
        return single._replace(pillar=period.end) if self.is_future else single

    def _span(self) -> tuple[DateOrTerm | None, DateOrTerm | Night]:
        assert self.maturity is not None
        start = None if self.start is None else as_date_or_term(self.start, "start")
        return start, night_of(self.maturity) or as_date_or_term(self.maturity, "maturity")

    def _contract(self) -> tuple[datetime.date, int]:
        """Return the first day of its month, and its length in months."""
        if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", str(self.contract)):
            raise InputError(
                f"contract is {self.contract!r}; give the month in which its period starts, such "
                "as 2025-03.",
                ("contract",),
            )
        length = as_term(self.length or "3M", "length")
        if length.months not in (1, 3):
            raise InputError(f"length is {length}; a future is for 3M or 1M.", ("length",))
        month = as_date(f"{self.contract}-01", "contract")
        if month.year == LAST_YEAR:
            raise InputError(
                f"contract must be before {LAST_YEAR}; correct the year.", ("contract",)
            )
        return month, length.months


@lru_cache(maxsize=256)
def _standard_swap(
    index: str, today: datetime.date, maturity: DateOrTerm, start: DateOrTerm | None
) -> Instrument:
    """A curve's rates move all day, but its dates do not."""
    return Instrument.of(*standard_swap(index, today, maturity, start))


def night_of(maturity: object) -> Night | None:
    """Return ON or TN, if that is what a maturity spells."""
    return _NIGHTS.get(maturity.strip().upper()) if isinstance(maturity, str) else None
