"""Sums over paths that merge, so that memory does not grow with the paths."""

from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats


@dataclass(eq=False)
class Sums:
    """For each [row, output]: the sum, the sum of squares and the largest square."""

    paths: int
    totals: Floats
    squares: Floats
    peaks: Floats

    @classmethod
    def empty(cls, shape: tuple[int, ...], paths: int = 0) -> "Sums":
        return cls(paths, np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def record(self, rows: list[int] | int, samples: Floats) -> None:
        """Set `rows` from their samples [output, row, path], or one row from [output, path].

        A single output stands for all.
        """
        self.totals[rows] = samples.sum(axis=-1).T
        self.squares[rows] = np.vecdot(samples, samples).T
        self.peaks[rows] = np.maximum(samples.max(axis=-1), -samples.min(axis=-1)).T ** 2

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.paths + other.paths,
            self.totals + other.totals,
            self.squares + other.squares,
            np.maximum(self.peaks, other.peaks),
        )

    @property
    def means(self) -> Floats:
        return self.totals / self.paths

    @property
    def std_errors(self) -> Floats:
        variances = np.maximum(self.squares - self.totals * self.means, 0) / (self.paths - 1)
        return np.sqrt(variances / self.paths)

    @property
    def peak_shares(self) -> Floats:
        """The share of the sum of squares that one path holds."""
        return self.peaks / np.maximum(self.squares, np.finfo(float).tiny)

    @property
    def effective_paths(self) -> Floats:
        """Kish's count of equal paths that would carry a positive output as well."""
        return self.totals**2 / np.maximum(self.squares, np.finfo(float).tiny)
