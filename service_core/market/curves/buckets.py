"""This module moves the curves by their buckets, which are their quotes or else their zero rates.

Since par(z, z_discount) = quote, the implicit function theorem gives dz = (∂par/∂z)⁻¹ (d quote -
∂par/∂z_discount dz_discount).
"""

from collections.abc import Callable
from itertools import accumulate

import numpy as np

from service_core.arrays import Floats
from service_core.errors import InputError
from service_core.market.curves.bootstrap import QuotedCurve, curve_from_quotes
from service_core.market.curves.curve import Curve
from service_core.market.curves.market import Market
from service_core.market.curves.quotes import CurveQuote
from service_core.market.dates.conventions import Term

# The Jacobian is a full matrix, of 32 MB at this size.
_MOST_PILLARS_BESIDE_QUOTES = 2000


def quote_jacobian(market: Market) -> Floats | None:
    """Return the derivative of each pillar's zero rate in each bucket, as [pillar, bucket].

    Both run over the market's `curves` in turn, with quotes in the order given. The
    result is None where no curve has quotes.
    """
    curves = list(market.curves.values())
    if not any(isinstance(curve, QuotedCurve) for curve in curves):
        return None
    edges = [0, *accumulate(len(curve.times) for curve in curves)]
    first, total = edges[1], edges[-1]
    if total > _MOST_PILLARS_BESIDE_QUOTES:
        raise InputError(
            f"Beside a curve of quotes, delta takes at most {_MOST_PILLARS_BESIDE_QUOTES} pillars "
            f"in all, but there are {total}; thin the others.",
            ("market",),
            "over_limit",
        )
    jacobian = np.eye(total)
    for curve, own in zip(curves, map(slice, edges, edges[1:]), strict=True):
        if isinstance(curve, QuotedCurve):
            by_own, by_discounting = curve.quote_slopes()
            if own.start and curve.discounted_on == market.discount_curve:
                jacobian[own] -= by_discounting @ jacobian[:first]
            jacobian[own] = np.linalg.solve(by_own, jacobian[own])
    return jacobian


def with_buckets_moved(market: Market, size: float | Callable[[Floats], Floats]) -> Market:
    """Move every quote, and every zero rate of a curve that has no quotes.

    The `size` may be a function of the buckets' maturities, in years.
    """

    def moved(curve: Curve, discounting: Curve | None) -> Curve:
        maturities = _maturities(curve)
        sizes = size(maturities) if callable(size) else np.full(len(maturities), size)
        if not isinstance(curve, QuotedCurve):
            return curve.with_zero_rates((curve.zero_rates + sizes).tolist())
        follows = curve.discounted_on == market.discount_curve
        return curve_from_quotes(
            curve.index,
            [*map(CurveQuote.moved, curve.quotes, sizes.tolist())],
            curve.quoted_on,
            discount_curve=discounting if follows else curve.discounted_on,
            interpolation=curve.interpolation,
            extrapolate=None if curve.runs_on else curve.extrapolate,
            schedule=curve.schedule,
            fixings=curve.fixings,
        )

    first, *others = market.curves.values()
    discount = moved(first, None)
    return market.with_curves([discount, *(moved(curve, discount) for curve in others)])


def _maturities(curve: Curve) -> Floats:
    """A quote's own term counts, so that the 2Y swap lies at 2 whatever its lags."""
    if not isinstance(curve, QuotedCurve):
        return np.array(curve.times)
    terms = (Term.parse(str(quote.maturity)) for quote in curve.quotes)
    pairs = zip(terms, curve.instruments, strict=True)
    return np.array([term.years if term else instrument.end for term, instrument in pairs])
