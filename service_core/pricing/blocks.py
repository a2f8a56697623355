"""Cuts the paths into blocks for the workers.

A batch of paths has a seed of its own, and a block is a run of batches. Neither depends on the
executor, and sums are merged in order, so the numbers are the same with any count of workers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from service_core.errors import InputError
from service_core.simulation.batch import simulate
from service_core.simulation.experiment import Experiment
from service_core.simulation.sums import Sums

_BATCH_FLOATS = 12 << 20
_LONG_RUN, _FEW_RATES = 1 << 17, 20
# In steps of one rate on one path, of which a worker does about 10^8 a second.
_BLOCK_WORK = 6e6
_BATCH_WORK = 4e7


@dataclass(frozen=True)
class Block:
    """Paths `start` to `end` of one of the context's experiments."""

    experiment: int
    seed: int
    start: int
    end: int
    batch_size: int


def batch_size(experiment: Experiment, paths: int) -> int:
    """As many paths as fit the cache, unless they would take too much memory or time.

    It depends only on counts, so a bumped request with the same seed has the same paths.
    """
    dynamics = experiment.runs[0].dynamics
    floats = (
        len(dynamics.steps) * dynamics.factors
        + 5 * len(dynamics.start) * len(experiment.runs)
        + len(experiment.baskets) * len(experiment.mixing)
    )
    rate_steps = sum(step.live for step in dynamics.steps) * dynamics.factors
    # A short run keeps enough batches for several workers; a long one saves on Python's calls.
    size = 4096 if paths < _LONG_RUN else 16384 if len(dynamics.start) <= _FEW_RATES else 8192
    while size > 64 and (size * floats > _BATCH_FLOATS or size * rate_steps > _BATCH_WORK):
        size //= 2
    return size


def blocks_of(
    experiment: Experiment, index: int, seed: int, paths: int, size: int, first_look: int = 0
) -> Iterator[Block]:
    """Blocks start at one batch, and grow until handing one over costs nothing to speak of.

    With `first_look`, a block of so many paths comes first, in case it is enough.
    """
    dynamics = experiment.runs[0].dynamics
    work = len(experiment.runs) * (sum(s.live + 4 for s in dynamics.steps) + len(experiment.known))
    most_batches = max(int(_BLOCK_WORK / (size * work)), 1)
    start = min(first_look, paths)
    if start:
        yield Block(index, seed, 0, start, size)
    while start < paths:
        batches = min(most_batches, max(min(start, paths - start) // (4 * size), 1))
        end = min(start + batches * size, paths)
        yield Block(index, seed, start, end, size)
        start = end


def run_block(experiments: Sequence[Experiment], block: Block) -> Sums:
    experiment = experiments[block.experiment]
    sums = Sums.empty(experiment.known.shape)
    for start in range(block.start, block.end, block.batch_size):
        seed = np.random.SeedSequence(block.seed, spawn_key=(block.experiment, start))
        sums += simulate(experiment, seed, min(block.batch_size, block.end - start))
    if not np.all(sums.squares < 1e280):
        raise InputError(
            "The simulated rates overflow: the volatilities are too high for a tenor this long, "
            "and dropping those paths would bias the price. Lower the volatilities or shorten "
            "the tenor.",
            ("model", "factors"),
            "overflow",
        )
    return sums
