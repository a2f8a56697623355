"""This module chooses the structure that is fitted when the caller gives none.

Three factors give a level, a slope and a bend. If the quotes show a smile the first two jump,
which lets the long and the short end each have a skew of their own, and all run on a clock. The
jumps make the short expiries' smiles and the clock the long ones', so the drivers need not change
after the first year, and a later year looks much like this one.

A fit moves three numbers of an NIG driver, and of a Brownian one only the last:

    size   log √ν, where 3ν is the excess kurtosis of a year's move
    skew   half the log of the upper tail's length over the lower one's
    scale  the log of a year's standard deviation, on which the other two do not depend
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.parameters.unknowns import Unknowns
from service_core.market.tenor import Tenor
from service_core.model.drivers.base import Driver
from service_core.model.drivers.brownian import Brownian
from service_core.model.drivers.nig import NIG
from service_core.model.drivers.piecewise import PiecewiseDriver
from service_core.model.drivers.variance_gamma import VarianceGamma
from service_core.model.fit_record import FitRecord
from service_core.model.libor import Factor
from service_core.model.volatility import PiecewiseVolatility

_VOLATILITY_BREAKS = (1 / 12, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40)
# Years. A break this near a fixing moves onto it, which saves the simulation a step.
_NEAR = 0.03
_DRIVER_BREAKS = (1 / 12, 0.25, 0.5, 1.0)
# The usual √ν in each regime: of the long rates, and of the short ones, which a central bank moves.
_USUAL_SIZES = (0.14, 0.28, 0.4, 0.4, 0.4), (0.2, 0.4, 0.6, 0.75, 0.8)
# Release 0.2.0 had these breaks and no clock. Its saved models have variance gamma or NIG drivers.
_OUTDATED_BREAKS = (1 / 12, 0.25, 0.5, 1, 2, 5)


def automatic_factors(tenor: Tenor, jumps: bool, expiries: Sequence[float] = ()) -> list[Factor]:
    """Return the structure, with its usual drivers. Volatilities of zero stand for no opinion.

    They also break at these `expiries`, so that each has a stretch of time of its own.
    """
    breaks = _placed(_VOLATILITY_BREAKS, tenor)
    for time in _placed(sorted(expiries), tenor):
        if np.abs(np.subtract([0, *breaks], time)).min() > 2 * _NEAR:
            breaks = sorted([*breaks, time])
    volatility = PiecewiseVolatility(breaks, np.zeros((len(breaks) + 1, tenor.rates)).tolist())
    changes = [min(time, _DRIVER_BREAKS[-1]) for time in _placed(_DRIVER_BREAKS, tenor)]
    drivers = [
        PiecewiseDriver(changes, _usual_drivers(factor, len(changes) + 1)) if jumps else Brownian()
        for factor in range(2)
    ]
    return [Factor(driver, volatility) for driver in (*drivers, Brownian())]


def is_automatic(factors: Sequence[Factor], tenor: Tenor, record: FitRecord | None) -> bool:
    """Say whether these factors come from a recent automatic fit, by this release or the last.

    Only one whose `record` says so may have more breaks than the usual ones, for its exact quotes.
    """
    breaks = factors[0].volatility.breakpoints
    gaps = np.abs(np.subtract.outer(_placed(_VOLATILITY_BREAKS, tenor), breaks))
    forms = (
        (Brownian, ()),
        (NIG, _DRIVER_BREAKS),
        (NIG, _OUTDATED_BREAKS),
        (VarianceGamma, _OUTDATED_BREAKS),
    )
    return (
        len(factors) == 3
        and all(isinstance(f.volatility, PiecewiseVolatility) for f in factors)
        and all(f.volatility.breakpoints == breaks for f in factors)
        and (len(breaks) == len(gaps) or bool(record and record.automatic))
        and bool((gaps <= 2 * _NEAR).any(axis=1).all())
        and any(all(_has_drivers(f, kind, at, tenor) for f in factors[:2]) for kind, at in forms)
        and _has_drivers(factors[2], Brownian, (), tenor)
    )


def needs_new_drivers(factors: Sequence[Factor], has_smile: bool) -> bool:
    """Say whether an automatic fit's drivers are outdated, or lack the jumps that a smile needs."""
    drivers = factors[0].regimes.drivers
    is_outdated = isinstance(drivers[0], VarianceGamma) or len(drivers) > len(_USUAL_SIZES[0])
    return is_outdated or (has_smile and isinstance(drivers[0], Brownian))


