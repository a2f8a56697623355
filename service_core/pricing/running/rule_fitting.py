"""Each path payoff's rule and hedge are fitted here, on paths that will never judge them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.execution import Executor, OnProgress, Progress
from service_core.model.grid import RateGrid
from service_core.montecarlo.blocks import overflow_error
from service_core.montecarlo.callability.exercise_rule import (
    ExerciseOutcome,
    ExerciseRule,
    Innovations,
)
from service_core.montecarlo.callability.innovations import Innovation
from service_core.montecarlo.callability.regression import Moves
from service_core.montecarlo.cost import EVENT_FLOATS, Dimensions, fitting_batch, fitting_paths
from service_core.montecarlo.evolvers.bond_sums import BondSums
from service_core.montecarlo.evolvers.dynamics import Increments
from service_core.montecarlo.paths import Evolvers, Paths
from service_core.products.payoffs.path_payoff import Flows, PathPayoff

# The stream of the fit's seeds; the experiments have those from 0.
_STREAM = 7


@dataclass(frozen=True, eq=False)
class HedgedPayoff:
    """This is a payoff with its rule, once that is fitted.

    `is_control` says whether the hedge is taken off the price; the upper bound always has it.
    """

    payoff: PathPayoff
    innovations: tuple[Innovation | None, ...]
    is_control: bool
    rule: ExerciseRule | None = None

    @property
    def needs_fit(self) -> bool:
        return self.is_control or bool(self.payoff.exercises)

    @property
    def level(self) -> float:
        return self.rule.value if self.rule else 0.0

    @property
    def steps(self) -> int:
        """Its hedge reads the increments of so many steps."""
        return max((own.steps.stop for own in self.innovations if own is not None), default=0)

    def moves(self, increments: Increments, blur: Floats) -> Innovations:
        def after(event: int) -> Moves:
            innovation = self.innovations[event]
            return Moves.none(len(blur)) if innovation is None else innovation(increments, blur)

        return after

    def apply(self, paths: Paths, evolver: int, observed: Floats, flows: Flows) -> ExerciseOutcome:
        if self.rule is None:
            return ExerciseOutcome.of_no_rule(paths.count)
        moves = self.moves(paths.increments(evolver), paths.blur)
        return self.rule.apply(self.payoff, observed, flows, moves)


class FitPaths(NamedTuple):
    observed: Floats
    innovations: Innovations
    likelihood_ratios: Floats


@dataclass(frozen=True, eq=False)
class RuleFitting:
    """`evolvers` has one member, which observes the payoffs alone."""

    evolvers: Evolvers
    payoffs: tuple[HedgedPayoff, ...]

    def run(
        self, seed: int, paths: int, executor: Executor, on_progress: OnProgress
    ) -> Sequence[HedgedPayoff]:
        items = [(index, seed, paths) for index, c in enumerate(self.payoffs) if c.needs_fit]
        fitted = list(self.payoffs)
        with closing(executor.map(_fit, self, items)) as rules:
            for done, ((index, _, _), rule) in enumerate(zip(items, rules, strict=True)):
                fitted[index] = replace(fitted[index], rule=rule)
                on_progress(Progress("fitting the rules", (done + 1) / len(items)))
        return fitted

    def draw(self, index: int, seed: int, count: int, other: RateGrid | None = None) -> FitPaths:
        """Simulate for one payoff. Any `other` market or model has the same random numbers."""
        evolvers, hedged, evolver, part = self.evolvers, self.payoffs[index], 0, index
        grid, size = evolvers.lead.dynamics.grid, evolvers.lead.observations[index].size
        if other is not None:
            sums = BondSums.of(hedged.payoff.observables, grid)
            evolvers, evolver, part = evolvers.beside([other], [sums]), 1, 0
        batch, kept = fitting_batch(Dimensions.of(self.evolvers)), None
        observed, (blur, ratios) = np.empty((size, count)), np.empty((2, count))
        for first in range(0, count, batch):
            some = slice(first, first + batch)
            paths = evolvers.draw(evolvers.random(seed, _STREAM, first), batch)
            observed[:, some], blur[some] = paths.observe(evolver, part, weighted=False), paths.blur
            ratios[some], drawn = paths.likelihood_ratios, paths.increments().until(hedged.steps)
            kept = kept or drawn.with_room_for(count)
            kept.put(some, drawn)
        if not observed.max() < 1e140:
            raise overflow_error(grid.measure)
        assert kept is not None
        return FitPaths(observed, hedged.moves(kept, blur), ratios)

    def fit(
        self, index: int, seed: int, priced: int, other: RateGrid | None = None
    ) -> ExerciseRule:
        """Fit one payoff's rule, which will be `priced` on so many paths."""
        hedged, lead = self.payoffs[index], self.evolvers.lead
        floats = lead.observations[index].size + hedged.steps * Dimensions.of(self.evolvers).draws
        floats += EVENT_FLOATS * len(hedged.payoff.events)
        paths = self.draw(index, seed, fitting_paths(priced, floats), other)
        return ExerciseRule.fitting(hedged.payoff, *paths)


@np.errstate(all="ignore")
def _fit(fitting: RuleFitting, item: tuple[int, int, int]) -> ExerciseRule:
    return fitting.fit(*item)
