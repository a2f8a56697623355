"""The rates at an expiry, as functions of the one variable that moves a swap most."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics
from service_core.simulation.law import Law


@dataclass(frozen=True, eq=False)
class Horizon:
    """The coefficients of the last `live` rates, over the steps until the first of them fixes."""

    dynamics: Dynamics
    live: int
    expiry: float
    loadings: Floats
    variances: Floats
    frozen_means: Floats

    @classmethod
    def of(cls, dynamics: Dynamics, live: int) -> "Horizon":
        steps = dynamics.steps[: dynamics.steps_until(live)]
        durations = np.array([step.duration for step in steps])
        loadings = np.array([step.drift.loadings[-live:] for step in steps])
        rates = np.array([[driver.variance for driver in step.drivers] for step in steps])
        drifts = durations @ np.array([step.drift.today[-live:] for step in steps])
        means = dynamics.start[-live:] + drifts
        return cls(
            dynamics, live, float(durations.sum()), loadings, rates * durations[:, None], means
        )

    def direction(self, shares: Floats) -> Floats | None:
        """The loadings [step, factor] of X for a swap with these elasticities, at variance 1."""
        direction: Floats = shares @ self.loadings[:, : len(shares)]
        variance = float((direction**2 * self.variances).sum())
        if variance < 1e-24:
            return None
        # Rounded, so that swaps whose X differs only by round-off share one.
        return (direction / math.sqrt(variance)).round(12)


@dataclass(frozen=True, eq=False)
class Projection:
    """Each frozen log-rate regressed on `X = Σ direction · ΔH`: `intercepts + slopes × X`.

    With one factor and constant volatilities that is exact.
    """

    horizon: Horizon
    direction: Floats
    law: Law
    intercepts: Floats
    slopes: Floats

    @classmethod
    def of(cls, horizon: Horizon, direction: Floats) -> "Projection":
        slopes = np.einsum("krf,kf->r", horizon.loadings, direction * horizon.variances)
        variances = np.einsum("krf,kf->r", horizon.loadings**2, horizon.variances)
        # What X does not explain still lifts the mean of a rate.
        intercepts = horizon.frozen_means + (variances - slopes**2) / 2
        law = Law.of(horizon.dynamics.steps[: len(direction)], direction)
        return cls(horizon, direction, law, intercepts, slopes)

    def frozen_states(self, points: Floats) -> Floats:
        return self.intercepts[:, None] + self.slopes[:, None] * points

    def responsive_states(self, points: Floats) -> Floats:
        """The states with the drift's response to the later rates, as if X had moved evenly.

        The response is Simpson's rule on the Gaussian part of the drift, swept from the last
        rate. It need only be close: the simulation makes up the difference.
        """
        dynamics = self.horizon.dynamics
        start = dynamics.start[-self.horizon.live :, None]
        slopes = self.slopes[:, None]
        frozen = states = self.frozen_states(points)
        for _ in range(2):
            halfway = dynamics.weights((start + states) / 2 + slopes**2 / 8)
            moved = (4 * halfway + dynamics.weights(states) - 5 * dynamics.weights(start)) / 6
            states = frozen - np.triu(slopes * slopes.T, 1) @ moved
        return states

    def log_growth(self, points: Floats) -> Floats:
        """The log of the frozen numeraire ratio G, relative to today's."""
        dynamics, live = self.horizon.dynamics, self.horizon.live
        log_floors = np.log(dynamics.floors[-live:, None])
        growth = np.logaddexp(self.frozen_states(points), log_floors).sum(axis=0)
        ratio: Floats = growth - np.logaddexp(dynamics.start[-live:, None], log_floors).sum()
        return ratio

    @cached_property
    def _tail_masses(self) -> tuple[Floats, Floats]:
        tails = self.law.lower, self.law.upper
        rarities = np.concatenate([tail.rarities for tail in tails])
        return rarities, self.log_growth(np.concatenate([tail.means for tail in tails])) - rarities

    def log_tail_mass(self, rarity: float) -> float:
        """About the log of the share of E[G] that lies on paths rarer than `exp(-rarity)`."""
        rarities, masses = self._tail_masses
        return float(masses[rarities >= rarity].max(initial=-math.inf))
