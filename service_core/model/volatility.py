"""A volatility λ_i(t) says how strongly one factor moves rate i at time t."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar, Self

import numpy as np

from service_core.arrays import Floats
from service_core.checks import (
    TIME_TOLERANCE,
    check_between,
    check_finite,
    check_length,
    check_times,
)
from service_core.errors import InputError, Location
from service_core.market.tenor import Tenor

_LARGEST = 1e6
_DECAY_RATES = (-1.0, 100.0)
# Gauss-Legendre points for a mean over one period: exact to round-off while c × period < 20.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Volatility(ABC):
    """λ_i(t) is constant between the tenor's fixings and its own `breakpoints`."""

    changes_at_fixings: ClassVar[bool] = False

    @property
    def breakpoints(self) -> Sequence[float]:
        return ()

    @abstractmethod
    def table(self, tenor: Tenor, times: Floats) -> Floats:
        """Return λ as [time, rate]. The entries of rates that have fixed mean nothing."""

    def cut_at(self, time: float, tenor: Tenor) -> "Volatility":
        """Return one that is, from `time` on, what a model of that later day would have."""
        return self

    @abstractmethod
    def field(self, time: float, rate: int) -> Location:
        """Return the field that sets one entry, for messages."""

    @abstractmethod
    def scaled(self, factor: float) -> Self: ...

    @abstractmethod
    def carried_on(self, rates: int) -> Self:
        """Return the volatility for so many more rates, each of which is like the last."""

    @abstractmethod
    def parameters(self, tenor: Tenor) -> tuple[list[float], Floats]:
        """Return what a calibration moves: shape parameters, and a [row, rate] surface."""

    @abstractmethod
    def with_parameters(self, shape: list[float], surface: Floats) -> Self:
        """Return the volatility of this kind that has these `parameters`."""


@dataclass(frozen=True)
class ConstantVolatility(Volatility):
    """This volatility has one value for each rate, or one for all."""

    values: float | Sequence[float]

    def __post_init__(self) -> None:
        if isinstance(self.values, Real | float | int):
            object.__setattr__(self, "values", float(self.values))
            check_between("values", float(self.values), -_LARGEST, _LARGEST)
        else:
            object.__setattr__(self, "values", tuple(map(float, self.values)))
            check_finite("values", self.values)

    def table(self, tenor: Tenor, times: Floats) -> Floats:
        if isinstance(self.values, tuple):
            _check_rates(self.values, tenor, "values")
        return np.full((len(times), tenor.rates), self.values)

    def field(self, time: float, rate: int) -> Location:
        return ("values", rate) if isinstance(self.values, tuple) else ("values",)

    def scaled(self, factor: float) -> "ConstantVolatility":
        return ConstantVolatility((np.array(self.values) * factor).tolist())

    def carried_on(self, rates: int) -> "ConstantVolatility":
        values = self.values
        return ConstantVolatility(_padded(values, rates) if isinstance(values, tuple) else values)

    def parameters(self, tenor: Tenor) -> tuple[list[float], Floats]:
        return [], self.table(tenor, np.zeros(1))

    def with_parameters(self, shape: list[float], surface: Floats) -> "ConstantVolatility":
        return ConstantVolatility(surface[0].tolist())


@dataclass(frozen=True)
class PiecewiseVolatility(Volatility):
    """This volatility is `values[j]`, one for each rate, from `breaks[j - 1]` to `breaks[j]`."""

    breaks: Sequence[float]
    values: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "breaks", tuple(map(float, self.breaks)))
        object.__setattr__(self, "values", tuple(tuple(map(float, row)) for row in self.values))
        check_times("breaks", self.breaks)
        check_length("values", len(self.values), len(self.breaks) + 1, "span around the breaks")

    @property
    def breakpoints(self) -> Sequence[float]:
        return self.breaks

    def table(self, tenor: Tenor, times: Floats) -> Floats:
        for index, row in enumerate(self.values):
            _check_rates(row, tenor, "values", index)
        return np.array(self.values)[np.searchsorted(self.breaks, times, side="right")]

    def field(self, time: float, rate: int) -> Location:
        return "values", bisect.bisect_right(self.breaks, time), rate

    def scaled(self, factor: float) -> "PiecewiseVolatility":
        return replace(self, values=(np.array(self.values) * factor).tolist())

    def carried_on(self, rates: int) -> "PiecewiseVolatility":
        return replace(self, values=[_padded(row, rates) for row in self.values])

    def parameters(self, tenor: Tenor) -> tuple[list[float], Floats]:
        return [], np.array(self.values)

    def with_parameters(self, shape: list[float], surface: Floats) -> "PiecewiseVolatility":
        return replace(self, values=surface.tolist())


