"""Controls for Greeks: a few functions of each path whose means are known exactly.

An option's Greek on a path is nearly a smooth function of its control's variable X, switched on
where the option pays. So its features are smooth tables, gated by the control's own payoff. Their
coefficients for every Greek at once are fitted on a pilot run, and then held fixed.

The two gates differ on only a few paths, and an error bar that has seen none is far too small. So
both are softened over a width, while the features' means are those of the sharp gate. That leaves
the softening a bias only in the small remainder.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices
from service_core.pricing.experiment import locate
from service_core.pricing.paths import Paths
from service_core.simulation.dynamics import Dynamics
from service_core.variance.control import Controls, Tabulated
from service_core.variance.noise import levels_of
from service_core.variance.projection import Projection
from service_core.variance.tables import interpolated

# In deviations of a Gaussian rate. A sharper density gets less, and a rough one none.
_SOFTNESS = 0.08
_FREQUENCIES = np.geomspace(2, 400, 24)
_FEW_OPTIONS, _MOST_GROUPS = 4, 8
_STRETCHES = 8
# A share of the tilt that moves a driver by one deviation, and of its domain.
_SMALL_TILT = 0.02


@dataclass(frozen=True, eq=False)
class Gates:
    """The options that have features, by their places in a shelf. `tables` is [option, 1 + table,
    node], the gate first, and `means` is [option, feature].

    A vega also follows its own driver's move, which X may not show. So the first two tables come
    again for each factor, times `exp(tilt × that move) - 1`; `tilts` is [option, factor].
    """

    controls: Controls
    options: Indices
    variables: Indices
    tables: Floats
    means: Floats
    widths: Floats
    tilts: Floats

    @classmethod
    def of(
        cls,
        controls: Controls,
        tabulated: Sequence[Tabulated],
        sides: Floats,
        wanted: Indices,
        most: int,
    ) -> "Gates":
        """`sides` has each option's sign as it is simulated. No target has more than `most`."""
        nodes = controls.basis.shape[2]
        parts = [
            _gates_of(table, variable, sides, own, most <= _FEW_OPTIONS, nodes)
            for variable, table in enumerate(tabulated)
            if (own := np.isin(table.options, wanted)).any()
        ]
        return cls(controls, *map(np.concatenate, zip(*parts, strict=True)))

    def __call__(self, paths: Paths) -> Floats:
        """The features less their means, as [option, feature × path]."""
        places, scales = locate(self.controls, paths)
        gates, *tables = interpolated(self.tables.swapaxes(0, 1), places[self.variables])
        gated = np.stack(tables, axis=1)
        gated *= (soft_step(gates, self.widths[:, None]) * scales[self.variables])[:, None]
        means = self.means[:, : gated.shape[1]]
        if self.tilts.any():
            moves = levels_of(paths.increments(0))[
                self.controls.variables.steps[self.variables] + 1
            ]
            followed = np.expm1(self.tilts[:, :, None] * moves)[:, :, None] * gated[:, None, :2]
            gated, means = (
                np.hstack([gated, followed.reshape(len(gated), -1, paths.count)]),
                self.means,
            )
        gated -= means[:, :, None]
        return gated.reshape(len(self.options), -1)

    def grouping(self, weights: Floats) -> sparse.csr_array:
        """Sums a target's options, which it holds in these `weights`, into groups by date."""
        held = np.flatnonzero(weights[self.options])
        groups = np.arange(len(held)) * min(len(held), _MOST_GROUPS) // max(len(held), 1)
        shape = int(groups.max(initial=-1)) + 1, len(self.options)
        return sparse.csr_array((weights[self.options[held]], (groups, held)), shape)


