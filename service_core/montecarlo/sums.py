"""Sums over paths merge, so that memory does not grow with the paths."""

import math
from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.random.scrambles import Scatter


@dataclass(frozen=True, eq=False)
class Sums:
    """`moments` has, for each mean, the sum, the sum of squares and the largest square.

    Paths on Sobol points are not independent, so their errors come from a `scatter` of scrambles.
    """

    paths: int
    moments: Floats
    scatter: Scatter | None = None

    @classmethod
    def empty(cls, shape: tuple[int, ...], paths: int = 0) -> "Sums":
        return cls(paths, np.zeros((3, *shape)))

    def __add__(self, other: "Sums") -> "Sums":
        moments = self.moments + other.moments
        np.maximum(self.moments[2], other.moments[2], out=moments[2])
        return Sums(self.paths + other.paths, moments)

    @property
    def is_finite(self) -> bool:
        return bool(np.all(self.moments[1] < 1e280))

    @property
    def means(self) -> Floats:
        means: Floats = self.moments[0] / self.paths
        return means

    @property
    def std_errors(self) -> Floats:
        errors = self.errors_if_independent
        if self.scatter is None:
            return errors
        return self.scatter.allowing_for_skew(self.scatter.errors(self.means), errors)

    @property
    def errors_if_independent(self) -> Floats:
        totals, squares, _ = self.moments
        errors: Floats = np.sqrt(
            np.maximum(squares - totals * self.means, 0) / (self.paths - 1) / self.paths
        )
        return errors

    @property
    def freedom(self) -> float:
        """The errors have so many degrees of freedom, where that is few enough to matter."""
        return math.inf if self.scatter is None else self.scatter.freedom

    @property
    def peak_shares(self) -> Floats:
        """One path holds this share of the sum of squares."""
        shares: Floats = self.moments[2] / np.maximum(self.moments[1], np.finfo(float).tiny)
        return shares

    @property
    def effective_paths(self) -> Floats:
        """By Kish's formula, so many equal paths would carry a positive output as well."""
        count: Floats = self.moments[0] ** 2 / np.maximum(self.moments[1], np.finfo(float).tiny)
        return count
