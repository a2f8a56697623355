"""The time value that a few days take away is read off a curve through longer spans.

Let F(u) be a value when the coming days last for u years, with their own drivers and volatilities
and a clock that runs on. Then d years take away `F(d) - F(0)`. On paths that is far less than the
noise of either term. But F is smooth until near the trade's first date T, so it is measured at 0,
U and 4U, with 4U near T, and read at d from

    F(u) = a + b g(T + u) + c g(T′ + u)        g(t) = E √τ(t)

Here g is the shape of an option at the money on the model's clock, and T′ is the trade's last date.
A share of what c adds counts as an error. Where U would be near d, F(d) is measured itself.
"""

import math
from collections.abc import Iterator

import numpy as np

from service_core.arrays import Floats
from service_core.fourier.transform import log_moments
from service_core.model.clock import CirClock
from service_core.model.grid import RateGrid
from service_core.pricing.outputs import OutputIndex
from service_core.products.trade import Swap, Trade, dates_of

_RATIO, _LONGEST = 4.0, 1.0
# The longer span is at most this share of the first date. A European has less noise to overcome.
_REACH_OF_A_PAYOFF, _REACH_OF_A_EUROPEAN = 1.4, 0.35
_DOUBTED_SHARE = 0.25
_LAPLACE_POINTS = np.exp(np.arange(-30, 30, 0.5))


def time_decay(outputs: OutputIndex, grid: RateGrid, passed: float) -> dict[float, Floats]:
    """Give each span's weights [(value, doubt), output] in `F(0) - F(passed)`."""
    firsts, lasts = np.full((2, outputs.first_basket), np.inf)
    options = len(outputs.options)
    firsts[:options] = lasts[:options] = [_horizon(option.swap) for option in outputs.options]
    for trade, numbers in outputs.payoffs:
        dates = [time for time in _random_dates(trade) if time > 0] or [0.0]
        firsts[numbers.value], lasts[numbers.value] = min(dates), max(dates)
    measured = np.flatnonzero(np.isfinite(firsts) & (firsts > 0))
    firsts, lasts = (_as_first_days(grid, own[measured], passed) for own in (firsts, lasts))
    reaches = np.where(measured < options, _REACH_OF_A_EUROPEAN, _REACH_OF_A_PAYOFF) * firsts
    rungs = np.ceil(np.log(_LONGEST / reaches.clip(1e-9, _LONGEST)) / math.log(_RATIO)) + 1
    spans = _LONGEST / _RATIO**rungs
    spans[spans < 2 * passed] = passed
    weights: dict[float, Floats] = {}
    for span in np.unique(spans).tolist():
        some = spans == span
        nodes, own = [0.0, passed], np.array([[1.0, -1.0], [0.0, 0.0]])[..., None]
        if span != passed:
            nodes = [0.0, span, _RATIO * span]
            own = _interpolating(grid.clock, nodes, passed, firsts[some], lasts[some])
        for number, node in enumerate(nodes):
            table = weights.setdefault(node, np.zeros((2, outputs.first_basket)))
            table[:, measured[some]] = own[:, number]
    return weights


def _interpolating(
    clock: CirClock | None, nodes: list[float], passed: float, firsts: Floats, lasts: Floats
) -> Floats:
    """Give the weights as [(value, doubt), node, output]."""
    horizons = np.array([firsts, np.maximum(lasts, _RATIO * firsts)])
    shapes = _mean_roots(clock, horizons[..., None] + [*nodes, passed])
    (near, far, wanted), (own_near, own_far, own_wanted) = (
        shapes[..., 1:] - shapes[..., :1]
    ).transpose(0, 2, 1)
    of_far = (own_wanted * near - wanted * own_near) / (own_far * near - far * own_near)
    of_near = (wanted - of_far * far) / near
    doubted = _DOUBTED_SHARE * np.array([of_near - wanted / near, of_far])
    later = np.array([[of_near, of_far], doubted])
    return np.concatenate([later.sum(axis=1, keepdims=True), -later], axis=1)


def _mean_roots(clock: CirClock | None, times: Floats) -> Floats:
    """On a clock, `√τ = ∫ (1 - exp(-s τ)) s^(-3/2) ds / 2√π`. The constant is left out."""
    if clock is None:
        return np.sqrt(times)
    # Imported late, since that takes longer than a price.
    from scipy.interpolate import CubicSpline

    distinct, places = np.unique(times, return_inverse=True)
    # The shape only needs to be smooth, so many times are read off a spline.
    knots = np.geomspace(distinct[0], distinct[-1], 32)
    logs = log_moments(clock, knots[None, :, None], -_LAPLACE_POINTS / knots[None, :, None])
    shares = CubicSpline(np.log(knots), -np.expm1(logs) @ _LAPLACE_POINTS**-0.5)
    roots: Floats = (np.sqrt(distinct) * shares(np.log(distinct)))[places.reshape(times.shape)]
    return roots


def _as_first_days(grid: RateGrid, dates: Floats, passed: float) -> Floats:
    """Say how long the first days would take to give the variance that is left at these dates.

    That is less than the time itself where later volatilities are lower.
    """
    times, places = np.unique(np.maximum(dates, passed), return_inverse=True)
    rates = np.einsum("grf,gf->gr", grid.loadings**2, grid.variances)
    variances = np.diff(np.minimum(grid.edges, np.r_[passed, times][:, None])) @ rates
    live = np.arange(grid.rows) > grid.running[grid.span_of(times), None] - (grid.rows == 1)
    live &= variances[0] > 0
    ratios = (variances[1:] - variances[0]) / np.where(live, variances[0], 1)
    spans = passed * ratios.min(axis=1, where=live, initial=np.inf)
    horizons: Floats = np.minimum(spans, times - passed)[places]
    return horizons


def _horizon(swap: Swap) -> float:
    """A rate that compounds has a third of its period's variance."""
    period = swap.floating[0]
    if swap.pays_on_rate and period.compounded:
        return min(period.rate_start + (swap.exercise - period.rate_start) / 3, swap.exercise)
    return swap.exercise


def _random_dates(trade: Trade) -> Iterator[float]:
    yield from (right.time for right in trade.rights)
    for resets in trade.flows.resets if trade.flows else ():
        for rate in resets.rates.values():
            yield dates_of(rate)[0] if isinstance(rate, Swap) else _horizon(Swap.of_period(rate))
