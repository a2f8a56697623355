"""A plan has the experiments that price a task, with all that can be worked out before any path.

With Y a scheme's payoff and C its control, whose mean is exact, a price is `E[Y - C] + E[C]`, and
an approximation's error is the difference of two of those (Glasserman, 2004, section 4.1).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices
from service_core.montecarlo.controls.overruns import Overruns
from service_core.montecarlo.controls.settlement import ChunkOptions, Columns
from service_core.montecarlo.controls.swap_controls import Controls, Tabulator
from service_core.montecarlo.evolvers.schemes import SCHEMES
from service_core.montecarlo.importance.mixture import Aim, TiltMixture
from service_core.montecarlo.paths import Evolver, Evolvers
from service_core.pricing.planning.blending import blends_of
from service_core.pricing.planning.design import Design, strike_aims
from service_core.pricing.planning.task import Task
from service_core.pricing.running.experiment import Experiment
from service_core.pricing.running.rule_fitting import HedgedPayoff, RuleFitting

# An option's tables, with what is worked out from them, take 50 kB.
_OPTIONS_AT_A_TIME = 256


@dataclass(frozen=True, eq=False)
class Plan:
    """The estimators of `prices` are the schemes in order, then each later one minus `full`, if
    that is among them. The first estimator of `bias` is the time step's bias.

    The arrays have an entry for each option: whether it is `simulated` at all; whether it is
    `deep` in the money, and simulated from its other side; the `steps` before it that can bias it
    (else 0); and whether the terminal numeraire's tail then runs away. `heavy` says that it is
    heavy at some date.
    """

    prices: Experiment
    bias: Experiment | None
    fitting: RuleFitting | None
    simulated: Flags
    deep: Flags
    steps: Indices
    runaway: Flags
    heavy: bool

    def with_rules(self, fitted: Sequence[HedgedPayoff]) -> "Plan":
        payoffs = tuple(zip(fitted, (outputs for _, outputs in self.prices.payoffs), strict=True))
        bias = self.bias and replace(self.bias, payoffs=payoffs)
        return replace(self, prices=replace(self.prices, payoffs=payoffs), bias=bias)


@np.errstate(all="ignore")
def make_plan(task: Task) -> Plan:
    return plan_of(Design(task))


def plan_of(design: Design) -> Plan:
    task = design.task
    europeans, dynamics, flipped = design.europeans, design.dynamics, design.flips()
    controlled = _controlled(design, flipped)
    sampling = design.with_windowed_tilts(design.sampling(controlled.aims, task.outputs.tilted))
    hedged = [
        HedgedPayoff(payoff, tuple(design.innovations(payoff)), task.variance_reduction)
        for payoff in design.payoffs
    ]
    prices = _prices(design, controlled, flipped, sampling, hedged)
    if task.blends and controlled.controls is not None:
        prices = _blended(design, prices, controlled)
    steps, order = design.swaps.steps[europeans.owners], np.argsort(europeans.places)
    # The terminal measure's last rate has a certain drift, as have all in the frozen scheme.
    lows = design.swaps.legs.indices[design.swaps.legs.indptr[:-1:2]][europeans.owners]
    drifting = task.measure.is_spot | (lows < dynamics.grid.rows - 1)
    heavy, runaway = design.tails
    return Plan(
        prices,
        _bias(design, prices, sampling) if task.estimate_bias else None,
        rule_fitting(design, hedged) if hedged else None,
        design.moving[order],
        (flipped & ~design.near_the_money)[order],
        ((steps + 1) * (drifting & (task.schemes[0] != "frozen")))[order],
        (runaway[steps] & drifting)[order],
        bool(heavy.any()),
    )


class _Controlled(NamedTuple):
    """`uses` [scheme, kind of control] says which control each scheme subtracts, and `means`
    [scheme, option] is what it then adds back. `sources` are those of `Columns`. `swap_gaps` has
    the mean of each option's swap less the first control of it."""

    controls: Controls | None
    uses: Floats
    means: Floats
    sources: Indices
    aims: list[Aim]
    swap_gaps: Floats


def _controlled(design: Design, flipped: Flags) -> _Controlled:
    task, europeans, (floating, annuity) = design.task, design.europeans, design.today
    responsive = [SCHEMES[scheme].responsive for scheme in task.schemes]
    schemes = len(responsive)
    kinds = list(dict.fromkeys(responsive)) if task.variance_reduction else []
    # The frozen scheme is far from parity, and has a better control of its own.
    sources = [0 if own else -1 for own in responsive]
    sources += [schemes + n if kind else -1 for n, kind in enumerate(kinds)]
    swap_values = europeans.signs * (floating - europeans.strikes * annuity)
    flips = flipped & (np.array(sources) >= 0)[:, None]
    means = np.where(design.moving, flips[:schemes] * swap_values, np.maximum(swap_values, 0))

    tabulator = Tabulator(design.dynamics, design.swaps, kinds, design.follows_rates)
    uses = np.array([[kind == own for kind in kinds] for own in responsive], float)
    aims, gaps = list[Aim](), swap_values * design.moving
    for table in tabulator.tabulate(design.groups if kinds else [], _OPTIONS_AT_A_TIME):
        aims += strike_aims(table) if task.outputs.tilted else []
        signs = europeans.signs[table.options] * (1 - 2 * flips[schemes:, table.options])
        indicators = (signs[:, :, None] * table.values).reshape(-1, table.window.count)
        others = -indicators[: len(table.options) * task.blends]
        sides = table.means(np.vstack([indicators, others])).reshape(-1, len(table.options))
        means[:, table.options] += uses @ sides[: len(kinds)]
        if task.blends:
            gaps[table.options] -= (1 - 2 * flipped[table.options]) * (sides[0] - sides[-1])
    controls = tabulator.controls()
    if controls is None:
        uses, sources = uses[:, :0], sources[:schemes]
    return _Controlled(controls, uses, means, np.array(sources), aims, gaps)


