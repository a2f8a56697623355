"""Models and helpers that the tests of exposure share."""

import datetime
from dataclasses import replace

import numpy as np

import service_core as core
from tests.builders import CLOCKS

TODAY = datetime.date(2025, 3, 12)
FIGURES = ("mean", "epe", "ene", "pfe")
_CURVE = core.Curve([1, 10], [0.03, 0.04])


def smiling(measure="spot"):
    """Two factors, skewed jumps and a clock, on half-yearly rates up to five years."""
    factors = [
        core.Factor(
            core.NIG(alpha=3, beta=-0.5, delta=2.8), core.AbcdVolatility(0.1, 0.05, 0.5, 0.1)
        ),
        core.Factor(core.Brownian(), core.AbcdVolatility(-0.15, 0, 0.4, 0.06)),
    ]
    tenor = core.Tenor(np.arange(0, 5.1, 0.5))
    return core.LiborModel(core.Market(_CURVE), tenor, factors, 0.02, measure, CLOCKS["typical"])


def on_sofr(end="3Y"):
    """The same on quarterly SOFR, with a year of fixings."""
    fixings = {TODAY - datetime.timedelta(days): 0.045 for days in range(1, 366)}
    fixings = {day: rate for day, rate in fixings.items() if day.weekday() < 5}
    market = core.Market(_CURVE, valuation_date=TODAY, fixings=fixings)
    tenor = core.Tenor.from_schedule(core.Schedule(index="SOFR", end=end), market)
    return replace(smiling(), market=market, tenor=tenor)


def exposure(model, products, simulation=None, **terms):
    simulation = core.Simulation(**{"paths": 8192} | (simulation or {}))
    return core.exposure(model, products, simulation, core.ExposureTerms(**terms))


def column(report, name):
    """The values and the standard errors of one figure on every date."""
    estimates = [getattr(row, name) for row in report.profile]
    return np.array([(own.value, own.std_error) for own in estimates]).T


def assert_agree(ours, theirs, most_error, slack=0.0):
    """Each is (values, standard errors). The last two are shares of the largest value."""
    size, noise = np.abs(theirs[0]).max(), np.hypot(ours[1], theirs[1])
    assert np.all(np.abs(ours[0] - theirs[0]) <= 4 * noise + (slack + 1e-9) * size)
    assert noise.max() <= most_error * size
