"""Importance sampling: draw the increments under Esscher tilts, and carry the weight back.

Every driver keeps its family under a tilt θ, whose density is `exp(θ ΔH - κ(θ) Δt)`. Any θ that
is known at the start of its step leaves the model, and so every price, unchanged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.model.drivers.base import Driver
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.projection import Projection
from service_core.simulation.schemes.base import Scheme

# The untilted share of a mixture. No path weighs more than its inverse.
_UNTILTED_SHARE = 0.4
# How rare the region is that a tilt aims at: for a Gaussian, 2 is two deviations and 6 is 3.5.
_NEAR, _FAR = 2.0, 6.0
# A path's own tilt stops where κ reaches this, so that no intensity or weight overflows.
_LARGEST_CUMULANT = 2000.0


@dataclass(frozen=True, eq=False)
class Sampling:
    """A mixture: a share `shares[j]` of the paths is drawn with `tilts[step, factor, j]`.

    With `follows_rates` each path is tilted by its own `θ = Σ w_l λ_l` instead. The weight then
    nearly cancels the numeraire ratio G, whose tail is what makes long tenors hard.
    """

    tilts: Floats
    shares: Floats
    follows_rates: bool = False

    @classmethod
    def plain(cls, dynamics: Dynamics) -> "Sampling":
        return cls(np.zeros((len(dynamics.steps), dynamics.factors, 1)), np.ones(1))

    @classmethod
    def following_rates(cls, dynamics: Dynamics) -> "Sampling":
        return replace(cls.plain(dynamics), follows_rates=True)

    @classmethod
    def into_tails(cls, dynamics: Dynamics, projections: Sequence[Projection]) -> "Sampling":
        """Send paths to both tails, where what a control leaves over is largest and rarest.

        `projections` are in order of expiry.
        """
        first, last = projections[0], projections[-1]
        aims = [(p, rarity) for p in (first, last) for rarity in (_NEAR, -_NEAR)] + [(last, _FAR)]
        if len(last.direction) > 12 * len(first.direction):
            middle = math.sqrt(len(last.direction) * len(first.direction))
            aims.append((min(projections, key=lambda p: abs(len(p.direction) - middle)), _NEAR))
        aims = list(dict.fromkeys(aims))
        tilts = np.zeros((len(dynamics.steps), dynamics.factors, len(aims) + 1))
        for component, (projection, rarity) in enumerate(aims, start=1):
            tail = projection.law.upper if rarity > 0 else projection.law.lower
            tilt = tail.tilt_at(abs(rarity)) * projection.direction
            tilts[: len(tilt), :, component] = tilt
        parts = np.array([2.0 if rarity == _NEAR else 1.0 for _, rarity in aims])
        return cls(tilts, np.r_[_UNTILTED_SHARE, (1 - _UNTILTED_SHARE) * parts / parts.sum()])

    @property
    def name(self) -> str:
        return "path_tilt" if self.follows_rates else "mixture" if len(self.shares) > 1 else "plain"

    def halved(self) -> "Sampling":
        return replace(self, tilts=np.repeat(self.tilts, 2, axis=0))


class Sampler:
    """The increments [step, factor, path] of one batch of paths, drawn as they are needed."""

    def __init__(self, sampling: Sampling, random: np.random.Generator, paths: int) -> None:
        self._sampling, self._random, self._paths = sampling, random, paths
        self.increments = np.empty((*sampling.tilts.shape[:2], paths))
        # Random sizes keep the paths independent, which the standard error assumes.
        self._sizes = random.multinomial(paths, sampling.shares)
        self._log_densities = np.zeros((len(sampling.shares), paths))

    def draw(self, index: int, step: Step, lead: Scheme) -> Floats:
        tilts = self._sampling.tilts[index]
        own_tilts = _own_tilts(step, lead) if self._sampling.follows_rates else None
        for factor, driver in enumerate(step.drivers):
            if own_tilts is not None:
                tilt = candidates = own_tilts[factor].clip(*_tilt_limits(driver))
            elif len(self._sizes) > 1:
                tilt, candidates = np.repeat(tilts[factor], self._sizes), tilts[factor, :, None]
            else:
                tilt = candidates = tilts[factor]
            draws = driver.sample(self._random, step.duration, tilt, self._paths)
            self.increments[index, factor] = draws
            if self._sampling.name != "plain":
                self._log_densities += candidates * draws
                self._log_densities -= step.duration * driver.cumulant(candidates)
        drawn: Floats = self.increments[index]
        return drawn

    def weights(self) -> Floats:
        """The model's density over the sampled one, for the steps drawn so far."""
        if self._sampling.name == "plain":
            return np.ones(self._paths)
        weights: Floats = 1 / np.dot(self._sampling.shares, np.exp(self._log_densities))
        return weights

    def log_weights(self, paths: Indices) -> Floats:
        """The same in logs, for paths whose weight may underflow."""
        terms = self._log_densities[:, paths] + np.log(self._sampling.shares)[:, None]
        log_weights: Floats = -np.logaddexp.reduce(terms, axis=0)
        return log_weights


def _own_tilts(step: Step, lead: Scheme) -> Floats:
    floors = lead.dynamics.floors[-step.live :, None]
    tilts: Floats = step.loadings.T @ (1 - floors / lead.growth(step.live))
    return tilts


@lru_cache(maxsize=256)
def _tilt_limits(driver: Driver) -> tuple[float, float]:
    def limit(end: float) -> float:
        tilts = np.clip(end * (1 - 1e-9), -1e12, 1e12) * np.geomspace(1e-24, 1, 1000)
        with np.errstate(all="ignore"):
            return float(tilts[driver.cumulant(tilts) <= _LARGEST_CUMULANT][-1])

    low, high = driver.domain
    return limit(low), limit(high)
