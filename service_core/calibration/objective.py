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
from service_core.calibration.walls import Walls
from service_core.errors import InputError
from service_core.execution import checkpoint
from service_core.model.drivers.base import Driver
from service_core.model.libor import Factor, LiborModel

BASIS_POINTS = 1e4
# One call of `improve` is a short task, so that a calibration shares the workers fairly.
_EVALUATIONS_A_CALL = 12
# Below this share of its annuity, the approximation's time value is its own noise.
_SMALLEST_TIME_VALUE = 1e-11
# A smaller nudge would be lost in the round-off of far out-of-the-money prices.
_NUDGE, _NO_TOUCH = 1e-5, 1e-4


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
        self.model = model = better_start(model, self.approximation, parts)
        self.parameters = Parameters(model, parts)
        self._walls = Walls(model, self.approximation.times)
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

    def miss(self, guess: Guess) -> float:
        """The error that the full scheme is expected to show."""
        return self.rms(guess.normal_vols + guess.corrections)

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
                *(self._walls(factor, self._loadings(factor)) for factor in factors),
            ]
        )

    def jacobian(self, vector: Floats, guess: Guess) -> Floats:
        parameters, approximation = self.parameters, self.approximation
        factors = parameters.factors(vector)
        drivers, loadings = self._coefficients(factors)
        time_values = approximation.time_values(drivers, loadings)
        slopes = approximation.slopes(drivers, loadings)
        prices = np.zeros((len(time_values), len(vector)))
        walls = []
        for index, factor in enumerate(factors):
            touched = self._walls(factor, loadings[:, :, index])
            walls.append(np.zeros((len(touched), len(vector))))
            for entry in (*parameters.driver_entries(index), *parameters.volatility_entries(index)):
                checkpoint()
                nudge = _NUDGE * parameters.sizes[entry]
                nudged = vector.copy()
                nudged[entry] += nudge
                if entry in parameters.driver_entries(index):
                    moved = parameters.factor(nudged, index)
                    others = self._coefficients([*factors[:index], moved, *factors[index + 1 :]])
                    change = approximation.time_values(*others) - time_values
                    own = loadings[:, :, index]
                else:
                    moved = replace(factor, volatility=parameters.volatility(nudged, index))
                    own = self._loadings(moved)
                    change = np.tensordot(slopes[..., index], own - loadings[:, :, index])
                prices[:, entry] = change / nudge
                if touched.max() > _NO_TOUCH:
                    walls[-1][:, entry] = (self._walls(moved, own) - touched) / nudge
        vegas = self.quotes.strips.time_value("normal", self._implied(time_values))[1]
        per_price = np.where(time_values > self._floors, BASIS_POINTS * self._scales / vegas, 0)
        priors = np.vstack([np.diag(parameters.prior), parameters.roughness])
        rows = [per_price[:, None] * prices, guess.noise * priors, *walls]
        return np.nan_to_num(np.vstack(rows), posinf=0, neginf=0)

    def _implied(self, time_values: Floats) -> Floats:
        return self.quotes.strips.implied("normal", np.maximum(time_values, self._floors))

    def _loadings(self, factor: Factor) -> Floats:
        return self._moving * factor.volatility.table(self.model.tenor, self.approximation.times)

    def _coefficients(self, factors: Sequence[Factor]) -> tuple[list[list[Driver]], Floats]:
        regimes = [factor.regimes for factor in factors]
        drivers = [[regime.at(time) for regime in regimes] for time in self.approximation.times]
        return drivers, np.stack([self._loadings(factor) for factor in factors], axis=-1)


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
