"""The paper's first-order strong Taylor scheme: the frozen scheme's rates in the drift."""

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.schemes.frozen import Frozen


class Taylor(Trapezoidal):
    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self._frozen = Frozen(dynamics, paths)

    def _close(self, step: Step, increments: Floats) -> None:
        self._frozen.advance(step, increments)
        self._close_at(step, self._frozen.states[step.rows])
