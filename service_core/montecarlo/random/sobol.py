"""Sobol's points fill the unit cube evenly, and a scramble makes each of them uniform.

The direction numbers are Joe and Kuo's (2008), from scipy. The scramble is Owen's nested one, in
which each binary digit is flipped by a random function of the digits before it. As Laine and Karras
(2011) and Burley (2020) do, it is a hash of the word with its bits reversed, since a sum or a
product changes a bit only by the bits below it.
"""

import importlib.util
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from service_core.arrays import Floats, Indices
from service_core.model.drivers import draws
from service_core.model.drivers.draws import Size

Words = NDArray[np.uint32]

# A path's further numbers are pseudo-random: so far out, the points are hardly more even.
DIMENSIONS = 512
INDEX_BITS = 18
LARGEST_SCRAMBLE = 1 << INDEX_BITS
# The points come in runs, each of which is the first run with one word added, without carries.
RUN_BITS = 8
RUN = 1 << RUN_BITS
# Beyond this mean, counting up to a Poisson number takes numpy too long.
_LARGEST_MEAN = 2.0


class Net(NamedTuple):
    """These are the `directions` [dimension, bit] and the `first_run` [dimension, point].

    A word's lowest bit is its first binary digit.
    """

    directions: Words
    first_run: Words


@cache
def net() -> Net:
    try:
        directions = stored_directions()
    except (OSError, KeyError):
        directions = published_directions()
    first_run = np.zeros((DIMENSIONS, 1), np.uint32)
    for bit in range(RUN_BITS):
        first_run = np.hstack([first_run, first_run ^ directions[:, bit, None]])
    return Net(directions, first_run)


def stored_directions() -> Words:
    """Read scipy's own table, since importing `scipy.stats` takes longer than most prices."""
    scipy: Any = importlib.util.find_spec("scipy")
    with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, numbers = table["poly"][:DIMENSIONS], table["vinit"][:DIMENSIONS, :INDEX_BITS]
    degrees, rows = np.frexp(polynomials)[1] - 1, np.arange(DIMENSIONS)
    for bit in range(1, INDEX_BITS):
        # Bratley and Fox's recurrence, past the numbers that the table gives.
        number = numbers[rows, np.maximum(bit - degrees, 0)]
        for back in range(1, bit + 1):
            is_term = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0))
            number ^= is_term * (numbers[:, bit - back] << back)
        numbers[:, bit] = np.where(bit < degrees, numbers[:, bit], number)
    numbers[0] = 1
    return _reversed((numbers << (31 - np.arange(INDEX_BITS))).astype(np.uint32, order="C"))


def published_directions() -> Words:
    """Give the same by scipy's public interface, whose points are in the order of Gray's code."""
    from scipy.stats import qmc

    sequence, points = qmc.Sobol(DIMENSIONS, scramble=False), []
    sequence.random(1)
    for bit in range(INDEX_BITS):
        sequence.fast_forward((2 << bit) - 1 - sequence.num_generated)
        points.append(sequence.random(1)[0])
    return _reversed((np.array(points).T * 2.0**32).astype(np.uint32, order="C"))


@dataclass(frozen=True, eq=False)
class Scramble:
    """A scramble has so many `points`, and four random `keys` for each dimension.

    Its `offset`, between 0 and 1, rounds the shares of its points to counts.
    """

    points: int
    keys: Words
    offset: float

    @classmethod
    def of(cls, seed: np.random.SeedSequence, points: int) -> "Scramble":
        words = np.random.SFC64(seed).random_raw(2 * DIMENSIONS + 1)
        keys = words[1:].view(np.uint32).reshape(DIMENSIONS, 4)
        return cls(points, keys, int(words[0] >> 11) * 2.0**-53)


