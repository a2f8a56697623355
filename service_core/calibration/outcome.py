"""What a calibration returns: the model, its residuals, and what to know about them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.consistency import quote_notices
from service_core.calibration.objective import BASIS_POINTS
from service_core.calibration.quotes import QuoteSet, Unit
from service_core.errors import Notice
from service_core.model.libor import LiborModel
from service_core.pricing.results import Report, RunInfo


@dataclass(frozen=True)
class Residual:
    """In the quote's own `unit`. `fitted` is None where the model's price implies no volatility."""

    id: str | int | None
    unit: Unit
    expiry: float
    maturity: float
    strike: float
    quoted: float
    fitted: float | None
    std_error: float | None


@dataclass(frozen=True)
class Calibration:
    """`rms_error` is in the quotes' unit if they share one, and else in normal volatility.

    Both errors are plain means over the quotes of positive weight. `converged` says that the
    weighted error in normal volatility is within the tolerance.
    """

    model: LiborModel
    converged: bool
    rms_error: float
    rms_normal_vol: float
    residuals: list[Residual]
    warnings: list[Notice]
    run: RunInfo


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, priced by the full scheme. `rms` is its weighted miss in bp of normal volatility."""

    model: LiborModel
    report: Report
    prices: Floats
    std_errors: Floats
    normal_vols: Floats
    rms: float


def conclude(quotes: QuoteSet, trial: Trial, tolerance: float, seconds: float) -> Calibration:
    fitted, errors = quotes.in_own_units(trial.prices, trial.std_errors)
    residuals = [
        Residual(
            result.id,
            quote.unit,
            result.expiry,
            result.maturity,
            result.strike,
            quote.value,
            *((value, error) if math.isfinite(value + error) else (None, None)),
        )
        for quote, result, value, error in zip(
            quotes.quotes, trial.report.results, fitted.tolist(), errors.tolist(), strict=True
        )
    ]
    # A price with no time value counts as a volatility of zero.
    misses = np.nan_to_num(trial.normal_vols) - quotes.normal_vols
    own = np.nan_to_num(fitted) - quotes.values if len(set(quotes.units)) == 1 else misses
    rms_error, rms_normal = (math.sqrt(np.mean(m[quotes.weights > 0] ** 2)) for m in (own, misses))
    converged = trial.rms <= tolerance * BASIS_POINTS
    warnings = [
        *quote_notices(quotes),
        *(() if converged else [_poor_fit(quotes, trial.rms, misses, tolerance)]),
        *_rough_volatilities(trial.model),
        *_about_quotes(trial.report.warnings, residuals),
    ]
    run = replace(trial.report.run, seconds=seconds)
    return Calibration(trial.model, converged, rms_error, rms_normal, residuals, warnings, run)


def _poor_fit(quotes: QuoteSet, rms: float, misses: Floats, tolerance: float) -> Notice:
    worst = np.argsort(-np.abs(misses) * np.sqrt(quotes.weights))[:3].tolist()
    named = ", ".join(f"quotes[{i}] by {misses[i] * BASIS_POINTS:+.3g} bp" for i in worst)
    return Notice(
        "poor_fit",
        f"The fit is poor: the best model misses the quotes by {rms:.3g} bp of normal "
        f"volatility (root mean square), against a tolerance of "
        f"{tolerance * BASIS_POINTS:.3g} bp. It misses {named}. Check those, or give the "
        "model more freedom: jumps for a smile, breaks for a term structure, another factor.",
    )


def _rough_volatilities(model: LiborModel) -> Iterator[Notice]:
    first, deviations = model.tenor.first_live, model.black_volatilities()
    steps = np.abs(np.diff(np.log(np.maximum(deviations, 1e-12))))
    if steps.max(initial=0) > math.log(2):
        rate = first + int(steps.argmax())
        low, high = deviations[rate - first : rate - first + 2]
        yield Notice(
            "rough_volatilities",
            f"The fitted volatility goes from {low:.3g} to {high:.3g} between the rates that start "
            f"at {model.tenor.label(rate)} and {model.tenor.label(rate + 1)}. The fit needs that, "
            "but products other than the quotes may be mispriced; try another driver or breaks.",
            ("model", "factors"),
        )


def _about_quotes(notices: Sequence[Notice], residuals: Sequence[Residual]) -> Iterator[Notice]:
    """The final pricing's warnings, less those on volatilities that nobody asked for."""
    for notice in notices:
        if not notice.loc or notice.loc[0] != "products":
            yield notice
        elif notice.code != "no_implied_volatility" or residuals[int(notice.loc[1])].fitted is None:
            yield replace(notice, loc=("quotes", *notice.loc[1:]))
