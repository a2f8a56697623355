"""One least squares fits both a value and its hedge, as in Potters, Bouchaud and Sestovic.

Between two events, with φ the basis at the first and h the innovations, whose mean is zero:

    value at the next event  ≈  φ · continuation  +  Σ_h h × (φ · hedge_h)

The work grows as the square of the columns, and half of those are hinges of the main move x. But
between two kinks each hinge is a line, `α + β x`. So the paths are sorted by x, and there a hinge's
sums of products follow from those of the columns φ and x φ.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.montecarlo.callability.basis import Basis

# A coefficient is held towards zero as if by so many paths of average scale.
_RIDGE, _HINGE_RIDGE = 0.005, 0.1
# The columns of so many paths stay in the cache.
_PATHS_AT_A_TIME = 512
# Sums of products in single precision stay positive definite with this share of their diagonal.
_ROUNDING = 4e-6


class Lines(NamedTuple):
    """Between the main move's `kinks`, its hinges have `coefficients` [hinge, stretch, (α, β)]."""

    kinks: Floats
    coefficients: Floats


class Moves(NamedTuple):
    """These are the innovations, each kind as [function, path]: the `main` move, the `further`
    factors' moves, and the `bends` of lesser moves and of the main one. Where the last are hinges,
    they have `lines`."""

    main: Floats
    further: Floats
    lesser_bends: Floats
    bends: Floats
    lines: Lines | None = None

    @classmethod
    def none(cls, paths: int) -> "Moves":
        empty = np.empty((0, paths))
        return cls(empty, empty, empty, empty)

    @property
    def kinds(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.main, self.further, self.lesser_bends, self.bends


@dataclass(frozen=True, eq=False)
class Regression:
    """`coefficients` is [target, row, function]. Row 0 gives the continuation, and the others the
    holding of each innovation."""

    basis: Basis
    coefficients: Floats

    @classmethod
    def fitting(
        cls, basis: Basis, functions: Floats, moves: Moves, targets: Floats, weights: Floats
    ) -> "Regression":
        """`functions` are the basis on the paths, and `weights` multiply the paths' errors."""
        every, count = slice(len(functions)), len(targets)
        # Lesser innovations get fewer functions. With several factors, the hinges of lesser moves
        # repay the first index too.
        lesser = basis.both if moves.lines and len(moves.further) > 1 else basis.second
        kinds = every, basis.plain, lesser, basis.first
        parts = [every, *(part for part, own in zip(kinds, moves.kinds, strict=True) for _ in own)]
        edges = [0, *accumulate(len(functions[part]) for part in parts)]
        gram = _products(functions * weights, targets * weights, moves, parts)
        linear = edges[1 + len(moves.main) + len(moves.further)]
        ridges = np.where(np.arange(edges[-1]) < linear, _RIDGE, _HINGE_RIDGE)
        ridges[basis.constant] = 1e-9
        solved = _solve(gram[count:, count:] + np.diag(ridges), gram[count:, :count])
        coefficients = np.zeros((count, len(parts), len(functions)))
        for row, (part, ends) in enumerate(zip(parts, pairwise(edges), strict=True)):
            coefficients[:, row, part] = solved[slice(*ends)].T
        return cls(basis, coefficients)

    @property
    def innovations(self) -> int:
        """It holds so many."""
        return int(self.coefficients.shape[1]) - 1

    def split(self, functions: Floats, moves: Moves) -> tuple[Floats, Floats]:
        """Give the continuations and the hedges' gains, both as [target, path]."""
        fitted, gains = self.coefficients @ functions, np.zeros(())
        edges = accumulate(map(len, moves.kinds), initial=1)
        for own, ends in zip(moves.kinds, pairwise(edges), strict=True):
            gains = gains + np.einsum("thp,hp->tp", fitted[:, slice(*ends)], own)
        return fitted[:, 0], gains


def _solve(gram: Floats, crossed: Floats) -> Floats:
    # The matrix is symmetric, so its transpose is what LAPACK wants without a copy.
    _, solved, failure = dposv(gram.T, crossed, lower=True, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("The regression's matrix is not positive definite.")
    return np.asarray(solved, float)


def _products(functions: Floats, targets: Floats, moves: Moves, parts: list[slice]) -> Floats:
    """Sum the products of every two columns: the targets, and then each row's `parts`."""
    if moves.lines is None:
        arrays = [functions, targets, np.vstack(moves.kinds)]
        return np.asarray(_rounded_grams(arrays, parts, [0, targets.shape[1]])[0])
    stretches = (moves.main >= moves.lines.kinks[:, None]).sum(axis=0, dtype=np.uint8)
    order, lines = np.argsort(stretches, kind="stable"), moves.lines.coefficients
    edges = [0, *accumulate(np.bincount(stretches, minlength=lines.shape[1]).tolist())]
    arrays = [own.take(order, axis=1) for own in (functions, targets, np.vstack(moves.kinds[:3]))]
    grams = _rounded_grams(arrays, parts[: -len(lines)], edges)
    # These are the places of the hinges' functions times 1, and times the main move.
    places = len(targets) + np.arange(2 * len(functions)).reshape(2, -1)[:, parts[-1]]
    rows, size, lines = grams[:, places], grams.shape[1], lines.reshape(len(lines), -1)
    crossed = (lines @ rows.reshape(lines.shape[1], -1)).reshape(-1, size)
    by_stretch = lines.reshape(len(lines), -1, 2)
    pairs = np.einsum("kbs,lbt->klbst", by_stretch, by_stretch).reshape(len(lines) ** 2, -1)
    among = pairs @ rows[..., places].swapaxes(2, 3).reshape(pairs.shape[1], -1)
    among = among.reshape(len(lines), len(lines), places.shape[1], -1).swapaxes(1, 2)
    gram = np.empty((size + len(crossed), size + len(crossed)))
    gram[:size, :size], gram[size:, size:] = grams.sum(axis=0), among.reshape(len(crossed), -1)
    gram[size:, :size], gram[:size, size:] = crossed, crossed.T
    return gram


def _rounded_grams(arrays: list[Floats], parts: list[slice], edges: list[int]) -> Floats:
    """Sum over the paths between each two `edges` in single precision, which halves the time.

    That moves the coefficients a little, and any coefficients give true bounds.
    """
    functions, targets, factors = arrays
    unit, count = float(np.abs(targets).max(initial=0)) or 1.0, len(targets)
    singles: Any = [own.astype(np.float32) for own in (functions, targets / unit, factors)]
    grams = np.array([_gram(singles, parts, *ends) for ends in pairwise(edges)])
    diagonals = np.einsum("bii->bi", grams)
    if not np.isfinite(diagonals).all():
        return np.array([_gram(arrays, parts, *ends) for ends in pairwise(edges)])
    diagonals *= 1 + _ROUNDING
    grams[:, :, :count] *= unit
    grams[:, :count] *= unit
    return grams


def _gram(arrays: list[Floats], parts: list[slice], start: int, end: int) -> Floats:
    """Sum over some paths. The functions' first part stands alone, and each other has a factor."""
    functions, targets, factors = arrays
    edges = [*accumulate((len(functions[part]) for part in parts), initial=len(targets))]
    gram = np.zeros((edges[-1], edges[-1]))
    for first in range(start, end, _PATHS_AT_A_TIME):
        checkpoint()
        some = slice(first, min(first + _PATHS_AT_A_TIME, end))
        columns = np.empty((len(gram), some.stop - first), functions.dtype)
        columns[: edges[0]], columns[edges[0] : edges[1]] = targets[:, some], functions[:, some]
        for factor, part, ends in zip(factors, parts[1:], pairwise(edges[1:]), strict=True):
            np.multiply(functions[part, some], factor[some], out=columns[slice(*ends)])
        gram += columns @ columns.T
    return gram
