"""The generator draws the drivers' increments exactly, with the ratios that undo their tilts.

Under a mixture of Esscher tilts θ_j with the shares p_j, a path's likelihood ratio is

    1 / Σ_j p_j exp(Σ θ_j ΔH - κ(θ_j) Δt)

On a clock Δt is each path's own Δτ, and each term also has the density of the clock's own tilt.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices, accumulated
from service_core.execution import checkpoint
from service_core.model.drivers.base import Driver
from service_core.model.drivers.draws import offspring, standard_normals
from service_core.montecarlo.evolvers.dynamics import Dynamics, Increments
from service_core.montecarlo.evolvers.evolution import Evolution
from service_core.montecarlo.importance.mixture import TiltMixture, cumulants
from service_core.montecarlo.random.bridge import Bridge
from service_core.montecarlo.random.clock import ClockGenerator
from service_core.montecarlo.random.sobol import Points
from service_core.montecarlo.settings import SequenceName

# Draws are made so many at a time, so that a driver's arrays stay in the cache.
_DRAWS_AT_A_TIME = 1 << 14


class Densities(NamedTuple):
    """A step adds `tilts · moves + of_time Δτ - compensators` to a component's log density.

    At an edge that also has `of_activity × v`. The arrays are [step or edge, ..., component], and
    those of a clock are empty without one.
    """

    shares: Floats
    tilts: Floats
    compensators: Floats
    of_time: Floats
    of_activity: Floats


class Loops(NamedTuple):
    """These are an engine's versions of `log_likelihood_ratios` and `add_bridged`."""

    log_ratios: Callable[[Increments, Densities, Indices], Floats]
    add_bridged: Callable[[Bridge, Floats, Floats, Floats], None]


class Draws(NamedTuple):
    """The `increments` are those between ticks. `log_ratios` [ratio step, path] is the log of the
    model's density over the sampled one, up to each of those steps; None if that is 0."""

    increments: Increments
    log_ratios: Floats | None

    def of_paths(self, some: slice) -> "Draws":
        (moves, durations, activities), ratios = self
        durations = durations if durations.shape[1] == 1 else durations[:, some].copy()
        increments = Increments(moves[..., some].copy(), durations, activities[:, some].copy())
        return Draws(increments, None if ratios is None else ratios[:, some].copy())


