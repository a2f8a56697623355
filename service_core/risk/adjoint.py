"""One reverse pass gives every Greek of a target, whatever the count of buckets.

These are the pathwise adjoints of Giles and Glasserman (2006). With `x' = F(x)` a step, the adjoint
of the state goes back as `x̄ = F'(x)ᵀ x̄'`. A rule of exercise is held fixed, as in Piterbarg (2004).

    payoffs ◄── observables ◄── bonds ◄── history of states ◄── today's states, loadings
                     ▲                                               ▲
                     └──────────── pillars of the curves ────────────┘
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, Indices
from service_core.montecarlo.evolvers.bond_sums import pillar_jacobian, term_jacobian
from service_core.montecarlo.evolvers.history import LARGEST_STATE, Adjoints
from service_core.montecarlo.evolvers.layout import place
from service_core.montecarlo.paths import Paths
from service_core.products.payoffs.observables import add_ratio_adjoints
from service_core.risk.directions import Directions
from service_core.risk.holdings import HeldChunk
from service_core.risk.plan import GreekPlan
from service_core.risk.sampler import GreekSampler

# A dense product is the quicker for a row with more than this share of entries.
_THICK = 0.1


class _Moves(NamedTuple):
    """These are the directions as [direction, input]: a sparse part, and a few dense `rows`."""

    thin: sparse.csr_array
    rows: Indices
    thick: Floats

    @classmethod
    def of(cls, moves: sparse.csr_array) -> "_Moves":
        is_thick = np.diff(moves.indptr) > _THICK * moves.shape[1]
        thin = sparse.csr_array(sparse.diags_array(1.0 - is_thick) @ moves)
        thin.eliminate_zeros()
        return cls(thin, rows := np.flatnonzero(is_thick), moves[rows].toarray())

    def __call__(self, of_inputs: Floats) -> Floats:
        greeks: Floats = self.thin @ of_inputs
        greeks[self.rows] = self.thick @ of_inputs
        return greeks


class Adjoint(GreekSampler):
    reversible = True

    def __init__(self, plan: GreekPlan, directions: Directions) -> None:
        dynamics, grid = plan.dynamics, plan.dynamics.grid
        self._held_loadings: Floats | None = None
        if grid.hold == "normal_vols" and directions.pillars.nnz:
            directions = directions.with_blocks_cut_at(grid.volatility_breaks)
            firsts = np.searchsorted(grid.edges, np.r_[0, directions.block_ends], "right") - 1
            self._held_loadings = grid.loadings[firsts.clip(max=len(grid.loadings) - 1)]
        jacobians = [part.curve_jacobian(grid) for part in plan.bond_sums]
        of_start = start_jacobian(plan)
        # A long curve has many pillars that no date is near.
        used = np.unique(np.concatenate([m.indices for m in (of_start, *jacobians)]))
        self._curve_jacobians = [sparse.csr_array(matrix[:, used]) for matrix in jacobians]
        self._of_start = sparse.csr_array(of_start[:, used].T)
        self._moves = _Moves.of(
            sparse.csr_array(sparse.hstack([directions.pillars[:, used], directions.loadings]))
        )
        self._blocks = directions.blocks_of(dynamics)
        self._loadings = len(directions.block_ends) + 1, grid.rows, grid.factors
        self._held = [[_held(chunk, t) for t in range(plan.count)] for chunk in plan.chunks]
        self._steps = [self._steps_of(plan, target) for target in range(plan.count)]
        from_curve = (directions.pillars @ self._parity_derivatives(plan)).T
        floats = len(used) + directions.loadings.shape[1] + 3 * len(directions)
        super().__init__(plan, plan.evolvers, from_curve, floats)

    def samples(self, paths: Paths, side: int | None = None) -> Iterator[Floats]:
        plan, lead, history = self.plan, self.evolvers.lead, paths.history(0)
        for target in range(plan.count):
            of_inputs = np.zeros((self._moves.thin.shape[1], paths.count))
            of_pillars, of_loadings = np.split(of_inputs, self._of_start.shape[:1])
            adjoints = Adjoints(
                np.zeros_like(history.states),
                np.zeros_like(history.log_anchors),
                of_pillars,
                of_loadings.reshape(*self._loadings, paths.count),
            )
            for part, weighted, observed, of_observed in self._observed_adjoints(paths, target):
                curve_state, observations = paths.curve_state(0, weighted), lead.observations[part]
                curve = self._curve_jacobians[part]
                paths.engine.observe_adjoint(
                    lead.dynamics,
                    curve_state,
                    observations,
                    observed,
                    of_observed,
                    curve,
                    self._blocks,
                    adjoints,
                )
            if lead.dynamics.grid.measure.is_spot:
                # A bond reads a runaway state as capped. The steps' own cap is in `reverse_pass`.
                adjoints.states[history.states > LARGEST_STATE] = 0
            increments = paths.increments().until(self._steps[target])
            of_start = paths.engine.reverse_pass(
                lead.dynamics, history, increments, self._blocks, adjoints
            )
            if self._held_loadings is not None:
                # A row's volatilities fall by the share by which its `L + s` rises.
                of_start -= np.einsum("brf,brfp->rp", self._held_loadings, adjoints.loadings)
            of_pillars += self._of_start @ of_start
            yield self._moves(of_inputs)

    def _steps_of(self, plan: GreekPlan, target: int) -> int:
        """Count the steps to the last date that a target reads. Its reverse pass starts there."""
        times = [own.payoff.observables.times for own in plan.payoffs if own.holdings[target]]
        for chunk, held in zip(plan.chunks, self._held, strict=True):
            times.append(chunk.chunk.observables.times[chunk.legs[held[target][0]]].ravel())
        last = np.concatenate([[0.0], *times]).max(keepdims=True)
        return int(place(plan.dynamics.edges, last)[0][0]) + 1

    def _observed_adjoints(
        self, paths: Paths, target: int
    ) -> Iterator[tuple[int, bool, Floats, Floats]]:
        """Yield each part that the target holds: its number, whether its bonds are weighted, its
        observables, and their adjoints."""
        for part, (chunk, held) in enumerate(zip(self.plan.chunks, self._held, strict=True)):
            some, to_legs, to_lags = held[target]
            if len(some):
                observed = paths.observe(0, part, weighted=True)
                of_values, of_lags = chunk.adjoints(observed, some)
                yield part, True, observed, to_legs @ of_values + to_lags @ of_lags
        for part, payoff in enumerate(self.plan.payoffs, start=len(self.plan.chunks)):
            if payoff.holdings[target]:
                observed = paths.observe(0, part, weighted=False)
                amounts = payoff.holdings[target] * paths.likelihood_ratios
                yield part, False, observed, amounts * payoff.adjoints(observed)

    def _parity_derivatives(self, plan: GreekPlan) -> Floats:
        """Differentiate the swaps that put-call parity adds to options, as [pillar, target]."""
        today = plan.dynamics.grid.today
        pillars = pillar_jacobian(today, np.zeros(1), projected=False).shape[1]
        total = np.zeros((pillars, plan.count))
        for chunk, held in zip(plan.chunks, self._held, strict=True):
            observables, of_values = chunk.chunk.observables, chunk.parity_signs()
            of_observed = np.column_stack([to_legs @ of_values[some] for some, to_legs, _ in held])
            add_ratio_adjoints(observables.ratios, observables.today(today), of_observed)
            total += term_jacobian(observables, today).T @ of_observed[observables.owners]
        return total


def _held(chunk: HeldChunk, target: int) -> tuple[Indices, sparse.csr_array, sparse.csr_array]:
    """List a target's options on a chunk, with the matrices of `HeldChunk.spread`."""
    entries = slice(*chunk.holdings.indptr[target : target + 2])
    some = chunk.holdings.indices[entries].astype(np.intp)
    size = len(chunk.chunk.observables.times)
    return some, *chunk.spread(some, chunk.holdings.data[entries], size)


def start_jacobian(plan: GreekPlan) -> sparse.csr_array:
    """Differentiate today's state of each row that is simulated, as [row, pillar]."""
    grid, layout = plan.dynamics.grid, plan.dynamics.layout
    rows = np.arange(grid.rows)
    moved = (rows >= layout.lows.min(initial=grid.rows)) & (rows < layout.highs.max(initial=0))
    by_bond = pillar_jacobian(grid.today, grid.times, projected=True)
    growths = by_bond[:-1] - by_bond[1:]
    jacobian = sparse.csr_array(sparse.diags_array(moved / grid.weights) @ growths)
    jacobian.eliminate_zeros()
    return jacobian
