"""Control variates: a swap's legs as a table in one variable, whose options have exact means.

The control is the interpolated table itself, flat beyond its ends. Its mean is therefore exact
however well the table resembles the model, and a poor table costs variance but never bias.
"""

from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.products.payoff import SwapLegs
from service_core.simulation.inversion import Series, StopLoss, stop_loss
from service_core.simulation.projection import Projection

# The table covers X until the rest of E[G] is below exp(-25), or G has grown by exp(9), since
# a steeper table would magnify the inversion's round-off.
_LOG_NEGLIGIBLE_MASS = -25.0
_LOG_LARGEST_GROWTH = 9.0
_TRIAL_ENDS = np.linspace(0, 1, 65)[1:] ** 1.5
# Where the slope of log G in X, squared, times the rates' deviation passes this, the route that
# a path took matters as much as where it ended, and no function of X resembles the model.
# Paths that follow their own tilt crowd that region, so their tables must stop earlier.
_STIFFNESS, _STIFFNESS_UNDER_PATH_TILT = 2.0, 0.4


@dataclass(frozen=True)
class Window:
    """The table's nodes: `count` points of the inversion's grid, every `stride` from `first`."""

    series: Series
    first: int
    stride: int
    count: int

    @classmethod
    def fitting(cls, projection: Projection, follows_rates: bool, nodes: int) -> "Window":
        series = Series.fitting(projection.law)
        stiffness = _STIFFNESS_UNDER_PATH_TILT if follows_rates else _STIFFNESS
        low, high = (_end(projection, series, side, stiffness) for side in (-1, 1))
        first, last = (int((end - series.origin) / series.spacing) for end in (low, high))
        stride = (last - first) // nodes + 1
        count = max((min(last, series.grid_size - 1) - first) // stride + 1, 2)
        return cls(series, first, stride, count)

    @property
    def indices(self) -> Indices:
        return self.first + self.stride * np.arange(self.count)

    @property
    def points(self) -> Floats:
        return self.series.origin + self.series.spacing * self.indices


def _end(projection: Projection, series: Series, side: int, stiffness: float) -> float:
    tail = projection.law.upper if side > 0 else projection.law.lower
    points = _TRIAL_ENDS * (series.origin + series.period * (side > 0))
    rarities = (tail.rarities + tail.tilts * (points[:, None] - tail.means)).max(axis=1)
    growth = projection.log_growth(points)
    slopes = projection.slopes
    steepness = slopes @ projection.horizon.dynamics.weights(projection.frozen_states(points))
    ended = (np.maximum(growth, 0) - rarities < _LOG_NEGLIGIBLE_MASS) | (
        growth > _LOG_LARGEST_GROWTH
    )
    pairs = (len(slopes) - 1) / len(slopes)
    ended |= pairs * steepness**2 * np.abs(slopes).mean() > stiffness
    return float(points[ended.argmax() if ended.any() else -1])


@dataclass(frozen=True, eq=False)
class Locator:
    """Finds each path's place in the tables of one projection."""

    direction: Floats
    window: Window

    def __call__(self, increments: Floats, blur: Floats) -> tuple[Indices, Floats]:
        """The node below each path's X, and the fraction of the way to the next."""
        window, series = self.window, self.window.series
        scale = 1 / (series.spacing * window.stride)
        history = increments[: len(self.direction)].reshape(self.direction.size, -1)
        place = np.dot(self.direction.ravel() * scale, history)
        if series.blur:
            place += series.blur * scale * blur
        place -= series.origin * scale + window.first / window.stride
        place.clip(0, window.count - 1, out=place)
        nodes = place.astype(np.intp)
        place -= nodes
        return nodes, place


@dataclass(frozen=True, eq=False)
class Control:
    """`table` is [leg, node]."""

    locator: Locator
    table: Floats

    def legs(self, nodes: Indices, fractions: Floats, out: Floats) -> None:
        np.diff(self.table).take(nodes, axis=1, out=out, mode="clip")
        out *= fractions
        out += self.table.take(nodes, axis=1, mode="clip")


class Tabulator:
    """Builds the controls of all the swaps that share one projection."""

    def __init__(self, projection: Projection, window: Window) -> None:
        self.projection = projection
        self.locator = Locator(projection.direction, window)
        self._growth: dict[bool, tuple[Floats, Floats]] = {}

    def control(self, legs: SwapLegs, responsive: bool) -> Control:
        if responsive not in self._growth:
            self._growth[responsive] = self._tabulate(responsive)
        return Control(self.locator, legs(*self._growth[responsive]))

    def means(self, control: Control, exercise_values: Floats) -> Floats:
        window = self.locator.window
        law = stop_loss(self.projection.law, window.series)
        return _positive_part_means(exercise_values @ control.table, window, law)

    def _tabulate(self, responsive: bool) -> tuple[Floats, Floats]:
        projection, points = self.projection, self.locator.window.points
        dynamics, live = projection.horizon.dynamics, projection.horizon.live
        states = (projection.responsive_states if responsive else projection.frozen_states)(points)
        growth = np.exp(states) + dynamics.floors[-live:, None]
        return growth, np.exp(dynamics.log_scales[-live]) * growth.prod(axis=0)


def _positive_part_means(values: Floats, window: Window, law: StopLoss) -> Floats:
    """`E[f(X)⁺]` for each row of node values [option, node].

    On a piece from a to b where f is positive with slope m, it gains `m (C(a) - C(b))`, where C
    is the stop-loss. A piece in which f changes sign counts only up to, or from, its root.
    """
    points, at_nodes = window.points, law.on_grid[window.indices]
    slopes = np.diff(values) / (points[1] - points[0])
    positive = values > 0
    means = np.maximum(values[:, 0], 0)
    means += (slopes * (positive[:, :-1] & positive[:, 1:])) @ -np.diff(at_nodes)
    option, node = np.nonzero(positive[:, :-1] != positive[:, 1:])
    slope = slopes[option, node]
    at_roots = law.at(points[node] - values[option, node] / slope)
    gains = np.where(slope > 0, at_roots - at_nodes[node + 1], at_nodes[node] - at_roots)
    np.add.at(means, option, slope * gains)
    return means
