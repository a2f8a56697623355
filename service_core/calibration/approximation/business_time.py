"""This module takes a transform's expectation over the clock, as Carr and Wu (2004) do.

Given the clock, a swap rate's log transform is `Σ ψ Δτ` over its terms. The clock is affine, so
`log E[exp(Σ ψ Δτ)] = A + B v(0)`, where A and B start at 0 at the exercise and go back through the
clock's `AffineSteps`. Here each swap has terms of its own, and the derivatives in ψ are wanted too.
"""

from typing import NamedTuple

import numpy as np

from service_core.arrays import Complexes, Floats, Indices, complex_log1p
from service_core.calibration.approximation.coefficients import NUDGE
from service_core.model.clock import CirClock


class CalendarTime(NamedTuple):
    """Without a clock, `Δτ` is a term's length.

    `exponents` are ψ as [term, point], and swap `i` has the terms from `firsts[i]` to the next.
    """

    exponents: Complexes
    lengths: Floats
    firsts: Indices

    def log_transforms(self) -> Complexes:
        return np.add.reduceat(self.exponents * self.lengths[:, None], self.firsts[:-1])

    def durations(self) -> Complexes:
        return self.lengths[:, None].astype(complex)


class BusinessTime:
    """This solves the recursion for several swaps at once, laid out as in `CalendarTime`."""

    def __init__(
        self, clock: CirClock, exponents: Complexes, durations: Floats, firsts: Indices
    ) -> None:
        self._clock, self._exponents, self._lengths = clock, exponents, durations[:, None]
        self._steps = steps = clock.affine_steps(self._lengths, exponents)
        # Each swap's first terms, its second terms, and so on.
        counts, self._firsts = np.diff(firsts), firsts[:-1]
        owners = [np.flatnonzero(counts > depth) for depth in range(counts.max())]
        self._layers = [(swaps, firsts[swaps] + depth) for depth, swaps in enumerate(owners)]
        # These are B at each term's end, and B today.
        self._later, self._today = np.empty_like(exponents), np.zeros_like(exponents[self._firsts])
        for swaps, terms in reversed(self._layers):
            self._later[terms] = later = self._today[swaps]
            excesses = steps.offsets[terms] - steps.scales[terms] * later
            self._today[swaps] = (steps.decays[terms] * later + steps.gains[terms]) / (1 + excesses)

    def log_transforms(self) -> Complexes:
        """Return `log E[exp(Σ ψ Δτ)]` as [swap, point]."""
        steps = self._steps
        gains = steps.constants - steps.shape * complex_log1p(
            steps.offsets - steps.scales * self._later
        )
        total: Complexes = np.add.reduceat(gains, self._firsts) + self._clock.start * self._today
        return total

    def durations(self) -> Complexes:
        """Return the derivative of that in each term's ψ, as [term, point], by a reverse pass.

        It is the term's mean business time under the measure that the exponential defines.
        """
        steps, later = self._steps, self._later
        inverses = 1 / (1 + steps.offsets - steps.scales * later)
        earlier = (steps.decays * later + steps.gains) * inverses
        b_by_b = (steps.decays + earlier * steps.scales) * inverses
        a_by_b = steps.shape * steps.scales * inverses
        # The derivative of the total in B at each term's start is the mean of v there.
        means, mean = np.empty_like(later), np.full_like(self._today, self._clock.start)
        for swaps, terms in self._layers:
            means[terms] = mean[swaps]
            mean[swaps] = means[terms] * b_by_b[terms] + a_by_b[terms]
        nudges = -NUDGE * (np.abs(self._exponents) + 1e-3)
        nudged = self._clock.affine_steps(self._lengths, self._exponents + nudges)
        of_log_d = nudged.offsets - steps.offsets - (nudged.scales - steps.scales) * later
        of_log_d *= inverses
        of_b = ((nudged.decays - steps.decays) * later + nudged.gains - steps.gains) * inverses
        of_a = nudged.constants - steps.constants - steps.shape * of_log_d
        slopes: Complexes = (means * (of_b - earlier * of_log_d) + of_a) / nudges
        return slopes
