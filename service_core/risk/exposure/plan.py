"""An exposure's plan has all that can be worked out before any path.

    positions ─┬─ swaps and sure flows ───────────────► a ledger
               └─ options ─► pools of claims ─┬───────► regressions, once they are fitted
                                              └─ swaps that they enter ─► a second ledger

The simulation's parts are the curves, the two ledgers, and then each pool's claims.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, spread_out
from service_core.checks import TIME_TOLERANCE
from service_core.errors import InputError
from service_core.execution import SentBare
from service_core.market.periods.period import Period
from service_core.model.grid import RateGrid
from service_core.model.moments import check_moments
from service_core.montecarlo.callability.innovations import innovations
from service_core.montecarlo.cost import Dimensions
from service_core.montecarlo.evolvers import time_grid
from service_core.montecarlo.evolvers.bond_sums import BondSums
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.evolvers.layout import Layout, Needs
from service_core.montecarlo.importance.mixture import TiltMixture
from service_core.montecarlo.importance.windows import with_windowed_tilts
from service_core.montecarlo.paths import Evolvers, Paths
from service_core.montecarlo.random.increments import IncrementGenerator
from service_core.pricing.outputs import OutputIndex
from service_core.pricing.planning.design import Design
from service_core.pricing.planning.task import Task
from service_core.products.payoffs.coupons import coupons_of
from service_core.products.payoffs.observables import Observables, ObservableWriter
from service_core.products.trade import Option, Swap
from service_core.risk.exposure import sizes
from service_core.risk.exposure.curves import Curves
from service_core.risk.exposure.ledger import Holdings, Ledger
from service_core.risk.exposure.pool import Pool, Regressed
from service_core.risk.exposure.pooling import Contents, pooled
from service_core.risk.exposure.positions import Position
from service_core.risk.exposure.timeline import ExposureTimeline, nearest, thinned

_CURVES, _LINEAR, _ENTERED, _FIRST_CLAIM = range(4)
_DATES_EXAMINED = 6
_LONGEST_STILL_STUB = 1.0


@dataclass(frozen=True)
class ExposureTask(SentBare):
    """`settings` is a task of no products, with the model, the measure and the steps."""

    settings: Task
    positions: tuple[Position, ...]
    timeline: ExposureTimeline


class Values(NamedTuple):
    """These are deflated, as [knot, path].

    `fitted` is the netting set's value, and `misses` what its hedged cash flows add to that. The
    `deflators` turn an amount then into a deflated one, and `to_spot` changes the measure. Each
    of the `controls` has a mean of zero.
    """

    fitted: Floats
    misses: Floats
    deflators: Floats
    to_spot: Floats
    controls: Floats


@dataclass(frozen=True, eq=False)
class ExposurePlan(SentBare):
    """`discounts` are today's at the knots, and so many `holders` may enter swaps."""

    evolvers: Evolvers
    timeline: ExposureTimeline
    discounts: Floats
    curves: Curves
    linear: Ledger
    entered: Ledger
    holders: int
    pools: tuple[Pool, ...]
    is_hedged: bool
    has_heavy_tails: bool

    @property
    def batch_size(self) -> int:
        size, pool = Dimensions.of(self.evolvers), max((p.floats for p in self.pools), default=0)
        return sizes.batch_size(sizes.batch_floats(size, len(self.discounts), pool, self.holders))

    def bonds(self, paths: Paths) -> Floats:
        return paths.observe(0, _CURVES, weighted=False)

    def values(self, paths: Paths) -> Values:
        bonds, curves, shape = self.bonds(paths), self.curves, (len(self.discounts), paths.count)
        of_swaps = paths.observe(0, _LINEAR, weighted=False)
        linear = self.linear.values(curves, bonds, of_swaps, np.ones((1, 1)))[0]
        known, taken = linear.copy(), np.zeros((self.holders, paths.count))
        regressed = Regressed(*np.zeros((3, *shape)))
        for pool in self.pools:
            pool.add_values(pool.read(paths, bonds, known, taken), paths, self.is_hedged, regressed)
        if self.holders:
            of_swaps = paths.observe(0, _ENTERED, weighted=False)
            entered, gains = self.entered.values(curves, bonds, of_swaps, taken)
            known += entered
            regressed.gains[:] += gains
        near, far = (self._ends @ bonds).reshape(2, *shape)
        controls = [linear - self._linear_means, regressed.gains.cumsum(axis=0), near - 1, far - 1]
        return Values(
            known + regressed.fitted,
            regressed.hedged - regressed.fitted,
            self.discounts[:, None] * near,
            bonds[curves.to_spot],
            np.array(controls),
        )

    @cached_property
    def _ends(self) -> sparse.csr_array:
        """This reads the bond that matures at each knot, and then the last bond at each."""
        knots = self.timeline.knots
        maturities = np.r_[knots, np.full(len(knots), self.curves.grid.times[self.curves.high])]
        return self.curves.reader(np.tile(np.arange(len(knots)), 2), maturities)

    @cached_property
    def _linear_means(self) -> Floats:
        parts = self.curves.observables, self.linear.observables
        bonds, observed = (np.ones((len(own.times), 1)) for own in parts)
        means: Floats = self.linear.values(self.curves, bonds, observed, np.ones((1, 1)))[0]
        return means


