"""Regresses backwards, fitting in each least squares both the value and its hedge.

Between two knots, with φ the basis at the first and h the innovations, whose mean is zero:

    value at the next knot  ≈  φ · continuation  +  Σ_h h × (φ · hedge_h)

The fitted hedge is taken off before going back, so the next regression has little noise left. On
fresh paths the hedges add up to an exact martingale M. With U the reward of stopping at a knot,

    lower bound = E[U - M, where the rule stops]        upper bound = E[the largest U - M]  (Rogers)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.exercise.basis import Basis
from service_core.products.contract import Contract, Flows

# A coefficient is held towards zero as if by so many paths of average scale.
_RIDGE, _HINGE_RIDGE = 0.02, 0.5

# The linear innovations and the hinges after a knot, as [function, path].
Innovations = Callable[[int], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Regression:
    """`coefficients` is [target, row, function]. Row 0 gives the continuation, and the others the
    holding of each innovation. Target 0 is the value; a second is that with no exercise."""

    basis: Basis
    coefficients: Floats

    @classmethod
    def fitting(
        cls, scale: Floats, features: Floats, innovations: tuple[Floats, Floats], targets: Floats
    ) -> tuple["Regression", Floats]:
        """Also gives its functions on these paths."""
        linear, hinges = innovations
        basis = Basis.fitting(features, scale, targets[0])
        functions = basis(features, scale)
        # Under the terminal measure a few paths have a huge scale, and must not decide the fit.
        typical = float(scale.mean()) or 1.0
        weights = 1 / np.maximum(scale / 2, typical)
        weighted, narrow = functions * weights, basis.fine + 1
        parts = [(np.ones(1), len(functions))] + [(h, len(functions)) for h in linear]
        parts += [(h, narrow) for h in hinges]
        columns = np.empty((sum(width for _, width in parts), len(scale)))
        ends = np.cumsum([width for _, width in parts])
        for (innovation, width), end in zip(parts, ends, strict=True):
            np.multiply(weighted[:width], innovation, out=columns[end - width : end])
        gram = columns @ columns.T
        ridges = np.where(np.arange(len(gram)) < ends[len(linear)], _RIDGE, _HINGE_RIDGE)
        ridges[0] = 1e-9
        gram[np.diag_indices(len(gram))] += ridges
        factor = cho_factor(gram, check_finite=False)
        solved = cho_solve(factor, columns @ (targets * weights).T, check_finite=False)
        coefficients = np.zeros((len(targets), len(parts), len(functions)))
        for row, ((_, width), end) in enumerate(zip(parts, ends, strict=True)):
            coefficients[:, row, :width] = solved[end - width : end].T
        return cls(basis, coefficients), functions

    def split(self, functions: Floats, innovations: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """The continuations and the hedges' gains, both as [target, path]."""
        fitted = self.coefficients @ functions
        return fitted[:, 0], np.einsum("thp,hp->tp", fitted[:, 1:], np.concatenate(innovations))


class Outcome(NamedTuple):
    """`choices` is the right that each path takes, or their count if none. `gains` [knot, path] is
    M at each knot. `alone` [right, path] values each right as the only one, if that was fitted."""

    choices: Indices
    gains: Floats
    hedge: Floats
    upper: Floats
    alone: Floats

    @classmethod
    def of_no_policy(cls, paths: int) -> "Outcome":
        zeros = np.zeros(paths)
        return cls(np.zeros(paths, np.intp), zeros[None], zeros, zeros, np.empty((0, paths)))