class Points:
    """A batch has `count` of a scramble's points, from the `first`, and uses up their dimensions.

    So the numbers that matter most should be drawn first.
    """

    def __init__(self, scramble: Scramble, first: int, count: int) -> None:
        self.scramble, self.first, self.count = scramble, first, count
        self._used = 0

    def sizes(self, shares: Floats) -> Indices:
        """Give each part of a mixture a run of points, whose length is right on average."""
        ends = np.zeros(len(shares) + 1, np.intp)
        ends[1:] = self.scramble.points * shares.cumsum() + self.scramble.offset
        ends[-1] = self.scramble.points
        ends = np.minimum(np.maximum(ends, self.first), self.first + self.count)
        return ends[1:] - ends[:-1]

    def take(self, size: Size) -> tuple[Floats, slice]:
        """Give room [row, point] for a draw, and the dimensions of as many rows as have one."""
        rows = (size if isinstance(size, int) else math.prod(size)) // self.count
        dimensions = slice(self._used, min(self._used + rows, DIMENSIONS))
        self._used = dimensions.stop
        return np.empty((rows, self.count)), dimensions

    def uniforms(self, dimensions: slice) -> Floats:
        (directions, first_run), end = net(), self.first + self.count
        runs = np.arange(self.first >> RUN_BITS, -(-end >> RUN_BITS), dtype=np.uint32)
        bits = (runs[:, None] >> np.arange(INDEX_BITS - RUN_BITS, dtype=np.uint32)) & 1
        starts = np.bitwise_xor.reduce(directions[dimensions, None, RUN_BITS:] * bits, axis=2)
        words = (starts[:, :, None] ^ first_run[dimensions, None]).reshape(-1, len(runs) * RUN)
        own = words[:, self.first % RUN :][:, : self.count]
        keys = self.scramble.keys[dimensions].T[:, :, None]
        uniforms: Floats = (_reversed(scrambled(own, *keys)) + 0.5) * 2.0**-32
        return uniforms


def scrambled(word: Any, first: Any, second: Any, third: Any, last: Any) -> Any:
    """Hash arrays of words, or the kernel's scalars. Only the lowest 32 bits count.

    The last key alone makes the word uniform, whatever the rest does.
    """
    one = np.uint32(1)
    word = (word ^ (word * np.uint32(0x9E3779B8))) + first
    word = word * (second | one)
    word = word ^ (word * (third << one))
    return word ^ (word * np.uint32(0x6A09E666)) ^ last


def _reversed(words: Words) -> Words:
    swapped: Any = words.byteswap()
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        swapped = ((swapped >> shift) & mask) | ((swapped & mask) << shift)
    return np.asarray(swapped, np.uint32)


class SobolGenerator(np.random.Generator):
    """Each draw of `model.drivers.draws` takes the next dimensions of the `points`.

    numpy's own methods stay pseudo-random.
    """

    def __init__(self, seed: np.random.SeedSequence, points: Points) -> None:
        super().__init__(np.random.SFC64(seed))
        self.seed, self.points, self.pseudo = seed, points, np.random.Generator(self.bit_generator)


@draws.offspring.register
def _(random: SobolGenerator) -> SobolGenerator:
    return SobolGenerator(random.seed.spawn(1)[0], random.points)


@draws.uniforms.register
def _(random: SobolGenerator, size: Size) -> Floats:
    uniforms, dimensions = random.points.take(size)
    count = dimensions.stop - dimensions.start
    uniforms[:count] = random.points.uniforms(dimensions)
    random.random(out=uniforms[count:])
    return uniforms.reshape(size)


@draws.standard_normals.register
def _(random: SobolGenerator, size: Size) -> Floats:
    normals, dimensions = random.points.take(size)
    count = dimensions.stop - dimensions.start
    ndtri(random.points.uniforms(dimensions), out=normals[:count])
    normals[count:] = draws.standard_normals(random.pseudo, normals[count:].shape)
    return normals.reshape(size)


@draws.poisson_counts.register
def _(random: SobolGenerator, means: Floats, size: Size) -> Floats:
    """Invert the law where jumps are few, and so matter one by one."""
    left, means = draws.uniforms(random, size).ravel(), np.broadcast_to(means, size).ravel()
    counts, chances, are_few = np.zeros(len(left)), np.exp(-means), means <= _LARGEST_MEAN
    rising = np.flatnonzero((left > chances) & are_few)
    for count in range(1, 40):
        if len(rising) == 0:
            break
        counts[rising] = count
        left[rising] -= chances[rising]
        chances[rising] *= means[rising] / count
        rising = rising[left[rising] > chances[rising]]
    counts[~are_few] = random.poisson(means[~are_few])
    return counts.reshape(size)


@draws.gammas.register
def _(random: SobolGenerator, shapes: Floats, size: Size) -> Floats:
    """Below a shape `a` of 1, most of a gamma number is in the `U` of `U^(1/a) Gamma(a + 1)`."""
    powers = draws.uniforms(random, size) ** (1 / np.maximum(shapes, 1e-300))
    gammas: Floats = powers * random.standard_gamma(shapes + 1, size)
    return gammas
