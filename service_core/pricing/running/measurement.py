"""A measurement runs the experiments until the paths are spent or the precision is reached.

A shorter run measures the time step's bias. The steps are of second order, so by Richardson's rule
it is 4/3 of the difference between the price and one with halved steps, on common increments.
"""

from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Flags, Floats
from service_core.execution import Executor, OnProgress
from service_core.montecarlo.blocks import Job, PathSchedule, simulate
from service_core.montecarlo.cost import bias_paths, planned_paths
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.sums import Sums
from service_core.pricing.running.experiment import Experiment

# Fewer paths than this say too little of their own variance to stop on it.
_FEWEST_PATHS_TO_STOP = 2048
_BIAS_STREAM = 1


@dataclass(frozen=True, eq=False)
class Measurement:
    """The arrays are [output, estimator], but `effective_paths` [output] is of the bare payoff, and
    `biases` is [output, (value, standard error)]. `schedule` has the paths that were used, and
    `freedom` counts the degrees of freedom of the `std_errors`."""

    schedule: PathSchedule
    values: Floats
    std_errors: Floats
    peak_shares: Floats
    effective_paths: Floats
    biases: Floats | None
    freedom: float

    @property
    def paths(self) -> int:
        return self.schedule.paths

    def with_errors_from(self, other: "Measurement") -> "Measurement":
        """Take the full scheme from here, and the others by their distance from it in `other`."""
        count = (other.values.shape[1] + 1) // 2
        gaps = slice(count, None)

        def joined(own: Floats, theirs: Floats, add: np.ufunc) -> Floats:
            return np.hstack([own[:, :1], add(own[:, :1], theirs[:, gaps]), theirs[:, gaps]])

        return replace(
            self,
            values=joined(self.values, other.values, np.add),
            std_errors=joined(self.std_errors, other.std_errors, np.hypot),
            peak_shares=joined(self.peak_shares, other.peak_shares, np.maximum),
            freedom=min(self.freedom, other.freedom),
        )


def measure(
    prices: Experiment,
    bias: Experiment | None,
    simulation: Simulation,
    watched: Flags,
    executor: Executor,
    on_progress: OnProgress,
    stream: int = 0,
) -> Measurement:
    """`watched` [output, estimator] marks the prices that `target_std_error` applies to."""
    target, paths, seed = simulation.target_std_error, simulation.most_paths, simulation.seed
    planned, first_look = planned_paths(simulation), 0 if target is None else _FEWEST_PATHS_TO_STOP
    schedule = PathSchedule(seed, stream, paths, prices.batch_size(planned), first_look)
    jobs = [Job(prices, schedule)]
    if first_look and simulation.sequence is None and prices.evolvers.generator.sequence == "sobol":
        # A glance at independent paths is quicker than a set of scrambles, and is often enough.
        glance = Job(
            _on_pseudo_numbers(prices), replace(schedule, paths=first_look), may_suffice=True
        )
        jobs = [glance, Job(prices, replace(schedule, first_look=2 * first_look))]
    if bias is not None:
        few = bias_paths(simulation)
        jobs.insert(0, Job(bias, PathSchedule(seed, _BIAS_STREAM, few, bias.batch_size(few))))

    def precision(sums: Sums) -> float:
        return 0.0 if target is None else (target / max(_cautious_error(sums, watched), 1e-99)) ** 2

    tallies = simulate(jobs, executor, on_progress, precision)
    tally, schedule = tallies[-1], jobs[len(tallies) - 1].schedule
    errors = tally.sums.std_errors[:, :-1]
    for hedged, outputs in prices.payoffs:
        if hedged.rule is not None:
            # The fit has independent paths, whose luck no Sobol points of the prices lessen.
            plain = tally.sums.errors_if_independent[outputs.gap, :-1]
            of_fit = hedged.rule.gap_error(plain, tally.sums.paths) ** 2 - plain**2
            errors[outputs.gap] = np.sqrt(errors[outputs.gap] ** 2 + of_fit)
    return Measurement(
        replace(schedule, paths=tally.sums.paths),
        tally.values[:, :-1],
        errors,
        tally.sums.peak_shares[:, :-1],
        tally.sums.effective_paths[:, -1],
        None if bias is None else np.hstack([tallies[0].values, tallies[0].sums.std_errors]),
        tally.sums.freedom,
    )


def _on_pseudo_numbers(prices: Experiment) -> Experiment:
    generator = replace(prices.evolvers.generator, sequence="pseudo")
    return replace(prices, evolvers=replace(prices.evolvers, generator=generator))


def _cautious_error(sums: Sums, watched: Flags) -> float:
    """Give the worst standard error, were its largest path to come twice more.

    Stopping on the bare estimate would favour runs that have missed their rare paths.
    """
    errors = sums.std_errors * np.sqrt(1 + 2 * sums.peak_shares)
    return float(errors[:, :-1][watched].max(initial=0))
