"""Runs an experiment on one batch of paths."""

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.products.payoff import softened_positive_part
from service_core.simulation.control import Locator
from service_core.simulation.experiment import Exercise, Experiment, Run, Underlying
from service_core.simulation.sampling import Sampler
from service_core.simulation.schemes import start_scheme
from service_core.simulation.schemes.base import Scheme
from service_core.simulation.sums import Sums

# The options of one swap are valued a few at a time, so that their payoffs stay in the cache.
_VALUES_AT_A_TIME = 1 << 16
# On long tenors an approximation's numeraire can explode. Its paths then count for no more than
# exp(100) each, which keeps its meaningless price finite; the report says that it has diverged.
_LOG_LARGEST_DEFLATOR = 100.0


def simulate(experiment: Experiment, seed: np.random.SeedSequence, paths: int) -> Sums:
    with np.errstate(all="ignore"):
        # With numpy's default buffer, a short row times a column is copied before it is used.
        np.setbufsize(256)
        return _Batch(experiment, seed, paths).run()


class _Batch:
    def __init__(self, experiment: Experiment, seed: np.random.SeedSequence, paths: int) -> None:
        self.experiment, self.paths = experiment, paths
        bits = np.random.SFC64(seed)
        self.sampler = Sampler(experiment.sampling, np.random.Generator(bits), paths)
        self.blur = _blur(experiment, seed, paths)
        self.schemes = [start_scheme(run.scheme, run.dynamics, paths) for run in experiment.runs]
        self.sums = Sums.empty(experiment.known.shape, paths)
        self.zeros = np.zeros(paths)
        self.basket_samples = np.zeros((len(experiment.baskets), len(experiment.mixing), paths))

    def run(self) -> Sums:
        done = 0
        for exercise in self.experiment.exercises:
            self._advance(done, exercise.steps)
            self._exercise(exercise)
            done = exercise.steps
        first_basket = len(self.experiment.known) - len(self.basket_samples)
        for row, samples in enumerate(self.basket_samples, start=first_basket):
            self.sums.record(row, samples)
        return self.sums

    def _advance(self, start: int, end: int) -> None:
        lead, *followers = self.schemes
        for index in range(start, end):
            checkpoint()
            step = lead.dynamics.steps[index]
            lead.advance(step, self.sampler.draw(index, step, lead))
        for run, scheme in zip(self.experiment.runs[1:], followers, strict=True):
            for index in range(start, end, run.stride):
                checkpoint()
                increments = self.sampler.increments[index : index + run.stride].sum(axis=0)
                scheme.advance(run.dynamics.steps[index // run.stride], increments)

    def _exercise(self, exercise: Exercise) -> None:
        weights = self.sampler.weights()
        rates = [
            self._deflated(run, scheme, exercise.live, weights)
            for run, scheme in zip(self.experiment.runs, self.schemes, strict=True)
        ]
        places: dict[Locator, tuple[Indices, Floats]] = {}
        for underlying in exercise.underlyings:
            legs = np.empty((len(rates) + len(underlying.controls), 2, self.paths))
            for column, swap_legs in enumerate(underlying.legs):
                swap_legs(*rates[column], out=legs[column])
            # Only the last swap's places are kept: swaps that share them are neighbours.
            places = {
                locator: places.get(locator) or locator(self.sampler.increments, self.blur)
                for locator in {control.locator for control in underlying.controls}
            }
            for column, control in enumerate(underlying.controls, start=len(rates)):
                control.legs(*places[control.locator], out=legs[column])
            if weights is not None:
                legs[len(rates) :] *= weights
            self._record(underlying, legs)

    def _deflated(
        self, run: Run, scheme: Scheme, live: int, weights: Floats | None
    ) -> tuple[Floats, Floats]:
        """A run's growth factors, and today's value of a bond that matures now, on each path."""
        growth, log_scale = scheme.growth(live), run.dynamics.log_scales[-live]
        deflator = growth.prod(axis=0)
        if weights is not None:
            deflator *= weights
        deflator *= np.exp(log_scale)
        if not deflator.max() < np.exp(_LOG_LARGEST_DEFLATOR):
            # Under the path's own tilt, G overflows just where the weight underflows.
            exploded = np.flatnonzero(~(deflator < np.exp(_LOG_LARGEST_DEFLATOR)))
            logs = self.sampler.log_weights(exploded) + log_scale
            logs += np.log(growth[:, exploded]).sum(axis=0)
            capped = logs if run.scheme == "full" else np.minimum(logs, _LOG_LARGEST_DEFLATOR)
            deflator[exploded] = np.exp(capped)
        return growth, deflator

    def _record(self, underlying: Underlying, legs: Floats) -> None:
        mixing = self.experiment.mixing[:, : len(legs)]
        count = max(_VALUES_AT_A_TIME // (len(legs) * self.paths), 1)
        for first in range(0, len(underlying.rows), count):
            checkpoint()
            rows = underlying.rows[first : first + count]
            payoffs = underlying.exercise_values[first : first + count] @ legs
            if underlying.softening:
                payoffs = softened_positive_part(payoffs, underlying.softening * legs[:, 1:])
            else:
                np.maximum(payoffs, self.zeros, out=payoffs)
            # A lone payoff is both the price and the bare payoff, so it needs no mixing.
            samples = payoffs
            if len(legs) > 1:
                samples = (mixing @ payoffs.reshape(len(legs), -1)).reshape(-1, *payoffs.shape[1:])
            self.sums.record(rows, samples)
            for position, row in enumerate(rows):
                for basket in self.experiment.baskets_of_row.get(row, ()):
                    self.basket_samples[basket] += samples[:, position]


def _blur(experiment: Experiment, seed: np.random.SeedSequence, paths: int) -> Floats:
    """The controls' extra noise, from a stream of its own so that it never moves the paths."""
    controls = (c for e in experiment.exercises for u in e.underlyings for c in u.controls)
    if not any(control.locator.window.series.blur for control in controls):
        return np.empty(0)
    return np.random.Generator(np.random.SFC64(seed.spawn(1)[0])).standard_normal(paths)
