"""On a clock a stretch's law depends on the activity v at its start, so hinges have no fixed means.

*Waves* take their place, and need no inversion. With X a sum of the stretch's increments and v′ the
activity at its end, the clock's affine recursion gives

    E[exp(i θ X - a v′) | v] = exp(A + B v)

So each wave, less that, has a mean of exactly zero for any driver, and is bounded.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service_core.arrays import Complexes, Floats
from service_core.fourier.clocked_law import ClockTransform, driver_terms
from service_core.fourier.transform import sum_over_time
from service_core.montecarlo.callability.regression import Moves
from service_core.montecarlo.controls.directions import variables_of
from service_core.montecarlo.evolvers.dynamics import Dynamics, Increments

# Each is θ in radians a deviation, and a over the mean activity. First come the waves of the
# underlying, its front and their twist. One that is damped hedges the change of delta with v.
_WAVES = (((0.25, 0), (0.7, 0), (1.8, 0), (0.4, 0.3), (1.4, 1)), ((0.6, 0), (1.8, 0)), ((1, 0),))
_WAVES_OF_THE_CLOCK = ((0, 0.3), (0, 2))


class Waves(NamedTuple):
    """These have the `frequencies` θ, the `decays` a, and the means' A and B, as [wave, 1]."""

    frequencies: Floats
    decays: Floats
    constants: Complexes
    coefficients: Complexes

    @classmethod
    def of(
        cls, dynamics: Dynamics, steps: slice, direction: Floats, kinds: Sequence[Sequence[float]]
    ) -> "Waves":
        assert dynamics.clock is not None
        frequencies, decays = np.array(kinds, float).T
        decays = decays / dynamics.clock.clock.mean_activities(dynamics.elapsed[steps.stop])
        points: Complexes = np.asarray(1j * frequencies, complex)
        terms = driver_terms(dynamics.drivers[steps], direction, 0 * direction)
        none: Complexes = np.zeros((len(direction), len(points)), complex)
        exponents = sum_over_time(terms, lambda own: own.cumulant(points), none)
        transform = ClockTransform(dynamics.clock, steps.stop, steps.start)
        constants, coefficients = transform.given_activity(exponents, -decays)
        return cls(frequencies[:, None], decays[:, None], constants[:, None], coefficients[:, None])

    def __call__(self, variable: Floats, opening: Floats, closing: Floats) -> Floats:
        """Give the cosines and then the sines, less their means, as [function, path]."""
        functions = _polar(-self.decays * closing, self.frequencies * variable)
        a, b = self.constants, self.coefficients
        functions -= _polar(a.real + b.real * opening, a.imag + b.imag * opening)
        return functions

    def slopes(self, variable: Floats, opening: Floats, closing: Floats) -> Floats:
        """Give their slopes in the variable, which are waves again."""
        cosines, sines = np.split(self(variable, opening, closing), 2)
        return np.vstack([-self.frequencies * sines, self.frequencies * cosines])


@dataclass(frozen=True, eq=False)
class ClockedInnovation:
    """This is a `HingedInnovation` with `waves` for its hinges, and with the clock's own surprises.

    Those are `of_clock`, and the surprises in Δτ and v′. Their means are `lines · (1, v)`, and they
    count in `units` of a typical mean.
    """

    steps: slice
    directions: Floats
    waves: tuple[Waves, ...]
    compounds: bool
    of_clock: Waves
    lines: Floats
    units: Floats

    @classmethod
    def of(
        cls, dynamics: Dynamics, steps: slice, directions: Floats, bent: int, compounds: bool
    ) -> "ClockedInnovation":
        """The first `bent` of the directions get waves."""
        clock, (start, end) = dynamics.grid.clock, dynamics.elapsed[[steps.start, steps.stop]]
        assert clock is not None
        pairs = zip(directions[:bent], _WAVES, strict=False)
        waves = tuple(Waves.of(dynamics, steps, *pair) for pair in pairs)
        of_clock = Waves.of(dynamics, steps, 0 * directions[0], _WAVES_OF_THE_CLOCK)
        memory, kept = clock.memory(end - start), np.exp(-clock.rate * (end - start))
        lines = np.array([[end - start - memory, memory], [1 - kept, kept]])
        units = lines @ np.array([[1], [clock.mean_activities(start)]])
        return cls(steps, directions, waves, compounds, of_clock, lines, units)

    def __call__(self, increments: Increments, blur: Floats) -> Moves:
        variables = variables_of(self.directions, increments.moves[self.steps])
        opening, closing = increments.activities[[self.steps.start, self.steps.stop]]
        drawn = np.array([increments.durations[self.steps].sum(axis=0), closing])
        surprises = (drawn - self.lines[:, :1] - self.lines[:, 1:] * opening) / self.units
        curved = self.of_clock(variables[0], opening, closing)[: len(_WAVES_OF_THE_CLOCK)]
        pairs = zip(self.waves, variables, strict=False)
        whole, *lesser = (waves(variable, opening, closing) for waves, variable in pairs)
        further = np.vstack([variables[2:], surprises, curved])
        front = variables[1 : 1 + self.compounds]
        return Moves(variables[:1], further, np.vstack([front, *lesser]), whole)

    def slopes(self, increments: Increments, blur: Floats, size: float) -> Moves:
        """Say how each changes, less its mean, if the span and its front both move by `size`."""
        variables = variables_of(self.directions[:2], increments.moves[self.steps])
        activities = increments.activities[[self.steps.start, self.steps.stop]]
        pairs = zip(self.waves, variables, strict=False)
        whole, front = (size * waves.slopes(variable, *activities) for waves, variable in pairs)
        others = len(self.directions) + len(_WAVES_OF_THE_CLOCK)
        twists = sum(2 * len(own.frequencies) for own in self.waves[2:])
        counts = 1, others, int(self.compounds), twists
        main, further, line, twist = (np.zeros((count, len(blur))) for count in counts)
        return Moves(main, further, np.vstack([line, front, twist]), whole)


def _polar(logs: Floats, angles: Floats) -> Floats:
    """Stack the real and imaginary parts of `exp(logs + i angles)`.

    Single precision is several times as quick, and moves a wave's mean by less than 1e-7.
    """
    sizes, turns = np.exp(logs, dtype=np.float32), angles.astype(np.float32)
    return np.concatenate([sizes * np.cos(turns), sizes * np.sin(turns)], dtype=float)
