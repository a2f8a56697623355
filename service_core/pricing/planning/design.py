"""A design lays a task out in time: its observables, its steps, and how its paths are drawn."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices, spread_out
from service_core.checks import TIME_TOLERANCE
from service_core.model.grid import RateGrid
from service_core.montecarlo.callability.innovations import Innovation, innovations
from service_core.montecarlo.controls.projection import Projection, Projections, TerminalProjection
from service_core.montecarlo.controls.swap_controls import SwapGroup, SwapLegs, Tabulated, grouped
from service_core.montecarlo.evolvers import time_grid
from service_core.montecarlo.evolvers.bond_sums import BondSums
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.evolvers.layout import Layout, Needs, place
from service_core.montecarlo.importance.mixture import Aim, TiltMixture
from service_core.montecarlo.importance.windows import with_windowed_tilts
from service_core.montecarlo.random.increments import IncrementGenerator
from service_core.pricing.planning.task import RUNAWAY_TAIL, Task
from service_core.products.payoffs.europeans import OptionChunk, SortedOptions, accrual_of
from service_core.products.payoffs.observables import ObservableWriter
from service_core.products.payoffs.path_payoff import PathPayoff

# The numeraire's tail is heavy if a thousandth of its mean lies on paths rarer than exp(-9).
_HEAVY_TAIL = (9.0, math.log(1e-3))
# The numeraire's own tail is examined at as many dates as have controls, within these.
_FEWEST_NUMERAIRES, _MOST_NUMERAIRES = 8, 48
_EARLY_SHARE = 0.25


class Design:
    """`bond_sums` has a *part* for each chunk of options, and then one for each path payoff."""

    def __init__(self, task: Task) -> None:
        self.task, grid, cuts = task, task.grid, task.grid.fixings.tolist()
        self.europeans = SortedOptions.of(task.outputs.options)
        self.chunks = list(self.europeans.chunks(cuts, task.max_step))
        clocked = grid.clock is not None
        self.payoffs = [
            PathPayoff(
                trade, ObservableWriter(cuts, task.max_step, clocked), ("products", outputs.product)
            )
            for trade, outputs in task.outputs.payoffs
        ]
        parts: list[OptionChunk | PathPayoff] = [*self.chunks, *self.payoffs]
        self.bond_sums = [BondSums.of(part.observables, grid) for part in parts]
        by_kind = zip(*(sums.needs for sums in self.bond_sums), strict=True)
        self.needs = Needs(*map(np.concatenate, by_kind))
        self._exercises = np.array([swap.exercise for swap in self.europeans.swaps], float)
        self._ignored = np.zeros(len(self._exercises), bool)
        events = np.concatenate([[], *(payoff.events for payoff in self.payoffs)])
        # The terminal numeraire needs every later rate, so there a date costs a step anyway.
        # And the pieces of a few compounded rates are worth theirs, since controls follow steps.
        inside = grid.measure.is_spot and time_grid.are_many(self.needs.times, grid)
        firm = events if inside else np.concatenate([events, self.needs.times])
        edges = task.step_edges(np.r_[self._exercises, events], firm)
        self.dynamics = Dynamics.of(grid, edges, Layout.of(grid, edges, self.needs))
        self._plain_legs = BondSums.of(self.europeans.plain_legs(), grid)

    def generator(
        self, sampling: TiltMixture, halved: bool = False, dates: list[Floats] | None = None
    ) -> IncrementGenerator:
        """Make one with ticks at the `dates`, or else at those of all the observables."""
        lead, ratio_steps = self.dynamics, np.flatnonzero(self.dynamics.layout.marks >= 0)
        if halved:
            edges = time_grid.halved(lead.edges)
            lead = lead.on_halves(edges, Layout.of(lead.grid, edges, self.needs))
            sampling, ratio_steps = sampling.halved(), 2 * ratio_steps + 1
        times = self.needs.times if dates is None else np.concatenate(dates)
        ticks = np.union1d(lead.edges, time_grid.distinct(times, lead.edges))
        return IncrementGenerator(lead, sampling, ticks, ratio_steps, self.task.sequence)

    def look_only_at(self, options: Indices) -> None:
        """Leave the swaps of all other options out of the groups. Call it first."""
        self._ignored[:] = True
        self._ignored[self.europeans.owners[options]] = False

    @cached_property
    def swaps(self) -> SwapLegs:
        return self.swaps_on(self.dynamics.grid)

    def swaps_on(self, grid: RateGrid) -> SwapLegs:
        europeans, legs = self.europeans, self._plain_legs
        steps, shares = place(self.dynamics.edges, self._exercises)
        steps[self._ignored] = -1
        shape = 2 * len(europeans.swaps), grid.rows + 1
        amounts = sparse.csr_array((legs.amounts(grid.today), legs.bonds, legs.sum_starts), shape)
        accruals = [accrual_of(swap) for swap in europeans.swaps]
        return SwapLegs(
            steps, accruals, amounts, europeans.starts, europeans.strikes, bool((shares < 1).any())
        )

    @cached_property
    def groups(self) -> list[SwapGroup]:
        return grouped(self.dynamics, self.swaps)

    @cached_property
    def today(self) -> tuple[Floats, Floats]:
        """The curve gives each option this floating leg and annuity."""
        legs = self.swaps.legs.sum(axis=1).reshape(-1, 2)[self.europeans.owners]
        return legs[:, 0], legs[:, 1]

    @cached_property
    def moving(self) -> Flags:
        """These options have a rate that is random."""
        moving = np.zeros(len(self.europeans.swaps), bool)
        for group in self.groups:
            moving[group.swaps] = True
        return moving[self.europeans.owners]

    @cached_property
    def numeraires(self) -> list[Projection]:
        """These follow what moves the terminal numeraire most; a swap's own X may not show it."""
        steps = np.flatnonzero(self.dynamics.layout.marks >= 0)
        grid, projections = self.dynamics.grid, Projections(self.dynamics)
        own = {len(group.projection.direction) - 1: group.projection for group in self.groups}
        # With one factor and volatilities that never change, everything moves along one X.
        if grid.measure.is_spot or (grid.factors == 1 and len(self.dynamics.drifts) == 1 and own):
            return list(own.values())
        most = min(_MOST_NUMERAIRES, max(len(own), _FEWEST_NUMERAIRES))
        chosen = steps[spread_out(len(steps), most)].tolist()
        read = np.arange(grid.rows) >= self.dynamics.layout.kept[1:, :1]
        along = (projections.along(step, grid.weights * read[step, None]) for step in chosen)
        return [projection for found in along for projection, _ in found]

    @cached_property
    def tails(self) -> tuple[Flags, Flags]:
        """The terminal numeraire's tail is heavy in the first steps flagged. In the second it is so
        heavy in the frozen scheme that no simulation reaches its mean."""
        heavy, runaway = np.zeros((2, len(self.dynamics.pieces) + 1), bool)
        if self.dynamics.grid.measure.is_spot:
            return heavy, runaway
        own, examined = [group.projection for group in self.groups], set()
        for projection in dict.fromkeys([*own, *self.numeraires]):
            assert isinstance(projection, TerminalProjection)
            step = len(projection.direction) - 1
            masses = projection.log_tail_masses([_HEAVY_TAIL[0], RUNAWAY_TAIL[0]])
            heavy[step] |= masses[0] > _HEAVY_TAIL[1]
            runaway[step] |= masses[1] > RUNAWAY_TAIL[1]
            heavy[step] |= runaway[step] or projection.has_infinite_variance
            examined.add(step)
        # A step that was not examined is like the next one that was.
        steps = np.array(sorted({*examined, len(heavy) - 1}))
        nearest = steps[np.searchsorted(steps, np.arange(len(heavy)))]
        return heavy[nearest], runaway[nearest]

    @cached_property
    def follows_rates(self) -> bool:
        """A payoff takes the weight of its whole path, which that tilt would leave unbounded."""
        task = self.task
        return task.variance_reduction and not self.payoffs and bool(self.tails[1].any())

    @cached_property
    def _deviations(self) -> Floats:
        """The log of each option's first rate has this deviation."""
        europeans, grid = self.europeans, self.dynamics.grid
        times, dates = np.unique(self._exercises, return_inverse=True)
        starts = np.array([swap.floating[0].rate_start for swap in europeans.swaps], float)
        rows = grid.neighbours(starts)[0]
        of_swaps: Floats = grid.deviations(times)[dates, rows.clip(max=grid.rows - 1)]
        return of_swaps[europeans.owners]

    @cached_property
    def _shifts(self) -> Floats:
        of_swaps = [self.task.model.shift_over(swap.floating) for swap in self.europeans.swaps]
        return np.array(of_swaps)[self.europeans.owners]

    @cached_property
    def near_the_money(self) -> Flags:
        """These strikes are within half a deviation of its forward."""
        (floating, annuity), shift = self.today, self._shifts
        moneyness = (self.europeans.strikes + shift) / (floating / annuity + shift)
        near: Flags = np.abs(np.log(moneyness)) < self._deviations / 2
        return near

    def flips(self, for_greeks: bool = False) -> Flags:
        """Say which options the full scheme prices from their other side, by parity.

        They are simulated as the side with the smaller delta, so at the money as the put, whose
        payoff is bounded. Where the numeraire runs away it is always the put, since a call's value
        is then on paths that are never drawn; a bump moves the numeraire most on such paths, so
        Greeks turn sooner. The price of a call that is sure to pay is left as a test of the paths.
        """
        task, europeans, (floating, annuity) = self.task, self.europeans, self.today
        if task.schemes[0] != "full" or not task.variance_reduction:
            return np.zeros(len(europeans.signs), bool)
        shift = self._shifts
        turning = (floating / annuity + shift) * np.exp(np.minimum(self._deviations**2, 40) / 2)
        by_put = europeans.strikes + shift <= turning
        steps = place(self.dynamics.edges, self._exercises)[0][europeans.owners]
        by_put |= self.tails[0].any() if for_greeks else self.tails[1][steps]
        always_pays = (europeans.strikes + shift <= 0) & (europeans.signs > 0)
        testing = always_pays & (not for_greeks)
        flipped: Flags = (by_put == (europeans.signs > 0)) & ~testing
        return flipped

    def sampling(self, strikes: list[Aim], tilted: bool) -> TiltMixture:
        if not (self.task.variance_reduction and tilted and self.groups):
            return TiltMixture.plain(self.dynamics)
        swaps = [group.projection for group in self.groups]
        numeraires = self.numeraires or swaps
        return TiltMixture.into_tails(self.dynamics, swaps, numeraires, strikes, self.follows_rates)

    def with_windowed_tilts(self, sampling: TiltMixture) -> TiltMixture:
        if not (self.payoffs and self.task.variance_reduction):
            return sampling
        return with_windowed_tilts(sampling, self.dynamics, max(p.events[-1] for p in self.payoffs))

    def innovations(self, payoff: PathPayoff) -> list[Innovation | None]:
        edges = np.searchsorted(self.dynamics.edges, payoff.events - TIME_TOLERANCE)
        underlyings = payoff.underlyings.copy()
        if not payoff.trade.flows:
            # With no coupon on the front rate, the span's early rates say more of its slope.
            underlyings[:, 1] += _EARLY_SHARE * (underlyings[:, 2] - underlyings[:, 1])
        return innovations(self.dynamics, edges, underlyings)


def strike_aims(table: Tabulated) -> Iterator[Aim]:
    """Say how rare it is to reach the farthest strike on each side."""
    _, nodes, _ = table.window.roots(table.values[0])
    projection, points = table.group.projection, table.window.points[nodes]
    for side, tail in ((1, projection.law.upper), (-1, projection.law.lower)):
        if (side * points > 0).any():
            yield projection, side * float(tail.rarities_at(points[side * points > 0]).max())
