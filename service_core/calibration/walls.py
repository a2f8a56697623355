"""Smooth walls that keep a fit among the models that can be priced, and priced quickly.

Each is a residual that is nothing well inside, and rises steadily beyond. A hard edge would give
the optimiser no warning, and it would crawl along it.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.model.drift import STRESS_MULTIPLE, log_factors
from service_core.model.drivers.base import Driver
from service_core.model.libor import Factor, LiborModel

# The share of the moment bound at which that wall stands, and the share over which it rounds off.
_USE_OF_BOUND, _ROUNDING = 0.99, 0.003
# Jumps rarer than exp(-20) are the far tail. The wall stands where, at stressed rates, they hold
# exp(-10) of the drift's integral; from there on its quadrature needs ever more nodes.
_FAR, _LOG_FAR_SHARE = -20.0, -10.0
# Basis points of residual for each unit beyond a wall.
_STIFFNESS = 2.0


class Walls:
    def __init__(self, model: LiborModel, times: Floats) -> None:
        self._first, self._times = model.tenor.first_live, times
        self._weights = model.weights(STRESS_MULTIPLE, self._first)

    def __call__(self, factor: Factor, loadings: Floats) -> Floats:
        """Two residuals for each of the factor's drivers; `loadings` is [time, rate]."""
        regimes = factor.regimes
        pieces = np.searchsorted(regimes.breaks, self._times, side="right")
        depths = []
        for piece in np.unique(pieces):
            driver, rows = regimes.drivers[piece], loadings[pieces == piece, self._first :]
            sides = np.column_stack([np.minimum(rows, 0).sum(1), np.maximum(rows, 0).sum(1)])
            hardest = rows[np.abs(sides).max(axis=1).argmax()]
            depths.append(((sides / driver.domain).max() - _USE_OF_BOUND) / _ROUNDING)
            depths.append(self._log_far_share(driver, hardest) - _LOG_FAR_SHARE)
        residuals: Floats = _STIFFNESS * np.logaddexp(0, depths)
        return residuals

    def _log_far_share(self, driver: Driver, volatilities: Floats) -> float:
        sizes, log_masses = driver.jump_measure(float(np.abs(volatilities).sum()))
        if len(sizes) == 0:
            return -np.inf
        log_shares = log_masses - np.logaddexp.reduce(log_masses)
        # Tiny jumps have tiny masses too, but do not belong to the tail.
        far = (log_shares < _FAR / 2) & (sizes**2 > np.exp(log_shares) @ sizes**2)
        products = log_factors(volatilities, self._weights[:, None], sizes[far]).sum(axis=(0, 1))
        fading = np.logaddexp(0, 3 * (log_shares[far] - _FAR))
        return float(np.logaddexp.reduce(log_shares[far] + products - fading, initial=-np.inf))
