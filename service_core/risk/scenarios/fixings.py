"""A trade is given the rates that were set between today and a later day's market.

Its periods keep their dates. Nothing is random before that day, so it is enough to scale each one
until the spliced curves give the rate that was set.
"""

import datetime
from dataclasses import replace
from functools import cache

from service_core.checks import TIME_TOLERANCE
from service_core.errors import InputError
from service_core.execution import checkpoint
from service_core.market.curves.fixings import History, cms_name
from service_core.market.curves.market import Market
from service_core.market.dates.conventions import Term
from service_core.market.dates.rolling import nearest_date
from service_core.market.legs.base import Legs
from service_core.market.legs.dated import DatedLegs
from service_core.market.periods.period import Period
from service_core.market.term_structure import TermStructure
from service_core.products.payoffs.observables import ObservableWriter
from service_core.products.trade import Option, Resets, Swap, Trade, is_fixed
from service_core.risk.scenarios.later_day import years_until


class FixingsOnTheWay:
    """`spliced` has the `later` curves on today's calendar.

    A rate whose fixing the later market lacks is today's forward, and its day is in `missing`.
    """

    def __init__(self, today: TermStructure, later: Market, spliced: TermStructure) -> None:
        self._today, self._later, self._spliced = today, later, spliced
        self._gap, self._date = years_until(later, today.market), today.market.today("A fixing")
        self._period = cache(self._with_its_rate)
        self.missing: set[datetime.date] = set()

    def given_to(self, trade: Trade, legs: Legs) -> Trade:
        checkpoint()

        def option(own: Option) -> Option:
            first = own.swap.floating[0]
            if min(first.fixing, first.rate_start) > self._gap + TIME_TOLERANCE:
                return own
            floating = tuple(self._period(period, legs) for period in own.swap.floating)
            return own._replace(swap=own.swap._replace(floating=floating))

        def resets(own: Resets) -> Resets:
            rates = {
                key: self._swap_rate(rate, key[0])
                if isinstance(rate, Swap)
                else self._period(rate, legs)
                for key, rate in own.rates.items()
            }
            return own._replace(rates=rates)

        return replace(
            trade,
            europeans=tuple(map(option, trade.europeans)),
            flows=trade.flows and replace(trade.flows, resets=(*map(resets, trade.flows.resets),)),
            rights=tuple(r._replace(enters=r.enters and option(r.enters)) for r in trade.rights),
            entered=trade.entered and option(trade.entered),
        )

    def _with_its_rate(self, period: Period, legs: Legs) -> Period:
        begins = period.rate_start if period.compounded else period.fixing
        if period.scale == 0 or begins > self._gap + TIME_TOLERANCE:
            return period
        if period.compounded:
            wanted = self._compounded(period, legs)
        else:
            history = self._later.fixings_of(legs.fixes_as)
            wanted = self._fixing(history, period.fixing, self._today.rate(period))
        if wanted is None:
            return period
        rate, daily = _rate_on(self._spliced, period), period.daily
        if daily is None:
            return period._replace(
                scale=period.scale * (wanted - period.offset) / (rate - period.offset)
            )
        gain = daily.accrual * (wanted - rate)
        gain *= 1 if daily.averaged else daily.known / (1 + daily.accrual * rate)
        return period._replace(daily=daily._replace(known=daily.known + gain))

    def _compounded(self, period: Period, legs: Legs) -> float | None:
        """Without its fixings, the days on the way earn what the spliced curve says."""
        try:
            if isinstance(legs, DatedLegs):
                return legs.rate_seen_on(self._later, period)
        except InputError as error:
            if error.code != "missing_fixing":
                raise
        if period.rate_start < self._gap:
            self.missing.add(nearest_date(self._date, period.rate_start))
        return None

    def _swap_rate(self, swap: Swap, years: str) -> Swap:
        if is_fixed(swap) or swap.exercise > self._gap + TIME_TOLERANCE:
            return swap
        history = self._later.histories.get(cms_name(Term(round(12 * float(years)))), {})
        wanted = self._fixing(history, swap.exercise, swap.forward(self._today))
        if wanted is None:
            return swap
        writer, unit = ObservableWriter((), 0.0), swap._replace(spreads=(1.0,) * len(swap.floating))
        places = [*writer.legs(swap, 0.0), writer.legs(unit, 0.0)[0]]
        floating, annuity, with_unit = writer.finish().today(self._spliced)[places, 0].tolist()
        spread = (wanted * annuity - floating) / (with_unit - floating)
        return swap._replace(spreads=(spread,) * len(swap.floating))

    def _fixing(self, history: History, time: float, forward: float) -> float | None:
        """The later day's own rate may still come from its curves."""
        if (date := nearest_date(self._date, time)) in history:
            return history[date]
        if time > self._gap - TIME_TOLERANCE:
            return None
        self.missing.add(date)
        return forward


def _rate_on(today: TermStructure, period: Period) -> float:
    writer = ObservableWriter((), 0.0)
    places = [writer.interest(period), writer.payment(0.0, period.payment, period.accrual)]
    interest, annuity = writer.finish().today(today)[places, 0].tolist()
    return float(interest / annuity)
