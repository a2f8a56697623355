"""A simulation draws a clock's activity exactly, and the time that passes by its first two moments.

Over a step from the activity v to v′, with Broadie and Kaya's count N,

    N ~ Poisson(decays × v / scales)        v′ = scales × Gamma(shape + N)

Given these, Δτ has the mean `m = of_ends × (v + v′) + of_counts × (shape + 2 N)`, as in Choi and
Kwok (2023). It is drawn as an inverse Gaussian of that mean and the variance `dispersions × m`,
which is the true one on average. So v may touch zero, and the drawn clock is still affine: the mean
of a control or a hedge is exact for what is simulated.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from service_core.arrays import Complexes, Floats, Indices, complex_expm1, complex_sqrt
from service_core.model.clock import AffineSteps, CirClock

Exponents = TypeVar("Exponents", Floats, Complexes)

# The law's error grows with `volatility × Δ√t / √v`. This keeps it near 1e-5 of an option's price.
_LONGEST_STRIDE, _LEAST_ACTIVITY = 0.25, 1 / 16


class Transitions(NamedTuple):
    """These are the coefficients of the draws, as [substep, 1]."""

    decays: Floats
    scales: Floats
    of_ends: Floats
    of_counts: Floats
    dispersions: Floats
    shape: float

    @classmethod
    def of(cls, clock: CirClock, durations: Floats) -> "Transitions":
        """The moments are those of Glasserman and Kim's gamma expansion."""
        durations = durations[:, None]
        variance, half = clock.variance, clock.rate * durations / 2
        decays, scales = np.exp(-2 * half), variance / 2 * clock.memory(durations)
        # Below these floors the moments' formulas are flat, and would lose their digits.
        x = np.maximum(half, 1e-4)
        coth, csch2 = 1 / np.tanh(x), 1 / np.sinh(np.minimum(x, 300)) ** 2
        of_ends = durations * (coth - x * csch2) / (2 * x)
        of_counts = variance * durations**2 * (x * coth - 1) / (4 * x**2)
        x = np.maximum(half, 1e-2)
        coth, csch2 = 1 / np.tanh(x), 1 / np.sinh(np.minimum(x, 300)) ** 2
        # These are the parts of Δτ's variance over `volatility² Δt³`, where v is 1 on average.
        from_ends = (coth + x * csch2 - 2 * x**2 * coth * csch2) / (4 * x**3)
        from_counts = (x * coth + x**2 * csch2 - 2) * coth / (4 * x**3)
        dispersions = variance * durations**2 * (from_ends + from_counts)
        return cls(decays, scales, of_ends, of_counts, dispersions, clock.shape)

    def of_some(self, substeps: slice) -> "Transitions":
        columns = self.decays, self.scales, self.of_ends, self.of_counts, self.dispersions
        decays, scales, of_ends, of_counts, dispersions = (own[substeps] for own in columns)
        return Transitions(decays, scales, of_ends, of_counts, dispersions, self.shape)

    def of_mean(self, exponents: Exponents) -> Exponents:
        """Give `log E[exp(ψ Δτ)] / m`, for the `exponents` ψ [substep, point]."""
        sqrt: Any = complex_sqrt if np.iscomplexobj(exponents) else np.sqrt
        logs: Exponents = 2 * exponents / (1 + sqrt(1 - 2 * self.dispersions * exponents))
        return logs

    def affine_steps(self, exponents: Any) -> AffineSteps:
        """Real exponents give real steps, which are several times as quick."""
        of_mean = self.of_mean(exponents)
        expm1: Any = complex_expm1 if np.iscomplexobj(exponents) else np.expm1
        of_ends, of_counts = self.of_ends * of_mean, self.of_counts * of_mean
        offsets = -self.scales * of_ends
        decays = self.decays + offsets
        gains = of_ends * (1 + decays) + self.decays / self.scales * expm1(2 * of_counts)
        scales, constants = self.scales.astype(offsets.dtype), self.shape * of_counts
        return AffineSteps(decays, gains, offsets, scales, constants, self.shape)


@dataclass(frozen=True, eq=False)
class DrawnClock:
    """The clock is drawn on *substeps* between `edges`. Substep `j` lies in the simulation's step
    `steps[j]`, and step `s` lasts `mean_durations[s]` of the drivers' time on average."""

    clock: CirClock
    edges: Floats
    steps: Indices
    mean_durations: Floats
    transitions: Transitions

    @classmethod
    def of(cls, clock: CirClock, edges: Floats) -> "DrawnClock":
        means, counts = np.diff(clock.mean_times(edges)), substep_counts(clock, edges)
        places = np.r_[0, np.cumsum(counts)]
        cut = np.interp(np.arange(places[-1] + 1), places, edges)
        steps = np.repeat(np.arange(len(counts)), counts)
        return cls(clock, cut, steps, means, Transitions.of(clock, np.diff(cut)))

    def over(self, first: int, end: int) -> tuple[Indices, Transitions]:
        """Give the substeps of some steps: each one's step, counted from `first`, and its draws."""
        some = slice(*np.searchsorted(self.steps, [first, end]).tolist())
        return self.steps[some] - first, self.transitions.of_some(some)


def substep_counts(clock: CirClock, edges: Floats) -> Indices:
    """Cut the steps between these times so finely that the drawn clock is as good as exact."""
    activities = (np.diff(clock.mean_times(edges)) / np.diff(edges)).clip(_LEAST_ACTIVITY, 1)
    strides = clock.volatility * np.diff(np.sqrt(edges)) / np.sqrt(activities)
    counts: Indices = np.maximum(np.ceil(strides / _LONGEST_STRIDE), 1).astype(np.intp)
    return counts
