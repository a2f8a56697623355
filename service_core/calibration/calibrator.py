"""This module fits a model on the fast approximation, then corrects it against the full scheme."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from service_core.api import Pricing
from service_core.calibration.correlations import CorrelationTarget
from service_core.calibration.outline import ModelOutline
from service_core.calibration.parameters.unknowns import Part
from service_core.calibration.quotes.quote import Quote
from service_core.calibration.report.outcome import Calibration, conclude
from service_core.calibration.solver.alternatives import Alternatives, Rival
from service_core.calibration.solver.correction import Corrector, Trial
from service_core.calibration.solver.descent import (
    Guess,
    PriorWeight,
    best_of,
    first_guesses,
    refitted,
)
from service_core.calibration.solver.exact import meeting
from service_core.calibration.solver.objective import BASIS_POINTS
from service_core.calibration.solver.problem import Problem
from service_core.checks import check_between
from service_core.errors import InputError, Notice
from service_core.execution import (
    Executor,
    OnProgress,
    SerialExecutor,
    ignore_progress,
    part_of,
)
from service_core.model.libor import LiborModel
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.workload import Workload

DEFAULT_TOLERANCE = 3e-4
_ROUNDS, _SMOOTHING_ROUNDS = 6, 2
# With exact quotes the default paths are more, since the fit follows their noise in full.
_EXACT_PATHS = 65536
# A given structure is first fitted as closely as it can be, under a faint prior.
_FAINT = PriorWeight(share=0.1, least=0.002)
# If even that fit misses by this many bp, its last gains come from bending the parameters to
# noise. The prior is then strengthened, to one of these shares of the miss.
_INEXACT_FIT, _SMOOTHING_SHARES = 0.1, (0.25, 0.5, 1.0, 2.0)
# The most by which that may multiply the miss, of a fit within its tolerance and of one beyond it.
_PRICE_OF_SMOOTHNESS, _PRICE_OF_A_POOR_FIT = 1.05, 1.1
# An automatic model that misses by less than this many bp is a recent fit, and needs no rival.
_RECENT = 10.0
# Steps that gain less than this share of the cost are not worth taking before the first
# corrections, nor worth the drift of a recent fit's parameters.
_SMALL_GAIN = 3e-3
# After those, steps that gain less move an automatic fit's miss by under a hundredth of a bp.
_LAST_GAIN = 5e-4
# A rate's volatility may stand this far, in the log, from the middle of its two neighbours'.
_SMOOTH_BEND = 0.05
# The fit's own share of the progress, when alternatives follow it.
_SHARE_BESIDE_ALTERNATIVES = 0.2


class Calibrator:
    """This is `calibrate` in two steps: it checks its input when built, and `run` does the work."""

    most_pricings = 1 + _ROUNDS + _SMOOTHING_ROUNDS

    def __init__(
        self,
        model: LiborModel | ModelOutline,
        quotes: Sequence[Quote],
        simulation: Simulation | None = None,
        *,
        fit: Sequence[Part] | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        correlations: Sequence[CorrelationTarget] = (),
        alternatives: bool = False,
    ) -> None:
        simulation = simulation or Simulation()
        if "full" not in simulation.schemes:
            raise InputError(
                "A fit is measured with the full scheme; add it to schemes, or leave schemes out.",
                ("simulation", "schemes"),
            )
        check_between("tolerance", tolerance, 0, 0.1)
        self._problem = Problem(ModelOutline.of(model), quotes, fit, correlations)
        if self._problem.exact.any() and not (simulation.paths or simulation.target_std_error):
            simulation = replace(simulation, paths=_EXACT_PATHS)
        self._alternatives = alternatives
        if alternatives:
            if "volatility" not in self._problem.setting.parts:
                raise InputError(
                    "An alternative needs volatilities of its own; add volatility to fit, or leave "
                    "alternatives out.",
                    ("alternatives",),
                )
            self.most_pricings += Alternatives.most_pricings(self._problem)
        self._simulation, self._tolerance = replace(simulation, schemes=("full",)), tolerance

    @property
    def parameter_count(self) -> int:
        """This is an upper bound, known before any work."""
        return self._problem.parameter_count

    @property
    def workload(self) -> Workload:
        """This is the work of one pricing; a fit takes at most `most_pricings`."""
        problem = self._problem
        return Pricing(problem.at_rest(), problem.quotes.products, self._simulation).workload

    def run(
        self,
        executor: Executor,
        on_progress: OnProgress = ignore_progress,
        most_paths: int | None = None,
    ) -> Calibration:
        started = time.perf_counter()
        problem, objective, simulation = self._problem, self._problem.objective(), self._simulation
        if most_paths:
            simulation = replace(simulation, paths=most_paths)
        corrector = Corrector(objective, problem.quotes, simulation, executor)
        share = _SHARE_BESIDE_ALTERNATIVES if self._alternatives else 1.0
        best, guess = self._fit(corrector, part_of(on_progress, None, 0, share))
        rivals, notices = list[Rival](), list[Notice]()
        if self._alternatives:
            listener = part_of(on_progress, "alternatives", share, 1)
            rivals, notices = Alternatives(problem, corrector, best, guess).search(listener)
        coefficients = guess.parameters.coefficients(guess.point.vector)
        limited = objective.constraints.limited_factor(coefficients)
        seconds = time.perf_counter() - started
        return conclude(problem, best, limited, self._tolerance, seconds, rivals, notices)

    def _fit(self, corrector: Corrector, on_progress: OnProgress) -> tuple[Trial, Guess]:
        problem = self._problem
        guess = self._search(corrector, part_of(on_progress, "fitting", 0, 0.3))
        end = 1.0 if problem.setting.automatic else 0.8
        best, guess = corrector.settle(guess, _ROUNDS, part_of(on_progress, "correcting", 0.3, end))
        if not problem.setting.automatic and (smooth := self._smooth(guess, corrector)):
            listener = part_of(on_progress, "smoothing", end, 1)
            # A smoother fit that cannot be simulated is no better.
            with suppress(InputError):
                trial, other = corrector.settle(smooth, _SMOOTHING_ROUNDS, listener)
                if trial.rms <= self._allowed(best.rms) and trial.meets(guess.pinned):
                    return trial, other
        return best, guess

    def _search(self, corrector: Corrector, on_progress: OnProgress) -> Guess:
        problem, objective, executor = self._problem, corrector.objective, corrector.executor
        prior = problem.automatic_prior if problem.setting.automatic else _FAINT
        guesses = first_guesses(objective, problem.starts(objective), prior, executor)
        if problem.is_refit and guesses[0].miss(objective) < _RECENT:
            # Uncorrected, the approximation would only pull an earlier fit away.
            near = replace(guesses[0], small_gain=_SMALL_GAIN)
        elif problem.setting.automatic:
            hasty = [replace(guess, small_gain=_SMALL_GAIN) for guess in guesses]
            near = best_of(objective, hasty, executor, on_progress)
            near = replace(near, small_gain=_LAST_GAIN)
        else:
            near = best_of(objective, guesses, executor, on_progress)
            if not problem.exact.any():
                return near
        return meeting(objective, corrector.roughly(near), problem.exact, executor)

    def _allowed(self, closest: float) -> float:
        """Return the miss that a smoother fit may have, which must not cost it its tolerance."""
        tolerance = self._tolerance * BASIS_POINTS
        if closest > tolerance:
            return _PRICE_OF_A_POOR_FIT * closest
        return min(_PRICE_OF_SMOOTHNESS * closest, tolerance)

    def _smooth(self, closest: Guess, corrector: Corrector) -> Guess | None:
        """Find the smoothest fit allowed. One that misses its tolerance has no error to spare,
        and gives up only enough to end a zigzag."""
        objective, executor = corrector.objective, corrector.executor
        miss = closest.miss(objective)
        if miss <= _INEXACT_FIT:
            return None
        smooth, is_within = None, miss <= self._tolerance * BASIS_POINTS
        for share in reversed(_SMOOTHING_SHARES) if is_within else _SMOOTHING_SHARES:
            prior = PriorWeight(0, share * miss)
            guess = refitted(objective, replace(closest, prior=prior), executor)
            if guess.miss(objective) <= self._allowed(miss):
                smooth = guess
                if is_within or not _zigzags(guess.parameters.model(guess.point.vector)):
                    break
        return smooth


def _zigzags(model: LiborModel) -> bool:
    logs = np.log(np.maximum(model.black_volatilities(), 1e-12))
    return bool(np.abs(np.diff(logs, 2)).max(initial=0) / 2 > _SMOOTH_BEND)


def calibrate(
    model: LiborModel | ModelOutline,
    quotes: Sequence[Quote],
    simulation: Simulation | None = None,
    *,
    fit: Sequence[Part] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    executor: Executor | None = None,
    on_progress: OnProgress = ignore_progress,
    correlations: Sequence[CorrelationTarget] = (),
    alternatives: bool = False,
) -> Calibration:
    """Fit a model to the quotes. A poor fit is no error.

    `fit` lists what may move: by default the volatilities, the drivers and any clock, and also the
    shift of an outline that has neither factors nor a shift. `correlations` are targets for swap
    rates. With `alternatives` the result also has models that fit nearly as well.
    """
    calibrator = Calibrator(
        model,
        quotes,
        simulation,
        fit=fit,
        tolerance=tolerance,
        correlations=correlations,
        alternatives=alternatives,
    )
    return calibrator.run(executor or SerialExecutor(), on_progress)
