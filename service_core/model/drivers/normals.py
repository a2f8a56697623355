"""Standard normal draws, which are a fifth of a short simulation's time."""

import numpy as np

from service_core.arrays import Floats


def standard_normals(random: np.random.Generator, size: int) -> Floats:
    """Box and Muller's exact method. Having no branch, it vectorizes, as numpy's ziggurat cannot.

    The sine and the cosine both come from one tangent t of half the angle.
    """
    draws = random.random((2, (size + 1) // 2))
    radius, tangent = draws
    np.subtract(1.0, radius, out=radius)
    np.log(radius, out=radius)
    radius *= -2.0
    np.sqrt(radius, out=radius)
    tangent -= 0.5
    tangent *= np.pi
    np.tan(tangent, out=tangent)
    scaled = tangent * tangent
    scaled += 1.0
    np.divide(radius, scaled, out=scaled)
    scaled *= 2.0
    tangent *= scaled  # r sin = 2 r t / (1 + t²)
    np.subtract(scaled, radius, out=radius)  # r cos = 2 r / (1 + t²) - r
    return draws.reshape(-1)[:size]
