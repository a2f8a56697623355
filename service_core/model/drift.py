"""The terminal-measure drift of the log-rates.

With `w_l = δ_l (L_l + s) / (1 + δ_l L_l)` and `e_l(x) = exp(λ_l x) - 1`, one factor adds

    b_i = -κ(λ_i) - c λ_i Σ_{l>i} w_l λ_l - ∫ e_i(x) (Π_{l>i} (1 + w_l e_l(x)) - 1) F(dx)

Replacing F by a few jumps makes that a sweep from the last rate to the first, untruncated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Floats
from service_core.errors import InputError
from service_core.model.drivers.base import Driver
from service_core.model.quadrature import MOST_NODES, gauss_rule

# Errors of the drift at stressed rates, per year. The first moves a five-year caplet at 5% by
# under 0.0003 bp even if every path were stressed; past the second a model is refused.
TARGET_ERROR = 2e-7
WORST_ERROR = 1e-4
STRESS_MULTIPLE = 4.0
_NODE_COUNTS = (*range(13), 14, 16, 20, 24, 32, MOST_NODES)


@dataclass(frozen=True, eq=False)
class Drift:
    """`b_i = constant_i - diffusions_i · S_i - (intensities moves_i) · (P_i - 1)`, where

        S_i = Σ_{l>i} w_l diffusions_l        P_i = Π_{l>i} (1 + w_l moves_l)

    `diffusions` is [rate, Brownian part] and `moves` is [rate, jump], over all factors. `today`
    is the exact drift at today's rates, which `constant` makes the rule reproduce.
    """

    loadings: Floats
    constant: Floats
    diffusions: Floats
    moves: Floats
    intensities: Floats
    today: Floats
    nodes: tuple[int, ...] = ()
    error: float = 0.0

    def at(self, weights: Floats) -> Floats:
        """The drift for weights [rate, state] of the last rates: the plain form of the sweep."""
        live = len(weights)
        diffusions, moves = self.diffusions[-live:, :, None], self.moves[-live:, :, None]
        sums = _over_later(np.add, weights[:, None] * diffusions)
        products = _over_later(np.multiply, 1 + weights[:, None] * moves)
        jumps = (self.intensities[:, None] * moves * (products - 1)).sum(axis=1)
        drift: Floats = self.constant[-live:, None] - (diffusions * sums).sum(axis=1) - jumps
        return drift

    def jacobian(self, weights: Floats) -> Floats:
        """∂b_i / ∂log(L_l + s) at one set of weights of the last rates, as [i, l]."""
        diffusions, moves = self.diffusions[-len(weights) :], self.moves[-len(weights) :]
        factors = 1 + weights[:, None] * moves
        jumps = self.intensities * moves * _over_later(np.multiply, factors)
        slopes = diffusions @ diffusions.T + jumps @ (moves / factors).T
        jacobian: Floats = -np.triu(slopes, 1) * weights * (1 - weights)
        return jacobian


def build_drift(
    drivers: Sequence[Driver], loadings: Floats, weights: Floats, nodes: Sequence[int] | None = None
) -> Drift:
    """The smallest rules that meet the target, unless `nodes` gives each factor's size.

    `loadings` is [rate, factor]. `weights` is [rate, 2]: today's, and those of stressed rates.
    """
    parts = [
        _factor_drift(
            driver, loadings[:, f], weights, _NODE_COUNTS if nodes is None else [nodes[f]]
        )
        for f, driver in enumerate(drivers)
    ]
    for factor, part in enumerate(parts):
        if nodes is None and not part.error <= WORST_ERROR:
            raise _refusal(drivers[factor], loadings[:, factor], part.error, factor)
    return Drift(
        loadings=loadings,
        constant=np.sum([part.constant for part in parts], axis=0),
        diffusions=np.hstack([part.diffusions for part in parts]),
        moves=np.hstack([part.moves for part in parts]),
        intensities=np.concatenate([part.intensities for part in parts]),
        today=np.sum([part.today for part in parts], axis=0),
        nodes=tuple(part.nodes[0] for part in parts),
        error=sum(part.error for part in parts),
    )


def reference_drift(driver: Driver, volatilities: Floats, weights: Floats) -> Floats:
    """One factor's drift for weights [rate, state], on the driver's fine jump measure.

    It works in logs, since far jumps have vanishing masses and overflowing products.
    """
    column = volatilities[:, None]
    sums = _over_later(np.add, weights * column)
    drift: Floats = -driver.cumulant(column) - driver.gaussian_variance * column * sums
    sizes, log_masses = driver.jump_measure(float(np.abs(volatilities).sum()))
    exponents = (column * sizes)[:, None]
    log_products = _over_later(np.add, log_factors(volatilities, weights, sizes))
    # exp(y) - 1 is split as exp(max(y, 0)) × a bounded part, and the first joins the mass.
    scale = np.exp(log_masses + np.maximum(exponents, 0) + np.maximum(log_products, 0))
    terms = scale * (_bounded_part(exponents) / sizes) * (_bounded_part(log_products) / sizes)
    drift -= terms.sum(axis=-1)
    return drift


def log_factors(volatilities: Floats, weights: Floats, sizes: Floats) -> Floats:
    """`log(1 + w (exp(λ x) - 1))` as [rate, state, jump], without overflow."""
    exponents = np.outer(volatilities, sizes)[:, None]
    capped = np.minimum(exponents, 700)
    logs: Floats = np.log1p(weights[:, :, None] * np.expm1(capped)) + (exponents - capped)
    return logs


def _bounded_part(exponents: Floats) -> Floats:
    part: Floats = np.copysign(np.expm1(-np.abs(exponents)), exponents)
    return part


def _over_later(operation: np.ufunc, terms: Floats) -> Floats:
    """For each rate on the first axis, the sum or product of the terms of the later rates."""
    result = np.empty_like(terms)
    result[-1] = operation.identity
    # `accumulate` is not vectorized across the other axes, so wide rows go faster one by one.
    if terms[0].size < 128:
        operation.accumulate(terms[:0:-1], axis=0, out=result[-2::-1])
    else:
        for rate in range(len(terms) - 1, 0, -1):
            operation(result[rate], terms[rate], out=result[rate - 1])
    return result


def _factor_drift(
    driver: Driver, volatilities: Floats, weights: Floats, counts: Sequence[int]
) -> Drift:
    column = volatilities[:, None]
    candidates = []
    with np.errstate(all="ignore"):
        exact = reference_drift(driver, volatilities, weights)
        for count in counts:
            rule = gauss_rule(driver, count)
            diffusions = column * np.sqrt([rule.gaussian_variance] * (rule.gaussian_variance > 0))
            moves = np.expm1(column * rule.sizes)
            zeros = np.zeros(len(column))
            bare = Drift(column, zeros, diffusions, moves, rule.intensities, exact[:, 0], (count,))
            gaps = exact - bare.at(weights)
            error = float(np.nan_to_num(np.abs(gaps[:, 1] - gaps[:, 0]), nan=np.inf).max())
            candidates.append(replace(bare, constant=gaps[:, 0], error=error))
            if error <= TARGET_ERROR:
                break
    return min(candidates, key=lambda candidate: candidate.error)


def _refusal(driver: Driver, volatilities: Floats, error: float, factor: int) -> InputError:
    size = f"is still off by {error:.2g} a year" if error < 1e100 else "overflows"
    return InputError(
        f"The drift cannot be computed accurately: with {len(volatilities)} live rates whose "
        f"volatilities add up to {volatilities.sum():.4g}, rare large jumps in the far tail "
        f"dominate it. With {MOST_NODES} quadrature nodes it {size}; the limit is "
        f"{WORST_ERROR:g}. Use fewer rates or lower volatilities, or {driver.remedy()}.",
        ("model", "factors", factor, "driver"),
        "drift_inaccurate",
    )
