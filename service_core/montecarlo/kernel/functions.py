"""These elementary functions are polynomials and bit operations, which vectorize as libm's do not.

Each is within a few units of the last place, but for the normal numbers.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri

from service_core.arrays import Floats
from service_core.montecarlo.evolvers.history import LARGEST_STATE
from service_core.montecarlo.kernel.compiling import kernel, scalar

_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
# Adding this rounds a float to a whole number, which is then in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
# Chebyshev's economy: on the reduced range, eleven terms do the work of thirteen of Taylor's.
_TAYLOR = Polynomial([1 / math.factorial(n) for n in range(1, 18)])
_ECONOMISED = _TAYLOR.convert([-math.log(2) / 2, math.log(2) / 2], Chebyshev).cutdeg(9)
_E = (1.0, *_ECONOMISED.convert(kind=Polynomial).coef.tolist())
_L = tuple(2 / (2 * n + 1) for n in range(10))
_R = tuple(np.float32(-2 * term) for term in _L[:5])
_S = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(1, 5))
_C = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(1, 6))
_ONE, _HALF, _OF_TWOS = np.float32(1), np.float32(0.5), np.float32(-2 * math.log(2))
_UNIFORM_STEP, _ANGLE_STEP = np.float32(2.0**-31), np.float32(math.pi * 2.0**-33)
_SINGLE_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def _normal_over_distance(root: Floats) -> Floats:
    """Give `z / (2u - 1)`, where `root² = 3 - log(4u (1 - u))`, after Giles (2010)."""
    distance = np.sqrt(-np.expm1(3 - root**2))
    return np.asarray(-ndtri(np.exp(3 - root**2) / (2 + 2 * distance)) / distance)


_ROOTS = math.sqrt(3), math.sqrt(3 + 31 * math.log(2))
_MIDDLE_ROOT = sum(_ROOTS) / 2
_NORMAL = Chebyshev.interpolate(_normal_over_distance, 21, _ROOTS).convert(
    kind=Polynomial, domain=_ROOTS, window=np.subtract(_ROOTS, _MIDDLE_ROOT)
)
_N = tuple(map(float, _NORMAL.coef.real))


def _reinterpreting(target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(value), generate

    return intrinsic(typed)


bits_of, float_of = _reinterpreting(types.int64), _reinterpreting(types.float64)
_bits_of_single, _single_of = _reinterpreting(types.int32), _reinterpreting(types.float32)


def _reversing(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, _, arguments: builder.bitreverse(arguments[0])


reversed_bits: Any = intrinsic(_reversing)


@scalar
def at_most(value: float, limit: float) -> float:
    """Unlike `min`, it keeps a NaN."""
    return limit if value > limit else value


@scalar
def at_least(value: float, limit: float) -> float:
    return limit if value < limit else value


@scalar
def _reduced(x: float) -> tuple[float, int]:
    """`x = r + n log 2`. Gives r, and what adds n to the exponent of a float's bits."""
    x = at_least(x, -700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    return x - n * _LOG_2_HIGH - n * _LOG_2_LOW, bits_of(rounded) << 52


@scalar
def exp(x: float) -> float:
    """For x up to 709. Below -700 it gives exp(-700)."""
    r, twos = _reduced(x)
    s = r * r
    even = _E[2] + s * (_E[4] + s * (_E[6] + s * (_E[8] + s * _E[10])))
    odd = _E[1] + s * (_E[3] + s * (_E[5] + s * (_E[7] + s * _E[9])))
    scaled: float = float_of(bits_of(1 + r * (odd + r * even)) + twos)
    return scaled


@scalar
def log(x: float) -> float:
    """For a positive, normal x."""
    twos = (bits_of(x) - _ROOT_HALF_BITS) >> 52
    mantissa: float = float_of(bits_of(x) - (twos << 52))
    z = (mantissa - 1) / (mantissa + 1)
    s = z * z
    tail = _L[5] + s * (_L[6] + s * (_L[7] + s * (_L[8] + s * _L[9])))
    series = _L[0] + s * (_L[1] + s * (_L[2] + s * (_L[3] + s * (_L[4] + s * tail))))
    count: float = float_of(twos + _ROUNDER_BITS) - _ROUNDER
    # The last term is 0, unless x is NaN or infinite.
    return count * math.log(2) + z * series + 0 * x


@scalar
def normal_pair(word: Any) -> tuple[np.float32, np.float32]:
    """Box and Muller's two normal numbers from 64 random bits, in single precision.

    That is three times as fast. Their variance is off by less than 1e-7, and they end at 6.7.
    """
    u = (np.float32(np.int32(word >> np.uint64(33))) + _HALF) * _UNIFORM_STEP
    twos = np.int32(np.int32(_bits_of_single(u) - _SINGLE_ROOT_HALF_BITS) >> 23)
    mantissa = _single_of(np.int32(_bits_of_single(u) - (twos << 23)))
    z = (mantissa - _ONE) / (mantissa + _ONE)
    s = z * z
    series = _R[0] + s * (_R[1] + s * (_R[2] + s * (_R[3] + s * _R[4])))
    radius = math.sqrt(np.float32(twos) * _OF_TWOS + z * series)
    # A quarter of the angle is doubled twice.
    a = np.float32(np.int32(word)) * _ANGLE_STEP
    s = a * a
    sine = a + a * s * (_S[0] + s * (_S[1] + s * (_S[2] + s * _S[3])))
    cosine = _ONE + s * (_C[0] + s * (_C[1] + s * (_C[2] + s * (_C[3] + s * _C[4]))))
    sine, cosine = (sine + sine) * cosine, _ONE - (sine + sine) * sine
    return radius * ((sine + sine) * cosine), radius * (_ONE - (sine + sine) * sine)


@scalar
def normal_at(u: float) -> float:
    """The normal quantile, to about the 2^-32 that Sobol points resolve, and only that far out."""
    r = math.sqrt(3 - log(4 * u * (1 - u))) - _MIDDLE_ROOT
    s = r * r
    even = _N[12] + s * (_N[14] + s * (_N[16] + s * (_N[18] + s * _N[20])))
    even = _N[0] + s * (_N[2] + s * (_N[4] + s * (_N[6] + s * (_N[8] + s * (_N[10] + s * even)))))
    odd = _N[13] + s * (_N[15] + s * (_N[17] + s * (_N[19] + s * _N[21])))
    odd = _N[1] + s * (_N[3] + s * (_N[5] + s * (_N[7] + s * (_N[9] + s * (_N[11] + s * odd)))))
    normal: float = (2 * u - 1) * (even + r * odd)
    return normal


@scalar
def level_of(state: float) -> float:
    """`δ (L + s)`."""
    return exp(at_most(state, LARGEST_STATE))


@scalar
def _over_growth(state: float, floor: float) -> tuple[float, float, float]:
    """`δ (L + s)`, 1 and `1 + δ L`, all times one number. Where a division follows anyway,
    Padé's ratio for `exp` is cheaper than a polynomial."""
    r, twos = _reduced(at_most(state, LARGEST_STATE))
    s = r * r
    even, odd = 1 + s * (1 / 9 + s * (1 / 1008)), 1 / 2 + s * (1 / 72 + s * (1 / 30240))
    level, one = float_of(bits_of(even + r * odd) + twos), even - r * odd
    return level, one, level + floor * one


@scalar
def weight_of(state: float, floor: float) -> float:
    """The drift's `w`."""
    level, _, growth = _over_growth(state, floor)
    return level / growth


@scalar
def weight_and_discount(state: float, floor: float) -> tuple[float, float]:
    """`w` and `1 / (1 + δ L)`."""
    level, one, growth = _over_growth(state, floor)
    inverse = 1 / growth
    return level * inverse, one * inverse


@kernel
def exp_between(logs: Floats, low: float, high: float) -> Floats:
    values = np.empty_like(logs)
    for row in range(len(logs)):
        own, value = logs[row], values[row]
        for p in range(len(own)):
            value[p] = exp(at_most(at_least(own[p], low), high))
    return values
