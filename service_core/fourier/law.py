"""This module gives the law of a linear combination X of the drivers' increments, and its tails.

With K the cumulant of X, the Esscher tilt s gives X the mean K′(s), and Chernoff's bound on the
chance of going that far is `exp(-rarity)`, where the rarity is Cramér's large-deviation rate

    s K′(s) - K(s)
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from service_core.arrays import Complexes, Floats
from service_core.fourier.octaves import exp_on_octaves
from service_core.fourier.transform import DriverTerms, sum_over_time
from service_core.model.drivers.base import Argument, Driver
from service_core.model.drivers.brownian import Brownian
from service_core.model.drivers.stacking import kind_of, stacked

_GAUSSIAN = ((Brownian(), (1.0,), (1.0,), (0.0,)),)
LARGEST_TILT = 300.0
_LADDER = np.linspace(0, 1, 96)


@dataclass(frozen=True, eq=False)
class Tail:
    """A tail tabulates one side of X: each of the `tilts` has its mean and its rarity."""

    tilts: Floats
    means: Floats
    rarities: Floats

    def reach(self, rarity: float) -> float:
        """Return a point that X passes with a chance below `exp(-rarity)`."""
        bounds = self.means + (rarity - self.rarities) / self.tilts
        return float(bounds[np.abs(bounds).argmin()])

    def tilt_at(self, rarity: float) -> float:
        return float(np.interp(math.sqrt(rarity), np.sqrt(self.rarities), self.tilts))

    def rarities_at(self, points: Floats) -> Floats:
        """Return the rarity, by Chernoff's best bound, of going as far as each point."""
        rarities: Floats = (self.rarities + self.tilts * (points[:, None] - self.means)).max(axis=1)
        return rarities


class Law(ABC):
    """This is the law of X less its mean, perhaps tilted. Untilted, its variance is near 1."""

    # So many points of its characteristic function cost less than interpolating them.
    _FEW_POINTS = 512

    @property
    @abstractmethod
    def centre(self) -> float:
        """This is the mean that has been taken off."""

    @property
    @abstractmethod
    def log_mass(self) -> float:
        """This is the log of the tilt's mean, `E[exp(Σ θ ΔH)]`, under the model's own measure."""

    @property
    @abstractmethod
    def has_finite_mass(self) -> bool:
        """Unless this holds, the tilt gives no law."""

    @abstractmethod
    def cumulant(self, points: Argument) -> Argument:
        """Return K at real or complex points."""

    @abstractmethod
    def log_envelope(self, frequencies: Floats) -> Floats:
        """Return a falling bound on the log of the characteristic function's size."""

    @abstractmethod
    def _largest_tilt(self, side: int) -> float:
        """Say how far K is finite on one side."""

    def characteristic(self, spacing: float, count: int) -> Complexes:
        """Return `E[exp(-i u X)]` at the first multiples u of a spacing."""

        def logs_at(multiples: Floats) -> Complexes:
            points: Complexes = np.asarray(-1j * spacing * multiples, complex)
            return self.cumulant(points)

        if count <= self._FEW_POINTS:
            return np.exp(logs_at(np.arange(1.0, count + 1)))
        return exp_on_octaves(logs_at, count)

    @property
    def lower(self) -> Tail:
        return self._tails[0]

    @property
    def upper(self) -> Tail:
        return self._tails[1]

    @cached_property
    def _tails(self) -> list[Tail]:
        limits = np.array([[self._largest_tilt(-1)], [self._largest_tilt(1)]])
        # Geometric near zero, and crowded again towards the edge of the domain.
        smallest = np.minimum(1e-2, limits / 1e4)
        stretched = smallest * (6 * limits / smallest) ** _LADDER
        tilts = [[-1], [1]] * limits * np.tanh(stretched / limits)
        nudge = 1e-9 * np.abs(tilts)
        with np.errstate(all="ignore"):
            values = self.cumulant((tilts + 1j * nudge).ravel()).reshape(2, -1)
            means = values.imag / nudge
            rarities = tilts * means - values.real
        sides = np.stack([tilts, means, np.maximum(rarities, 0)], axis=1)
        usable = np.abs(rarities) < 1e30
        return [Tail(*own.compress(kept, axis=1)) for own, kept in zip(sides, usable, strict=True)]


