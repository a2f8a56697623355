"""A flow that is paid while the days pass counts at face value, and earns nothing more.

The paths know nothing of that: they set rates and decide on rights on the curves as they are, and
their values grow as if every flow were put on deposit. But nothing is random on the way, so the
interest that such flows forgo is exact, and is taken off here.
"""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from service_core.arrays import Floats
from service_core.checks import TIME_TOLERANCE
from service_core.market.term_structure import TermStructure
from service_core.products.payoffs.observables import ObservableWriter
from service_core.products.payoffs.path_payoff import PathPayoff
from service_core.products.trade import Option, Trade
from service_core.risk.scenarios.later_day import LaterTermStructure

# An option at the money is left, whatever its round-off says.
_ROUND_OFF = 1e-13


def spread_growth(trade: Trade, passed: float) -> float:
    """A bond's later flows have earned its spread."""
    return math.exp(trade.flows.spread * passed) if trade.flows else 1.0


def first_payment(trade: Trade) -> float:
    """No flow of it can be paid before this time."""
    swaps = [option.swap for option in (*trade.options, *filter(None, [trade.entered]))]
    times = [own[0].payment for swap in swaps for own in (swap.floating, swap.fixed)]
    times += [period.payment for period in trade.periods[:1]]
    times += [right.effect.time for right in trade.rights[:1]]
    return min(times + [swap.exercise for swap in swaps if swap.fee or trade.settles_in_cash])


class PaidFlows:
    """These are paid on today's `curves`, up to the time that has `passed`."""

    def __init__(self, curves: TermStructure, passed: float) -> None:
        self._curves, self._passed = curves, passed

    def growth(self, trade: Trade, time: float | None = None) -> float:
        """Turn a value today into one at this time, by default the last."""
        time = self._passed if time is None else time
        return spread_growth(trade, time) / self._curves.discounts_at(np.array([time])).item()

    def forgone(self, trade: Trade, chances: Floats) -> float:
        """Give the interest that a trade's flows lose. Its rights are used with these `chances`."""
        if first_payment(trade) >= self._passed:
            return 0.0
        if not trade.is_strip:
            return self._of_payoff(trade, chances)
        pairs = zip(trade.europeans, trade.holdings, strict=True)
        due = [(own, held) for own, held in pairs if self._has_come(own.swap.exercise)]
        values, lost = self._of_swaps(trade, [option for option, _ in due])
        return float((lost * (values > _ROUND_OFF)) @ [held for _, held in due])

    def _of_payoff(self, trade: Trade, chances: Floats) -> float:
        payoff = PathPayoff(trade, ObservableWriter((), math.inf), ())
        observed = payoff.observables.today(self._curves)
        rights = [(n, own) for n, own in enumerate(trade.rights) if self._has_come(own.effect.time)]
        paid = sum(self._has_come(period.payment) for period in trade.periods)
        count = max([paid, *(own.cancels + bool(own.accrued.accrual) for _, own in rights)])
        coupons, lost = [*islice(payoff.coupons(payoff.fixings(observed)), count)], 0.0
        for number, period in enumerate(trade.periods[:paid]):
            kept = 1 - chances @ [own.cancels <= number for own in trade.rights]
            value = payoff.amount(observed, number, coupons[number].rate)
            lost += kept * value * self._lost(trade, period.payment)
        for number, right in rights:
            if right.enters and not right.at_par_yield:
                lost += chances[number] * self._of_swaps(trade, [right.enters])[1]
            if (proceeds := payoff.proceeds[number]).bond:
                cash = proceeds.received(observed, coupons)
                cash = cash if right.at_par_yield else cash - proceeds.swap_value(observed)
                lost += chances[number] * cash * self._lost(trade, right.effect.time)
        return float(np.sum(lost))

    def _of_swaps(self, trade: Trade, options: Sequence[Option]) -> tuple[Floats, Floats]:
        """Give the values today of the swaps that options enter, and the interest they lose."""
        writer = ObservableWriter((), 0.0)
        legs = np.array([writer.legs(own.swap, 0.0) for own in options], np.intp).reshape(-1, 2)
        weights = np.array([(own.sign, -own.sign * own.strike) for own in options]).reshape(-1, 2)
        observables = writer.finish()

        def values(curves: TermStructure) -> Floats:
            own: Floats = (observables.today(curves)[legs, 0] * weights).sum(axis=1)
            return own

        today = values(self._curves)
        if trade.settles_in_cash:
            paid = (max(own.swap.start.time, own.swap.exercise) for own in options)
            return today, today * [self._lost(trade, time) for time in paid]
        at_face_value = values(LaterTermStructure.of(self._curves, self._passed))
        return today, today * self.growth(trade) - at_face_value

    def _lost(self, trade: Trade, paid: float) -> float:
        return self.growth(trade) - self.growth(trade, min(paid, self._passed))

    def _has_come(self, time: float) -> bool:
        return time <= self._passed + TIME_TOLERANCE
