"""A model's factors as one vector of unconstrained numbers, with the prior that keeps them sane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from service_core.arrays import Floats
from service_core.model.drivers.base import Driver
from service_core.model.libor import Factor, LiborModel
from service_core.model.volatility import Volatility

Part = Literal["volatility", "driver"]

# What the prior finds ordinary, relative to a parameter's natural size: a move from the start,
# a change from one rate to the next, a bend across three, and a change from one row to the next.
_DRIFT, _SLOPE, _BEND, _JUMP = 2.0, 0.25, 0.1, 0.4
# The same for a driver's coordinates, from one regime to the next.
_REGIME_CHANGE = 0.7


@dataclass(frozen=True)
class _Layout:
    """Where one factor's numbers sit in the vector. What is not fitted has empty slices."""

    drivers: tuple[slice, ...]
    shape: slice
    surface: slice


class Parameters:
    """`start` is the model's own vector; `prior @ (x - start)` and `roughness @ x` should be small.

    A driver and its volatilities share a scale. When both are fitted, the driver is held at an
    average variance of 1 a year, so the volatilities read as ordinary ones.
    """

    def __init__(self, model: LiborModel, parts: Sequence[Part]) -> None:
        self.model, self.parts = model, parts
        factors = [self._rescaled(factor) for factor in model.factors]
        self._factors = factors
        values: list[float] = []

        def place(numbers: Sequence[float], part: Part) -> slice:
            first = len(values)
            values.extend(numbers if part in parts else ())
            return slice(first, len(values))

        self.layouts: list[_Layout] = []
        sizes, roughness = [], []
        for factor in factors:
            drivers = tuple(place(d.coordinates(), "driver") for d in factor.regimes.drivers)
            shape, surface = factor.volatility.parameters(model.tenor)
            layout = _Layout(
                drivers, place(shape, "volatility"), place(surface.ravel().tolist(), "volatility")
            )
            self.layouts.append(layout)
            count = drivers[-1].stop - drivers[0].start
            sizes += [1.0] * count
            roughness.append(_changes(factor.regimes.drivers) if count else np.zeros((0, 0)))
            if "volatility" in parts:
                level = self._level(factors, factor)
                # Beside a shape, the surface multiplies it; alone, it is the volatility.
                size = max(float(np.abs(surface).mean()), 1e-3) if shape else level
                sizes += [max(level, 0.1)] * len(shape) + [size] * surface.size
                roughness += [np.zeros((0, len(shape))), _differences(*surface.shape) / size]
        self.start, self.sizes = np.array(values), np.array(sizes)
        self.prior = 1 / (_DRIFT * self.sizes)
        self.roughness: Floats = block_diag(*roughness)

    def factor(self, vector: Floats, index: int) -> Factor:
        factor = self._factors[index]
        if "driver" in self.parts:
            places = zip(factor.regimes.drivers, self.layouts[index].drivers, strict=True)
            factor = factor.with_drivers(
                [d.at_coordinates(vector[at].tolist()) for d, at in places]
            )
        return Factor(self._rescaled(factor).driver, self.volatility(vector, index))

    def factors(self, vector: Floats) -> list[Factor]:
        return [self.factor(vector, index) for index in range(len(self._factors))]

    def volatility(self, vector: Floats, index: int) -> Volatility:
        volatility, layout = self._factors[index].volatility, self.layouts[index]
        if "volatility" not in self.parts:
            return volatility
        surface = vector[layout.surface].reshape(-1, self.model.tenor.rates)
        return volatility.with_parameters(vector[layout.shape].tolist(), surface)

    def driver_entries(self, index: int) -> range:
        return range(self.layouts[index].drivers[0].start, self.layouts[index].shape.start)

    def volatility_entries(self, index: int) -> range:
        return range(self.layouts[index].shape.start, self.layouts[index].surface.stop)

    def _deviation(self, factor: Factor) -> float:
        edges, regimes = self.model.timeline.edges, factor.regimes
        variances = [regimes.at(time).variance for time in (edges[:-1] + edges[1:]) / 2]
        return math.sqrt(np.average(variances, weights=np.diff(edges)))

    def _rescaled(self, factor: Factor) -> Factor:
        deviation = self._deviation(factor)
        if len(self.parts) < 2 or deviation == 0:
            return factor
        driver = factor.with_driver_scaled(1 / deviation).driver
        return Factor(driver, factor.volatility.scaled(deviation))

    def _level(self, factors: Sequence[Factor], own: Factor) -> float:
        """The volatility at which this factor would match the strongest."""
        times = self.model.timeline.edges[:1]
        strongest = max(
            float(np.abs(f.volatility.table(self.model.tenor, times)).mean()) * self._deviation(f)
            for f in factors
        )
        return max(strongest, 1e-3) / (self._deviation(own) or 1.0)


def _changes(drivers: Sequence[Driver]) -> Floats:
    """The change of each coordinate from one regime's driver to the next, where they are alike."""
    starts = np.cumsum([0, *(len(driver.coordinates()) for driver in drivers)])
    entries = np.eye(starts[-1])
    changes = [
        entries[starts[j + 1] : starts[j + 2]] - entries[starts[j] : starts[j + 1]]
        for j in range(len(drivers) - 1)
        if type(drivers[j]) is type(drivers[j + 1])
    ]
    rows: Floats = np.vstack([entries[:0], *changes])
    return rows / _REGIME_CHANGE


def _differences(rows: int, rates: int) -> Floats:
    across_rates = np.vstack(
        [np.diff(np.eye(rates), 1, axis=0) / _SLOPE, np.diff(np.eye(rates), 2, axis=0) / _BEND]
    )
    across_rows = np.diff(np.eye(rows), axis=0) / _JUMP
    return np.vstack([np.kron(np.eye(rows), across_rates), np.kron(across_rows, np.eye(rates))])
