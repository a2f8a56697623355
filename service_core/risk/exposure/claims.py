"""A claim says what a trade's options pay in each stretch, and what of it is known at each knot.

What is known at a knot has an exact value there: a coupon that is set, a fee that is due, or the
swap that was entered. The rest is a *row* of a regression, which follows

    U(knot) = E[ settled in the stretch + goes on × U(next knot) ]

While a rate compounds, its payoff on the days so far is a *proxy*. That counts as known, and the
row holds only the difference, since no regression on the curve can see those days.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices
from service_core.products.payoffs.observables import Observables


class Accounts(NamedTuple):
    """Claims write a batch's paths here. The first three are [stretch, row, path].

    A row is `held` on the paths that still have it as a stretch opens. `known` is [knot, path], and
    `taken` [holder, path] marks the swaps that are entered. A trade with a `memory` gives, for each
    stretch, whether it is alive and then its own features.
    """

    settled: Floats
    goes_on: Flags
    held: Flags
    known: Floats
    taken: Floats
    memory: list[Floats]


class Claim(Protocol):
    @property
    def observables(self) -> Observables: ...

    def write(self, observed: Floats, accounts: Accounts, /) -> None: ...


@dataclass(frozen=True, eq=False)
class Posting:
    """It adds multiples of some samples to a few of an array's rows."""

    rows: Indices
    matrix: sparse.csr_array

    @classmethod
    def of(cls, entries: list[tuple[int, int, float]], samples: int) -> "Posting":
        """Each entry has a row, a sample and its multiple."""
        rows, columns, amounts = np.array(entries).reshape(-1, 3).T
        distinct, places = np.unique(rows.astype(np.intp), return_inverse=True)
        at = places, columns.astype(np.intp)
        return cls(distinct, sparse.csr_array((amounts, at), (len(distinct), samples)))

    def add(self, samples: Floats, array: Floats) -> None:
        if len(self.rows):
            array[self.rows] += self.matrix @ samples
