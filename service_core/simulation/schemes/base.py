"""What every scheme offers, and the trapezoidal rule that most of them share."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step


class Scheme(ABC):
    """Moves `states` [rate, path] by `dx_i = b_i dt + λ_i · dH`, on increments that it is given."""

    # Whether the drift responds to the path. It decides which control resembles the scheme.
    responsive: ClassVar[bool] = True

    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        self.dynamics = dynamics
        self.states = np.repeat(dynamics.start[:, None], paths, axis=1)
        self._scratch = np.empty_like(self.states)

    @abstractmethod
    def advance(self, step: Step, increments: Floats) -> None:
        """Take one step; `increments` is ΔH as [factor, path]."""

    def growth(self, live: int) -> Floats:
        """`1 + δ L` for the last `live` rates; valid until the next call of any method."""
        growth = self._scratch[-live:]
        np.exp(self.states[-live:], out=growth)
        growth += self.dynamics.floors[-live:, None]
        return growth

    def _add_noise(self, step: Step, increments: Floats) -> None:
        noise = self._scratch[-step.live :]
        if len(increments) == 1:
            np.multiply(step.loadings, increments, out=noise)
        else:
            np.matmul(step.loadings, increments, out=noise)
        self.states[-step.live :] += noise


class Trapezoidal(Scheme):
    """Adds half a step of the drift at each end of the step: weak order 2.

    One step's closing half is the next one's opening half, unless a coefficient has changed.
    """

    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self.half_drifts = np.empty_like(self.states)
        self._previous: Step | None = None

    def advance(self, step: Step, increments: Floats) -> None:
        previous, self._previous = self._previous, step
        half_drifts = self.half_drifts[-step.live :]
        if previous is None:
            half_drifts[:] = step.duration / 2 * step.drift.today[-step.live :, None]
        elif previous.drift is not step.drift:
            self._evaluate(step)
        elif previous.duration != step.duration:
            half_drifts *= step.duration / previous.duration
        self.states[-step.live :] += half_drifts
        self._add_noise(step, increments)
        self._close(step, increments)

    @abstractmethod
    def _evaluate(self, step: Step) -> None:
        """Fill `half_drifts` for the paths as they stand, with this step's coefficients."""

    @abstractmethod
    def _close(self, step: Step, increments: Floats) -> None:
        """Fill `half_drifts` for the end of the step, and add them to the states."""
