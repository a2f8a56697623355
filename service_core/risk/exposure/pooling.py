"""Trades are sorted here into the pools that share a regression.

While they are few, only those on the same dates share one, in which their errors can cancel.
Otherwise all do that end at about the same time, since they turn on about the same rates. A trade
with a memory is always alone.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.products.payoffs.europeans import SWAPS_A_CHUNK
from service_core.products.payoffs.observables import ObservableWriter
from service_core.products.trade import Option, Swap
from service_core.risk.exposure.claims import Claim
from service_core.risk.exposure.europeans import European, EuropeanClaim
from service_core.risk.exposure.ledger import Holdings
from service_core.risk.exposure.payoffs import PayoffClaim, memory_of
from service_core.risk.exposure.positions import Position, end_of
from service_core.risk.exposure.timeline import ExposureTimeline

_FEW_TRADES = 8
# The ends of one pool's trades lie within this ratio, and so many of them have rights.
_RATIO_OF_ENDS, _MOST_RIGHTS = 1.3, 24
# A front rate is at least so long, in years, unless less than three times that is left.
_SHORTEST_FRONT = 1 / 12


def pooled(positions: Sequence[Position]) -> list[list[Position]]:
    options = [own for own in positions if own.size and not own.is_linear]
    pools, callable_in = defaultdict[Hashable, list[Position]](list), Counter[int]()
    for position in options:
        trade = position.trade
        if memory_of(trade):
            pools[position.product].append(position)
            continue
        if len(options) <= _FEW_TRADES:
            pools[_dates(position)].append(position)
            continue
        end = end_of(trade.options[-1].swap) if trade.options else position.last_flow
        bucket = math.ceil(math.log(max(end, 1.0), _RATIO_OF_ENDS))
        pools[bucket, callable_in[bucket] // _MOST_RIGHTS * bool(trade.rights)].append(position)
        callable_in[bucket] += bool(trade.rights)
    return list(pools.values())


def _dates(position: Position) -> Hashable:
    trade = position.trade
    read = tuple(trade.flows.script.cms_lengths) if trade.flows else ()
    swaps = (option.swap for option in trade.options)
    return frozenset(map(_underlying, swaps)), tuple(trade.known), read


class Contents(NamedTuple):
    """A pool has these claims, rows with these `signs`, and so many features of `memory`.

    Each of its `underlyings` matters until a knot, and has a start, a front rate's end and an end.
    """

    claims: list[Claim]
    signs: Floats
    underlyings: Floats
    memory: int

    @classmethod
    def of(
        cls,
        positions: Sequence[Position],
        timeline: ExposureTimeline,
        writers: Callable[[], ObservableWriter],
        entered: Holdings,
    ) -> "Contents":
        europeans = sorted(_europeans(positions), key=lambda own: own.option.swap.exercise)
        kinds = {kind: row for row, kind in enumerate(sorted({own.kind for own in europeans}))}
        claims, signs, of_coupons = list[Claim](), [float(sign) for sign, _ in kinds], None
        by_swap = defaultdict[Swap, list[European]](list)
        for own in europeans:
            by_swap[own.option.swap].append(own)
        underlyings = [_underlying(swap) for swap in by_swap]
        for position in (own for own in positions if not own.trade.europeans):
            checkpoint()
            trade = position.trade
            # Coupons that no right can end are netted in one row.
            row = len(signs) if trade.rights or of_coupons is None else of_coupons
            of_coupons = of_coupons if trade.rights else row
            claims.append(claim := PayoffClaim.of(position, row, timeline, writers(), entered))
            sign = 0.0 if trade.flows else math.copysign(1, position.size)
            signs += [sign] * claim.rows * (row == len(signs))
            underlyings += _underlyings(claim)
        swaps = list(by_swap)
        for first in range(0, len(swaps), SWAPS_A_CHUNK):
            checkpoint()
            chunk = {swap: by_swap[swap] for swap in swaps[first : first + SWAPS_A_CHUNK]}
            claims.append(EuropeanClaim.of(chunk, kinds, len(signs), timeline, writers(), entered))
        table = np.array(underlyings).reshape(-1, 4)
        table[:, 0] = timeline.after(table[:, 0])
        return cls(claims, np.array(signs), table, memory_of(positions[0].trade))

    def views(self, knots: Floats, is_broad: bool) -> Floats:
        """Choose the bonds that sum up the curve for what is left, as [stretch, bond].

        They are its start, the end of its front rate, some between, and its end.
        """
        table = self.underlyings[np.argsort(-self.underlyings[:, 0], kind="stable")]
        stretches = np.arange(int(table[0, 0]))
        left = np.searchsorted(-table[:, 0], -stretches) - 1
        starts, fronts = np.minimum.accumulate(table[:, 1:3])[left].T
        starts = np.maximum(starts, knots[stretches])
        lengths = np.maximum(np.maximum.accumulate(table[:, 3])[left] - starts, 1e-3)
        fronts = np.clip(
            (fronts - starts) / lengths, np.minimum(_SHORTEST_FRONT / lengths, 1 / 3), 1
        )
        between = [1 / 9, 1 / 3, 2 / 3] if is_broad else [1 / 3]
        shares = np.column_stack(np.broadcast_arrays(0.0, fronts, *between, 1.0))
        views: Floats = starts[:, None] + shares * lengths[:, None]
        return views


def _europeans(positions: Sequence[Position]) -> Iterator[European]:
    sizes = defaultdict[tuple[Option, bool], float](float)
    for trade, size, _ in positions:
        for option, holding in zip(trade.europeans, trade.holdings, strict=True):
            sizes[option, not (option.swap.pays_on_rate or trade.settles_in_cash)] += size * holding
    return (European(option, size, physical) for (option, physical), size in sizes.items() if size)


def _underlying(swap: Swap) -> tuple[float, float, float, float]:
    first, last = swap.floating[0], swap.floating[-1]
    return swap.exercise, first.rate_start, first.rate_end, last.rate_end


def _underlyings(claim: PayoffClaim) -> list[tuple[float, float, float, float]]:
    payoff = claim.payoff
    rows = zip(payoff.events[1:].tolist(), payoff.underlyings.tolist(), strict=True)
    # All that it pays may be known today, and even then it has the first stretch.
    return [(until, start, front, end) for until, (start, front, end) in rows] or [(0, 0, 0, 0)]
