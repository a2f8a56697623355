"""A pool's options get their later values by regression, as in Longstaff and Schwartz (2001).

Its rows share one basis at each knot, and so one least squares. Going backwards, each row's fitted
value at the next knot is regressed with its hedge, as the rule of exercise does. Fresh paths then
give two figures for what a row is worth at a knot:

    fitted   the regression's value, which is known then but has the regression's error
    hedged   its later cash flows less the hedge's gains, which has no bias but is known only later
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices
from service_core.execution import checkpoint
from service_core.montecarlo.callability.innovations import Innovation
from service_core.montecarlo.callability.regression import Moves
from service_core.montecarlo.evolvers.dynamics import Increments
from service_core.montecarlo.paths import Paths
from service_core.risk.exposure.claims import Accounts, Claim
from service_core.risk.exposure.value_fit import Regressors, ValueFit

# A bought option is worth at least this, so that it counts as owed where its fit is below zero.
_LEAST_VALUE = 1e-200


class PoolPaths(NamedTuple):
    """The arrays are those of `Accounts`. `states[stretch]` has a scale and features."""

    settled: Floats
    goes_on: Flags
    held: Flags
    states: list[Floats]

    def with_room_for(self, paths: int) -> "PoolPaths":
        """Make the same arrays for so many paths, which are yet to be `put` there."""
        settled, goes_on, held, *states = (
            np.empty((*own.shape[:-1], paths), own.dtype) for own in self._arrays
        )
        return PoolPaths(settled, goes_on, held, states)

    def put(self, paths: slice, read: "PoolPaths") -> None:
        for own, batch in zip(self._arrays, read._arrays, strict=True):
            own[..., paths] = batch

    @property
    def _arrays(self) -> list[NDArray[Any]]:
        return [self.settled, self.goes_on, self.held, *self.states]


class Regressed(NamedTuple):
    """All pools add to these, as [knot, path]. `gains` are the hedges' in the stretch before."""

    fitted: Floats
    hedged: Floats
    gains: Floats


@dataclass(frozen=True, eq=False)
class Pool:
    """Its `claims` are the simulation's parts from `first_part` on.

    `signs[row]` is 1 for bought options, -1 for sold ones, and else 0. `views` reads a few bonds
    off the curves for each stretch, the first of which is the scale. A path takes so many `floats`.
    """

    claims: tuple[Claim, ...]
    first_part: int
    signs: Floats
    views: sparse.csr_array
    activities: Indices
    innovations: tuple[Innovation | None, ...]
    floats: int
    fits: tuple[ValueFit, ...] = ()

    def read(self, paths: Paths, bonds: Floats, known: Floats, taken: Floats) -> PoolPaths:
        """Write its claims, which also add to what is `known` and `taken`."""
        shape = len(self.innovations), len(self.signs), paths.count
        flags = np.ones((2, *shape), bool)
        accounts = Accounts(np.zeros(shape), flags[0], flags[1], known, taken, [])
        for part, claim in enumerate(self.claims, start=self.first_part):
            checkpoint()
            claim.write(paths.observe(0, part, weighted=False), accounts)
        views = (self.views @ bonds).reshape(shape[0], -1, paths.count)
        views[:, 1:] /= views[:, :1]
        # A value is nearer linear in a volatility than in a variance.
        states = list(np.hstack([views, np.sqrt(bonds[self.activities])]))
        for stretch, own in enumerate(accounts.memory):
            states[stretch][0] *= own[0]
            states[stretch] = np.insert(states[stretch], views.shape[1], own[1:], axis=0)
        return PoolPaths(accounts.settled, accounts.goes_on, accounts.held, states)

    def fitting(
        self, read: PoolPaths, increments: Increments, blur: Floats, weights: Floats
    ) -> tuple[ValueFit, ...]:
        fits, later = [], np.zeros(read.settled.shape[1:])
        for stretch in reversed(range(len(self.innovations))):
            checkpoint()
            settled, moves = read.settled[stretch], self._moves(stretch, increments, blur)
            targets = settled + read.goes_on[stretch] * later
            fit, later = ValueFit.fitting(
                self._state(read, stretch), moves, targets, settled, weights
            )
            fits.append(fit)
        return tuple(reversed(fits))

    def with_fits(self, fits: tuple[ValueFit, ...]) -> "Pool":
        return replace(self, fits=fits)

    def add_values(self, read: PoolPaths, paths: Paths, is_hedged: bool, sums: Regressed) -> None:
        increments, count = paths.increments(), len(self.fits)
        fitted, gains = np.empty((2, *read.settled.shape))
        for stretch, fit in enumerate(self.fits):
            checkpoint()
            moves = self._moves(stretch, increments, paths.blur)
            fitted[stretch], gains[stretch] = fit.split(self._state(read, stretch), moves)
        gains *= is_hedged
        hedged = np.subtract(read.settled, gains, out=read.settled)
        for stretch in reversed(range(count - 1)):
            hedged[stretch] += read.goes_on[stretch] * hedged[stretch + 1]
        lows, highs = (np.where(s * self.signs > 0, s * _LEAST_VALUE, -s * np.inf) for s in (1, -1))
        fitted.clip(lows[:, None], highs[:, None], out=fitted)
        for total, own in ((sums.fitted, fitted), (sums.hedged, hedged), (sums.gains[1:], gains)):
            own *= read.held
            total[:count] += own.sum(axis=1)

    def _state(self, read: PoolPaths, stretch: int) -> Regressors:
        own, views = read.states[stretch], self.views.shape[0] // len(self.innovations)
        return Regressors(own[0], own[1:], views - 1, self.activities.size > 0)

    def _moves(self, stretch: int, increments: Increments, blur: Floats) -> Moves:
        innovation = self.innovations[stretch]
        return Moves.none(len(blur)) if innovation is None else innovation(increments, blur)
