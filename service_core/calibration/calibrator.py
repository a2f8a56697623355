"""Fits on the fast approximation, then corrects it against the full scheme until they agree."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.consistency import quote_notices
from service_core.calibration.objective import BASIS_POINTS, Guess, Objective, improve
from service_core.calibration.parameters import Part
from service_core.calibration.quotes import Quote, QuoteSet, Unit
from service_core.calibration.start import second_start
from service_core.checks import check_between
from service_core.errors import InputError, Notice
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
from service_core.pricing.results import Report, RunInfo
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


@dataclass(frozen=True)
class Residual:
    """In the quote's own `unit`. `fitted` is None where the model's price implies no volatility."""

    id: str | int | None
    unit: Unit
    expiry: float
    maturity: float
    strike: float
    quoted: float
    fitted: float | None
    std_error: float | None


@dataclass(frozen=True)
class Calibration:
    """`rms_error` is in the quotes' unit if they share one, and else in normal volatility.

    Both errors are plain means over the quotes of positive weight. `converged` says that the
    weighted error in normal volatility is within the tolerance.
    """

    model: LiborModel
    converged: bool
    rms_error: float
    rms_normal_vol: float
    residuals: list[Residual]
    warnings: list[Notice]
    run: RunInfo


@dataclass(frozen=True, eq=False)
class _Trial:
    model: LiborModel
    report: Report
    prices: Floats
    std_errors: Floats
    normal_vols: Floats
    rms: float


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
        return self._conclude(best, time.perf_counter() - started)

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
    ) -> tuple[_Trial, Guess]:
        """Reprice and refit in turn. Gives the best trial, and its guess with true corrections."""
        trials: list[tuple[_Trial, Guess]] = []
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
    ) -> _Trial:
        model = objective.model_at(vector)
        report = self.pricer(model).run(executor, on_progress)
        full = [result.prices["full"] for result in report.results]
        prices = np.array([price.value for price in full]) / self.quotes.notionals
        errors = np.array([price.std_error for price in full]) / np.abs(self.quotes.notionals)
        strips = self.quotes.strips
        vols = strips.implied("normal", prices - strips.intrinsic())
        return _Trial(model, report, prices, errors, vols, objective.rms(np.nan_to_num(vols)))

    def _conclude(self, trial: _Trial, seconds: float) -> Calibration:
        quotes = self.quotes
        fitted, errors = quotes.in_own_units(trial.prices, trial.std_errors)
        residuals = [
            Residual(
                result.id,
                quote.unit,
                result.expiry,
                result.maturity,
                result.strike,
                quote.value,
                *((value, error) if math.isfinite(value + error) else (None, None)),
            )
            for quote, result, value, error in zip(
                quotes.quotes, trial.report.results, fitted.tolist(), errors.tolist(), strict=True
            )
        ]
        # A price with no time value counts as a volatility of zero.
        misses = np.nan_to_num(trial.normal_vols) - quotes.normal_vols
        own = np.nan_to_num(fitted) - quotes.values if len(set(quotes.units)) == 1 else misses
        rms_error, rms_normal = (
            math.sqrt(np.mean(m[quotes.weights > 0] ** 2)) for m in (own, misses)
        )
        converged = trial.rms <= self.tolerance * BASIS_POINTS
        warnings = [
            *quote_notices(quotes),
            *(() if converged else [self._poor_fit(trial.rms, misses)]),
            *_rough_volatilities(trial.model),
            *_about_quotes(trial.report.warnings, residuals),
        ]
        run = replace(trial.report.run, seconds=seconds)
        return Calibration(trial.model, converged, rms_error, rms_normal, residuals, warnings, run)

    def _poor_fit(self, rms: float, misses: Floats) -> Notice:
        worst = np.argsort(-np.abs(misses) * np.sqrt(self.quotes.weights))[:3].tolist()
        named = ", ".join(f"quotes[{i}] by {misses[i] * BASIS_POINTS:+.3g} bp" for i in worst)
        return Notice(
            "poor_fit",
            f"The fit is poor: the best model misses the quotes by {rms:.3g} bp of normal "
            f"volatility (root mean square), against a tolerance of "
            f"{self.tolerance * BASIS_POINTS:.3g} bp. It misses {named}. Check those, or give the "
            "model more freedom: jumps for a smile, breaks for a term structure, another factor.",
        )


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


def _rough_volatilities(model: LiborModel) -> Iterator[Notice]:
    timeline, first = model.timeline, model.tenor.first_live
    variances = np.einsum("grf,gf->r", timeline.loadings**2, timeline.variances)[first:]
    deviations = np.sqrt(variances / model.tenor.fixing_times[first:])
    steps = np.abs(np.diff(np.log(np.maximum(deviations, 1e-12))))
    if steps.max(initial=0) > math.log(2):
        rate = first + int(steps.argmax())
        low, high = deviations[rate - first : rate - first + 2]
        yield Notice(
            "rough_volatilities",
            f"The fitted volatility goes from {low:.3g} to {high:.3g} between the rates that start "
            f"at {model.tenor.label(rate)} and {model.tenor.label(rate + 1)}. The fit needs that, "
            "but products other than the quotes may be mispriced; try another driver or breaks.",
            ("model", "factors"),
        )


def _about_quotes(notices: Sequence[Notice], residuals: Sequence[Residual]) -> Iterator[Notice]:
    """The final pricing's warnings, less those on volatilities that nobody asked for."""
    for notice in notices:
        if not notice.loc or notice.loc[0] != "products":
            yield notice
        elif notice.code != "no_implied_volatility" or residuals[int(notice.loc[1])].fitted is None:
            yield replace(notice, loc=("quotes", *notice.loc[1:]))
