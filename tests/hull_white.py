"""Hull and White's model, stated as ours with `shift: "1/accrual"`, and priced by QuantLib."""

import math
from dataclasses import dataclass, replace

import numpy as np
import QuantLib as ql

import service_core as core

TODAY = ql.Date(15, 1, 2025)
YEARS = ql.SimpleDayCounter()


@dataclass(frozen=True)
class HullWhite:
    """Yearly rates from one year to `end`, on a flat curve."""

    reversion: float = 0.03
    sigma: float = 0.01
    rate: float = 0.04
    end: int = 10

    @property
    def level(self):
        """The volatility of a year's growth factor just before it fixes."""
        return self.sigma * -math.expm1(-self.reversion) / self.reversion

    def model(self, measure="spot"):
        factor = core.Factor(core.Brownian(), core.AbcdVolatility(self.level, 0, self.reversion, 0))
        market = core.Market(core.Curve([self.end], [self.rate]))
        tenor = core.Tenor(np.arange(1.0, self.end + 1))
        return core.LiborModel(market, tenor, [factor], "1/accrual", measure)

    def value(self, strike, side, expiry=1, bermudan=True, grid=None):
        """By finite differences for a Bermudan, and by Jamshidian's formula for a European."""
        ql.Settings.instance().evaluationDate = TODAY
        curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, self.rate, YEARS))
        dates = [TODAY + ql.Period(year, ql.Years) for year in range(expiry, self.end + 1)]
        calendar, period = ql.NullCalendar(), ql.Period(1, ql.Years)
        index = ql.IborIndex(
            "yearly", period, 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, YEARS, curve
        )
        kind = getattr(ql.Swap, side.title())
        legs = ql.Schedule(
            dates[0], dates[-1], period, calendar, ql.Unadjusted, ql.Unadjusted,
            ql.DateGeneration.Forward, False,
        )  # fmt: skip
        swap = ql.VanillaSwap(kind, 1.0, legs, strike, YEARS, legs, index, 0.0, YEARS)
        model = ql.HullWhite(curve, self.reversion, self.sigma)
        if bermudan:
            option = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
            option.setPricingEngine(
                ql.FdHullWhiteSwaptionEngine(model, *grid)
                if grid
                else ql.FdHullWhiteSwaptionEngine(model, 40 * self.end, 801, 0, 1e-7)
            )
        else:
            option = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
            option.setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
        return option.NPV()

    def decay(self, strike, side, days, bermudan=True):
        """What so many days change, on a curve whose forwards come true. A year has 365 days."""
        years, calendar = ql.Actual365Fixed(), ql.NullCalendar()
        dates = [TODAY + 365 * year for year in range(1, self.end + 1)]

        def value(today):
            ql.Settings.instance().evaluationDate = today
            curve = ql.YieldTermStructureHandle(ql.FlatForward(today, self.rate, years))
            index = ql.IborIndex(
                "yearly", ql.Period(365, ql.Days), 0, ql.USDCurrency(), calendar, ql.Unadjusted,
                False, years, curve,
            )  # fmt: skip
            legs, model = ql.Schedule(dates), ql.HullWhite(curve, self.reversion, self.sigma)
            kind = getattr(ql.Swap, side.title())
            swap = ql.VanillaSwap(kind, 1.0, legs, strike, years, legs, index, 0.0, years)
            if not bermudan:
                option = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
                option.setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
                return option.NPV()
            option = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
            option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 400, 801, 0, 1e-7))
            return option.NPV()

        # The grid's own error would swamp one day's change, so that is read off a parabola.
        spans = [0, days] if days > 20 or not bermudan else [-20, 0, 20]
        curve = np.polyfit(spans, [value(TODAY + span) for span in spans], len(spans) - 1)
        return np.polyval(curve, days) - np.polyval(curve, 0)

    def bond(self, coupon, rights, kind, spread=0.0):
        """On a tree. `rights` maps months from today to clean prices, and `kind` is Call or Put."""
        ql.Settings.instance().evaluationDate = TODAY
        curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, self.rate + spread, YEARS))
        dates = ql.Schedule([TODAY + ql.Period(year, ql.Years) for year in range(1, self.end + 1)])
        schedule = [
            ql.Callability(
                ql.BondPrice(100 * price, ql.BondPrice.Clean),
                getattr(ql.Callability, kind),
                TODAY + ql.Period(months, ql.Months),
            )
            for months, price in rights.items()
        ]
        bond = ql.CallableFixedRateBond(
            0, 100.0, dates, [coupon], YEARS, ql.Unadjusted, 100.0, TODAY, schedule
        )
        model = ql.HullWhite(curve, self.reversion, self.sigma)
        bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 120 * self.end))
        return bond.NPV() / 100

    def figures(self, strike, side, **terms):
        """The value, delta and gamma in the service's units."""
        step = 10
        down, middle, up = (
            replace(self, rate=self.rate + 1e-4 * move).value(strike, side, **terms)
            for move in (-step, 0, step)
        )
        return {
            "value": middle,
            "delta": (up - down) / (2 * step),
            "gamma": (up - 2 * middle + down) / step**2,
        }