@dataclass(frozen=True, eq=False)
class Policy:
    """One regression for each knot but the last. `value` is that on the paths that fitted them."""

    regressions: tuple[Regression, ...]
    value: float

    @classmethod
    def fitting(cls, contract: Contract, rows: Floats, innovations: Innovations) -> "Policy":
        flows, last = contract.flows(rows), len(contract.knots) - 1
        # Where a right's proceeds are all that there is to it, its European needs no regression.
        with_alone = bool(contract.rights) and contract.worthless < 0
        values, continuation = np.zeros((1 + with_alone, rows.shape[1])), np.zeros(1)
        regressions = []
        for knot in range(last, 0, -1):
            checkpoint()
            for right in _rights_at(contract, knot):
                taken = _is_taken(contract, flows, right, continuation)
                values[0] = np.where(taken, flows.proceeds[right], values[0])
            values += flows.paid[knot]
            moves = innovations(knot - 1)
            outlook = contract.outlook(rows, flows, knot - 1)
            regression, functions = Regression.fitting(*outlook, moves, values)
            continuations, gains = regression.split(functions, moves)
            values, continuation = values - gains, continuations[0]
            regressions.append(regression)
        return cls(tuple(reversed(regressions)), float(np.mean(values[0] + flows.paid[0])))

    def choose(self, contract: Contract, rows: Floats) -> Indices:
        """The `choices` of `apply` alone, which need no innovations."""
        flows, choices = contract.flows(rows), np.full(rows.shape[1], len(contract.rights))
        for right, knot in reversed(list(enumerate(contract.rights))):
            continuation = np.zeros(1)
            for regression in self.regressions[knot : knot + 1]:
                scale, features = contract.outlook(rows, flows, knot)
                continuation = regression.coefficients[0, 0] @ regression.basis(features, scale)
            np.copyto(choices, right, where=_is_taken(contract, flows, right, continuation))
        return choices

    def apply(
        self, contract: Contract, rows: Floats, flows: Flows, innovations: Innovations
    ) -> Outcome:
        paths, count = rows.shape[1], len(contract.rights)
        targets = len(self.regressions[0].coefficients) if self.regressions else 2
        continuations, gains = np.zeros((2, len(contract.knots), targets, paths))
        earned = np.zeros((len(contract.knots), paths))
        earned[0] = flows.paid[0]
        for knot, regression in enumerate(self.regressions):
            checkpoint()
            scale, features = contract.outlook(rows, flows, knot)
            functions = regression.basis(features, scale)
            continuations[knot], gain = regression.split(functions, innovations(knot))
            gains[knot + 1], earned[knot + 1] = (
                gains[knot] + gain,
                earned[knot] + flows.paid[knot + 1],
            )
        choices, hedge = np.full(paths, count), gains[-1, 0].copy()
        upper, alone = earned[-1] - hedge, np.zeros((count * (targets > 1), paths))
        for right, knot in reversed(list(enumerate(contract.rights))):
            proceeds = flows.proceeds[right]
            taken = _is_taken(contract, flows, right, continuations[knot, 0])
            np.copyto(choices, right, where=taken)
            np.copyto(hedge, gains[knot, 0], where=taken)
            reward = earned[knot] + proceeds - gains[knot, 0]
            np.maximum(upper, reward, out=upper, where=proceeds > contract.worthless)
            if targets > 1:
                given_up = earned[-1] - earned[knot] - (gains[-1, 1] - gains[knot, 1])
                chosen = _is_taken(contract, flows, right, continuations[knot, 1])
                alone[right] = chosen * (proceeds - given_up)
        return Outcome(choices, gains[:, 0], hedge, upper, alone)


def reward(contract: Contract, flows: Flows, choices: Indices) -> Any:
    """What each path gets for its choice of right. The flows may be traced."""
    stops = np.array([*contract.rights, len(contract.knots)])[choices]
    total: Any = np.zeros(len(choices))
    for knot, paid in enumerate(flows.paid):
        if not (isinstance(paid, float) and paid == 0):
            total = total + (paid * (stops >= knot) if contract.rights else paid)
    for right, proceeds in enumerate(flows.proceeds):
        total = total + proceeds * (choices == right)
    return total


def _rights_at(contract: Contract, knot: int) -> list[int]:
    return [right for right, at in enumerate(contract.rights) if at == knot][::-1]


def _is_taken(contract: Contract, flows: Flows, right: int, continuation: Floats) -> Any:
    wanted = flows.proceeds[right] > np.maximum(continuation, contract.worthless)
    return wanted & (flows.alive[contract.rights[right]] + np.abs(flows.proceeds[right]) > 0)
