"""Kou's (2002) jump diffusion is Brownian motion with exponential jumps up and down."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from service_core.arrays import Floats
from service_core.model.drivers.base import (
    SMALLEST,
    Argument,
    Gaussians,
    NormalMixture,
    half_line,
    log_coordinate,
)
from service_core.model.drivers.draws import Size, Times, gammas, poisson_counts


@dataclass(frozen=True, kw_only=True)
class Kou(NormalMixture):
    """Jumps go up with probability p at the rate η⁺, or else down at the rate η⁻:

    κ(u) = sigma² u²/2 + intensity u² (p / (η⁺ (η⁺ - u)) + (1 - p) / (η⁻ (η⁻ + u))).
    """

    sigma: float
    intensity: float
    p_up: float
    eta_up: float
    eta_down: float

    def __post_init__(self) -> None:
        self._check("sigma", "intensity")
        self._check("p_up", high=1)
        self._check("eta_up", "eta_down", low=SMALLEST)

    @property
    def _sides(self) -> list[tuple[float, float]]:
        """Return the intensity and the signed rate of each direction that has jumps."""
        sides = [(self.p_up, self.eta_up), (1 - self.p_up, -self.eta_down)]
        return [(self.intensity * p, eta) for p, eta in sides if self.intensity * p > 0]

    def cumulant(self, u: Argument) -> Argument:
        value = self.sigma**2 / 2 * u * u
        for intensity, eta in self._sides:
            value = value + intensity / eta * u * u / (eta - u)
        return value

    @property
    def variance(self) -> float:
        return self.sigma**2 + sum(2 * intensity / eta**2 for intensity, eta in self._sides)

    @property
    def domain(self) -> tuple[float, float]:
        rates = [eta for _, eta in self._sides]
        return (
            max((eta for eta in rates if eta < 0), default=-math.inf),
            min((eta for eta in rates if eta > 0), default=math.inf),
        )

    @property
    def gaussian_variance(self) -> float:
        return self.sigma**2

    def jump_measure(self, reach: float) -> tuple[Floats, Floats]:
        sizes, log_masses = half_line(1.0, lambda x: 2 * np.log(x) - x)
        sides = self._sides
        return (
            np.ravel([sizes / eta for _, eta in sides]),
            np.ravel([log_masses + math.log(rate) - math.log(eta**2) for rate, eta in sides]),
        )

    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians:
        variances = self.sigma**2 * time
        means = variances * tilt
        for intensity, eta in self._sides:
            jumps = poisson_counts(random, intensity * time * eta / (eta - tilt), size)
            jumps = gammas(random, jumps, size)
            means = means + (jumps / (eta - tilt) - intensity * time / eta)
        return means, variances

    def scaled(self, factor: float) -> "Kou":
        return replace(
            self,
            sigma=self.sigma * factor,
            eta_up=self.eta_up / factor,
            eta_down=self.eta_down / factor,
        )

    def coordinates(self) -> list[float]:
        # Without jumps the rates bound nothing. The jumps that a fit starts from must be tiny.
        rates = [eta if self.intensity else max(eta, 100.0) for eta in (self.eta_up, self.eta_down)]
        odds = float(logit(self.p_up)) if 0 < self.p_up < 1 else 0.0
        return [*map(log_coordinate, (self.sigma, self.intensity, *rates)), odds]

    def at_coordinates(self, values: list[float]) -> "Kou":
        sigma, intensity, eta_up, eta_down = map(math.exp, values[:4])
        # A one-sided driver stays so: the other side would bring a moment bound with it.
        p_up = float(expit(values[4])) if 0 < self.p_up < 1 else self.p_up
        return Kou(sigma=sigma, intensity=intensity, p_up=p_up, eta_up=eta_up, eta_down=eta_down)

    def ordinary(self) -> "Kou":
        return Kou(sigma=0.6, intensity=8.0, p_up=0.5, eta_up=5.0, eta_down=5.0)

    def remedy(self) -> str:
        return "raise eta_up or eta_down (and intensity with it, to keep the variance)"