@dataclass(frozen=True, eq=False)
class IncrementGenerator:
    """Increments are drawn between `ticks`: the edges of the lead's steps, and the dates inside."""

    lead: Dynamics
    sampling: TiltMixture
    ticks: Floats
    ratio_steps: Indices
    sequence: SequenceName = "pseudo"

    @cached_property
    def edge_ticks(self) -> Indices:
        return np.searchsorted(self.ticks, self.lead.edges)

    @cached_property
    def _elapsed(self) -> Floats:
        return self.lead.grid.elapsed(self.ticks)

    @cached_property
    def _steps(self) -> Indices:
        return np.repeat(np.arange(len(self.lead.pieces)), np.diff(self.edge_ticks))

    @cached_property
    def _clock(self) -> ClockGenerator | None:
        if (drawn := self.lead.clock) is None:
            return None
        steps = np.searchsorted(self.lead.elapsed, drawn.edges[1:]) - 1
        return ClockGenerator.of(drawn, self.sampling.clock_tilts[steps], self._elapsed)

    @cached_property
    def _densities(self) -> Densities:
        sampling, growth = self.sampling, cumulants(self.lead, self.sampling.tilts)
        shares, tilts = sampling.shares, np.ascontiguousarray(sampling.tilts)
        if self._clock is None:
            none = np.empty((0, len(shares)))
            return Densities(shares, tilts, growth * self.lead.durations[:, None], none, none)
        edges = self._clock.tick_edges[self.edge_ticks]
        # Today's term cancels the first constant.
        constants = np.vstack([0 * shares, self._clock.constants[edges[1:]]])
        of_time = np.ascontiguousarray(sampling.clock_tilts - growth)
        of_activity = self._clock.coefficients[edges]
        return Densities(shares, tilts, -np.diff(constants, axis=0), of_time, of_activity)

    @cached_property
    def _bridge(self) -> Bridge:
        return Bridge.over(self.ticks)

    def draw(
        self, random: np.random.Generator, lead: Evolution, loops: Loops, points: Points | None
    ) -> Draws:
        """Where the tilt follows the rates, this also takes the lead through its steps.

        The `points` are those that `random` draws from, if any.
        """
        sampling, paths = self.sampling, lead.paths
        draws = np.empty((len(self.ticks) - 1, self.lead.grid.factors, paths))
        increments = Increments(draws, np.diff(self._elapsed)[:, None])
        if points is None:
            # Random sizes keep the paths independent, which the standard error assumes.
            sizes, normals = random.multinomial(paths, sampling.shares), None
        else:
            sizes = points.sizes(sampling.shares)
            normals = standard_normals(random, draws.shape)
        if self._clock is not None:
            # On a stream of its own, so that neither's count of draws can move the other's.
            increments = Increments(draws, *self._clock.draw(offspring(random), sizes))
        if sampling.follows_rates:
            if normals is not None:
                normals = self._in_order_of_time(normals, loops)
            return self._following(random, sizes, increments, lead, normals)
        times = increments.durations
        if normals is None:
            for some, factor, driver, tilts in self._stretches(sizes):
                draws[some, factor] = driver.sample(random, times[some], tilts, (len(tilts), paths))
        else:
            variances = np.empty_like(draws)
            for some, factor, driver, tilts in self._stretches(sizes):
                gaussians = driver.given_jumps(random, times[some], tilts, (len(tilts), paths))
                draws[some, factor], variances[some, factor] = gaussians
            loops.add_bridged(self._bridge, normals, variances, draws)
        if len(sizes) == 1:
            return Draws(increments, None)
        by_step = increments.over_steps(self.edge_ticks)
        ratios = loops.log_ratios(by_step, self._densities, self.ratio_steps)
        return Draws(increments, ratios)

    def _stretches(self, sizes: Indices) -> Iterator[tuple[slice, int, Driver, Floats]]:
        """Yield a few ticks of one factor at a time, with its driver and its tilts [tick, path]."""
        at_a_time = max(_DRAWS_AT_A_TIME // int(sizes.sum()), 1)
        for factor, driver, steps in self.lead.regimes:
            start, end = self.edge_ticks[[steps.start, steps.stop]].tolist()
            for first in range(start, end, at_a_time):
                checkpoint()
                some = slice(first, min(first + at_a_time, end))
                tilts = self.sampling.tilts[self._steps[some], factor]
                yield some, factor, driver, tilts.repeat(sizes, axis=1) if len(sizes) > 1 else tilts

    def _in_order_of_time(self, normals: Floats, loops: Loops) -> Floats:
        """Bridge in the calendar's time, for steps whose variances are not known beforehand."""
        lengths, bridged = np.diff(self.ticks)[:, None, None], np.zeros_like(normals)
        loops.add_bridged(self._bridge, normals, lengths + bridged, bridged)
        bridged /= np.sqrt(lengths)
        return bridged

    def _following(
        self,
        random: np.random.Generator,
        sizes: Indices,
        increments: Increments,
        lead: Evolution,
        normals: Floats | None,
    ) -> Draws:
        sampling, paths, (draws, durations, activities) = self.sampling, lead.paths, increments
        own = np.repeat(np.arange(len(sizes)), sizes), np.arange(paths)
        log_densities = np.zeros((len(sizes), paths)) + np.log(sampling.shares)[:, None]
        log_ratios, ratio_steps = [], set(self.ratio_steps.tolist())
        for index, step in enumerate(self.lead.steps):
            # A path that has overflowed is reported by its sums; its draws only need to be legal.
            of_rates = np.nan_to_num(step.drift.loadings.T @ lead.weights(step.rows), copy=False)
            for factor, driver in enumerate(step.drivers):
                tilts = sampling.tilts[index, factor, :, None] + of_rates[factor]
                tilts.clip(*sampling.limits[index, factor], out=tilts)
                terms = random, durations[index], tilts[own], paths
                if normals is None:
                    draws[index, factor] = driver.sample(*terms)
                else:
                    means, variances = driver.given_jumps(*terms)
                    draws[index, factor] = means + np.sqrt(variances) * normals[index, factor]
                log_densities += tilts * draws[index, factor]
                log_densities -= durations[index] * driver.cumulant(tilts)
            if self._clock is not None:
                log_densities += sampling.clock_tilts[index, :, None] * durations[index]
                log_densities -= self._densities.compensators[index, :, None]
            lead.advance(increments, index + 1)
            if index in ratio_steps:
                log_ratios.append(_log_ratio(log_densities, self._densities, activities, index + 1))
        return Draws(increments, np.array(log_ratios))


def levels_of(draws: Floats) -> Floats:
    """Give the drivers' levels at each tick."""
    levels = np.empty((len(draws) + 1, *draws.shape[1:]))
    levels[0] = 0
    accumulated(np.add, draws, levels[1:])
    return levels


def log_likelihood_ratios(
    increments: Increments, densities: Densities, ratio_steps: Indices
) -> Floats:
    """Give those of a mixture with fixed tilts, at the end of each of the `ratio_steps`."""
    (moves, durations, activities), paths = increments, increments.moves.shape[2]
    log_densities = np.zeros((len(densities.shares), paths)) + np.log(densities.shares)[:, None]
    log_ratios = np.empty((len(ratio_steps), paths))
    for row, (start, end) in enumerate(itertools.pairwise([0, *(ratio_steps + 1).tolist()])):
        drawn = moves[start:end].reshape(-1, paths)
        log_densities += densities.tilts[start:end].reshape(len(drawn), -1).T @ drawn
        log_densities -= densities.compensators[start:end].sum(axis=0)[:, None]
        if len(activities):
            log_densities += densities.of_time[start:end].T @ durations[start:end]
        log_ratios[row] = _log_ratio(log_densities, densities, activities, end)
    return log_ratios


def _log_ratio(logs: Floats, densities: Densities, activities: Floats, edge: int) -> Floats:
    """Sum the components, whose `logs` have the steps up to an edge."""
    if len(activities):
        logs = logs + densities.of_activity[edge, :, None] * activities[edge]
    largest = logs.max(axis=0)
    ratio: Floats = -largest - np.log(np.exp(logs - largest).sum(axis=0))
    return ratio
