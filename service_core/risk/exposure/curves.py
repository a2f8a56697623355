"""The whole curve is read at every knot, and all that is linear in it follows by algebra."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE
from service_core.model.grid import RateGrid
from service_core.products.payoffs.observables import ONE, Observables, ObservableWriter


@dataclass(frozen=True, eq=False)
class Curves:
    """At knot `k` the grid's bond `b` is the observable `slots[k] + b`, from `lows[k]` to `high`.

    `activities[k]` lists the clock's, if there is one. `to_spot[k]` is the density of the spot
    measure, which is the rolling deposit over the numeraire.
    """

    grid: RateGrid
    observables: Observables
    slots: Indices
    lows: Indices
    high: int
    activities: Indices
    to_spot: Indices

    @classmethod
    def of(
        cls, grid: RateGrid, knots: Floats, lag: float, last_maturity: float, has_stub: bool
    ) -> "Curves":
        """A bond is still read for a `lag` after it matures, since a payment may come so late.

        Unless it `has_stub`, the rate before the tenor's first live one keeps today's value.
        """
        below, share = grid.neighbours(np.array([max(last_maturity, knots[-1])]))
        high, lows = int(below[0] + (share[0] > 0)), grid.neighbours(knots - lag)[0]
        lows[1:] = lows[1:].clip(0 if has_stub else 1)
        writer, slots = ObservableWriter((), 0.0, grid.clock is not None), []
        for time, low in zip(knots.tolist(), lows.tolist(), strict=True):
            bonds = grid.times[low : high + 1].tolist()
            read = [writer.sum(time, [(maturity, 1.0, 0.0, 0)]) for maturity in bonds]
            slots.append(read[0] - low)
        activities = np.array([writer.hidden_state(time) for time in knots.tolist()], np.intp)
        to_spot = _densities(grid, knots, writer)
        return cls(grid, writer.finish(), np.array(slots), lows, high, activities, to_spot)

    def reader(self, knots: Indices, maturities: Floats) -> sparse.csr_array:
        """Make the matrix that turns the observables into `M(knot, maturity)` for each pair."""
        below, shares = self.grid.neighbours(maturities)
        places = self.slots[knots] + np.clip([below, below + 1], self.lows[knots], self.high)
        rows, shape = np.tile(np.arange(len(knots)), 2), (len(knots), len(self.observables.times))
        reader = sparse.csr_array((np.r_[1 - shares, shares], (rows, places.ravel())), shape)
        reader.eliminate_zeros()
        return reader

    def bonds(self, observed: Floats, knot: int) -> Floats:
        """Give a knot's bonds, from its lowest, as [bond, path]."""
        return observed[self.slots[knot] + self.lows[knot] : self.slots[knot] + self.high + 1]


def _densities(grid: RateGrid, knots: Floats, writer: ObservableWriter) -> Indices:
    """Between two fixings, the deposit is held in the bond at which the next rate starts."""
    densities = [ONE] * len(knots)
    fixings = grid.fixings
    for knot in range(1, 0 if grid.measure.is_spot else len(knots)):
        first, last = np.searchsorted(fixings, knots[knot - 1 : knot + 1] + TIME_TOLERANCE)
        cuts = [knots[knot - 1], *fixings[first:last].clip(max=knots[knot]), knots[knot]]
        held = zip(pairwise(cuts), grid.times[first + 1 :], strict=False)
        pairs = [
            (writer.bond(late, bond), writer.bond(early, bond)) for (early, late), bond in held
        ]
        densities[knot] = writer.ratio(pairs, densities[knot - 1])
    return np.array(densities, np.intp)
