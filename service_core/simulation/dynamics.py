"""The model on a grid of time steps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.model.drift import STRESS_MULTIPLE, Drift, build_drift
from service_core.model.drivers.base import Driver
from service_core.model.libor import LiborModel

# The drift's quadrature is judged at rates this many deviations up, or at the stress multiple.
_STRESS_DEVIATIONS = 3.0


@dataclass(frozen=True, eq=False)
class Step:
    """One time step. Consecutive steps share `drift` for as long as no coefficient changes."""

    span: int
    duration: float
    live: int
    drivers: tuple[Driver, ...]
    drift: Drift

    @property
    def loadings(self) -> Floats:
        return self.drift.loadings[-self.live :]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The state is `x = log(δ (L + s))`, so that `1 + δ L = exp(x) + floors`.

    `start` is today's state. `log_scales[-live]` turns the product of the last `live` growth
    factors into today's value of the bond that matures where the first of them starts.
    """

    steps: tuple[Step, ...]
    start: Floats
    floors: Floats
    log_scales: Floats

    @classmethod
    def of(
        cls, model: LiborModel, first: int, counts: Indices, like: "Dynamics | None" = None
    ) -> "Dynamics":
        """The rates from `first` on, with each span of the timeline cut into `counts` steps.

        With `like`, the quadrature has the same size as there, so a small bump stays small.
        """
        today, timeline = model.term_structure, model.timeline
        accruals = today.accruals[first:]
        shifted = accruals * (today.forwards[first:] + model.shift)
        floors = 1 - accruals * model.shift
        spans = len(counts)
        loadings = timeline.loadings[:spans, first:]
        deviations = np.sqrt(np.einsum("grf,gf->r", loadings**2, timeline.variances[:spans]))
        stress = np.exp(np.minimum(_STRESS_DEVIATIONS * deviations, math.log(STRESS_MULTIPLE)))
        weights = np.column_stack([model.weights(1.0, first), model.weights(stress, first)])
        steps: list[Step] = []
        for span, count in enumerate(counts.tolist()):
            checkpoint()
            live, drivers = min(timeline.live[span], len(shifted)), timeline.drivers[span]
            moving = loadings[span, -live:]
            if steps and _carries_on(steps[-1], drivers, moving):
                drift = steps[-1].drift
            else:
                nodes = like.steps[len(steps)].drift.nodes if like else None
                drift = build_drift(drivers, moving, weights[-live:], nodes)
            duration = float(timeline.durations[span]) / count
            steps += [Step(span, duration, live, drivers, drift)] * count
        log_spreads = np.cumsum(np.log(today.spreads[first:])[::-1])[::-1]
        return cls(
            tuple(steps), np.log(shifted), floors, math.log(today.discounts[-1]) - log_spreads
        )

    @property
    def factors(self) -> int:
        return len(self.steps[0].drivers) if self.steps else 0

    def steps_until(self, live: int) -> int:
        """How many steps pass before the first of the last `live` rates fixes."""
        return sum(step.live >= live for step in self.steps)

    def halved(self) -> "Dynamics":
        halves = (replace(step, duration=step.duration / 2) for step in self.steps)
        return replace(self, steps=tuple(half for half in halves for _ in range(2)))

    def weights(self, states: Floats) -> Floats:
        """The drift's `w` for states [rate, path] of the last rates."""
        weights: Floats = 1 / (1 + self.floors[-len(states) :, None] * np.exp(-states))
        return weights


def _carries_on(step: Step, drivers: tuple[Driver, ...], loadings: Floats) -> bool:
    return step.drivers == drivers and np.array_equal(step.loadings[-len(loadings) :], loadings)
