"""This file scrambles Sobol points, and makes them uniform or normal numbers."""

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.kernel.compiling import kernel, scalar
from service_core.montecarlo.kernel.functions import normal_at, reversed_bits
from service_core.montecarlo.random import sobol
from service_core.montecarlo.random.sobol import INDEX_BITS, RUN, RUN_BITS, Words

_scrambled = scalar(sobol.scrambled)


@kernel
def fill_points(
    directions: Words, first_run: Words, keys: Words, first: int, as_normals: bool, out: Floats
) -> None:
    """Each row of `out` gets one dimension of the points from the `first` on."""
    count = out.shape[1]
    for row in range(len(keys)):
        a, b, c, d = keys[row, 0], keys[row, 1], keys[row, 2], keys[row, 3]
        done = 0
        while done < count:
            point, start = first + done, np.uint32(0)
            for bit in range(RUN_BITS, INDEX_BITS):
                start = np.uint32(start ^ directions[row, bit] * ((point >> bit) & 1))
            words, own = first_run[row, point % RUN :], out[row, done:]
            n = min(len(words), len(own))
            for p in range(n):
                word = np.uint32(_scrambled(np.uint32(words[p] ^ start), a, b, c, d))
                own[p] = (reversed_bits(word) + 0.5) * 2.0**-32
            for p in range(n if as_normals else 0):
                own[p] = normal_at(own[p])
            done += n
