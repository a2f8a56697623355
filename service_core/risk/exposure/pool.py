"""A pool's options get their later values by regression, as in Longstaff and Schwartz (2001).

Its rows share one basis at each knot, and so one least squares. Going backwards, each row's fitted
value at the next knot is regressed with its hedge, as the rule of exercise does. Fresh paths then
give two figures for what a row is worth at a knot:

    fitted   the regression's value, which is known then but has the regression's error
    hedged   its later cash flows less the hedge's gains, which has no bias but is known only later
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices
from service_core.execution import checkpoint
from service_core.montecarlo.callability.basis import Basis
from service_core.montecarlo.callability.innovations import Innovation
from service_core.montecarlo.callability.regression import Moves, Regression
from service_core.montecarlo.evolvers.dynamics import Increments
from service_core.montecarlo.paths import Paths
from service_core.risk.exposure.claims import Accounts, Claim

# A bought option is worth at least this, so that it counts as owed where its fit is below zero.
_LEAST_VALUE = 1e-200


class PoolPaths(NamedTuple):
    """The arrays are those of `Accounts`. `states[stretch]` has a scale, and then the features."""

    settled: Floats
    goes_on: Flags
    held: Flags
    states: list[Floats]

    @classmethod
    def joined(cls, batches: Sequence["PoolPaths"]) -> "PoolPaths":
        *arrays, states = zip(*batches, strict=True)
        settled, goes_on, held = (np.concatenate(own, axis=-1) for own in arrays)
        return cls(settled, goes_on, held, [np.hstack(own) for own in zip(*states, strict=True)])


class Regressed(NamedTuple):
    """All pools add to these, as [knot, path]. `gains` are the hedges' in the stretch before."""

    fitted: Floats
    hedged: Floats
    gains: Floats


@dataclass(frozen=True, eq=False)
class Pool:
    """Its `claims` are the simulation's parts from `first_part` on.

    `signs[row]` is 1 for bought options, -1 for sold ones, and else 0. `views` reads a few bonds
    off the curves for each stretch, the first of which is the scale.
    """

    claims: tuple[Claim, ...]
    first_part: int
    signs: Floats
    views: sparse.csr_array
    activities: Indices
    innovations: tuple[Innovation | None, ...]
    regressions: tuple[Regression, ...] = ()

    @property
    def floats(self) -> int:
        """A path takes so many while the pool is read."""
        return int(len(self.innovations) * (1.25 * len(self.signs) + 4) + 2 * self.views.shape[0])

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
            states[stretch] = np.vstack([states[stretch], own[1:]])
        return PoolPaths(accounts.settled, accounts.goes_on, accounts.held, states)

    def fitting(
        self, read: PoolPaths, increments: Increments, blur: Floats, weights: Floats
    ) -> tuple[Regression, ...]:
        """`weights` undo the tilts under which the paths were drawn."""
        regressions, later = [], np.zeros(read.settled.shape[1:])
        for stretch in reversed(range(len(self.innovations))):
            checkpoint()
            (scale, *_), features = read.states[stretch], read.states[stretch][1:]
            targets = read.settled[stretch] + read.goes_on[stretch] * later
            aims = _aims(targets, read.settled[stretch], features, scale)
            basis = Basis.fitting(features, scale, aims, weights)
            functions, moves = basis(features, scale), self._moves(stretch, increments, blur)
            # Under the terminal measure a few paths have a huge scale, and must not decide the fit.
            typical = float(scale @ weights / weights.sum()) or 1.0
            shrunk = np.sqrt(weights) / np.maximum(scale / 2, typical)
            regressions.append(Regression.fitting(basis, functions, moves, targets, shrunk))
            later = regressions[-1].coefficients[:, 0] @ functions
        return tuple(reversed(regressions))

    def with_regressions(self, regressions: tuple[Regression, ...]) -> "Pool":
        return replace(self, regressions=regressions)

    def add_values(self, read: PoolPaths, paths: Paths, is_hedged: bool, sums: Regressed) -> None:
        later, increments = np.zeros(read.settled.shape[1:]), paths.increments()
        lows, highs = (
            np.where(s * self.signs > 0, _LEAST_VALUE, -np.inf)[:, None] for s in (1, -1)
        )
        for stretch, regression in reversed(list(enumerate(self.regressions))):
            checkpoint()
            state, held = read.states[stretch], read.held[stretch]
            functions = regression.basis(state[1:], state[0])
            fitted, gains = regression.split(
                functions, self._moves(stretch, increments, paths.blur)
            )
            later *= read.goes_on[stretch]
            later += read.settled[stretch]
            if is_hedged:
                later -= gains
                sums.gains[stretch + 1] += (gains * held).sum(axis=0)
            sums.hedged[stretch] += (later * held).sum(axis=0)
            sums.fitted[stretch] += (np.minimum(np.maximum(fitted, lows), -highs) * held).sum(
                axis=0
            )

    def _moves(self, stretch: int, increments: Increments, blur: Floats) -> Moves:
        innovation = self.innovations[stretch]
        return Moves.none(len(blur)) if innovation is None else innovation(increments, blur)


def _aims(targets: Floats, settled: Floats, features: Floats, scale: Floats) -> Floats:
    """Say what the basis's two indices should predict: all rows' values, and what they pay next.

    Each row is turned to rise with the first feature, so that a put does not cancel a call.
    """
    rates = (features[0] - features[0].mean()) / np.maximum(scale, 1e-9 * scale.mean() + 1e-300)
    return np.array([np.where(own @ rates < 0, -1.0, 1.0) @ own for own in (targets, settled)])
