"""The dynamics are the model on a grid of time steps: each step's drivers and drift."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices, over_steps
from service_core.execution import SentBare, checkpoint
from service_core.fourier.clocked_law import ClockedLaw
from service_core.fourier.law import IndependentLaw, Law
from service_core.model.drawn_clock import DrawnClock
from service_core.model.drift import STRESS_MULTIPLE, Drift, build_drift
from service_core.model.drivers.base import Driver
from service_core.model.grid import RateGrid
from service_core.model.measure import Measure
from service_core.model.moments import check_moments
from service_core.montecarlo.evolvers.layout import Layout

# The drift's quadrature is judged at rates this many deviations out, or at the stress multiple.
_STRESS_DEVIATIONS = 3.0
# It is judged again once fewer of its rates are left, since those may need fewer nodes.
_SHARE_OF_JUDGED_ROWS = 0.8
# A drift with so many loadings takes at most 0.3 MB, and usually a tenth of that.
_MOST_LOADINGS_KEPT = 400


class Increments(NamedTuple):
    """The drivers move by `moves` [step, factor, path] in `durations` [step, path] of their time.

    A clock has the `activities` [edge, path]. Without one there are none, and the durations have a
    single column.
    """

    moves: Floats
    durations: Floats
    activities: Floats = np.empty((0, 0))

    def until(self, step: int) -> "Increments":
        return Increments(self.moves[:step], self.durations[:step], self.activities[: step + 1])

    def with_room_for(self, paths: int) -> "Increments":
        """Make the same steps for so many paths, which are yet to be `put` there."""
        moves, durations, activities = (np.empty((*own.shape[:-1], paths)) for own in self)
        return Increments(moves, durations if len(activities) else self.durations, activities)

    def put(self, paths: slice, drawn: "Increments") -> None:
        self.moves[..., paths] = drawn.moves
        if len(self.activities):
            self.durations[:, paths], self.activities[:, paths] = drawn[1:]

    def over_steps(self, edges: Indices) -> "Increments":
        """Join those between these edges."""
        moves, durations = (over_steps(parts, edges) for parts in self[:2])
        return Increments(moves, durations, self.activities[edges[: len(self.activities)]])


@dataclass(frozen=True, eq=False)
class Step:
    """Consecutive steps share `piece`, the number of their drift, until a coefficient changes."""

    rows: slice
    drivers: tuple[Driver, ...]
    piece: int
    drift: Drift


@dataclass(frozen=True, eq=False)
class Dynamics(SentBare):
    """Step `s` has the drift `drifts[pieces[s]]`, whose first row is `first_rows[pieces[s]]`."""

    grid: RateGrid
    edges: Floats
    layout: Layout
    pieces: Indices
    drifts: tuple[Drift, ...]
    first_rows: tuple[int, ...]
    clock: DrawnClock | None

    @classmethod
    def of(
        cls, grid: RateGrid, edges: Floats, layout: Layout, like: "Dynamics | None" = None
    ) -> "Dynamics":
        """With `like`, the quadrature has the same size as there, so a small bump stays small."""
        spans, firsts = np.unique(layout.spans, return_index=True)
        lows, highs = layout.lows[firsts].tolist(), layout.highs[firsts].tolist()
        _check_running_rows(grid, spans, lows)
        weights = _stressed_weights(grid, float(edges[-1]))
        drifts: list[Drift] = []
        first_rows: list[int] = []
        judged: _Judged | None = None
        pieces = np.zeros(len(grid.running), np.intp)
        for span, first, low, high in zip(spans.tolist(), firsts, lows, highs, strict=True):
            checkpoint()
            if not (drifts and _carries_on(grid, span, low, high)):
                before = drifts[-1].nodes if drifts else None
                nodes = like.drifts[like.pieces[first]].nodes if like else before
                first_live = int(grid.running[span]) + 1 if grid.measure.is_spot else low
                rows = slice(first_live, high)
                if judged and judged.serves(grid, span, rows) and judged.drift.nodes == nodes:
                    drift = judged.without_fixed(rows, weights)
                else:
                    terms = grid.drivers[span], grid.loadings[span, rows], weights[rows]
                    drift = _built(*terms, grid.measure, nodes, like is not None)
                    judged = _Judged(drift, grid.drivers[span], rows)
                if first_live > low:
                    drift = drift.with_running_rate(grid.drivers[span], grid.loadings[span, low])
                drifts.append(drift)
                first_rows.append(low)
            pieces[span] = len(drifts) - 1
        clock = DrawnClock.of(grid.clock, grid.elapsed(edges)) if grid.clock else None
        return cls(
            grid, edges, layout, pieces[layout.spans], tuple(drifts), tuple(first_rows), clock
        )

    def on(self, grid: RateGrid) -> "Dynamics":
        """Take the same steps in a bumped model."""
        return Dynamics.of(grid, self.edges, self.layout, self)

    def on_halves(self, edges: Floats, layout: Layout) -> "Dynamics":
        """Put the same coefficients on steps of half the length. The clock keeps its own steps."""
        return replace(self, edges=edges, layout=layout, pieces=np.repeat(self.pieces, 2))

    @cached_property
    def elapsed(self) -> Floats:
        """The drivers, or their clock, have run for so long at each edge."""
        return self.grid.elapsed(self.edges)

    @cached_property
    def durations(self) -> Floats:
        """Each step lasts so long on average, in the drivers' time."""
        return np.diff(self.grid.mean_times(self.edges))

    @cached_property
    def drivers(self) -> list[tuple[Driver, ...]]:
        return [self.grid.drivers[span] for span in self.layout.spans.tolist()]

    @cached_property
    def regimes(self) -> list[tuple[int, Driver, slice]]:
        """List each factor's stretches of steps with one driver."""
        regimes = []
        for factor in range(self.grid.factors):
            first = 0
            for driver, same in itertools.groupby(row[factor] for row in self.drivers):
                regimes.append((factor, driver, slice(first, first := first + len(list(same)))))
        return regimes

    @cached_property
    def steps(self) -> list[Step]:
        layout, steps = self.layout, []
        for index, piece in enumerate(self.pieces.tolist()):
            low, high = int(layout.lows[index]), int(layout.highs[index])
            first = self.first_rows[piece]
            drift = self.drifts[piece].rows(low - first, high - first)
            steps.append(Step(slice(low, high), self.drivers[index], piece, drift))
        return steps

    def shocks(self, increments: Increments) -> Floats:
        """Give all that is random in each step, with a mean of zero, as [step, shock, path].

        The shocks are the factors' moves, and on a clock also the surprise in the step's duration.
        """
        if self.clock is None:
            return increments.moves
        surprises = increments.durations - self.durations[:, None]
        return np.hstack([increments.moves, surprises[:, None]])

    def law(self, direction: Floats, tilts: Floats | None = None) -> Law:
        """Give the law of `Σ direction · shocks` over the first steps. Both are [step, shock]."""
        if self.clock is None:
            return IndependentLaw.of(self.drivers, self.durations, direction, tilts)
        return ClockedLaw(self.clock, self.drivers, direction, tilts)

    def by_piece(self, name: str, width: int | None = None) -> Floats:
        """Spread one of the drifts' arrays over all rows, as [piece, row] or [piece, row, :]."""
        table = np.zeros((len(self.drifts), self.grid.rows, *([] if width is None else [width])))
        for rows, drift, first in zip(table, self.drifts, self.first_rows, strict=True):
            values = getattr(drift, name)
            rows[(slice(first, first + len(values)), *map(slice, values.shape[1:]))] = values
        return table


