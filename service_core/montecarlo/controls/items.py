"""The items of a payoff get controls here, such that on every path they add up to its price.

Each takes its own bond as a control, which makes a sure amount exact. They then share what is left
between their sum and the price, whose mean is zero, in proportion to their deviations. Each half of
the paths takes its coefficients from the other, so no mean is moved.
"""

import numpy as np

from service_core.arrays import Floats


def adding_up(items: Floats, bonds: Floats, price: Floats) -> Floats:
    """`items` and their `bonds`, less those bonds' means, are [item, path]."""
    controlled = np.empty_like(items)
    # Not the even paths and the odd ones, which on Sobol points lie on opposite sides.
    halves = np.array_split(np.random.default_rng(0).permutation(len(price)), 2)
    for own, other in (halves, halves[::-1]):
        slopes, shares = _coefficients(items[:, other], bonds[:, other])
        part = items[:, own] - slopes * bonds[:, own]
        controlled[:, own] = part + shares * (price[own] - part.sum(axis=0))
    return controlled


def _coefficients(items: Floats, bonds: Floats) -> tuple[Floats, Floats]:
    count = max(items.shape[1], 1)
    items, bonds = (own - own.sum(axis=1, keepdims=True) / count for own in (items, bonds))
    # A bond that hardly moves, or on a handful of paths, would have any slope at all.
    variances = (bonds * bonds).sum(axis=1, keepdims=True)
    usable = (variances > 1e-20 * count) & (count >= 8)
    slopes = usable * (items * bonds).sum(axis=1, keepdims=True) / np.maximum(variances, 1e-300)
    deviations = np.linalg.norm(items - slopes * bonds, axis=1, keepdims=True) + 1e-100
    return slopes, deviations / deviations.sum()
