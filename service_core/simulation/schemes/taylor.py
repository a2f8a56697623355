"""The paper's first-order strong Taylor scheme: the frozen scheme's rates in the drift."""

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.schemes.base import Trapezoidal
from service_core.simulation.schemes.frozen import Frozen
from service_core.simulation.sweep import sweep_states


class Taylor(Trapezoidal):
    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self._frozen = Frozen(dynamics, paths)

    def _evaluate(self, step: Step) -> None:
        sweep_states(step, self._frozen.states, self.dynamics.floors, self.half_drifts)

    def _close(self, step: Step, increments: Floats) -> None:
        self._frozen.advance(step, increments)
        self._evaluate(step)
        self.states[-step.live :] += self.half_drifts[-step.live :]
