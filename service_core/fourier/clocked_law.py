"""On a clock, X is a combination of the drivers' increments and of the surprises in their time:

    X = Σ ν · ΔH + c (Δτ - E[Δτ])

Its transform is one affine recursion over the clock's substeps, as those are drawn. That ends in a
pole: beyond some tilt the moments have exploded (Andersen and Piterbarg, 2007), whatever the
drivers' own domains.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from service_core.arrays import Flags, Floats
from service_core.execution import checkpoint
from service_core.fourier.law import LARGEST_TILT, Law
from service_core.fourier.transform import DriverTerms, affine_recursion, sum_over_time
from service_core.model.drawn_clock import DrawnClock
from service_core.model.drivers.base import Argument, Driver
from service_core.model.drivers.stacking import kind_of, stacked

_NUDGE = 1e-30
# So many substeps times points stay in the cache.
_TERMS_AT_A_TIME = 1 << 12
_SHARES, _BETWEEN = np.r_[0, np.geomspace(1e-5, 1, 47)], np.linspace(0, 1, 48)


class ClockTransform:
    """This transforms the drawn clock's time over the steps from `first` up to `end`."""

    def __init__(self, drawn: DrawnClock, end: int, first: int = 0) -> None:
        self._steps, self._transitions = drawn.over(first, end)
        self._start = drawn.clock.start

    def __call__(self, exponents: Argument) -> Argument:
        """Give `log E[exp(Σ ψ Δτ)]` from today, for ψ [step, point]."""
        constants, coefficients = self.given_activity(exponents, np.zeros(exponents.shape[1]))
        logs: Argument = constants + self._start * coefficients
        return logs

    def given_activity(self, exponents: Argument, final: Floats) -> tuple[Argument, Argument]:
        """Give A and B in `E[exp(Σ ψ Δτ + final × the last v) | the first v] = exp(A + B v)`.

        A is NaN where an exponent that is nearly real has no finite mean.
        """
        constants: Any = np.zeros(len(final), exponents.dtype)
        coefficients: Any = final.astype(exponents.dtype)
        count = max(_TERMS_AT_A_TIME // len(final), 1)
        for first in reversed(range(0, len(self._steps), count)):
            checkpoint()
            some = slice(first, first + count)
            own, part = self._transitions.of_some(some), exponents[self._steps[some]]
            solved = affine_recursion(own.affine_steps(part), 0, coefficients)
            finite = (solved.excesses.real > -1) & (2 * own.dispersions * part.real < 1)
            constants += np.where(finite.all(axis=0), solved.logs, np.nan)
            coefficients = solved.coefficients[0]
        return constants, coefficients


class ClockedLaw(Law):
    """`direction` and `tilts` are [step, shock]: a column for each factor, and then the clock's."""

    _FEW_POINTS = 96

    def __init__(
        self,
        drawn: DrawnClock,
        drivers: Sequence[Sequence[Driver]],
        direction: Floats,
        tilts: Floats | None = None,
    ) -> None:
        tilts = np.zeros_like(direction) if tilts is None else tilts
        self._transform = ClockTransform(drawn, len(tilts))
        self._groups = driver_terms(drivers, direction[:, :-1], tilts[:, :-1])
        self._drivers, self._terms = drivers[: len(tilts)], (direction[:, :-1], tilts[:, :-1])
        self._of_time, self._time_tilts = direction[:, -1:], tilts[:, -1:]
        self._means = drawn.mean_durations[: len(tilts)]

    @property
    def centre(self) -> float:
        return self._at_zero.imag / _NUDGE

    @property
    def log_mass(self) -> float:
        return self._at_zero.real

    @property
    def has_finite_mass(self) -> bool:
        rooms = self._rooms
        return bool(rooms[0].max() < 0 < rooms[1].min()) and math.isfinite(self.log_mass)

    def cumulant(self, points: Argument) -> Argument:
        return self._logs(points) - self.centre * points - self.log_mass

    def log_envelope(self, frequencies: Floats) -> Floats:
        def exponent(terms: DriverTerms) -> Floats:
            fallen = terms.driver.log_envelope(terms.loadings * frequencies, terms.tilts)
            return fallen + terms.driver.cumulant(terms.tilts)

        exponents = sum_over_time(self._groups, exponent, self._time_tilts + 0 * frequencies)
        logs: Floats = self._transform(exponents)
        return logs - (self._means @ self._time_tilts + self.log_mass)

    def _logs(self, points: Argument) -> Argument:
        of_time: Argument = self._time_tilts + self._of_time * points
        exponents = sum_over_time(self._groups, lambda t: t.cumulant(points), of_time.copy())
        logs: Argument = self._transform(exponents) - self._means @ of_time
        return logs

    @cached_property
    def _at_zero(self) -> complex:
        """A complex step gives the value and the slope at once."""
        with np.errstate(all="ignore"):
            return complex(self._logs(np.array([_NUDGE * 1j]))[0])

    def _largest_tilt(self, side: int) -> float:
        return float(self._poles[int(side > 0)])

    @cached_property
    def _rooms(self) -> Floats:
        """The drivers' domains end so far from the tilts, as [end, step, factor]."""
        domains = np.array([[driver.domain for driver in row] for row in self._drivers])
        rooms: Floats = np.moveaxis(domains, -1, 0) - self._terms[1]
        return rooms

    @cached_property
    def _poles(self) -> Floats:
        sides = np.array([-1.0, 1.0])
        with np.errstate(all="ignore"):
            # A tilt of X may go so far on each side before it leaves a driver's domain.
            ends = self._rooms / self._terms[0]
            limits = [(side * ends).max(axis=0).min() for side in sides.tolist()]
            return farthest(
                lambda sizes: np.isfinite(self._logs((sides * sizes).ravel())),
                np.minimum(np.array(limits) * (1 - 1e-6), LARGEST_TILT),
            )


def driver_terms(
    drivers: Sequence[Sequence[Driver]], loadings: Floats, tilts: Floats
) -> list[DriverTerms]:
    """Group [step, factor] by kind of driver, for a unit of time. Each step owns its terms."""
    places: dict[object, list[tuple[int, int]]] = {}
    for step, factor in np.argwhere((loadings != 0) | (tilts != 0)).tolist():
        places.setdefault(kind_of(drivers[step][factor]), []).append((step, factor))
    groups = []
    for own in places.values():
        driver = stacked([drivers[step][factor] for step, factor in own], [1] * len(own))
        at = tuple(np.array(own).T)
        columns = loadings[at][:, None], tilts[at][:, None]
        groups.append(DriverTerms(driver, np.ones(len(own)), *columns, at[0]))
    return groups


def farthest(holds: Callable[[Floats], Flags], limits: Floats) -> Floats:
    """Find how far from 0 towards each limit a condition holds, to within 1%.

    It is asked about many points at once, as [trial, limit].
    """
    trials, columns = _SHARES[:, None] * limits, np.arange(len(limits))
    for _ in range(2):
        held = np.logical_and.accumulate(holds(trials).reshape(trials.shape)[1:]).sum(axis=0)
        lows, highs = trials[held, columns], trials[np.minimum(held + 1, len(trials) - 1), columns]
        trials = lows + _BETWEEN[:, None] * (highs - lows)
    found: Floats = lows
    return found