def _built(
    drivers: tuple[Driver, ...],
    loadings: Floats,
    weights: Floats,
    measure: Measure,
    nodes: tuple[int, ...] | None,
    exactly: bool,
) -> Drift:
    """A request's prices, Greeks and hedges each plan on the same drifts, but a bump's are new."""
    if exactly or loadings.size > _MOST_LOADINGS_KEPT or loadings.size == 0:
        return build_drift(drivers, loadings, weights, measure, nodes, exactly)
    return _kept(drivers, loadings.tobytes(), weights.tobytes(), measure, nodes)


@lru_cache(maxsize=128)
def _kept(
    drivers: tuple[Driver, ...],
    loadings: bytes,
    weights: bytes,
    measure: Measure,
    nodes: tuple[int, ...] | None,
) -> Drift:
    by_factor = np.frombuffer(loadings).reshape(-1, len(drivers)).copy()
    by_state = np.frombuffer(weights).reshape(len(by_factor), -1)
    return build_drift(drivers, by_factor, by_state, measure, nodes)


class _Judged(NamedTuple):
    """This drift's quadrature has been judged, for these `drivers` and `rows`."""

    drift: Drift
    drivers: tuple[Driver, ...]
    rows: slice

    def serves(self, grid: RateGrid, span: int, rows: slice) -> bool:
        """Under the spot measure a fixing only takes a factor out of the later rates' drifts."""
        own, gone = self.drift.loadings, rows.start - self.rows.start
        return (
            grid.measure.is_spot
            and grid.drivers[span] == self.drivers
            and rows.stop - rows.start >= _SHARE_OF_JUDGED_ROWS * len(own)
            and np.array_equal(grid.loadings[span, rows], own[gone : rows.stop - self.rows.start])
        )

    def without_fixed(self, rows: slice, weights: Floats) -> Drift:
        drift = self.drift.rows(rows.start - self.rows.start, rows.stop - self.rows.start)
        return replace(drift, today=drift.at(weights[rows, :1])[:, 0])


def _carries_on(grid: RateGrid, span: int, low: int, high: int) -> bool:
    return (
        grid.drivers[span] == grid.drivers[span - 1]
        and not (grid.measure.is_spot and grid.running[span] != grid.running[span - 1])
        and np.array_equal(grid.loadings[span, low:high], grid.loadings[span - 1, low:high])
    )


def _stressed_weights(grid: RateGrid, horizon: float) -> Floats:
    """Give the weights [row, state] at which a quadrature is judged, today's first."""
    moves = np.minimum(_STRESS_DEVIATIONS * grid.deviations(horizon), math.log(STRESS_MULTIPLE))
    states = grid.start[:, None] + np.outer(moves, grid.measure.stresses)
    weights: Floats = 1 / (1 + grid.floors[:, None] * np.exp(-states))
    return weights


def _check_running_rows(grid: RateGrid, spans: Indices, lows: list[int]) -> None:
    """The model's own checks cover the live rates. One that runs on counts only if it is read."""
    if np.array_equal(np.minimum(lows, grid.running[spans] + 1), grid.running[spans] + 1):
        return
    if lows[0] == 0:
        grid.check_first_row()
    moved = np.arange(grid.rows)[:, None] >= np.array(lows)[:, None, None]
    rates = "the live rates and the one that runs on after its fixing"
    drivers, loadings = grid.drivers[: len(spans)], grid.loadings[spans] * moved
    check_moments(grid.edges, drivers, loadings, grid.measure, rates)
