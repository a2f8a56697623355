"""Every product resolves to one kind of trade, with no convention left to apply.

    Product ─resolve─► Trade:  flows, each known on one date and paid on another
                               rights, one of which may end the flows and enter a swap

Pricing and risk see nothing else. Two kinds could be written that way too, but are listed outright:
a strip of European options, which need no rule of exercise and have exact controls, and a plain
swap, which is linear in the curves and needs no paths.
"""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from service_core.market.periods.period import FixedPeriod, Period
from service_core.market.tenor import Point
from service_core.market.term_structure import TermStructure
from service_core.products.script.evaluation import Reading
from service_core.products.script.parser import Script


class Swap(NamedTuple):
    """A swap has floating periods with their `notionals` and a fixed leg, as seen at `exercise`.

    A caplet's swap is one period that `pays_on_rate`: it is decided when that rate is known. A
    fixed leg's steps are offsets from the option's strike.

    The floating leg may have `spreads`, and the fixed leg's payer may owe a `fee` at the start.
    Under an option the steps cancel both in today's value, so that Black's formula sees a plain
    swap. Its strike is then the average fixed rate less the `margin`.
    """

    exercise: float
    floating: tuple[Period, ...]
    notionals: tuple[float, ...]
    fixed: tuple[FixedPeriod, ...]
    exercise_date: datetime.date | None = None
    pays_on_rate: bool = False
    spreads: tuple[float, ...] = ()
    fee: float = 0.0
    margin: float = 0.0

    @classmethod
    def of_period(cls, period: Period) -> "Swap":
        fixed = FixedPeriod(period.end, period.payment, period.accrual, 1, 0, period.payment_date)
        return cls(period.known_at, (period,), (1.0,), (fixed,), period.fixing_date, True)

    @property
    def start(self) -> Point:
        first = self.floating[0]
        return Point.at(first.start, first.start_date)

    @property
    def variance_time(self) -> float:
        """This is the time in Black's formula.

        A rate that compounds is averaged, so it moves less.
        """
        period = self.floating[0]
        if not (self.pays_on_rate and period.compounded) or self.exercise <= 0:
            return max(self.exercise, 0.0)
        window, locked = period.rate_end - period.rate_start, period.rate_end - self.exercise
        fading = (window**3 - locked**3) / (3 * window**2)
        return period.unknown_share**2 * (period.rate_start + fading)

    def annuity(self, today: TermStructure) -> float:
        return sum(p.notional * p.accrual * today.discount(p.payment) for p in self.fixed)

    def floating_leg(self, today: TermStructure) -> float:
        return sum(
            notional * period.accrual * today.rate(period) * today.discount(period.payment)
            for period, notional in zip(self.floating, self.notionals, strict=True)
        )

    def forward(self, today: TermStructure) -> float:
        if self.pays_on_rate:
            return today.rate(self.floating[0])
        return self.floating_leg(today) / self.annuity(today)

    def fixed_spread(self, today: TermStructure) -> float:
        """Give the rate on the fixed leg that is worth as much as the floating leg's spreads."""
        if not self.spreads:
            return 0.0
        paid = zip(self.floating, self.notionals, self.spreads, strict=True)
        value = sum(n * s * p.accrual * today.discount(p.payment) for p, n, s in paid)
        return value / self.annuity(today)

    def par_rate(self, today: TermStructure) -> float:
        return self.forward(today) + self.fixed_spread(today)


class Option(NamedTuple):
    """An option is worth `(sign (floating leg - strike × annuity))⁺` at the swap's exercise."""

    swap: Swap
    strike: float
    sign: int


class Resets(NamedTuple):
    """One period's formulas read these `rates`, by their keys in its `Fixings`.

    The first of the `readings` is the whole period's, and any others are for parts of it.
    """

    rates: Mapping[tuple[str, int], Period | Swap]
    readings: tuple[Reading, ...]

    def today(self, today: TermStructure) -> dict[tuple[str, int], float]:
        return {key: forward_of(rate, today) for key, rate in self.rates.items()}


def forward_of(rate: Period | Swap, today: TermStructure) -> float:
    return rate.forward(today) if isinstance(rate, Swap) else today.rate(rate)


def is_fixed(rate: Period | Swap) -> bool:
    """Say whether it is a fixing that was given, which no curve moves."""
    return (rate.floating[-1] if isinstance(rate, Swap) else rate).scale == 0


def dates_of(rate: Period | Swap) -> tuple[float, float, float]:
    """Say when a rate is known, and which first and last maturity it reads then."""
    if isinstance(rate, Swap):
        return max(rate.exercise, 0.0), rate.floating[0].rate_start, rate.floating[-1].rate_end
    return rate.known_at, rate.rate_start, rate.rate_end


