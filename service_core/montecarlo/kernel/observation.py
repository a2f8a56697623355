"""This file reads deflated bonds off a history, and passes their adjoints back to it."""

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.montecarlo.evolvers.bond_sums import Observations
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.evolvers.history import SMALLEST_BOND, Adjoints
from service_core.montecarlo.evolvers.layout import Layout
from service_core.montecarlo.evolvers.observation import NO_TIME, CurveState
from service_core.montecarlo.kernel.compiling import TILE, inner, kernel
from service_core.montecarlo.kernel.functions import at_least, level_of
from service_core.montecarlo.kernel.rows import add_multiple, add_product, copy, fill
from service_core.montecarlo.kernel.tables import StepTables, tables_of
from service_core.products.payoffs.observables import ONE, ZERO

# A date's planes. The bridge has a row for each factor, and the share of its step has one.
_BONDS, _GROWTH, _BRIDGE, _SHARES, _OF_BONDS = range(5)


def observe(
    dynamics: Dynamics, curve_state: CurveState, observations: Observations, values: Floats
) -> None:
    checkpoint()
    _observe(tables_of(dynamics), dynamics.layout, curve_state, observations, values)


def observe_adjoint(
    dynamics: Dynamics,
    curve_state: CurveState,
    observations: Observations,
    values: Floats,
    of_observed: Floats,
    curve_jacobian: sparse.csr_array,
    blocks: Indices,
    adjoints: Adjoints,
) -> None:
    checkpoint()
    starts, pillars = (
        a.astype(np.intp, copy=False) for a in (curve_jacobian.indptr, curve_jacobian.indices)
    )
    curve = starts, pillars, curve_jacobian.data
    _observe_adjoint(
        tables_of(dynamics),
        dynamics.layout,
        curve_state,
        observations,
        values,
        of_observed,
        curve,
        blocks,
        adjoints,
    )


@inner
def _see_date(
    t: StepTables,
    layout: Layout,
    curve_state: CurveState,
    r: Observations,
    date: int,
    first: int,
    end: int,
    seen: Floats,
) -> tuple[int, int]:
    """Fill in the bonds of one date, and give their range.

    Only an adjoint has the plane that needs each row's growth. Else one row serves, in the cache.
    """
    step, share, n = r.steps[date], r.shares[date], end - first
    bonds, growth, bridge, shares = seen[_BONDS], seen[_GROWTH], seen[_BRIDGE], seen[_SHARES, 0]
    if step < 0:
        for bond in range(r.lows[date], r.highs[date] + 1):
            fill(bonds[bond], 1.0, n)
        return r.lows[date], r.highs[date]
    anchor, factors, keeps = layout.anchors[step], t.loadings.shape[2], len(seen) > _OF_BONDS
    low, high = min(r.lows[date], anchor), max(r.highs[date], anchor)
    if share < 1 and len(curve_state.times):
        now = curve_state.times[r.ticks[date], first:end]
        before = curve_state.times[curve_state.edge_ticks[step], first:end]
        after = curve_state.times[curve_state.edge_ticks[step + 1], first:end]
        for p in range(n):
            shares[p] = (now[p] - before[p]) / (after[p] - before[p] + NO_TIME)
    elif share < 1:
        fill(shares, share, n)
    for factor in range(factors if share < 1 else 0):
        own, now = bridge[factor], curve_state.levels[r.ticks[date], factor, first:end]
        before = curve_state.levels[curve_state.edge_ticks[step], factor, first:end]
        after = curve_state.levels[curve_state.edge_ticks[step + 1], factor, first:end]
        for p in range(n):
            own[p] = now[p] - before[p] - shares[p] * (after[p] - before[p])
    copy(curve_state.anchors[layout.marks[step], first:end], bonds[anchor], n)
    for count in range(high - low):
        later = anchor + count < high
        row = anchor + count if later else high - 1 - count
        x, g = curve_state.states[layout.slots[step + 1] + row, first:end], growth[row * keeps]
        if share < 1:
            before = curve_state.states[layout.slots[step] + row, first:end]
            loadings, moves = t.loadings[t.pieces[step], row], row >= layout.lows[step]
            loading, own = loadings[0] * moves, bridge[0]
            for p in range(n):
                g[p] = before[p] + shares[p] * (x[p] - before[p]) + loading * own[p]
            for factor in range(1, factors if moves else 0):
                add_multiple(bridge[factor], loadings[factor], g, n)
        else:
            copy(x, g, n)
        floor, today, near, far = t.floors[row], t.growth[row], bonds[row], bonds[row + 1]
        if later:
            for p in range(n):
                g[p] = level_of(g[p]) + floor
                far[p] = at_least(near[p] * (today / g[p]), SMALLEST_BOND)
        else:
            for p in range(n):
                g[p] = level_of(g[p]) + floor
                near[p] = at_least(far[p] * (g[p] * (1 / today)), SMALLEST_BOND)
    return low, high


