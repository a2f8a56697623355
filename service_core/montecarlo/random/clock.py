"""The clock's paths are drawn here, before the increments that run on them.

Under a tilt of density `exp(Σ ψ Δτ) / its mean` the draws keep their three families, with other
parameters. The mean of that density, given the path so far, is affine in the activity:

    exp(Σ ψ Δτ so far + A + B v now)
"""

from dataclasses import dataclass
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices, over_steps
from service_core.execution import checkpoint
from service_core.fourier.transform import affine_recursion
from service_core.model.drawn_clock import DrawnClock
from service_core.model.drivers.draws import gammas, inverse_gaussians, poisson_counts

# Where the activity sits at zero next to no time passes, but the drivers' samplers need some.
_LEAST_DURATION = 1e-14


class Pieces(NamedTuple):
    """A tick inside a substep cuts it into pieces, which share its Δτ as the bridge's mean between
    its two activities would, if the bridge were Ornstein and Uhlenbeck's. That leaves out only the
    variance inside one substep, and keeps the law at its edges.

    Piece `i` lies in `substeps[i]`, and weighs `parts[i] · (v, v′, 1)` of `wholes[i] · (v, v′, 1)`.
    """

    substeps: Indices
    parts: Floats
    wholes: Floats

    @classmethod
    def of(cls, drawn: DrawnClock, cuts: Floats) -> "Pieces":
        clock, substeps = drawn.clock, np.searchsorted(drawn.edges, cuts[1:]) - 1
        starts, ends, lengths = drawn.edges[substeps], drawn.edges[substeps + 1], np.diff(cuts)

        def towards(nearest: Floats) -> Floats:
            """Integrate one edge's weight over each piece, which comes so near to that edge."""
            twice = 2 * (ends - starts)
            shares = clock.memory(twice - 2 * nearest - lengths) / clock.memory(twice)
            return np.exp(-clock.rate * nearest) * clock.memory(lengths) * shares

        opening, closing = towards(cuts[:-1] - starts), towards(ends - cuts[1:])
        rest = np.maximum(lengths - opening - closing, 1e-12 * lengths)
        parts = np.column_stack([opening, closing, rest])
        wholes = np.array([np.bincount(substeps, column) for column in parts.T], float).T
        return cls(substeps, parts, wholes[substeps])

    def durations(self, of_substeps: Floats, activities: Floats) -> Floats:
        opening, closing = activities[self.substeps], activities[self.substeps + 1]
        parts, wholes = (
            own[:, :1] * opening + own[:, 1:2] * closing + own[:, 2:]
            for own in (self.parts, self.wholes)
        )
        durations: Floats = of_substeps[self.substeps] * (parts / wholes)
        return durations


class Substeps(NamedTuple):
    """These are `Transitions` under a mixture's tilts. The first three are [substep, component]."""

    intensities: Floats
    scales: Floats
    stretches: Floats
    of_ends: Floats
    of_counts: Floats
    dispersions: Floats
    shape: float
    start: float


@singledispatch
def draw_substeps(
    random: np.random.Generator, substeps: Substeps, sizes: Indices
) -> tuple[Floats, Floats]:
    """Give each substep's Δτ, and the activity at their edges."""
    own, paths = substeps, (int(sizes.sum()),)
    activities = np.empty((len(own.of_ends) + 1, *paths))
    activities[0], durations = own.start, np.empty_like(activities[1:])
    for index, table in enumerate(np.stack([own.intensities, own.scales, own.stretches], axis=1)):
        checkpoint()
        intensity, scale, stretch = table.repeat(sizes, axis=1) if len(sizes) > 1 else table
        opening, closing = activities[index : index + 2]
        counts = poisson_counts(random, intensity * opening, paths)
        shapes = counts + own.shape
        np.multiply(gammas(random, shapes, paths), scale, out=closing)
        means = own.of_ends[index] * (opening + closing)
        means += own.of_counts[index] * (shapes + counts)
        noise = inverse_gaussians(random, means / (own.dispersions[index] * stretch), paths)
        np.multiply(means * stretch, noise, out=durations[index])
    return durations, activities


@dataclass(frozen=True, eq=False)
class ClockGenerator:
    """It draws for each component of a mixture.

    `constants` and `coefficients` are the density's A and B, as [edge of the substeps, component].
    The ticks are at `tick_cuts` among the edges of the `pieces`, or of the substeps if none is cut.
    """

    substeps: Substeps
    constants: Floats
    coefficients: Floats
    pieces: Pieces | None
    tick_cuts: Indices
    tick_edges: Indices

    @classmethod
    def of(cls, drawn: DrawnClock, exponents: Floats, ticks: Floats) -> "ClockGenerator":
        """The `exponents` ψ are [substep, component]."""
        own, cuts = drawn.transitions, np.union1d(drawn.edges, ticks)
        steps = own.affine_steps(exponents)
        solved = affine_recursion(steps, drawn.clock.start)
        denominators, coefficients = solved.denominators.real, solved.coefficients.real
        of_counts = np.exp(2 * own.of_counts * own.of_mean(exponents))
        terms = steps.constants.real - own.shape * np.log1p(solved.excesses.real)
        spent = np.cumsum(np.vstack([drawn.clock.start * coefficients[0], terms]), axis=0)
        substeps = Substeps(
            np.ascontiguousarray(own.decays / own.scales * of_counts / denominators),
            np.ascontiguousarray(own.scales / denominators),
            np.ascontiguousarray((1 - 2 * own.dispersions * exponents) ** -0.5),
            own.of_ends.ravel(),
            own.of_counts.ravel(),
            own.dispersions.ravel(),
            float(own.shape),
            float(drawn.clock.start),
        )
        return cls(
            substeps,
            -spent,
            coefficients,
            Pieces.of(drawn, cuts) if len(cuts) > len(drawn.edges) else None,
            np.searchsorted(cuts, ticks),
            np.searchsorted(drawn.edges, ticks, "right") - 1,
        )

    def draw(self, random: np.random.Generator, sizes: Indices) -> tuple[Floats, Floats]:
        """Give Δτ between the ticks, and the activity as last drawn at each, as [tick, path].

        So many paths in turn belong to each component.
        """
        durations, activities = draw_substeps(random, self.substeps, sizes)
        if self.pieces is not None:
            durations = self.pieces.durations(durations, activities)
        durations = over_steps(durations, self.tick_cuts)
        return np.maximum(durations, _LEAST_DURATION, out=durations), activities[self.tick_edges]
