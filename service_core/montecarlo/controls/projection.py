"""A projection writes the bonds at the end of a step as functions of one variable.

That variable, `X = Σ direction · ΔH`, is what moves a swap most, and each frozen state is regressed
on it. Under the spot measure the numeraire also remembers the route that a path took. To first
order that is a second sum of increments, `Z = Σ damping · ΔH`, uncorrelated with X, and every bond
is `exp(Z)` times its function of X.

On a clock the drift is random, so X and Z also hold the surprises in Δτ. Z then has those under
either measure, for the numeraire's own drift.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from service_core.arrays import Flags, Floats, Indices, accumulated
from service_core.execution import checkpoint
from service_core.fourier.law import Law
from service_core.montecarlo.controls.horizon import Accrual, Horizon
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.evolvers.history import LARGEST_STATE, growth_of, weights_of

# The damping takes so many values on each side of zero, since each is a term of the law.
_DAMPING_LEVELS = 6
# It is scaled down until `exp(Z)` has this power's moment, of at most this log.
_MOMENT, _LOG_LARGEST_MOMENT = 3.0, 1.5

# A table covers X until the rest of E[G] is below exp(-25), or G has grown by exp(9), since a
# steeper table would magnify the inversion's round-off. The spot numeraire needs less.
_LOG_NEGLIGIBLE_MASS, _LOG_NEGLIGIBLE_SPOT_MASS = -25.0, -18.0
_LOG_LARGEST_GROWTH = 9.0
# Where the slope of log G in X, squared, times the rates' deviation passes this, the route that
# a path took matters as much as where it ended, and no function of X resembles the model.
# Paths that follow their own tilt crowd that region, so their tables must stop earlier.
_STIFFNESS, _STIFFNESS_UNDER_PATH_TILT = 2.0, 0.4
# The spot measure's tables leave more over, so a table of many rates needs fewer nodes.
_SPOT_ENTRIES, _FEWEST_SPOT_NODES = 12_000, 160


class Projection(ABC):
    """With one factor and constant volatilities the frozen states are exact functions of X."""

    damping: Floats | None = None

    def __init__(self, horizon: Horizon, direction: Floats) -> None:
        self.direction = direction
        self._regress(horizon)

    def on(self, horizon: Horizon) -> Self:
        """Keep the variable and its law, whose inversion is the dear part, on other rates."""
        moved = copy.copy(self)
        moved._regress(horizon)
        return moved

    def _regress(self, horizon: Horizon) -> None:
        self.horizon, self._grid = horizon, horizon.dynamics.grid
        self._floors = self._grid.floors[horizon.rows]
        self._today = self._grid.growth[horizon.rows, None]
        self.intercepts, self.slopes = horizon.regressed(self.direction, horizon.fading)

    @cached_property
    def law(self) -> Law:
        return self.horizon.dynamics.law(self.direction, self.damping)

    def tilted(self, tilts: Floats) -> Law:
        """Give the law of X under further tilts, one for each shock."""
        total = tilts + (np.zeros_like(self.direction) if self.damping is None else self.damping)
        return self.horizon.dynamics.law(self.direction, total)

    @abstractmethod
    def bonds(self, points: Floats, responsive: bool) -> Floats:
        """Give the horizon's bonds as [bond, point], where X is at the points."""

    @abstractmethod
    def is_beyond_use(self, points: Floats, rarities: Floats, follows_rates: bool) -> Flags:
        """Say at which points a table of the bonds may end."""

    def useful_nodes(self, affordable: int) -> int:
        return affordable

    def _held(self, damping: Floats) -> Floats | None:
        for _ in range(8):
            moment = self.horizon.dynamics.law(0 * damping, _MOMENT * damping)
            if moment.has_finite_mass and moment.log_mass < _LOG_LARGEST_MOMENT:
                return damping
            damping = 0.7 * damping
        return None

    def _response(self, frozen: Floats, slopes: Floats) -> Floats:
        """Say what the drift adds to the frozen states if X moved evenly, by Simpson's rule.

        It need only be close: the simulation makes up the difference.
        """
        rows, floors = self.horizon.rows, self._floors
        start, today = self._grid.start[rows, None], self._grid.weights[rows, None]
        response: Floats = np.zeros((len(frozen), 1))
        for _ in range(2):
            states = frozen + response
            halfway = weights_of((start + states) / 2 + slopes[:, None] ** 2 / 8, floors)
            moved = (4 * halfway + weights_of(states, floors) - 5 * today) / 6
            response = self.horizon.couplings @ moved
        return response