@kernel
def _observe(
    t: StepTables, layout: Layout, curve_state: CurveState, r: Observations, values: Floats
) -> None:
    paths = values.shape[1]
    seen = np.empty((_OF_BONDS, max(len(t.start) + 1, t.loadings.shape[2]), 2 * TILE))
    for first in range(0, paths, 2 * TILE):
        end = min(first + 2 * TILE, paths)
        n = end - first
        fill(values[ZERO, first:end], 0.0, n)
        fill(values[ONE, first:end], 1.0, n)
        for date in range(len(r.steps)):
            _see_date(t, layout, curve_state, r, date, first, end, seen)
            for index in range(r.date_starts[date], r.date_starts[date + 1]):
                total = values[r.sums[index], first:end]
                fill(total, 0.0, n)
                last = r.sum_starts[index + 1] - 1
                for entry in range(r.sum_starts[index], last + 1, 2):
                    second = min(entry + 1, last)
                    one, other = seen[_BONDS, r.bonds[entry]], seen[_BONDS, r.bonds[second]]
                    amount, more = r.amounts[entry], r.amounts[second] * (second > entry)
                    for p in range(n):
                        total[p] += amount * one[p] + more * other[p]
        for index in range(len(r.ratios)):
            ratio = values[r.ratios[index, 0], first:end]
            factor = values[r.ratios[index, 1], first:end]
            if index == 0 or r.ratios[index, 0] != r.ratios[index - 1, 0]:
                copy(factor, ratio, n)
            elif r.ratios[index, 2] > 0:
                for p in range(n):
                    ratio[p] *= factor[p]
            else:
                for p in range(n):
                    ratio[p] /= factor[p]


@kernel
def _observe_adjoint(
    t: StepTables,
    layout: Layout,
    curve_state: CurveState,
    r: Observations,
    values: Floats,
    of_observed: Floats,
    curve: tuple[Indices, Indices, Floats],
    blocks: Indices,
    adjoints: Adjoints,
) -> None:
    paths, (starts, pillars, sizes) = values.shape[1], curve
    seen = np.empty((_OF_BONDS + 1, max(len(t.start) + 1, t.loadings.shape[2]), 2 * TILE))
    of_bonds, shares, product = seen[_OF_BONDS], seen[_SHARES, 0], np.empty(2 * TILE)
    for first in range(0, paths, 2 * TILE):
        end = min(first + 2 * TILE, paths)
        n = end - first
        for index in range(len(r.ratios)):
            row, source, power = r.ratios[index, 0], r.ratios[index, 1], r.ratios[index, 2]
            of_ratio, of_factor = of_observed[row, first:end], of_observed[source, first:end]
            ratio, factor = values[row, first:end], values[source, first:end]
            for p in range(n):
                of_factor[p] += power * of_ratio[p] * (ratio[p] / factor[p])
        for date in range(len(r.steps)):
            low, high = _see_date(t, layout, curve_state, r, date, first, end, seen)
            for bond in range(low, high + 1):
                fill(of_bonds[bond], 0.0, n)
            for index in range(r.date_starts[date], r.date_starts[date + 1]):
                of_sum = of_observed[r.sums[index], first:end]
                for entry in range(r.sum_starts[index], r.sum_starts[index + 1]):
                    value = seen[_BONDS, r.bonds[entry]]
                    of_log = of_bonds[r.bonds[entry]]
                    amount = r.amounts[entry]
                    for p in range(n):
                        product[p] = of_sum[p] * value[p]
                        of_log[p] += amount * product[p]
                    for k in range(starts[entry], starts[entry + 1]):
                        add_multiple(product, sizes[k], adjoints.pillars[pillars[k], first:end], n)
            step, share = r.steps[date], r.shares[date]
            if step < 0:
                continue
            for bond in range(low, high):
                add_multiple(of_bonds[bond], 1.0, of_bonds[bond + 1], n)
            total = of_bonds[high]
            add_multiple(total, 1.0, adjoints.log_anchors[layout.marks[step], first:end], n)
            for row in range(low, high):
                so_far, g, floor = of_bonds[row], seen[_GROWTH, row], t.floors[row]
                later = 1.0 * (row >= layout.anchors[step])
                for p in range(n):
                    product[p] = (so_far[p] - later * total[p]) * (1 - floor / g[p])
                of_after = adjoints.states[layout.slots[step + 1] + row, first:end]
                if share == 1:
                    add_multiple(product, 1.0, of_after, n)
                    continue
                of_before = adjoints.states[layout.slots[step] + row, first:end]
                add_product(product, shares, of_after, n)
                for p in range(n):
                    of_before[p] += (1 - shares[p]) * product[p]
                for f in range(t.loadings.shape[2] if row >= layout.lows[step] else 0):
                    of_loading = adjoints.loadings[blocks[step], row, f, first:end]
                    bridge = seen[_BRIDGE, f]
                    for p in range(n):
                        of_loading[p] += product[p] * bridge[p]
