"""The table holds each output's numbers inside their bounds, and implies their volatilities."""

from functools import cached_property

import numpy as np

from service_core.arrays import Flags, Floats
from service_core.checks import TIME_TOLERANCE
from service_core.execution import checkpoint
from service_core.market.implied import Formula
from service_core.montecarlo.random.scrambles import as_rare_as
from service_core.pricing.outputs import ResultIndex
from service_core.pricing.planning.task import Task
from service_core.pricing.running.measurement import Measurement
from service_core.products.book import Holding, strips_of

# A time value must exceed this many standard errors, and round-off, to imply a volatility.
_ERRORS_OF_TIME_VALUE = 2.0
_ROUND_OFF = 1e-13
# So many standard errors that noise alone will not reach it among thousands of products.
SIGNIFICANT = 4.5
# An option struck at minus the shift or below shows the paths' own miss, up to this share of it.
_ROOM = 0.2
_FORMULAS: tuple[Formula, ...] = ("black", "normal")


class ResultTable:
    """`values` and `std_errors` are [output, estimator].

    The arrays of volatilities have only the outputs that are made of options alone, output `r` at
    `entries[r]`. `escaped` [output, scheme] marks a price that was beyond its no-arbitrage bounds
    by more than its noise.
    """

    def __init__(self, task: Task, result_index: ResultIndex, measurement: Measurement) -> None:
        self.task, self.result_index, self.measurement = task, result_index, measurement
        outputs = task.outputs
        self.holdings: dict[int, Holding] = {r: ((r, 1.0),) for r in range(len(outputs.options))}
        quoted = {
            *result_index.product_outputs,
            *(r for held in result_index.period_outputs for r, _ in held),
        }
        for output, held in enumerate(outputs.baskets, start=outputs.first_basket):
            if output in quoted:
                self.holdings[output] = held
        self.entries = {output: entry for entry, output in enumerate(self.holdings)}
        model, holdings = task.model, list(self.holdings.values())
        self.shifts = [
            model.shift_over(p for place, _ in held for p in outputs.options[place].swap.floating)
            for held in holdings
        ]
        self.strips = strips_of(outputs.options, holdings, model.term_structure, self.shifts)
        self.significant = as_rare_as(SIGNIFICANT, measurement.freedom)
        self.values, self.std_errors = measurement.values.copy(), measurement.std_errors.copy()
        self.escaped = np.zeros((outputs.count, len(task.schemes)), bool)
        self._hold_inside_bounds()

    @cached_property
    def annuities(self) -> Floats:
        """A straddle's call and put have one swap between them."""
        strips = self.strips
        sides = [strips.total(strips.annuities * (strips.signs == sign)) for sign in (1, -1)]
        annuities: Floats = np.maximum(*sides)
        return annuities

    @cached_property
    def forwards(self) -> Floats:
        return self._averages(self.strips.forwards)

    @cached_property
    def strikes(self) -> Floats:
        return self._averages(self.strips.strikes)

    def _averages(self, by_option: Floats) -> Floats:
        """Weigh by the annuities, and stay exact where all are the same."""
        strips = self.strips
        firsts = by_option[np.flatnonzero(np.diff(strips.group, prepend=-1))]
        gaps = strips.total(strips.annuities * (by_option - firsts[strips.group]))
        return firsts + gaps / strips.total(strips.annuities)

    @cached_property
    def time_values(self) -> Floats:
        """These are [entry, scheme], and NaN where they cannot be told from zero."""
        outputs, schemes = list(self.entries), len(self.task.schemes)
        time_values = self.values[outputs, :schemes] - self.strips.intrinsic()[:, None]
        noise = _ERRORS_OF_TIME_VALUE * self.std_errors[outputs, :schemes]
        visible = time_values > noise + _ROUND_OFF * self.annuities[:, None]
        return np.where(visible, time_values, np.nan)

    @cached_property
    def volatilities(self) -> Floats:
        """These are [entry, estimator, (Black, normal, their errors)], and not finite if unknown.

        Those of an approximation's error are the differences from the full scheme's.
        """
        entries, schemes = self.time_values.shape
        errors = self.std_errors[list(self.entries)]
        own = np.r_[:schemes, 1:schemes][: errors.shape[1]]
        # All schemes in one solve, since a small request's time goes on the calls themselves.
        strips, figures = self.strips.repeated(schemes), np.empty((*errors.shape, 4))
        for index, formula in enumerate(_FORMULAS):
            checkpoint()
            solved = strips.implied(formula, self.time_values.T.ravel())
            vols, vegas = (
                flat.reshape(schemes, entries).T[:, own]
                for flat in (solved, strips.time_value(formula, solved)[1])
            )
            vols[:, schemes:] -= vols[:, :1]
            with np.errstate(all="ignore"):
                figures[..., index], figures[..., 2 + index] = vols, 0 * vols + errors / vegas
        return figures

    def _hold_inside_bounds(self) -> None:
        """An estimate beyond a bound is moved onto it, which can only bring it nearer the truth."""
        outputs, schemes = self.task.outputs, len(self.task.schemes)
        count = len(outputs.options)
        prices, errors = self.values[:count, :schemes], self.std_errors[:count, :schemes]
        lows, highs = self._bounds()
        changes = prices.clip(lows, highs) - prices
        if not changes.any():
            return
        escaped = np.abs(changes) > self.significant * errors + 1e-8
        # Whatever put it there, the true price is somewhere in the range.
        widths = highs - np.maximum(lows, 0)
        errors = np.where(escaped, np.abs(changes), errors)
        errors = np.where(changes != 0, np.minimum(errors, widths), errors)
        holders = outputs.holders[:count].T
        moved: Flags = np.zeros((outputs.count, schemes), bool)
        moved[:count], self.escaped[:count] = changes != 0, escaped
        self.values[:count, :schemes] = prices.clip(lows, highs)
        self.std_errors[:count, :schemes] = errors
        baskets = slice(outputs.first_basket, None)
        moved[baskets] = abs(holders) @ moved[:count] > 0
        self.escaped[baskets] = abs(holders) @ escaped > 0
        self.values[baskets, :schemes] = outputs.holders.T @ self.values[: baskets.start, :schemes]
        widest = abs(outputs.holders.T) @ self.std_errors[: baskets.start, :schemes]
        own = self.std_errors[baskets, :schemes]
        own[:] = np.where(self.escaped[baskets], widest, np.minimum(own, widest))
        if self.values.shape[1] > schemes:
            values, errors = self.values, self.std_errors
            values[:, schemes:] = np.where(
                moved[:, 1:] | moved[:, :1],
                values[:, 1:schemes] - values[:, :1],
                values[:, schemes:],
            )
            apart = errors[:, 1:schemes] + errors[:, :1]
            gaps = errors[:, schemes:]
            gaps[:] = np.where(self.escaped[:, 1:], apart, np.minimum(gaps, apart))

    def _bounds(self) -> tuple[Floats, Floats]:
        """Give those of each option, as [option, scheme]."""
        task, strips = self.task, self.strips
        some = slice(len(task.outputs.options))
        forwards, strikes = ((a + strips.shifts)[some] for a in (strips.forwards, strips.strikes))
        intrinsic = strips.intrinsic()[some]
        sizes = np.abs(forwards)
        room = np.where(strikes > 0, np.minimum(sizes, strikes), _ROOM * sizes)
        # Off the tenor or its curve, a rate can fall below minus the shift, by about a shifted rate
        # of the model.
        grid, swaps = task.grid, [option.swap for option in task.outputs.options]
        ends = np.array([(s.floating[0].rate_start, s.floating[-1].rate_end) for s in swaps])
        off_tenor = grid.neighbours(ends.reshape(-1, 2))[1].any(axis=1)
        off_tenor |= np.array([swap.floating[-1].curve is not None for swap in swaps], bool)
        room = np.maximum(room, 2 * off_tenor * (np.exp(grid.start) / grid.accruals).max())
        highs = np.tile((intrinsic + strips.annuities[some] * room)[:, None], len(task.schemes))
        # Plain Monte Carlo stays a plain mean. The approximations do admit arbitrage, a lag has a
        # convexity of its own, and a call that is sure to pay is there to show the paths' miss.
        lows = np.full(highs.shape, 0.0 if task.variance_reduction else -np.inf)
        if task.variance_reduction and task.schemes[0] == "full":
            lasts = (swap.floating[-1] for swap in swaps)
            prompt = np.array([abs(p.payment - p.rate_end) <= TIME_TOLERANCE for p in lasts], bool)
            lows[:, 0] = intrinsic * (prompt & (strikes > 0))
        return lows, highs
