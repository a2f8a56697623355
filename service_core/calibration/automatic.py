"""The structure that is fitted when the caller gives none.

Three factors give a level, a slope and a bend. If the quotes show a smile the first two jump,
which lets the long and the short end each have a skew of their own. A Lévy process loses its
smile faster than markets do, so later regimes have rarer and larger jumps.
"""

from collections.abc import Sequence

import numpy as np

from service_core.arrays import Floats
from service_core.calibration.unknowns import Unknowns
from service_core.market.tenor import Tenor
from service_core.model.drivers.base import Driver
from service_core.model.drivers.brownian import Brownian
from service_core.model.drivers.nig import NIG
from service_core.model.drivers.piecewise import PiecewiseDriver
from service_core.model.libor import Factor
from service_core.model.volatility import PiecewiseVolatility

_VOLATILITY_BREAKS = (1 / 12, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40)
_DRIVER_BREAKS = (1 / 12, 0.25, 0.5, 1, 2, 5)
# In each regime, the length of the usual driver's exponential tails, in yearly deviations.
_USUAL_TAILS = (0.06, 0.14, 0.25, 0.4, 0.65, 1.15, 1.8)
# Years. A break this near a fixing moves onto it, which saves the simulation a step.
_NEAR = 0.03
# How far a driver's coordinates may ordinarily be from the usual ones, in the first regime, and
# how much that distance changes from each regime to the next.
_FIRST_REGIME, _NEXT_REGIME = 0.7, 0.4


def automatic_factors(tenor: Tenor, jumps: bool) -> list[Factor]:
    """The structure, with its usual drivers. Volatilities of zero stand for no opinion."""
    breaks = _placed(_VOLATILITY_BREAKS, tenor)
    volatility = PiecewiseVolatility(breaks, np.zeros((len(breaks) + 1, tenor.rates)).tolist())
    changes = _placed(_DRIVER_BREAKS, tenor)
    driver = PiecewiseDriver(changes, _usual_drivers(len(changes) + 1)) if jumps else Brownian()
    return [Factor(driver, volatility), Factor(driver, volatility), Factor(Brownian(), volatility)]


def is_automatic(factors: Sequence[Factor], tenor: Tenor) -> bool:
    """Whether these factors have the structure of an automatic fit, of today or a recent day."""

    def alike(own: Sequence[float], usual: Sequence[float]) -> bool:
        return len(own) == len(usual) and np.allclose(own, usual, rtol=0, atol=2 * _NEAR)

    def matches(own: Factor, usual: Factor) -> bool:
        return (
            type(own.volatility) is type(usual.volatility)
            and own.volatility.breakpoints == factors[0].volatility.breakpoints
            and alike(own.volatility.breakpoints, usual.volatility.breakpoints)
            and alike(own.regimes.breaks, usual.regimes.breaks)
            and list(map(type, own.regimes.drivers)) == list(map(type, usual.regimes.drivers))
        )

    structures = (automatic_factors(tenor, jumps) for jumps in (True, False))
    return any(len(factors) == len(s) and all(map(matches, factors, s)) for s in structures)


def automatic_driver_prior(drivers: Sequence[Driver]) -> Unknowns:
    """A random walk, from regime to regime, of the distance from the usual drivers."""
    usual = [Brownian()] if isinstance(drivers[0], Brownian) else _usual_drivers(len(drivers))
    start, centre = (np.concatenate([d.coordinates() for d in row]) for row in (drivers, usual))
    steps: Floats = (np.eye(len(drivers)) - np.eye(len(drivers), k=-1)) / _NEXT_REGIME
    steps[0, 0] = 1 / _FIRST_REGIME
    prior = np.kron(steps, np.eye(len(start) // len(drivers))).astype(float)
    return Unknowns(start, np.ones(len(start)), prior, prior @ centre)


def _usual_drivers(count: int) -> list[Driver]:
    return [NIG(alpha=1 / tail, delta=1 / tail) for tail in _USUAL_TAILS[:count]]


def _placed(breaks: Sequence[float], tenor: Tenor) -> list[float]:
    fixings = np.array(tenor.fixing_times)
    placed = []
    for time in breaks:
        nearest = float(fixings[np.abs(fixings - time).argmin()])
        if time < fixings[-1] - 2 * _NEAR:
            placed.append(nearest if abs(nearest - time) < _NEAR else float(time))
    return placed
