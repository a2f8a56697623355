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
# An index leans to the rates' common move, and sees no feature beyond so many deviations.
_INDEX_RIDGE, _FARTHEST = 0.01, 4.0
# So many of the features that are not rates, the last ones, also multiply the first index.
_MOST_CROSSED = 3


class PoolPaths(NamedTuple):
    """The arrays are those of `Accounts`. `states[stretch]` has a scale and the features.

    Those are ratios of bonds, then any memory, and last any clock's activity.
    """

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
            states[stretch] = np.insert(states[stretch], views.shape[1], own[1:], axis=0)
        return PoolPaths(accounts.settled, accounts.goes_on, accounts.held, states)

    def fitting(
        self, read: PoolPaths, increments: Increments, blur: Floats, weights: Floats
    ) -> tuple[Regression, ...]:
        """`weights` undo the tilts under which the paths were drawn."""
        regressions, later = [], np.zeros(read.settled.shape[1:])
        for stretch in reversed(range(len(self.innovations))):
            checkpoint()
            state = read.states[stretch]
            scale, features = state[0], state[1:]
            targets = read.settled[stretch] + read.goes_on[stretch] * later
            rates = features[: len(features) - self.activities.shape[1]]
            aims = _aims([targets, read.settled[stretch]], rates, scale, weights)
            basis = Basis.fitting(features, scale, aims, weights)
            functions, moves = self._functions(basis, state), self._moves(stretch, increments, blur)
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
            functions = self._functions(regression.basis, state)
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

    def _functions(self, basis: Basis, state: Floats) -> Floats:
        """Add products to the basis, since a clock or a memory changes the shape of a value."""
        functions, views = basis(state[1:], state[0]), self.views.shape[0] // len(self.innovations)
        if (count := min(len(state) - views, _MOST_CROSSED)) == 0:
            return functions
        lows, highs = basis.bounds[:, -count:]
        widths = np.where(highs - lows > 1e-9 * np.abs(highs), highs - lows, np.inf)
        lines = (state[-count:].clip(lows, highs) - (lows + highs) / 2) * (3 / widths)
        products = lines[:, None] * functions[basis.plain.start : basis.constant]
        return np.vstack([functions, products.reshape(-1, state.shape[1])])

    def _moves(self, stretch: int, increments: Increments, blur: Floats) -> Moves:
        innovation = self.innovations[stretch]
        return Moves.none(len(blur)) if innovation is None else innovation(increments, blur)


def _aims(values: Sequence[Floats], features: Floats, scale: Floats, weights: Floats) -> Floats:
    """Find the lines in these features that best predict each of some `values` [row, path].

    The basis's indices will follow them. A clock's activity must not be among the features: it
    raises an option's value, but an index that holds it would smear the kink at the strike. Each row
    is turned to rise with the first feature, so that a put does not cancel a call.
    """
    weights = weights * np.minimum(scale / (scale.mean() or 1.0), 2) ** 2
    weights /= weights.sum() or 1.0
    centred = features - (features @ weights)[:, None]
    spreads = np.sqrt(centred**2 @ weights)[:, None]
    centred /= np.where(spreads > 1e-9 * np.abs(features[:, :1]), spreads, np.inf)
    weighted = centred.clip(-_FARTHEST, _FARTHEST) * weights
    crossed = [own @ (weighted / np.maximum(scale, 1e-300)).T for own in values]
    sums = np.array([np.where(own[:, 0] < 0, -1.0, 1.0) @ own for own in crossed])
    gram = weighted @ centred.clip(-_FARTHEST, _FARTHEST).T + _INDEX_RIDGE * np.eye(len(features))
    aims: Floats = np.linalg.solve(gram, sums.T).T @ centred * scale
    return aims
