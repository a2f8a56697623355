"""Bermudans, structured swaps and bonds are claims through their path payoffs.

A row's value is that of the trade if it is still there, so it is regressed on every path. A right
that is pending at a knot has a row of its own, with what is left until it is settled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE
from service_core.market.periods.period import Period
from service_core.montecarlo.callability.exercise_rule import ExerciseRule, should_exercise
from service_core.products.payoffs.coupons import Coupon
from service_core.products.payoffs.observables import ZERO, Observables, ObservableWriter
from service_core.products.payoffs.path_payoff import Flows, PathPayoff
from service_core.products.payoffs.proceeds import Payment
from service_core.products.script.evaluation import Fixings
from service_core.products.trade import Resets, Swap, Trade, dates_of
from service_core.risk.exposure.claims import Accounts
from service_core.risk.exposure.ledger import Holdings
from service_core.risk.exposure.positions import Position
from service_core.risk.exposure.timeline import ExposureTimeline

# A proxy with a jump in it does more harm than good until this share of its period has passed.
_LATE_SHARE = 2 / 3


def memory_of(trade: Trade) -> int:
    """Count what its later value depends on in its own past: states, a stop, and a set coupon."""
    if (leg := trade.flows) is None:
        return 0
    cut_short = leg.has_fixings and any(right.accrued.accrual for right in trade.rights)
    return len(leg.script.states) + (leg.script.stop is not None) + cut_short


class _Carried(NamedTuple):
    """What a period or a right pays is known at this knot, where it has grown by an observable."""

    item: int
    knot: int
    growth: int


class _Proxy(NamedTuple):
    """At this knot a period pays on the rates so far: those that are set, and these others."""

    period: int
    knot: int
    rates: dict[tuple[str, int], tuple[int, int, int]]
    payment: Payment


@dataclass(frozen=True, eq=False)
class PayoffClaim:
    """Its value is in `row`, and that of the rights that are `pending` at a knot in the next rows.

    Event `e` lies in the stretch that ends at the knot `ends[e]`.
    """

    position: Position
    payoff: PathPayoff
    observables: Observables
    row: int
    ends: Indices
    pending: dict[int, list[int]]
    coupons: tuple[_Carried, ...]
    cash: tuple[_Carried, ...]
    proxies: tuple[_Proxy, ...]
    holders: dict[int, int]
    rule: ExerciseRule | None = None

    @classmethod
    def of(
        cls,
        position: Position,
        row: int,
        timeline: ExposureTimeline,
        writer: ObservableWriter,
        entered: Holdings,
    ) -> "PayoffClaim":
        trade, knots = position.trade, timeline.knots
        payoff = PathPayoff(trade, writer, ("products", position.product))
        ends, events = timeline.after(payoff.events), payoff.events.tolist()

        def carried(item: int, known: float, paid: float) -> Iterator[_Carried]:
            for knot in timeline.between(known, paid):
                pair = writer.bond(knots.item(knot), paid), writer.bond(known, paid)
                yield _Carried(item, knot, writer.ratio([pair]))

        coupons, cash = list[_Carried](), list[_Carried]()
        holders, pending = dict[int, int](), dict[int, list[int]]()
        for period, known in list(enumerate(trade.known))[position.sure_periods :]:
            coupons += carried(period, known, trade.periods[period].payment)
        for number, right in enumerate(trade.rights):
            decided, settled = payoff.exercises[number], payoff.settled[number]
            for knot in range(ends[decided], ends[settled]):
                pending.setdefault(knot, []).append(number)
            if payoff.proceeds[number].bond or trade.settles_in_cash:
                cash += carried(number, events[settled], right.effect.time)
            if right.enters and not trade.settles_in_cash:
                holders[number] = entered.open(right.time)
                entered.add_swap(right.enters, position.size)
        proxies = tuple(_proxies(trade, timeline, writer))
        parts = pending, tuple(coupons), tuple(cash), proxies, holders
        return cls(position, payoff, writer.finish(), row, ends, *parts)

    @property
    def rows(self) -> int:
        return 1 + max(map(len, self.pending.values()), default=0)

    def write(self, observed: Floats, accounts: Accounts) -> None:
        payoff, size, stretches = self.payoff, self.position.size, int(self.ends[-1])
        fixings = list(payoff.fixings(observed))
        coupons = list(payoff.coupons(fixings))
        flows = payoff.flows(observed, coupons)
        for period in range(self.position.sure_periods):
            flows.paid[0] = flows.paid[0] - payoff.amount(observed, period, coupons[period].rate)
        earned = list(accumulate(flows.paid))
        last_events = np.searchsorted(self.ends, np.arange(stretches + 1), "right") - 1
        # What has been earned by each knot, with the proxy of the coupon that is running then.
        so_far = np.zeros((stretches + 1, observed.shape[1]))
        for knot, event in enumerate(last_events[1:].tolist(), start=1):
            so_far[knot] = earned[event]
        proxies = [(own.knot, self._proxy(own, observed, fixings, coupons)) for own in self.proxies]
        for knot, value in proxies:
            so_far[knot] += value
        rewards = [earned[e] + own for e, own in zip(payoff.settled, flows.proceeds, strict=True)]
        settled = np.diff(so_far, axis=0)
        choices = self._exercise(observed, flows, rewards, so_far, settled, accounts)
        accounts.settled[:stretches, self.row] += size * settled
        for knot, rights in self.pending.items():
            for row, right in enumerate(rights, start=self.row + 1):
                accounts.settled[knot, row] = size * (rewards[right] - so_far[knot])
                accounts.held[knot, row] = choices == right
        accounts.goes_on[:, self.row + 1 : self.row + self.rows] = False
        self._write_known(observed, coupons, proxies, choices, accounts)
        if memory_of(payoff.trade):
            for event in last_events.clip(0)[:-1].tolist():
                own = np.broadcast_arrays(flows.alive[event], *flows.memory[event], choices)
                accounts.memory.append(np.array(own[:-1], float))

    def _exercise(
        self,
        observed: Floats,
        flows: Flows,
        rewards: Sequence[Any],
        so_far: Floats,
        settled: Floats,
        accounts: Accounts,
    ) -> Indices:
        """Let the first right that is wanted end its stretch, and give each path's choice."""
        payoff, choices = self.payoff, np.full(observed.shape[1], len(rewards))
        if self.rule is None:
            return choices
        for right in reversed(range(len(rewards))):
            given_up = self.rule.continuation(payoff, observed, flows, right)
            wanted = should_exercise(payoff, flows, right, given_up)
            stretch = self.ends[payoff.exercises[right]] - 1
            np.copyto(settled[stretch], rewards[right] - so_far[stretch], where=wanted)
            accounts.goes_on[stretch, self.row] &= ~wanted
            np.copyto(choices, right, where=wanted)
        held = accounts.held[:, self.row]
        decided = np.append(self.ends[list(payoff.exercises)], len(held))[choices]
        np.less(np.arange(len(held))[:, None], decided, out=held)
        for right, holder in self.holders.items():
            accounts.taken[holder] = choices == right
        return choices

    def _write_known(
        self,
        observed: Floats,
        coupons: Sequence[Coupon],
        proxies: Sequence[tuple[int, Any]],
        choices: Indices,
        accounts: Accounts,
    ) -> None:
        payoff, size, known = self.payoff, self.position.size, accounts.known
        rights = payoff.trade.rights
        ended = np.append(self.ends[list(payoff.settled)], len(known))[choices]
        cancelled = np.array([*(right.cancels for right in rights), len(coupons)])[choices]
        for period, knot, growth in self.coupons:
            value = payoff.amount(observed, period, coupons[period].rate) * observed[growth]
            known[knot] += size * value * ((knot < ended) | (period < cancelled) if rights else 1)
        for right, knot, growth in self.cash:
            value = payoff.proceeds[right].received(observed, coupons) * observed[growth]
            known[knot] += size * value * (choices == right)
        for knot, value in proxies:
            known[knot] += size * value * (knot < ended if rights else 1)

    def _proxy(
        self, proxy: _Proxy, observed: Floats, fixings: Sequence[Fixings], coupons: Sequence[Coupon]
    ) -> Any:
        rates = {
            legs: (observed[legs[0]] + observed[legs[1]]) / observed[legs[2]]
            for legs in {*proxy.rates.values()}
        }
        so_far = {**fixings[proxy.period], **{k: rates[legs] for k, legs in proxy.rates.items()}}
        (coupon,) = self.payoff.coupons([so_far], coupons[: proxy.period])
        return proxy.payment.amount(observed, coupon.rate)


