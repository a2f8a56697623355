"""An innovation is a function of the increments between two dates whose mean is exactly zero.

Whatever is known at the first date, times one of these, is a martingale's increment. So a hedge
made of them is a true control, and gives a true upper bound, however poorly it was fitted.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.fourier.law import Law
from service_core.fourier.series import Series, stop_loss
from service_core.model.grid import RateGrid
from service_core.montecarlo.callability.regression import Lines, Moves
from service_core.montecarlo.callability.waves import ClockedInnovation
from service_core.montecarlo.controls.directions import (
    law_along,
    moves_over,
    of_variance_one,
    variables_of,
)
from service_core.montecarlo.evolvers.dynamics import Dynamics, Increments

# Of the underlying, its front and their twist, in deviations. A strike is used only on a side where
# the law reaches twice as far, which for the outer four takes jumps.
_STRIKES = (
    (-6.5, -3.8, -2.4, -1.45, -0.8, -0.35, 0.0, 0.35, 0.8, 1.45, 2.4, 3.8, 6.5),
    (-1.2, 0.0, 1.2),
    (0.0,),
)
_SMALLEST_TWIST = 0.01
# A variable is held where it gets this rare. Held sooner, it would leave large jumps unhedged,
# and their value on too few paths for the error bar to be true.
_HELD_RARITY = 16.0


@dataclass(frozen=True, eq=False)
class Hinges:
    """A variable is held between `low` and `high`. Each hinge is a call or a put on it, whichever
    is idle on most paths. `means` has the variable's and then the hinges'; `blur` is a series'.
    The variable passes each strike with one of the `chances`."""

    low: float
    high: float
    strikes: Floats
    means: Floats
    blur: float
    chances: Floats

    def __call__(self, variable: Floats, blur: Floats) -> Floats:
        """Give the held variable and then its hinges, less their means, as [function, path]."""
        functions = np.empty((len(self.means), len(variable)))
        held, hinges = functions[0], functions[1:]
        strikes, means = self.strikes[:, None], self.means[1:, None]
        np.clip(variable + self.blur * blur if self.blur else variable, self.low, self.high, held)
        # A call is max(x, k) - k, and a put is k - min(x, k).
        puts = int(np.searchsorted(self.strikes, 0))
        np.minimum(held, strikes[:puts], out=hinges[:puts])
        np.subtract(strikes[:puts] - means[:puts], hinges[:puts], out=hinges[:puts])
        np.maximum(held, strikes[puts:], out=hinges[puts:])
        hinges[puts:] -= strikes[puts:] + means[puts:]
        held -= self.means[0]
        return functions

    def slopes(self, variable: Floats, blur: Floats) -> Floats:
        """Give the hinges' slopes, less their means, as [hinge, path]."""
        blurred = variable + self.blur * blur if self.blur else variable
        slopes: Floats = (blurred > self.strikes[:, None]) - self.chances[:, None]
        return slopes

    @cached_property
    def lines(self) -> Lines:
        """Stretch `b` lies below strike `b`, and above the one before."""
        kinks, count = self.strikes - self.means[0], len(self.strikes)
        is_above = np.arange(count + 1) > np.arange(count)[:, None]
        slopes = is_above - 1.0 * (self.strikes[:, None] < 0)
        return Lines(kinks, np.dstack([-slopes * kinks[:, None] - self.means[1:, None], slopes]))


@dataclass(frozen=True, eq=False)
class HingedInnovation:
    """`directions` [variable, step, factor] make sums of variance 1 from the increments of `steps`.

    The first moves a whole span of rates most, and the second its front rate. Where those differ,
    the third is the twist between them. These have `hinges`; each further factor then adds a
    variable of its own. Where the front rate `compounds`, it feels the early steps most.
    """

    steps: slice
    directions: Floats
    hinges: tuple[Hinges, ...]
    compounds: bool

    def __call__(self, increments: Increments, blur: Floats) -> Moves:
        variables = variables_of(self.directions, increments.moves[self.steps])
        whole, front, *twist = (of(x, blur) for of, x in zip(self.hinges, variables, strict=False))
        lesser = np.vstack([front if self.compounds else front[1:], *(own[1:] for own in twist)])
        return Moves(whole[:1], variables[2:], lesser, whole[1:], self.hinges[0].lines)

    def slopes(self, increments: Increments, blur: Floats, size: float) -> Moves:
        """Say how each changes, less its mean, if the span and its front both move by `size`."""
        variables = variables_of(self.directions[:2], increments.moves[self.steps])
        whole, front = (
            size * h.slopes(x, blur) for h, x in zip(self.hinges, variables, strict=False)
        )
        twists = sum(len(own.strikes) for own in self.hinges[2:])
        counts = 1, len(self.directions) - 2, int(self.compounds), twists
        main, further, line, twist = (np.zeros((count, len(blur))) for count in counts)
        return Moves(main, further, np.vstack([line, front, twist]), whole)


