"""This module says what the model needs to know of a Lévy process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

from service_core.arrays import Complexes, Floats
from service_core.checks import check_between
from service_core.model.drivers.draws import Size, Times, gaussians

Argument = TypeVar("Argument", Floats, Complexes)
# The sizes of jumps, and the log of the mass of x² F(dx) at each.
JumpMeasure = tuple[Floats, Floats]
NO_JUMPS: JumpMeasure = (np.empty(0), np.empty(0))
# Means and variances, which broadcast to a draw's size.
Gaussians = tuple[Floats, Floats | float]

# Parameters stay within these, so that their fourth powers are ordinary floats.
SMALLEST = 1e-8
LARGEST = 1e8
# A calibration cannot leave a parameter of exactly zero, so it starts here instead.
_SMALLEST_START = 0.05


class Driver(ABC):
    """A driver is a Lévy process `H` with mean zero and `E[exp(u H_t)] = exp(t κ(u))`, where

        κ(u) = c u²/2 + ∫ (exp(u x) - 1 - u x) F(dx)

    κ is `cumulant`, finite on `domain`; c is `gaussian_variance`; F is `jump_measure`.
    """

    @abstractmethod
    def cumulant(self, u: Argument) -> Argument:
        """Return κ at real or complex points whose real part is inside the domain."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """Return the variance of `H_1`."""

    @property
    def domain(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def gaussian_variance(self) -> float:
        return 0.0

    def log_envelope(self, frequencies: Floats, tilts: Floats) -> Floats:
        """Bound `Re κ(θ + i u) - κ(θ)` by a function that falls in `|u|`; most already do."""
        points: Complexes = np.asarray(tilts + 1j * frequencies, complex)
        return np.asarray(self.cumulant(points).real - self.cumulant(tilts), float)

    def slope(self, u: Floats) -> Floats:
        """Return κ′, by complex-step differentiation."""
        points: Complexes = np.asarray(u + 1e-20j, complex)
        return np.asarray(self.cumulant(points).imag * 1e20, float)

    @abstractmethod
    def jump_measure(self, reach: float) -> JumpMeasure:
        """Return the nodes and log-masses of a fine discretisation of `x² F(dx)`.

        It integrates `exp(u x)` to near machine precision for `|u| <= reach` inside the domain.
        """

    @abstractmethod
    def sample(self, random: np.random.Generator, time: Times, tilt: Floats, size: Size) -> Floats:
        """Draw `H_time` exactly under the Esscher density `exp(tilt H - time κ(tilt))`.

        `time` and `tilt` broadcast to `size`.
        """

    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians:
        """Draw all of `H_time` but a Gaussian part, which Sobol points then draw by a bridge."""
        return self.sample(random, time, tilt, size), 0.0

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """Return the driver of `factor * H`, for a positive factor."""

    @abstractmethod
    def coordinates(self) -> list[float]:
        """Return the parameters as unconstrained numbers of order one, for calibration."""

    @abstractmethod
    def at_coordinates(self, values: list[float]) -> Self:
        """Return the driver of this kind that has these `coordinates`."""

    def ordinary(self) -> Self:
        """Return a typical driver of this kind with variance 1, as a fit's second start."""
        return self

    def remedy(self) -> str:
        """Tell the user which change of parameters widens the domain."""
        return "thin the driver's tails"

    def _check(self, *names: str, low: float = 0.0, high: float = LARGEST) -> None:
        for name in names:
            check_between(name, getattr(self, name), low, high)


class NormalMixture(Driver):
    """Such a driver is Gaussian, given its subordinator or the count of its jumps."""

    @abstractmethod
    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians: ...

    def sample(self, random: np.random.Generator, time: Times, tilt: Floats, size: Size) -> Floats:
        return gaussians(random, *self.given_jumps(random, time, tilt, size), size)


def log_coordinate(value: float) -> float:
    return math.log(value if value > 0 else _SMALLEST_START)


def half_line(decay: float, log_density: Callable[[Floats], Floats]) -> JumpMeasure:
    """Discretise a density on x > 0 that falls like `exp(-decay x)`.

    This is Takahasi and Mori's double exponential rule: equal steps in t, for x ∝ exp(t - exp(-t)).
    """
    step = 0.1
    t = np.arange(-3.6, 9.3, step)
    nodes = np.exp(t - np.exp(-t)) / decay
    return nodes, log_density(nodes) + np.log(step * nodes * (1 + np.exp(-t)))


def both_sides(down: float, up: float, log_rest: Callable[[Floats], Floats]) -> JumpMeasure:
    """Discretise the density `exp(log_rest(|x|) - decay |x|)`, whose decay is `down` or `up`."""
    falls, log_falls = half_line(down, lambda x: log_rest(x) - down * x)
    rises, log_rises = half_line(up, lambda x: log_rest(x) - up * x)
    return np.concatenate([-falls, rises]), np.concatenate([log_falls, log_rises])
