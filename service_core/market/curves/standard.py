"""This module dates the instruments that a curve is built from, by its index's conventions.

A curve's own schedule overrides those. Swaps follow all of it. Deposits and FRAs take its
calendars, holidays, day count, fixing days, roll and end-of-month rule, and futures only its fixing
calendar and holidays. A Euribor swap from 29 February rolls on the 29th; QuantLib's, on the 28th.

As in QuantLib, a 1M future that ends on a holiday is solved as if its own forward rate ran on to
the next business day. On the finished curve its last fixing then takes in some of the next forward:
with an end on a Sunday, a step of 25 bp there moves its rate by 0.5 bp.
"""

import datetime
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from service_core.errors import InputError, within
from service_core.market.curves.fixings import History
from service_core.market.dates.conventions import DateOrTerm, Term
from service_core.market.dates.indices import INDICES
from service_core.market.dates.rolling import Day, Roller, third_wednesday
from service_core.market.dates.schedule import Conventions, Schedule
from service_core.market.periods.accrual import Accruals
from service_core.market.periods.period import FixedPeriod, Period

Night = Literal["ON", "TN"]

_OF_DEPOSITS = ("calendar", "fixing_calendar", "day_count", "fixing_days", "roll", "end_of_month")
_OF_CALENDARS = ("fixing_calendar", "holidays", "business_days")


def swap_schedule(index: str, own: Schedule | None) -> Schedule:
    """Return the conventions of a curve's swaps. A stub is first, unless `own` says otherwise."""
    own = own or Schedule()
    with within("schedule"):
        for name in ("start", "end", "dates"):
            if getattr(own, name) is not None:
                raise InputError(
                    f"A curve's quotes have their own dates, so {name} has no use; remove it.",
                    (name,),
                )
        if own.index not in (None, index):
            raise InputError(
                f"schedule.index is {own.index}, but the curve's index is {index}; remove one.",
                ("index",),
                "contradicts_index",
            )
        schedule = replace(own, index=index, stub=own.stub or "short_front")
        Conventions.of_own(schedule, is_swap=True)
    return schedule


def standard_swap(
    index: str,
    today: datetime.date,
    maturity: DateOrTerm,
    start: DateOrTerm | None = None,
    schedule: Schedule | None = None,
    fixings: History | None = None,
) -> tuple[list[Period], list[FixedPeriod]]:
    """Build the legs of the index's swap from spot or `start`. Only a lookback reads `fixings`."""
    rules = Conventions.of_own(swap_schedule(index, schedule), is_swap=True)
    roller = Roller(rules)
    first, last = _start_and_end(roller, today, start, maturity)
    last = roller.quoted_end(first, last)
    accruals = _accruals(rules, today, fixings if rules.lookback_days else None)
    floating, fixed = (
        [day.date for day in roller.between(first, last, period, "maturity")]
        for period in roller.periods(first, last)
        if period
    )
    return accruals.floating(floating), accruals.fixed(fixed, rules.fixed_day_count or "")


def standard_deposit(
    index: str,
    today: datetime.date,
    maturity: DateOrTerm | Night,
    start: DateOrTerm | None = None,
    schedule: Schedule | None = None,
) -> Period:
    """Build one period from spot, an FRA's from `start`, or tonight's or tomorrow night's.

    As in QuantLib, an FRA between two terms runs for their difference from its rolled start.
    """
    own: dict[str, Any] = {"end_of_month": INDICES[index].deposit_end_of_month, "payment_lag": 0}
    own |= _stated(schedule, *_OF_DEPOSITS, *_OF_CALENDARS)
    rules = Conventions.of_tenor(Schedule(index=index, **own))
    rules = rules._replace(rate_day_count=rules.day_count)
    if isinstance(maturity, str):
        opens = rules.calendar.advance(rules.calendar.adjust(today), int(maturity == "TN"))
        return _accruals(rules, today).plain(opens, rules.calendar.advance(opens, 1))
    if isinstance(maturity, Term) and maturity.days and "roll" not in own:
        rules = rules._replace(roll="following")
    roller = Roller(rules)
    first, last = _start_and_end(roller, today, start, maturity)
    if isinstance(start, Term) and isinstance(maturity, Term) and start.months and maturity.months:
        last = roller.end(roller.day(first.date), Term(maturity.months - start.months), "maturity")
    return _accruals(rules, today).plain(first.date, last.date)


def standard_future(
    index: str,
    today: datetime.date,
    month: datetime.date,
    months: int,
    schedule: Schedule | None = None,
    fixings: History | None = None,
) -> Period:
    """Build the period of the contract of 1 or 3 `months` that starts in the `month`."""
    year, later = divmod(12 * month.year + month.month - 1 + months, 12)
    start, end = month, datetime.date(year, later + 1, 1)
    own: dict[str, Any] = {"roll": "unadjusted", "payment_lag": 0}
    own |= _stated(schedule, *_OF_CALENDARS)
    if months == 3:
        start, end = third_wednesday(start), third_wednesday(end)
    elif INDICES[index].rate == "term":
        raise InputError(
            f"A length of 1M is the future on averaged overnight rates, but the index {index} is "
            "a term rate; remove length, or name an overnight index.",
            ("length",),
            "contradicts_index",
        )
    else:
        own["rate"] = "averaged"
    rules = Conventions.of_tenor(Schedule(index=index, **own))
    last = (
        rules.fixing_calendar.advance(end, -1) if rules.compounded else Roller(rules).fixing(start)
    )
    if last < today or (rules.compounded and last in (fixings or {})):
        raise InputError(
            f"Its last fixing was on {last}, so it says nothing of the curve; remove it.",
            ("contract",),
            "expired",
        )
    accruals = _accruals(rules, today, fixings)
    if rules.averaged:
        return accruals.floating([start, end])[0]
    # As in QuantLib, the days that have not fixed earn the curve's growth, even from a holiday.
    period = accruals.plain(start, end)
    if start < today and (daily := (running := accruals.floating([start, end])[0]).daily):
        return period._replace(rate_start=running.rate_start, scale=daily.known * period.scale)
    return period


def _stated(schedule: Schedule | None, *names: str) -> dict[str, Any]:
    stated = schedule.stated() if schedule else {}
    return {name: value for name, value in stated.items() if name in names}


def _accruals(rules: Conventions, today: datetime.date, fixings: History | None = None) -> Accruals:
    """There is no curve yet. A period's `daily` form does not depend on the one given."""
    return Accruals(rules, today, fixings or {}, np.ones_like)


def _start_and_end(
    roller: Roller, today: datetime.date, start: DateOrTerm | None, maturity: DateOrTerm
) -> tuple[Day, Day]:
    spot, start = roller.spot(today), start or Term()
    first = roller.after(spot, start, "start") if isinstance(start, Term) else roller.day(start)
    if isinstance(maturity, Term):
        last, counted = roller.end(spot, maturity, "maturity"), " Terms count from spot."
    else:
        last, counted = roller.day(maturity), ""
    if (first.date if roller.conventions.compounded else roller.fixing(first.date)) < today:
        raise InputError(
            f"A rate from {first.date} has fixed; start on the spot date {spot.date} or later.",
            ("start",),
            "expired",
        )
    if last.date <= first.date:
        raise InputError(
            f"maturity {last.date} leaves no period after the start on {first.date}; give a later "
            f"one.{counted}",
            ("maturity",),
            "empty_period",
        )
    return first, last
