"""This module finds where a search starts: at the caller's values, repaired, and at usual ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.approximation.coefficients import Coefficients
from service_core.calibration.parameters.automatic import automatic_factors
from service_core.calibration.parameters.unknowns import Setting
from service_core.calibration.parameters.vector import Parameters
from service_core.calibration.solver.objective import Objective
from service_core.errors import InputError
from service_core.execution import checkpoint
from service_core.model.clock import CirClock
from service_core.model.drivers.base import Driver
from service_core.model.libor import Factor

# A start should meet the soft constraints with volatilities this many times its own.
_ROOM_TO_GROW = 1.3
# The penalty beyond which a start is repaired, and not left for the search to push back.
_LARGE_PENALTY = 10.0
# A start within this ratio of the quotes' level is left at its own.
_NEAR_ENOUGH = 1.25
_ORDINARY_VOLATILITY = 0.2


def ordinary_factors(setting: Setting, given: Sequence[Factor]) -> list[Factor]:
    """Return the given structure, with middling values in whatever is fitted."""
    tenor, factors = setting.today.tenor, []
    usual = automatic_factors(tenor, jumps=len(given[0].regimes.drivers[0].coordinates()) > 1)
    for index, given_factor in enumerate(given):
        factor, drivers = given_factor, given_factor.regimes.drivers
        if "driver" in setting.parts:
            deviation = float(np.sqrt(np.mean([driver.variance for driver in drivers]))) or 1.0
            ordinary = (
                usual[index].regimes.drivers if setting.automatic else map(_ordinary, drivers)
            )
            factor = factor.with_drivers([driver.scaled(deviation) for driver in ordinary])
        if "volatility" in setting.parts:
            shape, surface = factor.volatility.parameters(tenor)
            level = 0.0 if setting.automatic else np.abs(surface).mean()
            flat = factor.volatility.with_parameters(shape, np.full(surface.shape, level))
            factor = replace(factor, volatility=flat)
        factors.append(factor)
    return factors


def repaired(
    objective: Objective,
    setting: Setting,
    given: Sequence[Factor],
    shift: float,
    clock: CirClock | None,
) -> Parameters:
    """Start near the given values, but at the quotes' level and inside the soft constraints.

    Far from that level, out-of-the-money prices vanish and have no slope to follow.
    """
    factors = _moving(setting, given)
    start = Parameters(setting, factors, shift, clock)
    factors = start.factors(start.unknowns.start)
    ratios = objective.approximation.level_ratios(start.coefficients(start.unknowns.start))
    if not (np.isfinite(ratios).all() and ratios.any()):
        raise InputError(
            "The model does not move the quoted rates, and what is fitted cannot change that; "
            "fit both volatility and driver, or start from volatilities near 0.2 and a driver "
            "with variance near 1.",
            ("model", "factors"),
        )
    multiple = 1 / float(np.median(ratios[ratios > 0]))
    if not 1 / _NEAR_ENOUGH < multiple < _NEAR_ENOUGH:
        factors = _scaled(setting, factors, multiple)
    if "driver" in setting.parts and _penalty(objective, factors, shift) > _LARGE_PENALTY:
        factors = _thinned(objective, factors, shift)
    is_rigid = not {"volatility", "driver"} & set(setting.parts)
    for _ in range(200):
        if is_rigid or _penalty(objective, factors, shift) <= _LARGE_PENALTY:
            break
        factors = _scaled(setting, factors, 0.9)
    return Parameters(setting, factors, shift, clock)


def _ordinary(driver: Driver) -> Driver:
    ordinary = driver.ordinary()
    ordinary = ordinary if ordinary.variance else driver.at_coordinates(driver.coordinates())
    return ordinary.scaled(ordinary.variance**-0.5)


def _scaled(setting: Setting, factors: Sequence[Factor], multiple: float) -> list[Factor]:
    if "volatility" in setting.parts:
        return [replace(f, volatility=f.volatility.scaled(multiple)) for f in factors]
    if "driver" in setting.parts:
        return [factor.with_driver_scaled(multiple) for factor in factors]
    return list(factors)


def _penalty(objective: Objective, factors: Sequence[Factor], shift: float) -> float:
    loadings = objective.setting.regimes.stacked(factor.volatility for factor in factors)
    model = Coefficients([factor.regimes.drivers for factor in factors], loadings, shift)
    return float(objective.constraints(model).max())


def _thinned(objective: Objective, factors: Sequence[Factor], shift: float) -> list[Factor]:
    """Find the nearest drivers of the same variances whose tails are thin enough."""
    regimes, thinned = objective.setting.regimes, []
    for factor, pieces in zip(factors, regimes.pieces, strict=True):
        loadings = _ROOM_TO_GROW * regimes.loadings(factor.volatility)
        drivers = list(factor.regimes.drivers)
        for piece in np.unique(pieces):
            drivers[piece] = _thin(objective, drivers[piece], loadings[pieces == piece], shift)
        thinned.append(factor.with_drivers(drivers))
    return thinned


def _thin(objective: Objective, driver: Driver, rows: Floats, shift: float) -> Driver:
    start = np.array(driver.coordinates())

    def moved(move: Floats) -> Driver:
        new = driver.at_coordinates((start + move).tolist())
        return new.scaled((driver.variance / new.variance) ** 0.5) if driver.variance else driver

    def residuals(move: Floats) -> Floats:
        checkpoint()
        return np.concatenate([objective.constraints.of_driver(moved(move), rows, shift), move])

    # Imported late, since that takes longer than a price.
    from scipy.optimize import least_squares

    return moved(least_squares(residuals, np.zeros(len(start)), bounds=(-8, 8), max_nfev=40).x)


def _moving(setting: Setting, given: Sequence[Factor]) -> list[Factor]:
    """Move the factors off values with no slope: a variance of 0, or the first factor's shape."""
    tenor, factors = setting.today.tenor, list(given)
    if "driver" in setting.parts:
        factors = [
            f.with_drivers([d if d.variance else _ordinary(d) for d in f.regimes.drivers])
            for f in factors
        ]
    if setting.automatic or "volatility" not in setting.parts:
        return factors
    tables = [setting.regimes.loadings(factor.volatility).ravel() for factor in factors]
    first = tables[0] if tables[0].any() else setting.regimes.moving.ravel() * _ORDINARY_VOLATILITY
    for index, (factor, own) in enumerate(zip(factors, tables, strict=True)):
        shape, surface = factor.volatility.parameters(tenor)
        if not own.any():
            shape = [_ORDINARY_VOLATILITY / 4] * len(shape)
            surface = np.full(surface.shape, 1.0 if shape else np.abs(first).max())
        if index == 0:
            surface = np.where(surface == 0, np.abs(surface).mean() / 2, surface)
        elif abs(first @ own) >= (1 - 1e-9) * np.linalg.norm(first) * np.linalg.norm(own):
            wave = np.cos(np.pi * index * np.linspace(0, 1, tenor.rates))
            surface = 0.7 * surface + 0.3 * np.abs(surface).max() * wave
        factors[index] = Factor(factor.driver, factor.volatility.with_parameters(shape, surface))
    return factors
