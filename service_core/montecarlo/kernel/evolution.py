"""This file takes each tile of paths through all the steps of the full, Taylor or frozen scheme."""

import math

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.montecarlo.evolvers.dynamics import Dynamics, Increments
from service_core.montecarlo.evolvers.evolution import FACTORS_A_LOG, Evolution, NumpyEvolution
from service_core.montecarlo.evolvers.history import LARGEST_STATE, History
from service_core.montecarlo.evolvers.layout import Layout
from service_core.montecarlo.evolvers.schemes import SchemeName
from service_core.montecarlo.kernel.compiling import TILE, inner, kernel, scalar
from service_core.montecarlo.kernel.functions import at_least, log, weight_and_discount, weight_of
from service_core.montecarlo.kernel.rows import add_multiple, add_product, copy, fill, fill_halves
from service_core.montecarlo.kernel.tables import StepTables, tables_of

_FULL, _TAYLOR, _FROZEN = range(3)
_MODES = {"full": _FULL, "taylor": _TAYLOR, "frozen": _FROZEN}
# A tile's planes [row, path]. The first three, with the deflator in a last row, are carried over
# from one call to the next. A row of the last has the product of some rows' `1 / (1 + δL)`.
_STATES, _WEIGHTS, _FROZEN_STATES, _DRIFTS, _DISCOUNTS = range(5)
# So few rows fit the cache on twice the paths, which halves the cost of starting each loop.
_FEW_ROWS = 48
_NEARLY_LARGEST = math.exp(LARGEST_STATE - 1)


def start_evolution(
    name: SchemeName, dynamics: Dynamics, paths: int, reversible: bool
) -> Evolution:
    return (KernelEvolution if name in _MODES else NumpyEvolution)(
        name, dynamics, paths, reversible
    )


class KernelEvolution(Evolution):
    _carried = np.empty((0, 0, 0))

    def advance(self, increments: Increments, end: int) -> None:
        checkpoint()
        if end == self.done:
            return
        dynamics, layout = self.dynamics, self.dynamics.layout
        if self.done == 0 and end < len(dynamics.pieces):
            self._carried = np.empty((_DRIFTS, dynamics.grid.rows + 1, self.paths))
        slots = layout.weight_slots if len(self.history.weights) else layout.slots[:0]
        steps, tables = (self.done, end), tables_of(dynamics)
        _advance(
            tables, layout, _MODES[self.name], steps, increments, self._carried, self.history, slots
        )
        self.done = end

    def weights(self, rows: slice) -> Floats:
        if self.done == 0:
            return np.repeat(self.dynamics.grid.weights[rows, None], self.paths, axis=1)
        weights: Floats = self._carried[_WEIGHTS, rows]
        return weights


@kernel
def _advance(
    t: StepTables,
    layout: Layout,
    mode: int,
    steps: tuple[int, int],
    increments: Increments,
    carried: Floats,
    history: History,
    weight_slots: Indices,
) -> None:
    rows, paths = len(t.start), increments.moves.shape[2]
    width = 2 * TILE if rows <= _FEW_ROWS else TILE
    tile = np.empty((5, rows + 1, width))
    states = tile[_STATES]
    weights = tile[_WEIGHTS]
    drifts = tile[_DRIFTS]
    deflator = tile[_STATES, rows]
    # After the drift's columns come a spare sum, and the rest of a closing drift.
    sums = np.empty((t.diffusions.shape[2] + t.moves.shape[2] + 2, width))
    drawn, half = np.empty((increments.moves.shape[1], width)), np.empty(width)
    for first in range(0, paths, width):
        end = min(first + width, paths)
        n = end - first
        for row in range(rows + 1):
            for plane in range(_DRIFTS):
                if steps[0] > 0:
                    copy(carried[plane, row, first:end], tile[plane, row], n)
                elif plane != _FROZEN_STATES or mode == _TAYLOR:
                    today = t.weights if plane == _WEIGHTS else t.start
                    fill(tile[plane, row], today[row] if row < rows else 0.0, n)
        for step in range(steps[0], steps[1]):
            low, high, piece = layout.lows[step], layout.highs[step], t.pieces[step]
            for factor in range(len(drawn)):
                copy(increments.moves[step, factor, first:end], drawn[factor], n)
            fill_halves(increments.durations[step], first, half, n)
            if step == 0:
                for row in range(low, high):
                    fill(drifts[row], t.today[piece, row], n)
            elif mode != _FROZEN and (step == steps[0] or piece != t.pieces[step - 1]):
                _sweep(t, piece, low, high, weights, drifts, sums, n)
            if mode == _FULL and not t.spot:
                _take_terminal_step(t, piece, low, high, drawn, half, tile, sums, n)
            else:
                _take_step(t, mode, piece, low, high, drawn, half, tile, sums, len(carried) > 0, n)
            slot = layout.slots[step + 1]
            for row in range(layout.kept[step + 1, 0], layout.kept[step + 1, 1]):
                copy(states[row], history.states[slot + row, first:end], n)
            if layout.marks[step] >= 0:
                anchor = history.log_anchors[layout.marks[step], first:end]
                if t.spot:
                    copy(deflator, anchor, n)
                else:
                    _log_growth(t, low, high, tile, mode == _FULL, anchor, n)
            fixing = layout.fixes[step]
            if fixing >= 0:
                _fix(t, fixing, states[fixing], deflator, sums[0], n)
            if len(weight_slots):
                slot = weight_slots[step + 1]
                for row in range(low, high + 1):
                    own = weights[row] if row < high else sums[0]
                    copy(own, history.weights[slot + row, first:end], n)
        for plane in range(len(carried)):
            for row in range(rows + 1):
                copy(tile[plane, row], carried[plane, row, first:end], n)


