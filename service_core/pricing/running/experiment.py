"""An experiment turns a batch of paths into sums of prices.

    increments ─► evolvers (a scheme each) ─► observables ─► columns ─ mixing ─► estimators ─► sums
        └───────► controls ────────────────────────────────────┘

Prices, approximation errors and the time step's bias are all fixed mixes of the columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from service_core.arrays import Floats
from service_core.execution import SentBare, checkpoint
from service_core.montecarlo import cost
from service_core.montecarlo.callability.exercise_rule import reward
from service_core.montecarlo.controls.items import adding_up
from service_core.montecarlo.controls.overruns import Overruns
from service_core.montecarlo.controls.settlement import ChunkOptions, Columns, Lookup, moments_of
from service_core.montecarlo.controls.swap_controls import Controls
from service_core.montecarlo.paths import Evolvers, Paths
from service_core.montecarlo.sums import Sums
from service_core.pricing.outputs import PayoffOutputs
from service_core.pricing.running.rule_fitting import HedgedPayoff
from service_core.products.payoffs.items import items_of

_FEW_CHUNKS = 8


@dataclass(frozen=True, eq=False)
class Experiment(SentBare):
    """Its sums are [output, estimator], and its last estimator is the lead's bare payoff.

    `known` is what must be added to their means: the controls' exact means, and what is certain.
    Rights are exercised as the evolver `deciding` sees fit. All chunks have `overruns`, or none.
    """

    evolvers: Evolvers
    chunks: tuple[ChunkOptions, ...]
    controls: Controls | None
    columns: Columns
    payoffs: tuple[tuple[HedgedPayoff, PayoffOutputs], ...]
    holders: sparse.csr_array
    known: Floats
    deciding: int = 0
    overruns: tuple[Overruns, ...] = ()

    @property
    def path_work(self) -> float:
        events = sum(len(hedged.payoff.events) for hedged, _ in self.payoffs)
        return cost.pricing_work(self.evolvers, len(self.known), events)

    def batch_size(self, paths: int) -> int:
        events = max((len(hedged.payoff.events) for hedged, _ in self.payoffs), default=0)
        baskets, estimators = self.holders.shape[1], self.known.shape[1]
        return cost.batch_size(self.evolvers, paths, events, baskets, estimators)

    def sums(self, paths: Paths) -> Sums:
        sums, evolvers = Sums.empty(self.known.shape, paths.count), self.evolvers
        baskets = np.zeros((self.holders.shape[1], self.known.shape[1], paths.count))
        places, scales = paths.locate(self.controls)
        for part, options in enumerate(self.chunks):
            checkpoint()
            size = evolvers.lead.observations[part].size
            observed = np.empty((len(evolvers.members), size, paths.count))
            for evolver, own in enumerate(observed):
                paths.observe(evolver, part, weighted=True, out=own)
            lookup = self.lookup(paths, part, places, scales)
            paths.engine.settle(options, self.columns, observed, lookup, sums.moments, baskets)
        for part, (hedged, outputs) in enumerate(self.payoffs, start=len(self.chunks)):
            samples = self._settle_payoff(paths, part, hedged, outputs, sums.moments)
            held = slice(*self.holders.indptr[outputs.value : outputs.value + 2])
            baskets[self.holders.indices[held]] += self.holders.data[held, None, None] * samples
        sums.moments[:, self.holders.shape[0] :] = moments_of(baskets)
        return sums

    def _settle_payoff(
        self, paths: Paths, part: int, hedged: HedgedPayoff, outputs: PayoffOutputs, moments: Floats
    ) -> Floats:
        """Set the moments of its outputs, and give the samples of its value [estimator, path]."""
        payoff, count, lead = hedged.payoff, len(self.evolvers.members), self.deciding
        observed = [paths.observe(evolver, part, weighted=False) for evolver in range(count)]
        flows, ratios = [payoff.flows(own) for own in observed], paths.likelihood_ratios
        outcome = hedged.apply(paths, lead, observed[lead], flows[lead])
        rewards = np.array([reward(payoff, own, outcome.choices) for own in flows])
        gap = outcome.upper - (rewards[lead] - outcome.hedge)
        if hedged.is_control:
            rewards -= outcome.hedge

        def weighted(samples: Floats) -> Floats:
            """Return `c + ratio × (X - c)`, which is unbiased since a ratio's mean is 1."""
            return hedged.level + ratios * (samples - hedged.level)

        samples = self.columns.mixing[:, :count] @ weighted(rewards)
        taken = outcome.choices == np.arange(len(outputs.taken))[:, None]
        rest = [weighted(outcome.upper), ratios * gap, ratios, *ratios * taken]
        rest += list(ratios * outcome.alone)
        moments[:, outputs.value] = moments_of(samples)
        others = slice(outputs.upper, outputs.upper + len(rest))
        moments[:, others] = moments_of(np.array(rest))[..., None]
        if outputs.items:
            items, bonds = items_of(payoff, observed[lead], outcome.choices)
            means = payoff.observables.today(self.evolvers.lead.dynamics.grid.today)[bonds]
            moves = ratios * observed[lead][bonds] - means
            items = adding_up(ratios * items, moves, weighted(rewards[lead]))
            moments[:, outputs.items.start : outputs.items.stop] = moments_of(items)[..., None]
        return samples

    def lookup(self, paths: Paths, chunk: int, places: Floats, scales: Floats) -> Lookup:
        """Give one chunk its controls, for paths that have been located."""
        overruns = np.empty((0, paths.count))
        if self.overruns:
            state, ticks = paths.curve_state(0, weighted=True), self.evolvers.generator.ticks
            times = (
                state.times
                if len(state.times)
                else self.evolvers.lead.dynamics.grid.elapsed(ticks)[:, None]
            )
            overruns = self.overruns[chunk](state.levels, times)
        return Lookup(self._tables(chunk), places, scales, overruns)

    def _tables(self, chunk: int) -> Floats:
        if self.controls is None:
            return np.empty((0, 0, 2, 0))
        tables = self._kept_tables.get(chunk)
        if tables is None:
            first = self._first_swaps[chunk]
            tables = self.controls.tables(first, first + len(self.chunks[chunk].legs))
            if len(self.chunks) <= _FEW_CHUNKS:
                self._kept_tables[chunk] = tables
        return tables

    @cached_property
    def _kept_tables(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def _first_swaps(self) -> list[int]:
        return [0, *np.cumsum([len(chunk.legs) for chunk in self.chunks]).tolist()]
