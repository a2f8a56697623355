"""The controls of Greeks are *features*: a few functions of each path whose means are exact.

    a target's options ──► their tables times indicators, in a few groups ──┐
    a path payoff ───────► the same of a few options like it ───────────────┼─► features
                  ├──────► the slope of its own hedge ──────────────────────┤
                  └──────► the drivers' own moves ──────────────────────────┘

Their coefficients for every Greek at once are fitted on a pilot run, and then held fixed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, spread_out
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.paths import Paths
from service_core.pricing.planning.design import Design
from service_core.risk.controls.indicators import Indicators
from service_core.risk.controls.slope_hedge import SlopeHedge
from service_core.risk.holdings import Targets

# Beyond these the features would cost more than they save.
MOST_FEATURED_OPTIONS, MOST_FEATURED_TARGETS = 1000, 200
MOST_OPTIONS_OF_A_TARGET, _PROXIES = 256, 6
_STRETCHES = 8


@dataclass(frozen=True, eq=False)
class Features:
    """There are `indicators` for each model that leads: one, or for gamma its two sides.

    Target `t` has the features `groupings[t][side] @ indicators[side]`, and if it is `general` also
    the drivers' moves over the `stretches`, and a clock's surprises over the `clock_stretches`.
    It then has the sum of its `hedges` too.
    """

    indicators: tuple[Indicators, ...]
    groupings: tuple[tuple[sparse.csr_array, ...], ...]
    general: Flags
    stretches: Floats
    clock_stretches: Floats
    hedges: tuple[SlopeHedge, ...]

    @classmethod
    def of(
        cls,
        design: Design,
        indicators: list[Indicators],
        featured: sparse.csr_array,
        payoffs: Floats,
        hedges: Iterable[SlopeHedge],
    ) -> "Features":
        """`featured` is [target, option], and `payoffs` [target, payoff]."""
        count = featured.shape[0]
        dense = featured.toarray() if indicators else np.zeros((count, 0))
        groupings = tuple(tuple(side.grouping(own) for side in indicators) for own in dense)
        general: Flags = np.logical_or(payoffs.any(axis=1), ~dense.any(axis=1))
        general &= design.task.variance_reduction and count <= MOST_FEATURED_TARGETS
        used = tuple(hedges) if general.any() else ()
        return cls(tuple(indicators), groupings, general, *_stretch_sums(design.dynamics), used)

    def __bool__(self) -> bool:
        return bool(self.indicators) or bool(self.general.any())

    @property
    def most(self) -> int:
        """One target has at most about so many."""
        of_options = (
            sum(
                g.shape[0] * own.means.shape[1]
                for g, own in zip(sides, self.indicators, strict=True)
            )
            for sides in self.groupings
        )
        general = 2 * len(self.stretches) + len(self.clock_stretches) + 2
        return int(max(of_options)) + general * bool(self.general.any())

    def __call__(self, paths: Paths, side: int | None = None) -> list[Floats]:
        """Give each target's as [feature, path], with a mean of zero, perhaps of one `side`."""
        by_option = [own(paths) * (side in (None, n)) for n, own in enumerate(self.indicators)]
        moves = np.empty((0, paths.count))
        if self.general.any():
            moves = self.stretches @ paths.increments().moves.reshape(-1, paths.count)
            moves = np.vstack([moves, moves**2 - 1, self.clock_stretches @ paths.shocks[:, -1]])
            if paths.draws.log_ratios is not None:
                ratios = paths.likelihood_ratios
                # A payoff's Greek carries the weight, whose noise would be most of its own.
                moves = np.vstack([moves * ratios, ratios - 1])
        features, hedged = [], np.zeros((len(self.general), min(len(self.hedges), 1), paths.count))
        for hedge in self.hedges:
            held = np.flatnonzero(hedge.holdings)
            hedged[held, 0] += np.outer(
                hedge.holdings[held], hedge(paths) * paths.likelihood_ratios
            )
        for groupings, general, slope in zip(self.groupings, self.general, hedged, strict=True):
            parts = [
                (g @ own).reshape(-1, paths.count)
                for g, own in zip(groupings, by_option, strict=True)
            ]
            features.append(np.vstack([*parts, *([moves, slope] if general else [moves[:0]])]))
        return features


def featured_options(
    design: Design, targets: Targets, holdings: sparse.csr_array, of_payoffs: Floats
) -> sparse.csr_array:
    """Choose the options, in their sorted order, that give each target its features."""
    featured = sparse.lil_array(holdings.shape)
    if not design.task.variance_reduction or holdings.shape[0] > MOST_FEATURED_TARGETS:
        return sparse.csr_array(featured)
    largest = np.diff(holdings.indptr).max()
    if holdings.nnz <= MOST_FEATURED_OPTIONS and largest <= MOST_OPTIONS_OF_A_TARGET:
        featured = sparse.lil_array(holdings)
    order = np.argsort(design.europeans.places)
    for target, held in enumerate(of_payoffs):
        for payoff in np.flatnonzero(held)[:_PROXIES].tolist():
            proxies = np.array(targets.proxies[payoff], np.intp)
            for option in order[proxies[spread_out(len(proxies), _PROXIES)]]:
                featured[target, option] += held[payoff]
    return sparse.csr_array(featured)


def _stretch_sums(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """Sum each driver's moves over a few stretches, at variance 1, as [sum, step × factor]. Then
    sum a clock's surprises over them, as [sum, step]."""
    variances = dynamics.grid.variances[dynamics.layout.spans] * dynamics.durations[:, None]
    steps, factors = variances.shape
    sums = np.zeros((_STRETCHES, factors, steps, factors))
    stretches = (dynamics.edges[:-1] / dynamics.edges[-1:] * _STRETCHES).astype(np.intp)
    for factor in range(factors):
        totals = np.bincount(stretches, variances[:, factor], _STRETCHES)[stretches]
        scales = np.where(totals > 0, totals, np.inf) ** -0.5
        sums[stretches, factor, np.arange(steps), factor] = scales
    flat = sums.reshape(_STRETCHES * factors, steps * factors)
    of_clock = np.unique(stretches if dynamics.clock else stretches[:0])[:, None] == stretches
    return flat[flat.any(axis=1)], of_clock.astype(float)


class ControlFit:
    """It regresses one target's Greeks [Greek, path] on its features [feature, path]."""

    # A feature that is idle on nearly all the pilot's paths cannot be fitted there.
    _FEWEST_PATHS = 40

    def __init__(self) -> None:
        self._idle_values: Floats | None = None
        self._sums: list[Any] = [0, 0.0, 0.0]

    def add(self, features: Floats, greeks: Floats) -> None:
        if self._idle_values is None:
            self._idle_values = np.sort(features, axis=1)[:, [features.shape[1] // 2]]
        columns = np.vstack([features, np.ones(features.shape[1])])
        more = (features != self._idle_values).sum(axis=1), columns @ columns.T, greeks @ columns.T
        self._sums = [total + part for total, part in zip(self._sums, more, strict=True)]

    def coefficients(self) -> Floats:
        active, gram, crossed = self._sums
        usable = np.append(active >= self._FEWEST_PATHS, True)
        scales = usable / np.sqrt(np.diag(gram) + 1e-300)
        inverse = np.linalg.pinv(gram * np.outer(scales, scales), 1e-10, hermitian=True)
        fitted: Floats = ((crossed * scales) @ inverse * scales)[:, :-1]
        return fitted
