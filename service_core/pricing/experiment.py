"""Everything that a batch of paths needs, worked out once: the design of a simulation.

An experiment runs several *runs* (a model and a scheme each) on common increments, values the
same options on all of them, and reports fixed linear combinations of their payoffs. Prices,
approximation errors, the time step's bias and Greeks are all such combinations.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from service_core.arrays import Floats
from service_core.execution import checkpoint
from service_core.model.libor import LiborModel
from service_core.products.book import Book
from service_core.products.option import Option, Swap
from service_core.products.payoff import SwapLegs, exercise_values
from service_core.simulation.control import Control, Tabulator, Window
from service_core.simulation.dynamics import Dynamics
from service_core.simulation.projection import Projection, Projections
from service_core.simulation.sampling import Sampling
from service_core.simulation.schemes import SCHEMES, SchemeName

# Nodes in a control's table, and in all tables together, which every block carries with it.
_NODES, _ALL_NODES = (96, 512), 200_000


@dataclass(frozen=True, eq=False)
class Run:
    """With a `stride` of 2, a run takes one step for two of the increments."""

    scheme: SchemeName
    dynamics: Dynamics
    stride: int = 1


@dataclass(frozen=True, eq=False)
class Underlying:
    """One swap and the options on it. `legs` has one entry a run; `rows` one an option.

    With a `softening`, payoffs and controls alike are averaged over strikes within that distance.
    """

    legs: tuple[SwapLegs, ...]
    controls: tuple[Control, ...]
    rows: list[int]
    exercise_values: Floats
    softening: float


@dataclass(frozen=True, eq=False)
class Exercise:
    live: int
    steps: int
    underlyings: tuple[Underlying, ...]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Its rows are the book's options, then the `baskets` (the rows that each one adds up).

    `mixing` is [output, column], the columns being the runs' payoffs and then the controls'. Its
    last output is the first run's bare payoff. `known` [row, output] is what must be added to
    the simulated means: the controls' exact means, and the options whose value is certain.
    """

    runs: tuple[Run, ...]
    sampling: Sampling
    exercises: tuple[Exercise, ...]
    baskets: tuple[tuple[int, ...], ...]
    mixing: Floats
    known: Floats

    @cached_property
    def baskets_of_row(self) -> dict[int, list[int]]:
        holders = defaultdict(list)
        for basket, rows in enumerate(self.baskets):
            for row in rows:
                holders[row].append(basket)
        return holders


def is_certain(option: Option, model: LiborModel) -> bool:
    """Whether the option is worth its intrinsic value in every scheme, with no simulation."""
    swap, timeline = option.swap, model.timeline
    if swap.first < model.tenor.first_live:
        return True
    same_legs = swap.fixed == model.tenor.accruals[swap.first : swap.end]
    if option.sign < 0 and same_legs and option.strike + model.shift <= 0:
        return True
    return not timeline.moves(swap.first, swap.end)


def design(
    book: Book,
    variants: Sequence[tuple[Projections, Run]],
    combinations: Floats,
    sampling: Sampling,
    controlled: bool,
    extra: Floats | float = 0.0,
    softness: float = 0.0,
) -> Experiment:
    """`combinations` is [output, run]. The first variant leads: it sets the tilt and the tables'
    nodes for all, so that close variants have close noise. `extra` [option, run] is a known
    amount to add to the values. `softness` is the softening in deviations of a swap's rate."""
    runs = tuple(run for _, run in variants)
    kinds = [(projections, SCHEMES[run.scheme].responsive) for projections, run in variants]
    control_kinds = list(dict.fromkeys(kinds)) if controlled else []
    uses = np.array([[kind == own for kind in control_kinds] for own in kinds], float)
    bare = np.eye(1, len(runs) + len(control_kinds))
    mixing = np.vstack([np.hstack([combinations, -combinations @ uses]), bare])

    models = [projections.model for projections, _ in variants]
    known_values = np.zeros((len(book.options), len(runs)))
    rows_by_swap: dict[Swap, list[int]] = defaultdict(list)
    for row, option in enumerate(book.options):
        if all(is_certain(option, model) for model in models):
            known_values[row] = [option.intrinsic_value(model.term_structure) for model in models]
        else:
            rows_by_swap[option.swap].append(row)

    by_live: dict[int, list[Underlying]] = defaultdict(list)
    tabulators: dict[Projection, Tabulator] = {}
    nodes = int(np.clip(_ALL_NODES // (len(rows_by_swap) + 1), *_NODES))
    fit_window = partial(Window.fitting, follows_rates=sampling.follows_rates, nodes=nodes)
    for swap in sorted(rows_by_swap, key=lambda swap: swap.first):
        checkpoint()
        rows, live = rows_by_swap[swap], models[0].tenor.rates - swap.first
        if live not in by_live:
            tabulators.clear()
        values = exercise_values([book.options[row] for row in rows])
        controls, means = _controls(swap, values, control_kinds, tabulators, fit_window)
        if controls:
            known_values[rows] = means.T @ uses.T
        legs = tuple(SwapLegs.of(swap, model.term_structure) for model in models)
        softening = softness * variants[0][0].deviation(swap) if controls and softness else 0.0
        by_live[live].append(Underlying(legs, controls, rows, values, softening))

    lead = runs[0].dynamics
    exercises = tuple(Exercise(n, lead.steps_until(n), tuple(u)) for n, u in by_live.items())
    baskets = baskets_of(book)
    known_values += extra
    known_values = np.vstack([known_values, *(known_values[list(b)].sum(axis=0) for b in baskets)])
    known = np.column_stack([known_values @ combinations.T, np.zeros(len(known_values))])
    return Experiment(runs, sampling, exercises, baskets, mixing, known)


def baskets_of(book: Book) -> tuple[tuple[int, ...], ...]:
    return tuple(dict.fromkeys(held for held in book.holdings if len(held) > 1))


def product_rows(book: Book) -> list[int]:
    """The row of an experiment's results that holds each product."""
    rows = {basket: len(book.options) + index for index, basket in enumerate(baskets_of(book))}
    return [rows.get(held, held[0]) for held in book.holdings]


def _controls(
    swap: Swap,
    values: Floats,
    kinds: Sequence[tuple[Projections, bool]],
    tabulators: dict[Projection, Tabulator],
    fit_window: Callable[[Projection], Window],
) -> tuple[tuple[Control, ...], Floats]:
    """One control of each kind, with its means as [kind, option]; or none at all."""
    controls, means = [], []
    window: Window | None = None
    for projections, responsive in kinds:
        projection = projections.of_swap(swap)
        if projection is None:
            return (), np.empty(0)
        if projection not in tabulators:
            window = window or fit_window(projection)
            tabulators[projection] = Tabulator(projection, window)
        tabulator = tabulators[projection]
        window = window or tabulator.locator.window
        legs = SwapLegs.of(swap, projections.model.term_structure)
        controls.append(tabulator.control(legs, responsive))
        means.append(tabulator.means(controls[-1], values))
    if not math.isfinite(float(np.sum(means))):
        return (), np.empty(0)
    return tuple(controls), np.array(means)
