"""This module writes the automatic model's volatilities as three smooth surfaces.

With τ years left to the middle of its period, a rate's three normal volatilities at time t are

    exp(v) × (cos a cos b,  sin a cos b,  sin b)

So `v(t, τ)` sets its total, and the angles `a(t, τ)` and `b(t, τ)` its correlations, as in Rebonato
and Jäckel (1999). Each surface is an ordinary market's plus a few cosines in log t and log τ. The
prior on their amplitudes falls with the frequency, and prefers surfaces that do not change with t.
Outside the span of the quotes they are flat. Nothing here depends on the tenor's period.
Exact quotes add their `multipliers` to `v`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.parameters.multipliers import multiplier_basis
from service_core.calibration.parameters.unknowns import Setting, Unknowns
from service_core.model.libor import Factor
from service_core.model.volatility import PiecewiseVolatility, Volatility


class _Waves(NamedTuple):
    """A surface has so many cosines, and the slowest of each kind has this prior deviation."""

    in_time: int
    in_life: int
    constant: float
    life: float
    time: float
    both: float


_SURFACES = (
    _Waves(8, 8, constant=3.0, life=0.65, time=0.3, both=0.3),
    _Waves(3, 4, constant=0.15, life=0.15, time=0.06, both=0.06),
    _Waves(3, 4, constant=0.08, life=0.09, time=0.05, both=0.05),
)
AMPLITUDES = sum(waves.in_time * waves.in_life for waves in _SURFACES)
# Beyond this many half waves the amplitudes fall with the square of the frequency.
_SMOOTH_FROM = 3.0
_ORDINARY_NORMAL_VOL = 0.008
# Quotes cannot tell how the variance is spread before their first expiry, up to this share of it.
_FLAT_BEFORE = 0.75
# Years. A curve's forwards are steps, which should not show in the volatilities.
_FORWARD_SMOOTHING = 0.25


class SmoothVolatilities:
    """The values are the amplitudes over their deviations. They start at those of `hint`."""

    def __init__(self, setting: Setting, hint: Sequence[Factor], shift: float) -> None:
        today, regimes = setting.today, setting.regimes
        tenor, first = today.tenor, today.tenor.first_live
        self._tenor, self._regimes = tenor, regimes
        self._breaks, self._record = setting.breaks, setting.record
        self._exact_strips = setting.exact_strips
        self._rows = np.searchsorted(self._breaks, regimes.middles)
        fixings, edges = np.array(tenor.fixing_times), np.r_[0.0, self._breaks, np.inf][:, None]
        # A row holds each surface's value at the middle of what the rate lives of that row.
        centres = (np.array(tenor.times[:-1]) + tenor.times[1:]) / 2
        self._times = (edges[:-1] + np.clip(centres, edges[:-1], edges[1:])) / 2
        # Nor do quotes see much of a rate's last months, if they all expire later than that.
        self._lives = np.maximum(centres - self._times, min(setting.record.first_expiry, 1) / 2)
        self._alive = fixings > edges[:-1]
        gaps = (np.maximum(fixings, fixings[first])[:, None] - fixings[first:]) / _FORWARD_SMOOTHING
        kernel = np.exp(-(gaps**2) / 2)
        self._forwards = kernel @ today.forwards[first:] / kernel.sum(axis=1)
        self._cuts = np.cumsum([basis.shape[-1] for basis in self._bases])
        start, ones = self._nearest(hint, shift), np.ones(self._cuts[-1])
        self.unknowns = Unknowns(start, 2 * ones, np.diag(ones), 0 * ones)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_bases"}

    def volatilities(self, values: Floats, shift: float) -> list[Volatility]:
        table = self._table(values, shift)
        return [PiecewiseVolatility(self._breaks, table[:, :, f].tolist()) for f in range(3)]

    def loadings(self, values: Floats, shift: float) -> Floats:
        return self._table(values, shift)[self._rows] * self._regimes.moving[:, :, None]

    def chain(self, values: Floats, shift: float, slopes: Sequence[Floats]) -> Floats:
        """Turn derivatives in each factor's loadings into derivatives in `values`."""
        level, a, b = self._surfaces(values)
        size = (np.exp(level) / (self._forwards + shift))[:, :, None]
        turned = _direction(a + np.pi / 2, b) * [1, 1, 0]
        changes = (_direction(a, b), turned, _direction(a, b + np.pi / 2))
        # Half of the loadings are of rates that have fixed.
        regimes, rates = np.nonzero(self._regimes.moving)
        live, at = np.flatnonzero(self._regimes.moving), (self._rows[regimes], rates)
        by_loading, columns = np.array([slope.take(live, axis=1) for slope in slopes]), []
        for basis, change in zip(self._bases, changes, strict=True):
            moved = np.ascontiguousarray((size * change)[at].T)
            columns.append(np.einsum("fql,fl->ql", by_loading, moved) @ basis[at])
        return np.hstack(columns)

    def _table(self, values: Floats, shift: float) -> Floats:
        level, a, b = self._surfaces(values)
        table: Floats = (np.exp(level) / (self._forwards + shift))[:, :, None] * _direction(a, b)
        return table

    def _surfaces(self, values: Floats) -> list[Floats]:
        """Return `v`, `a` and `b`. Ordinarily the first factor moves the long rates, the second the
        short ones, and the third those between them against both."""
        life = np.log1p(self._lives / 0.7)
        level = np.full(life.shape, np.log(_ORDINARY_NORMAL_VOL))
        ordinary = level, 0.42 * (2.7 - life), 0.25 * np.cos(1.7 * life)
        parts = zip(ordinary, self._bases, np.split(values, self._cuts[:-1]), strict=True)
        return [mean + basis @ amplitudes for mean, basis, amplitudes in parts]

    @cached_property
    def _bases(self) -> list[Floats]:
        level, *angles = (self._basis(waves) for waves in _SURFACES)
        multipliers = multiplier_basis(self._tenor, self._breaks, self._exact_strips)
        return [np.concatenate([level, multipliers], axis=-1), *angles]

    def _basis(self, waves: _Waves) -> Floats:
        """Tabulate the cosines as [row, rate, amplitude]. Half a wave spans some 60 years."""
        record, factors = self._record, []
        times = self._times.clip(_FLAT_BEFORE * record.first_expiry, record.last_expiry)
        lives = np.minimum(self._lives, record.last_maturity)
        for count, position in (
            (waves.in_time, (np.log1p(times / 0.2) + 0.5) / 6.2),
            (waves.in_life, (np.log1p(lives / 0.7) + 0.5) / 5.2),
        ):
            orders = np.arange(count)
            damping = np.maximum(orders * np.hypot(1, orders / _SMOOTH_FROM), 1)
            factors.append(np.cos(np.pi * np.minimum(position, 1)[:, :, None] * orders) / damping)
        deviations = np.full((waves.in_time, waves.in_life), waves.both)
        deviations[0], deviations[:, 0], deviations[0, 0] = waves.life, waves.time, waves.constant
        basis: Floats = factors[0][..., None] * factors[1][..., None, :] * deviations
        return basis.reshape(*self._times.shape, -1)

    def _nearest(self, hint: Sequence[Factor], shift: float) -> Floats:
        """Recover an earlier fit's values, or fit other volatilities by ridge regression."""
        middles = self._times.max(axis=1)
        x, y, z = (
            factor.volatility.table(self._tenor, middles)
            * np.sqrt([[factor.regimes.at(time).variance] for time in middles])
            for factor in hint
        )
        size = np.sqrt(x * x + y * y + z * z)
        seen = self._alive & (size > 0)
        level = np.log(np.where(seen, size, 1) * (self._forwards + shift))
        given = level, np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        ordinary = self._surfaces(np.zeros(self._cuts[-1]))
        values = []
        for whole, surface, mean in zip(self._bases, given, ordinary, strict=True):
            basis, gaps = whole[seen], (surface - mean)[seen]
            # What the cosines cannot follow is noise, and the prior weighs against that.
            noise = 1e-4
            for _ in range(2):
                normal = basis.T @ basis + noise**2 * np.eye(basis.shape[1])
                amplitudes = np.linalg.solve(normal, basis.T @ gaps)
                noise += float(np.linalg.norm(basis @ amplitudes - gaps))
            values.append(amplitudes)
        return np.concatenate(values)


def _direction(a: Floats, b: Floats) -> Floats:
    return np.stack([np.cos(a) * np.cos(b), np.sin(a) * np.cos(b), np.sin(b)], axis=-1)