@inner
def _take_step(
    t: StepTables,
    mode: int,
    piece: int,
    low: int,
    high: int,
    drawn: Floats,
    half: Floats,
    tile: Floats,
    sums: Floats,
    needs_weights: bool,
    n: int,
) -> None:
    _reset(t, piece, sums, n)
    for count in range(high - low):
        row = low + count if t.spot else high - 1 - count
        x, w, b, floor = tile[_STATES, row], tile[_WEIGHTS, row], tile[_DRIFTS, row], t.floors[row]
        z = tile[_FROZEN_STATES, row] if mode == _TAYLOR else x
        first, loading, frozen = drawn[0], t.loadings[piece, row, 0], 2 * t.today[piece, row]
        for factor in range(1, len(drawn)):
            add_multiple(drawn[factor], t.loadings[piece, row, factor], x, n)
            if mode == _TAYLOR:
                add_multiple(drawn[factor], t.loadings[piece, row, factor], z, n)
        if mode == _FROZEN and not needs_weights:
            for p in range(n):
                x[p] += frozen * half[p] + loading * first[p]
        elif mode != _FULL:
            for p in range(n):
                state = z[p] + (frozen * half[p] + loading * first[p])
                z[p], w[p] = state, weight_of(state, floor)
        if mode == _FROZEN:
            continue
        if mode == _FULL:
            for p in range(n):
                state = x[p] + half[p] * b[p] + loading * first[p]
                x[p], w[p] = state, weight_of(state + half[p] * b[p], floor)
        else:
            for p in range(n):
                x[p] += half[p] * b[p] + loading * first[p]
        _sweep_row(t, piece, row, high, t.columns[piece, 0], tile[_WEIGHTS], b, sums, n)
        add_product(b, half, x, n)


