"""The exponential moments that a model needs of its drivers."""

from collections.abc import Sequence

import numpy as np

from service_core.arrays import Floats
from service_core.errors import InputError
from service_core.model.drivers.base import Driver


def exposures(loadings: Floats, spot: bool) -> Floats:
    """How far down and up each driver is loaded, as [span, factor, side].

    The terminal measure's numeraire multiplies all the rates, so their volatilities add up.
    """
    if spot:
        return np.stack([loadings.min(axis=1, initial=0), loadings.max(axis=1, initial=0)], axis=-1)
    sides = np.minimum(loadings, 0), np.maximum(loadings, 0)
    return np.stack([side.sum(axis=1) for side in sides], axis=-1)


def limits(drivers: Sequence[Sequence[Driver]], factors: int) -> Floats:
    """The drivers' domains, in the shape of `exposures`."""
    domains = np.array([[driver.domain for driver in row] for row in drivers])
    return domains.reshape(len(drivers), factors, 2)


def check_moments(
    edges: Floats,
    drivers: Sequence[Sequence[Driver]],
    loadings: Floats,
    spot: bool,
    rates: str = "the live rates",
) -> None:
    """`loadings` is [span, rate, factor], for the spans between `edges`."""
    loaded, allowed = exposures(loadings, spot), limits(drivers, loadings.shape[2])
    # A sum that equals its limit on paper must not pass through the luck of round-off.
    used = loaded / allowed
    if used.max(initial=0) < 1 - 1e-12:
        return
    span, factor, side = map(int, np.unravel_index(used.argmax(), used.shape))
    remedy = "Lower the volatilities"
    if not spot:
        remedy = 'Set model.measure to "spot", where each counts alone, lower the volatilities'
    raise InputError(
        f"From {edges[span]:.6g} to {edges[span + 1]:.6g} years the "
        f"{('negative', 'positive')[side]} volatilities of {rates} "
        f"{'reach' if spot else 'add up to'} {loaded[span, factor, side]:.6g}, but the driver has "
        f"exponential moments only inside its limit of {allowed[span, factor, side]:.6g}. "
        f"{remedy}, or {drivers[span][factor].remedy()}.",
        ("model", "factors", factor, "volatility"),
        "moment_bound",
    )
