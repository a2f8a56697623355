"""A value fit is one stretch's regression, for all the rows of a pool.

It is the regression of a rule of exercise, with two changes that a value needs and a decision does
not. A clock's activity is kept out of the basis's indices: it raises an option's value, but an
index that held it would smear the kink at the strike. And the activity, like a trade's memory,
multiplies the first index's splines, since it changes the value's shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.callability.basis import Basis
from service_core.montecarlo.callability.regression import Moves, Regression

# An index leans to the rates' common move, and sees no feature beyond so many deviations.
_INDEX_RIDGE, _FARTHEST = 0.003, 4.0
MOST_CROSSED = 3


class Regressors(NamedTuple):
    """The `features` [feature, path] are so many `rates`, then any memory, then any activity."""

    scale: Floats
    features: Floats
    rates: int
    is_clocked: bool


@dataclass(frozen=True, eq=False)
class ValueFit:
    """`values` is [row, function]. Each kind of move has `hedges` [row, move, function] on a part
    of the functions, which for many rows is far less to hold and to apply than all of them."""

    basis: Basis
    values: Floats
    hedges: tuple[tuple[slice, Floats], ...]

    @classmethod
    def fitting(
        cls, state: Regressors, moves: Moves, targets: Floats, settled: Floats, weights: Floats
    ) -> tuple["ValueFit", Floats]:
        """Also give the fitted values. `weights` undo the tilts of the paths."""
        scale, features = state.scale, state.features
        linear = features[: len(features) - state.is_clocked]
        aims = _aims([targets, settled], linear, scale, weights)
        basis = Basis.fitting(features, scale, aims, weights)
        functions = _functions(basis, state)
        # Under the terminal measure a few paths have a huge scale, and must not decide the fit.
        typical = float(scale @ weights / weights.sum()) or 1.0
        shrunk = np.sqrt(weights) / np.maximum(scale / 2, typical)
        table = Regression.fitting(basis, functions, moves, targets, shrunk).coefficients
        hedges = []
        for first, end in pairwise(accumulate(map(len, moves.kinds), initial=1)):
            used = np.flatnonzero(table[:, first:end].any(axis=(0, 1))).tolist() or [0]
            part = slice(used[0], used[-1] + 1)
            hedges.append((part, table[:, first:end, part].copy()))
        return cls(basis, table[:, 0].copy(), tuple(hedges)), table[:, 0] @ functions

    def split(self, state: Regressors, moves: Moves) -> tuple[Floats, Floats]:
        """Give the values and the hedges' gains, both as [row, path]."""
        functions = _functions(self.basis, state)
        gains = np.zeros((len(self.values), functions.shape[1]))
        for (part, table), own in zip(self.hedges, moves.kinds, strict=True):
            if len(own):
                holdings = table.reshape(-1, table.shape[2]) @ functions[part]
                gains += np.einsum("rmp,mp->rp", holdings.reshape(len(table), *own.shape), own)
        return self.values @ functions, gains


def _functions(basis: Basis, state: Regressors) -> Floats:
    functions = basis(state.features, state.scale)
    if (count := min(len(state.features) - state.rates, MOST_CROSSED)) == 0:
        return functions
    lows, highs = basis.bounds[:, -count:]
    widths = np.where(highs - lows > 1e-9 * np.abs(highs), highs - lows, np.inf)
    lines = (state.features[-count:].clip(lows, highs) - (lows + highs) / 2) * (3 / widths)
    products = lines[:, None] * functions[basis.plain.start : basis.constant]
    return np.vstack([functions, products.reshape(-1, functions.shape[1])])


def _aims(values: Sequence[Floats], features: Floats, scale: Floats, weights: Floats) -> Floats:
    """Find the lines in these features that best predict each of some `values` [row, path].

    Each row is turned to rise with the first feature, so that a put does not cancel a call.
    """
    weights = weights * np.minimum(scale / (scale.mean() or 1.0), 2) ** 2
    weights /= weights.sum() or 1.0
    centred = features - (features @ weights)[:, None]
    spreads = np.sqrt(centred**2 @ weights)[:, None]
    centred /= np.where(spreads > 1e-9 * np.abs(features[:, :1]), spreads, np.inf)
    held = centred.clip(-_FARTHEST, _FARTHEST)
    weighted = held * weights
    crossed = [own @ (weighted / np.maximum(scale, 1e-300)).T for own in values]
    sums = np.array([np.where(own[:, 0] < 0, -1.0, 1.0) @ own for own in crossed])
    gram = weighted @ held.T + _INDEX_RIDGE * np.eye(len(features))
    aims: Floats = np.linalg.solve(gram, sums.T).T @ centred * scale
    return aims
