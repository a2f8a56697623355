"""The reverse pass takes adjoints back through the full scheme's steps (Giles and Glasserman).

With `h` half the step, `b(w)` the sweep and `W(x) = eˣ / (eˣ + 1 - δs)`, one step forwards is

    terminal   y = x + h b(w) + λ ΔH      x' = y + h b(w'),   w' = W(x')
    spot       y = x + h b(w) + λ ΔH      x' = y + h b(w'),   w' = W(y + h b(w))

Each `of_` array is the derivative of the value in the quantity that it names, as [row, path].
"""

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.model.drift import Drift
from service_core.montecarlo.evolvers.dynamics import Dynamics, Increments, Step
from service_core.montecarlo.evolvers.history import FULL_WEIGHT, Adjoints, History


def reverse_pass(
    dynamics: Dynamics,
    history: History,
    increments: Increments,
    blocks: Indices,
    adjoints: Adjoints,
) -> Floats:
    """Add to `adjoints.loadings`, and return the derivatives in today's states.

    It starts from the last step of the `increments`, and no later one may have adjoints.
    """
    layout = dynamics.layout
    spot = dynamics.grid.measure.is_spot
    weight_slots = dynamics.layout.weight_slots
    of_states, of_weights = np.zeros((2, dynamics.grid.rows, increments.moves.shape[2]))
    of_deflator = np.zeros(increments.moves.shape[2])

    def add_readings(edge: int) -> None:
        (low, high), slot = layout.kept[edge], layout.slots[edge]
        of_states[low:high] += adjoints.states[slot + low : slot + high]

    for index, step in reversed(list(enumerate(dynamics.steps[: len(increments.moves)]))):
        checkpoint()
        rows, half = step.rows, increments.durations[index] / 2
        before, after = (history.weights[s + rows.start :] for s in weight_slots[index : index + 2])
        count, of_x, of_w = rows.stop - rows.start, of_states[rows], of_weights[rows]
        add_readings(index + 1)
        if (row := layout.fixes[index]) >= 0:
            counts = (after[count] < FULL_WEIGHT) | (dynamics.grid.floors[row] == 0)
            of_states[row] -= after[count] * counts * of_deflator
        before, after = before[:count], after[:count]
        if (mark := layout.marks[index]) >= 0 and spot:
            of_deflator += adjoints.log_anchors[mark]
        elif mark >= 0:
            of_x += after * adjoints.log_anchors[mark]
        of_loadings = adjoints.loadings[blocks[index], rows]
        if spot:
            _drift_adjoint(step, after, half * of_x, of_w, of_loadings)
            of_prediction = (after < FULL_WEIGHT) * of_w * after * (1 - after)
            of_x += of_prediction
            of_opening = half * (of_x + of_prediction)
        else:
            _solve_closing(step.drift, half, after, of_x, of_w)
            of_opening = half * of_x
            _drift_adjoint(step, after, of_opening, of_w, of_loadings)
        of_loadings += of_x[:, None] * increments.moves[index]
        of_weights[:] = 0
        _drift_adjoint(step, before, of_opening, of_w, of_loadings)
    add_readings(0)
    today = dynamics.grid.weights[:, None]
    start: Floats = of_states + of_weights * today * (1 - today)
    return start


def _solve_closing(
    drift: Drift, half: Floats, weights: Floats, of_states: Floats, of_weights: Floats
) -> None:
    """Take the adjoint of the implicit half step: a triangular solve, earliest rate first."""
    factors = 1 + weights[:, None] * drift.moves[:, :, None]
    products = drift.measure.products(factors)
    of_sums = np.zeros((drift.diffusions.shape[1], weights.shape[1]))
    of_logs = np.zeros((factors.shape[1], weights.shape[1]))
    for row, weight in enumerate(weights):
        own = drift.diffusions[row] @ of_sums + drift.moves[row] @ (of_logs / factors[row])
        of_states[row] += (of_weights[row] + own) * weight * (1 - weight)
        of_drift = half * of_states[row]
        of_sums -= drift.diffusions[row, :, None] * of_drift
        of_logs -= (drift.intensities * drift.moves[row])[:, None] * products[row] * of_drift


def _drift_adjoint(
    step: Step, weights: Floats, of_drifts: Floats, of_weights: Floats, of_loadings: Floats
) -> None:
    """Take the adjoint of one sweep, a column of the drift at a time."""
    drift, measure, sign = step.drift, step.drift.measure, step.drift.measure.sign

    def from_numeraire(terms: Floats) -> Floats:
        """For each row, sum over the rows in whose drift it is."""
        return measure.sweep(np.add, terms[::-1])[::-1]

    for factor, driver in enumerate(step.drivers):
        of_loadings[:, factor] -= driver.slope(drift.loadings[:, factor, None]) * of_drifts
    for column, factor in enumerate(drift.diffusion_factors):
        sizes = drift.diffusions[:, column, None]
        sums = measure.sweep(np.add, weights * sizes)
        of_terms = sign * from_numeraire(of_drifts * sizes)
        of_weights += of_terms * sizes
        of_sizes = of_terms * weights + sign * of_drifts * sums
        of_loadings[:, factor] += drift.diffusion_slopes[:, column, None] * of_sizes
    for column, factor in enumerate(drift.jump_factors):
        moves, intensity = drift.moves[:, column, None], drift.intensities[column]
        factors = 1 + weights * moves
        products = measure.sweep(np.multiply, factors**-sign)
        of_factors = sign * intensity * from_numeraire(of_drifts * moves * products) / factors
        of_weights += of_factors * moves
        of_moves = of_factors * weights - intensity * of_drifts * (products - 1)
        of_loadings[:, factor] += drift.move_slopes[:, column, None] * of_moves
