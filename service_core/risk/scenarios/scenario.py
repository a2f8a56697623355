"""A scenario says what moves: the rates, the volatilities, the day, or the market and model."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from service_core.checks import LONGEST_TIME, TIME_TOLERANCE, check_between, per_cent_error
from service_core.errors import InputError
from service_core.market.curves.buckets import with_buckets_moved
from service_core.market.curves.market import Market
from service_core.market.dates.conventions import DAYS_A_YEAR, Term, When, as_when, years_between
from service_core.model.libor import LiborModel

RateMove = float | Mapping[When, float]

# From here on a number is taken for per cent.
_LARGEST_MOVE, _LARGEST_SCALE = 0.2, 10.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """`rates` moves what delta's buckets move: all alike, or by maturity, linear between and flat
    beyond. `volatility_scale` multiplies every λ. Then `days` pass, and the forwards come true.

    `market` and `model` replace the request's. A model brings the market that it was built on, and
    that market's date says how many days pass.
    """

    id: str | int | None = None
    rates: RateMove = 0.0
    volatility_scale: float = 1.0
    days: int | None = None
    market: Market | None = None
    model: LiborModel | None = None

    def __post_init__(self) -> None:
        self._check_rates()
        if self.volatility_scale > _LARGEST_SCALE:
            raise InputError(
                f"volatility_scale is {self.volatility_scale:g}, but it is a multiple of at most "
                f"{_LARGEST_SCALE:g}; write 1.1 for 10% more.",
                ("volatility_scale",),
                "per_cent",
            )
        if not self.volatility_scale >= 0:
            raise InputError(
                f"volatility_scale is {self.volatility_scale:g}, but it is a multiple; write 0.9 "
                "for 10% less.",
                ("volatility_scale",),
            )
        if self.days is not None:
            check_between("days", self.days, 0, LONGEST_TIME * DAYS_A_YEAR)
            if self.market is not None:
                raise InputError(
                    "The market's own valuation_date says how many days pass; remove days.",
                    ("days",),
                )
        if self.market and self.model and self.model.market != self.market:
            message = "The model was built on another market; build it on the scenario's."
            raise InputError(message, ("model",))

    @property
    def is_explained(self) -> bool:
        return self.market is not None or self.model is not None

    def moved(self, market: Market) -> Market:
        """Give a market with its rates moved."""
        if not isinstance(self.rates, Mapping):
            return with_buckets_moved(market, self.rates) if self.rates else market
        pairs = sorted((_years(key, market), size) for key, size in self.rates.items())
        years, sizes = np.array(pairs).T
        if (repeats := np.diff(years) <= TIME_TOLERANCE).any():
            message = f"The maturity of {years[repeats.argmax()]:g} years is given twice; keep one."
            raise InputError(message, ("rates",), "repeated_key")
        return with_buckets_moved(market, lambda maturities: np.interp(maturities, years, sizes))

    def _check_rates(self) -> None:
        rates = self.rates
        if isinstance(rates, Mapping) and not rates:
            message = 'rates is empty; give a move, or such as {"2Y": "-10bp", "10Y": "20bp"}.'
            raise InputError(message, ("rates",))
        sizes = rates.items() if isinstance(rates, Mapping) else [("", rates)]
        for maturity, size in sizes:
            if not abs(size) < _LARGEST_MOVE:
                raise per_cent_error("A move of", size, "rates", *filter(None, [str(maturity)]))


@contextmanager
def naming(index: int, label: str | int | None) -> Iterator[None]:
    """Place any `InputError` inside under a scenario, and name that in its message."""
    try:
        yield
    except InputError as error:
        name = f"number {index}" if label is None else repr(label)
        message = f"In scenario {name}: {error.message}"
        raise InputError(message, ("scenarios", index, *error.loc), error.code) from None


def _years(maturity: When, market: Market) -> float:
    when = as_when(maturity, "rates", str(maturity))
    if isinstance(when, datetime.date):
        when = years_between(market.today(f"The maturity {when} in rates"), when)
    years = when.years if isinstance(when, Term) else when
    if years < 0:
        raise InputError(f"{maturity} lies in the past; remove it.", ("rates", str(maturity)))
    return years
