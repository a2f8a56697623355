"""This file chooses where the time steps end."""

import numpy as np

from service_core.arrays import Floats
from service_core.checks import TIME_TOLERANCE
from service_core.model.grid import RateGrid

FEWEST_STEPS_TO_AN_EXPIRY = 4
# Beyond twice the model's own spans and this many, dates no longer get a step each.
_FEW_DATES = 24
# Early steps then grow by this ratio. A date's control is at its step's end, which must be near.
_THINNING = 1.3


def distinct(times: Floats, known: Floats) -> Floats:
    """Sort the positive times, less those that repeat one another or a `known` one."""
    times = np.unique(times[times > TIME_TOLERANCE])
    above = np.searchsorted(known, times - TIME_TOLERANCE)
    times = times[np.append(known, np.inf)[above] > times + TIME_TOLERANCE]
    kept: Floats = times[np.diff(times, prepend=-1) > TIME_TOLERANCE]
    return kept


def are_many(dates: Floats, grid: RateGrid) -> bool:
    spans = int(np.searchsorted(grid.edges, dates.max(initial=0)))
    return len(distinct(dates, grid.edges)) > _FEW_DATES + 2 * spans


def step_edges(
    grid: RateGrid, expiries: Floats, firm: Floats, max_step: float, refined: bool
) -> Floats:
    """Choose the times between steps, from 0 to the last date.

    Every `firm` date and every change of the model ends a step. So does each of the `expiries`,
    unless they are many. When `refined`, each expiry is at least four steps away.
    """
    expiries = np.unique(np.r_[expiries, firm.max(initial=0)])
    expiries = expiries[expiries > TIME_TOLERANCE]
    if len(expiries) == 0:
        return np.zeros(1)
    edges = grid.edges[grid.edges <= expiries[-1] + TIME_TOLERANCE]
    crowded = grid.measure.is_spot and are_many(expiries, grid)
    wanted = _thinned(expiries, grid) if crowded else expiries
    edges = np.union1d(edges, distinct(np.r_[wanted, firm], edges))
    longest = np.full(len(edges) - 1, max_step)
    if refined:
        coming = expiries[np.searchsorted(expiries, edges[1:] - TIME_TOLERANCE)]
        longest = np.minimum(longest, coming / FEWEST_STEPS_TO_AN_EXPIRY)
    lengths = np.diff(edges)
    # A step's bias grows with the drivers' time, so a clock that runs fast gets shorter steps.
    paces = np.maximum(np.diff(grid.mean_times(edges)) / lengths, 1)
    counts = np.maximum(np.ceil(lengths / np.minimum(longest, max_step / paces) - 1e-9), 1).astype(
        np.intp
    )
    left = np.repeat(np.cumsum(counts), counts) - np.arange(1, counts.sum() + 1)
    ends = np.repeat(edges[1:], counts) - left * np.repeat(lengths / counts, counts)
    cut: Floats = np.r_[0.0, ends]
    return cut


def halved(edges: Floats) -> Floats:
    return np.sort(np.r_[edges, (edges[:-1] + edges[1:]) / 2])


def _thinned(expiries: Floats, grid: RateGrid) -> Floats:
    """Keep the last, and early ones at a steady ratio until the model's own edges are as close."""
    kept = [float(expiries[0])]
    while (index := int(np.searchsorted(expiries, _THINNING * kept[-1]))) < len(expiries):
        span = int(grid.span_of(expiries[index : index + 1])[0])
        if (_THINNING - 1) * kept[-1] > grid.edges[span + 1] - grid.edges[span]:
            break
        kept.append(float(expiries[index]))
    thinned: Floats = np.r_[kept, expiries[-1]]
    return thinned
