"""A plan for Greeks has what the targets hold, their controls, and the paths to draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices, spread_out
from service_core.model.grid import RateGrid
from service_core.montecarlo.controls.swap_controls import Tabulator, grouped
from service_core.montecarlo.evolvers.bond_sums import BondSums
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.evolvers.schemes import SCHEMES
from service_core.montecarlo.importance.mixture import Aim
from service_core.montecarlo.paths import Evolvers
from service_core.pricing.planning.design import Design, strike_aims
from service_core.pricing.planning.task import Task
from service_core.risk.controls.features import Features, featured_options
from service_core.risk.controls.indicators import Indicators, indicator_part
from service_core.risk.controls.slope_hedge import SlopeHedge
from service_core.risk.held_payoff import HeldPayoff
from service_core.risk.holdings import HeldChunk, Targets

# Beside the options with features, so many of the others shape the tilts.
_SAMPLED_OPTIONS = 16


@dataclass(frozen=True, eq=False)
class GreekPlan:
    """`bond_sums` has a part for each chunk, and then each payoff, that any target holds."""

    evolvers: Evolvers
    bond_sums: tuple[BondSums, ...]
    chunks: tuple[HeldChunk, ...]
    payoffs: tuple[HeldPayoff, ...]
    sizes: Floats | None
    features: Features

    @classmethod
    def of(cls, task: Task, targets: Targets, grids: Sequence[RateGrid] = ()) -> "GreekPlan":
        """The features are those of the task's own model, or else of each of the `grids`."""
        design = Design(task)
        europeans, payoff_outputs = design.europeans, [own.value for _, own in task.outputs.payoffs]
        holdings = sparse.csr_array(targets.holdings[:, europeans.places])
        of_payoffs = targets.holdings[:, payoff_outputs].toarray()
        featured = featured_options(design, targets, holdings, of_payoffs)
        companions = np.flatnonzero(np.isin(europeans.places, targets.companions))
        options = _held(holdings)
        sampled = options[spread_out(len(options), _SAMPLED_OPTIONS)]
        design.look_only_at(np.r_[_held(featured), companions, sampled])
        flipped = design.flips(for_greeks=True)

        indicators: list[Indicators] = []
        aims: list[Aim] = []
        for grid in (grids or [task.grid]) if featured.nnz else ():
            own, aims = _indicators(design, grid, featured, europeans.signs * (1 - 2 * flipped))
            indicators += [own] if own else []
        # A payoff is softened only where a feature takes the bias out again.
        widths = np.zeros(len(flipped))
        if indicators and featured.count_nonzero() >= holdings.nnz:
            widths[indicators[0].options] = indicators[0].widths
        indicators = [replace(own, widths=widths[own.options]) for own in indicators]

        chunks = dict(_chunks(design, holdings, flipped, widths))
        payoffs = {
            len(design.chunks) + n: HeldPayoff(design.payoffs[n], targets.surveys[n], held)
            for n, held in enumerate(of_payoffs.T)
            if held.any()
        }
        bond_sums = tuple(design.bond_sums[index] for index in (*chunks, *payoffs))
        # Gamma's sides have rules of their own, and today's hedge would follow neither.
        hedges = (
            SlopeHedge(part, own.payoff, rule, tuple(design.innovations(own.payoff)), own.holdings)
            for part, own in enumerate(payoffs.values(), start=len(chunks))
            if (rule := own.survey.rules[0]) and not grids
        )
        generator = design.generator(design.sampling(aims, tilted=bool(chunks)))
        return cls(
            Evolvers.of(task.engine, generator, task.schemes[:1], bond_sums),
            bond_sums,
            tuple(chunks.values()),
            tuple(payoffs.values()),
            targets.sizes,
            Features.of(design, indicators, featured, of_payoffs, hedges),
        )

    @property
    def count(self) -> int:
        """There are so many targets."""
        return len(self.features.general)

    @property
    def rows(self) -> int:
        """With `sizes`, the targets' sum follows them."""
        return self.count + (self.sizes is not None)

    @property
    def dynamics(self) -> Dynamics:
        return self.evolvers.lead.dynamics


def _held(holdings: sparse.csr_array) -> Indices:
    return np.unique(holdings.indices).astype(np.intp)


def _indicators(
    design: Design, grid: RateGrid, featured: sparse.csr_array, sides: Floats
) -> tuple[Indicators | None, list[Aim]]:
    """Make the featured options' on one model, and the aims of all the strikes looked at."""
    is_own = grid is design.task.grid
    dynamics = design.dynamics if is_own else design.dynamics.on(grid)
    swaps = design.swaps if is_own else design.swaps_on(grid)
    kind = SCHEMES[design.task.schemes[0]].responsive
    tabulator = Tabulator(dynamics, swaps, [kind], design.follows_rates)
    wanted, most = _held(featured), int(np.diff(featured.indptr).max())
    parts, aims = [], list[Aim]()
    # One table at a time: each holds every strike on its swaps, featured or not.
    tables = tabulator.tabulate(design.groups if is_own else grouped(dynamics, swaps))
    for variable, table in enumerate(tables):
        aims += strike_aims(table)
        if (own := np.isin(table.options, wanted)).any():
            parts.append(indicator_part(table, variable, sides, own, most))
    controls = tabulator.controls()
    return Indicators.of(controls, parts) if controls and parts else None, aims


def _chunks(
    design: Design, holdings: sparse.csr_array, flipped: Flags, widths: Floats
) -> Iterator[tuple[int, HeldChunk]]:
    """Yield each chunk that a target holds, after its number among the design's parts."""
    europeans = design.europeans
    for index, chunk in enumerate(design.chunks):
        some = slice(*europeans.starts[[chunk.first, chunk.first + len(chunk.legs)]])
        if (own := sparse.csr_array(holdings[:, some])).nnz:
            legs = chunk.legs[europeans.owners[some] - chunk.first]
            terms = europeans.strikes[some], europeans.signs[some], flipped[some], widths[some]
            yield index, HeldChunk(chunk, legs, *terms, own)
