"""Says when a number should not be trusted."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from service_core.errors import Notice
from service_core.model.drift import TARGET_ERROR
from service_core.pricing.plan import FEWEST_STEPS_TO_AN_EXPIRY, Plan
from service_core.pricing.results import Diagnostics, MartingaleMiss
from service_core.pricing.settings import Simulation
from service_core.pricing.table import Table

# Errors below 0.0001 bp, and misses of the curve below 0.001 bp, are not worth a warning.
_NEGLIGIBLE = 1e-8
_NEGLIGIBLE_MISS = 1e-7
# So many standard errors that noise alone will not reach it among thousands of products.
_SIGNIFICANT = 4.5
_FEWEST_EFFECTIVE_PATHS = 30
_LARGEST_PEAK_SHARE = 0.2
_FAR_FROM_FULL = 0.05
# No option on a notional of 1 is worth this; an approximation that says so has exploded.
_ABSURD_PRICE = 1e3


def run_notices(
    plan: Plan, simulation: Simulation, misses: Sequence[MartingaleMiss]
) -> Iterator[Notice]:
    """`misses` are those of the most exact scheme, at each expiry."""
    failed = [m for m in misses if abs(m.value) > max(_SIGNIFICANT * m.std_error, _NEGLIGIBLE_MISS)]
    if failed:
        miss = max(failed, key=lambda m: abs(m.value))
        scheme = simulation.ranked_schemes[0]
        remedy = "lower max_step" if scheme == "full" else "use the full scheme"
        if not simulation.variance_reduction:
            remedy = f"turn variance_reduction on, or {remedy}"
        yield Notice(
            "martingale_failed",
            f"The {scheme} scheme misses the curve by {miss.value * 1e4:.3g} ± "
            f"{miss.std_error * 1e4:.2g} bp on a zero-strike caplet at {miss.expiry:.6g} years, so "
            f"other prices may be off by as much; {remedy}.",
        )
    if plan.heavy and not simulation.variance_reduction:
        yield Notice(
            "heavy_tails",
            "In this model a few rare paths carry the weight, so plain Monte Carlo gives low "
            "prices with error bars that hide it; turn variance_reduction on.",
            ("simulation", "variance_reduction"),
        )


def target_notice(simulation: Simulation, worst: float) -> Iterator[Notice]:
    target = simulation.target_std_error
    if target is not None and worst > target:
        yield Notice(
            "target_not_reached",
            f"The limit of {simulation.most_paths} paths came first: the worst standard error is "
            f"{worst:.3g}, against a target of {target:g}. That would take about "
            f"{simulation.most_paths * (worst / target) ** 2:.2g} paths; raise either.",
            ("simulation", "target_std_error"),
        )


def greek_notices(estimates: Sequence[Sequence[float]], product: int) -> Iterator[Notice]:
    """`estimates` holds the value, standard error and peak share of each of a product's Greeks."""
    visible = 0.005 * max((abs(value) for value, _, _ in estimates), default=0)
    if any(peak > _LARGEST_PEAK_SHARE and error > visible for _, error, peak in estimates):
        yield Notice(
            "few_paths",
            "A few paths carry the weight of its Greeks, so their error bars may be too small; "
            "use more paths, and the full scheme.",
            ("products", product),
        )


