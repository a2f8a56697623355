"""Fits on the fast approximation, then corrects it against the full scheme until they agree."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.objective import BASIS_POINTS, Guess, Objective, improve
from service_core.calibration.outcome import Calibration, Trial, conclude
from service_core.calibration.parameters import Part
from service_core.calibration.quotes import Quote, QuoteSet
from service_core.calibration.start import second_start
from service_core.checks import check_between
from service_core.errors import InputError
from service_core.execution import (
    Executor,
    OnProgress,
    Progress,
    SerialExecutor,
    ignore_progress,
    part_of,
    run_one,
)
from service_core.model.libor import LiborModel
from service_core.pricing.pricer import Pricer
from service_core.pricing.settings import Simulation

DEFAULT_TOLERANCE = 3e-4
_ROUNDS = 6
MOST_PRICINGS = _ROUNDS + 2
_FIRST_CALLS, _LATER_CALLS = 16, 4
_CLEARLY_BETTER = 0.9
# While the closest fit is sought, the prior weighs as a miss of this share of the current one.
_SEARCHING_SHARE, _LEAST_NOISE = 0.1, 0.002
# If even the closest fit misses by this many bp, its last gains come from bending the parameters
# to noise. The prior then gets the largest of these shares that raises the miss by at most 25%.
_INEXACT_FIT, _SMOOTHING_SHARES, _PRICE_OF_SMOOTHNESS = 0.1, (2.0, 1.0, 0.5), 1.25
# A call or a round that gains less than its share is the last; so is a fit this close, in bp.
_SMALL_GAIN, _SMALL_ROUND_GAIN, _EXACT_FIT = 0.01, 0.03, 0.005


class Calibrator:
    """Checks the quotes against the model when built; `run` does the work."""

    def __init__(
        self,
        model: LiborModel,
        quotes: Sequence[Quote],
        fit: Sequence[Part],
        simulation: Simulation,
        tolerance: float,
    ) -> None:
        if not fit or len(set(fit) & {"volatility", "driver"}) < len(fit):
            raise InputError(
                f"fit is {list(fit)}; list volatility, driver or both, each once.", ("fit",)
            )
        if "full" not in simulation.schemes:
            raise InputError(
                "A fit is measured with the full scheme; add it to schemes, or leave schemes out.",
                ("simulation", "schemes"),
            )
        check_between("tolerance", tolerance, 0, 0.1)
        self.model, self.fit, self.tolerance = model, tuple(fit), tolerance
        self.quotes = QuoteSet(quotes, model)
        self.simulation = replace(simulation, schemes=("full",))

    @property
    def parameter_count(self) -> int:
        """An upper bound, known before any work."""
        factors, tenor = self.model.factors, self.model.tenor
        volatilities = [factor.volatility.parameters(tenor) for factor in factors]
        drivers = sum(len(d.coordinates()) for f in factors for d in f.regimes.drivers)
        return drivers + sum(len(shape) + surface.size for shape, surface in volatilities)

    def pricer(self, model: LiborModel) -> Pricer:
        return Pricer(model, [quote.product for quote in self.quotes.quotes], self.simulation)

    def run(self, executor: Executor, on_progress: OnProgress = ignore_progress) -> Calibration:
        started = time.perf_counter()
        objective, guess = self._search(executor, part_of(on_progress, "fitting", 0, 0.5))
        listener = part_of(on_progress, "correcting", 0.5, 0.8)
        best, guess = self._correct(objective, guess, _ROUNDS, executor, listener)
        if best.rms > _INEXACT_FIT and (smooth := self._smooth(objective, guess, executor)):
            listener = part_of(on_progress, "smoothing", 0.8, 1)
            trial, _ = self._correct(objective, smooth, 2, executor, listener, smooth.noise)
            best = trial if trial.rms <= self._allowed(best.rms) else best
        return conclude(self.quotes, best, self.tolerance, time.perf_counter() - started)

    def _search(self, executor: Executor, on_progress: OnProgress) -> tuple[Objective, Guess]:
        """The approximation's best fit from the caller's start, or a clearly better one."""
        other = second_start(self.model) if "driver" in self.fit else None
        starts = [self.model, *filter(None, [other])]
        fits: list[tuple[Objective, Guess]] = []
        for index, model in enumerate(starts):
            objective, guess = run_one(executor, _prepare, self, model)
            listener = part_of(on_progress, "", index / len(starts), (index + 1) / len(starts))
            guess = _descend(objective, guess, _FIRST_CALLS, executor, listener)
            if not fits or objective.miss(guess) < _CLEARLY_BETTER * fits[-1][0].miss(fits[-1][1]):
                fits.append((objective, guess))
        return fits[-1]

    def _correct(
        self,
        objective: Objective,
        guess: Guess,
        rounds: int,
        executor: Executor,
        on_progress: OnProgress,
        noise: float | None = None,
    ) -> tuple[Trial, Guess]:
        """Reprice and refit in turn. Gives the best trial, and its guess with true corrections."""
        trials: list[tuple[Trial, Guess]] = []
        for index in range(rounds):
            if trials:
                guess = _descend(objective, guess, _LATER_CALLS, executor, noise=noise)
            listener = part_of(on_progress, "", index / rounds, (index + 1) / rounds)
            trial = self._try(objective, guess.vector, executor, listener)
            guess = replace(guess, corrections=np.nan_to_num(trial.normal_vols - guess.normal_vols))
            settled = any(trial.rms > (1 - _SMALL_ROUND_GAIN) * t.rms for t, _ in trials)
            trials.append((trial, guess))
            if settled or trial.rms < _EXACT_FIT:
                break
        return min(trials, key=lambda pair: pair[0].rms)

    def _allowed(self, closest: float) -> float:
        """The miss that a smoother fit may have. It must not cost the fit its tolerance."""
        tolerance = self.tolerance * BASIS_POINTS
        return min(_PRICE_OF_SMOOTHNESS * closest, tolerance if closest <= tolerance else math.inf)

    def _smooth(self, objective: Objective, closest: Guess, executor: Executor) -> Guess | None:
        miss = objective.miss(closest)
        for share in _SMOOTHING_SHARES:
            guess = _descend(objective, closest, 2, executor, noise=share * miss)
            if objective.miss(guess) <= self._allowed(miss):
                return guess
        return None

    def _try(
        self, objective: Objective, vector: Floats, executor: Executor, on_progress: OnProgress
    ) -> Trial:
        model = objective.model_at(vector)
        report = self.pricer(model).run(executor, on_progress)
        full = [result.prices["full"] for result in report.results]
        prices = np.array([price.value for price in full]) / self.quotes.notionals
        errors = np.array([price.std_error for price in full]) / np.abs(self.quotes.notionals)
        strips = self.quotes.strips
        vols = strips.implied("normal", prices - strips.intrinsic())
        return Trial(model, report, prices, errors, vols, objective.rms(np.nan_to_num(vols)))


def calibrate(
    model: LiborModel,
    quotes: Sequence[Quote],
    simulation: Simulation | None = None,
    *,
    fit: Sequence[Part] = ("volatility", "driver"),
    tolerance: float = DEFAULT_TOLERANCE,
    executor: Executor | None = None,
    on_progress: OnProgress = ignore_progress,
) -> Calibration:
    """Fit the structure of `model`, from its values, to the quotes. A poor fit is no error."""
    calibrator = Calibrator(model, quotes, fit, simulation or Simulation(), tolerance)
    return calibrator.run(executor or SerialExecutor(), on_progress)


@np.errstate(all="ignore")
def _prepare(calibrator: Calibrator, start: LiborModel) -> tuple[Objective, Guess]:
    objective = Objective(start, calibrator.quotes, calibrator.fit)
    return objective, objective.first_guess()


def _descend(
    objective: Objective,
    guess: Guess,
    calls: int,
    executor: Executor,
    on_progress: OnProgress = ignore_progress,
    noise: float | None = None,
) -> Guess:
    """Without a `noise`, the prior fades as the fit improves."""
    for call in range(calls):
        miss = objective.miss(guess)
        guess = replace(guess, noise=noise or max(_SEARCHING_SHARE * miss, _LEAST_NOISE))
        guess = run_one(executor, improve, objective, guess)
        on_progress(Progress("fitting", (call + 1) / calls))
        if guess.gain < _SMALL_GAIN:
            break
    return guess
