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

# The share of a mixture that has no fixed tilt. No path weighs more than its inverse.
_UNTILTED_SHARE = 0.45
# How rare the region is that a tilt aims at: for a Gaussian, 2 is two deviations and 7 is 3.7.
_NEAR, _FAR = 2.0, 7.0
# A tilt serves expiries up to about this many times its own.
_SPAN_OF_A_TILT = 5.0
# So that no rate overflows, a tilt stops where the driver drifts by this many deviations a year,
# and so far from the edge of the domain that a far jump moves a log-rate by this much on average.
_LARGEST_DRIFT, _LARGEST_MEAN_JUMP = 60.0, 10.0


@dataclass(frozen=True, eq=False)
class Sampling:
    """A mixture: a share `shares[j]` of the paths is drawn with `tilts[step, factor, j]`.

    With `follows_rates` each path adds its own `θ = Σ w_l λ_l`. The weight then nearly cancels
    the numeraire ratio G, whose tail is what makes long tenors hard.
    """

    tilts: Floats
    shares: Floats
    follows_rates: bool = False

    @classmethod
    def plain(cls, dynamics: Dynamics) -> "Sampling":
        return cls(np.zeros((len(dynamics.steps), dynamics.factors, 1)), np.ones(1))

    @classmethod
    def into_tails(
        cls,
        dynamics: Dynamics,
        swaps: Sequence[Projection],
        numeraires: Sequence[Projection],
        follows_rates: bool,
    ) -> "Sampling":
        """Send paths to both tails, where what a control leaves over is largest and rarest.

        The projections are in order of expiry.
        """
        ladder, far = _ladder(swaps), _ladder(numeraires) if follows_rates else numeraires[-1:]
        aims = [(p, _NEAR) for p in ladder] + [(p, _FAR) for p in far]
        aims = list(dict.fromkeys([*aims, (ladder[0], -_NEAR), (ladder[-1], -_NEAR)]))
        tilts = np.zeros((len(dynamics.steps), dynamics.factors, len(aims) + 1))
        for component, (projection, rarity) in enumerate(aims, start=1):
            tail = projection.law.upper if rarity > 0 else projection.law.lower
            tilt = tail.tilt_at(abs(rarity)) * projection.direction
            tilts[: len(tilt), :, component] = tilt
        for step, by_factor in zip(dynamics.steps, tilts, strict=True):
            for factor, components in enumerate(by_factor):
                components.clip(*_tilt_limits(step, factor), out=components)
        parts = np.array([2.0 if rarity == _NEAR else 1.0 for _, rarity in aims])
        shares = np.r_[_UNTILTED_SHARE, (1 - _UNTILTED_SHARE) * parts / parts.sum()]
        return cls(tilts, shares, follows_rates)

    @property
    def name(self) -> str:
        return "path_tilt" if self.follows_rates else "mixture" if len(self.shares) > 1 else "plain"

    def halved(self) -> "Sampling":
        return replace(self, tilts=np.repeat(self.tilts, 2, axis=0))


def _ladder(projections: Sequence[Projection]) -> list[Projection]:
    """The first, the last, and enough between them that every expiry is served."""
    log_expiries = np.log([projection.horizon.expiry for projection in projections])
    gaps = max(round(np.ptp(log_expiries) / math.log(_SPAN_OF_A_TILT)), 1)
    wanted = np.linspace(log_expiries[0], log_expiries[-1], gaps + 1)
    return [projections[int(np.abs(log_expiries - time).argmin())] for time in wanted]


class Sampler:
    """The increments [step, factor, path] of one batch of paths, drawn as they are needed."""

    def __init__(self, sampling: Sampling, random: np.random.Generator, paths: int) -> None:
        self._sampling, self._random, self._paths = sampling, random, paths
        self.increments = np.empty((*sampling.tilts.shape[:2], paths))
        # Random sizes keep the paths independent, which the standard error assumes.
        self._sizes = random.multinomial(paths, sampling.shares)
        self._components = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._log_densities = np.zeros((len(sampling.shares), paths))

    def draw(self, index: int, step: Step, lead: Scheme) -> Floats:
        tilts = self._sampling.tilts[index]
        own_tilts = _own_tilts(step, lead) if self._sampling.follows_rates else None
        for factor, driver in enumerate(step.drivers):
            candidates = tilts[factor, :, None]
            if own_tilts is not None:
                candidates = (candidates + own_tilts[factor]).clip(*_tilt_limits(step, factor))
            tilt = self._drawn_with(candidates)
            draws = driver.sample(self._random, step.duration, tilt, self._paths)
            self.increments[index, factor] = draws
            if len(self._sizes) > 1:
                self._log_densities += candidates * draws
                self._log_densities -= step.duration * driver.cumulant(candidates)
        drawn: Floats = self.increments[index]
        return drawn

    def _drawn_with(self, candidates: Floats) -> Floats:
        """Each path's tilt, from those of all the components [component, path or 1]."""
        if candidates.shape[1] > 1:
            return candidates[self._components, np.arange(self._paths)]
        return np.repeat(candidates[:, 0], self._sizes) if len(candidates) > 1 else candidates[0]

    def weights(self) -> Floats | None:
        """The model's density over the sampled one, for the steps drawn so far; None if 1."""
        if len(self._sizes) == 1:
            return None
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
    # A path that has overflowed is reported by its sums; its draws only need to be legal.
    return np.nan_to_num(tilts, copy=False)


def _tilt_limits(step: Step, factor: int) -> tuple[float, float]:
    driver = step.drivers[factor]
    gap = float(np.abs(step.loadings[:, factor]).max()) / _LARGEST_MEAN_JUMP
    (low, high), (low_edge, high_edge) = _drift_limits(driver), driver.domain
    return max(low, low_edge + gap), min(high, high_edge - gap)


@lru_cache(maxsize=256)
def _drift_limits(driver: Driver) -> tuple[float, float]:
    def limit(end: float) -> float:
        tilts = np.clip(end * (1 - 1e-9), -1e12, 1e12) * np.geomspace(1e-24, 1, 1000)
        with np.errstate(all="ignore"):
            drifts = np.abs(driver.cumulant(tilts * (1 + 1e-9j)).imag / (1e-9 * tilts))
        return float(tilts[drifts <= _LARGEST_DRIFT * math.sqrt(driver.variance)][-1])

    low, high = driver.domain
    return limit(low), limit(high)