@inner
def _take_terminal_step(
    t: StepTables,
    piece: int,
    low: int,
    high: int,
    drawn: Floats,
    half: Floats,
    tile: Floats,
    sums: Floats,
    n: int,
) -> None:
    """A terminal drift does not depend on its own rate, so both halves of the full scheme's step
    fit one loop. That also sweeps the last Brownian part, and multiplies up the numeraire."""
    _reset(t, piece, sums, n)
    parts, first = t.columns[piece, 0], drawn[0]
    last = max(parts - 1, 0)
    has_more = last + t.columns[piece, 1] > 0
    total, rest = sums[last if parts else len(sums) - 2], sums[len(sums) - 1]
    fill(total, 0.0, n)
    fill(rest, 0.0, n)
    for group in range(-(-(high - low) // FACTORS_A_LOG)):
        fill(tile[_DISCOUNTS, group], 1.0, n)
    for row in range(high - 1, low - 1, -1):
        x, w, b, floor = tile[_STATES, row], tile[_WEIGHTS, row], tile[_DRIFTS, row], t.floors[row]
        product, loading = tile[_DISCOUNTS, (row - low) // FACTORS_A_LOG], t.loadings[piece, row, 0]
        size, constant = t.diffusions[piece, row, last] if parts else 0.0, t.constant[piece, row]
        for factor in range(1, len(drawn)):
            add_multiple(drawn[factor], t.loadings[piece, row, factor], x, n)
        if has_more:
            _sweep_row(t, piece, row, high, last, tile[_WEIGHTS], rest, sums, n)
            constant = 0.0
        for p in range(n):
            closing = rest[p] + constant - size * total[p]
            state = x[p] + half[p] * (b[p] + closing) + loading * first[p]
            weight, discount = weight_and_discount(state, floor)
            x[p], b[p], w[p] = state, closing, weight
            total[p] += size * weight
            product[p] *= discount


@inner
def _sweep(
    t: StepTables,
    piece: int,
    low: int,
    high: int,
    weights: Floats,
    drifts: Floats,
    sums: Floats,
    n: int,
) -> None:
    _reset(t, piece, sums, n)
    for count in range(high - low):
        row = low + count if t.spot else high - 1 - count
        _sweep_row(t, piece, row, high, t.columns[piece, 0], weights, drifts[row], sums, n)


@scalar
def _reset(t: StepTables, piece: int, sums: Floats, n: int) -> None:
    parts = t.columns[piece, 0]
    for column in range(parts + t.columns[piece, 1]):
        fill(sums[column], 1.0 * (column >= parts), n)


@scalar
def _sweep_row(
    t: StepTables,
    piece: int,
    row: int,
    high: int,
    swept: int,
    weights: Floats,
    b: Floats,
    sums: Floats,
    n: int,
) -> None:
    """Take the newest weight into the sums and products, and give the row's drift.

    Of the Brownian parts it has only the first, up to the count that is `swept`.
    """
    parts, newest = t.columns[piece, 0], row if t.spot else min(row + 1, high - 1)
    w, counts, constant = weights[newest], 1.0 * (t.spot or newest > row), t.constant[piece, row]
    if swept == 0:
        fill(b, constant, n)
    for part in range(swept):
        total, size = sums[part], counts * t.diffusions[piece, newest, part]
        own = t.diffusions[piece, row, part] * (1 if t.spot else -1)
        if part == 0:
            for p in range(n):
                total[p] += size * w[p]
                b[p] = constant + own * total[p]
        else:
            for p in range(n):
                total[p] += size * w[p]
                b[p] += own * total[p]
    for jump in range(0, t.columns[piece, 1], 2):
        one, two = sums[parts + jump], sums[parts + jump + 1]
        move_one = counts * t.moves[piece, newest, jump]
        move_two = counts * t.moves[piece, newest, jump + 1]
        own_one = t.intensities[piece, jump] * t.moves[piece, row, jump]
        own_two = t.intensities[piece, jump + 1] * t.moves[piece, row, jump + 1]
        if t.spot:
            for p in range(n):
                # One division serves both.
                f, g = 1 + move_one * w[p], 1 + move_two * w[p]
                inverse = 1 / (f * g)
                f, g = one[p] * (g * inverse), two[p] * (f * inverse)
                one[p], two[p], b[p] = f, g, b[p] - own_one * f - own_two * g
        else:
            for p in range(n):
                f, g = one[p] * (1 + move_one * w[p]), two[p] * (1 + move_two * w[p])
                one[p], two[p], b[p] = f, g, b[p] - own_one * f - own_two * g


@inner
def _log_growth(
    t: StepTables,
    low: int,
    high: int,
    tile: Floats,
    is_known: bool,
    logs: Floats,
    n: int,
) -> None:
    fill(logs, 0.0, n)
    for first in range(low, high, FACTORS_A_LOG):
        end, today, least_if_capped = min(first + FACTORS_A_LOG, high), 1.0, _NEARLY_LARGEST
        for row in range(first, end):
            today *= t.growth[row]
            least_if_capped *= min(t.floors[row], 1.0)
        product = tile[_DISCOUNTS, (first - low) // FACTORS_A_LOG]
        if not is_known:
            fill(product, 1.0, n)
            for row in range(first, end):
                x, floor = tile[_STATES, row], t.floors[row]
                for p in range(n):
                    product[p] *= weight_and_discount(x[p], floor)[1]
        capped = 0
        for p in range(n):
            logs[p] -= log(today * product[p])
            capped += product[p] * least_if_capped < 1
        for row in range(first, end if capped else first):
            x = tile[_STATES, row]
            for p in range(n):
                logs[p] += at_least(x[p] - LARGEST_STATE, 0.0)


@inner
def _fix(
    t: StepTables, row: int, states: Floats, deflator: Floats, weights: Floats, n: int
) -> None:
    floor, today = t.floors[row], t.growth[row]
    for p in range(n):
        weights[p], discount = weight_and_discount(states[p], floor)
        deflator[p] += log(discount * today)
