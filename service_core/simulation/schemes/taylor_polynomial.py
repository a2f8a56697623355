"""The Taylor scheme, uncoupled as the paper promises, for one factor and constant volatilities.

The frozen rates are then functions of t and H_t alone, and so is the Taylor drift. A polynomial
in H_t gives it for all rates in one matrix product. `Taylor` is the same scheme, written plainly.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import chebyshev

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.sweep import sweep_states

# The polynomial's largest error in the drift, a year: far below the quadrature's.
_TOLERANCE = 5e-10
_MOST_TERMS = 32
# Its range is rounded outwards to this much of a log-rate, so that batches can share a fit.
_RANGE_STEP = 0.5
_FEWEST_RATES = 4

_POINTS = chebyshev.chebpts1(_MOST_TERMS + 8)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _MOST_TERMS - 1 - n))
        for n in range(_MOST_TERMS)
    ]
)
_fits: WeakKeyDictionary[Dynamics, dict[tuple[object, ...], Floats | None]] = WeakKeyDictionary()


def applies_to(dynamics: Dynamics) -> bool:
    if dynamics.factors != 1 or not dynamics.steps[0].loadings.any():
        return False
    first = dynamics.steps[0].loadings
    return all(np.array_equal(step.loadings, first[-step.live :]) for step in dynamics.steps)


class PolynomialTaylor(Trapezoidal):
    """`half_drifts` also carries a multiple of λ, which saves the noise a pass of its own."""

    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self._driver, self._frozen_means = np.zeros(paths), dynamics.start.copy()
        self._steps_taken = 0
        # Powers of the scaled H, and then `_carried`: the multiple of λ, a year.
        self._basis = np.ones((_MOST_TERMS + 1, paths))
        self._carried = np.zeros(paths)
        self._unit = _RANGE_STEP / float(np.abs(dynamics.steps[0].loadings).max())
        self._fits = _fits.setdefault(dynamics, {})

    def _add_noise(self, step: Step, increments: Floats) -> None:
        # The opening half has just added the last closing half's share of noise once more.
        self._carried = increments[0] / step.duration - self._carried

    def _close(self, step: Step, increments: Floats) -> None:
        self._driver += increments[0]
        self._frozen_means[-step.live :] += step.duration * step.drift.today[-step.live :]
        self._steps_taken += 1
        self._fill(step)
        self.states[-step.live :] += self.half_drifts[-step.live :]

    def _evaluate(self, step: Step) -> None:
        self._carried[:] = 0
        self._fill(step)

    def _fill(self, step: Step) -> None:
        halves = self.half_drifts[-step.live :]
        low = math.floor(self._driver.min() / self._unit)
        high = math.floor(self._driver.max() / self._unit) + 1
        centre, radius = (high + low) / 2 * self._unit, (high - low) / 2 * self._unit
        key = (self._steps_taken, step.span, low, high)
        if key not in self._fits:
            self._fits[key] = self._fit(step, centre + radius * _POINTS)
        coefficients = self._fits[key]
        if coefficients is None:
            sweep_states(
                step, self._frozen_states(step, self._driver), self.dynamics.floors, halves
            )
            halves += step.duration * step.loadings * self._carried
            return
        basis = self._basis[: coefficients.shape[1]]
        np.subtract(self._driver, centre, out=basis[1])
        basis[1] /= radius
        for power in range(2, len(basis) - 1):
            np.multiply(basis[power - 1], basis[1], out=basis[power])
        basis[-1] = self._carried
        np.matmul(coefficients, basis, out=halves)

    def _frozen_states(self, step: Step, driver: Floats) -> Floats:
        return self._frozen_means[-step.live :, None] + step.loadings * driver

    def _fit(self, step: Step, points: Floats) -> Floats | None:
        """Half a step of the drift in powers, then a step of λ; or None if the sweep is better."""
        if step.live < _FEWEST_RATES:
            return None
        drifts = step.drift.at(self.dynamics.weights(self._frozen_states(step, points)))
        series = drifts @ _TO_CHEBYSHEV
        tails = np.cumsum(np.abs(series[:, ::-1]), axis=1)[:, ::-1].max(axis=0)
        terms = max(len(tails) - int((tails < _TOLERANCE).sum()), 2)
        if terms > _MOST_TERMS:
            return None
        powers = series[:, :terms] @ _TO_POWERS[:terms, :terms]
        return step.duration * np.hstack([powers / 2, step.loadings])
