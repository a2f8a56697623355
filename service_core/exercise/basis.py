"""The functions of the state that a regression uses: bounded ramps between quantiles."""

from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats, Indices

_FINE = np.array([0.1, 1, 4, 10, 19, 29, 40, 50, 60, 71, 81, 90, 96, 99, 99.9]) / 100
_COARSE = np.array([0.2, 8, 35, 65, 92, 99.8]) / 100
_SAMPLE = 4096


@dataclass(frozen=True, eq=False)
class Basis:
    """The *index* is the mix of the features, held inside `bounds`, that best predicts the value.

    The functions are a constant, `fine` ramps in the index, and then coarser ones in each feature.
    Ramp `i` rises from 0 to 1 as variable `variables[i]` goes from `starts[i]` by `1 / slopes[i]`.
    """

    bounds: Floats
    mix: Floats
    variables: Indices
    starts: Floats
    slopes: Floats
    fine: int

    @classmethod
    def fitting(cls, features: Floats, scale: Floats, values: Floats) -> "Basis":
        """`features` is [feature, path], and `values / scale` is what they should predict."""
        some = np.flatnonzero(scale > 1e-9 * scale.mean())[:_SAMPLE]
        if len(some) == 0:
            # Every path has stopped, so any basis will do.
            features, scale, some = np.zeros_like(features), scale + 1, np.arange(1)
        features, scale, values = features[:, some], scale[some], values[some]
        coarse = _quantiles(features, _COARSE)
        bounds = coarse[:, [0, -1]]
        held = features.clip(bounds[:, :1], bounds[:, 1:])
        spread = bounds[:, 1] - bounds[:, 0]
        units = np.where(spread > 1e-9 * np.abs(bounds[:, 1]), spread, np.inf)
        weights = np.minimum(scale / scale.mean(), 2)
        columns = (held - np.average(held, 1, weights**2)[:, None]) / units[:, None] * weights
        # The ridge keeps nearly equal features from turning noise into a direction.
        gram = columns @ columns.T + 1e-4 * len(some) * np.eye(len(columns))
        mix = np.linalg.solve(gram, columns @ (values / scale * weights)) / units
        knots = [_quantiles((mix @ held)[None], _FINE)[0], *coarse]
        ramps = [
            (variable, low, 1 / (high - low))
            for variable, ends in enumerate(knots)
            for low, high in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True)
            if high - low > 1e-9 * abs(high)
        ]
        variables, starts, slopes = np.array(ramps).reshape(-1, 3).T
        fine = int((variables == 0).sum())
        return cls(bounds, mix, variables.astype(np.intp), starts[:, None], slopes[:, None], fine)

    def __call__(self, features: Floats, scale: Floats) -> Floats:
        """As [function, path]."""
        held = features.clip(self.bounds[:, :1], self.bounds[:, 1:])
        functions = np.empty((len(self.variables) + 1, len(scale)))
        ramps = functions[1:]
        np.vstack([self.mix @ held, held]).take(self.variables, axis=0, out=ramps, mode="clip")
        ramps -= self.starts
        ramps *= self.slopes
        ramps.clip(0, 1, out=ramps)
        ramps *= scale
        functions[0] = scale
        return functions


def _quantiles(values: Floats, shares: Floats) -> Floats:
    return np.sort(values, axis=1)[:, (shares * values.shape[1]).astype(np.intp)]
