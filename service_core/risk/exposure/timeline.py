"""A timeline has the dates of a profile, and the *knots* at which the netting set is valued.

    knots      0 ---- 1 ---- 2 ---- ... ---- last
    stretch       0      1

The knots are today, the dates, the margin call before each, and enough more to hedge the options.
What is known, decided or paid on a knot belongs to the stretch that ends there. What is so today
belongs to the first stretch, so that today's value holds it.
"""

import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise, takewhile

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE, check_increasing
from service_core.errors import InputError
from service_core.market.dates.conventions import DAYS_A_YEAR, Term, When, as_term
from service_core.market.tenor import Point
from service_core.market.term_structure import TermStructure
from service_core.montecarlo.evolvers.time_grid import distinct
from service_core.products.instruments.product import legs_on
from service_core.risk.exposure.terms import ExposureTerms

DEFAULT_PERIOD = Term(3)
# An option's hedge is set afresh at least so often, in years.
_LONGEST_STRETCH = 0.5
# While decisions are so few, each is a knot, which lets a hedge end with its option.
_FEW_DECISIONS = 48
# Beyond so many distinct times, those on which rates are read are moved to a ladder of this ratio.
MOST_TIMES, _RUNG = 1500, 1 + 1 / 128


def profile_dates(
    terms: ExposureTerms, today: TermStructure, last_flow: float, check_count: Callable[[int], None]
) -> list[Point]:
    """Place the dates as a swaption's `exercise` is placed. `check_count` may refuse too many."""
    legs = legs_on(today, None, is_swap=False)
    if terms.dates is None:
        given = terms.period or DEFAULT_PERIOD
        period = as_term(given, "period") if isinstance(given, str) else given
        years = period.years if isinstance(period, Term) else period
        check_count(int(min(last_flow / years, 1e18)))
        points = (legs.decision(when, "period") for when in _multiples(period))
        later = (point for point in points if point.time > TIME_TOLERANCE)
        first, rest = next(later), takewhile(lambda p: p.time <= last_flow + TIME_TOLERANCE, later)
        # Days of a weekend roll onto one another.
        return list({point.time: point for point in (first, *rest)}.values())
    check_count(len(terms.dates))
    listed = []
    for index, when in enumerate(terms.dates):
        try:
            point = legs.decision(when, "dates")
        except InputError as error:
            raise InputError(error.message, ("dates", index), error.code) from None
        listed.append(Point.at(point.time, when) if isinstance(when, datetime.date) else point)
        if point.time <= TIME_TOLERANCE:
            raise InputError(
                f"{listed[-1]} is not after today; remove it. Today's value is the reply's total.",
                ("dates", index),
            )
    check_increasing("dates", [point.time for point in listed], [*map(str, listed)])
    return listed


def _multiples(period: Term | float) -> Iterator[When]:
    if isinstance(period, Term):
        return (Term(n * period.months, n * period.days) for n in count(1))
    return (n * period for n in count(1))


@dataclass(frozen=True, eq=False)
class ExposureTimeline:
    """Date `d` is the knot `dates[d]`, and its collateral was called at the knot `calls[d]`.

    Dates on which nothing is left, not even collateral, are left out.
    """

    knots: Floats
    dates: Indices
    calls: Indices

    @classmethod
    def of(
        cls, times: Floats, margin_days: int, last_flow: float, decisions: Floats, horizon: float
    ) -> "ExposureTimeline":
        """Options make their `decisions`, and all that they pay is known by the `horizon`."""
        calls = np.maximum(times - margin_days / DAYS_A_YEAR, 0)
        live = calls < max(last_flow - TIME_TOLERANCE, TIME_TOLERANCE)
        live[0] = True
        knots = np.r_[0.0, times[live]]
        decided = distinct(decisions, knots)
        for more in (calls[live], decided[: len(decided) * (len(decided) <= _FEW_DECISIONS)]):
            knots = np.union1d(knots, distinct(more, knots))
        # The last stretch of an option should not run far beyond it.
        if knots[np.searchsorted(knots[:-1], horizon)] - horizon > _LONGEST_STRETCH or (
            knots[-1] < horizon
        ):
            knots = np.union1d(knots, distinct(np.array([horizon]), knots))
        filled = (
            np.linspace(a, b, math.ceil((b - a) / _LONGEST_STRETCH - 0.1) or 1, endpoint=False)
            if a < horizon - TIME_TOLERANCE
            else [a]
            for a, b in pairwise(knots)
        )
        knots = np.concatenate([*filled, knots[-1:]])
        return cls(
            knots, *(np.searchsorted(knots, x[live] - TIME_TOLERANCE) for x in (times, calls))
        )

    def after(self, times: Floats | Sequence[float]) -> Indices:
        """Give the knot that ends the stretch of each time, or the count of knots if none does."""
        ends: Indices = np.searchsorted(self.knots, np.asarray(times) - TIME_TOLERANCE)
        return np.maximum(ends, 1, out=ends)

    def between(self, start: float, end: float) -> range:
        """List the knots at which what is known at `start` has yet to be paid at `end`."""
        return range(*self.after([start, end]).tolist())


def thinned(times: Floats, kept: Floats) -> Floats:
    """Choose the times to simulate: these, unless they are too many, and all that are `kept`.

    The ladder has every day at first. No time then lies over 0.4% from the nearest rung.
    """
    times = distinct(times, kept)
    if len(times) > MOST_TIMES:
        days = round(1 / (_RUNG - 1))
        rungs = days * _RUNG ** np.arange(math.log(times[-1] * DAYS_A_YEAR / days + 1, _RUNG))
        ladder = np.r_[1:days, rungs.round()] / DAYS_A_YEAR
        times = distinct(nearest(times, np.union1d(ladder, kept)), kept)
    return np.union1d(times, kept)


def nearest(times: Floats, choices: Floats) -> Floats:
    chosen: Floats = choices[np.searchsorted((choices[1:] + choices[:-1]) / 2, times)]
    return chosen
