"""The second-order strong Taylor scheme. It costs a sweep and an N × N product a step.

The rates in its drift are the frozen ones plus the second variation `∫ ∇b(today) · Y dt`, where
`Y` is the frozen log-rates' move since today.
"""

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.schemes.frozen import Frozen


class Taylor2(Trapezoidal):
    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self._frozen = Frozen(dynamics, paths)
        self._second_variation = np.zeros_like(self.states)

    def _close(self, step: Step, increments: Floats) -> None:
        rows = step.rows
        both_ends = self._frozen.states[rows] - 2 * self.grid.start[rows, None]
        self._frozen.advance(step, increments)
        both_ends += self._frozen.states[rows]
        jacobian = step.drift.jacobian(self.grid.weights[rows])
        self._second_variation[rows] += (step.duration / 2 * jacobian) @ both_ends
        self._close_at(step, self._frozen.states[rows] + self._second_variation[rows])
