"""Improves the caller's starting volatilities, in the two ways that an optimiser cannot."""

from dataclasses import replace

import numpy as np

from service_core.calibration.approximation import Approximation
from service_core.errors import InputError
from service_core.model.libor import Factor, LiborModel

_SAFE_USE_OF_BOUND = 0.9


def better_start(model: LiborModel, approximation: Approximation) -> LiborModel:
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
    factors = [replace(f, volatility=f.volatility.scaled(multiple)) for f in model.factors]
    try:
        return replace(model, factors=[_distinct(model, factors, i) for i in range(len(factors))])
    except InputError:
        return model


def _distinct(model: LiborModel, factors: list[Factor], index: int) -> Factor:
    """A factor that repeats the first one's shape would, by symmetry, never leave it."""
    factor = factors[index]
    first, own = (model.timeline.loadings[:, :, i].ravel() for i in (0, index))
    parallel = abs(first @ own) >= (1 - 1e-9) * np.linalg.norm(first) * np.linalg.norm(own)
    if index == 0 or not parallel:
        return factor
    shape, surface = factor.volatility.parameters(model.tenor)
    size = np.abs(surface).max() or np.abs(first).max() / 10
    wave = np.cos(np.pi * index * np.linspace(0, 1, model.tenor.rates))
    varied = 0.7 * surface + 0.3 * size * wave
    return replace(factor, volatility=factor.volatility.with_parameters(shape, varied))
