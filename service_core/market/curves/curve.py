"""This module interpolates discount factors, P(t) = exp(-z(t) t), between a curve's pillars."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from service_core.arrays import Floats, Indices
from service_core.checks import (
    TIME_TOLERANCE,
    check_finite,
    check_length,
    check_times,
    per_cent_error,
)
from service_core.errors import InputError

Interpolation = Literal["log_linear", "linear_zero"]
Compounding = Literal["continuous", "simple", "annual", "semiannual", "quarterly", "monthly"]

_PAYMENTS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
LARGEST_DISCOUNT_FACTOR = 5.0


@dataclass(frozen=True)
class Curve:
    """A curve holds continuously compounded zero rates at pillars, in years from today.

    `log_linear` is linear in the log of the discount factor, from 1 today. `linear_zero` is
    linear in the zero rate, and flat before the first pillar. With `extrapolate`, both keep
    their last instantaneous forward rate; without, they do so for `runs_on` years, with a warning.
    """

    times: Sequence[float]
    zero_rates: Sequence[float]
    interpolation: Interpolation = field(default="log_linear", kw_only=True)
    extrapolate: bool = field(default=False, kw_only=True)
    runs_on: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", tuple(map(float, self.times)))
        object.__setattr__(self, "zero_rates", tuple(map(float, self.zero_rates)))
        _check_zero_rates(self.times, self.zero_rates)
        if self.interpolation not in ("log_linear", "linear_zero"):
            raise InputError(
                f"{self.interpolation!r} is no interpolation; use log_linear or linear_zero.",
                ("interpolation",),
            )

    @classmethod
    def from_discount_factors(
        cls,
        times: Sequence[float],
        discount_factors: Sequence[float],
        *,
        interpolation: Interpolation = "log_linear",
        extrapolate: bool = False,
    ) -> "Curve":
        _check_pillars(times, "discount_factors", discount_factors)
        rates = list(map(_zero_rate, times, discount_factors, range(len(times))))
        if times[0] == 0:
            rates[0] = rates[1]
        return cls(times, rates, interpolation=interpolation, extrapolate=extrapolate)

    @classmethod
    def from_zero_rates(
        cls,
        times: Sequence[float],
        zero_rates: Sequence[float],
        *,
        compounding: Compounding = "continuous",
        interpolation: Interpolation = "log_linear",
        extrapolate: bool = False,
    ) -> "Curve":
        _check_zero_rates(times, zero_rates)
        rates = list(map(partial(_continuous, compounding), times, zero_rates, range(len(times))))
        return cls(times, rates, interpolation=interpolation, extrapolate=extrapolate)

    @property
    def quote_labels(self) -> tuple[str, ...]:
        """Return the names of the quotes that the curve was built from, if it was."""
        return ()

    @property
    def valuation_date(self) -> datetime.date | None:
        """Return the day of the quotes that the curve was built from, if it was."""
        return None

    @property
    def built_on(self) -> str | None:
        """Return the index of the quotes that the curve was built from, if it was."""
        return None

    def reaches(self, time: float) -> bool:
        return self.covers(time - self.runs_on)

    def covers(self, time: float) -> bool:
        """Tell whether it reaches a time without running on."""
        return self.extrapolate or not time > self.times[-1] + TIME_TOLERANCE

    def discount(self, times: Floats) -> Floats:
        """Return the discount factor at each time; 1 for a time that has passed."""
        factors: Floats = np.exp(self.log_discount(times))
        return factors

    def log_discount(self, times: Floats) -> Floats:
        pillars, weights = self._weights(times)
        logs: Floats = (weights * self._rates[pillars]).sum(axis=0)
        return logs

    def sensitivities(self, times: Floats, until: float | None = None) -> csr_array:
        """Return each log discount factor's derivative in each zero rate, as [time, pillar].

        With `until`, later pillars are ignored, and the segment that ends there goes on.
        """
        pillars, weights = self._weights(times, until)
        rows = np.tile(np.arange(len(times)), 2)
        return csr_array((weights.ravel(), (rows, pillars.ravel())), (len(times), len(self.times)))

    def log_discounts_at(self, times: Floats, rates: Floats, until: float | None = None) -> Floats:
        """Give `rates @ sensitivities.T`, for other zero rates [..., pillar]."""
        pillars, weights = self._weights(times, until)
        logs: Floats = (weights * rates[..., pillars]).sum(axis=-2)
        return logs

    def bumped(self, size: float, pillar: int | None = None) -> "Curve":
        """Return a plain curve with `size` added to one pillar's zero rate, or to all."""
        sizes = [size * (pillar in (None, index)) for index in range(len(self.times))]
        return self.with_zero_rates((self._rates + sizes).tolist())

    def with_zero_rates(self, rates: Sequence[float]) -> "Curve":
        """Return a plain curve with these rates, even if this one was built from quotes."""
        return Curve(
            self.times,
            rates,
            interpolation=self.interpolation,
            extrapolate=self.extrapolate,
            runs_on=self.runs_on,
        )

    @cached_property
    def _rates(self) -> Floats:
        return np.array(self.zero_rates)

    @cached_property
    def _knots(self) -> Floats:
        """Return the pillars' times from today, which shares the first unless it has its own."""
        return np.array(self.times if self.times[0] <= 0 else (0.0, *self.times))

    def _weights(self, times: Floats, until: float | None = None) -> tuple[Indices, Floats]:
        """Return two pillars, and their zero rates' weights in log P(t), as [2, time] each."""
        knots, last = self._knots, self.times[-1]
        if until is None and not self.reaches(times.max(initial=0)):
            raise InputError(
                f"The tenor ends at {times.max():.6f} years, after the curve's last pillar at "
                f"{last:.6f}. Add a later pillar, shorten the tenor, or set extrapolate to true.",
                ("extrapolate",),
                "beyond_curve",
            )
        times = np.maximum(times, 0.0)
        latest = len(knots) - 1 if until is None else knots.searchsorted(until)
        after = np.minimum(knots.searchsorted(times, side="right"), latest)
        start, end = knots[after - 1], knots[after]
        if self.interpolation == "log_linear":
            share = (times - start) / (end - start)
            weights = (share - 1) * start, -share * end
        else:
            inside = np.minimum(times, last) if until in (None, last) else times
            later = inside * (times - start) / (end - start) + (times - inside)
            weights = later - times, -later
        pillars = np.maximum(np.array([after - 1, after]) - (len(knots) - len(self.times)), 0)
        return pillars, np.array(weights)


