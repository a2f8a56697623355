"""What every scheme offers, and the trapezoidal rule that most of them share."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Dynamics, Step
from service_core.simulation.history import weights_of
from service_core.simulation.sweep import sweep_all


class Scheme(ABC):
    """Moves `states` [row, path] by `dx_i = b_i dt + λ_i · dH`, on increments that it is given."""

    # Whether the drift responds to the path. It decides which control resembles the scheme.
    responsive: ClassVar[bool] = True

    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        self.grid = dynamics.grid
        self.states = np.repeat(self.grid.start[:, None], paths, axis=1)
        self._scratch = np.empty_like(self.states)

    @abstractmethod
    def advance(self, step: Step, increments: Floats) -> None:
        """Take one step; `increments` is ΔH as [factor, path]."""

    def weights(self, rows: slice) -> Floats:
        """The `w` that the next step's drift starts from."""
        return weights_of(self.states[rows], self.grid.floors[rows])

    def _add_noise(self, step: Step, increments: Floats) -> None:
        noise = self._scratch[step.rows]
        if len(increments) == 1:
            np.multiply(step.drift.loadings, increments, out=noise)
        else:
            np.matmul(step.drift.loadings, increments, out=noise)
        self.states[step.rows] += noise


class Trapezoidal(Scheme):
    """Adds half a step of the drift at each end of the step: weak order 2.

    One step's closing drift is the next one's opening drift, unless a coefficient has changed.
    """

    def __init__(self, dynamics: Dynamics, paths: int) -> None:
        super().__init__(dynamics, paths)
        self._drifts = np.empty_like(self.states)
        self._weights = np.repeat(self.grid.weights[:, None], paths, axis=1)
        self._piece: int | None = None

    def advance(self, step: Step, increments: Floats) -> None:
        if self._piece is None:
            self._drifts[step.rows] = step.drift.today[:, None]
        elif self._piece != step.piece:
            sweep_all(step.drift, self._weights[step.rows], self._drifts[step.rows])
        self._piece = step.piece
        self._add_half_drift(step)
        self._add_noise(step, increments)
        self._close(step, increments)

    def weights(self, rows: slice) -> Floats:
        return self._weights[rows]

    @abstractmethod
    def _close(self, step: Step, increments: Floats) -> None:
        """Set the weights and drifts for the end of the step, and add the second half."""

    def _close_at(self, step: Step, states: Floats) -> None:
        """Close with `states` [moving row, path] in the drift."""
        self._weights[step.rows] = weights_of(states, self.grid.floors[step.rows])
        sweep_all(step.drift, self._weights[step.rows], self._drifts[step.rows])
        self._add_half_drift(step)

    def _add_half_drift(self, step: Step) -> None:
        half = np.multiply(self._drifts[step.rows], step.duration / 2, out=self._scratch[step.rows])
        self.states[step.rows] += half
