"""The frozen drift: today's rates in the drift. No time-step error, and no sweep."""

from service_core.arrays import Floats
from service_core.simulation.dynamics import Step
from service_core.simulation.schemes.base import Scheme


class Frozen(Scheme):
    responsive = False

    def advance(self, step: Step, increments: Floats) -> None:
        self.states[step.rows] += step.duration * step.drift.today[:, None]
        self._add_noise(step, increments)