def _prices(
    design: Design,
    controlled: _Controlled,
    flipped: Flags,
    sampling: TiltMixture,
    hedged: Sequence[HedgedPayoff],
) -> Experiment:
    task, outputs, controls = design.task, design.task.outputs, controlled.controls
    alone = np.eye(len(task.schemes))
    less_full = alone[1:] - alone[0] if task.schemes[0] == "full" else alone[:0]
    estimators, bare = np.vstack([alone, less_full]), np.eye(1, len(controlled.sources))
    mixing = np.vstack([np.hstack([estimators, -estimators @ controlled.uses]), bare])
    blending = mixing @ (controlled.sources[:, None] == np.arange(len(controlled.sources)))
    # The bare payoff counts the paths that reach a strike, and so must stay one side's.
    blending[-1] = 0
    known = np.zeros((outputs.count, len(mixing)))
    known[design.europeans.places, :-1] = (estimators @ controlled.means).T
    known[outputs.first_basket :] = outputs.holders.T @ known[: outputs.first_basket]
    generator = replace(design.generator(sampling), sequence=task.sequence_of_prices)
    return Experiment(
        Evolvers.of(task.engine, generator, task.schemes, design.bond_sums),
        _option_chunks(design, controls.variable_of if controls else None, flipped),
        controls,
        Columns(mixing, controlled.sources, blending),
        tuple(zip(hedged, (own for _, own in outputs.payoffs), strict=True)),
        outputs.holders,
        known,
        overruns=tuple(_overruns(design, generator.ticks, controls) if controls else ()),
    )


def _overruns(design: Design, ticks: Floats, controls: Controls) -> Iterator[Overruns]:
    if not design.swaps.inside_steps:
        return
    dates = np.array([swap.exercise for swap in design.europeans.swaps])
    for group in design.groups:
        if not group.projection.horizon.fades:
            # Its control takes a compounded rate at its end, and the middle is more like it.
            for swap in group.swaps.tolist():
                if accrual := design.swaps.accruals[swap]:
                    dates[swap] = sum(accrual) / 2
    for chunk in design.chunks:
        some = slice(chunk.first, chunk.first + len(chunk.legs))
        own = controls.variable_of[some]
        yield Overruns.of(design.dynamics, ticks, controls.variables, own, dates[some])


def _blended(design: Design, prices: Experiment, controlled: _Controlled) -> Experiment:
    outputs, blends, known = design.task.outputs, blends_of(prices), prices.known.copy()
    known[design.europeans.places] -= np.outer(
        blends * controlled.swap_gaps, prices.columns.blending[:, 0]
    )
    known[outputs.first_basket :] = outputs.holders.T @ known[: outputs.first_basket]
    by_chunk = np.split(blends, np.cumsum([len(chunk.signs) for chunk in prices.chunks]))
    chunks = (c._replace(blends=own) for c, own in zip(prices.chunks, by_chunk, strict=False))
    return replace(prices, chunks=tuple(chunks), known=known)


def _option_chunks(
    design: Design, variables: Indices | None, flipped: Flags
) -> tuple[ChunkOptions, ...]:
    europeans, signs, chunks = design.europeans, design.europeans.signs * design.moving, []
    holders: sparse.csr_array = design.task.outputs.holders
    holders = holders[europeans.places] if holders.nnz else holders
    for chunk in design.chunks:
        swaps = slice(chunk.first, chunk.first + len(chunk.legs))
        starts = europeans.starts[swaps.start : swaps.stop + 1]
        some = slice(starts[0], starts[-1])
        entries = holders.indptr[some.start : some.stop + 1].astype(np.intp)
        chunks.append(
            ChunkOptions(
                chunk.legs,
                np.full(len(chunk.legs), -1) if variables is None else variables[swaps],
                starts - starts[0],
                europeans.strikes[some],
                signs[some],
                flipped[some],
                np.zeros(len(flipped[some])),
                europeans.places[some],
                entries - entries[0],
                holders.indices[entries[0] : entries[-1]].astype(np.intp),
                holders.data[entries[0] : entries[-1]],
            )
        )
    return tuple(chunks)


def _bias(design: Design, prices: Experiment, sampling: TiltMixture) -> Experiment:
    """At weak order 2, halving the step removes three quarters of the bias."""
    generator, lead = design.generator(sampling, halved=True), prices.evolvers.lead
    generator = replace(generator, sequence="pseudo")
    members = tuple(
        Evolver.of(lead.scheme, d, design.bond_sums, generator)
        for d in (generator.lead, lead.dynamics)
    )
    mixing = np.array([[-4 / 3, 4 / 3]])
    return replace(
        prices,
        evolvers=replace(prices.evolvers, generator=generator, members=members),
        controls=None,
        overruns=(),
        columns=Columns(mixing, np.arange(2), mixing),
        known=np.zeros((len(prices.known), 1)),
        deciding=1,
    )


def rule_fitting(design: Design, hedged: Sequence[HedgedPayoff]) -> RuleFitting:
    task, sums = design.task, design.bond_sums[len(design.chunks) :]
    sampling = design.with_windowed_tilts(TiltMixture.plain(design.dynamics))
    generator = design.generator(sampling, dates=[part.needs.times for part in sums])
    return RuleFitting(Evolvers.of(task.engine, generator, task.schemes[:1], sums), tuple(hedged))
