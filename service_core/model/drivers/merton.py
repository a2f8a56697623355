"""Merton's (1976) jump diffusion is Brownian motion with Gaussian jumps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Floats
from service_core.model.drivers.base import (
    LARGEST,
    NO_JUMPS,
    Argument,
    Gaussians,
    NormalMixture,
    log_coordinate,
)
from service_core.model.drivers.draws import Size, Times, poisson_counts

# In standard deviations of a jump. No drift that needs more than this can be computed anyway.
_WIDEST_REACH = 400.0


@dataclass(frozen=True, kw_only=True)
class Merton(NormalMixture):
    """Jumps are N(m, s²), so κ(u) = sigma² u²/2 + intensity (exp(m u + s² u²/2) - 1 - m u)."""

    sigma: float
    intensity: float
    jump_mean: float
    jump_std: float

    def __post_init__(self) -> None:
        self._check("sigma", "intensity", "jump_std")
        self._check("jump_mean", low=-LARGEST)

    def _jump_exponent(self, u: Argument) -> Argument:
        # Without jumps their size must not matter, even where its exponential would overflow.
        return (self.intensity > 0) * u * (self.jump_mean + self.jump_std**2 / 2 * u)

    def cumulant(self, u: Argument) -> Argument:
        jumps = np.expm1(self._jump_exponent(u)) - self.jump_mean * u
        return self.sigma**2 / 2 * u * u + self.intensity * jumps

    @property
    def variance(self) -> float:
        return self.sigma**2 + self.intensity * (self.jump_mean**2 + self.jump_std**2)

    @property
    def gaussian_variance(self) -> float:
        return self.sigma**2

    def log_envelope(self, frequencies: Floats, tilts: Floats) -> Floats:
        # Jumps of nearly one size make the characteristic function return after it has fallen.
        intensity, halves = self.intensity * np.exp(self._jump_exponent(tilts)), frequencies**2 / 2
        return intensity * np.expm1(-(self.jump_std**2) * halves) - self.sigma**2 * halves

    def jump_measure(self, reach: float) -> tuple[Floats, Floats]:
        if self.intensity == 0:
            return NO_JUMPS
        step = 0.25
        count = math.ceil((14 + min(self.jump_std * reach, _WIDEST_REACH)) / step)
        z = step * (np.arange(-count, count) + 0.5)
        nodes = self.jump_mean + self.jump_std * z
        z, nodes = z[np.abs(nodes) > 1e-100], nodes[np.abs(nodes) > 1e-100]
        log_scale = math.log(self.intensity) + math.log(step / math.sqrt(2 * math.pi))
        return nodes, log_scale - z * z / 2 + np.log(nodes * nodes)

    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians:
        expected = self.intensity * time * np.exp(self._jump_exponent(tilt))
        count = poisson_counts(random, expected, size)
        variances = self.sigma**2 * time + self.jump_std**2 * count
        return variances * tilt + self.jump_mean * (count - self.intensity * time), variances

    def scaled(self, factor: float) -> "Merton":
        return replace(
            self,
            sigma=self.sigma * factor,
            jump_mean=self.jump_mean * factor,
            jump_std=self.jump_std * factor,
        )

    def coordinates(self) -> list[float]:
        return [*map(log_coordinate, (self.sigma, self.intensity, self.jump_std)), self.jump_mean]

    def at_coordinates(self, values: list[float]) -> "Merton":
        sigma, intensity, jump_std = map(math.exp, values[:3])
        return Merton(sigma=sigma, intensity=intensity, jump_mean=values[3], jump_std=jump_std)

    def ordinary(self) -> "Merton":
        return Merton(sigma=0.6, intensity=1.0, jump_mean=0.0, jump_std=0.8)

    def remedy(self) -> str:
        return "make jump_std and jump_mean smaller (and intensity larger, to keep the variance)"
