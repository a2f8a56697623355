"""Several evolvers share one batch of increments, so that their differences have little noise.

random numbers ─generator─► increments ─each evolver─► its history ─► its observables
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.model.drivers.draws import standard_normals
from service_core.model.grid import RateGrid
from service_core.montecarlo.controls.swap_controls import Controls
from service_core.montecarlo.engine import LOG_LARGEST, LOG_SMALLEST, engine_named
from service_core.montecarlo.evolvers.bond_sums import BondSums, Observations
from service_core.montecarlo.evolvers.dynamics import Dynamics, Increments
from service_core.montecarlo.evolvers.evolution import Evolution
from service_core.montecarlo.evolvers.history import LOG_SMALLEST_ANCHOR, History
from service_core.montecarlo.evolvers.observation import CurveState
from service_core.montecarlo.evolvers.schemes import SchemeName
from service_core.montecarlo.random.increments import Draws, IncrementGenerator, levels_of
from service_core.montecarlo.random.sobol import Points
from service_core.montecarlo.settings import EngineName

# On long tenors an approximation's numeraire can explode. Its paths then count for no more than
# exp(100) each, which keeps its meaningless price finite; the report says that it has diverged.
_LOG_LARGEST_ANCHOR = 100.0


@dataclass(frozen=True, eq=False)
class Evolver:
    """An evolver is a scheme on a model, with the `observations` of each payoff.

    Its steps' edges are at the generator's `edge_ticks`, and its anchors take the likelihood ratios
    in `ratio_rows`.
    """

    scheme: SchemeName
    dynamics: Dynamics
    observations: tuple[Observations, ...]
    edge_ticks: Indices
    ratio_rows: Indices

    @classmethod
    def of(
        cls,
        scheme: SchemeName,
        dynamics: Dynamics,
        sums: Sequence[BondSums],
        by: IncrementGenerator,
    ) -> "Evolver":
        edges, ticks = dynamics.edges, by.ticks
        observations = tuple(own.observations(dynamics.grid.today, edges, ticks) for own in sums)
        marked = edges[1:][dynamics.layout.marks >= 0]
        ratio_rows = np.searchsorted(by.lead.edges[by.ratio_steps + 1], marked)
        return cls(scheme, dynamics, observations, np.searchsorted(ticks, edges), ratio_rows)


@dataclass(frozen=True, eq=False)
class Evolvers:
    """The `members` run on common increments. The first leads: the generator has its steps."""

    engine: EngineName
    generator: IncrementGenerator
    members: tuple[Evolver, ...]

    @classmethod
    def of(
        cls,
        engine: EngineName,
        generator: IncrementGenerator,
        schemes: Sequence[SchemeName],
        sums: Sequence[BondSums],
    ) -> "Evolvers":
        """Run each scheme on the generator's own model."""
        lead = Evolver.of(schemes[0], generator.lead, sums, generator)
        return cls(engine, generator, tuple(replace(lead, scheme=name) for name in schemes))

    @property
    def lead(self) -> Evolver:
        return self.members[0]

    def beside(self, grids: Sequence[RateGrid], sums: Sequence[BondSums]) -> "Evolvers":
        """Keep the lead, and repeat its steps on each of these other markets or volatilities."""
        lead, generator = self.lead, self.generator
        others = (Evolver.of(lead.scheme, lead.dynamics.on(g), sums, generator) for g in grids)
        return replace(self, members=(lead, *others))

    def random(self, seed: int, *stream: int, points: Points | None = None) -> np.random.Generator:
        """Without `points` its numbers are pseudo-random, whatever the generator's sequence."""
        sequence = np.random.SeedSequence(seed, spawn_key=stream)
        return engine_named(self.engine).random(sequence, points)

    def draw(self, random: np.random.Generator, count: int) -> "Paths":
        engine, lead = engine_named(self.engine), self.lead
        evolution = engine.evolution(lead.scheme, lead.dynamics, count, False)
        draws = self.generator.draw(
            random, evolution, engine.draws, getattr(random, "points", None)
        )
        # Drawn last, so that it never moves the paths.
        return Paths(self, draws, standard_normals(random, count), evolution)