def _check_pillars(times: Sequence[float], name: str, values: Sequence[float]) -> None:
    check_times("times", times)
    if len(times) == 0 or times[-1] <= TIME_TOLERANCE:
        raise InputError("The curve has no pillar after today; give at least one.", ("times",))
    check_length(name, len(values), len(times), "pillar")
    check_finite(name, values)


def _check_zero_rates(times: Sequence[float], zero_rates: Sequence[float]) -> None:
    _check_pillars(times, "zero_rates", zero_rates)
    for index, rate in enumerate(zero_rates):
        if abs(rate) >= 1:
            raise per_cent_error("A zero rate of", rate, "zero_rates", index)


def _zero_rate(time: float, factor: float, index: int) -> float:
    loc = ("discount_factors", index)
    if time == 0:
        if abs(factor - 1) > 1e-12:
            raise InputError(
                f"Today's discount factor is {factor:g}, but must be 1; correct it, or leave "
                "the pillar out.",
                loc,
            )
        return 0.0
    if factor <= 0:
        raise InputError(f"A discount factor of {factor:g} is not positive; correct it.", loc)
    if factor > LARGEST_DISCOUNT_FACTOR:
        raise per_cent_error("A discount factor of", factor, *loc)
    rate = -math.log(factor) / time
    if abs(rate) >= 1:
        raise InputError(
            f"A discount factor of {factor:g} at {time:g} years is a zero rate of {rate:.0%}. "
            "If these values are rates, give them as zero_rates.",
            loc,
        )
    return rate


def _continuous(compounding: Compounding, time: float, rate: float, index: int) -> float:
    if compounding == "continuous":
        return rate
    if compounding != "simple" and compounding not in _PAYMENTS_A_YEAR:
        raise InputError(
            f"{compounding!r} is no compounding; use continuous, simple or one of "
            f"{', '.join(_PAYMENTS_A_YEAR)}.",
            ("compounding",),
        )
    period = time if compounding == "simple" else 1 / _PAYMENTS_A_YEAR[compounding]
    if rate * period <= -1:
        raise InputError(
            f"A simple rate of {rate:g} for {time:g} years loses more than the principal; "
            "check the rate and its compounding.",
            ("zero_rates", index),
        )
    return math.log1p(rate * period) / period if period > 0 else rate