@dataclass(frozen=True)
class AbcdVolatility(Volatility):
    """Rebonato's form is `scale ((a + b τ) exp(-c τ) + d)` at τ years before the fixing.

    From one fixing to the next it is held at its root mean square, with the sign of its mean.
    """

    a: float
    b: float
    c: float
    d: float
    scales: Sequence[float] | None = None

    changes_at_fixings: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in "abd":
            check_between(name, getattr(self, name), -_LARGEST, _LARGEST)
        check_between("c", self.c, *_DECAY_RATES)
        if self.scales is not None:
            object.__setattr__(self, "scales", tuple(map(float, self.scales)))
            check_finite("scales", self.scales)

    def _scales(self, tenor: Tenor) -> Floats:
        if self.scales is None:
            return np.ones(tenor.rates)
        _check_rates(self.scales, tenor, "scales")
        return np.array(self.scales)

    def table(self, tenor: Tenor, times: Floats) -> Floats:
        fixings = np.maximum(tenor.fixing_times, 0.0)
        period = np.minimum(np.searchsorted(fixings, times, side="right"), tenor.rates - 1)
        return self._held(tenor, np.r_[0.0, fixings][period], fixings[period])

    def cut_at(self, time: float, tenor: Tenor) -> Volatility:
        edges = np.r_[0.0, tenor.fixing_times[tenor.first_live :]]
        if not 0 < time < edges[-1] or np.abs(edges - time).min() <= 2 * TIME_TOLERANCE:
            return self
        edges = np.union1d(edges, time)
        values = self._held(tenor, edges[:-1], edges[1:])
        return PiecewiseVolatility(edges[1:-1].tolist(), values.tolist())

    def _held(self, tenor: Tenor, starts: Floats, ends: Floats) -> Floats:
        fixings = np.maximum(tenor.fixing_times, 0.0)
        inside = starts[:, None] + (ends - starts)[:, None] * (_NODES + 1) / 2
        left = np.maximum(fixings[None, :, None] - inside[:, None, :], 0)
        curve = (self.a + self.b * left) * np.exp(-self.c * left) + self.d
        held = np.copysign(np.sqrt(curve**2 @ _WEIGHTS / 2), curve @ _WEIGHTS)
        table: Floats = held * self._scales(tenor)
        return table

    def field(self, time: float, rate: int) -> Location:
        return ()

    def scaled(self, factor: float) -> "AbcdVolatility":
        return replace(self, a=self.a * factor, b=self.b * factor, d=self.d * factor)

    def carried_on(self, rates: int) -> "AbcdVolatility":
        return replace(self, scales=self.scales and _padded(self.scales, rates))

    def parameters(self, tenor: Tenor) -> tuple[list[float], Floats]:
        # As an arcsinh, c is of the same order as the volatilities beside it.
        return [self.a, self.b, float(np.arcsinh(self.c)) / 5, self.d], self._scales(tenor)[None]

    def with_parameters(self, shape: list[float], surface: Floats) -> "AbcdVolatility":
        a, b, c, d = shape
        return AbcdVolatility(
            a, b, float(np.clip(np.sinh(5 * c), *_DECAY_RATES)), d, surface[0].tolist()
        )


def _padded(values: Sequence[float], rates: int) -> list[float]:
    return [*values, *[values[-1]] * rates]


def _check_rates(values: Sequence[float], tenor: Tenor, *loc: str | int) -> None:
    if len(values) != tenor.rates:
        raise InputError(
            f"There are {len(values)} values, but the tenor has {tenor.rates} rates; give one "
            "for each period, those that have fixed included.",
            loc,
            "wrong_length",
        )
