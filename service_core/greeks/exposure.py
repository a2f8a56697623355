"""What some targets hold, and how their value on a path responds to the rows of their sheets.

A *target* is a value whose Greeks are wanted: one product, a hedge, or a book's total.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from service_core.arrays import Flags, Floats, Indices
from service_core.exercise.policy import Policy, reward
from service_core.greeks.features import Gates, soft_step, stretch_sums
from service_core.model.grid import RateGrid
from service_core.pricing.design import Design, strike_aims
from service_core.pricing.paths import Paths, Run, Stage
from service_core.pricing.task import Task
from service_core.products.contract import Contract
from service_core.products.european import Page
from service_core.products.tape import Tape
from service_core.simulation.dynamics import Dynamics
from service_core.simulation.readings import BondSums
from service_core.simulation.schemes import SCHEMES
from service_core.variance.control import Controls, Tabulated, Tabulator, grouped

# Beyond these the features would cost more than they save.
_MOST_FEATURED_OPTIONS, _MOST_FEATURED_TARGETS = 1000, 200
_MOST_OPTIONS_OF_A_TARGET, _PROXIES = 256, 6


class Targets(NamedTuple):
    """`holdings` is [target, row of a ledger]. `proxies` lists, for each contract, the options that
    resemble it. With `sizes`, the sum of the targets in those sizes follows them. The paths are
    also drawn for the `companions`, so that targets which are measured apart can share them."""

    holdings: sparse.csr_array
    proxies: tuple[tuple[int, ...], ...]
    policies: tuple[Policy | None, ...]
    sizes: Floats | None
    companions: tuple[int, ...]


class HeldPage(NamedTuple):
    """A page's options. `weights` is [target, option], and each has its swap's `legs`."""

    page: Page
    legs: Indices
    strikes: Floats
    signs: Floats
    flipped: Flags
    widths: Floats
    weights: sparse.csr_array

    def slopes(self, rows: Floats, some: Indices) -> tuple[Floats, Floats]:
        """The derivatives of some options' samples in `a + b - strike × annuity` and in the lag.

        A flipped sample is `lag × (-v)⁺ + (lag - 1) v`; the curve's part is `parity_slopes`.
        """
        a, b, annuity, lag = (rows[own] for own in self.legs[some].T)
        signs, flipped = self.signs[some, None], self.flipped[some, None]
        values = signs * (a + b - self.strikes[some, None] * annuity)
        paying = soft_step(values, self.widths[some, None] * annuity)
        return signs * (lag * paying - flipped), np.maximum(values, 0)

    def parity_slopes(self) -> Floats:
        return self.signs * self.flipped

    def spread(
        self, some: Indices, weights: Floats, size: int
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The two matrices [row, option] that take those derivatives to the sheet's rows."""
        a, b, annuity, lag = self.legs[some].T
        options, shape = np.arange(len(some)), (size, len(some))
        amounts = np.concatenate([weights, weights, -weights * self.strikes[some]])
        legs = sparse.csr_array(
            (amounts, (np.concatenate([a, b, annuity]), np.tile(options, 3))), shape
        )
        return legs, sparse.csr_array((weights, (lag, options)), shape)

    def values(self, rows: Floats) -> tuple[Floats, Floats]:
        """What `slopes` is the derivative in, for all the options."""
        a, b, annuity, lag = (rows[own] for own in self.legs.T)
        return a + b - self.strikes[:, None] * annuity, lag


class HeldContract(NamedTuple):
    contract: Contract
    policy: Policy | None
    weights: Floats

    def choices(self, rows: Floats) -> Indices:
        if self.policy is None or not self.contract.rights:
            return np.zeros(rows.shape[1], np.intp)
        return self.policy.choose(self.contract, rows)

    def values(self, rows: Any, choices: Indices) -> Any:
        return reward(self.contract, self.contract.flows(rows), choices)

    def slopes(self, rows: Floats) -> Floats:
        """In each row, with the rule's choices held fixed."""
        tape = Tape(rows)
        return tape.slopes(self.values(tape, self.choices(rows)))


