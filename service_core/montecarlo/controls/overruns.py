"""A swap that is read inside a step has its control at the step's end, which overruns the date.

What X moves in that time, the *overrun* D, would be most of what the control leaves. So the control
is hedged over it, with the slope that its table g had at the date:

    control = scale × (g(X) - g′(X - D) D)

Given a clock, D is independent of X - D. It is centred under the tilt that the scale makes, so the
hedge has a mean of zero, and the control keeps its exact mean. A path that has left its table
breaks that, which under the spot measure is rarer than exp(-18).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE
from service_core.montecarlo.controls.swap_controls import Variables
from service_core.montecarlo.evolvers.dynamics import Dynamics


class Overruns(NamedTuple):
    """In nodes of its table, each swap's is `of_levels @ levels - of_times @ times`, for the
    drivers' levels [tick × factor] and their time [tick]."""

    of_levels: sparse.csr_array
    of_times: sparse.csr_array

    @classmethod
    def of(
        cls, dynamics: Dynamics, ticks: Floats, variables: Variables, own: Indices, dates: Floats
    ) -> "Overruns":
        """Each swap has its `own` variable, or -1, and overruns from the tick after its date."""
        factors, edge_ticks = dynamics.grid.factors, np.searchsorted(ticks, dynamics.edges)
        firsts = np.searchsorted(ticks, dates - TIME_TOLERANCE)
        first_steps = np.searchsorted(edge_ticks, firsts, "right") - 1
        counts = (variables.steps[own] + 1 - first_steps).clip(0) * (own >= 0)
        # There is an entry for each swap and each step that it overruns.
        swaps = np.repeat(np.arange(len(own)), counts)
        steps = np.arange(len(swaps)) + (first_steps - np.cumsum(counts) + counts)[swaps]
        starts, ends = np.maximum(firsts[swaps], edge_ticks[steps]), edge_ticks[steps + 1]
        directions, drifts = variables.directions[own[swaps], steps, :factors], np.zeros(len(swaps))
        if variables.dampings is not None:
            for factor, driver, regime in dynamics.regimes:
                some = np.flatnonzero((steps >= regime.start) & (steps < regime.stop))
                tilts = variables.dampings[own[swaps[some]], steps[some], factor]
                drifts[some] += directions[some, factor] * driver.slope(tilts)

        def differences(amounts: Floats) -> sparse.csr_array:
            width = amounts.shape[1]
            columns = width * np.r_[ends, starts][:, None] + np.arange(width)
            places = np.tile(swaps, 2).repeat(width), columns.ravel()
            signed = np.vstack([amounts, -amounts]).ravel()
            return sparse.csr_array((signed, places), (len(own), width * len(ticks)))

        return cls(differences(directions), differences(drifts[:, None]))

    def __call__(self, levels: Floats, times: Floats) -> Floats:
        """`levels` is [tick, factor, path], and `times` [tick, path or 1]."""
        overruns: Floats = self.of_levels @ levels.reshape(-1, levels.shape[2])
        overruns -= self.of_times @ times
        return overruns
