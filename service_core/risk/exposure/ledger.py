"""A ledger values swaps and sure flows at every knot, with no regression, as a portfolio of bonds.

A floating period is long the bond at its start and short that at its end. When its rate is set,
the first is sold for the second; if it compounds, for the overnight deposit instead:

    units of the new asset = M(then, start) / the asset's deflated value then

Each trade is self-financing, so the portfolio's mean is today's value of its later flows. Swaps are
netted before any path is drawn, and each flow enters and leaves the portfolio once, so the work
does not grow with swaps times knots. An option's swap counts on the paths that have *taken* it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE
from service_core.execution import checkpoint
from service_core.market.periods.period import Period
from service_core.model.grid import RateGrid
from service_core.products.payoffs.observables import (
    ONE,
    PIECES_TO_THE_END,
    Observables,
    ObservableWriter,
)
from service_core.products.trade import Option
from service_core.risk.exposure.curves import Curves
from service_core.risk.exposure.timeline import ExposureTimeline, nearest, thinned

_SHORTEST_ROLL = 1 / 52
_FEW_COLUMNS = 32
# A fixed flow is read off the bond at its first time, and paid at its second.
Flow = Period | tuple[float, float]


class Holdings:
    """These are amounts of flows, each for one *holder*: the plain swaps, or an option's swap."""

    def __init__(self) -> None:
        self.flows: dict[Flow, int] = {}
        self.starts: list[float] = []
        self._counts: list[int] = []
        self._flows: list[int] = []
        self._amounts: list[float] = []

    def open(self, start: float) -> int:
        """Add a holder, who has the flows that are added next from the time `start` on."""
        self.starts.append(start)
        self._counts.append(0)
        return len(self.starts) - 1

    def add(self, amounts: Iterable[tuple[Flow, float]]) -> None:
        checkpoint()
        before, flows = len(self._flows), self.flows
        for flow, amount in amounts:
            self._flows.append(flows.setdefault(flow, len(flows)))
            self._amounts.append(amount)
        self._counts[-1] += len(self._flows) - before

    def add_swap(self, option: Option, size: float) -> None:
        (swap, strike, sign), first = option, option.swap.floating[0].start
        size *= sign
        self.add((p, size * n) for p, n in zip(swap.floating, swap.notionals, strict=True))
        spreads = zip(swap.floating, swap.notionals, swap.spreads, strict=False)
        self.add(((p.end, p.payment), size * n * s * p.accrual) for p, n, s in spreads)
        self.add(
            ((p.end, p.payment), -size * (strike + p.step) * p.notional * p.accrual)
            for p in swap.fixed
        )
        self.add([((first, first), -size * swap.fee)] if swap.fee else [])

    def matrix(self) -> sparse.coo_array:
        """Give the net amounts as [holder, flow]."""
        places = (
            np.repeat(np.arange(len(self.starts)), self._counts),
            np.array(self._flows, np.intp),
        )
        shape = len(self.starts), len(self.flows)
        held = sparse.csr_array((np.array(self._amounts), places), shape)
        held.eliminate_zeros()
        return sparse.coo_array(held)

    def reads_before(self, time: float) -> bool:
        """Say whether any flow turns on the curve before this time."""
        return any(
            TIME_TOLERANCE < maturity < time - TIME_TOLERANCE or (set_at < time and compounds)
            for set_at, end, _, compounds in map(_dates, self.flows)
            for maturity in (set_at, end)
        )

    @property
    def reach(self) -> tuple[float, float]:
        """Give the longest time from a bond's maturity to its payment, and the last maturity."""
        spans = [
            (f.rate_end if f.scale else f.end, f.payment) if isinstance(f, Period) else f
            for f in self.flows
        ]
        ends, paid = np.array([(0.0, 0.0), *spans]).T
        return float((paid - ends).max()), float(ends.max())


