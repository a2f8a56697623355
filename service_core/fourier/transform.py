"""This module sums the drivers' cumulants over time, for every Fourier transform in the core.

A Lévy process has independent increments. So by Lévy and Khintchine's formula, a sum of *terms*
`X = Σ ν ΔH`, each under an Esscher tilt θ for a time Δt, has

    log E[exp(z X)] = Σ Δt (κ(θ + z ν) - κ(θ))

On a clock that holds given each step's Δτ. So with ψ a step's exponent, summed over the factors,

    log E[exp(z X)] = log E[exp(Σ ψ Δτ)]

which is one affine recursion, backwards over the steps. Their order then matters.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from service_core.arrays import Complexes, Floats, Indices, complex_log1p
from service_core.model.clock import AffineSteps, CirClock
from service_core.model.drivers.base import Argument, Driver


class DriverTerms(NamedTuple):
    """These terms share a driver. `durations` are Δt; `loadings` ν and `tilts` θ are [term, 1].

    Where several sums are transformed at once, `owners` says whose each term is, in rising order.
    """

    driver: Driver
    durations: Floats
    loadings: Floats
    tilts: Floats
    owners: Indices | None = None

    @property
    def are_apart(self) -> bool:
        """No two terms have the same owner."""
        return self.owners is not None and bool((self.owners[1:] != self.owners[:-1]).all())

    def cumulant(self, points: Argument) -> Argument:
        """Return κ(θ + z ν) at the `points` z, as [term, point]."""
        return self.driver.cumulant(self.tilts + self.loadings * points)


def sum_over_time(
    groups: Iterable[DriverTerms], exponent: Callable[[DriverTerms], Argument], total: Argument
) -> Argument:
    """Add `Σ Δt × exponent` to `total`, in place. An exponent is a year's, as [term, point].

    `total` is [point], or [owner, point] for terms that have owners.
    """
    for terms in groups:
        if terms.owners is None:
            total += terms.durations @ exponent(terms)
        elif terms.are_apart:
            total[terms.owners] += exponent(terms) * terms.durations[:, None]
        else:
            growth = exponent(terms) * terms.durations[:, None]
            # Each round takes every owner's next term, which is quicker than `add.reduceat`.
            ranks = np.arange(len(growth)) - np.searchsorted(terms.owners, terms.owners)
            for rank in range(ranks.max() + 1):
                total[terms.owners[ranks == rank]] += growth[ranks == rank]
    return total


def over_clock(clock: CirClock, durations: Floats, exponents: Complexes) -> Complexes:
    """Return `log E[exp(Σ ψ Δτ)]` for the `exponents` ψ [step, ...], over steps from today.

    The calendar's `durations` broadcast to the exponents. A step of no length changes nothing.
    """
    return affine_recursion(clock.affine_steps(durations, exponents), clock.start).logs


def log_moments(clock: CirClock, durations: Floats, exponents: Floats) -> Floats:
    """Return the same for real exponents. It is infinite where the moment has exploded."""
    with np.errstate(all="ignore"):
        steps = clock.affine_steps(durations, exponents.astype(complex))
        solved = affine_recursion(steps, clock.start)
        exploded = clock.explodes(durations, exponents, solved.denominators).any(axis=0)
    return np.where(exploded, np.inf, solved.logs.real)


class AffineSolution(NamedTuple):
    """`coefficients` are B at each edge of the steps, and `excesses` D - 1 in each step."""

    logs: Complexes
    coefficients: Complexes
    excesses: Complexes

    @property
    def denominators(self) -> Complexes:
        return 1 + self.excesses


def affine_recursion(
    steps: AffineSteps, start: float, final: Complexes | float = 0
) -> AffineSolution:
    """Go backwards from B = `final` after the last step, to the activity `start` at the first."""
    decays, gains, offsets, scales, constants, shape = steps
    coefficients, excesses = np.zeros((2, len(gains) + 1, *gains.shape[1:]), gains.dtype)
    coefficients[-1] = final
    for step in reversed(range(len(gains))):
        later = coefficients[step + 1]
        excesses[step] = excess = offsets[step] - scales[step] * later
        coefficients[step] = (decays[step] * later + gains[step]) / (1 + excess)
    log1p: Any = complex_log1p if np.iscomplexobj(gains) else np.log1p
    logs = (constants - shape * log1p(excesses[:-1])).sum(axis=0) + start * coefficients[0]
    return AffineSolution(logs, coefficients, excesses[:-1])
