"""Times FinancePy. It runs in an environment of its own, and prints JSON on its last line."""

import json
import statistics
import sys
import time

import numpy as np
from financepy.models.lmm_mc import lmm_simulate_fwds_1f
from scipy.stats import norm

RATE, VOLATILITY, PERIOD, TOLERANCE = map(float, sys.argv[1:])


def simulate(rates: int, paths: int, sobol: bool) -> tuple[np.ndarray, float]:
    # FinancePy counts the rate that fixes today too, and gives it a volatility of zero.
    count = rates + 1
    volatilities = np.r_[0.0, np.full(rates, VOLATILITY)]
    arguments = (np.full(count, RATE), volatilities, np.full(count, PERIOD), int(sobol), 1)
    started = time.perf_counter()
    forwards = lmm_simulate_fwds_1f(count, paths, 0, *arguments)
    return forwards, time.perf_counter() - started


def worst_error(forwards: np.ndarray) -> float:
    """Of the at-the-money caplets, under FinancePy's spot measure, against Black's formula."""
    fixings = np.diagonal(forwards, axis1=1, axis2=2)
    payoffs = PERIOD * np.maximum(fixings - RATE, 0) / np.cumprod(1 + PERIOD * fixings, axis=1)
    index = np.arange(fixings.shape[1])
    annuities = PERIOD * (1 + RATE * PERIOD) ** -(index + 1.0)
    black = annuities * RATE * (2 * norm.cdf(VOLATILITY * np.sqrt(PERIOD * index) / 2) - 1)
    return float(np.abs(payoffs.mean(axis=0) - black).max())


def until_within_tolerance() -> dict[str, float]:
    """The first power of two that is enough. It keeps every path, so 2^22 take 3.4 GB."""
    for power in range(10, 23):
        forwards, seconds = simulate(9, 1 << power, True)
        error = worst_error(forwards)
        del forwards
        if error < TOLERANCE:
            break
    return {"paths": 1 << power, "seconds": seconds, "error": error}


simulate(9, 1000, False)
speeds = {
    rates: paths / statistics.median(simulate(rates, paths, False)[1] for _ in range(5))
    for rates, paths in ((9, 100_000), (39, 8_000))
}
print(json.dumps({"paths_a_second": speeds, "sobol": until_within_tolerance()}))
