"""A model vega is written here as a sum of the vegas of options that can be traded.

A trade's vega is projected, by least squares, on the hedges' own. It is measured in *elements*:
each rate and factor at all times, and with a smaller weight between each two of the hedges'
expiries. The second kind tells apart hedges that cover the same rates at different times.
The parallel vega is a last element, so heavy that the hedges all but cancel it.

    the hedges' vegas ──► a matrix ──► × the trade's vegas ──► amounts of the hedges

Both kinds of vega are noisy, and their noises may add or cancel. So both are measured on the same
batches of paths, and an amount's error is that of its linear response to each batch. Beside
path payoffs, whose vegas have far more noise, the hedges take fewer paths, of their own.
"""

from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from scipy import sparse

from service_core.arrays import Floats, Singles
from service_core.errors import InputError
from service_core.execution import checkpoint
from service_core.model.libor import LiborModel
from service_core.montecarlo.blocks import PathSchedule
from service_core.pricing.pricer import Pricer
from service_core.pricing.reporting.results import Estimate, Hedge, Report
from service_core.risk.figures import Figures

MOST_UNEXPLAINED = 0.25
_WEIGHT_OF_TIME, _WEIGHT_OF_PARALLEL = 0.35, 4.0
_MOST_BLOCKS, _MOST_ELEMENTS = 12, 3000
# Mixes of hedges whose vega is below this share of one hedge's are noise, and are left unused.
_SMALLEST_MIX = 2e-3
# The share of a swing over which the least squares are differenced.
_NUDGE = 1e-3
# Beside path payoffs they take this share of the paths, which adds a tenth to an amount's error.
# That part of the error needs few groups.
_SHARE_BESIDE_PAYOFFS, _FEWEST_PATHS, _OWN_GROUPS, _STREAM = 4, 1024, 8, 19