@dataclass(frozen=True, eq=False)
class Exposure:
    """`sheets` has the pages and then the contracts that any target holds.

    Target `t` has the features `groupings[t] @ gates`, for each of the `gates`, and if it is
    `general` also the drivers' own moves.
    """

    stage: Stage
    sheets: tuple[BondSums, ...]
    pages: tuple[HeldPage, ...]
    contracts: tuple[HeldContract, ...]
    sizes: Floats | None
    gates: tuple[Gates, ...]
    groupings: tuple[tuple[sparse.csr_array, ...], ...]
    general: Flags

    @classmethod
    def of(cls, task: Task, targets: Targets, grids: Sequence[RateGrid] = ()) -> "Exposure":
        """The features are those of the task's own model, or else of each of the `grids`."""
        design, count = Design(task), targets.holdings.shape[0]
        shelf, contract_rows = design.shelf, [rows.value for _, rows in task.ledger.contracts]
        weights = sparse.csr_array(targets.holdings[:, shelf.places])
        of_contracts = targets.holdings[:, contract_rows].toarray()
        featured = _featured(design, targets, weights, of_contracts)
        wanted = np.unique(featured.indices).astype(np.intp)
        companions = np.flatnonzero(np.isin(shelf.places, targets.companions))
        design.look_only_at(
            np.r_[wanted, companions, _spread_out(np.unique(weights.indices).astype(np.intp), 16)]
        )
        flipped = design.flips(for_greeks=True)
        most = int(np.diff(featured.indptr).max())
        sides, gates = shelf.signs * (1 - 2 * flipped), []
        tables: list[Tabulated] = []
        for grid in (grids or [task.grid]) if len(wanted) else ():
            controls, tables = _tabulate(design, grid)
            gates += (
                [Gates.of(controls, tables, sides, wanted, most)]
                if controls and _covers(tables, wanted)
                else []
            )
        widths = np.zeros(len(sides))
        if gates and featured.count_nonzero() >= weights.nnz:
            widths[gates[0].options] = gates[0].widths
        gates = [replace(own, widths=widths[own.options]) for own in gates]
        pages, sheets = [], []
        for page, sheet in zip(design.pages, design.sheets, strict=False):
            some = slice(*shelf.starts[[page.first, page.first + len(page.legs)]])
            if (own := sparse.csr_array(weights[:, some])).nnz:
                legs = page.legs[shelf.owners[some] - page.first]
                terms = shelf.strikes[some], shelf.signs[some], flipped[some], widths[some]
                pages.append(HeldPage(page, legs, *terms, own))
                sheets.append(sheet)
        contracts = []
        for index in np.flatnonzero(of_contracts.any(axis=0)).tolist():
            contracts.append(
                HeldContract(
                    design.contracts[index], targets.policies[index], of_contracts[:, index]
                )
            )
            sheets.append(design.sheets[len(design.pages) + index])
        aims = [aim for table in tables for aim in strike_aims(table)]
        source = design.source(design.sampling(aims, tilted=bool(pages)))
        stage = Stage(
            task.engine, source, (Run.of(task.schemes[0], design.dynamics, sheets, source),)
        )
        dense = featured.toarray() if gates else np.zeros((count, 0))
        groupings = tuple(tuple(g.grouping(own) for g in gates) for own in dense)
        general: Flags = np.logical_or(of_contracts.any(axis=1), ~dense.any(axis=1))
        general &= task.variance_reduction
        general &= count <= _MOST_FEATURED_TARGETS
        return cls(
            stage,
            tuple(sheets),
            tuple(pages),
            tuple(contracts),
            targets.sizes,
            tuple(gates),
            groupings,
            general,
        )

    @property
    def count(self) -> int:
        return len(self.general)

    @property
    def dynamics(self) -> Dynamics:
        return self.stage.runs[0].dynamics

    @property
    def has_features(self) -> bool:
        return bool(self.gates) or bool(self.general.any())

    def with_runs(self, grids: Sequence[RateGrid]) -> Stage:
        """Its own run, which leads, and then one on each of these models."""
        lead, base = self.stage.runs[0], self.dynamics
        others = (Dynamics.of(grid, base.edges, base.layout, base) for grid in grids)
        runs = (
            Run.of(lead.scheme, dynamics, self.sheets, self.stage.source) for dynamics in others
        )
        return replace(self.stage, runs=(lead, *runs))

    def features(self, paths: Paths, side: int | None = None) -> list[Floats]:
        """Each target's, as [feature, path], with a mean of zero; of one `side`'s gates alone."""
        by_option = [gates(paths) * (side in (None, n)) for n, gates in enumerate(self.gates)]
        moves = np.empty((0, paths.count))
        if self.general.any():
            moves = self._stretches @ paths.increments(0).reshape(-1, paths.count)
            moves = np.vstack([moves, moves**2 - 1]) * (
                1 if paths.last_weights is None else paths.last_weights
            )
        features = []
        for groupings, general in zip(self.groupings, self.general, strict=True):
            parts = [
                (g @ own).reshape(-1, paths.count)
                for g, own in zip(groupings, by_option, strict=True)
            ]
            features.append(np.vstack([*parts, moves if general else moves[:0]]))
        return features

    @cached_property
    def _stretches(self) -> Floats:
        return stretch_sums(self.dynamics)


def _featured(
    design: Design, targets: Targets, weights: sparse.csr_array, of_contracts: Floats
) -> sparse.csr_array:
    """The options, in the shelf's order, that give each target its features."""
    featured = sparse.lil_array(weights.shape)
    if not design.task.variance_reduction or weights.shape[0] > _MOST_FEATURED_TARGETS:
        return sparse.csr_array(featured)
    if (
        weights.nnz <= _MOST_FEATURED_OPTIONS
        and np.diff(weights.indptr).max() <= _MOST_OPTIONS_OF_A_TARGET
    ):
        featured = sparse.lil_array(weights)
    order = np.argsort(design.shelf.places)
    for target, held in enumerate(of_contracts):
        for contract in np.flatnonzero(held)[:_PROXIES].tolist():
            for option in order[
                _spread_out(np.array(targets.proxies[contract], np.intp), _PROXIES)
            ]:
                featured[target, option] += held[contract]
    return sparse.csr_array(featured)


def _covers(tables: Sequence[Tabulated], options: Indices) -> bool:
    return any(np.isin(table.options, options).any() for table in tables)


def _spread_out(values: Indices, most: int) -> Indices:
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(np.intp)]


def _tabulate(design: Design, grid: RateGrid) -> tuple[Controls | None, list[Tabulated]]:
    own = grid is design.task.grid
    dynamics = design.dynamics if own else design.dynamics_on(grid)
    swaps = design.swaps if own else design.swaps_on(grid)
    kind = SCHEMES[design.task.schemes[0]].responsive
    tabulator = Tabulator(dynamics, swaps, [kind], design.follows_rates)
    tables = list(tabulator.tabulate(design.groups if own else grouped(dynamics, swaps)))
    return tabulator.controls(), tables
