"""Brownian motion gives the lognormal market model of Brace, Gatarek and Musiela (1997)."""

import math
from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats
from service_core.model.drivers.base import (
    NO_JUMPS,
    Argument,
    Gaussians,
    NormalMixture,
    log_coordinate,
)
from service_core.model.drivers.draws import Size, Times


@dataclass(frozen=True)
class Brownian(NormalMixture):
    """The cumulant is κ(u) = sigma² u² / 2."""

    sigma: float = 1.0

    def __post_init__(self) -> None:
        self._check("sigma")

    def cumulant(self, u: Argument) -> Argument:
        return self.variance / 2 * u * u

    @property
    def variance(self) -> float:
        return self.sigma**2

    @property
    def gaussian_variance(self) -> float:
        return self.variance

    def jump_measure(self, reach: float) -> tuple[Floats, Floats]:
        return NO_JUMPS

    def given_jumps(
        self, random: np.random.Generator, time: Times, tilt: Floats, size: Size
    ) -> Gaussians:
        variances = self.variance * time
        return variances * tilt, variances

    def scaled(self, factor: float) -> "Brownian":
        return Brownian(self.sigma * factor)

    def coordinates(self) -> list[float]:
        return [log_coordinate(self.sigma)]

    def at_coordinates(self, values: list[float]) -> "Brownian":
        return Brownian(math.exp(values[0]))
