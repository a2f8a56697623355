"""This module corrects the approximation against the full scheme, and refits, until they agree.

The method is defect correction, or the output space mapping of Bandler and others. Each round
simulates the fit, and the next fit adds to every approximate normal volatility the correction

    (simulated - approximate) / (1 + (standard error / usual correction)²)
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from service_core.api import Pricing
from service_core.arrays import Flags, Floats
from service_core.calibration.quotes.quote_set import QuoteSet
from service_core.calibration.solver.descent import Guess, refitted
from service_core.calibration.solver.exact import EXACT_AIM, EXACT_MISS
from service_core.calibration.solver.objective import BASIS_POINTS, Objective
from service_core.errors import InputError
from service_core.execution import Executor, OnProgress, ignore_progress, part_of
from service_core.model.libor import LiborModel
from service_core.montecarlo.settings import Simulation
from service_core.pricing.reporting.results import Report

# A refit that promises less than this share of the cost and of the miss is not worth pricing;
# nor is one of a fit this close, in bp.
_SMALL_GAIN, _EXACT_FIT = 0.02, 0.005
_ROUGH_PATHS = 4096
# The size of the approximation's error, in normal volatility. A correction whose own standard
# error is as large is mostly noise, which the fit must not follow.
_USUAL_CORRECTION = 5e-4


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is a candidate model, priced by the full scheme for notionals of 1.

    A volatility is NaN where the price implies none, and counts as zero in the `misses`, which are
    in normal volatility. `rms` is their weighted root mean square in basis points.
    """

    model: LiborModel
    report: Report
    prices: Floats
    std_errors: Floats
    normal_vols: Floats
    normal_vol_errors: Floats
    misses: Floats
    rms: float

    @classmethod
    def of(cls, model: LiborModel, report: Report, quotes: QuoteSet) -> "Trial":
        full = [result.prices["full"] for result in report.results]
        prices = np.array([price.value for price in full]) / quotes.notionals
        errors = np.array([price.std_error for price in full]) / np.abs(quotes.notionals)
        vols, vol_errors = quotes.implied("normal", prices, errors)
        misses = np.nan_to_num(vols) - quotes.normal_vols
        rms = BASIS_POINTS * float(np.sqrt(np.average(misses**2, weights=quotes.weights)))
        return cls(model, report, prices, errors, vols, vol_errors, misses, rms)

    def meets(self, pinned: Flags | bool, within: float = EXACT_MISS) -> bool:
        return not np.any(pinned & (np.abs(self.misses) > within))


@dataclass(frozen=True, eq=False)
class Corrector:
    """The corrector takes turns at simulating a guess and fitting it again."""

    objective: Objective
    quotes: QuoteSet
    simulation: Simulation
    executor: Executor

    def settle(self, guess: Guess, rounds: int, on_progress: OnProgress) -> tuple[Trial, Guess]:
        """Return the best trial of at most `rounds`, and its guess with true corrections."""
        objective, trials = self.objective, list[tuple[Trial, Guess]]()
        for index in range(rounds):
            listener = part_of(on_progress, "", 1 - 0.5**index, 1 - 0.5 ** (index + 1))
            expected = guess
            try:
                trial, guess = self._priced(guess, self.simulation, listener)
            except InputError:
                # A refit that cannot be simulated must not cost the caller the fit before it.
                if not trials:
                    raise
                break
            miss = guess.miss(objective)
            weight = guess.prior.at(miss)
            cost = guess.cost(objective, weight)
            is_worse = any(cost > earlier.cost(objective, weight) for _, earlier in trials)
            trials.append((trial, guess))
            is_exact = min(trial.rms, miss) < _EXACT_FIT
            # The first rounds aim well inside the promise, and the later ones settle for it.
            is_met = trial.meets(guess.pinned, EXACT_AIM if index < 2 else EXACT_MISS)
            is_done = is_worse or is_exact or self._bears_out(expected, guess)
            if (is_met and is_done) or index == rounds - 1:
                break
            guess = refitted(objective, guess, self.executor)
            gains = 1 - guess.cost(objective, weight) / cost, abs(1 - guess.miss(objective) / miss)
            if is_met and max(gains) < _SMALL_GAIN:
                break
        met = [(trial, guess) for trial, guess in trials if trial.meets(guess.pinned)]
        return min(met or trials, key=lambda pair: pair[1].cost(objective, weight))

    def roughly(self, guess: Guess) -> Guess:
        """Find corrections from few paths, for a guess that is sure to move."""
        paths = min(self.simulation.most_paths, _ROUGH_PATHS)
        rough = replace(self.simulation, paths=paths, target_std_error=None, estimate_bias=False)
        return self._priced(guess, rough, ignore_progress)[1]

    def _bears_out(self, expected: Guess, found: Guess) -> bool:
        """Say whether a refit must gain little: at most the corrections' squared change."""
        before, after = (self.objective.misses(guess.vols) for guess in (expected, found))
        change, misses = math.dist(before, after) ** 2, float(after @ after)
        return expected.settled and change < _SMALL_GAIN * misses

    def _priced(
        self, guess: Guess, simulation: Simulation, on_progress: OnProgress
    ) -> tuple[Trial, Guess]:
        model = guess.parameters.model(guess.point.vector)
        report = Pricing(model, self.quotes.products, simulation).run(self.executor, on_progress)
        trial = Trial.of(model, report, self.quotes)
        trust = 1 / (1 + (trial.normal_vol_errors / _USUAL_CORRECTION) ** 2)
        corrections = np.nan_to_num(trust * (trial.normal_vols - guess.point.normal_vols))
        return trial, replace(guess, corrections=corrections)