def _proxies(
    trade: Trade, timeline: ExposureTimeline, writer: ObservableWriter
) -> Iterator[_Proxy]:
    if (leg := trade.flows) is None or not leg.has_fixings:
        return
    for period, (resets, known) in enumerate(zip(leg.resets, leg.known, strict=True)):
        begun = min(map(_begins, resets.rates.values()))
        if not leg.script.is_continuous:
            begun += _LATE_SHARE * (known - begun)
        first = max(begun + 2 * TIME_TOLERANCE, leg.known[period - 1] if period else 0.0)
        for knot in timeline.between(first, known):
            now = timeline.knots.item(knot)
            rates = _open_rates(resets, now, writer)
            yield _Proxy(period, knot, rates, Payment.of(writer, leg, period, now))


def _begins(rate: Period | Swap) -> float:
    return rate.rate_start if isinstance(rate, Period) and rate.compounded else dates_of(rate)[0]


def _open_rates(
    resets: Resets, now: float, writer: ObservableWriter
) -> dict[tuple[str, int], tuple[int, int, int]]:
    """Observe the rates that are not yet set. The first of a name stands for its later days."""
    rates, forwards = {}, dict[str, tuple[int, int, int]]()
    for key, rate in sorted(resets.rates.items(), key=lambda item: _begins(item[1])):
        if dates_of(rate)[0] <= now + TIME_TOLERANCE:
            continue
        if isinstance(rate, Period) and _begins(rate) < now - TIME_TOLERANCE:
            rates[key] = writer.rate(rate._replace(locked_at=now))
            continue
        if key[0] not in forwards:
            swap = rate if isinstance(rate, Swap) else Swap.of_period(rate)
            floating, annuity = writer.legs(swap, now)
            forwards[key[0]] = floating, ZERO, annuity
        rates[key] = forwards[key[0]]
    return rates
