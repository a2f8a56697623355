"""Writes a model vega as a sum of the vegas of options that can be traded.

A trade's vega is projected, by least squares, on the hedges' own. It is measured in *elements*:
each rate and factor at all times, and with a smaller weight between each two of the hedges'
expiries. The second kind tells apart hedges that cover the same rates at different times.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from service_core.arrays import Floats
from service_core.errors import InputError
from service_core.model.libor import LiborModel
from service_core.pricing.pricer import Pricer
from service_core.pricing.results import Hedge, Report
from service_core.products.resolved import Strip

MOST_UNEXPLAINED = 0.25
_WEIGHT_OF_TIME = 0.35
_MOST_BLOCKS, _MOST_ELEMENTS = 12, 3000
# Mixes of hedges whose vega is below this share of one hedge's are noise, and are left unused.
_SMALLEST_MIX = 2e-3


def block_ends(hedges: Pricer) -> Floats:
    """The hedges' expiries, thinned to as many as can be afforded."""
    model: LiborModel = hedges.model
    trades = [trade for trade in hedges.accounts.book.trades if isinstance(trade, Strip)]
    expiries = np.unique([trade.options[-1].swap.exercise for trade in trades])
    most = min(_MOST_BLOCKS, _MOST_ELEMENTS // (model.tenor.rates * len(model.factors)) - 1)
    picks = np.linspace(len(expiries) - 1, 0, max(min(len(expiries), most), 0)).round()
    return expiries[picks.astype(np.intp)[::-1]]


def element_moves(model: LiborModel, ends: Floats) -> sparse.csr_array:
    """As [element, block × factor × rate]. They do not depend on how a factor's scale is split."""
    variances = np.array([max(d.variance for d in f.regimes.drivers) for f in model.factors])
    scales = np.repeat(np.where(variances > 0, variances, np.inf) ** -0.5, model.tenor.rates)
    blocks = len(ends) + 1
    by_time = np.vstack([np.ones(blocks), _WEIGHT_OF_TIME * np.eye(blocks)][: 1 + (blocks > 1)])
    return sparse.csr_array(sparse.kron(sparse.csr_array(by_time), sparse.diags_array(scales)))


def quote_vegas(hedges: Pricer, report: Report) -> Floats:
    """Each hedge's value for +1 bp of its normal volatility, on a notional of 1."""
    vols = []
    for index, result in enumerate(report.results):
        vol = next(iter(result.prices.values())).normal_vol
        if vol is None:
            raise InputError(
                "In this model the hedge has no time value to speak of, and so no vega; give it a "
                "strike nearer the forward or a later expiry, or remove it.",
                ("hedges", index),
            )
        vols.append(vol)
    strips = hedges.accounts.book.strips(hedges.model.term_structure, 0.0)
    return 1e-4 * strips.time_value("normal", np.array(vols))[1]


@dataclass(frozen=True, eq=False)
class Projection:
    """`vegas` [hedge, element] are on a notional of 1, and `amounts` [hedge, element] takes a
    trade's vegas to the notionals of the hedges that it amounts to."""

    vegas: Floats
    amounts: Floats
    quote_vegas: Floats

    @classmethod
    def of(cls, vegas: Floats, quote_vegas: Floats) -> "Projection":
        norms = np.linalg.norm(vegas, axis=1, keepdims=True) + 1e-300
        inverse = np.linalg.pinv(
            (vegas / norms).T, _SMALLEST_MIX / np.linalg.norm(vegas / norms, 2)
        )
        return cls(vegas, inverse / norms, quote_vegas)

    def hedges(
        self, amounts: Floats, errors: Floats, labels: Sequence[str | int | None]
    ) -> list[Hedge]:
        figures = zip(
            amounts.tolist(), errors.tolist(), self.quote_vegas.tolist(), labels, strict=True
        )
        return [
            Hedge(a * vega, error * abs(vega), 0.0 - a, label) for a, error, vega, label in figures
        ]

    def unexplained(self, vegas: Floats, errors: Floats) -> float:
        """0 for a vega that cannot be told from none, such as a swap's."""
        size = float(np.linalg.norm(vegas))
        left = float(np.linalg.norm(vegas - (self.amounts @ vegas) @ self.vegas))
        return min(left / size, 1.0) if size > 4 * np.linalg.norm(errors) + 1e-18 else 0.0
