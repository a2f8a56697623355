"""Today's curves, read at the dates of a tenor."""

from dataclasses import dataclass, field

import numpy as np

from service_core.arrays import Floats
from service_core.errors import InputError, within
from service_core.market.curve import Curve
from service_core.market.period import Period
from service_core.market.tenor import Tenor


@dataclass(frozen=True)
class Market:
    """`forward_curve` projects the rates; without one, the discount curve does."""

    discount_curve: Curve
    forward_curve: Curve | None = None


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
    # A book asks for the same few thousand days over and over.
    _seen: dict[float, tuple[float, float]] = field(default_factory=dict, repr=False)

    @classmethod
    def read(cls, market: Market, tenor: Tenor) -> "TermStructure":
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
        return cls(market, tenor, accruals, discounts, forwards, spreads)

    def discounts_at(self, times: Floats) -> Floats:
        return _discounts(self.market.discount_curve, "discount_curve", times)

    def projections_at(self, times: Floats) -> Floats:
        curve = self.market.forward_curve
        return _discounts(curve, "forward_curve", times) if curve else self.discounts_at(times)

    def discount(self, time: float) -> float:
        return self._at(time)[0]

    def rate(self, period: Period) -> float:
        """Today's forward of a period, or its rate if that is known."""
        if period.scale == 0:
            return period.offset
        growth = self._at(period.rate_start)[1] / self._at(period.rate_end)[1]
        return period.scale * growth + period.offset

    def _at(self, time: float) -> tuple[float, float]:
        if time not in self._seen:
            times = np.array([time])
            self._seen[time] = self.discounts_at(times).item(), self.projections_at(times).item()
        return self._seen[time]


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
