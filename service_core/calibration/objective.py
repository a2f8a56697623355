"""The least-squares problem, in basis points of normal volatility."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from service_core.arrays import Floats
from service_core.calibration.approximation import Approximation
from service_core.calibration.parameters import Parameters, Part
from service_core.calibration.quotes import QuoteSet
from service_core.calibration.start import better_start
from service_core.errors import InputError
from service_core.execution import checkpoint
from service_core.model.drift import STRESS_MULTIPLE, build_drift
from service_core.model.drivers.base import Driver
from service_core.model.libor import Factor, LiborModel

BASIS_POINTS = 1e4
# One call of `improve` is a short task, so that a calibration shares the workers fairly.
_EVALUATIONS_A_CALL = 12
# Soft walls stand a little inside the moment bound, and where a rule of this many nodes starts
# to miss the drift: a model beyond either could not be priced, or only slowly.
_USE_OF_BOUND, _BOUND_STIFFNESS = 0.98, 500.0
_WALL_NODES, _WALL_DRIFT_ERROR, _DRIFT_STIFFNESS = 16, 1e-6, 2.0
# Below this share of its annuity, the approximation's time value is its own noise.
_SMALLEST_TIME_VALUE = 1e-11
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Guess:
    """`corrections` are added to the approximate volatilities. The prior weighs as much as a
    miss of `noise` basis points, so it fades as the fit becomes exact."""

    vector: Floats
    corrections: Floats
    noise: float
    normal_vols: Floats
    gain: float = 1.0


class Objective:
    def __init__(self, model: LiborModel, quotes: QuoteSet, parts: Sequence[Part]) -> None:
        self.quotes = quotes
        self.approximation = Approximation(model, quotes)
        if "volatility" in parts:
            model = better_start(model, self.approximation)
        self.model = model
        self.parameters = Parameters(model, parts)
        self._scales = np.sqrt(quotes.weights / quotes.weights[quotes.weights > 0].mean())
        self._floors = _SMALLEST_TIME_VALUE * quotes.strips.total(quotes.strips.annuities)
        self._moving = np.array(model.tenor.fixing_times) > self.approximation.times[:, None]

    def first_guess(self) -> Guess:
        vector = self.parameters.start
        vols = self.normal_vols(self.parameters.factors(vector))
        return Guess(vector, np.zeros(len(vols)), 1.0, vols)

    def model_at(self, vector: Floats) -> LiborModel:
        return replace(self.model, factors=self.parameters.factors(vector))

    def misses(self, normal_vols: Floats) -> Floats:
        misses: Floats = BASIS_POINTS * self._scales * (normal_vols - self.quotes.normal_vols)
        return misses

    def rms(self, normal_vols: Floats) -> float:
        return float(np.linalg.norm(self.misses(normal_vols)) / np.linalg.norm(self._scales))

    def normal_vols(self, factors: Sequence[Factor]) -> Floats:
        return self._implied(self.approximation.time_values(*self._coefficients(factors)))

    def residuals(self, vector: Floats, guess: Guess) -> Floats:
        checkpoint()
        parameters = self.parameters
        factors = self.model_at(vector).factors
        return np.concatenate(
            [
                self.misses(self.normal_vols(factors) + guess.corrections),
                guess.noise * parameters.prior * (vector - parameters.start),
                guess.noise * parameters.roughness @ vector,
                *(self._walls(factor) for factor in factors),
            ]
        )

    def jacobian(self, vector: Floats, guess: Guess) -> Floats:
        parameters, approximation = self.parameters, self.approximation
        factors = parameters.factors(vector)
        drivers, loadings = self._coefficients(factors)
        time_values = approximation.time_values(drivers, loadings)
        slopes = approximation.slopes(drivers, loadings)
        prices = np.zeros((len(time_values), len(vector)))
        walls = np.zeros((len(factors), 2, len(vector)))
        for index, factor in enumerate(factors):
            touched = self._walls(factor)
            for entry in (*parameters.driver_entries(index), *parameters.volatility_entries(index)):
                checkpoint()
                nudge = _NUDGE * parameters.sizes[entry]
                nudged = vector.copy()
                nudged[entry] += nudge
                if entry in parameters.driver_entries(index):
                    moved = parameters.factor(nudged, index)
                    others = self._coefficients([*factors[:index], moved, *factors[index + 1 :]])
                    change = approximation.time_values(*others) - time_values
                else:
                    moved = replace(factor, volatility=parameters.volatility(nudged, index))
                    shift = self._loadings(moved) - loadings[:, :, index]
                    change = np.tensordot(slopes[..., index], shift)
                prices[:, entry] = change / nudge
                if touched.any():
                    walls[index, :, entry] = (self._walls(moved) - touched) / nudge
        vegas = self.quotes.strips.time_value("normal", self._implied(time_values))[1]
        per_price = np.where(time_values > self._floors, BASIS_POINTS * self._scales / vegas, 0)
        priors = np.vstack([np.diag(parameters.prior), parameters.roughness])
        rows = [per_price[:, None] * prices, guess.noise * priors, walls.reshape(-1, len(vector))]
        return np.nan_to_num(np.vstack(rows), posinf=0, neginf=0)

    def _implied(self, time_values: Floats) -> Floats:
        return self.quotes.strips.implied("normal", np.maximum(time_values, self._floors))

    def _loadings(self, factor: Factor) -> Floats:
        return self._moving * factor.volatility.table(self.model.tenor, self.approximation.times)

    def _coefficients(self, factors: Sequence[Factor]) -> tuple[list[list[Driver]], Floats]:
        regimes = [factor.regimes for factor in factors]
        drivers = [[regime.at(time) for regime in regimes] for time in self.approximation.times]
        return drivers, np.stack([self._loadings(factor) for factor in factors], axis=-1)

    def _walls(self, factor: Factor) -> Floats:
        """How far the factor leans on the moment bound, and on the drift's accuracy."""
        drivers, loadings = self._coefficients([factor])
        first = self.model.tenor.first_live
        weights = np.column_stack([self.model.weights(m, first) for m in (1, STRESS_MULTIPLE)])
        sides = np.hstack([np.minimum(loadings, 0).sum(1), np.maximum(loadings, 0).sum(1)])
        used = sides / [driver.domain for (driver,) in drivers]
        # A driver's drift is hardest in the regime where its volatilities add up to the most.
        hardest = {drivers[g][0]: g for g in np.argsort(np.abs(sides).max(axis=1)).tolist()}
        errors = [
            build_drift([driver], loadings[regime, first:], weights, [_WALL_NODES]).error
            for driver, regime in hardest.items()
            if driver.variance > driver.gaussian_variance
        ]
        excess = np.log(np.clip(np.divide(errors, _WALL_DRIFT_ERROR), 1, 1e300))
        return np.array(
            [
                _BOUND_STIFFNESS * np.linalg.norm(np.maximum(used - _USE_OF_BOUND, 0)),
                _DRIFT_STIFFNESS * np.linalg.norm(excess),
            ]
        )