class Purchase(NamedTuple):
    """At one knot, `amounts @ taken` is bought of some `assets`.

    With `units`, each of those rows counts in an observable, and `spread` adds them up by asset.
    """

    amounts: Floats | sparse.csr_array
    assets: Indices
    units: Indices | None = None
    spread: Floats | sparse.csr_array | None = None


@dataclass(frozen=True, eq=False)
class Ledger:
    """Its assets are the grid's bonds, and then a deposit for each knot at which some are paid.

    At each knot the deposits `open[knot]` are held, and have grown by the observable in `growths`.
    They are never netted with those that were paid, whose round-off would swamp a path on which
    rates have run away. `purchases` has those of each knot, and nothing is held after the last.
    """

    observables: Observables
    open: Indices
    growths: Indices
    purchases: tuple[tuple[Purchase, ...], ...]

    @classmethod
    def of(cls, holdings: Holdings, timeline: ExposureTimeline, grid: RateGrid) -> "Ledger":
        portfolios = _Portfolios(list(holdings.flows), timeline, grid)
        held, lots = holdings.matrix(), portfolios.lots
        # Each amount of a flow is joined to each of that flow's lots.
        firsts = np.searchsorted(lots.flows, np.arange(len(holdings.flows) + 1))
        counts = np.diff(firsts)[held.col]
        own = np.repeat(np.arange(held.nnz), counts)
        lot = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts - firsts[held.col], counts)
        starts = np.array(holdings.starts)
        opened = np.where(starts < 0, 0, timeline.after(starts))[held.row[own]]
        bought, sold = np.maximum(lots.bought[lot], opened), lots.sold[lot]
        own, lot, bought, sold = (x[bought < sold] for x in (own, lot, bought, sold))
        amounts = held.data[own] * lots.amounts[lot]
        places = np.array([bought, lots.assets[lot], lots.units[lot], held.row[own]])
        is_bond = places[1] <= grid.rows
        sales = np.vstack([sold, places[1:]])[:, is_bond]
        purchases = _purchases(
            np.hstack([places, sales]),
            np.r_[amounts, -amounts[is_bond]],
            (int(sold.max(initial=0)), len(starts)),
        )
        return cls(portfolios.writer.finish(), portfolios.open, portfolios.growths, purchases)

    def values(self, curves: Curves, bonds: Floats, observed: Floats, taken: Floats) -> Floats:
        """Give the deflated value, and the gain in the stretch before, as [2, knot, path].

        `bonds` are the curves' observables, and `taken` is [holder, path]. The gain, whose mean is
        zero, is that of the bonds which are still read. It is left out if `taken` has one column
        for all paths, since the value's own mean is then known.
        """
        values = np.zeros((2, len(curves.lows), bonds.shape[1]))
        is_sure, assets = taken.shape[1] == 1, max(curves.grid.rows + 1, self.open.max())
        held, exchanged = np.zeros((assets, taken.shape[1])), np.zeros((assets, bonds.shape[1]))
        last = 0
        for knot, purchases in enumerate(self.purchases):
            checkpoint()
            low, read = curves.lows[knot], curves.bonds(bonds, knot)
            own = held[low : curves.high + 1]
            if knot and not is_sure:
                before = curves.bonds(bonds, knot - 1)[-len(read) :]
                np.einsum("bp,bp->p", own, read - before, out=values[1, knot])
            deposits = exchanged[slice(*self.open[knot])]
            if self.growths[knot] != ONE:
                deposits *= observed[self.growths[knot]]
            for amounts, bought, units, spread in purchases:
                if units is None or spread is None:
                    held[bought] += amounts @ taken
                else:
                    exchanged[bought] += spread @ ((amounts @ taken) * observed[units])
                    last = max(last, bought[bought <= curves.high].max(initial=0) + 1)
            values[0, knot] = own[:, 0] @ read if is_sure else np.einsum("bp,bp->p", own, read)
            if last > low:
                values[0, knot] += np.einsum("bp,bp->p", exchanged[low:last], read[: last - low])
            if len(deposits):
                values[0, knot] += deposits.sum(axis=0)
        return values


