"""A run on Sobol points is made of independent scrambles, whose scatter gives its error.

With `n_j` paths and the mean `m_j` in scramble `j`, and the mean `m` of all `N` paths,

    variance = Σ n_j² (m_j - m)² / (N² - Σ n_j²)

which has no bias for scrambles of one size, whatever the points of one have in common. It has few
degrees of freedom, so the error is widened by Student's law until 1.96 of it cover 95%.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from service_core.arrays import Floats
from service_core.montecarlo.random.sobol import LARGEST_SCRAMBLE

# More steady the error. A run has twice these once each still makes a batch of this many paths.
FEWEST_SCRAMBLES, _FULL_BATCH = 16, 1024
_COVERED = 1.96
# The squared skewness of a scramble's mean, as measured on bare calls, where the points gain most.
_SQUARED_SKEW = 2.5


def scramble_size(paths: int) -> int:
    """Sobol points are most even in powers of two."""
    size = 1 << (max(paths // FEWEST_SCRAMBLES, 1).bit_length() - 1)
    return min(size // 2 if size > _FULL_BATCH else size, LARGEST_SCRAMBLE)


def scrambles(paths: int, first_look: int) -> Iterator[tuple[int, int]]:
    """Yield each one's first path and its end. After a `first_look` they grow with the run."""
    start = 0
    while start < paths:
        planned = max(min(first_look or paths, paths), 2 * start * bool(first_look))
        yield start, (start := min(start + scramble_size(planned), paths))


class Scatter:
    """It keeps the spread of the scrambles' means by West's update, with the weights `n_j²`."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self._paths, self._weight = 0, 0, 0.0
        self._centre, self._squares = np.zeros((2, *shape))

    def add(self, paths: int, means: Floats) -> None:
        weight, gaps = float(paths) ** 2, means - self._centre
        share = weight / (self._weight + weight)
        self._centre += share * gaps
        self._squares += share * self._weight * gaps**2
        self.count, self._paths = self.count + 1, self._paths + paths
        self._weight += weight

    @property
    def freedom(self) -> float:
        """These are Satterthwaite's degrees of freedom, were the paths independent."""
        return self._paths**2 / self._weight - 1

    @property
    def widening(self) -> float:
        return _widening(self.freedom, _COVERED)

    def errors(self, means: Floats) -> Floats:
        squares = self._squares + self._weight * (self._centre - means) ** 2
        errors: Floats = self.widening * np.sqrt(squares / (self._paths**2 - self._weight))
        return errors

    def allowing_for_skew(self, errors: Floats, if_independent: Floats) -> Floats:
        """What even points leave lies mostly on each scramble's farthest path, and so is skewed.

        By Hall's (1992) expansion a skewness γ needs an interval wider by about `γ² / scrambles`.
        """
        removed = 1 - np.minimum(errors / np.maximum(if_independent, 1e-300), 1)
        widened: Floats = errors * (1 + _SQUARED_SKEW * removed**2 / (self.freedom + 1))
        return widened


def as_rare_as(deviations: float, freedom: float) -> float:
    """Noise passes so many stated errors as seldom as a normal number passes `deviations`."""
    return deviations * _widening(freedom, deviations) / _widening(freedom, _COVERED)


def _widening(freedom: float, deviations: float) -> float:
    tail = math.erfc(deviations / math.sqrt(2)) / 2
    return 1.0 if freedom == math.inf else float(-stdtrit(freedom, tail) / deviations)
