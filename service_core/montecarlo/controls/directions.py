"""A direction [step, factor] makes one variable of the increments over a stretch of steps."""

import math

import numpy as np

from service_core.arrays import Floats
from service_core.fourier.law import IndependentLaw, Law
from service_core.montecarlo.evolvers.dynamics import Dynamics


def moves_over(dynamics: Dynamics, steps: slice) -> tuple[Floats, Floats]:
    """Give the loadings [step, rate, factor] of the simulated rates, and the increments'
    variances [step, factor], which count as 0 for a factor that moves none of them."""
    grid, spans = dynamics.grid, dynamics.layout.spans[steps]
    moved = np.arange(grid.rows) >= dynamics.layout.lows[steps, None]
    loadings = grid.loadings[spans] * moved[:, :, None]
    variances = grid.variances[spans] * dynamics.durations[steps, None]
    return loadings, variances * loadings.any(axis=(0, 1))


def of_variance_one(direction: Floats, variances: Floats) -> Floats:
    """It is rounded, so that stretches that are alike have equal laws, and share one inversion."""
    fractions, exponents = np.frexp(direction / math.sqrt((direction**2 * variances).sum()))
    rounded: Floats = np.ldexp(fractions.round(12), exponents)
    return rounded


def variables_of(directions: Floats, moves: Floats) -> Floats:
    """Give [variable, path] for directions [variable, step, factor] and those steps' moves."""
    variables: Floats = directions.reshape(len(directions), -1) @ moves.reshape(-1, moves.shape[2])
    return variables


def law_along(dynamics: Dynamics, steps: slice, direction: Floats) -> Law:
    """Give that of the increments over the steps' mean durations, as if there were no clock."""
    return IndependentLaw.of(
        dynamics.drivers[steps], dynamics.durations[steps].round(14), direction
    )
