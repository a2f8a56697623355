"""Improves the caller's starting model, where an optimiser would find no slope to follow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from service_core.calibration.approximation import Approximation
from service_core.calibration.parameters import Part
from service_core.errors import InputError
from service_core.model.libor import Factor, LiborModel

_SAFE_USE_OF_BOUND = 0.9


def second_start(model: LiborModel) -> LiborModel | None:
    """Jump parameters have local minima, so a fit also starts from ordinary ones, if it can."""
    factors = []
    for factor in model.factors:
        drivers = factor.regimes.drivers
        ordinary = [d.ordinary() for d in drivers]
        if ordinary != list(drivers):
            deviation = float(np.sqrt(np.mean([driver.variance for driver in drivers])))
            rescaled = [
                new if new is old else new.scaled(deviation or 1.0)
                for new, old in zip(ordinary, drivers, strict=True)
            ]
            factor = factor.with_drivers(rescaled)
        factors.append(factor)
    try:
        return replace(model, factors=factors) if tuple(factors) != model.factors else None
    except InputError:
        return None


def better_start(
    model: LiborModel, approximation: Approximation, parts: Sequence[Part]
) -> LiborModel:
    """Far from the quotes' level, out-of-the-money prices vanish and have no slope to follow."""
    timeline = model.timeline
    spans = np.searchsorted(timeline.edges, approximation.times) - 1
    drivers = [timeline.drivers[span] for span in spans]
    deviations = approximation.model_deviations(drivers, timeline.loadings[spans])
    if not deviations.any():
        raise InputError(
            "The starting model does not move the quoted rates, so the fit has no slope to "
            "follow; start from volatilities near 0.2 and a driver with variance near 1.",
            ("model", "factors"),
        )
    moving = deviations > 0
    multiple = float(np.median(approximation.deviations[moving] / deviations[moving]))
    used = float((timeline.exposures() / timeline.limits()).max())
    if multiple > 1 and used > 0:
        multiple = min(multiple, max(_SAFE_USE_OF_BOUND / used, 1.0))
    try:
        if "volatility" not in parts:
            return replace(model, factors=[f.with_driver_scaled(multiple) for f in model.factors])
        factors = [replace(f, volatility=f.volatility.scaled(multiple)) for f in model.factors]
        others = [_distinct(model, factors, index) for index in range(1, len(factors))]
        return replace(model, factors=[_without_zeros(model, factors[0]), *others])
    except InputError:
        return model


def _without_zeros(model: LiborModel, factor: Factor) -> Factor:
    """A variance has no slope at a volatility of zero."""
    shape, surface = factor.volatility.parameters(model.tenor)
    filled = np.where(surface == 0, np.abs(surface).mean() / 2, surface)
    return replace(factor, volatility=factor.volatility.with_parameters(shape, filled))


def _distinct(model: LiborModel, factors: list[Factor], index: int) -> Factor:
    """A factor that repeats the first one's shape would, by symmetry, never leave it."""
    factor = factors[index]
    first, own = (model.timeline.loadings[:, :, i].ravel() for i in (0, index))
    parallel = abs(first @ own) >= (1 - 1e-9) * np.linalg.norm(first) * np.linalg.norm(own)
    if not parallel:
        return factor
    shape, surface = factor.volatility.parameters(model.tenor)
    size = np.abs(surface).max() or np.abs(first).max() / 10
    wave = np.cos(np.pi * index * np.linspace(0, 1, model.tenor.rates))
    varied = 0.7 * surface + 0.3 * size * wave
    return replace(factor, volatility=factor.volatility.with_parameters(shape, varied))
