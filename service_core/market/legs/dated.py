"""This module cuts a product's periods on a tenor that has dates, by calendars and day counts."""

import datetime
from collections.abc import Sequence
from functools import cache, partial
from itertools import takewhile

import numpy as np

from service_core.errors import InputError, within
from service_core.market.curves.market import Market
from service_core.market.dates.conventions import (
    DAY_COUNTS,
    Term,
    When,
    as_date,
    as_when,
    year_fraction,
    years_between,
)
from service_core.market.dates.rolling import Day, Roller, nearest_date
from service_core.market.dates.schedule import Conventions, Schedule
from service_core.market.legs.base import Legs, check_years, neighbours, position
from service_core.market.periods.accrual import Accruals
from service_core.market.periods.overnight import EarnedDays
from service_core.market.periods.period import DailyRule, FixedPeriod, Period
from service_core.market.tenor import Point, TenorDates
from service_core.market.term_structure import TermStructure

# A fixed payment this close to one of the dates that were given outright falls on it.
_SAME_ROLL = 7 / 365


class DatedLegs(Legs):
    def __init__(
        self, today: TermStructure, dated: TenorDates, schedule: Schedule | None, is_swap: bool
    ) -> None:
        with within("schedule"):
            self._rules = rules = Conventions.of_product(dated.schedule, schedule, is_swap)
        self._roller, self._date = Roller(rules), dated.valuation_date
        # A book asks for the same few thousand days over and over.
        self._point = today.shared(Point, lambda: cache(partial(_point, self._date)))
        self._rolled: dict[tuple[Point, Point, Term], tuple[Point, ...]] = {}
        self._spot = self._roller.spot(self._date).date
        given = schedule.dates if schedule else None
        stated = schedule.stated() if schedule else {}
        keeps_dates = bool(dated.schedule.dates) and not {"period", "index"} & set(stated)
        follows_tenor = not dated.schedule.index and (keeps_dates or not stated)
        if dated.schedule.dates:
            origin = self._roller.outright(dated.days[0].date)
        else:
            origin = self._roller.start(dated.schedule, self._date)
        grid: Sequence[Point] = today.tenor.points if follows_tenor else ()
        if given:
            grid = [self._point(self._roller.outright(as_date(date))) for date in given]
        super().__init__(today, grid, rules.period, self._point(origin))
        self.is_binding, self.compounded = bool(given), rules.compounded
        self.fixing_calendar, self.fixed_day_count = rules.fixing_calendar, rules.fixed_day_count
        self.day_count = rules.day_count
        self._is_outright = bool(given or (grid and dated.schedule.dates))
        market, index = today.market, stated.get("index", dated.schedule.index)
        self._curve = market.projecting(index, is_tenors=index == dated.schedule.index)
        other = None if self._curve == today.curve else self._curve
        self._other_curve = other
        projections = partial(market.projections, self._curve)
        self.fixes_as, self._fixings = rules.fixes_as, market.fixings_of(rules.fixes_as)
        field = market.fixings_field(rules.fixes_as)
        self._accruals = today.shared(
            (rules._replace(period=None), other),
            lambda: Accruals(rules, self._date, self._fixings, projections, other, field),
        )

    def rate_seen_on(self, later: Market, period: Period) -> float:
        """Give a compounded period's rate on a later day, with the fixings of both markets."""
        assert period.start_date
        assert period.end_date
        fixings = {**self._fixings, **later.fixings_of(self.fixes_as)}
        projections = partial(later.projections, self._curve)
        accruals = Accruals(self._rules, later.today("A fixing"), fixings, projections)
        (seen,) = accruals.floating([period.start_date, period.end_date])
        start, end = projections(np.array([seen.rate_start, seen.rate_end])).tolist()
        return float(seen.scale * start / end + seen.offset)

    def _on(self, date: datetime.date) -> Point:
        return self._point(Day(date, date, date.day))

    def _date_of(self, when: float | datetime.date, name: str) -> datetime.date:
        if isinstance(when, datetime.date):
            return when
        check_years(when, name)
        return as_date(nearest_date(self._date, when), name)

    def place(self, when: When, name: str, is_end: bool = False) -> Point:
        when = as_when(when, name)
        if isinstance(when, Term):
            return self._counted(self.origin, when, name, is_end)
        date = self._date_of(when, name)
        outright = self._point(self._roller.outright(date))
        return outright if self._is_on_grid(outright) else self._point(self._roller.day(date))

    def _is_on_grid(self, point: Point) -> bool:
        return position(self.grid, point) is not None

    def _counted(self, start: Point, term: Term, name: str, is_end: bool) -> Point:
        rolled = self._point(self._roller.after(_day(start), term, name))
        ended = self._point(self._roller.end(_day(start), term, name))
        first, second = (ended, rolled) if is_end else (rolled, ended)
        return second if self._is_on_grid(second) and not self._is_on_grid(first) else first

    def after(self, start: Point, length: Term | float, name: str) -> Point:
        if not isinstance(length, Term):
            months = round(12 * length)
            if abs(12 * length - months) > 1e-6:
                raise InputError(
                    f"{name} {length:g} is no whole number of months; give a term such as 5Y.",
                    (name,),
                )
            length = Term(months)
        return self._counted(start, length, name, is_end=True)

    def decision(self, when: When, name: str) -> Point:
        when = as_when(when, name)
        if not isinstance(when, Term):
            return self._on(self._date_of(when, name))
        date = self._roller.after(_day(self._on(self._date)), when, name).unadjusted
        rolled = self._rules.fixing_calendar.adjust(date, self._rules.roll)
        if when.days or rolled < self._date:
            rolled = self._rules.fixing_calendar.adjust(date)
        return self._on(rolled)

    def spot(self, traded: Point) -> Point:
        return self._point(self._roller.spot(_day(traded).date))

    def fixing(self, start: Point, notice_days: int = 0) -> Point:
        date = self._roller.fixing(_day(start).date)
        return self._on(self._rules.calendar.advance(date, -notice_days))

    def before(self, point: Point, notice_days: int) -> Point:
        date = _day(point).date
        return self._on(self._rules.calendar.advance(date, -notice_days) if notice_days else date)

    def fixing_days(self, start: Point, end: Point) -> dict[Point, float]:
        rules, today = self._rules, self._date.toordinal()
        lags = rules.lookback_days, rules.observation_shift, rules.lockout_days
        span = np.array([[_day(point).date.toordinal()] for point in (start, end)])
        earned = EarnedDays(DailyRule(rules.fixing_calendar, *lags, today, today), *span)
        weights = np.bincount(earned.fixings.clip(0), earned.weights).tolist()
        days = map(datetime.date.fromordinal, earned.days.tolist())
        return {self._on(day): own for day, own in zip(days, weights, strict=False) if own}

    def rate_set_on(self, day: Point, length: float) -> Period:
        start, date = day, _day(day).date
        if self.compounded:
            end = self._on(self._rules.fixing_calendar.advance(date, 1))
        else:
            start = self.spot(day)
            end = self.after(start, self.period or Term(max(round(12 * length), 1)), "maturity")
        basis = year_fraction(self._rules.rate_day_count, _day(start).date, _day(end).date, False)
        span = start.time, end.time, end.time, basis, day.time
        period = Period(*span, *span[:2], 1 / basis, -1 / basis, curve=self._other_curve)
        if date in self._fixings:
            return period.with_rate(self._fixings[date])
        if date < self._date:
            raise InputError(
                f"A formula reads the rate of {date} for a period that has not paid, but it is "
                f"missing; add {date}, and each business day since, to "
                f"{self.today.market.fixings_field(self.fixes_as)}.",
                code="missing_fixing",
            )
        self.check_within(end, f"The rate that is set on {day}", "maturity")
        self.today.check_reach(self._curve, end.time, "Its last daily rate runs")
        return period

    def swap_set_on(self, day: Point) -> Point:
        rules = self._rules
        if rules.lookback_days <= rules.fixing_days:
            return self.spot(day)
        # Its first rate cannot be observed before the day.
        start = rules.fixing_calendar.advance(_day(day).date, rules.lookback_days)
        return self._point(self._roller.day(start))

    def quoted_end(self, start: Point, end: Point) -> Point:
        return self._point(self._roller.quoted_end(_day(start), _day(end)))

    def agreed(self, start: Point, notice_days: int) -> Point:
        date = self._rules.fixing_calendar.advance(_day(start).date, -self._rules.fixing_days)
        return self._on(self._rules.calendar.advance(date, -notice_days))

    def observed(self, points: Sequence[Point]) -> set[datetime.date]:
        dates = (self._roller.fixing(_day(point).date) for point in points[:-1])
        begun = list(takewhile(lambda date: date <= self._date, dates))
        if self.compounded and begun:
            days = self._rules.fixing_calendar.open_days(begun[0], self._date)
            begun = list(map(datetime.date.fromordinal, days.tolist()))
        return {date for date in begun if date in self._fixings}

    def is_before_new_cap(self, start: Point) -> bool:
        if self.compounded:
            return start.time < 0
        # On a holiday the spot period has yet to fix, but it will have by the time of any trade.
        return _day(start).date <= self._spot or self.fixing(start).time <= 0

    def has_paid(self, end: Point) -> bool:
        return end.time <= 0 and self._roller.payment(_day(end).date) <= self._date

    def periods(self, start: Point, end: Point) -> tuple[Term | None, Term | None]:
        return self._roller.periods(_day(start), _day(end))

    def rolled(self, start: Point, end: Point, period: Term, *field: str) -> list[Point]:
        if (key := (start, end, period)) not in self._rolled:
            with within(*field[:-1]):
                days = self._roller.between(_day(start), _day(end), period, field[-1])
            self._rolled[key] = tuple(map(self._point, days))
        return list(self._rolled[key])

    def fixed_boundaries(self, floating: list[Point], period: Term | None) -> list[Point]:
        points = super().fixed_boundaries(floating, period)
        if not self._is_outright or period is None or period.days:
            return points
        moved = {}
        for point in points:
            near = min(neighbours(floating, point), key=lambda p: abs(p.time - point.time))
            chosen = near if abs(near.time - point.time) <= _SAME_ROLL else point
            moved[chosen.time] = chosen
        return list(moved.values())

    def floating(self, points: Sequence[Point], is_read: bool = True) -> list[Period]:
        periods_between = self._accruals.floating if is_read else self._accruals.unread
        periods = periods_between([_day(point).date for point in points])
        today, last = self.today, periods[-1]
        paid = f"Its last payment, on {last.payment_date}, is"
        today.check_reach("discount_curve", last.payment, paid)
        today.check_reach(self._curve, last.rate_end, "Its last rate runs")
        return periods

    def fixed(self, points: Sequence[Point], day_count: str | None) -> list[FixedPeriod]:
        proper = DAY_COUNTS.proper(day_count or self._rules.day_count, "fixed_day_count")
        return self._accruals.fixed([_day(point).date for point in points], proper)


def _point(today: datetime.date, day: Day) -> Point:
    return Point(years_between(today, day.date), day)


def _day(point: Point) -> Day:
    assert point.day is not None
    return point.day
