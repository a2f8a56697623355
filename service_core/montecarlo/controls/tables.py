"""A function of one variable X is kept as a table, whose mean is exact.

A control is the interpolated table itself, flat beyond its ends. So its mean is exact however
well the table resembles the model, and a poor table costs variance but never bias.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.fourier.law import Law
from service_core.fourier.series import Series, StopLoss
from service_core.montecarlo.controls.projection import Projection

_TRIAL_ENDS = np.linspace(0, 1, 65)[1:] ** 1.5


@dataclass(frozen=True)
class Window:
    """A table's nodes are `count` points of the inversion's grid, every `stride` from `first`."""

    series: Series
    first: int
    stride: int
    count: int

    @classmethod
    def fitting(cls, projection: Projection, follows_rates: bool, nodes: int) -> "Window":
        series = Series.fitting(projection.law)
        low, high = _ends(projection, follows_rates)
        first, last = (int((end - series.origin) / series.spacing) for end in (low, high))
        stride = (last - first) // projection.useful_nodes(nodes) + 1
        count = max((min(last, series.grid_size - 1) - first) // stride + 1, 2)
        return cls(series, first, stride, count)

    @cached_property
    def indices(self) -> Indices:
        return self.first + self.stride * np.arange(self.count)

    @cached_property
    def points(self) -> Floats:
        return self.series.origin + self.series.spacing * self.indices

    @property
    def spacing(self) -> float:
        return self.series.spacing * self.stride

    def roots(self, values: Floats) -> tuple[Indices, Indices, Floats]:
        """Find where tables [row, node] change sign: the row, the node before, the share on."""
        positive = values > 0
        changes = positive[:, :-1] != positive[:, 1:]
        row, node = np.divmod(np.flatnonzero(changes), self.count - 1)
        return row, node, values[row, node] / (values[row, node] - values[row, node + 1])

    def means_where_positive(
        self, law: StopLoss, indicators: Floats, tables: Floats | None = None, shift: float = 0.0
    ) -> Floats:
        """Give `E[f(X) where g(X) > 0]`, for g in `indicators` [row, node], f in [..., row, node].

        By default f is g. A piece from a to b in which f has the slope m adds
        `m (C(a) - C(b))`, where C is the stop-loss, and f's own jump at a root adds a digital.
        The law is that of `X + shift`.
        """
        values = indicators if tables is None else tables
        points, positive = self.points + shift, indicators > 0
        at_nodes = law.at(points) if shift else law.on_grid(self.indices)
        slopes = (values[..., 1:] - values[..., :-1]) / self.spacing
        means: Floats = values[..., 0] * positive[:, 0]
        means += (slopes * (positive[:, :-1] & positive[:, 1:])) @ (at_nodes[:-1] - at_nodes[1:])
        row, node, share = self.roots(indicators)
        roots, opens = points[node] + share * self.spacing, positive[row, node + 1]
        at_roots, slope = law.at(roots), slopes[..., row, node]
        gains = slope * np.where(opens, at_roots - at_nodes[node + 1], at_nodes[node] - at_roots)
        if tables is not None:
            heights = values[..., row, node] + slope * share * self.spacing
            gains += np.where(opens, heights, -heights) * law.chance_above(roots)
        np.add.at(means.T, row, gains.T)
        return means


def _ends(projection: Projection, follows_rates: bool) -> list[float]:
    points, rarities = _trial_ends(projection.law)
    ended = projection.is_beyond_use(points, rarities, follows_rates).reshape(2, -1)
    ended[:, -1] = True
    ends: list[float] = points[ended.argmax(axis=1) + np.array([0, len(_TRIAL_ENDS)])].tolist()
    return ends


@lru_cache(maxsize=512)
def _trial_ends(law: Law) -> tuple[Floats, Floats]:
    """List points outwards to the series' lower end and then to its upper, with their rarities."""
    series = Series.fitting(law)
    low, high = _TRIAL_ENDS * series.origin, _TRIAL_ENDS * (series.origin + series.period)
    return np.r_[low, high], np.r_[law.lower.rarities_at(low), law.upper.rarities_at(high)]


def interpolated(tables: Floats, places: Floats) -> Floats:
    """Read tables [..., row, node] at each row's own places [row, path], counted in nodes."""
    return interpolated_with_slopes(tables, places)[0]


def interpolated_with_slopes(tables: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Also give each table's rise over the cell that is read."""
    count = tables.shape[-1]
    nodes = np.minimum(places.astype(np.intp), count - 2)
    fractions = places - nodes
    nodes += count * np.arange(len(places))[:, None]
    flat = tables.reshape(*tables.shape[:-2], -1)
    below = flat.take(nodes, axis=-1)
    slopes = flat.take(nodes + 1, axis=-1) - below
    return below + fractions * slopes, slopes
