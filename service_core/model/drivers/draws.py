"""This module makes the exact draws that drivers need. The last axis of a `size` is the paths'.

The kernel has faster ones of its own, and a generator of Sobol points has more even ones.
"""

import math
from functools import singledispatch
from typing import Any

import numpy as np

from service_core.arrays import Floats

Size = int | tuple[int, ...]
Times = float | Floats


@singledispatch
def offspring(random: np.random.Generator) -> np.random.Generator:
    """Start an independent stream, which leaves this one where it is."""
    return random.spawn(1)[0]


@singledispatch
def uniforms(random: np.random.Generator, size: Size) -> Floats:
    return random.random(size)


@singledispatch
def standard_normals(random: np.random.Generator, size: Size) -> Floats:
    """Draw by Box and Muller's method, which vectorizes as numpy's ziggurat cannot.

    The sine and the cosine both come from one tangent t of half the angle.
    """
    count = size if isinstance(size, int) else math.prod(size)
    draws = random.random((2, (count + 1) // 2))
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
    return draws.reshape(-1)[:count].reshape(size)


@singledispatch
def gaussians(random: np.random.Generator, means: Floats, variances: Times, size: Size) -> Floats:
    draws = standard_normals(random, size)
    draws *= np.sqrt(variances)
    draws += means
    return draws


@singledispatch
def poisson_counts(random: np.random.Generator, means: Floats, size: Size) -> Floats:
    return random.poisson(means, size).astype(float)


@singledispatch
def gammas(random: np.random.Generator, shapes: Floats, size: Size) -> Floats:
    return random.standard_gamma(shapes, size)


@singledispatch
def inverse_gaussians(random: np.random.Generator, shapes: Floats, size: Size) -> Floats:
    """Draw inverse Gaussian numbers of mean 1."""
    draws: Floats = inverse_gaussian(standard_normals(random, size), uniforms(random, size), shapes)
    return draws


def inverse_gaussian(normal: Any, uniform: Any, shape: Any) -> Any:
    """Apply the method of Michael, Schucany and Haas (1976), to arrays or the kernel's scalars.

    Its two roots are r and 1/r. Deriving the small one from the large one keeps it positive,
    where `Generator.wald` can return zero.
    """
    square, twice = normal * normal, 2 * shape
    large = twice + square + np.sqrt(square * (square + 2 * twice))
    # The large root is `large / twice`. Choosing first leaves one division.
    is_large = uniform * (twice + large) < twice
    above, below = large * is_large + twice * ~is_large, twice * is_large + large * ~is_large
    return above / below
