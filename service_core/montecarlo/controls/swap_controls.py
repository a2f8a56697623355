"""An option's control variate is its own payoff, on tables of its swap's legs in one variable.

swaps ──► projections (shared where alike) ──► tables of legs ──► exact means of the options
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.fourier.series import stop_loss
from service_core.montecarlo.controls.horizon import Accrual, Horizon
from service_core.montecarlo.controls.projection import Projection, Projections
from service_core.montecarlo.controls.tables import Window
from service_core.montecarlo.evolvers.dynamics import Dynamics

# Nodes in a table, and in all tables together, which every block carries with it.
_NODES, _ALL_NODES = (64, 512), 200_000
# Beyond so many swaps, those whose variables are nearly the same share one.
_FEW_SWAPS, _ALIKE, _ALIKE_INSIDE_STEPS = 400, 1e-3, 1e-2
# Each date with controls holds the coefficients of all the steps before it.
_HORIZON_FLOATS, _FEWEST_DATES = 20_000_000, 8


class SwapLegs(NamedTuple):
    """Swap `i` is read in step `steps[i]`, and its floating leg and annuity are rows `2 i` and
    `2 i + 1` of `legs` [leg, bond]. Its options are those from `starts[i]`."""

    steps: Indices
    accruals: Sequence[Accrual]
    legs: sparse.csr_array
    starts: Indices
    strikes: Floats
    inside_steps: bool

    def options_of(self, swaps: Indices) -> tuple[Indices, Indices]:
        """List the options on some swaps, and which of those swaps each one is on."""
        counts = self.starts[swaps + 1] - self.starts[swaps]
        owners = np.repeat(np.arange(len(swaps)), counts)
        firsts = self.starts[swaps] - np.cumsum(counts) + counts
        return firsts[owners] + np.arange(len(owners)), owners


class SwapGroup(NamedTuple):
    """These swaps share a projection. Their `legs` are [swap, leg, bond]."""

    projection: Projection
    swaps: Indices
    legs: Floats


def grouped(dynamics: Dynamics, swaps: SwapLegs) -> list[SwapGroup]:
    """Group the swaps, in order of time. A swap whose rate does not move is in no group."""
    many = len(swaps.steps) > _FEW_SWAPS
    alike = (_ALIKE_INSIDE_STEPS if swaps.inside_steps else _ALIKE) if many else 1e-13
    projections, dates = Projections(dynamics, alike), defaultdict(list)
    for index, date in enumerate(_control_dates(dynamics, swaps, many and swaps.inside_steps)):
        if date[0] >= 0:
            dates[date].append(index)
    groups = []
    whole = None if many else swaps.legs.toarray()
    for (step, accrual), listed in sorted(dates.items(), key=lambda item: item[0][0]):
        members = np.array(listed)
        rows = (2 * members[:, None] + [0, 1]).ravel()
        legs = swaps.legs[rows].toarray() if whole is None else whole[rows]
        legs = legs.reshape(len(members), 2, -1)
        floating, annuity = legs.swapaxes(0, 1)
        at_par = floating - annuity * (floating.sum(axis=1) / annuity.sum(axis=1))[:, None]
        # A rise of one rate lowers all later bonds against the earlier ones.
        sensitivities = np.cumsum(at_par[:, :-1], axis=1) * dynamics.grid.weights
        last = int(np.flatnonzero(legs.any(axis=(0, 1)))[-1])
        for projection, served in projections.along(step, sensitivities, accrual, last):
            groups.append(SwapGroup(projection, members[served], legs[served]))
    return groups


def regrouped(groups: Sequence[SwapGroup], dynamics: Dynamics, swaps: SwapLegs) -> list[SwapGroup]:
    """Give the same groups and variables on the same steps, with other rates or volatilities."""
    today, moved = dynamics.by_piece("today")[dynamics.pieces], []
    legs = swaps.legs.toarray().reshape(len(swaps.steps), 2, -1)

    @cache
    def horizon_like(own: Horizon) -> Horizon:
        checkpoint()
        horizon = Horizon.of(dynamics, today, own.steps, own.rows.start, own.rows.stop, None)
        return replace(horizon, fading=own.fading)

    for projection, members, _ in groups:
        moved.append(
            SwapGroup(projection.on(horizon_like(projection.horizon)), members, legs[members])
        )
    return moved


def most_control_dates(steps: int, rows: int, factors: int) -> int:
    return max(_HORIZON_FLOATS // max(steps * rows * (factors + 3), 1), _FEWEST_DATES)


def _control_dates(dynamics: Dynamics, swaps: SwapLegs, plain: bool) -> list[tuple[int, Accrual]]:
    """Give each swap its own step and accrual; or if those are too many, the next of a few."""
    accruals = [None] * len(swaps.steps) if plain else swaps.accruals
    dates = list(zip(swaps.steps.tolist(), accruals, strict=True))
    most = most_control_dates(len(dynamics.pieces), dynamics.grid.rows, dynamics.grid.factors)
    if len(set(dates)) <= most:
        return dates
    steps = np.unique(swaps.steps)
    kept = np.unique(steps[(np.linspace(0, 1, most) ** 1.5 * (len(steps) - 1)).round().astype(int)])
    return [(step, None) for step in kept[np.searchsorted(kept, swaps.steps)].tolist()]


@dataclass(frozen=True, eq=False)
class Variables:
    """These find each path's place in the tables. For variable `v`, whose step is `steps[v]`:

    place = clip(offsets + directions · shocks + blurs × noise, 0, lasts)
    scale = exp(dampings · shocks)
    """

    steps: Indices
    directions: Floats
    dampings: Floats | None
    offsets: Floats
    blurs: Floats
    lasts: Floats

    @classmethod
    def of(cls, dynamics: Dynamics, pairs: Sequence[tuple[Projection, Window]]) -> "Variables":
        shocks = pairs[0][0].direction.shape[1]
        directions, dampings = np.zeros((2, len(pairs), len(dynamics.pieces), shocks))
        for index, (projection, window) in enumerate(pairs):
            directions[index, : len(projection.direction)] = projection.direction / window.spacing
            if projection.damping is not None:
                dampings[index, : len(projection.damping)] = projection.damping
        return cls(
            np.array([len(p.direction) - 1 for p, _ in pairs], np.intp),
            directions,
            dampings if dampings.any() else None,
            np.array([-(p.law.centre + w.points[0]) / w.spacing for p, w in pairs]),
            np.array([w.series.blur / w.spacing for _, w in pairs]),
            np.array([w.count - 1.0 for _, w in pairs]),
        )

    def locate(self, shocks: Floats, blur: Floats | None) -> tuple[Floats, Floats | None]:
        """Give the places and the logs of the scales, as [variable, path]."""
        flat = shocks.reshape(-1, shocks.shape[2])
        shape = len(self.steps), len(flat)
        places = self.directions.reshape(shape) @ flat
        places += self.offsets[:, None]
        if blur is not None:
            places += self.blurs[:, None] * blur
        # Unlike clip, these leave no NaN, which the kernel would use as an index.
        np.fmin(np.fmax(places, 0, out=places), self.lasts[:, None], out=places)
        return places, None if self.dampings is None else self.dampings.reshape(shape) @ flat


@dataclass(frozen=True, eq=False)
class Controls:
    """Swap `i` has the variable `variable_of[i]`, or -1. Its legs' tables are rows `2 i` and
    `2 i + 1` of `mixes @ basis[kind]`, since a large book has many more swaps than bonds."""

    variables: Variables
    variable_of: Indices
    mixes: sparse.csr_array
    basis: Floats

    def tables(self, first: int, end: int) -> Floats:
        """Give the tables of some swaps, as [kind, swap, leg, node]."""
        mixes = self.mixes[2 * first : 2 * end]
        tables = np.array([mixes @ basis for basis in self.basis])
        return tables.reshape(len(self.basis), end - first, 2, self.basis.shape[2])


class Tabulated(NamedTuple):
    """These are one group's tables.

    `values` [kind, option, node] is what paying each strike gives.
    """

    group: SwapGroup
    window: Window
    options: Indices
    annuities: Floats
    values: Floats

    def means(
        self, indicators: Floats, tables: Floats | None = None, tilts: Floats | None = None
    ) -> Floats:
        """Take `Window.means_where_positive`, times the scale and `exp(tilts · shocks)`."""
        projection = self.group.projection
        law = projection.law if tilts is None else projection.tilted(tilts)
        inverted, shift = stop_loss(law, self.window.series), projection.law.centre - law.centre
        return math.exp(law.log_mass) * self.window.means_where_positive(
            inverted, indicators, tables, shift
        )


class Tabulator:
    """`kinds` says of each kind of control whether it has the drift's response."""

    def __init__(
        self, dynamics: Dynamics, swaps: SwapLegs, kinds: Sequence[bool], follows_rates: bool
    ) -> None:
        self._dynamics, self._swaps = dynamics, swaps
        self._kinds, self._follows_rates = kinds, follows_rates
        self._nodes = int(np.clip(_ALL_NODES // (len(swaps.steps) + 1), *_NODES))
        self._pairs: list[tuple[Projection, Window]] = []
        self._variable_of = np.full(len(swaps.steps), -1)
        self._basis: list[Floats] = []
        self._mixes: list[tuple[Indices, Indices, Floats]] = []
        self._height = 0

    def tabulate(self, groups: Sequence[SwapGroup], at_a_time: int = 0) -> Iterator[Tabulated]:
        """Yield the tables of each group that can have them, and keep them for `controls`.

        With `at_a_time`, a group that has more options than that comes in parts.
        """
        for group in groups:
            projection, rows = group.projection, group.projection.horizon.rows
            window = Window.fitting(projection, self._follows_rates, self._nodes)
            amounts = group.legs[:, :, rows.start : rows.stop + 1].reshape(2 * len(group.swaps), -1)
            used = np.flatnonzero(amounts.any(axis=0))
            points = window.points + projection.law.centre
            bonds = np.array([projection.bonds(points, kind)[used] for kind in self._kinds])
            legs = amounts[:, used] @ bonds
            if not np.isfinite(legs).all():
                continue
            self._keep(group, window, amounts[:, used], bonds, legs)
            options, owners = self._swaps.options_of(group.swaps)
            size = at_a_time or len(options)
            for some in (slice(first, first + size) for first in range(0, len(options), size)):
                checkpoint()
                floating, annuities = legs[:, 2 * owners[some]], legs[:, 2 * owners[some] + 1]
                values = floating - self._swaps.strikes[options[some], None] * annuities
                yield Tabulated(group, window, options[some], annuities, values)

    def _keep(
        self, group: SwapGroup, window: Window, amounts: Floats, bonds: Floats, legs: Floats
    ) -> None:
        self._variable_of[group.swaps] = len(self._pairs)
        self._pairs.append((group.projection, window))
        basis, mixes = bonds, amounts
        if len(amounts) <= amounts.shape[1]:
            basis, mixes = legs, np.eye(len(amounts))
        leg, column = np.nonzero(mixes)
        rows = 2 * group.swaps[leg // 2] + leg % 2
        self._mixes.append((rows, self._height + column, mixes[leg, column]))
        self._basis.append(basis)
        self._height += basis.shape[1]

    def controls(self) -> Controls | None:
        if not self._pairs:
            return None
        # Beyond its own last node, a table is only ever read with a weight of zero.
        basis = np.zeros((len(self._kinds), self._height, max(b.shape[2] for b in self._basis) + 1))
        first = 0
        for part in self._basis:
            basis[:, first : first + part.shape[1], : part.shape[2]] = part
            first += part.shape[1]
        rows, columns, amounts = map(np.concatenate, zip(*self._mixes, strict=True))
        mixes = sparse.csr_array((amounts, (rows, columns)), (2 * len(self._variable_of), first))
        return Controls(Variables.of(self._dynamics, self._pairs), self._variable_of, mixes, basis)