def with_usual_drivers(factors: Sequence[Factor], tenor: Tenor, jumps: bool) -> list[Factor]:
    """Replace an automatic fit's drivers by the usual ones, at the variance that they end with."""
    return [
        Factor(usual.driver, own.volatility).with_driver_scaled(
            math.sqrt(own.regimes.drivers[-1].variance) or 1.0
        )
        for own, usual in zip(factors, automatic_factors(tenor, jumps), strict=True)
    ]


def _has_drivers(factor: Factor, kind: type, breaks: Sequence[float], tenor: Tenor) -> bool:
    own, usual = factor.regimes.breaks, _placed(breaks, tenor)
    return (
        len(own) == len(usual)
        and np.allclose(own, usual, rtol=0, atol=2 * _NEAR)
        and all(type(driver) is kind for driver in factor.regimes.drivers)
    )


def _placed(breaks: Sequence[float], tenor: Tenor) -> list[float]:
    fixings = np.array(tenor.fixing_times)
    placed = []
    for time in breaks:
        nearest = float(fixings[np.abs(fixings - time).argmin()])
        if time < fixings[-1] - 2 * _NEAR:
            placed.append(nearest if abs(nearest - time) < _NEAR else float(time))
    return placed


class _RandomWalk(NamedTuple):
    """A number's distance from the usual one is a random walk, from the last regime back to the
    first. These are the deviations of its last value and of each change."""

    last: float
    change: float

    def prior(self, regimes: int) -> Floats:
        """Return the rows that turn the distances into independent numbers of order one."""
        rows = (np.eye(regimes) - np.eye(regimes, k=1)) / self.change
        rows[-1, -1] = 1 / self.last
        return rows


# Large jumps in the long rates would make their later quarters unlike today's.
_SIZES = _RandomWalk(0.5, 0.45), _RandomWalk(1.0, 0.55)
_SKEW, _SCALE = _RandomWalk(0.7, 0.3), _RandomWalk(0.7, 0.4)


def _usual_drivers(factor: int, regimes: int) -> list[Driver]:
    return [driver_at(math.log(size), 0, 0) for size in _USUAL_SIZES[factor][:regimes]]


def numbers_of(driver: Driver) -> list[float]:
    if not isinstance(driver, NIG):
        return driver.coordinates()
    slant = driver.beta / driver.alpha
    nu = (1 + 4 * slant**2) / (driver.delta * driver.alpha * math.sqrt(1 - slant**2))
    return [math.log(nu) / 2, math.atanh(slant), math.log(driver.variance) / 2]


@lru_cache(maxsize=256)
def driver_at(*numbers: float) -> Driver:
    """A Jacobian nudges one driver at a time, and asks for all the others again."""
    if len(numbers) == 1:
        return Brownian().at_coordinates([*numbers])
    size, skew, scale = numbers
    slant, stretch = math.tanh(skew), math.cosh(skew)
    # The roots of δγ and δ/γ, where γ is √(alpha² - beta²).
    product, ratio = math.sqrt(1 + 4 * slant**2) / math.exp(size), math.exp(scale) / stretch
    alpha = stretch * product / ratio
    return NIG(alpha=alpha, beta=slant * alpha, delta=product * ratio)


def driver_unknowns(factor: int, drivers: Sequence[Driver]) -> Unknowns:
    """Return one factor's numbers, regime by regime."""
    regimes, jumps = len(drivers), not isinstance(drivers[0], Brownian)
    usual = _usual_drivers(factor, regimes) if jumps else [Brownian()]
    walks = (_SIZES[factor], _SKEW, _SCALE) if jumps else (_SCALE,)
    start, centre = (np.concatenate([numbers_of(d) for d in row]) for row in (drivers, usual))
    prior = np.zeros((len(start), len(start)))
    for index, walk in enumerate(walks):
        prior[index :: len(walks), index :: len(walks)] = walk.prior(regimes)
    return Unknowns(start, np.ones(len(start)), prior, prior @ centre)