def _purchases(
    places: Indices, amounts: Floats, counts: tuple[int, int]
) -> tuple[tuple[Purchase, ...], ...]:
    """Net amounts that each have a knot, an asset, a unit and a holder.

    `counts` are those of the knots and of the holders.
    """
    (knots, assets, units, holders), (last, count) = places, counts
    kinds = 2 * knots + (units != ONE)
    shape = kinds.max(initial=0) + 1, assets.max(initial=0) + 1, units.max(initial=0) + 1
    keys, rows = np.unique(np.ravel_multi_index((kinds, assets, units), shape), return_inverse=True)
    netted = _dense_if_small(sparse.csr_array((amounts, (rows, holders)), (len(keys), count)))
    kinds, assets, units = np.unravel_index(keys, shape)
    purchases: list[list[Purchase]] = [[] for _ in range(last)]
    edges = np.searchsorted(kinds, np.arange(2 * len(purchases) + 1)).tolist()
    for kind, some in enumerate(slice(*ends) for ends in pairwise(edges)):
        checkpoint()
        if (size := some.stop - some.start) and kind % 2:
            distinct, starts = np.unique(assets[some], return_index=True)
            entries = np.ones(size), np.arange(size), np.append(starts, size)
            spread = _dense_if_small(sparse.csr_array(entries, (len(distinct), size)))
            purchases[kind // 2].append(Purchase(netted[some], distinct, units[some], spread))
        elif size:
            purchases[kind // 2].append(Purchase(netted[some], assets[some]))
    return tuple(map(tuple, purchases))


def _dense_if_small(matrix: sparse.csr_array) -> Floats | sparse.csr_array:
    """A sparse product's own call costs more than a few columns of zeros do."""
    return matrix.toarray() if matrix.shape[1] <= _FEW_COLUMNS else matrix


class _Lots(NamedTuple):
    """One of a flow is `amounts × units` of some `assets`, from a knot until it is `sold`."""

    flows: Indices
    assets: Indices
    units: Indices
    bought: Indices
    sold: Indices
    amounts: Floats


class _Portfolios:
    """This finds the `lots` that replicate each flow, in the order of the flows."""

    def __init__(self, flows: Sequence[Flow], timeline: ExposureTimeline, grid: RateGrid) -> None:
        self._grid, self._timeline, self.writer = grid, timeline, ObservableWriter((), 0.0)
        self._parts: list[tuple[ArrayLike, ...]] = []
        today = ObservableWriter((), 0.0)
        for flow in flows:
            if isinstance(flow, Period):
                today.interest(flow)
            else:
                today.sum(0.0, [(flow[0], 1.0, flow[1], 0)])
        written = today.finish()
        owners, maturities = written.owners - 2, written.terms[:, 0]
        amounts = written.amounts(grid.today)
        table = np.array([_dates(flow) for flow in flows]).reshape(-1, 4)[owners]
        set_at, ends, paid, compounds = table.T
        # A period's first term is the bond that is sold when its rate is set.
        is_sold = (np.diff(owners, prepend=-1) > 0) & (set_at < paid)
        running, gone = timeline.after(set_at + 2 * TIME_TOLERANCE), timeline.after(paid)
        until = np.where(is_sold, np.minimum(running, gone), gone)
        self._hold_bonds(owners, maturities, amounts, ONE, 0, until)
        is_sold &= running < gone
        some = np.flatnonzero(is_sold & (compounds == 0))
        fixed = zip(set_at[some], maturities[some], ends[some], strict=True)
        units = self._exchanges([(time, start, time, end) for time, start, end in fixed])
        self._hold_bonds(owners[some], ends[some], amounts[some], units, running[some], gone[some])
        some = np.flatnonzero(is_sold & (compounds == 1))
        self.open, self.growths = (
            np.zeros((len(timeline.knots), 2), np.intp),
            np.full(len(timeline.knots), ONE),
        )
        if len(some):
            assets, units = self._deposited(set_at[some], running[some], gone[some])
            self._parts.append(
                (owners[some], assets, units, running[some], gone[some], amounts[some])
            )
        table = np.hstack([np.broadcast_arrays(*part) for part in self._parts])
        table = table[:, table[-1] != 0]
        table = table[:, np.argsort(table[0], kind="stable")]
        owners, assets, units, bought, sold = table[:-1].astype(np.intp)
        self.lots = _Lots(owners, assets, units, bought, sold, table[-1])

    def _hold_bonds(
        self, flows: Indices, maturities: Floats, amounts: Floats, *rest: Indices | int
    ) -> None:
        below, shares = self._grid.neighbours(maturities)
        self._parts.append((flows, below, *rest, amounts * (1 - shares)))
        self._parts.append((flows, below + 1, *rest, amounts * shares))

    def _exchanges(self, pairs: Sequence[tuple[float, float, float, float]]) -> Indices:
        """Observe each quotient of two bonds once."""
        writer = self.writer
        ratios = {
            own: writer.ratio([(writer.bond(*own[:2]), writer.bond(*own[2:]))])
            for own in dict.fromkeys(pairs)
        }
        return np.array([ratios[own] for own in pairs], np.intp)

    def _deposited(self, starts: Floats, firsts: Indices, ends: Indices) -> tuple[Indices, Indices]:
        """Give each period's deposit, and observe its value at the first knot after its start."""
        knots, fixings, first_asset = self._timeline.knots, self._grid.fixings, self._grid.rows + 1
        paid, assets = np.unique(ends, return_inverse=True)
        cuts = thinned(np.r_[starts, fixings[fixings < knots[-1]]], knots)
        bought, units = nearest(starts, cuts), np.zeros(len(starts), np.intp)
        for knot in range(firsts.min(), ends.max()):
            checkpoint()
            if not (is_open := (firsts <= knot) & (knot < ends)).any():
                continue
            self.open[knot] = first_asset + np.searchsorted(
                paid, [knot, ends[is_open].max()], "right"
            )
            new, is_carried = np.flatnonzero(firsts == knot), (firsts[is_open] < knot).any()
            since = knots[knot - 1] if is_carried else bought[new].min()
            growths = self._rolled(cuts[(since <= cuts) & (cuts <= knots[knot])].tolist())
            self.growths[knot] = growths[since] if is_carried else ONE
            times = bought[new].tolist()
            values = {
                t: self.writer.ratio([(self.writer.bond(t, t), ONE)], growths[t])
                for t in sorted({*times})
            }
            units[new] = [values[time] for time in times]
        return first_asset + assets, units

    def _rolled(self, cuts: Sequence[float]) -> dict[float, int]:
        """Observe a deposit's deflated growth from each cut to the last.

        In each piece it is held in the bond that matures in the middle.
        """
        writer, growths = self.writer, {cuts[-1]: ONE}
        for right, left in pairwise(reversed(cuts)):
            longest = max(right / PIECES_TO_THE_END, _SHORTEST_ROLL)
            times = np.linspace(left, right, math.ceil((right - left) / longest) + 1).tolist()
            pairs = [
                (writer.bond(late, (early + late) / 2), writer.bond(early, (early + late) / 2))
                for early, late in pairwise(times)
            ]
            growths[left] = writer.ratio(pairs, growths[right])
        return growths


def _dates(flow: Flow) -> tuple[float, float, float, bool]:
    """Say when its rate is set or starts to compound, when that ends, and when it is paid."""
    if not isinstance(flow, Period):
        return flow[1], flow[0], flow[1], False
    if flow.scale == 0:
        return flow.payment, flow.end, flow.payment, False
    set_at = flow.rate_start if flow.compounded else flow.known_at
    return set_at, flow.rate_end, flow.payment, flow.compounded
