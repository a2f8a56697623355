"""The rates at an expiry, as functions of the one variable that moves a swap most."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.model.libor import LiborModel
from service_core.products.option import Swap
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
        # logaddexp, written out in functions that numpy vectorizes.
        states = self.frozen_states(points)
        gaps = np.minimum(np.abs(states - log_floors), 40)
        growth = (np.maximum(states, log_floors) + np.log1p(np.exp(-gaps))).sum(axis=0)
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

    @property
    def has_infinite_variance(self) -> bool:
        """Whether the first rate has no second moment, so that plain error bars mean little."""
        tail = self.law.upper if self.slopes[0] > 0 else self.law.lower
        return bool(2 * abs(self.slopes[0]) > abs(tail.tilts[-1]))


class Projections:
    """The projections of one model. Swaps of one expiry that move alike share one."""

    def __init__(self, model: LiborModel, dynamics: Dynamics) -> None:
        self.model, self.dynamics = model, dynamics
        self._horizons: dict[int, Horizon] = {}
        self._by_direction: dict[tuple[int, bytes], Projection] = {}

    def of_swap(self, swap: Swap) -> Projection | None:
        return self._along(
            swap.first, swap.elasticities(self.model.term_structure, self.model.shift)
        )

    def of_numeraire(self, first: int) -> Projection | None:
        """Along what moves G most when rate `first` fixes, which a swap's own X may not show."""
        return self._along(first, self.model.weights(first=first))

    def deviation(self, swap: Swap) -> float:
        """About the standard deviation of the swap's rate at its expiry."""
        today, shift, projection = self.model.term_structure, self.model.shift, self.of_swap(swap)
        if projection is None:
            return 0.0
        levels = swap.rate_weights(today) * (today.forwards[swap.first : swap.end] + shift)
        return float(
            levels.sum()
            * np.tanh(swap.elasticities(today, shift) @ projection.slopes[: len(levels)])
        )

    def _along(self, first: int, shares: Floats) -> Projection | None:
        checkpoint()
        if first not in self._horizons:
            self._horizons[first] = Horizon.of(self.dynamics, self.model.tenor.rates - first)
        direction = self._horizons[first].direction(shares)
        if direction is None:
            return None
        key = first, direction.tobytes()
        if key not in self._by_direction:
            self._by_direction[key] = Projection.of(self._horizons[first], direction)
        return self._by_direction[key]
