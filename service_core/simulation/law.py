"""The law of one linear combination of the driver's increments, from its cumulant."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service_core.arrays import Floats
from service_core.model.drivers.base import Argument, Driver
from service_core.simulation.dynamics import Step

_LARGEST_TILT = 300.0
_LADDER = np.linspace(0, 1, 96)


@dataclass(frozen=True, eq=False)
class Tail:
    """Along one side: under the Esscher tilt `tilts[j]`, X has the mean `means[j]`, and the
    chance of going that far untilted is at most `exp(-rarities[j])` (Chernoff's bound)."""

    tilts: Floats
    means: Floats
    rarities: Floats

    def reach(self, rarity: float) -> float:
        """A point that X passes with a chance below `exp(-rarity)`."""
        bounds = self.means + (rarity - self.rarities) / self.tilts
        return float(bounds[np.abs(bounds).argmin()])

    def tilt_at(self, rarity: float) -> float:
        return float(np.interp(math.sqrt(rarity), np.sqrt(self.rarities), self.tilts))


@dataclass(frozen=True)
class Law:
    """X = Σ loading × (the driver's increment over a time), over independent `terms`.

    X has variance 1. `terms` holds, for each driver, its loadings and their times.
    """

    terms: tuple[tuple[Driver, tuple[float, ...], tuple[float, ...]], ...]

    @classmethod
    def of(cls, steps: Sequence[Step], direction: Floats) -> "Law":
        """`direction` is [step, factor]."""
        times: dict[Driver, dict[float, float]] = defaultdict(lambda: defaultdict(float))
        for step, loadings in zip(steps, direction.tolist(), strict=True):
            for driver, loading in zip(step.drivers, loadings, strict=True):
                if loading:
                    times[driver][loading] += step.duration
        return cls(tuple((d, tuple(by), tuple(by.values())) for d, by in times.items()))

    def cumulant(self, points: Argument) -> Argument:
        total = np.zeros_like(points)
        for driver, loadings, times in self.terms:
            total += np.array(times) @ driver.cumulant(np.array(loadings)[:, None] * points)
        return total

    def log_envelope(self, frequencies: Floats) -> Floats:
        """A falling bound on the log of the characteristic function's size."""
        total = np.zeros_like(frequencies)
        for driver, loadings, times in self.terms:
            total += np.array(times) @ driver.log_envelope(np.outer(loadings, frequencies))
        return total

    @cached_property
    def upper(self) -> Tail:
        return self._tail(1)

    @cached_property
    def lower(self) -> Tail:
        return self._tail(-1)

    def _tail(self, side: int) -> Tail:
        limit = min(
            max(end / (side * loading) for end in driver.domain)
            for driver, loadings, _ in self.terms
            for loading in loadings
        )
        limit = min(limit * (1 - 1e-6), _LARGEST_TILT)
        # Geometric near zero, and crowded again towards the edge of the domain.
        smallest = min(1e-2, limit / 1e4)
        stretched = smallest * (6 * limit / smallest) ** _LADDER
        tilts = side * limit * np.tanh(stretched / limit)
        nudge = 1e-9 * np.abs(tilts)
        with np.errstate(all="ignore"):
            values = self.cumulant(tilts + 1j * nudge)
            means = values.imag / nudge
            rarities = tilts * means - values.real
        usable = np.abs(rarities) < 1e30
        return Tail(tilts[usable], means[usable], np.maximum(rarities[usable], 0))
