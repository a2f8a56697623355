"""The model itself: the simulated rates in the drift.

A drift depends on later rates only, so one sweep solves the implicit trapezoidal rule exactly.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Step
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.sweep import sweep, sweep_states


class Full(Trapezoidal):
    def growth(self, live: int) -> Floats:
        # The closing sweep has left it in the scratch rows.
        return super().growth(live) if self._previous is None else self._scratch[-live:]

    def _evaluate(self, step: Step) -> None:
        sweep_states(step, self.states, self.dynamics.floors, self.half_drifts)

    def _close(self, step: Step, increments: Floats) -> None:
        floors = self.dynamics.floors
        for rate, weight in sweep(step, self.half_drifts):
            state, growth = self.states[rate], self._scratch[rate]
            state += self.half_drifts[rate]
            np.exp(state, out=weight)
            np.add(weight, floors[rate], out=growth)
            weight /= growth