class SpotProjection(Projection):
    def __init__(self, horizon: Horizon, direction: Floats) -> None:
        super().__init__(horizon, direction)
        self.damping = self._damping()

    def _regress(self, horizon: Horizon) -> None:
        super()._regress(horizon)
        self._fixed = int(horizon.dynamics.layout.anchors[horizon.steps - 1]) - horizon.low
        self._at_fixings = horizon.regressed(self.direction, horizon.live)

    def bonds(self, points: Floats, responsive: bool) -> Floats:
        states = self.intercepts[:, None] + self.slopes[:, None] * points
        intercepts, slopes = self._at_fixings
        at_fixings = intercepts[:, None] + slopes[:, None] * points
        response = self._response(at_fixings, slopes) if responsive else 0.0
        bonds = _chained(self._today / growth_of(at_fixings + response, self._floors))
        # Only the last few of the rows that have fixed are ever read, so the rest may overflow.
        fixed = slice(self._fixed)
        growth = growth_of((states + response)[fixed], self._floors[fixed]) / self._today[fixed]
        bonds[fixed] = bonds[self._fixed] * _chained(growth[::-1])[:0:-1]
        return bonds

    def is_beyond_use(self, points: Floats, rarities: Floats, follows_rates: bool) -> Flags:
        return -rarities < _LOG_NEGLIGIBLE_SPOT_MASS

    def useful_nodes(self, affordable: int) -> int:
        return min(affordable, max(_SPOT_ENTRIES // len(self.slopes), _FEWEST_SPOT_NODES))

    def _damping(self) -> Floats | None:
        horizon, fixed = self.horizon, slice(self._fixed)
        weights = weights_of(self._at_fixings[0][fixed, None], self._floors[fixed])[:, 0]
        route = np.einsum(
            "sr,srf->sf", horizon.live[:, fixed] * weights, horizon.loadings[:, fixed]
        )
        damping = (route * self.direction * horizon.variances).sum() * self.direction - route
        if not (damping**2 * horizon.variances).sum() > 1e-16:
            return None
        if self._grid.clock is not None:
            left = horizon.left_to_the_clock(self.direction, self._at_fixings[1], horizon.live)
            damping[:, -1] = -left[:, fixed] @ weights
            return self._held(damping)
        unit = np.abs(damping).max() / _DAMPING_LEVELS
        return self._held(unit * (damping / unit).round())


class TerminalProjection(Projection):
    """`G` is the first bond over the numeraire, over today's value of that ratio."""

    def __init__(self, horizon: Horizon, direction: Floats) -> None:
        super().__init__(horizon, direction)
        if self._grid.clock is not None:
            left = horizon.left_to_the_clock(direction, self.slopes, horizon.fading)
            damping = np.zeros_like(direction)
            damping[:, -1] = left @ self._grid.weights[horizon.rows]
            self.damping = self._held(damping)

    def bonds(self, points: Floats, responsive: bool) -> Floats:
        states = self.intercepts[:, None] + self.slopes[:, None] * points
        states = states + self._response(states, self.slopes) if responsive else states
        return _chained((growth_of(states, self._floors) / self._today)[::-1])[::-1]

    def is_beyond_use(self, points: Floats, rarities: Floats, follows_rates: bool) -> Flags:
        (growth, steepness), count = self.log_growth(points), len(self.slopes)
        stiffness = steepness**2 * ((count - 1) / count**2 * np.abs(self.slopes).sum())
        beyond: Flags = stiffness > (_STIFFNESS_UNDER_PATH_TILT if follows_rates else _STIFFNESS)
        beyond |= np.maximum(growth, 0) - rarities < _LOG_NEGLIGIBLE_MASS
        return beyond | (growth > _LOG_LARGEST_GROWTH)

    def log_growth(self, points: Floats) -> tuple[Floats, Floats]:
        """Give the frozen scheme's `log G`, and its slope in X."""
        states = self.intercepts[:, None] + self.slopes[:, None] * points
        held = states.clip(-LARGEST_STATE, LARGEST_STATE)
        levels = np.exp(held)
        growth = levels + self._floors[:, None]
        logs = np.log(growth / self._today)
        return (logs + np.maximum(states - held, 0)).sum(axis=0), self.slopes @ (levels / growth)

    def log_tail_masses(self, rarities: Sequence[float]) -> list[float]:
        """Estimate the log of the share of E[G] on paths rarer than each `exp(-rarity)`."""
        tails = self.law.lower, self.law.upper
        own = np.concatenate([tail.rarities for tail in tails])
        points = np.concatenate([tail.means for tail in tails])[own >= min(rarities)]
        own = own[own >= min(rarities)]
        masses = self.log_growth(points)[0] - own
        return [float(masses[own >= rarity].max(initial=-math.inf)) for rarity in rarities]

    @property
    def has_infinite_variance(self) -> bool:
        """Plain error bars mean little where the first rate has no second moment."""
        tail = self.law.upper if self.slopes[0] > 0 else self.law.lower
        return bool(2 * abs(self.slopes[0]) > abs(tail.tilts[-1]))


def _chained(factors: Floats) -> Floats:
    """Give 1, and then the running products of the rows."""
    products = np.ones((len(factors) + 1, factors.shape[1]))
    accumulated(np.multiply, factors, products[1:])
    return products


class Projections:
    """Values of one step share a projection if their variables are `alike`:
    that is the most by which their correlation falls short of 1."""

    def __init__(self, dynamics: Dynamics, alike: float = 1e-13) -> None:
        self.dynamics, self._alike = dynamics, alike
        self._kind = SpotProjection if dynamics.grid.measure.is_spot else TerminalProjection
        self._today = dynamics.by_piece("today")[dynamics.pieces]

    def along(
        self, step: int, sensitivities: Floats, accrual: Accrual = None, last: int = 0
    ) -> Iterator[tuple[Projection, Indices]]:
        """Yield each projection at the end of a step, with the `sensitivities` that it serves.

        Its bonds reach at least to number `last`.
        """
        layout, grid = self.dynamics.layout, self.dynamics.grid
        low, high = layout.kept[step + 1].tolist()
        # A compounded rate began before the bonds that are read at its end.
        low = int(np.flatnonzero(sensitivities.any(axis=0)).min(initial=low))
        numeraire = grid.measure.numeraire_bond(grid.rows)
        low, high = min(low, numeraire), max(high, last, numeraire)
        horizon = Horizon.of(self.dynamics, self._today, step + 1, low, high, accrual)
        directions = horizon.directions(sensitivities)
        left = np.flatnonzero(directions.any(axis=(1, 2)))
        while len(left):
            checkpoint()
            direction = directions[left[0]]
            gaps = ((directions[left] - direction) ** 2 * horizon.variances).sum(axis=(1, 2))
            yield self._kind(horizon, direction), left[gaps < 2 * self._alike]
            left = left[gaps >= 2 * self._alike]