@np.errstate(all="ignore")
def make_plan(task: ExposureTask, _: None = None) -> ExposurePlan:
    settings, timeline, knots = task.settings, task.timeline, task.timeline.knots
    grid, linear, entered = settings.grid, _linear_holdings(task), Holdings()
    clocked = grid.clock is not None
    writers = partial(ObservableWriter, grid.fixings.tolist(), settings.max_step, clocked)
    groups = pooled(task.positions)
    filled = ((Contents.of(own, timeline, writers, entered), len(own) > 1) for own in groups)
    contents = [
        (own, own.views(knots, shared and grid.factors > 1)) for own, shared in filled if own.claims
    ]
    lag, last = np.max([linear.reach, entered.reach], axis=0)
    last = max([last, *(views.max() for _, views in contents)])
    has_stub = _can_move_stub(grid) or any(h.reads_before(grid.times[1]) for h in (linear, entered))
    curves = Curves.of(grid, knots, lag, last, has_stub)
    ledgers = [Ledger.of(holdings, timeline, grid) for holdings in (linear, entered)]
    parts = [curves.observables, *(ledger.observables for ledger in ledgers)]
    parts += [claim.observables for own, _ in contents for claim in own.claims]
    evolvers = _evolvers(settings, knots, parts, bool(contents))
    dynamics, pools, first_part = evolvers.lead.dynamics, [], _FIRST_CLAIM
    edges = np.searchsorted(dynamics.edges[:-1], knots - TIME_TOLERANCE)
    for own, views in contents:
        stretches = np.arange(len(views))
        reader = curves.reader(stretches.repeat(views.shape[1]), views.ravel())
        moves = tuple(innovations(dynamics, edges[: len(views) + 1], views[:, [0, 1, -1]]))
        activities = curves.activities[stretches]
        floats = sizes.pool_floats(len(views), len(own.signs), views.shape[1] + own.memory)
        pools.append(
            Pool(tuple(own.claims), first_part, own.signs, reader, activities, moves, floats)
        )
        first_part += len(own.claims)
    return ExposurePlan(
        evolvers,
        timeline,
        grid.today.discounts_at(knots),
        curves,
        ledgers[0],
        ledgers[1],
        len(entered.starts),
        tuple(pools),
        settings.variance_reduction,
        _has_heavy_tails(settings, knots[timeline.dates]),
    )


def _can_move_stub(grid: RateGrid) -> bool:
    """A model need not exist with the rate before its first live one, as the paper's does not.

    If only the discounting of an early `pfe` reads that rate, and it is short, it can stand still.
    """
    try:
        grid.check_first_row()
        spans = grid.running == 0
        drivers = [own for own, is_early in zip(grid.drivers, spans, strict=True) if is_early]
        check_moments(grid.edges, drivers, grid.loadings[spans], grid.measure, "the rates")
    except InputError:
        return bool(grid.times[1] > _LONGEST_STILL_STUB)
    return True


def _has_heavy_tails(settings: Task, times: Floats) -> bool:
    """Examine the terminal numeraire as for the prices of caplets on some of the dates."""
    if settings.measure.is_spot:
        return False
    grid, options = settings.grid, []
    for time in times[spread_out(len(times), _DATES_EXAMINED)].tolist():
        if (row := int(np.searchsorted(grid.fixings, time - TIME_TOLERANCE)) + 1) < grid.rows:
            start, end = grid.times[row : row + 2].tolist()
            period = Period(start, end, end, 1.0, time, start, end, 1.0, -1.0)
            options.append(Option(Swap.of_period(period), 0.0, 1))
    task = replace(settings, outputs=OutputIndex(tuple(options), (), (), False))
    return bool(options and Design(task).tails[0].any())


def _linear_holdings(task: ExposureTask) -> Holdings:
    holdings = Holdings()
    holdings.open(-1.0)
    for position in task.positions:
        (trade, size, product), count = position, position.sure_periods
        if trade.entered:
            holdings.add_swap(trade.entered, size)
        elif (leg := trade.flows) and count:
            coupons = coupons_of(leg, ("products", product), [{}] * count)
            amounts = [
                p.accrual * float(c.rate) for p, c in zip(leg.periods, coupons, strict=False)
            ]
            amounts[-1] += leg.principal * (count == len(leg.periods))
            paid = zip((period.payment for period in leg.periods), amounts, strict=False)
            holdings.add(((time, time), size * leg.discount(time) * own) for time, own in paid)
    return holdings


def _evolvers(
    settings: Task, knots: Floats, parts: Sequence[Observables], has_options: bool
) -> Evolvers:
    """Lay the parts out in time. Nothing moves after the grid's end, where payments may lag."""
    grid = settings.grid
    knots = np.unique(knots.clip(max=grid.times[-1]))
    times = thinned(np.concatenate([own.times for own in parts]).clip(max=knots[-1]), knots)
    sums = [BondSums.of(replace(own, times=nearest(own.times, times)), grid) for own in parts]
    needs = Needs(*map(np.concatenate, zip(*(own.needs for own in sums), strict=True)))
    inside = grid.measure.is_spot and time_grid.are_many(needs.times, grid)
    edges = settings.step_edges(knots, knots if inside else needs.times)
    dynamics = Dynamics.of(grid, edges, Layout.of(grid, edges, needs))
    sampling = TiltMixture.plain(dynamics)
    if has_options and settings.variance_reduction:
        sampling = with_windowed_tilts(sampling, dynamics, edges[-1])
    ticks = np.union1d(edges, time_grid.distinct(needs.times, edges))
    ratio_steps = np.flatnonzero(dynamics.layout.marks >= 0)[-1:]
    generator = IncrementGenerator(dynamics, sampling, ticks, ratio_steps, settings.sequence)
    return Evolvers.of(settings.engine, generator, settings.schemes[:1], sums)
