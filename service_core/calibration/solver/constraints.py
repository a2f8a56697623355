"""This module keeps a fit among the models that can be priced, and quickly.

Its limits are penalties, as in Courant (1943), since an optimiser would crawl along a hard edge.
With `depth` the distance beyond a limit, in units of its rounding, the residual is the softplus

    stiffness × log(1 + exp(depth))
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, softmax

from service_core.arrays import Flags, Floats
from service_core.calibration.approximation.coefficients import (
    NUDGE,
    Coefficients,
    FactorJacobian,
    nudged_drivers,
)
from service_core.calibration.parameters.unknowns import Setting
from service_core.model import moments
from service_core.model.drift import STRESS_MULTIPLE, log_factors
from service_core.model.drivers.base import Driver
from service_core.model.measure import SPOT, TERMINAL

# The share of the moment bound that a fit may use, and the share over which it rounds off.
# Under the spot measure a rate near its bound has a tail that no simulation reaches.
_TERMINAL_BOUND, _SPOT_BOUND = (0.99, 0.003), (0.8, 0.02)
# Jumps rarer than exp(-20) are the far tail. The limit is where, at stressed rates, they hold
# exp(-10) of the drift's integral; from there on its quadrature needs ever more nodes.
_FAR, _LOG_FAR_SHARE = -20.0, -10.0
# Basis points of residual for each unit beyond a limit.
_STIFFNESS = 2.0
# The depths at which a constraint holds a fit back, has no slope, and does not apply.
_BINDING, _SLACK, _NOWHERE = -6.0, -12.0, -1e3


class SoftConstraints:
    """Each driver has two constraints: on the moment bound, and on its far jumps.

    With `running`, the quotes need rates to run on after they fix.
    """

    def __init__(self, setting: Setting, running: bool) -> None:
        today, first = setting.today, setting.today.tenor.first_live
        self._setting, self._spot = setting, setting.measure == "spot"
        self._running, self._accruals = running and not self._spot, today.accruals
        self._forwards = np.r_[np.full(first, today.forwards[first]), today.forwards[first:]]
        self._latest: tuple[Coefficients, Floats] | None = None

    def __call__(self, model: Coefficients) -> Floats:
        """Keep the latest model's, since a Jacobian asks again for each nudge of the clock."""
        latest = self._latest
        if latest is None or not latest[0].has_factors_of(model):
            each = [self.of_driver(d, rows, model.shift) for *_, d, rows in self._drivers(model)]
            self._latest = latest = model, np.concatenate(each)
        return latest[1]

    def of_driver(self, driver: Driver, rows: Floats, shift: float) -> Floats:
        """Return one driver's two residuals, for the volatilities `rows`, as [regime, rate]."""
        return _STIFFNESS * np.logaddexp(0, self._depths(driver, rows, shift)[0])

    def jacobians(self, model: Coefficients) -> list[FactorJacobian]:
        places = list(self._drivers(model))
        count, (regimes, rates, _) = 2 * len(places), model.loadings.shape
        slopes = [
            FactorJacobian(
                np.zeros((count, regimes * rates)),
                [np.zeros((count, len(driver.coordinates()))) for driver in drivers],
            )
            for drivers in model.drivers
        ]
        for index, (factor, piece, inside, driver, rows) in enumerate(places):
            depths, by_loading = self._depths(driver, rows, model.shift)
            if depths.max() < _SLACK:
                continue
            own, steepness = slice(2 * index, 2 * index + 2), _STIFFNESS * expit(depths)
            tables = slopes[factor].volatilities.reshape(count, regimes, rates)
            tables[own, inside] = steepness[:, None, None] * by_loading
            for entry, nudged in enumerate(nudged_drivers(driver)):
                change = self._depths(nudged, rows, model.shift)[0] - depths
                slopes[factor].drivers[piece][own, entry] = steepness * change / NUDGE
        return slopes

    def limited_factor(self, model: Coefficients) -> int | None:
        """Return the first factor that the moment bound or its far jumps hold back, if any."""
        for factor, _, _, driver, rows in self._drivers(model):
            if (self._depths(driver, rows, model.shift)[0] > _BINDING).any():
                return factor
        return None

    def _drivers(self, model: Coefficients) -> Iterator[tuple[int, int, Flags, Driver, Floats]]:
        """Yield each driver in use, with its regimes and their volatilities as [regime, rate]."""
        for factor, pieces in enumerate(self._setting.regimes.pieces):
            for piece in np.unique(pieces).tolist():
                inside, driver = pieces == piece, model.drivers[factor][piece]
                yield factor, piece, inside, driver, model.loadings[inside, :, factor]

    def _uses(self, driver: Driver, rows: Floats) -> Floats:
        """Return the share of the moment bound that is used, as [regime, side]."""
        if self._running:
            # A running rate counts too. It is taken to be like the first live one.
            rows = np.column_stack([rows, rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)]])
        return (
            moments.loads(rows[:, :, None], SPOT if self._spot else TERMINAL)[:, 0] / driver.domain
        )

    def _depths(self, driver: Driver, rows: Floats, shift: float) -> tuple[Floats, Floats]:
        """Return how far beyond each limit the driver is, and the derivatives of that in `rows`."""
        depths, slopes = np.full(2, _NOWHERE), np.zeros((2, *rows.shape))
        uses = self._uses(driver, rows)
        regime, side = np.unravel_index(uses.argmax(), uses.shape)
        if uses[regime, side] > 0:
            share, rounding = _SPOT_BOUND if self._spot else _TERMINAL_BOUND
            depths[0] = math.log(uses[regime, side] / share) / rounding
            loaded = rows[regime] / driver.domain[side]
            counted = np.arange(len(loaded)) == loaded.argmax() if self._spot else loaded > 0
            times = 1.0 * counted
            times[(loaded != 0).argmax()] *= 1 + self._running
            slopes[0, regime] = times / (rows[regime] @ times * rounding)
        if not self._spot:
            regime = np.abs(moments.loads(rows[:, :, None], TERMINAL)).max(axis=(1, 2)).argmax()
            share, slopes[1, regime] = self._log_far_share(driver, rows[regime], shift)
            depths[1] = max(share - _LOG_FAR_SHARE, _NOWHERE)
        return depths, slopes

    def _log_far_share(self, driver: Driver, row: Floats, shift: float) -> tuple[float, Floats]:
        sizes, log_masses = driver.jump_measure(float(np.abs(row).sum()))
        log_shares = log_masses - np.logaddexp.reduce(log_masses, initial=-np.inf)
        # Tiny jumps have tiny masses too, but do not belong to the tail.
        far = (log_shares < _FAR / 2) & (sizes**2 > np.exp(log_shares) @ sizes**2)
        if not far.any():
            return -math.inf, np.zeros(len(row))
        levels = STRESS_MULTIPLE * self._accruals * (self._forwards + shift)
        weights = (levels / (levels + 1 - self._accruals * shift))[:, None]
        logs = log_factors(row, weights, sizes[far])[:, 0]
        fading = np.logaddexp(0, 3 * (log_shares[far] - _FAR))
        terms = log_shares[far] + logs.sum(axis=0) - fading
        by_rate = sizes[far] * (1 - (1 - weights) * np.exp(-logs))
        return float(np.logaddexp.reduce(terms)), by_rate @ softmax(terms)
