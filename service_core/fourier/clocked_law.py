"""On a clock, X is a combination of the drivers' increments and of the surprises in their time:

    X = Σ ν · ΔH + c (Δτ - E[Δτ])

Its transform is one affine recursion over the clock's substeps, as those are drawn. That ends in a
pole: beyond some tilt the moments have exploded (Andersen and Piterbarg, 2007), whatever the
drivers' own domains.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from service_core.arrays import Complexes, Flags, Floats
from service_core.execution import checkpoint
from service_core.fourier.law import LARGEST_TILT, Law
from service_core.fourier.transform import DriverTerms, affine_recursion, are_inside, sum_over_time
from service_core.model.drawn_clock import DrawnClock
from service_core.model.drivers.base import Argument, Driver

_NUDGE = 1e-30
# So many substeps times points stay in the cache.
_TERMS_AT_A_TIME = 1 << 12
_SHARES, _BETWEEN = np.r_[0, np.geomspace(1e-5, 1, 47)], np.linspace(0, 1, 48)


class ClockTransform:
    """This transforms the drawn clock's time over the steps from `first` up to `end`."""

    def __init__(self, drawn: DrawnClock, end: int, first: int = 0) -> None:
        self._steps, self._transitions = drawn.over(first, end)
        self._start = drawn.clock.start

    def __call__(self, exponents: Complexes) -> Complexes:
        """Give `log E[exp(Σ ψ Δτ)]` from today, for ψ [step, point]."""
        constants, coefficients = self.given_activity(exponents, np.zeros(exponents.shape[1]))
        logs: Complexes = constants + self._start * coefficients
        return logs

    def given_activity(self, exponents: Complexes, final: Floats) -> tuple[Complexes, Complexes]:
        """Give A and B in `E[exp(Σ ψ Δτ + final × the last v) | the first v] = exp(A + B v)`.

        A is NaN where an exponent that is nearly real has no finite mean.
        """
        constants, coefficients = np.zeros(len(final), complex), final.astype(complex)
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
        return are_inside(self._groups) and math.isfinite(self.log_mass)

    def cumulant(self, points: Argument) -> Argument:
        values = self._logs(points.astype(complex)) - self.centre * points - self.log_mass
        return values if np.iscomplexobj(points) else values.real  # type: ignore[return-value]

    def log_envelope(self, frequencies: Floats) -> Floats:
        def exponent(terms: DriverTerms) -> Floats:
            fallen = terms.driver.log_envelope(terms.loadings * frequencies, terms.tilts)
            return fallen + terms.driver.cumulant(terms.tilts)

        exponents = sum_over_time(self._groups, exponent, self._time_tilts + 0 * frequencies)
        logs: Floats = self._transform(exponents.astype(complex)).real
        return logs - (self._means @ self._time_tilts + self.log_mass)

    def _logs(self, points: Complexes) -> Complexes:
        of_time: Complexes = np.asarray(self._time_tilts + self._of_time * points, complex)
        exponents = sum_over_time(self._groups, lambda t: t.cumulant(points), of_time.copy())
        logs: Complexes = self._transform(exponents) - self._means @ of_time
        return logs

    @cached_property
    def _at_zero(self) -> complex:
        """A complex step gives the value and the slope at once."""
        with np.errstate(all="ignore"):
            return complex(self._logs(np.array([_NUDGE * 1j]))[0])

    def _largest_tilt(self, side: int) -> float:
        return float(self._poles[int(side > 0)])

    @cached_property
    def _poles(self) -> Floats:
        sides = np.array([-1.0, 1.0])
        with np.errstate(all="ignore"):
            limits = [
                min((_room(terms, side) for terms in self._groups), default=LARGEST_TILT)
                for side in sides.tolist()
            ]
            return farthest(
                lambda sizes: np.isfinite(self._logs((sides * sizes).astype(complex).ravel())),
                np.minimum(np.array(limits) * (1 - 1e-6), LARGEST_TILT),
            )


def driver_terms(
    drivers: Sequence[Sequence[Driver]], loadings: Floats, tilts: Floats
) -> list[DriverTerms]:
    """Group [step, factor] by driver, for a unit of time. Each step owns its terms."""
    places: dict[Driver, list[tuple[int, int]]] = {}
    for step, factor in np.argwhere((loadings != 0) | (tilts != 0)).tolist():
        places.setdefault(drivers[step][factor], []).append((step, factor))
    groups = []
    for driver, own in places.items():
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


def _room(terms: DriverTerms, side: float) -> float:
    """Say how far a tilt of X may go before it leaves the driver's domain."""
    ends = (np.array(terms.driver.domain) - terms.tilts) / (side * terms.loadings)
    return float(ends.max(axis=1).min())
