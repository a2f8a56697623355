"""This module replaces a driver's jumps by a few sizes x_k at intensities w_k, by a Gauss rule:

    ∫ g(x) x² F(dx) = Σ w_k x_k² g(x_k), for polynomials g of degree below twice the nodes

The sizes are the eigenvalues of the Jacobi matrix of x² F(dx), as in Golub and Welsch (1969).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from service_core.arrays import Floats
from service_core.model.drivers.base import Driver

# Most drifts need only the first, and the matrix for those is a corner of the whole.
_FEW_NODES, MOST_NODES = 6, 40
# In standard deviations of the driver. Dividing by a smaller node would only amplify round-off.
_NEGLIGIBLE_JUMP = 1e-6


@dataclass(frozen=True, eq=False)
class JumpRule:
    """A rule stands in for a driver, by a Brownian part and a few `sizes` at `intensities`."""

    gaussian_variance: float
    sizes: Floats
    intensities: Floats


@lru_cache(maxsize=2048)
def gauss_rule(driver: Driver, nodes: int) -> JumpRule:
    """Return the rule that shares the driver's cumulants up to order `2 nodes + 1`."""
    mass, diagonal, beside = _jacobi_matrix(
        driver, _FEW_NODES if nodes <= _FEW_NODES else MOST_NODES
    )
    nodes = min(nodes, len(diagonal))
    if nodes == 0:
        return JumpRule(driver.gaussian_variance + mass, np.empty(0), np.empty(0))
    sizes = eigvalsh_tridiagonal(diagonal[:nodes], beside[: nodes - 1]).astype(float)
    # Christoffel's formula gives the tiny weights of far nodes to full relative precision.
    before, current, squares = np.zeros(nodes), np.ones(nodes), np.ones(nodes)
    for degree in range(nodes - 1):
        following = (sizes - diagonal[degree]) * current - beside[degree - 1] * before
        before, current = current, following / beside[degree]
        squares += current**2
    weights = mass / squares
    jumps = np.abs(sizes) > _NEGLIGIBLE_JUMP * math.sqrt(driver.variance)
    return JumpRule(
        driver.gaussian_variance + float(weights[~jumps].sum()),
        sizes[jumps],
        weights[jumps] / sizes[jumps] ** 2,
    )


@lru_cache(maxsize=256)
def _jacobi_matrix(driver: Driver, size: int) -> tuple[float, Floats, Floats]:
    """Return the mass and the matrix, by Lanczos's method since moments are ill-conditioned."""
    points, log_masses = driver.jump_measure(0.0)
    vector = np.exp(log_masses / 2)
    mass = float(vector @ vector)
    if mass == 0:
        return 0.0, np.empty(0), np.empty(0)
    basis = np.zeros((size + 1, len(points)))
    basis[0] = vector / math.sqrt(mass)
    scale = float(np.linalg.norm(points * basis[0]))
    diagonal, beside = [], []
    for degree in range(size):
        vector = points * basis[degree]
        diagonal.append(float(vector @ basis[degree]))
        for _ in range(2):
            vector -= (basis[: degree + 1] @ vector) @ basis[: degree + 1]
        beside.append(float(np.linalg.norm(vector)))
        if beside[-1] <= 1e-7 * scale:
            break
        basis[degree + 1] = vector / beside[-1]
    return mass, np.array(diagonal), np.array(beside)
