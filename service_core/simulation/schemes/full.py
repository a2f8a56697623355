"""The model itself: the simulated rates in the drift.

Under the terminal measure a drift depends on later rates only, so one sweep solves the implicit
trapezoidal rule exactly. Under the spot measure a rate is in its own drift, so the closing weights
are those of Euler's prediction, which keeps the order.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Step
from service_core.simulation.history import LARGEST_STATE
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.sweep import sweep


class Full(Trapezoidal):
    def _close(self, step: Step, increments: Floats) -> None:
        rows, half = step.rows, step.duration / 2
        states, weights, drifts = self.states[rows], self._weights[rows], self._drifts[rows]
        if step.drift.spot:
            self._close_at(step, states + half * drifts)
            return
        floors, scratch = self.grid.floors[rows], self._scratch[0]
        for row in sweep(step.drift, weights, drifts):
            state, weight = states[row], weights[row]
            state += np.multiply(drifts[row], half, out=scratch)
            np.exp(np.minimum(state, LARGEST_STATE, out=weight), out=weight)
            weight /= np.add(weight, floors[row], out=scratch)
