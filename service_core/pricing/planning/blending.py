"""A few trial paths blend each option's two sides, the call and the put, for the least noise.

What a control leaves of one side can be a third of what it leaves of the other, and which side that
is depends on the model's skew. The two differ by s, the swap less its own control, whose mean is
known. So s is one more control, and with r what is left of the side that is simulated,

    blend = -Cov(r, s) / Var(s)

It is held between the two sides, so that its variance is never above both of theirs. The trial
paths are not those of any run, so a blend adds no bias.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.montecarlo.controls.settlement import ChunkOptions, Lookup, swap_legs, valued
from service_core.pricing.running.experiment import Experiment

TRIAL_PATHS, _STREAM = 512, 17
# A side that pays on a smaller share of the trial paths has tails that they do not show.
_LEAST_SHARE = 1 / 16
_OPTIONS_AT_A_TIME = 128


def blends_of(prices: Experiment) -> Floats:
    """Give each option's, in the order of the chunks. The first scheme and control are judged."""
    evolvers, batch = prices.evolvers, min(prices.batch_size(TRIAL_PATHS), TRIAL_PATHS)
    sums = [np.zeros((5, len(options.signs))) for options in prices.chunks]
    for first in range(0, TRIAL_PATHS, batch):
        paths = evolvers.draw(evolvers.random(0, _STREAM, first), batch)
        places, scales = paths.locate(prices.controls)
        for part, (options, own) in enumerate(zip(prices.chunks, sums, strict=True)):
            lookup = prices.lookup(paths, part, places, scales)
            lookup = lookup._replace(tables=lookup.tables[:1])
            _add(options, paths.observe(0, part, weighted=True)[None], lookup, own)
    paying, left, swap, crossed, squares = np.hstack(sums) / TRIAL_PATHS
    flipped = np.concatenate([options.flipped for options in prices.chunks])
    # This is the share of the option's other side.
    shares = (crossed - left * swap) / (squares - swap**2)
    is_known = np.isfinite(shares) & (np.minimum(paying, 1 - paying) >= _LEAST_SHARE)
    return np.where(is_known, flipped - shares.clip(0, 1), 0.0)


def _add(options: ChunkOptions, observed: Floats, lookup: Lookup, sums: Floats) -> None:
    owners = np.repeat(np.arange(len(options.legs)), np.diff(options.starts))
    for first in range(0, len(owners), _OPTIONS_AT_A_TIME):
        checkpoint()
        some = slice(first, first + _OPTIONS_AT_A_TIME)
        own = owners[some]
        legs = swap_legs(options, slice(own[0], own[-1] + 1), observed, lookup)
        values, (payoff, control) = valued(options, some, legs, own - own[0], np.zeros(1, bool))
        left, swap = observed[0, options.legs[own, 3]] * payoff - control, values[0] - values[1]
        counts = np.count_nonzero(payoff, axis=1), left.sum(axis=1), swap.sum(axis=1)
        sums[:, some] += [*counts, np.vecdot(left, swap), np.vecdot(swap, swap)]