@np.errstate(all="ignore")
def improve(objective: Objective, guess: Guess) -> Guess:
    """A few trust-region steps. `gain` in the result is the share of the cost that they removed."""
    sizes: Floats = objective.parameters.sizes / 2
    before = objective.residuals(guess.vector, guess)
    if not np.isfinite(before).all():
        raise InputError(
            "The starting model gives prices that are not finite; start from volatilities near "
            "0.2 and a driver with variance near 1.",
            ("model", "factors"),
        )

    def residuals(move: Floats) -> Floats:
        try:
            return objective.residuals(guess.vector + sizes * move, guess)
        except (InputError, ArithmeticError):
            # Outside the model. The trust region shrinks when it meets a value that is not finite.
            return np.full(len(before), np.inf)

    def jacobian(move: Floats) -> Floats:
        return objective.jacobian(guess.vector + sizes * move, guess) * sizes

    # Moves start from zero, which gives a first trust region of one half of a natural size.
    fit = least_squares(
        residuals, np.zeros(len(sizes)), jacobian, max_nfev=_EVALUATIONS_A_CALL, ftol=1e-4
    )
    vector = guess.vector + sizes * fit.x
    vols = objective.normal_vols(objective.parameters.factors(vector))
    gain = 1 - 2 * fit.cost / max(float(before @ before), 1e-300)
    return replace(guess, vector=vector, normal_vols=vols, gain=gain)
