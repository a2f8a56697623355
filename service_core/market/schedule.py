"""A dated schedule of periods, and the tenor of times and accruals that it becomes."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import QuantLib as ql

from service_core.checks import check_between, per_cent_error
from service_core.errors import InputError
from service_core.market.conventions import (
    Term,
    calendar_named,
    day_count_named,
    from_quantlib,
    roll_named,
    to_quantlib,
    years_between,
)
from service_core.market.tenor import Tenor

When = datetime.date | Term

_MOST_PERIODS = 5000


@dataclass(frozen=True, kw_only=True)
class ScheduleRules:
    """`start` defaults to the spot date, from which a term for it counts; `end` counts from it."""

    end: When
    period: Term
    calendar: str
    day_count: str
    fixing_days: int
    start: When | None = None
    roll: str = "modified_following"
    end_of_month: bool = False


class Schedule:
    """Periods generated forward from the start, so any stub comes last."""

    def __init__(self, rules: ScheduleRules, today: datetime.date) -> None:
        self.rules, self.today = rules, today
        self._calendar = calendar_named(rules.calendar, "calendar")
        self._roll = roll_named(rules.roll, "roll")
        self._day_count = day_count_named(rules.day_count, "day_count")
        check_between("fixing_days", rules.fixing_days, 0, 30)
        trade_date = self._calendar.adjust(to_quantlib(today))
        spot = from_quantlib(self._calendar.advance(trade_date, rules.fixing_days, ql.Days))
        self._start = _unadjusted(rules.start or Term(), spot, "start")
        self.dates = self._generate(_unadjusted(rules.end, self._start, "end"))
        self.fixing_dates = [self._fixing_date(date) for date in self.dates[:-1]]

    def _generate(self, end: datetime.date) -> list[datetime.date]:
        rules = self.rules
        if self._rolled(end) <= self._rolled(self._start):
            raise InputError(
                f"The schedule ends on {end}, which leaves no period after its start on "
                f"{self._start}; give a later end.",
                ("end",),
            )
        days = rules.period.days or 31 * rules.period.months
        if days == 0 or (end - self._start).days / days > _MOST_PERIODS:
            raise InputError(
                f"A period of {rules.period} gives too many periods; use one such as 3M or 6M.",
                ("period",),
            )
        rules.period.after(end, "period")
        schedule = ql.Schedule(
            to_quantlib(self._start),
            to_quantlib(end),
            rules.period.period(),
            self._calendar,
            self._roll,
            self._roll,
            ql.DateGeneration.Forward,
            rules.end_of_month,
        )
        return [from_quantlib(date) for date in schedule]

    def _fixing_date(self, start: datetime.date) -> datetime.date:
        lag = -self.rules.fixing_days
        return from_quantlib(self._calendar.advance(to_quantlib(start), lag, ql.Days, ql.Preceding))

    def _rolled(self, date: datetime.date) -> datetime.date:
        return from_quantlib(self._calendar.adjust(to_quantlib(date), self._roll))

    def date_of(self, when: When, field: str) -> datetime.date:
        """A date, or a term from the start, rolled as the schedule's own dates are."""
        date = _unadjusted(when, self._start, field)
        if isinstance(when, Term) and self.rules.end_of_month and when.months:
            # Under the end-of-month rule a term lands on its month's tenor date, if there is one.
            start = to_quantlib(self._start)
            if self._calendar.isEndOfMonth(start):
                month = [d for d in self.dates if (d.year, d.month) == (date.year, date.month)]
                date = max(month, default=date)
        return date if date in self.dates else self._rolled(date)

    def tenor(self, fixings: Mapping[datetime.date, float]) -> Tenor:
        return Tenor(
            [years_between(self.today, date) for date in self.dates],
            accruals=self.accruals(list(range(len(self.dates)))),
            fixing_times=[years_between(self.today, date) for date in self.fixing_dates],
            fixings={i: fixings[d] for i, d in enumerate(self.fixing_dates) if d in fixings},
            labels=[str(date) for date in self.dates],
            fixing_labels=[str(date) for date in self.fixing_dates],
        )

    def accruals(self, indices: list[int], fixed_day_count: str | None = None) -> list[float]:
        """From each of these tenor dates to the next of them."""
        count = self._day_count
        if fixed_day_count is not None:
            count = day_count_named(fixed_day_count, "fixed_day_count")
        dates = [to_quantlib(self.dates[index]) for index in indices]
        return [count.yearFraction(start, end) for start, end in pairwise(dates)]

    def periods_in(self, fixed_period: Term) -> int:
        own = self.rules.period
        length, unit = (
            (fixed_period.days, own.days) if own.days else (fixed_period.months, own.months)
        )
        if length == 0 or length % unit:
            raise InputError(
                f"fixed_period {fixed_period} is not a whole number of the tenor's {own} periods, "
                "so its payments would be off the tenor; use a multiple, or a finer tenor.",
                ("fixed_period",),
            )
        return length // unit


def check_fixings(fixings: Mapping[datetime.date, float], today: datetime.date) -> None:
    for date, rate in fixings.items():
        if date > today:
            raise InputError(
                f"The fixing of {date} lies after the valuation date {today}; remove it.",
                (str(date),),
            )
        if not abs(rate) < 1:
            raise per_cent_error("A fixing of", rate, str(date))


def _unadjusted(when: When, origin: datetime.date, field: str) -> datetime.date:
    return when.after(origin, field) if isinstance(when, Term) else when
