"""Barndorff-Nielsen's NIG process is Brownian motion with drift on an inverse Gaussian clock."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import k1e

from service_core.arrays import Floats, complex_sqrt
from service_core.errors import InputError
from service_core.model.drivers.base import SMALLEST, Argument, Gaussians, NormalMixture, both_sides
from service_core.model.drivers.draws import Size, Times, inverse_gaussians


@dataclass(frozen=True, kw_only=True)
class NIG(NormalMixture):
    """With γ = √(alpha² - beta²), κ(u) is delta (γ - √(alpha² - (beta + u)²) - beta u / γ)."""

    alpha: float
    beta: float = 0.0
    delta: float

    def __post_init__(self) -> None:
        self._check("alpha", "delta", low=SMALLEST)
        if not abs(self.beta) < self.alpha:
            raise InputError(
                f"beta is {self.beta:g}, but its size must be below alpha, {self.alpha:g}; "
                "reduce beta or raise alpha.",
                ("beta",),
            )

    @property
    def _gamma(self) -> float:
        root: float = ((self.alpha - self.beta) * (self.alpha + self.beta)) ** 0.5
        return root

    def cumulant(self, u: Argument) -> Argument:
        # The difference of the two roots, written as a ratio so that a large alpha loses nothing.
        sqrt: Any = complex_sqrt if np.iscomplexobj(u) else np.sqrt
        root: Argument = sqrt(self.alpha**2 - (self.beta + u) ** 2)
        slope = (2 * self.beta + u) / (self._gamma + root) - self.beta / self._gamma
        return self.delta * u * slope

    @property
    def variance(self) -> float:
        return self.delta * self.alpha**2 / self._gamma**3

    @property
    def domain(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def jump_measure(self, reach: float) -> tuple[Floats, Floats]:
        (low, high), scale = self.domain, self.delta * self.alpha / math.pi
        return both_sides(-low, high, lambda x: np.log(scale * x * k1e(self.alpha * x)))

    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians:
        beta = self.beta + tilt
        gamma = np.sqrt(self.alpha**2 - beta * beta)
        scale = self.delta * time
        clock = inverse_gaussians(random, scale * gamma, size)
        clock *= scale / gamma
        means = beta * clock
        means -= scale * (self.beta / self._gamma)
        return means, clock

    def scaled(self, factor: float) -> "NIG":
        return NIG(alpha=self.alpha / factor, beta=self.beta / factor, delta=self.delta * factor)

    def coordinates(self) -> list[float]:
        low, high = self.domain
        return [math.log(-low), math.log(high), math.log(self.variance) / 2]

    def at_coordinates(self, values: list[float]) -> "NIG":
        down, up, deviation = map(math.exp, values)
        alpha = (down + up) / 2
        delta = deviation**2 * math.sqrt(down * up) ** 3 / alpha**2
        return NIG(alpha=alpha, beta=(down - up) / 2, delta=delta)

    def ordinary(self) -> "NIG":
        return NIG(alpha=1.5, delta=1.5)

    def remedy(self) -> str:
        return "raise alpha (and delta with it, to keep the variance)"
