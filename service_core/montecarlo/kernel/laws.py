"""These loops turn a tile's uniform or normal numbers into those of other laws.

A tile has `TILE` of Doty-Humphrey's SFC64 generators side by side, one in each *lane*, from which
the few draws that are rejected are made again.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service_core.arrays import Floats
from service_core.model.drivers import draws
from service_core.montecarlo.kernel.compiling import TILE, inner, scalar
from service_core.montecarlo.kernel.functions import (
    at_least,
    bits_of,
    exp,
    float_of,
    log,
    normal_pair,
)

Lanes = NDArray[np.uint64]

# Counting up from zero is slower than rejection beyond this mean, and never passes that count.
_LARGEST_MEAN, _LARGEST_COUNT = 100.0, 240
inverse_gaussian = scalar(draws.inverse_gaussian)


@scalar
def _word(lanes: Lanes, lane: int) -> Any:
    a, b, c, counter = lanes[0, lane], lanes[1, lane], lanes[2, lane], lanes[3, lane]
    word = a + b + counter
    lanes[0, lane], lanes[1, lane] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    lanes[2, lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    lanes[3, lane] = counter + np.uint64(1)
    return word


@scalar
def _uniform(lanes: Lanes, lane: int) -> float:
    """It is strictly between 0 and 1."""
    above_one: float = float_of((_word(lanes, lane) >> np.uint64(12)) | np.uint64(1023 << 52))
    return above_one - (1 - 2.0**-53)


@inner
def fill_uniforms(lanes: Lanes, uniforms: Floats) -> None:
    for p in range(len(uniforms)):
        uniforms[p] = _uniform(lanes, p)


@inner
def fill_normals(lanes: Lanes, pairs: Floats) -> None:
    """Fill two tiles' worth. The words are made apart, so that singles get whole vectors."""
    for p in range(TILE):
        pairs[p] = float_of(_word(lanes, p))
    for p in range(TILE):
        pairs[p], pairs[TILE + p] = normal_pair(np.uint64(bits_of(pairs[p])))


@inner
def to_poisson(lanes: Lanes, means: Floats, left: Floats, chances: Floats, counts: Floats) -> None:
    """By inversion: a count rises while what is `left` of its uniform is above the next chance."""
    large = 0
    for p in range(len(counts)):
        is_large = means[p] > _LARGEST_MEAN
        counts[p], chances[p], left[p] = 0, exp(-means[p]), 0.0 if is_large else left[p]
        large += is_large
    for count in range(1, _LARGEST_COUNT, 4):
        rising, a, b, c, d = 0, 1 / count, 1 / (count + 1), 1 / (count + 2), 1 / (count + 3)
        for p in range(len(counts)):
            mean, chance = means[p], chances[p]
            first = left[p] - chance
            chance *= mean * a
            second = first - chance
            chance *= mean * b
            third = second - chance
            chance *= mean * c
            last = third - chance
            left[p], chances[p] = last, chance * (mean * d)
            counts[p] += (
                (first > 0) * 1.0 + (second > 0) * 1.0 + (third > 0) * 1.0 + (last > 0) * 1.0
            )
            rising += last > 0
        if rising == 0:
            break
    for p in range(len(counts) if large else 0):
        if means[p] > _LARGEST_MEAN:
            counts[p] = _large_count(lanes, p, means[p])


@inner
def _large_count(lanes: Lanes, lane: int, mean: float) -> float:
    """This is Hörmann's (1993) transformed rejection, with Stirling's series for the factorial."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, squeeze, hat = 0.02483 * b - 0.059, 0.9277 - 3.6224 / (b - 2), 1.1239 + 1.1328 / (b - 3.4)
    while mean < math.inf:
        u, v = _uniform(lanes, lane) - 0.5, _uniform(lanes, lane)
        edge = 0.5 - abs(u)
        count: float = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= squeeze:
            return count
        if count >= 1:
            series = (1 / 12 - 1 / (360 * count * count)) / count
            chance = count - mean - count * math.log1p((count - mean) / mean) - series
            if log(v * hat / (a / (edge * edge) + b) * math.sqrt(2 * math.pi * count)) <= chance:
                return count
    return mean


@scalar
def _gamma_trial(shape: float, normal: float, uniform: float) -> float:
    """Give Marsaglia and Tsang's (2000) gamma number, or -1 if they reject it.

    A shape `a` below 1 is raised by 1, and the number multiplied by `U^(1/a)`. The share of its
    chance that an accepted uniform took is such a `U`.
    """
    d = shape + (shape < 1) - 1 / 3
    root = at_least(1 + normal / math.sqrt(9 * d), 1e-100)
    cube = root * root * root
    log_share = log(uniform) - (normal * normal / 2 + d * (1 - cube + log(cube)))
    power = exp(log_share / shape if shape < 1 and log_share < 0 else 0.0)
    return -1.0 if log_share >= 0 else d * cube * power


@inner
def to_gammas(lanes: Lanes, shapes: Floats, uniforms: Floats, normals: Floats) -> None:
    for p in range(len(normals)):
        normals[p] = _gamma_trial(shapes[p], normals[p], uniforms[p])
    for p in range(len(normals)):
        while normals[p] < 0:
            normal = np.float64(normal_pair(_word(lanes, p))[0])
            normals[p] = _gamma_trial(shapes[p], normal, _uniform(lanes, p))
