"""Caplets and European swaptions are claims in chunks, and a few rows hold any number of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE
from service_core.products.payoffs.observables import ONE, ZERO, Observables, ObservableWriter
from service_core.products.trade import Option, Swap
from service_core.risk.exposure.claims import Accounts, Posting
from service_core.risk.exposure.ledger import Holdings
from service_core.risk.exposure.timeline import ExposureTimeline


class European(NamedTuple):
    """So much of an option is held. If it `is_physical`, exercise enters its swap."""

    option: Option
    size: float
    is_physical: bool

    @property
    def kind(self) -> tuple[int, int]:
        """Options of one kind share a row, whose value so has a known sign."""
        return (1 if self.size > 0 else -1), self.option.sign


class _Reading(NamedTuple):
    """A swap's (a, b, annuity, lag) give a payoff, which is `known` at a knot or else is final.

    It enters the row in the stretches of `settled`, with their signs.
    """

    legs: tuple[int, int, int, int]
    known: int | None
    settled: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class EuropeanClaim:
    """Each payoff is `lag × (sign × (a + b - strike × annuity))⁺`, for the `legs` of a reading.

    Where the payoffs `exercised` are positive, the `holders` have their swaps.
    """

    observables: Observables
    legs: Indices
    readings: Indices
    strikes: Floats
    signs: Floats
    settled: Posting
    known: Posting
    exercised: Indices
    holders: Indices

    @classmethod
    def of(
        cls,
        by_swap: Mapping[Swap, Sequence[European]],
        rows: Mapping[tuple[int, int], int],
        width: int,
        timeline: ExposureTimeline,
        writer: ObservableWriter,
        entered: Holdings,
    ) -> "EuropeanClaim":
        """`rows` places each kind among a pool's `width` rows."""
        legs, payoffs, taken = [], list[tuple[int, float, int]](), []
        settled, known = list[tuple[int, int, float]](), list[tuple[int, int, float]]()
        for swap, held in by_swap.items():
            in_cash = [own for own in held if not own.is_physical]
            for reading in _readings(swap, timeline, writer, bool(in_cash)):
                legs.append(reading.legs)
                for own in held if reading.known is None else in_cash:
                    place, row = len(payoffs), rows[own.kind]
                    payoffs.append((len(legs) - 1, own.option.strike, own.option.sign))
                    settled += [(s * width + row, place, n * own.size) for s, n in reading.settled]
                    if reading.known is not None:
                        known.append((reading.known, place, own.size))
                    elif own.is_physical:
                        taken.append((place, entered.open(swap.exercise)))
                        entered.add_swap(own.option, own.size)
        readings, strikes, signs = np.array(payoffs).T
        return cls(
            writer.finish(),
            np.array(legs, np.intp).T,
            readings.astype(np.intp),
            strikes[:, None],
            signs[:, None],
            Posting.of(settled, len(payoffs)),
            Posting.of(known, len(payoffs)),
            *np.array(taken, np.intp).reshape(-1, 2).T,
        )

    def write(self, observed: Floats, accounts: Accounts) -> None:
        a, b, annuities, lags = self.legs
        floating, annuity = observed[a] + observed[b], observed[annuities]
        if (lags != ONE).any():
            floating *= observed[lags]
            annuity *= observed[lags]
        payoffs = annuity[self.readings]
        payoffs *= -self.strikes
        payoffs += floating[self.readings]
        payoffs *= self.signs
        np.maximum(payoffs, 0, out=payoffs)
        self.settled.add(payoffs, accounts.settled.reshape(-1, payoffs.shape[1]))
        self.known.add(payoffs, accounts.known)
        accounts.taken[self.holders] = payoffs[self.exercised] > 0


def _readings(
    swap: Swap, timeline: ExposureTimeline, writer: ObservableWriter, in_cash: bool
) -> list[_Reading]:
    """A swaption that settles `in_cash` is owed from its exercise until its swap would start."""
    decided, knots = int(timeline.after([swap.exercise])[0]), timeline.knots
    if not swap.pays_on_rate:
        floating, annuity = writer.legs(swap, swap.exercise)
        readings = [_Reading((floating, ZERO, annuity, ONE), None, ((decided - 1, 1),))]
        for knot in timeline.between(swap.exercise, swap.start.time) if in_cash else ():
            now, then = (writer.bond(t, swap.start.time) for t in (knots.item(knot), swap.exercise))
            growth = writer.ratio([(now, then)])
            readings.append(_Reading((floating, ZERO, annuity, growth), knot, ()))
        return readings
    period = swap.floating[0]
    a, b, annuity, lag = writer.coupon(period)
    readings = [_Reading((a, b, annuity, lag), None, ((decided - 1, 1),))]
    for knot in timeline.between(period.known_at, period.payment):
        now, then = (writer.bond(t, period.payment) for t in (knots.item(knot), period.known_at))
        readings.append(_Reading((a, b, annuity, writer.ratio([(now, then)], lag)), knot, ()))
    begun = period.rate_start + 2 * TIME_TOLERANCE
    for knot in timeline.between(begun, period.known_at) if period.compounded else ():
        so_far = writer.coupon(period._replace(locked_at=knots.item(knot)))
        readings.append(_Reading(so_far, knot, ((knot - 1, 1), (knot, -1))))
    return readings
