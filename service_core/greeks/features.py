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

from service_core.arrays import Floats, Indices
from service_core.pricing.experiment import locate
from service_core.pricing.paths import Paths
from service_core.simulation.dynamics import Dynamics
from service_core.variance.control import Controls, Tabulated
from service_core.variance.tables import interpolated

# In deviations of a Gaussian rate. A sharper density gets less, and a rough one none.
_SOFTNESS = 0.08
_FREQUENCIES = np.geomspace(2, 400, 24)
_FEW_OPTIONS, _MOST_GROUPS = 4, 8
_STRETCHES = 8


@dataclass(frozen=True, eq=False)
class Gates:
    """The options that have features, by their places in a shelf. `tables` is [1 + feature, option,
    node], the gate first, and `means` is [feature, option]."""

    controls: Controls
    options: Indices
    variables: Indices
    tables: Floats
    means: Floats
    widths: Floats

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
        parts = []
        for variable, table in enumerate(tabulated):
            own = np.isin(table.options, wanted)
            options, x = table.options[own], table.window.points
            annuities = np.maximum(table.annuities[0, own], 1e-100)
            values, bent = sides[options, None] * table.values[0, own], 3 * np.tanh(x / 3)
            gates = (values / annuities).clip(-10, 10)
            features = [annuities, values, values * x, annuities * bent]
            if most <= _FEW_OPTIONS:
                features += [
                    annuities * bent**2,
                    annuities * bent**3,
                    values * bent**2,
                    annuities * x,
                ]
            tables = np.zeros((len(features) + 1, len(options), controls.basis.shape[2]))
            tables[..., : len(x)] = gates, *features
            middle = min(int(np.abs(x).argmin()), len(x) - 2)
            deviations = np.abs(np.diff(gates)[:, middle]) / table.window.spacing
            means, variables = (
                table.means(gates, np.array(features)),
                np.full(len(options), variable),
            )
            parts.append(
                (options, variables, tables.swapaxes(0, 1), means.T, _softness(table) * deviations)
            )
        options, variables, tables, means, widths = map(np.concatenate, zip(*parts, strict=True))
        return cls(controls, options, variables, tables.swapaxes(0, 1).copy(), means.T, widths)

    def __call__(self, paths: Paths) -> Floats:
        """The features less their means, as [option, feature × path]."""
        places, scales = locate(self.controls, paths)
        gates, *features = interpolated(self.tables, places[self.variables])
        gated = np.array(features) * (
            soft_step(gates, self.widths[:, None]) * scales[self.variables]
        )
        gated -= self.means[:, :, None]
        return gated.swapaxes(0, 1).reshape(len(self.options), -1)

    def grouping(self, weights: Floats) -> sparse.csr_array:
        """Sums a target's options, which it holds in these `weights`, into groups by date."""
        held = np.flatnonzero(weights[self.options])
        groups = np.arange(len(held)) * min(len(held), _MOST_GROUPS) // max(len(held), 1)
        shape = int(groups.max(initial=-1)) + 1, len(self.options)
        return sparse.csr_array((weights[self.options[held]], (groups, held)), shape)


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
