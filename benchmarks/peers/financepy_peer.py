"""Times FinancePy. It runs in an environment of its own, and answers each line with one of JSON."""

import json
import sys
import time

import numpy as np
from financepy.models.lmm_mc import lmm_simulate_fwds_1f
from scipy.stats import norm

RATE, VOLATILITY, PERIOD = map(float, sys.argv[1:])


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


for line in sys.stdin:
    rates, paths, sobol = json.loads(line)
    forwards, seconds = simulate(rates, paths, sobol)
    print(json.dumps([seconds, worst_error(forwards) if sobol else None]), flush=True)
    del forwards
