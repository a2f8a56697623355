"""Runs a plan's blocks until the paths are spent or the precision is reached."""

import itertools
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from service_core.arrays import Flags, Floats
from service_core.execution import Executor, OnProgress, Progress
from service_core.pricing.blocks import batch_size, blocks_of, run_block
from service_core.pricing.plan import Plan
from service_core.pricing.settings import DEFAULT_PATHS, Simulation
from service_core.simulation.sums import Sums

# Fewer paths than this say too little of their own variance to stop on it.
_FEWEST_PATHS_TO_STOP = 2048
_BIAS_SHARE = 8
_BIAS_PATHS = (512, 16384)


@dataclass(frozen=True, eq=False)
class Measurement:
    """`values` and `std_errors` are [row, output], for the plan's `prices`."""

    sums: Sums
    values: Floats
    std_errors: Floats
    bias: Sums | None


def measure(
    plan: Plan, simulation: Simulation, watched: Flags, executor: Executor, on_progress: OnProgress
) -> Measurement:
    """`watched` [row, output] marks the prices that `target_std_error` applies to."""
    target, paths, seed = simulation.target_std_error, simulation.most_paths, simulation.seed
    planned = paths if target is None else min(paths, DEFAULT_PATHS)
    experiments = [plan.prices]
    first_look = 0 if target is None else _FEWEST_PATHS_TO_STOP
    blocks = blocks_of(plan.prices, 0, seed, paths, batch_size(plan.prices, planned), first_look)
    if plan.bias is not None:
        bias_paths = min(int(np.clip(planned // _BIAS_SHARE, *_BIAS_PATHS)), paths)
        experiments.append(plan.bias)
        first = blocks_of(plan.bias, 1, seed, bias_paths, batch_size(plan.bias, bias_paths))
        blocks = (block for part in (first, blocks) for block in part)

    sums = [Sums.empty(experiment.known.shape) for experiment in experiments]
    submitted, in_order = itertools.tee(blocks)
    with closing(executor.map(run_block, experiments, submitted)) as results:
        for block, result in zip(in_order, results, strict=True):
            sums[block.experiment] += result
            done = sums[0].paths
            share = done / paths
            if target is not None and done:
                worst = _cautious_error(sums[0], watched)
                if worst <= target:
                    break
                share = max(share, (target / worst) ** 2)
            on_progress(Progress("simulating", share))
    prices = sums[0]
    bias = sums[1] if plan.bias is not None else None
    return Measurement(prices, prices.means + plan.prices.known, prices.std_errors, bias)


def _cautious_error(sums: Sums, watched: Flags) -> float:
    """The worst standard error, were its largest path to come twice more.

    Stopping on the bare estimate would favour runs that have missed their rare paths.
    """
    return float((sums.std_errors * np.sqrt(1 + 2 * sums.peak_shares))[watched].max(initial=0))
