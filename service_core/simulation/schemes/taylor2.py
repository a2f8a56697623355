"""The second-order strong Taylor scheme. It costs a sweep and an N × N product a step.

The rates in its drift are the frozen ones plus the second variation `∫ ∇b(today) · Y dt`, where
`Y` is the frozen log-rates' move since today.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.schemes.frozen import Frozen
from service_core.simulation.sweep import sweep_states


class Taylor2(Trapezoidal):
    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self._frozen = Frozen(dynamics, paths)
        self._second_variation = np.zeros_like(self.states)

    def _evaluate(self, step: Step) -> None:
        live = step.live
        expansion = self._frozen.states[-live:] + self._second_variation[-live:]
        sweep_states(step, expansion, self.dynamics.floors, self.half_drifts)

    def _close(self, step: Step, increments: Floats) -> None:
        live = step.live
        today = self.dynamics.start[-live:, None]
        both_ends = self._frozen.states[-live:] - 2 * today
        self._frozen.advance(step, increments)
        both_ends += self._frozen.states[-live:]
        jacobian = step.drift.jacobian(self.dynamics.weights(today)[:, 0])
        self._second_variation[-live:] += (step.duration / 2 * jacobian) @ both_ends
        self._evaluate(step)
        self.states[-live:] += self.half_drifts[-live:]
