"""This module names the array types, and has the few array functions that numpy lacks."""

import itertools

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def spread_out(count: int, most: int) -> Indices:
    """Pick at most `most` of `range(count)`, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def accumulated(operation: np.ufunc, terms: Floats, out: Floats) -> Floats:
    """Write the running sums or products along the first axis to `out`."""
    # `accumulate` is not vectorized across the other axes, so wide rows go faster one by one.
    if terms[:1].size < 128:
        operation.accumulate(terms, axis=0, out=out)
    else:
        out[0] = terms[0]
        for row in range(1, len(terms)):
            operation(out[row - 1], terms[row], out=out[row])
    return out


def over_steps(parts: Floats, edges: Indices) -> Floats:
    """Sum the rows of `parts` between these edges, which run from the first to the last."""
    if len(edges) == len(parts) + 1:
        return parts
    sums = np.empty((len(edges) - 1, *parts.shape[1:]), parts.dtype)
    for step, (start, end) in enumerate(itertools.pairwise(edges.tolist())):
        np.add.reduce(parts[start:end], out=sums[step, ...])
    return sums


def complex_expm1(z: Complexes) -> Complexes:
    """Give `exp(z) - 1` to full precision, by real functions that vectorize."""
    grown, tangent = np.expm1(z.real), np.tan(z.imag / 2)
    sine = 2 * tangent / (1 + tangent * tangent) * (1 + grown)
    values = np.empty(z.shape, complex)
    values.real, values.imag = grown - sine * tangent, sine
    return values


def complex_sqrt(z: Complexes) -> Complexes:
    """Give the root of numbers with positive real parts, by real functions that vectorize."""
    x, y = z.real, z.imag
    root, values = np.sqrt((np.sqrt(x * x + y * y) + x) / 2), np.empty(z.shape, complex)
    values.real, values.imag = root, y / (2 * root + 1e-300)
    return values


def complex_log1p(z: Complexes) -> Complexes:
    """Give `log(1 + z)`, with full precision near zero, by real functions that vectorize."""
    x, y = z.real, z.imag
    values = np.empty(z.shape, complex)
    values.real, values.imag = np.log1p(x * (2 + x) + y * y) / 2, np.arctan2(y, 1 + x)
    return values