Innovation = HingedInnovation | ClockedInnovation


def innovations(dynamics: Dynamics, edges: Indices, underlyings: Floats) -> list[Innovation | None]:
    """Make one for each stretch between these edges, or None where no rate moves.

    `underlyings[j]` has three maturities: its start, the end of its front rate, and its end.
    """
    stretches = zip(edges[:-1].tolist(), edges[1:].tolist(), underlyings, strict=True)
    return [_innovation(dynamics, slice(first, end), own) for first, end, own in stretches]


def _innovation(dynamics: Dynamics, steps: slice, underlying: Floats) -> Innovation | None:
    checkpoint()
    grid, (start, *stops) = dynamics.grid, underlying
    loadings, variances = moves_over(dynamics, steps)
    # What has compounded by a step no longer moves.
    starts = np.maximum(start, dynamics.edges[steps] + np.diff(dynamics.edges)[steps] / 2)
    front, whole = (_loadings_between(grid, loadings, starts, stop) for stop in stops)
    shares = (whole**2 * variances).sum(axis=0)
    if not (shares.sum() > 0 and (front**2 * variances).sum() > 0):
        return None
    whole, front = of_variance_one(whole, variances), of_variance_one(front, variances)
    directions = [whole, front]
    twist = front - (front * whole * variances).sum() * whole
    if (twist**2 * variances).sum() > _SMALLEST_TWIST**2:
        directions.append(of_variance_one(twist, variances))
    bent, compounds = len(directions), bool(starts[-1] > start)
    # The whole span's move stands for one factor, and the twist for another.
    spanned = [shares.argmax()]
    if bent > 2:
        of_twist = (directions[2] ** 2 * variances).sum(axis=0)
        of_twist[spanned] = -1
        spanned.append(of_twist.argmax())
    for factor in np.flatnonzero(variances.any(axis=0)):
        if factor not in spanned:
            alone = np.ones_like(whole) * (np.arange(grid.factors) == factor)
            directions.append(of_variance_one(alone, variances))
    if dynamics.clock is not None:
        return ClockedInnovation.of(dynamics, steps, np.array(directions), bent, compounds)
    laws = [law_along(dynamics, steps, direction) for direction in directions[:bent]]
    return HingedInnovation(
        steps, np.array(directions), tuple(map(_hinges, laws, _STRIKES)), compounds
    )


def _loadings_between(grid: RateGrid, loadings: Floats, starts: Floats, stop: float) -> Floats:
    overlaps = np.diff(grid.times.clip(starts[:, None], stop)) / np.diff(grid.times)
    # The other rates count a little, for when these do not move at all.
    summed: Floats = np.einsum("sr,srf->sf", (overlaps + 1e-6) * grid.weights, loadings)
    return summed


@lru_cache(maxsize=512)
def _hinges(law: Law, wanted: tuple[float, ...]) -> Hinges:
    series = Series.fitting(law)
    low, high = min(law.lower.reach(_HELD_RARITY), -4.0), max(law.upper.reach(_HELD_RARITY), 4.0)
    strikes = np.array([strike for strike in wanted if low <= 2 * strike <= high])
    inverted = stop_loss(law, series)
    calls = inverted.at(np.r_[low, strikes, high])
    mean, held_calls = low + calls[0] - calls[-1], calls[1:-1] - calls[-1]
    means = np.r_[mean, held_calls - (strikes < 0) * (mean - strikes)]
    return Hinges(low, high, strikes, means, series.blur, inverted.chance_above(strikes))
