"""Today's market, and its curves read at the dates of a tenor."""

import datetime
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from service_core.arrays import Floats
from service_core.checks import TIME_TOLERANCE, per_cent_error
from service_core.errors import InputError, within
from service_core.market.conventions import DAYS_A_YEAR, as_date
from service_core.market.curve import Curve
from service_core.market.period import Period
from service_core.market.tenor import Tenor

Shared = TypeVar("Shared")

_DAYS_READ_AT_ONCE = 512


@dataclass(frozen=True)
class Market:
    """`forward_curve` projects the rates; without one, the discount curve does.

    Dates anywhere need `valuation_date`, from which model time is ACT/365F. `fixings` holds the
    rate that was set on each fixing date: term rates, or the daily rates of a compounded one.
    """

    discount_curve: Curve
    forward_curve: Curve | None = None
    valuation_date: datetime.date | None = field(default=None, kw_only=True)
    fixings: Mapping[datetime.date, float] = field(default_factory=dict, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if self.valuation_date is not None:
            date = as_date(self.valuation_date, "valuation_date")
            object.__setattr__(self, "valuation_date", date)
        for name in ("discount_curve", "forward_curve"):
            quoted_on = getattr(getattr(self, name), "valuation_date", None)
            if quoted_on and self.valuation_date not in (None, quoted_on):
                raise InputError(
                    f"The curve was built for {quoted_on}, but the market is that of "
                    f"{self.valuation_date}; build it again for that day.",
                    (name,),
                )
        with within("fixings"):
            fixings = dict(self._fixing(*entry) for entry in (self.fixings or {}).items())
        object.__setattr__(self, "fixings", fixings)

    def _fixing(self, key: datetime.date, rate: float) -> tuple[datetime.date, float]:
        today, date = self.today("fixings"), as_date(key, str(key))
        if date > today:
            raise InputError(
                f"The fixing of {date} lies after the valuation date {today}; remove it.",
                (str(date),),
            )
        if not abs(rate) < 1:
            raise per_cent_error("A fixing of", rate, str(date))
        return date, float(rate)

    def today(self, needed_for: str) -> datetime.date:
        return required_date(self.valuation_date, needed_for)

    def projections(self, times: Floats) -> Floats:
        """For a product, whose error is its own if it observes rates beyond the curve."""
        name = "forward_curve" if self.forward_curve else "discount_curve"
        self._check_reach(name, float(times.max()), "Its last overnight rate runs")
        return _discounts(getattr(self, name), name, times)

    def check_discounts(self, payment: float, shown: str) -> None:
        self._check_reach("discount_curve", payment, f"Its last payment, on {shown}, is")

    def _check_reach(self, name: str, time: float, what: str) -> None:
        curve: Curve = getattr(self, name)
        if time > curve.times[-1] + TIME_TOLERANCE and not curve.extrapolate:
            raise InputError(
                f"{what} past the last pillar of market.{name}; add a pillar at {time:.6f} years "
                "or later, or set its extrapolate to true.",
                code="beyond_curve",
            )


def required_date(valuation_date: datetime.date | None, needed_for: str) -> datetime.date:
    if valuation_date is None:
        raise InputError(
            f"{needed_for} cannot be placed in time without market.valuation_date; add it.",
            code="missing_valuation_date",
        )
    return valuation_date


@dataclass(frozen=True, eq=False)
class TermStructure:
    """`discounts` has one entry for each tenor date; the other arrays have one for each rate.

    `spreads[i] = (1 + accruals[i] forwards[i]) discounts[i + 1] / discounts[i]` is the constant
    ratio of projected to discounting growth, 1 on a single curve. The forward of a rate that
    fixed before today is its fixing, or NaN where none was given.
    """

    market: Market
    tenor: Tenor
    accruals: Floats
    discounts: Floats
    forwards: Floats
    spreads: Floats
    # A book asks for the same few thousand days and periods over and over.
    _discount_at: dict[float, float] = field(default_factory=dict, init=False, repr=False)
    _projection_at: dict[float, float] = field(default_factory=dict, init=False, repr=False)
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def read(cls, market: Market, tenor: Tenor) -> "TermStructure":
        if tenor.dated and market.valuation_date not in (None, tenor.dated.valuation_date):
            raise InputError(
                f"The tenor was built for {tenor.dated.valuation_date}, but the market is that of "
                f"{market.valuation_date}; build the tenor from this market.",
                ("model", "tenor"),
            )
        times, accruals = np.array(tenor.times), np.array(tenor.accruals)
        discounts = _discounts(market.discount_curve, "discount_curve", times)
        projections = discounts
        if market.forward_curve is not None:
            projections = _discounts(market.forward_curve, "forward_curve", times)
        forwards = (projections[:-1] / projections[1:] - 1) / accruals
        forwards[np.array(tenor.fixing_times) < 0] = np.nan
        for index, rate in tenor.fixings.items():
            forwards[index] = rate
        spreads = (1 + accruals * forwards) * discounts[1:] / discounts[:-1]
        today = cls(market, tenor, accruals, discounts, forwards, spreads)
        today._discount_at.update(zip(tenor.times, discounts.tolist(), strict=True))
        today._projection_at.update(zip(tenor.times, projections.tolist(), strict=True))
        return today

    def __getstate__(self) -> dict[str, Any]:
        """What is remembered here is not worth sending to a worker."""
        return {name: {} if name[0] == "_" else value for name, value in vars(self).items()}

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        """One object for all the products that are resolved on this market and tenor."""
        made: Shared = self._shared[key] if key in self._shared else make()
        self._shared[key] = made
        return made

    def discounts_at(self, times: Floats) -> Floats:
        return _discounts(self.market.discount_curve, "discount_curve", times)

    def projections_at(self, times: Floats) -> Floats:
        curve = self.market.forward_curve
        return _discounts(curve, "forward_curve", times) if curve else self.discounts_at(times)

    def discount(self, time: float) -> float:
        if time not in self._discount_at:
            self._read_around(time, self.discounts_at, self._discount_at)
        return self._discount_at[time]

    def projection(self, time: float) -> float:
        if time not in self._projection_at:
            self._read_around(time, self.projections_at, self._projection_at)
        return self._projection_at[time]

    def rate(self, period: Period) -> float:
        """Today's forward of a period, or its rate if that is known."""
        if period.scale == 0:
            return period.offset
        growth = self.projection(period.rate_start) / self.projection(period.rate_end)
        return period.scale * growth + period.offset

    def _read_around(
        self, time: float, curve: Callable[[Floats], Floats], seen: dict[float, float]
    ) -> None:
        """Reading a curve costs much the same for one day as for many."""
        times, day = np.array([time]), round(time * DAYS_A_YEAR)
        if self.tenor.dated and day / DAYS_A_YEAR == time <= self.tenor.times[-1]:
            times = (day - day % _DAYS_READ_AT_ONCE + np.arange(_DAYS_READ_AT_ONCE)) / DAYS_A_YEAR
            times = times[times <= self.tenor.times[-1]]
        seen.update(zip(times.tolist(), curve(times).tolist(), strict=True))


def _discounts(curve: Curve, name: str, times: Floats) -> Floats:
    with within("market", name), np.errstate(over="ignore"):
        discounts = curve.discount(times)
        if not np.all((discounts > 1e-100) & (discounts < 1e100)):
            raise InputError(
                "Carried on to the end of the tenor, the curve's last forward rate gives absurd "
                "discount factors; check its last two pillars, or add a later one.",
                ("extrapolate",),
            )
    return discounts
