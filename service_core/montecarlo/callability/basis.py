"""A regression's basis is made of linear splines in the state, with knots at its quantiles.

An *index* is the mix of the features that best predicts something. The first predicts the value,
and the second what is at stake at the next event: the gain from exercising, or else the payment.

    first index, | first index, | 1 | each feature, | second index, | each feature,
    fine         | coarse       |   | as a line     | coarse        | coarse
    '------------- first -----------'
                 '------------- plain --------------'
                                '--------------- second ------------'
                 '----------------------- both ---------------------'
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices

_OF_AN_INDEX = np.array([0.1, 1, 4, 10, 19, 29, 40, 50, 60, 71, 81, 90, 96, 99, 99.9]) / 100
_OF_A_FEATURE = np.array([0.2, 8, 35, 65, 92, 99.8]) / 100
_SAMPLE = 4096


class SplinePiece(NamedTuple):
    """A piece is `slope × (variable - anchor)`, with the variable held between `low` and `high`."""

    variable: int
    low: float
    high: float
    anchor: float
    slope: float


@dataclass(frozen=True, eq=False)
class Basis:
    """The variables are the two indices, `mixes` of the features, and then the features, which are
    held inside `bounds`. `pieces` is [the rest of a `SplinePiece`, function, 1]. Function
    `constant` is 1.
    """

    bounds: Floats
    mixes: Floats
    variables: Indices
    pieces: Floats
    constant: int
    first: slice
    plain: slice
    second: slice

    @classmethod
    def fitting(cls, features: Floats, scale: Floats, aims: Floats, weights: Floats) -> "Basis":
        """`features` is [feature, path], and each index should predict a row of `aims / scale`."""
        some = np.flatnonzero(scale > 1e-9 * scale.mean())[:_SAMPLE]
        if len(some) == 0:
            # Every path has stopped, so any basis will do.
            features, scale, some = np.zeros_like(features), scale + 1, np.arange(1)
        features, scale, aims = (own.take(some, axis=-1) for own in (features, scale, aims))
        of_features = _quantiles(features, _OF_A_FEATURE)
        lows, highs = of_features[:, :1], of_features[:, -1:]
        weights = weights[some] * np.minimum(scale / scale.mean(), 2) ** 2
        mixes = _mixes(features.clip(lows, highs), aims / scale, weights)
        bounds = np.array([2 * lows - highs, 2 * highs - lows])
        first, second = _quantiles(mixes @ features.clip(*bounds), _OF_AN_INDEX)
        each = list(enumerate(of_features, start=2))
        # A finer group leaves out the pieces that the coarser ones and its own add up to.
        groups = [
            _pieces(0, first, without=range(1, len(first), 2)),
            _pieces(0, first[::2]),
            [SplinePiece(0, 1.0, 1.0, 0.0, 1.0)],
            chain(*(_pieces(variable, ends[[0, -1]]) for variable, ends in each)),
            _pieces(1, second[::2]),
            chain(*(_pieces(variable, ends, without=range(2, 3)) for variable, ends in each)),
        ]
        listed = [list(group) for group in groups]
        fine, coarse, one, lines, other, _ = accumulate(map(len, listed))
        table = np.array(list(chain(*listed))).T
        parts = slice(one), slice(fine, lines), slice(coarse, other)
        return cls(bounds, mixes, table[0].astype(np.intp), table[1:, :, None], coarse, *parts)

    @property
    def both(self) -> slice:
        return slice(self.plain.start, self.second.stop)

    def __call__(self, features: Floats, scale: Floats) -> Floats:
        """Give the functions times the scale, as [function, path]."""
        held = features.clip(*self.bounds)
        functions: Floats = np.vstack([self.mixes @ held, held])[self.variables]
        lows, highs, anchors, slopes = self.pieces
        functions.clip(lows, highs, out=functions)
        functions -= anchors
        functions *= slopes
        functions *= scale
        return functions


def _mixes(features: Floats, aims: Floats, weights: Floats) -> Floats:
    spreads = np.ptp(features, axis=1)
    units = np.where(spreads > 1e-9 * np.abs(features).max(axis=1), spreads, np.inf)
    columns = (features - (features @ weights)[:, None] / weights.sum()) / units[:, None]
    # Where rates have exploded, an aim can be of any size.
    aims = aims.clip(*_quantiles(aims, _OF_A_FEATURE[[0, -1]]).T[..., None])
    # The ridge keeps nearly equal features from turning noise into a direction.
    weighted = columns * weights
    gram = weighted @ columns.T + 1e-4 * len(weights) * np.eye(len(columns))
    mixes: Floats = np.linalg.solve(gram, weighted @ aims.T).T / units
    return mixes


def _pieces(variable: int, ends: Floats, without: range = range(0)) -> Iterator[SplinePiece]:
    """Each is 0 at the median, so a ridge leans to the typical path. The outer two go on for as
    far again, since a value is nearly linear in bonds where few paths go."""
    points, last = ends.tolist(), len(ends) - 2
    for place in range(last + 1):
        low, high = points[place : place + 2]
        if place not in without and (width := high - low) > max(1e-9 * abs(high), 1e-200):
            anchor = min(max(points[len(points) // 2], low), high)
            low, high = low - width * (place == 0), high + width * (place == last)
            yield SplinePiece(variable, low, high, anchor, 1 / width)


def _quantiles(values: Floats, shares: Floats) -> Floats:
    return np.sort(values, axis=1)[:, (shares * values.shape[1]).astype(np.intp)]
