"""A few trial paths blend each option's two sides, the call and the put, for the least noise.

What a control leaves of one side can be a third of what it leaves of the other, and which side that
is depends on the model's skew. The two differ by s, the swap less its own control, whose mean is
known. So s is one more control, and with r what is left of the option's own side, the least
variance is that of

    r - share × s,    share = Cov(r, s) / Var(s)

The share is held between 0 and 1, so that the variance is never above that of both sides. The trial
paths are not those of any run, so a blend adds no bias.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.montecarlo.controls.settlement import ChunkOptions, Columns
from service_core.montecarlo.sums import Sums
from service_core.pricing.running.experiment import Experiment

_STREAM = 17
# A side that rests on the equal of fewer trial paths has tails that they do not show.
_FEWEST_PATHS = 16
# From the first scheme and its control, these give r, s, r + s, and the two bare sides.
_COLUMNS = Columns(
    mixing=np.array([[1.0, -1], [0, 0], [1, -1], [1, 0], [1, 0]]),
    sources=np.arange(2),
    blending=np.array([[0.0, 0], [1, -1], [1, -1], [0, 0], [-1, 0]]),
)


def trial_paths(options: int) -> int:
    """A large book has fewer, since its paths are dear and its blends' errors average out."""
    return 512 if options <= 1000 else 256


def blends_of(prices: Experiment) -> Floats:
    """Give each option's, in the order of the chunks."""
    count = trial_paths(sum(len(options.signs) for options in prices.chunks))
    evolvers, batch = prices.evolvers, min(prices.batch_size(count), count)
    sums = Sums.empty((len(prices.known), len(_COLUMNS.mixing)))
    no_baskets = np.empty((0, len(_COLUMNS.mixing), batch))
    for first in range(0, count, batch):
        paths = evolvers.draw(evolvers.random(0, _STREAM, first), batch)
        located, own = paths.locate(prices.controls), Sums.empty(sums.moments.shape[1:], batch)
        for part, options in enumerate(map(_on_trial, prices.chunks)):
            checkpoint()
            observed, lookup = paths.observe(0, part, True), prices.lookup(paths, part, *located)
            lookup = lookup._replace(tables=lookup.tables[:1])
            paths.engine.settle(options, _COLUMNS, observed[None], lookup, own.moments, no_baskets)
        sums += own
    outputs, flipped = np.hstack([(options.outputs, options.flipped) for options in prices.chunks])
    of_own, of_swap, of_both = sums.std_errors[outputs, :3].T ** 2
    shares = (of_both - of_own - of_swap) / (2 * of_swap)
    is_known = np.isfinite(shares) & (sums.effective_paths[outputs, 3:].min(1) >= _FEWEST_PATHS)
    return np.where(is_known, flipped - shares.clip(0, 1), 0.0)


def _on_trial(options: ChunkOptions) -> ChunkOptions:
    return options._replace(
        flipped=np.zeros_like(options.flipped),
        blends=np.ones_like(options.blends),
        basket_starts=np.zeros_like(options.basket_starts),
    )