class Paths:
    """This is one batch. Each evolver is named by its number, and runs when it is first read.

    `blur` is the independent noise that smooths a control's variable where it is too rough.
    """

    def __init__(self, evolvers: Evolvers, draws: Draws, blur: Floats, lead: Evolution) -> None:
        self.evolvers, self.draws, self.blur, self.count = evolvers, draws, blur, len(blur)
        self.engine, self._evolutions = engine_named(evolvers.engine), {0: lead}
        self._increments: dict[int, Increments] = {}
        self._curve_states: dict[tuple[int, bool], CurveState] = {}

    def part(self, some: slice, evolvers: Evolvers, reversible: bool) -> "Paths":
        """Hand some of the paths to other evolvers with the same generator."""
        blur, lead = self.blur[some], evolvers.lead
        evolution = self.engine.evolution(lead.scheme, lead.dynamics, len(blur), reversible)
        return Paths(evolvers, self.draws.of_paths(some), blur, evolution)

    def increments(self, evolver: int = 0) -> Increments:
        ticks = self.evolvers.members[evolver].edge_ticks
        if len(ticks) not in self._increments:
            self._increments[len(ticks)] = self.draws.increments.over_steps(ticks)
        return self._increments[len(ticks)]

    def history(self, evolver: int) -> History:
        own, evolutions = self.evolvers.members[evolver], self._evolutions
        if evolver not in evolutions:
            evolutions[evolver] = self.engine.evolution(own.scheme, own.dynamics, self.count, False)
        evolutions[evolver].advance(self.increments(evolver), len(own.dynamics.pieces))
        return evolutions[evolver].history

    def curve_state(self, evolver: int, weighted: bool) -> CurveState:
        """`weighted` bonds carry their date's likelihood ratio, and so stay martingales."""
        ratios = self.draws.log_ratios if weighted else None
        if (key := (evolver, ratios is None)) not in self._curve_states:
            own, history = self.evolvers.members[evolver], self.history(evolver)
            logs = history.log_anchors
            logs = logs if ratios is None else logs + ratios[own.ratio_rows]
            largest = LOG_LARGEST if own.scheme == "full" else _LOG_LARGEST_ANCHOR
            anchors = self.engine.exp_between(logs, LOG_SMALLEST_ANCHOR, largest)
            state = CurveState(history.states, anchors, *self._levels, own.edge_ticks)
            self._curve_states[key] = state
        return self._curve_states[key]

    def observe(self, evolver: int, part: int, weighted: bool, out: Floats | None = None) -> Floats:
        """Read one part's observables, as [observable, path]. A part is a chunk or a payoff."""
        own = self.evolvers.members[evolver]
        state, observations = self.curve_state(evolver, weighted), own.observations[part]
        observed = np.empty((observations.size, self.count)) if out is None else out
        self.engine.observe(own.dynamics, state, observations, observed)
        if len(observations.activities):
            observed[observations.activities] = self.draws.increments.activities[
                observations.activity_ticks
            ]
        return observed

    def locate(self, controls: Controls | None) -> tuple[Floats, Floats]:
        """Find each path's places in the controls' tables, and their scales, which are weighted."""
        if controls is None:
            return np.empty((0, self.count)), np.empty((0, self.count))
        variables, ratios = controls.variables, self.draws.log_ratios
        blur = self.blur if variables.blurs.any() else None
        places, log_scales = variables.locate(self.shocks, blur)
        rows = np.searchsorted(self.evolvers.generator.ratio_steps, variables.steps)
        logs = np.zeros_like(places) if ratios is None else ratios[rows]
        if log_scales is not None:
            logs += log_scales
        return places, self.engine.exp_between(logs, LOG_SMALLEST, LOG_LARGEST)

    @cached_property
    def shocks(self) -> Floats:
        return self.evolvers.lead.dynamics.shocks(self.increments())

    @cached_property
    def likelihood_ratios(self) -> Floats:
        """These are the ratios of whole paths."""
        logs = self.draws.log_ratios
        return np.ones(self.count) if logs is None else np.exp(logs[-1])

    @cached_property
    def _levels(self) -> tuple[Floats, Floats]:
        """The drivers and their clock stand at these, which only a date inside a step reads."""
        moves, durations, activities = self.draws.increments
        if all(len(own.edge_ticks) > len(moves) for own in self.evolvers.members):
            return moves[:0], durations[:0]
        return levels_of(moves), levels_of(durations) if len(activities) else durations[:0]
