"""This module writes a model as one unconstrained vector: drivers, volatilities, clock, shift."""

import math
from collections.abc import Sequence

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.approximation.coefficients import NUDGE, Coefficients, FactorJacobian
from service_core.calibration.parameters.automatic import driver_at, driver_unknowns
from service_core.calibration.parameters.clock import clock_at, clock_unknowns
from service_core.calibration.parameters.free_volatilities import FreeVolatilities
from service_core.calibration.parameters.smooth_volatilities import SmoothVolatilities
from service_core.calibration.parameters.unknowns import NO_UNKNOWNS, Setting, Unknowns
from service_core.model.clock import CirClock
from service_core.model.drivers.base import Driver
from service_core.model.libor import Factor, LiborModel

# What the prior finds ordinary for a driver's coordinates, from one regime to the next.
_REGIME_CHANGE = 0.7
# The prior's deviation of the log of a shift's room.
_LOG_ROOM_DEVIATION = 0.7


class Parameters:
    """This maps a vector to a model. `unknowns.start` stands for the model that is given.

    A driver and its volatilities share a scale. When both are fitted, the driver is held at a
    variance of 1 a year, so the volatilities read as ordinary ones: on average over its regimes,
    or in the automatic model in each of them.
    """

    def __init__(
        self, setting: Setting, factors: Sequence[Factor], shift: float, clock: CirClock | None
    ) -> None:
        self.setting, self._shift, self._clock = setting, shift, clock
        parts = setting.parts
        self._normalised = "driver" in parts and "volatility" in parts
        self._volatilities: FreeVolatilities | SmoothVolatilities | None = None
        if "volatility" in parts and setting.automatic:
            self._volatilities = SmoothVolatilities(setting, factors, shift)
        self._factors = [self._rescaled(index, factor) for index, factor in enumerate(factors)]
        if "volatility" in parts and not setting.automatic:
            self._volatilities = FreeVolatilities(setting, self._factors, shift)
        groups = [
            *(self._driver_unknowns(index) for index in range(len(factors))),
            self._volatilities.unknowns if self._volatilities else NO_UNKNOWNS,
            clock_unknowns(setting, clock) if clock and "clock" in parts else NO_UNKNOWNS,
            self._shift_unknown(),
        ]
        self._cuts = np.cumsum([len(group.start) for group in groups])[:-1]
        self.unknowns = Unknowns.joined(groups)

    def shift(self, vector: Floats) -> float:
        if "shift" not in self.setting.parts:
            return self._shift
        return self.setting.least_shift + math.exp(vector[-1])

    def restarted(self, vector: Floats, setting: Setting) -> "Parameters":
        """Return parameters for another setting, which start at this vector's model."""
        return Parameters(setting, self.factors(vector), self.shift(vector), self.clock(vector))

    def start_with_shift(self, shift: float) -> Floats:
        """Return the start, with another value of its fitted shift."""
        return np.append(self.unknowns.start[:-1], math.log(shift - self.setting.least_shift))

    def clock(self, vector: Floats) -> CirClock | None:
        logs = vector[self._cuts[-2] : self._cuts[-1]]
        return clock_at(logs) if len(logs) else self._clock

    def nudged_clocks(self, vector: Floats, nudge: float) -> list[CirClock | None]:
        """Return the clock with each of its unknowns in turn raised by the nudge."""
        logs = vector[self._cuts[-2] : self._cuts[-1]]
        return [clock_at(nudged) for nudged in logs + nudge * np.eye(len(logs))]

    def factors(self, vector: Floats) -> list[Factor]:
        *drivers, values, _, _ = np.split(vector, self._cuts)
        factors = [
            f.with_drivers(self._drivers(i, drivers[i])) for i, f in enumerate(self._factors)
        ]
        if self._volatilities is None:
            return factors
        volatilities = self._volatilities.volatilities(values, self.shift(vector))
        return [Factor(f.driver, own) for f, own in zip(factors, volatilities, strict=True)]

    def model(self, vector: Floats) -> LiborModel:
        return self.setting.model(self.factors(vector), self.shift(vector), self.clock(vector))

    def coefficients(self, vector: Floats) -> Coefficients:
        *drivers, values, _, _ = np.split(vector, self._cuts)
        shift = self.shift(vector)
        if self._volatilities:
            loadings = self._volatilities.loadings(values, shift)
        else:
            loadings = self.setting.regimes.stacked(f.volatility for f in self._factors)
        moved = [self._drivers(*own) for own in enumerate(drivers)]
        return Coefficients(moved, loadings, shift, self.clock(vector))

    def chain(self, vector: Floats, slopes: Sequence[FactorJacobian]) -> Floats:
        """Turn derivatives in each factor's coefficients into the drivers' and volatilities'."""
        *drivers, values, _, _ = np.split(vector, self._cuts)
        columns = [np.zeros((len(slopes[0].volatilities), 0))]
        for index, own in enumerate(drivers if "driver" in self.setting.parts else ()):
            nudged = [self._drivers(index, x) for x in (own, *(own + NUDGE * np.eye(len(own))))]
            coordinates = np.array([[c for d in row for c in d.coordinates()] for row in nudged])
            changes = (coordinates[1:] - coordinates[0]).T / NUDGE
            columns.append(np.hstack(slopes[index].drivers) @ changes)
        if self._volatilities:
            by_loading = [slope.volatilities for slope in slopes]
            columns.append(self._volatilities.chain(values, self.shift(vector), by_loading))
        return np.hstack(columns)

    def _drivers(self, index: int, values: Floats) -> Sequence[Driver]:
        drivers = self._factors[index].regimes.drivers
        if "driver" not in self.setting.parts:
            return drivers
        if self.setting.automatic:
            numbers = values.reshape(len(drivers), -1).tolist()
            return [driver_at(*own[:-1], 0 if self._normalised else own[-1]) for own in numbers]
        parts = np.split(values, np.cumsum([len(driver.coordinates()) for driver in drivers])[:-1])
        moved = [old.at_coordinates(own.tolist()) for old, own in zip(drivers, parts, strict=True)]
        return self._unit(index, moved)[0]

    def _unit(self, index: int, drivers: Sequence[Driver]) -> tuple[Sequence[Driver], float]:
        """Scale the drivers to the variance that they are held at, and give their old deviation."""
        regimes = self.setting.regimes
        variances = np.array([driver.variance for driver in drivers])
        last_fixing = self.setting.today.tenor.fixing_times[-1]
        durations = np.diff(np.minimum(regimes.edges, last_fixing))
        deviation = math.sqrt(np.average(variances[regimes.pieces[index]], weights=durations))
        if not self._normalised or deviation == 0:
            return drivers, 1.0
        if self.setting.automatic:
            return [driver.scaled(driver.variance**-0.5) for driver in drivers], deviation
        return [driver.scaled(1 / deviation) for driver in drivers], deviation

    def _rescaled(self, index: int, factor: Factor) -> Factor:
        drivers, deviation = self._unit(index, factor.regimes.drivers)
        volatility = factor.volatility if deviation == 1 else factor.volatility.scaled(deviation)
        return Factor(factor.with_drivers(drivers).driver, volatility)

    def _driver_unknowns(self, index: int) -> Unknowns:
        drivers = self._factors[index].regimes.drivers
        if "driver" not in self.setting.parts:
            return NO_UNKNOWNS
        if self.setting.automatic:
            return driver_unknowns(index, drivers)
        start = np.concatenate([driver.coordinates() for driver in drivers])
        changes = _changes(drivers)
        return Unknowns.near_start(start, np.ones(len(start)), changes, np.zeros(len(changes)))

    def _shift_unknown(self) -> Unknowns:
        if "shift" not in self.setting.parts:
            return NO_UNKNOWNS
        shifts = np.array([self._shift, self.setting.usual_shift])
        start, usual = np.log(shifts - self.setting.least_shift)
        pull = np.array([1 / _LOG_ROOM_DEVIATION])
        return Unknowns(np.array([start]), np.ones(1), np.diag(pull), pull * usual)


def _changes(drivers: Sequence[Driver]) -> Floats:
    """Return the prior's rows for each coordinate's change between like drivers in turn."""
    starts = np.cumsum([0, *(len(driver.coordinates()) for driver in drivers)])
    entries = np.eye(starts[-1])
    changes = [
        entries[starts[j + 1] : starts[j + 2]] - entries[starts[j] : starts[j + 1]]
        for j in range(len(drivers) - 1)
        if type(drivers[j]) is type(drivers[j + 1])
    ]
    rows: Floats = np.vstack([entries[:0], *changes])
    return rows / _REGIME_CHANGE
