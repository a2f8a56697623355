"""The hot loop: every drift of a step in one pass from the last rate to the first.

`Drift.at` is the same formula written plainly, and the tests hold the two together.
"""

from collections.abc import Iterator

import numpy as np

from service_core.arrays import Floats
from service_core.simulation.dynamics import Step


def sweep(step: Step, half_drifts: Floats) -> Iterator[tuple[int, Floats]]:
    """Fill `half_drifts` [rate, path] with `b Δt / 2`, one rate at a time from the last.

    After filling a row it yields the rate (counted from the end, so negative) and a buffer, in
    which the caller must leave that rate's weight `w` before it asks for the next.
    """
    drift, paths = step.drift, half_drifts.shape[1]
    diffusions, moves = drift.diffusions[-step.live :], drift.moves[-step.live :]
    jumps = drift.intensities * moves
    constant = drift.constant[-step.live :] + jumps.sum(axis=1)
    coefficients = step.duration / 2 * np.column_stack([-diffusions, -jumps, constant])
    # The rows are the sums S, the products P and a row of ones: a drift is one dot product.
    state = np.ones((coefficients.shape[1], paths))
    sums, products = state[: diffusions.shape[1]], state[diffusions.shape[1] : -1]
    sums[:] = 0
    sum_terms, product_terms = np.empty_like(sums), np.empty_like(products)
    diffusions, moves = diffusions[:, :, None], moves[:, :, None]
    weight = np.empty(paths)
    for rate in range(-1, -step.live - 1, -1):
        np.dot(coefficients[rate], state, out=half_drifts[rate])
        yield rate, weight
        if rate == -step.live:
            return
        if len(sums):
            np.multiply(diffusions[rate], weight, out=sum_terms)
            sums += sum_terms
        if len(products):
            np.multiply(moves[rate], weight, out=product_terms)
            product_terms += 1.0
            products *= product_terms


def sweep_states(step: Step, states: Floats, floors: Floats, half_drifts: Floats) -> None:
    """The sweep for states that are already known."""
    growth = np.empty(states.shape[1])
    for rate, weight in sweep(step, half_drifts):
        np.exp(states[rate], out=weight)
        np.add(weight, floors[rate], out=growth)
        weight /= growth
