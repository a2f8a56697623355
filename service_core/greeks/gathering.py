"""From one target's measured figures to its Greeks, with their labels and warnings."""

import datetime
from collections.abc import Sequence

import numpy as np

from service_core.arrays import Floats
from service_core.greeks.directions import curves_of
from service_core.greeks.hedges import MOST_UNEXPLAINED, Projection
from service_core.market.curve import Curve
from service_core.model.libor import LiborModel
from service_core.pricing.results import Delta, Estimate, Greeks, Vega
from service_core.pricing.review import LARGEST_PEAK_SHARE

_NOTHING = Estimate(0.0, 0.0)
# A Greek's error matters beyond this share of the largest of its kind.
_VISIBLE = 0.005


class Gatherer:
    """The figures come in this order, as far as they were asked for: the parallel delta and its
    buckets, the parallel vega and its buckets, the hedges and their elements, and gamma."""

    def __init__(
        self,
        model: LiborModel,
        scheme: str,
        kinds: Sequence[str],
        projection: Projection | None,
        hedge_labels: Sequence[str | int | None],
    ) -> None:
        self._scheme, self._kinds, self._factors = scheme, kinds, len(model.factors)
        self._projection, self._hedge_labels = projection, hedge_labels
        today = model.market.valuation_date
        self._pillars = [*(_labels(curve, today) for curve in curves_of(model.market)), ()][:2]
        self._rates = tuple(map(model.tenor.label, range(model.tenor.rates)))

    def greeks(self, figures: Floats, size: float) -> tuple[Greeks, list[tuple[str, str]]]:
        """`figures` is [(value, standard error, peak share), Greek], for a notional of 1."""
        scaled, doubts, first = figures * np.array([[size], [abs(size)], [1.0]]), [], 0
        peaked = False

        def take(count: int) -> Floats:
            nonlocal first
            first += count
            taken: Floats = scaled[:, first - count : first]
            return taken

        def estimates(count: int) -> list[Estimate]:
            nonlocal peaked
            values, errors, peaks = take(count)
            visible = errors > _VISIBLE * np.abs(values).max()
            peaked |= bool((visible & (peaks > LARGEST_PEAK_SHARE)).any())
            pairs = zip(values.tolist(), errors.tolist(), strict=True)
            return [
                Estimate(value, error) if value or error else _NOTHING for value, error in pairs
            ]

        delta = vega = None
        if "delta" in self._kinds:
            parallel, *buckets = estimates(1 + sum(map(len, self._pillars)))
            split = len(self._pillars[0])
            delta = Delta(parallel, buckets[:split], buckets[split:], *self._pillars)
        if "vega" in self._kinds:
            count, hedges, unexplained = len(self._rates), None, None
            parallel, *buckets = estimates(1 + self._factors * count)
            if projection := self._projection:
                amounts, errors, _ = take(len(self._hedge_labels))
                hedges = projection.hedges(amounts, errors, self._hedge_labels)
                unexplained = projection.unexplained(take(projection.vegas.shape[1])[0])
            rates = [buckets[n : n + count] for n in range(0, len(buckets), count)]
            vega = Vega(parallel, rates, self._rates, hedges, unexplained)
            if unexplained is not None and unexplained > MOST_UNEXPLAINED:
                message = (
                    f"The hedges leave {unexplained:.0%} of the model vega unexplained, so they do "
                    "not cancel it; add hedges whose expiries and swaps cover the trade's own."
                )
                doubts.append(("vega_unexplained", message))
        gamma = estimates(1)[0] if "gamma" in self._kinds else None
        if peaked:
            message = (
                "A few paths carry the weight of its Greeks, so their error bars may be too small; "
                "use more paths, the full scheme and the spot measure."
            )
            doubts.append(("few_paths", message))
        return Greeks(self._scheme, delta, vega, gamma), doubts


def _labels(curve: Curve, today: datetime.date | None) -> tuple[str, ...]:
    """A curve's quotes; else its pillars, as dates if they all are whole days."""
    if curve.quote_labels:
        return curve.quote_labels
    days = np.multiply(curve.times, 365)
    if today is None or not np.allclose(days, days.round(), rtol=0, atol=1e-6):
        return tuple(f"{time:.10g}" for time in curve.times)
    return tuple(str(today + datetime.timedelta(day)) for day in days.round().tolist())
