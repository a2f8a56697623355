"""A pilot run finds what the main run must be told: where the quantile is, and how to use controls.

Its paths are its own, so nothing that it chooses can bias a mean.
"""

from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.execution import Executor, OnProgress, Progress
from service_core.montecarlo.blocks import overflow_error
from service_core.risk.exposure import sizes
from service_core.risk.exposure.fitting import Rivals
from service_core.risk.exposure.netting import Exposures
from service_core.risk.exposure.plan import ExposurePlan
from service_core.risk.exposure.terms import ExposureTerms

_STREAM = 9
# The levels lie so many of the pilot's standard errors from its quantile.
_DEVIATIONS = np.r_[-12, -8, -6, -5, -4:4.1:0.5, 5, 6, 8]
# Each date keeps so many of its largest exposures.
_KEPT = 2048
# Levels are this far apart at least, so that two of them enclose a value that many paths share.
_HAIR = 1e-10


class _Seen(NamedTuple):
    """`products` [date, i, j] sums those of 1, the controls, and the exposures X⁺ and X.

    `owed` and `called` [side, date] weigh the paths with collateral, the first only where they are
    exposed. `apart` sums what becomes `rule_errors`, and `largest` is [(undiscounted exposure,
    weight), date, path].
    """

    products: Floats
    owed: Floats
    called: Floats
    weights: Floats
    apart: Floats
    largest: Floats

    def __add__(self, other: "_Seen") -> "_Seen":  # type: ignore[override]
        largest = _largest(np.concatenate([self.largest, other.largest], axis=2))
        return _Seen(*map(np.add, self[:-1], other[:-1]), largest)  # type: ignore[call-arg]


def _largest(pairs: Floats) -> Floats:
    order = np.argsort(-pairs[0], axis=1)[None, :, :_KEPT]
    return np.take_along_axis(pairs, order, axis=2)


@dataclass(frozen=True, eq=False)
class Pilot:
    """`slopes` [(positive exposure, exposure), control, date] take the controls off the samples.

    Of the paths on which one side holds collateral, the share `exposed` [side, date] is exposed.
    The chance of exceeding each of the `levels` [date, level] is to be measured, and the paths in
    the `window` [(low, high), date] are those near the quantile. The rules' fits leave the
    `rule_errors` [(mean, epe, ene, chance of passing the quantile), date].
    """

    slopes: Floats
    exposed: Floats
    levels: Floats
    window: Floats
    rule_errors: Floats

    @classmethod
    def run(
        cls,
        plan: ExposurePlan,
        rivals: Rivals,
        terms: ExposureTerms,
        seed: int,
        paths: int,
        executor: Executor,
        on_progress: OnProgress,
    ) -> "Pilot":
        count, batch = sizes.pilot_paths(paths, terms.quantile), plan.batch_size
        items, seen = [(seed, first, batch) for first in range(0, count, batch)], None
        with closing(executor.map(_look, (plan, rivals, terms), items)) as results:
            for done, own in enumerate(results, start=1):
                seen = own if seen is None else seen + own
                on_progress(Progress("simulating", done / len(items)))
        assert seen is not None
        levels, window = _levels(seen, 1 - terms.quantile, count)
        slopes = _slopes(seen.products) * plan.is_hedged
        exposed = seen.owed / np.maximum(seen.called, 1e-300)
        return cls(slopes, exposed, levels, window, rivals.share * seen.apart / count)


@np.errstate(all="ignore")
def _look(context: tuple[ExposurePlan, Rivals, ExposureTerms], item: tuple[int, int, int]) -> _Seen:
    (plan, rivals, terms), (seed, first, count) = context, item
    paths = plan.evolvers.draw(plan.evolvers.random(seed, _STREAM, first), count)
    own, ratios = Exposures.of(plan, plan.values(paths), terms.collateral), paths.likelihood_ratios
    weighted, weights = own.fitted * ratios, own.to_spot * ratios
    columns = [np.ones_like(weighted), *own.weighted_controls(ratios), weighted.clip(0), weighted]
    stacked = np.stack(columns, axis=1)
    products = stacked @ stacked.swapaxes(1, 2)
    if not np.all(np.abs(products) < 1e280):
        raise overflow_error(plan.curves.grid.measure)
    owed = (own.called & (own.fitted > 0)) @ ratios
    largest = _largest(np.array([own.undiscounted, weights]))
    apart = np.zeros((4, len(products)))
    if rival := rivals.of(plan):
        other = Exposures.of(rival, rival.values(paths), terms.collateral)
        level = largest[0, :, int((1 - terms.quantile) * count), None]
        apart = np.abs(_parts(own, level) - _parts(other, level)) @ ratios
    return _Seen(products, owed, own.called @ ratios, weights.sum(axis=1), apart, largest)


def _parts(own: Exposures, level: Floats) -> Floats:
    fitted, passes = own.fitted, own.undiscounted > level
    return np.array([fitted, fitted.clip(0), fitted.clip(max=0), passes * own.to_spot])


def _slopes(products: Floats) -> Floats:
    """Regress the last two columns on the controls, some of which may repeat or never move."""
    moments = products / products[:, :1, :1]
    covariances = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
    spreads = np.sqrt(np.einsum("dii->di", covariances)[:, :-2].clip(0))
    largest = np.sqrt(np.einsum("dii->di", moments)[:, -1:])
    # The first two are in the units of the value, and the round-off in any control is no control.
    units = np.where(spreads > 1e-12 * np.minimum(largest, 1), spreads, np.inf)[:, :, None]
    correlations = covariances[:, :-2, :-2] / units / units.swapaxes(1, 2)
    inverses = np.linalg.pinv(correlations, 1e-9, hermitian=True)
    slopes: Floats = (inverses @ (covariances[:, :-2, -2:] / units) / units).T
    return slopes


def _levels(seen: _Seen, tail: float, paths: int) -> tuple[Floats, Floats]:
    amounts, weights = seen.largest
    beyond = np.cumsum(weights, axis=1) / seen.weights[:, None]
    chances = tail * np.exp(-_DEVIATIONS * np.sqrt((1 - tail) / (tail * paths)))
    wanted = np.r_[chances, min(1.5 * tail, 0.6), 0.5 * tail]
    places = np.array([np.searchsorted(own, wanted) for own in beyond])
    found = np.take_along_axis(amounts, places.clip(max=amounts.shape[1] - 1), axis=1)
    levels, window = found[:, :-2], found[:, -2:].T
    # The main run sees farther than the pilot's largest path.
    farther = levels[:, -1:] + (levels[:, -1:] - levels[:, :1]) * np.array([0.25, 0.5, 1, 2])
    levels = np.hstack([levels, farther])
    sides = np.where(np.diff(levels, prepend=-np.inf) > _HAIR * np.abs(levels), -1, 1)
    levels = np.sort(levels + _HAIR * sides * np.abs(levels) + sides * 1e-150, axis=1)
    return levels, window + _HAIR * np.array([[-1], [1]]) * np.abs(window)
