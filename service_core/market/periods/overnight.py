"""This module compounds overnight rates over a period, as QuantLib's `OvernightIndexedCoupon` does:

    rate = (Π (1 + fixing_d × days_d / basis) - 1) / accrual

Each business day of the period earns a fixing for the calendar days until the next. A lookback
takes each fixing from so many business days earlier; an observation shift takes the weights from
there too; a lockout repeats one fixing over the last days. An averaged rate sums the days' interest
instead.

A simulation compounds over the days that are observed, and scales that growth to the days that earn
it. A lockout's days earn the rate seen at midday of the fixing that they repeat, so it takes almost
nothing from an option. An averaged rate moves with the period's growth, to first order, which keeps
today's forward and leaves out its convexity.
"""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.errors import InputError
from service_core.market.dates.conventions import ACTUAL_BASES, DAYS_A_YEAR
from service_core.market.dates.schedule import Conventions
from service_core.market.periods.period import DailyCompounding, DailyRule, Period


class EarnedDays:
    """This lists what each business day earns, in the periods from `starts` to `ends` (ordinals).

    Entry `i` belongs to period `owners[i]`, whose entries begin at `firsts[owner]`. It earns the
    fixing of `days[fixings[i]]` for `weights[i]` days. The first `known` of the days have fixed.
    """

    def __init__(self, rule: DailyRule, starts: Indices, ends: Indices) -> None:
        calendar, back, self._today = rule.calendar, rule.lookback_days, rule.today
        start, end = (datetime.date.fromordinal(int(day)) for day in (starts.min(), ends.max()))
        earliest = calendar.advance(calendar.adjust(start, "preceding"), -back)
        days = calendar.open_days(earliest, calendar.adjust(end))
        first, last = days.searchsorted(starts, "right") - 1, days.searchsorted(ends)
        self.days, self.gaps = days[: len(days) - back], np.diff(days)
        self.known = int(days.searchsorted(rule.first_unknown))
        self.firsts = np.r_[0, np.cumsum(last - first)]
        self.owners = owners = np.repeat(np.arange(len(starts)), last - first)
        own = np.arange(len(owners)) + (first - self.firsts[:-1])[owners]
        self.fixings = np.minimum(own, (last - rule.lockout_days - 1)[owners]) - back
        if rule.observation_shift and back:
            self.weights = self.gaps[own - back]
        else:
            opens, closes = np.maximum(days[own], starts[owners]), days[own + 1]
            self.weights = np.minimum(closes, ends[owners]) - opens

    @property
    def times(self) -> Floats:
        """A curve is read at these times for the `days`."""
        return np.maximum(self.days - self._today, 0) / DAYS_A_YEAR


class DailyRates:
    """This holds the fixings, then the forwards, that periods with these `spans` observe."""

    def __init__(
        self,
        conventions: Conventions,
        spans: Sequence[tuple[datetime.date, datetime.date]],
        today: datetime.date,
        fixings: Mapping[datetime.date, float],
        projections: Callable[[Floats], Floats],
        field: str,
    ) -> None:
        self._spans, self._projections, self._field = spans, projections, field
        self._averaged = conventions.averaged
        self._basis = ACTUAL_BASES[conventions.rate_day_count]
        self._rule = DailyRule(
            conventions.fixing_calendar,
            conventions.lookback_days,
            conventions.observation_shift,
            conventions.lockout_days,
            today.toordinal(),
            # Today's fixing is published tomorrow, so it is used only if it is given.
            first_unknown=today.toordinal() + (today in fixings),
        )
        ordinals = np.array([(start.toordinal(), end.toordinal()) for start, end in spans])
        self._earned = earned = EarnedDays(self._rule, *ordinals.T)
        self._bonds = bonds = projections(earned.times)
        self._rates = (bonds[:-1] / bonds[1:] - 1) * self._basis / earned.gaps[: len(bonds) - 1]
        past = map(datetime.date.fromordinal, earned.days[:-1][: earned.known].tolist())
        self._rates[: earned.known] = [fixings.get(date, math.nan) for date in past]

    def observe(self, number: int, period: Period) -> Period:
        """Return the period of the span with this number, with the rate that it compounds to."""
        rule, earned, (start, end) = self._rule, self._earned, self._spans[number]
        entries = slice(*earned.firsts[number : number + 2])
        fixings, weights, days = earned.fixings[entries], earned.weights[entries], earned.days
        if len(fixings) <= rule.lockout_days:
            raise InputError(
                f"The period from {start} to {end} has no business day before its lockout; lower "
                "lockout_days, or make the stub long.",
                ("schedule", "lockout_days"),
            )
        interest = self._rates[fixings] * weights / self._basis
        growth, accrual = self._growth(interest), int(weights.sum()) / self._basis
        if math.isnan(growth):
            raise _missing(start, np.unique(days[fixings[np.isnan(interest)]]), self._field)
        known = int(fixings.searchsorted(earned.known))
        if known == len(fixings):
            return period.with_rate((growth - 1) / accrual)
        first, last = fixings[known], fixings[0] + len(fixings)
        window, bonds = [int(days[first]), int(days[last])], self._bonds[[first, last]]
        opens, closes = start.toordinal(), end.toordinal()
        if not rule.lookback_days and (window[0] < opens or window[1] > closes):
            window = [max(window[0], opens), min(window[1], closes)]
            bonds = self._projections((np.array(window) - rule.today) / DAYS_A_YEAR)
        # The window's rate is earned for more or fewer days than it has, and moves the period's
        # rate by that much more or less. The offset then makes today's forward exact.
        earning = int(weights[known:].sum())
        leverage = earning / (window[1] - window[0])
        # The fixing that a lockout repeats is set by a whole day's trades.
        midday = max(int(days[fixings[-1]]), window[0]) + 0.5
        period = period._replace(
            rate_start=(window[0] - rule.today) / DAYS_A_YEAR,
            rate_end=(window[1] - rule.today) / DAYS_A_YEAR,
            locked_at=(midday - rule.today) / DAYS_A_YEAR if rule.lockout_days else math.inf,
            unknown_share=earning / int(weights.sum()),
        )
        so_far = self._growth(interest[:known])
        daily = DailyCompounding(rule, so_far, accrual, leverage, self._averaged)
        if self._averaged:
            return period.with_average(daily, (growth - 1) / accrual, float(bonds[0] / bonds[1]))
        scale = leverage * growth * float(bonds[1] / bonds[0]) / accrual
        offset = (growth * (1 - leverage) - 1) / accrual
        return period._replace(scale=scale, offset=offset, daily=daily)

    def _growth(self, interest: Floats) -> float:
        return float(1 + interest.sum() if self._averaged else (1 + interest).prod())


def _missing(start: datetime.date, days: Indices, field: str) -> InputError:
    date = datetime.date.fromordinal(int(days[0]))
    more = f" and {len(days) - 1} later ones are" if len(days) > 1 else " is"
    return InputError(
        f"The period from {start} earns daily rates and has not paid, but the fixing of "
        f"{date}{more} missing; add {date}, and each business day that it has observed since, "
        f"to {field}.",
        code="missing_fixing",
    )
