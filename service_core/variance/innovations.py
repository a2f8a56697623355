"""Functions of the increments between two dates whose mean is exactly zero.

Whatever is known at the first date, times one of these, is a martingale's increment. So a hedge
made of them is a true control, and gives a true upper bound, however poorly it was fitted.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.simulation.dynamics import Dynamics
from service_core.variance.inversion import Series, stop_loss
from service_core.variance.law import Law

# In deviations of X. It is held between the outer two, since a hedge that went on growing would
# let one far jump undo all that it gains.
_HINGES = np.array([-7.0, -2.2, -0.8, 0.0, 0.8, 2.2, 7.0])


@dataclass(frozen=True, eq=False)
class Innovation:
    """Over `steps`, `X = direction · ΔH` has variance 1 and moves a given span of rates most.

    `others` [other, step, factor] are further such sums, one for each further factor.
    """

    steps: slice
    direction: Floats
    others: Floats
    blur: float
    means: Floats

    def __call__(self, increments: Floats, blur: Floats) -> tuple[Floats, Floats]:
        """The linear innovations, X's first, and X's hinges; both as [function, path]."""
        drawn = increments[self.steps].reshape(self.direction.size, -1)
        variable = self.direction.ravel() @ drawn
        if self.blur:
            variable += self.blur * blur
        hinges = np.maximum(np.minimum(variable, _HINGES[-1]) - _HINGES[:-1, None], 0)
        # A put has the same span as a call, and is idle on most paths.
        hinges[1:3] -= hinges[0] - (_HINGES[1:3, None] - _HINGES[0])
        hinges -= self.means[:, None]
        others = self.others.reshape(-1, len(drawn)) @ drawn
        return np.concatenate([hinges[:1], others]), hinges[1:]


def innovations(dynamics: Dynamics, edges: Indices, spans: Floats) -> list[Innovation | None]:
    """One for each stretch between these edges, for the rates between the maturities `spans[j]`."""
    grid, found = dynamics.grid, []
    for first, end, (start, stop) in zip(edges[:-1], edges[1:], spans, strict=True):
        checkpoint()
        steps, durations = slice(first, end), dynamics.durations[first:end]
        overlap = np.diff(grid.times.clip(start, stop)) / np.diff(grid.times)
        moved = np.arange(grid.rows) >= dynamics.layout.lows[steps, None]
        loadings = grid.loadings[dynamics.layout.spans[steps]] * moved[:, :, None]
        variances = grid.variances[dynamics.layout.spans[steps]] * durations[:, None]
        # The other rates count a little, for when these do not move at all.
        direction = ((overlap + 1e-6) * grid.weights) @ loadings
        shares = (direction**2 * variances).sum(axis=0)
        if not shares.sum() > 0:
            found.append(None)
            continue
        direction = (direction / math.sqrt(shares.sum())).round(9)
        moving = (np.abs(loadings).max(axis=1) * variances).any(axis=0)
        rest = [f for f in np.flatnonzero(moving) if f != shares.argmax()]
        others = np.zeros((len(rest), *direction.shape))
        for other, factor in zip(others, rest, strict=True):
            other[:, factor] = variances[:, factor].sum() ** -0.5
        law = Law.of(dynamics.drivers[steps], durations.round(12), direction)
        found.append(Innovation(steps, direction, others, *_blur_and_means(law)))
    return found


@lru_cache(maxsize=256)
def _blur_and_means(law: Law) -> tuple[float, Floats]:
    series = Series.fitting(law)
    calls = stop_loss(law, series).at(_HINGES)
    means = calls[:-1] - calls[-1]
    means[1:3] -= means[0] - (_HINGES[1:3] - _HINGES[0])
    return series.blur, means
