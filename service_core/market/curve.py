"""A discount curve through pillars."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from service_core.arrays import Floats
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
_LARGEST_DISCOUNT_FACTOR = 5.0


@dataclass(frozen=True)
class Curve:
    """Continuously compounded zero rates at pillars, in years from today.

    `log_linear` is linear in the log of the discount factor, from 1 today. `linear_zero` is
    linear in the zero rate, and flat before the first pillar. With `extrapolate`, both keep
    their last instantaneous forward rate.
    """

    times: Sequence[float]
    zero_rates: Sequence[float]
    interpolation: Interpolation = field(default="log_linear", kw_only=True)
    extrapolate: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", tuple(map(float, self.times)))
        object.__setattr__(self, "zero_rates", tuple(map(float, self.zero_rates)))
        _check_pillars(self.times, "zero_rates", self.zero_rates)
        if self.interpolation not in ("log_linear", "linear_zero"):
            raise InputError(
                f"{self.interpolation!r} is no interpolation; use log_linear or linear_zero.",
                ("interpolation",),
            )
        _check_decimals(self.zero_rates)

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
        rates = [
            _zero_rate(time, factor, index)
            for index, (time, factor) in enumerate(zip(times, discount_factors, strict=True))
        ]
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
        _check_pillars(times, "zero_rates", zero_rates)
        _check_decimals(zero_rates)
        rates = [
            _continuous(time, rate, compounding, index)
            for index, (time, rate) in enumerate(zip(times, zero_rates, strict=True))
        ]
        return cls(times, rates, interpolation=interpolation, extrapolate=extrapolate)

    def discount(self, times: Floats) -> Floats:
        """The discount factor at each time; 1 for a time that has passed."""
        last = self.times[-1]
        if times.max() > last + TIME_TOLERANCE and not self.extrapolate:
            raise InputError(
                f"The tenor ends at {times.max():.6f} years, after the curve's last pillar at "
                f"{last:.6f}. Add a later pillar, shorten the tenor, or set extrapolate to true.",
                ("extrapolate",),
                "beyond_curve",
            )
        pillars, rates = np.array(self.times), np.array(self.zero_rates)
        if pillars[0] > 0:
            pillars, rates = np.r_[0.0, pillars], np.r_[rates[0], rates]
        inside = np.clip(times, 0.0, last)
        if self.interpolation == "log_linear":
            exponent = np.interp(inside, pillars, pillars * rates)
            slope_time = pillars[-2]
        else:
            exponent = np.interp(inside, pillars, rates) * inside
            slope_time = last
        last_forward = rates[-1] + slope_time * (rates[-1] - rates[-2]) / (last - pillars[-2])
        factors: Floats = np.exp(-exponent - last_forward * np.maximum(times - last, 0.0))
        return factors

    def bumped(self, size: float, pillar: int | None = None) -> "Curve":
        """The curve with `size` added to one pillar's zero rate, or to all."""
        rates = [
            rate + size if pillar in (None, index) else rate
            for index, rate in enumerate(self.zero_rates)
        ]
        return replace(self, zero_rates=rates)


def _check_pillars(times: Sequence[float], name: str, values: Sequence[float]) -> None:
    check_times("times", times)
    if len(times) == 0 or times[-1] <= TIME_TOLERANCE:
        raise InputError("The curve has no pillar after today; give at least one.", ("times",))
    check_length(name, len(values), len(times), "pillar")
    check_finite(name, values)


def _check_decimals(zero_rates: Sequence[float]) -> None:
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
    if factor > _LARGEST_DISCOUNT_FACTOR:
        raise per_cent_error("A discount factor of", factor, *loc)
    rate = -math.log(factor) / time
    if abs(rate) >= 1:
        raise InputError(
            f"A discount factor of {factor:g} at {time:g} years is a zero rate of {rate:.0%}. "
            "If these values are rates, give them as zero_rates.",
            loc,
        )
    return rate


def _continuous(time: float, rate: float, compounding: Compounding, index: int) -> float:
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
