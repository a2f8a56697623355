"""An exposure's sampler turns a batch of paths into the sums of its profile.

With X the fitted exposure, and R what the hedged cash flows add to it:

    epe = E[(X + R) 1{X > 0}]          gap = E[X⁺] - epe

The regression then only picks the paths, so its error lowers `epe` at second order, and the noise
that is left is that of these paths. Likewise the quantile of X is moved by the mean of R near it,
which is its derivative in the direction of R (Gouriéroux, Laurent and Scaillet, 2000).

Collateral follows a fitted value too. Its miss is not known to have a mean of zero on the paths
that are exposed later, so it is taken off on all paths, times the chance of being one of those.
"""

from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats
from service_core.execution import SentBare
from service_core.montecarlo import cost
from service_core.montecarlo.controls.settlement import moments_of
from service_core.montecarlo.paths import Evolvers, Paths
from service_core.montecarlo.sums import Sums
from service_core.risk.exposure.netting import Exposures
from service_core.risk.exposure.pilot import Pilot
from service_core.risk.exposure.plan import ExposurePlan
from service_core.risk.exposure.terms import Collateral

# A date's columns. The last ones are the chances of exceeding each of the pilot's levels.
MEAN, EPE, ENE, GAP, NEAR, NEAR_MISS, BOND, FIRST_LEVEL = range(8)
# The columns of the last row.
TOTAL, CVA, DVA = range(3)


@dataclass(frozen=True, eq=False)
class ExposureSampler(SentBare):
    """Its sums have a row for each date, and a last one for today.

    `losses` [(counterparty, own), date] weigh the exposures in the CVA and the DVA.
    """

    plan: ExposurePlan
    pilot: Pilot
    collateral: Collateral | None
    losses: Floats

    @property
    def evolvers(self) -> Evolvers:
        return self.plan.evolvers

    @property
    def known(self) -> Floats:
        dates, levels = self.pilot.levels.shape
        return np.zeros((dates + 1, FIRST_LEVEL + levels))

    @property
    def path_work(self) -> float:
        regressions = sum(len(own.innovations) * (len(own.signs) + 3) for own in self.plan.pools)
        return cost.pricing_work(self.evolvers, 4 * len(self.plan.discounts), regressions // 4)

    def sums(self, paths: Paths) -> Sums:
        sums, ratios = Sums.empty(self.known.shape, paths.count), paths.likelihood_ratios
        values, pilot, moments = self.plan.values(paths), self.pilot, sums.moments
        own = Exposures.of(self.plan, values, self.collateral)
        is_owed, hedged, misses = own.fitted > 0, own.fitted + own.misses, own.misses
        positive = hedged * is_owed
        if len(own.called):
            positive -= np.einsum("sd,sdp->dp", pilot.exposed, own.called) * own.call_misses
            hedged -= own.called.any(axis=0) * own.call_misses
            # Across a margin period the two fits' errors all but cancel.
            misses = misses * ~own.called.any(axis=0)
        gap = ratios * (own.fitted * is_owed - positive)
        controlled = np.einsum("kcd,cdp->kdp", pilot.slopes, own.weighted_controls(ratios))
        epe, mean = ratios * positive - controlled[0], ratios * hedged - controlled[1]
        amounts, weights, ene = own.undiscounted, own.to_spot * ratios, epe - mean
        near = weights * (
            (amounts >= pilot.window[0, :, None]) & (amounts <= pilot.window[1, :, None])
        )
        bond = ratios * (own.controls[2] + 1)
        samples = mean, epe, ene, gap, near, near * misses / own.deflators, bond
        for column, sample in enumerate(samples):
            moments[:, :-1, column] = moments_of(sample)
        moments[:2, :-1, FIRST_LEVEL:] = _beyond(pilot.levels, amounts, weights)
        total = values.fitted[0] + ratios * values.misses[0]
        moments[:, -1, :3] = moments_of(
            np.array([total, self.losses[0] @ epe, self.losses[1] @ ene])
        )
        return sums


def _beyond(levels: Floats, amounts: Floats, weights: Floats) -> Floats:
    """Sum the weights, and their squares, of the paths above each level, as [2, date, level]."""
    passed = np.array([*map(np.searchsorted, levels, amounts)])
    passed += np.arange(len(levels))[:, None] * (width := levels.shape[1] + 1)
    bins = [
        np.bincount(passed.ravel(), w.ravel(), width * len(levels)) for w in (weights, weights**2)
    ]
    sums: Floats = np.cumsum(np.reshape(bins, (2, -1, width))[..., :0:-1], axis=2)[..., ::-1]
    return sums