class Accrued(NamedTuple):
    """This is the part of a coupon that has accrued by some day, on one of its readings."""

    accrual: float = 0.0
    reading: int = 0


@dataclass(frozen=True)
class StructuredLeg:
    """Each period that has not paid pays what the `script` says of its `resets`, times `sign`.

    A bond also repays a `principal` with its last coupon, has `accrued` some of its first, and may
    be discounted at a `spread`.
    """

    periods: tuple[Period, ...]
    script: Script
    resets: tuple[Resets, ...]
    sign: int = 1
    principal: float = 0.0
    accrued: Accrued | None = None
    spread: float = 0.0

    @property
    def has_fixings(self) -> bool:
        return bool(self.resets[0].rates)

    @cached_property
    def known(self) -> list[float]:
        """By these times each coupon and all before it are known."""
        known = [0.0]
        for period, resets in zip(self.periods, self.resets, strict=True):
            times = (dates_of(rate)[0] for rate in resets.rates.values())
            known.append(max(known[-1], period.fixing, *times))
        return known[1:]

    @cached_property
    def dates(self) -> list[tuple[float, float, float]]:
        """Bonds are read on these dates, as in `dates_of`. A rule looks ahead to the last."""
        read = [dates_of(rate) for resets in self.resets for rate in resets.rates.values()]
        last = max([self.periods[-1].end, *(end for *_, end in read), 0.0])
        pairs = zip(self.known, self.periods, strict=True)
        ahead = [(known, max(period.rate_start, 0.0), last) for known, period in pairs]
        return ahead + (read if self.script.dailies else [])

    def discount(self, time: float) -> float:
        """Give what a flow at this time is multiplied by."""
        return self.sign * math.exp(-self.spread * max(time, 0.0))

    def annuity(self, today: TermStructure) -> float:
        return sum(period.accrual * today.discount(period.payment) for period in self.periods)

    def forward(self, today: TermStructure) -> float:
        """Average the rates, but for past ones that were not given. With no other it is 0."""
        weights = {
            p: p.accrual * today.discount(p.payment) for p in self.periods if not p.is_unread
        }
        return sum(w * today.rate(p) for p, w in weights.items()) / (sum(weights.values()) or 1)


class Right(NamedTuple):
    """At `time` the holder may give up the flows from period `cancels` on, and every later right.

    When that takes `effect` they get an `amount`, and what has `accrued` of that period's coupon.
    They also get the swap of the option that it `enters`, or else its value `at_par_yield`.
    """

    time: float
    date: datetime.date | None
    effect: Point
    cancels: int = 0
    enters: Option | None = None
    amount: float = 0.0
    accrued: Accrued = Accrued()
    at_par_yield: bool = False

    @classmethod
    def to_enter(cls, option: Option) -> "Right":
        swap = option.swap
        return cls(swap.exercise, swap.exercise_date, swap.start, enters=option)


@dataclass(frozen=True)
class Trade:
    """A trade is what is left of a product today, for a first notional of 1.

    Its `rights` are in order of time. A strip has only `europeans`, held in the amounts `holdings`;
    a straddle lists each call and then its put. With `has_breakdown` its result lists each period.
    A plain swap has only the option that was `entered`. An option that `settles_in_cash` pays its
    swap's value at once, which is worth the same.
    """

    europeans: tuple[Option, ...] = ()
    holdings: tuple[float, ...] = ()
    has_breakdown: bool = False
    flows: StructuredLeg | None = None
    rights: tuple[Right, ...] = ()
    entered: Option | None = None
    settles_in_cash: bool = False

    @property
    def needs_paths(self) -> bool:
        return self.entered is None

    @property
    def is_strip(self) -> bool:
        return bool(self.europeans)

    @property
    def options(self) -> tuple[Option, ...]:
        """These are its Europeans, or those that each of its rights would be on its own."""
        return self.europeans or tuple(right.enters for right in self.rights if right.enters)

    @property
    def periods(self) -> tuple[Period, ...]:
        """Its flows accrue over these."""
        return self.flows.periods if self.flows else ()

    @property
    def known(self) -> list[float]:
        """Each flow is deflated then. One that is sure, and that no right cancels, is today's."""
        if self.flows is None:
            return []
        leg = self.flows
        sure = 0 if leg.has_fixings else self.rights[0].cancels if self.rights else len(leg.periods)
        return [0.0] * sure + leg.known[sure:]