@dataclass(frozen=True)
class IndependentLaw(Law):
    """With no clock, X = Σ loading × (a driver's increment over a time) has independent terms.

    Each increment is under an Esscher tilt of its own. With no tilts X has variance 1. `terms`
    holds, for each driver, its loadings, times and tilts.
    """

    terms: tuple[tuple[Driver, tuple[float, ...], tuple[float, ...], tuple[float, ...]], ...]

    @classmethod
    def of(
        cls,
        drivers: Sequence[Sequence[Driver]],
        durations: Floats,
        direction: Floats,
        tilts: Floats | None = None,
    ) -> "IndependentLaw":
        """Group the increments by driver. `drivers`, `direction` and `tilts` are [step][factor]."""
        times: dict[Driver, dict[tuple[float, float], float]] = {}
        by_step = (np.zeros_like(direction) if tilts is None else tilts).tolist()
        for row, duration, *pair in zip(
            drivers, durations.tolist(), direction.tolist(), by_step, strict=False
        ):
            for driver, loading, tilt in zip(row, *pair, strict=True):
                if loading or tilt:
                    if (own := times.get(driver)) is None:
                        own = times[driver] = defaultdict(float)
                    own[loading, tilt] += duration
        if tilts is None and all(d.gaussian_variance == d.variance for d in times):
            parts = (d.variance * x * x * t for d, by in times.items() for (x, _), t in by.items())
            if abs(sum(parts) - 1) < 1e-11:
                return _shared(_GAUSSIAN)
        return _shared(
            tuple(
                (driver, tuple(k[0] for k in by), tuple(by.values()), tuple(k[1] for k in by))
                for driver, by in times.items()
            )
        )

    @cached_property
    def _groups(self) -> list[DriverTerms]:
        kinds = defaultdict(list)
        for own in self.terms:
            kinds[kind_of(own[0])].append(own)
        groups = []
        for drivers, *columns in (zip(*own, strict=True) for own in kinds.values()):
            loadings, times, tilts = np.array([[*chain(*column)] for column in columns])
            driver = stacked(drivers, [*map(len, columns[0])])
            groups.append(DriverTerms(driver, times, loadings[:, None], tilts[:, None]))
        return groups

    @cached_property
    def _tilted(self) -> list[DriverTerms]:
        return [terms for terms in self._groups if terms.tilts.any()]

    @cached_property
    def centre(self) -> float:
        means = (t.durations @ (t.loadings * t.driver.slope(t.tilts)) for t in self._tilted)
        return sum(mean.item() for mean in means)

    @cached_property
    def log_mass(self) -> float:
        return sum_over_time(self._tilted, lambda t: t.driver.cumulant(t.tilts), np.zeros(1)).item()

    @property
    def has_finite_mass(self) -> bool:
        ends = ((*driver.domain, tilts) for driver, _, _, tilts in self.terms)
        return all(low < min(tilts) and max(tilts) < high for low, high, tilts in ends)

    def cumulant(self, points: Argument) -> Argument:
        offsets = -self.centre * points - self.log_mass
        return sum_over_time(self._groups, lambda terms: terms.cumulant(points), offsets)

    def log_envelope(self, frequencies: Floats) -> Floats:
        return sum_over_time(
            self._groups,
            lambda terms: terms.driver.log_envelope(terms.loadings * frequencies, terms.tilts),
            np.zeros_like(frequencies),
        )

    def _largest_tilt(self, side: int) -> float:
        limit = min(
            max((low - tilt) / (side * loading), (high - tilt) / (side * loading))
            for driver, loadings, _, tilts in self.terms
            for low, high in [driver.domain]
            for loading, tilt in zip(loadings, tilts, strict=True)
            if loading
        )
        return min(limit * (1 - 1e-6), LARGEST_TILT)


# A law outlives its request, with its tails: it depends on neither the curves nor the strikes.
_shared = lru_cache(maxsize=512)(IndependentLaw)
