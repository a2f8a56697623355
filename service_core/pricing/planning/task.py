"""A task says what is to be simulated and under which measure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from service_core.arrays import Floats, spread_out
from service_core.execution import SentBare
from service_core.fourier.transform import log_moments
from service_core.model.clock import mean_times
from service_core.model.grid import Hold, RateGrid
from service_core.model.libor import LiborModel
from service_core.model.measure import MEASURES, SPOT, Measure
from service_core.montecarlo.evolvers import time_grid
from service_core.montecarlo.evolvers.schemes import SchemeName
from service_core.montecarlo.settings import (
    DEFAULT_MAX_STEP,
    EngineName,
    SequenceName,
    Simulation,
    choose_engine,
)
from service_core.pricing.outputs import OutputIndex

# Fixed tilts do not reach paths rarer than exp(-20). If those hold this much of the terminal
# numeraire's mean, its tail runs away.
RUNAWAY_TAIL = (20.0, math.log(1e-5))


@dataclass(frozen=True)
class Task(SentBare):
    """A plan depends on these, and on neither the seed nor the number of paths."""

    model: LiborModel
    measure: Measure
    outputs: OutputIndex
    schemes: tuple[SchemeName, ...]
    max_step: float
    variance_reduction: bool
    estimate_bias: bool
    engine: EngineName
    hold: Hold = "model"
    sequence: SequenceName = "pseudo"
    sequence_of_prices: SequenceName = "pseudo"

    @classmethod
    def of(cls, model: LiborModel, outputs: OutputIndex, simulation: Simulation) -> "Task":
        return cls(
            model,
            MEASURES[model.measure],
            outputs,
            simulation.ranked_schemes,
            simulation.max_step,
            simulation.variance_reduction,
            simulation.estimate_bias,
            choose_engine(simulation.engine),
            sequence=simulation.chosen_sequence,
            sequence_of_prices=simulation.sequence_of_hedged_prices
            if outputs.payoffs
            else simulation.chosen_sequence,
        )

    def split(self) -> tuple["Task", "Task | None"]:
        """Give the task for the most exact scheme, and perhaps another for the others' errors.

        Without jumps the full scheme is one model under both measures, so it takes the better.
        """
        free = self.schemes[0] == "full" and self.variance_reduction and not self.model.has_jumps
        if self.measure.is_spot or not free or not self._prefers_spot():
            return self, None
        errors = replace(self, estimate_bias=False) if len(self.schemes) > 1 else None
        return replace(self, measure=SPOT, schemes=("full",)), errors

    @property
    def blends(self) -> bool:
        """Only under the spot measure are both sides of an option bounded, and safe to blend."""
        is_controlled = self.variance_reduction and self.schemes[0] == "full"
        return is_controlled and self.measure.is_spot and self.outputs.tilted

    @cached_property
    def grid(self) -> RateGrid:
        return replace(RateGrid.of(self.model, self.measure), hold=self.hold)

    def step_edges(self, expiries: Floats, firm: Floats) -> Floats:
        # Controls leave so little noise that one step to an early expiry would show its bias.
        # A max_step above the default is a wish for coarse steps, and is taken at its word.
        refined = self.variance_reduction and self.max_step <= DEFAULT_MAX_STEP
        return time_grid.step_edges(self.grid, expiries, firm, self.max_step, refined)

    @property
    def fewest_steps(self) -> int:
        """No step is longer than `max_step`, in the calendar's time or in the drivers'."""
        last = self.dates[:, 0].max(keepdims=True).clip(0)
        return int(np.maximum(last, mean_times(self.model.clock, last))[0] / self.max_step)

    @cached_property
    def dates(self) -> Floats:
        """Rates are read on these dates, each with its first and last maturity, as [date, 3]."""
        swaps = [option.swap for option in self.outputs.options]
        dates = [(s.exercise, s.floating[0].rate_start, s.floating[-1].rate_end) for s in swaps]
        for trade, _ in self.outputs.payoffs:
            if trade.flows:
                last = trade.flows.dates[0][2]
                dates += trade.flows.dates
                dates += [(right.time, right.effect.time, last) for right in trade.rights]
        return np.array(dates)

    def _prefers_spot(self) -> bool:
        times, alone = self.dates[:, 0], len(self.schemes) == 1
        if (alone and self.outputs.payoffs) or time_grid.are_many(times, self.grid):
            return True
        horizons = np.unique(times[times > 0])
        return _runs_away(self.grid, horizons[spread_out(len(horizons), 6)])


_FAR_POINTS = np.geomspace(math.sqrt(2 * RUNAWAY_TAIL[0]), 100, 16)


def _runs_away(grid: RateGrid, horizons: Floats) -> bool:
    """Say whether the terminal numeraire's tail would, if the frozen rates moved as one."""
    live = np.arange(grid.rows) > grid.running[grid.span_of(horizons), None]
    deviations = grid.deviations(horizons)[:, :, None]
    states = grid.start[:, None] + deviations * (_FAR_POINTS - deviations / 2)
    # Row 0 is never live, and its floor may be negative.
    floors = np.abs(grid.floors[:, None])
    logs = np.log((np.exp(states.clip(-700, 700)) + floors) / grid.growth[:, None])
    masses = logs.sum(axis=1, where=live[:, :, None]) - _FAR_POINTS**2 / 2
    if grid.clock is not None:
        # Far out the numeraire is the product of the rates, whose mean a clock can make infinite.
        own = deviations[..., 0] * live
        exponents = (own.sum(axis=1) ** 2 - (own**2).sum(axis=1)) / (
            2 * grid.clock.mean_times(horizons)
        )
        if np.isinf(log_moments(grid.clock, horizons[None], exponents[None])).any():
            return True
    return bool(masses.max(initial=-math.inf) > RUNAWAY_TAIL[1])