def _gates_of(
    table: Tabulated, variable: int, sides: Floats, own: Flags, rich: bool, nodes: int
) -> tuple[Indices, Indices, Floats, Floats, Floats, Floats]:
    options, x = table.options[own], table.window.points
    annuities = np.maximum(table.annuities[0, own], 1e-100)
    values, bent = sides[options, None] * table.values[0, own], 3 * np.tanh(x / 3)
    gates = (values / annuities).clip(-10, 10)
    shapes = [annuities, values, values * x, annuities * bent]
    if rich:
        shapes += [annuities * bent**2, annuities * bent**3, values * bent**2, annuities * x]
    tables = np.zeros((len(options), len(shapes) + 1, nodes))
    tables[..., : len(x)] = np.stack([gates, *shapes], axis=1)
    means, tilts = [table.means(gates, np.array(shapes))], _tilts(table.group.projection)
    for tilt in np.diag(tilts):
        tilted = table.means(gates, np.array(shapes[:2]), tilt) if tilt.any() else means[0][:2]
        means.append(tilted - means[0][:2])
    middle = min(int(np.abs(x).argmin()), len(x) - 2)
    widths = _softness(table) * np.abs(np.diff(gates)[:, middle]) / table.window.spacing
    alike = np.full(len(options), variable), np.tile(tilts, (len(options), 1))
    return options, alike[0], tables, np.vstack(means).T, widths, alike[1]


def _tilts(projection: Projection) -> Floats:
    """For each factor: small, or 0 where its move is X itself or is nothing."""
    horizon = projection.horizon
    deviations = np.sqrt(horizon.variances.sum(axis=0))
    covariances = np.abs((projection.direction * horizon.variances).sum(axis=0))
    domains = [[d.domain for d in row] for row in set(horizon.dynamics.drivers[: horizon.steps])]
    limits = np.abs(domains).min(axis=(0, 2))
    tilts: Floats = _SMALL_TILT * np.minimum(1 / (deviations + 1e-300), limits)
    return np.where(covariances < (1 - 1e-6) * deviations, tilts, 0.0)


def soft_step(values: Floats, widths: Floats) -> Floats:
    """Rises evenly from 0 to 1 between `-width` and `width`."""
    steps: Floats = (values / (2 * widths + 1e-300) + 0.5).clip(0, 1)
    return steps


def _softness(table: Tabulated) -> float:
    if table.window.series.blur:
        return 0.0
    fallen = table.group.projection.law.log_envelope(_FREQUENCIES) < -1.99
    return _SOFTNESS * 2 / float(_FREQUENCIES[fallen.argmax()]) if fallen.any() else 0.0


def stretch_sums(dynamics: Dynamics) -> Floats:
    """For any trade: each driver's move, at variance 1, over a few stretches of time. As
    [sum, step × factor]."""
    variances = dynamics.grid.variances[dynamics.layout.spans] * dynamics.durations[:, None]
    steps, factors = variances.shape
    sums = np.zeros((_STRETCHES, factors, steps, factors))
    stretches = (dynamics.edges[:-1] / dynamics.edges[-1:] * _STRETCHES).astype(np.intp)
    for factor in range(factors):
        totals = np.bincount(stretches, variances[:, factor], _STRETCHES)[stretches]
        sums[stretches, factor, np.arange(steps), factor] = (
            np.where(totals > 0, totals, np.inf) ** -0.5
        )
    flat = sums.reshape(_STRETCHES * factors, steps * factors)
    return flat[flat.any(axis=1)]


class Fit:
    """Least squares of one target's Greeks [Greek, path] on its features [feature, path]."""

    # A feature that is idle on nearly all the pilot's paths cannot be fitted there.
    _FEWEST_PATHS = 40

    def __init__(self) -> None:
        self._parts: list[tuple[Floats, Floats]] = []

    def add(self, features: Floats, greeks: Floats) -> None:
        columns = np.vstack([features, np.ones(features.shape[1])])
        self._parts.append((columns, greeks @ columns.T))

    def coefficients(self) -> Floats:
        columns = np.hstack([columns for columns, _ in self._parts])
        idle = columns == np.median(columns, axis=1, keepdims=True)
        usable = np.append((~idle[:-1]).sum(axis=1) >= self._FEWEST_PATHS, True)
        gram = columns @ columns.T
        scales = usable / np.sqrt(np.diag(gram) + 1e-300)
        inverse = np.linalg.pinv(gram * np.outer(scales, scales), 1e-10, hermitian=True)
        crossed = np.sum([crossed for _, crossed in self._parts], axis=0)
        fitted: Floats = ((crossed * scales) @ inverse * scales)[:, :-1]
        return fitted