def paths_beside(products: Pricer, paths: int) -> int:
    """The hedges take so many where the products take these `paths`."""
    has_options = any(trade.is_strip for trade in products.result_index.book.trades)
    if has_options or not products.simulation.variance_reduction:
        return paths
    return min(max(paths // _SHARE_BESIDE_PAYOFFS, _FEWEST_PATHS), paths)


def schedule_beside(products: Pricer, schedule: PathSchedule) -> PathSchedule:
    paths = paths_beside(products, schedule.paths)
    if paths == schedule.paths:
        return schedule
    return replace(schedule, stream=_STREAM, paths=paths, first_look=0, groups=_OWN_GROUPS)


def block_ends(hedges: Pricer) -> Floats:
    """List the hedges' expiries, thinned to as many as can be afforded."""
    model = hedges.model
    trades = hedges.result_index.book.trades
    expiries = np.unique([trade.options[-1].swap.exercise for trade in trades])
    most = min(_MOST_BLOCKS, _MOST_ELEMENTS // (model.tenor.rates * len(model.factors)) - 1)
    picks = np.linspace(len(expiries) - 1, 0, max(min(len(expiries), most), 0)).round()
    return expiries[picks.astype(np.intp)[::-1]]


def element_moves(model: LiborModel, ends: Floats) -> sparse.csr_array:
    """These are [element, block × factor × rate].

    They do not depend on how a factor's scale is split.
    """
    variances = np.array([max(d.variance for d in f.regimes.drivers) for f in model.factors])
    scales = np.repeat(np.where(variances > 0, variances, np.inf) ** -0.5, model.tenor.rates)
    blocks = len(ends) + 1
    by_time = np.vstack([np.ones(blocks), _WEIGHT_OF_TIME * np.eye(blocks)][: 1 + (blocks > 1)])
    each = sparse.kron(sparse.csr_array(by_time), sparse.diags_array(scales))
    parallel = np.full((1, each.shape[1]), _WEIGHT_OF_PARALLEL * scales.max())
    return sparse.csr_array(sparse.vstack([each, sparse.csr_array(parallel)]))


@dataclass(frozen=True, eq=False)
class HedgeQuotes:
    """Each hedge has a label, and a value for +1 bp of its normal volatility on a notional of 1."""

    labels: list[str | int | None]
    vegas: Floats
    errors: Floats

    @classmethod
    def of(cls, hedges: Pricer, report: Report) -> "HedgeQuotes":
        vols = []
        for index, result in enumerate(report.results):
            price = next(iter(result.prices.values()))
            if price.normal_vol is None:
                raise InputError(
                    "In this model the hedge has no time value to speak of, and so no vega; give "
                    "it a strike nearer the forward or a later expiry, or remove it.",
                    ("hedges", index),
                )
            vols.append((price.normal_vol, price.normal_vol + (price.normal_vol_std_error or 0)))
        strips = hedges.result_index.book.strips(hedges.model.term_structure, 0.0)
        vegas, above = (1e-4 * strips.time_value("normal", own)[1] for own in np.array(vols).T)
        return cls([result.id for result in report.results], vegas, above - vegas)

    def hedges(self, amounts: Floats, errors: Floats) -> list[Hedge]:
        errors = np.hypot(errors * self.vegas, amounts * self.errors)
        columns = (amounts * self.vegas).tolist(), errors.tolist(), (0.0 - amounts).tolist()
        return [Hedge(*row) for row in zip(*columns, self.labels, strict=True)]


@dataclass(frozen=True, eq=False)
class VegaProjection:
    """`vegas` [hedge, element] and `deltas` [hedge, bucket] are on a notional of 1, and `swings`
    has both. `amounts` [hedge, element] takes a trade's vegas to the notionals of the hedges that
    it amounts to. It uses `rank` mixes."""

    deltas: Floats
    vegas: Floats
    swings: Singles
    amounts: Floats
    rank: int
    quoted: HedgeQuotes

    @classmethod
    def of(cls, hedges: Figures, buckets: int, quoted: HedgeQuotes) -> "VegaProjection":
        """The hedges' figures are their deltas in so many `buckets`, and then their vegas."""
        count = len(quoted.labels)
        deltas, vegas = np.hsplit(hedges.table[0, :count], [buckets])
        return cls(deltas, vegas, hedges.swings[:, :count], *_least_squares(vegas), quoted)

    def errors(self, vegas: Floats, own_swings: Singles) -> tuple[Floats, Floats]:
        """Give those of the amounts [target, hedge] and of the net deltas [target, bucket].

        The trades have these `vegas` [target, element]. Their deltas have the first of the
        `own_swings`, and their amounts would have the rest if the hedges' vegas were exact.
        """
        amounts, buckets = vegas @ self.amounts.T, self.deltas.shape[1]
        of_amounts, of_nets = np.zeros_like(amounts), np.zeros((len(vegas), buckets))
        none = np.zeros_like(self.swings[0])
        for of_hedges, own in zip_longest(self.swings, own_swings, fillvalue=none):
            checkpoint()
            nudged, _ = _least_squares(self.vegas + _NUDGE * of_hedges[:, buckets:], self.rank)
            swings = own[:, buckets:] + (vegas @ nudged.T - amounts) / _NUDGE
            of_amounts += swings**2
            traded = swings @ self.deltas + amounts @ of_hedges[:, :buckets]
            of_nets += (own[:, :buckets] - traded) ** 2
        return np.sqrt(of_amounts), np.sqrt(of_nets)

    def unexplained(self, vegas: Floats, errors: Floats, parallel: Estimate) -> float:
        """It is 0 for a vega that cannot be told from none, such as a swap's.

        Many noisy elements can hide a vega that their sum shows.
        """
        size = float(np.linalg.norm(vegas[:-1]))
        left = float(np.linalg.norm((vegas - (self.amounts @ vegas) @ self.vegas)[:-1]))
        errors = errors[:-1]
        is_seen = size > 4 * np.linalg.norm(errors) or abs(parallel.value) > 4 * parallel.std_error
        return min(left / size, 1.0) if is_seen and size > 1e-18 else 0.0


def _least_squares(vegas: Floats, rank: int | None = None) -> tuple[Floats, int]:
    """Give the pseudo-inverse [hedge, element] on the largest mixes, and how many those are."""
    norms = np.linalg.norm(vegas, axis=1, keepdims=True) + 1e-300
    units = vegas / norms
    squares, mixes = np.linalg.eigh(units @ units.T)
    rank = int((squares > _SMALLEST_MIX**2).sum()) if rank is None else rank
    used = slice(len(squares) - rank, None)
    return (mixes[:, used] / squares[used]) @ (mixes[:, used].T @ units) / norms, rank