class ProductReview:
    """The warnings about one product at a time, from arrays that are worked out once."""

    def __init__(
        self, table: Table, plan: Plan, diagnostics: Diagnostics, diverged: Sequence[bool]
    ) -> None:
        self.table, self.diverged = table, diverged
        self.schemes = table.task.schemes
        self.drift_error = diagnostics.drift_error
        measurement = table.measurement
        self.effective_paths = measurement.sums.effective_paths[:, -1].tolist()
        self.peak_shares = measurement.sums.peak_shares.tolist()
        self.values, self.errors = measurement.values.tolist(), measurement.std_errors.tolist()
        self.lacks_volatility = np.isnan((table.black_vols + table.normal_vols).sum(1)).tolist()
        self.simulated = {r for e in plan.prices.exercises for u in e.underlyings for r in u.rows}
        # The last rate's drift is certain, as is the frozen scheme's, so steps do not bias them.
        self.steps_before = {
            row: exercise.steps
            for exercise in plan.prices.exercises
            for underlying in exercise.underlyings
            for row in underlying.rows
            if exercise.live > 1 and self.schemes[0] != "frozen"
        }
        self.ceilings = table.strips.largest_time_value("black").tolist()

    def notices(self, row: int) -> Iterator[tuple[str, str]]:
        """Codes and messages."""
        if self.simulated.intersection(self.table.holdings[row]):
            yield from self._paths(row)
            yield from self._systematic_errors(row)
            yield from self._approximations(row)
        if self.lacks_volatility[row]:
            yield "no_implied_volatility", self._why_no_volatility(row)
        elif lacking := [r for r in self.table.holdings[row] if self.lacks_volatility[r]]:
            where = f"This concerns {len(lacking)} of its caplets, not the cap's flat volatility."
            yield "no_implied_volatility", f"{self._why_no_volatility(lacking[0])} {where}"

    def _paths(self, row: int) -> Iterator[tuple[str, str]]:
        effective, paths = self.effective_paths[row], self.table.measurement.sums.paths
        if effective == 0:
            yield (
                "strike_not_reached",
                f"None of the {paths} paths reached the strike, so the price and its error bar "
                "say only that it is small; use more paths, or a strike nearer the forward.",
            )
            return
        peaked = [
            scheme
            for column, scheme in enumerate(self.schemes)
            if self.peak_shares[row][column] > _LARGEST_PEAK_SHARE
            and self.errors[row][column] > _NEGLIGIBLE
            and not self._has_diverged(row, column)
        ]
        if effective < _FEWEST_EFFECTIVE_PATHS:
            detail = f"the price rests on the equal of {effective:.0f} of the {paths}"
        elif peaked:
            detail = f"one of them holds over a fifth of the variance of {', '.join(peaked)}"
        else:
            return
        yield (
            "few_paths",
            f"A few paths carry the weight: {detail}. The error bar may be too small; use more "
            "paths.",
        )

    def _systematic_errors(self, row: int) -> Iterator[tuple[str, str]]:
        noise = max(self.errors[row][0], _NEGLIGIBLE)
        bias, error = self.table.biases[row] if self.table.biases else (0.0, 0.0)
        steps = min(self.steps_before.get(r, math.inf) for r in self.table.holdings[row])
        if abs(bias) > max(noise, _SIGNIFICANT * error):
            yield (
                "time_step_bias",
                f"The time step biases the price by {bias * 1e4:.2g} bp, more than its standard "
                f"error of {self.errors[row][0] * 1e4:.2g} bp; lower max_step.",
            )
        elif steps < FEWEST_STEPS_TO_AN_EXPIRY and self.table.task.variance_reduction:
            yield (
                "time_step_bias",
                f"With only {steps} time steps before the expiry, their bias is likely to exceed "
                "the standard error, even where it is too small to measure; lower max_step.",
            )
        if self.drift_error > TARGET_ERROR:
            model, table = self.table.task.model, self.table
            last = table.task.book.options[table.holdings[row][-1]].swap.first
            exposure = table.annuities[row] * abs(table.forwards[row] + model.shift)
            effect = self.drift_error * model.tenor.fixing_times[last] * exposure
            if effect > noise:
                yield (
                    "drift_error",
                    f"The drift's quadrature may move the price by up to {effect * 1e4:.2g} bp, "
                    "more than its standard error. Thinner jump tails, or a wider moment margin, "
                    "would remove that.",
                )

    def _has_diverged(self, row: int, column: int) -> bool:
        runaway = self.schemes[column] == "frozen" and self.diverged[row]
        return runaway or abs(self.values[row][column]) > _ABSURD_PRICE

    def _approximations(self, row: int) -> Iterator[tuple[str, str]]:
        full = self.values[row][0]
        for column, scheme in enumerate(self.schemes):
            if scheme == "full":
                continue
            if self._has_diverged(row, column):
                yield (
                    "approximation_diverges",
                    f"On a tenor this long the {scheme} scheme's mean lies on paths too rare to "
                    "simulate. Its price is at best a lower bound, and its error bar means "
                    "nothing; use the full price.",
                )
            elif self.schemes[0] == "full":
                output = len(self.schemes) + column - 1
                gap, error = self.values[row][output], self.errors[row][output]
                if abs(gap) > max(_FAR_FROM_FULL * abs(full), 3 * error, 100 * _NEGLIGIBLE):
                    yield (
                        "approximation_far_from_full",
                        f"The {scheme} price is {gap * 1e4:+.3g} bp from the full price of "
                        f"{full * 1e4:.4g} bp; use the full price.",
                    )

    def _why_no_volatility(self, row: int) -> str:
        table = self.table
        missing = np.isnan(table.black_vols[row] + table.normal_vols[row])
        schemes = ", ".join(s for s, lacks in zip(self.schemes, missing, strict=True) if lacks)
        option = table.task.book.options[table.holdings[row][0]]
        if option.strike + table.task.model.shift <= 0:
            reason = "strike + shift is not positive, so the rate can never cross the strike"
        elif self.ceilings[row] == 0:
            reason = "the rate has fixed, so the price is its intrinsic value"
        elif np.isnan(table.time_values[row]).any():
            reason = "the price is not above its intrinsic value by more than its noise"
        else:
            reason = "the price is above the most that the formula can give"
        return f"An implied volatility of {schemes} is null: {reason}."
