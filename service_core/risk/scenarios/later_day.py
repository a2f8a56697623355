"""A later day's market and model are put on today's calendar here, where the trades are resolved.

today ---- nothing moves ---- the later day ---- its curves and its model ---->
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from service_core.arrays import Floats
from service_core.errors import InputError
from service_core.market.curves.curve import Curve
from service_core.market.curves.market import Market, curve_loc
from service_core.market.dates.conventions import years_between
from service_core.market.tenor import Tenor
from service_core.market.term_structure import TermStructure
from service_core.model.grid import RateGrid


@dataclass(frozen=True, kw_only=True)
class SplicedCurve(Curve):
    """It is the curve `before` up to the `joint`, and the one `after` from there on."""

    before: Curve
    after: Curve
    joint: float

    @classmethod
    def of(cls, before: Curve, after: Curve, joint: float) -> "SplicedCurve":
        return cls(
            [time + joint for time in after.times],
            after.zero_rates,
            extrapolate=after.extrapolate,
            runs_on=after.runs_on,
            before=before,
            after=after,
            joint=joint,
        )

    def log_discount(self, times: Floats) -> Floats:
        early = self.before.log_discount(np.minimum(times, self.joint))
        return early + self.after.log_discount(times - self.joint)


@dataclass(frozen=True, eq=False, kw_only=True)
class LaterTermStructure(TermStructure):
    """Amounts are discounted to the time that has `passed`, and earlier ones not at all."""

    passed: float

    @classmethod
    def of(cls, today: TermStructure, passed: float) -> "LaterTermStructure":
        return cls(*(getattr(today, f.name) for f in fields(today) if f.init), passed=passed)

    def discounts_at(self, times: Floats) -> Floats:
        discounts = super().discounts_at(np.maximum(times, self.passed))
        return discounts / super().discounts_at(np.array([self.passed]))


def years_until(later: Market, today: Market) -> float:
    """Check that a market can stand in for today's, and say how much later it is."""
    for name in sorted(set(later.curves) ^ set(today.curves)):
        has, remedy = ("has", "add it") if name in today.curves else ("has no", "remove it")
        raise InputError(
            f"The request's market {has} {name}, and the two must have the same curves; {remedy}.",
            ("market", *curve_loc(name)),
        )
    for name, curve in today.curves.items():
        if len({curve.built_on, other := later.curves[name].built_on} - {None}) > 1:
            raise InputError(
                f"It is built on {other}, and the request's on {curve.built_on}; use one index.",
                ("market", *curve_loc(name), "index"),
                "contradicts_index",
            )
    first, second = today.valuation_date, later.valuation_date
    if first == second:
        return 0.0
    if first is None or second is None:
        message = "Only one of the two markets has a valuation_date; give both theirs."
        raise InputError(message, ("market", "valuation_date"), "missing_valuation_date")
    if second < first:
        raise InputError(
            f"{second} is before the request's {first}; make the earlier market the request's.",
            ("market", "valuation_date"),
        )
    return years_between(first, second)


def seen_from(today: Market, later: Market) -> Market:
    """Give a market of today in which the forwards come true, and then the later curves hold."""
    if (gap := years_until(later, today)) == 0:
        return later
    curves = [SplicedCurve.of(own, later.curves[name], gap) for name, own in today.curves.items()]
    return today.with_curves(curves)


def started_earlier(grid: RateGrid, today: Market) -> RateGrid:
    """Put a later day's grid on today's calendar, with a longer first row and first span.

    A bond in that row moves by the row's weight times its share of the row. So the weight grows
    with the length, and once it is 1 the volatility does.
    """
    own, gap = grid.today.tenor, years_until(grid.today.market, today)
    if gap == 0:
        return grid
    live = slice(own.first_live, None)
    tenor = Tenor(
        [time + gap for time in own.times[live]],
        accruals=own.accruals[live],
        fixing_times=[time + gap for time in own.fixing_times[live]],
    )
    longer = replace(
        grid,
        today=TermStructure.read(seen_from(today, grid.today.market), tenor, grid.today.curve),
        times=np.r_[0, grid.times[1:] + gap],
        accruals=np.r_[grid.accruals[0] + gap, grid.accruals[1:]],
        edges=np.r_[0, grid.edges[1:] + gap],
    )
    weight, loadings = grid.weights[0] * longer.times[1] / grid.times[1], grid.loadings.copy()
    loadings[:, 0] *= max(weight, 1)
    floors = np.r_[longer.growth[0] * max(1 - weight, 0), grid.floors[1:]]
    return replace(longer, floors=floors, loadings=loadings)
