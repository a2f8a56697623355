"""Variance gamma (Madan, Carr and Chang, 1998) is drifting Brownian motion on a gamma clock."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from service_core.arrays import Floats, complex_log1p
from service_core.model.drivers.base import (
    LARGEST,
    SMALLEST,
    Argument,
    Gaussians,
    NormalMixture,
    both_sides,
)
from service_core.model.drivers.draws import Size, Times, gammas


@dataclass(frozen=True, kw_only=True)
class VarianceGamma(NormalMixture):
    """The cumulant is κ(u) = -log(1 - theta nu u - sigma² nu u²/2) / nu - theta u."""

    sigma: float
    nu: float
    theta: float

    def __post_init__(self) -> None:
        self._check("sigma", "nu", low=SMALLEST)
        self._check("theta", low=-LARGEST)

    def _clock_exponent(self, u: Argument) -> Argument:
        return self.nu * u * (self.theta + self.sigma**2 / 2 * u)

    def cumulant(self, u: Argument) -> Argument:
        # numpy's log1p loses its precision for complex arguments.
        log1p: Any = complex_log1p if np.iscomplexobj(u) else np.log1p
        value: Argument = log1p(-self._clock_exponent(u)) * (-1 / self.nu) - self.theta * u
        return value

    @property
    def variance(self) -> float:
        return self.sigma**2 + self.nu * self.theta**2

    @property
    def domain(self) -> tuple[float, float]:
        spread = math.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu) + abs(self.theta)
        near, far = 2 / (self.nu * spread), spread / self.sigma**2
        return (-far, near) if self.theta >= 0 else (-near, far)

    def jump_measure(self, reach: float) -> tuple[Floats, Floats]:
        low, high = self.domain
        return both_sides(-low, high, lambda x: np.log(x / self.nu))

    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians:
        clock = gammas(random, np.asarray(time / self.nu), size)
        clock *= self.nu / (1 - self._clock_exponent(tilt))
        means = (self.theta + self.sigma**2 * tilt) * clock - self.theta * time
        return means, self.sigma**2 * clock

    def scaled(self, factor: float) -> "VarianceGamma":
        return replace(self, sigma=self.sigma * factor, theta=self.theta * factor)

    def coordinates(self) -> list[float]:
        return [math.log(self.sigma), math.log(self.nu), self.theta]

    def at_coordinates(self, values: list[float]) -> "VarianceGamma":
        return VarianceGamma(sigma=math.exp(values[0]), nu=math.exp(values[1]), theta=values[2])

    def ordinary(self) -> "VarianceGamma":
        return VarianceGamma(sigma=1.0, nu=0.4, theta=0.0)

    def remedy(self) -> str:
        return "lower nu"
