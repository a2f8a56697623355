"""This module finds exact expectations of piecewise linear functions of X, by Fourier inversion.

Such a function is a sum of calls, so all that is needed is the stop-loss `E[(X - x)⁺]`. As in Carr
and Madan (1999), an FFT gives it on a grid. A standard Gaussian's is taken off first, which
leaves a difference that vanishes at both ends, and so has a Fourier series, with the coefficients

    (exp(-u²/2) - E[exp(-i u X)]) / (u² × period),    u = 2πk / period
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from service_core.arrays import Complexes, Floats, Indices
from service_core.fourier.law import Law

# The series' period holds all but exp(-36) of the law, and its last term is below exp(-32).
_PERIOD_RARITY = 36.0
_LOG_NEGLIGIBLE = -32.0
_MOST_TERMS = 1 << 13
_TERM_COUNTS = np.geomspace(16, _MOST_TERMS, 64).round()
_SMALLEST_GRID = 1 << 10


@dataclass(frozen=True)
class Series:
    """A series says on what range, and with how many terms, a law is inverted.

    Where X is too rough for that many (a pure-jump driver over a short time), an independent
    Gaussian of deviation `blur` is added to it, in the simulation too, so the mean stays exact.
    """

    origin: float
    period: float
    terms: int
    blur: float

    @staticmethod
    @lru_cache(maxsize=512)
    def fitting(law: Law) -> "Series":
        origin = min(law.lower.reach(_PERIOD_RARITY), -9.0)
        period = max(law.upper.reach(_PERIOD_RARITY), 9.0) - origin
        frequencies = 2 * math.pi / period * _TERM_COUNTS
        negligible = (law.log_envelope(frequencies) < _LOG_NEGLIGIBLE) & (frequencies > 9)
        if negligible[-1]:
            return Series(origin, period, int(_TERM_COUNTS[negligible.argmax()]), 0.0)
        blur = math.sqrt(-2 * _LOG_NEGLIGIBLE) / frequencies[-1]
        return Series(origin - 9 * blur, period + 18 * blur, _MOST_TERMS, blur)

    @property
    def grid_size(self) -> int:
        return max(_SMALLEST_GRID, 1 << (4 * self.terms).bit_length())

    @property
    def spacing(self) -> float:
        return self.period / self.grid_size


@dataclass(frozen=True, eq=False)
class StopLoss:
    """This gives `E[(X - x)⁺]` at any x, and more quickly `on_grid`."""

    series: Series
    coefficients: Complexes

    def on_grid(self, indices: Indices) -> Floats:
        points = self.series.origin + self.series.spacing * indices
        return _gaussian_stop_loss(points, self.series.blur) + self._corrections[indices]

    @cached_property
    def _corrections(self) -> Floats:
        corrections: Floats = np.fft.irfft(self.coefficients, self.series.grid_size, norm="forward")
        return corrections

    def at(self, points: Floats) -> Floats:
        correction = 2 * self._waves(points, self.coefficients) - self.coefficients[0].real
        values: Floats = _gaussian_stop_loss(points, self.series.blur) + correction
        return values

    def chance_above(self, points: Floats) -> Floats:
        """Return `P(X > x)`, which is minus the stop-loss's slope."""
        rates = 2j * math.pi / self.series.period * np.arange(len(self.coefficients))
        gaussian: Floats = ndtr(-points / math.hypot(1, self.series.blur))
        return gaussian - 2 * self._waves(points, rates * self.coefficients)

    def _waves(self, points: Floats, coefficients: Complexes) -> Floats:
        """Sum `Re c_k exp(i k angle)`. Splitting k into two digits saves most of the powers."""
        angles = 2j * math.pi / self.series.period * (points - self.series.origin)
        base = math.isqrt(len(coefficients)) + 1
        table = np.zeros(base * base, complex)
        table[: len(coefficients)] = coefficients
        low, high = _powers(np.exp(angles * np.array([[1], [base]])), base).swapaxes(0, 1)
        waves: Floats = np.einsum("dp,dp->p", table.reshape(base, base) @ low, high).real
        return waves


@lru_cache(maxsize=64)
def stop_loss(law: Law, series: Series) -> StopLoss:
    frequencies = 2 * math.pi / series.period * np.arange(1, series.terms + 1)
    gap = law.characteristic(frequencies[0], series.terms) - np.exp(-(frequencies**2) / 2)
    phases = np.exp(1j * frequencies * series.origin - (series.blur * frequencies) ** 2 / 2)
    coefficients = np.append(0, gap * phases * (-1 / series.period / frequencies**2))
    # The constant term is whatever makes the correction vanish at the ends.
    coefficients[0] = -2 * coefficients.real.sum()
    return StopLoss(series, coefficients)


def _powers(values: Complexes, count: int) -> Complexes:
    """Stack the powers from 0 on. Each round doubles those that are known."""
    powers, known = np.ones((count, *values.shape), complex), 1
    while known < count:
        np.multiply(powers[: min(known, count - known)], values, out=powers[known : 2 * known])
        values, known = values * values, 2 * known
    return powers


def _gaussian_stop_loss(points: Floats, blur: float) -> Floats:
    deviation = math.hypot(1, blur)
    z = points / deviation
    return deviation * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))
