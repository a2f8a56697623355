"""This file sums the options' payoffs less their controls over the paths."""

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.controls.settlement import ChunkOptions, Columns, Lookup
from service_core.montecarlo.kernel.compiling import TILE, inner, kernel, reduction
from service_core.montecarlo.kernel.functions import at_least, bits_of, float_of
from service_core.montecarlo.kernel.rows import add_multiple, copy, fill
from service_core.products.payoffs.observables import ONE

_WIDTH = 2 * TILE
# A control has its two legs at its step's end, then before its overrun, then their hedge's gains.
_BEFORE, _GAINS = 2, 4


@kernel
def settle(
    options: ChunkOptions,
    columns: Columns,
    observed: Floats,
    lookup: Lookup,
    moments: Floats,
    basket_samples: Floats,
) -> None:
    runs, _, paths = observed.shape
    legs = np.empty((len(columns.sources), 6, _WIDTH))
    payoffs = np.empty((len(columns.sources), _WIDTH))
    samples = np.empty(_WIDTH)
    for swap in range(len(options.legs)):
        lag = options.legs[swap, 3]
        for first in range(0, paths, _WIDTH):
            end = min(first + _WIDTH, paths)
            n = end - first
            _swap_legs(options, swap, observed, lookup, first, end, legs)
            for option in range(options.starts[swap], options.starts[swap + 1]):
                sign, strike = options.signs[option], options.strikes[option]
                for column in range(len(payoffs)):
                    source = columns.sources[column] if options.flipped[option] else -1
                    floating, annuity, payoff = legs[column, 0], legs[column, 1], payoffs[column]
                    side = sign if source < 0 else -sign
                    for p in range(n):
                        payoff[p] = at_least(side * (floating[p] - strike * annuity[p]), 0.0)
                    if column >= runs and len(lookup.overruns):
                        one, other = legs[column, _BEFORE], legs[column, _BEFORE + 1]
                        of_one, of_other = legs[column, _GAINS], legs[column, _GAINS + 1]
                        for p in range(n):
                            held = side if side * (one[p] - strike * other[p]) > 0 else 0.0
                            payoff[p] -= held * (of_one[p] - strike * of_other[p])
                    if column >= runs or (lag == ONE and (source < 0 or source == column)):
                        continue
                    lags, parity = observed[column, lag, first:end], sign * (source >= 0)
                    full, full_annuity = legs[max(source, 0), 0], legs[max(source, 0), 1]
                    for p in range(n):
                        own = lags[p] * (floating[p] - strike * annuity[p])
                        payoff[p] = lags[p] * payoff[p] + parity * (
                            own - (full[p] - strike * full_annuity[p])
                        )
                for estimator in range(len(columns.mixing)):
                    fill(samples, 0.0, n)
                    for column in range(len(payoffs)):
                        if columns.mixing[estimator, column] != 0:
                            add_multiple(
                                payoffs[column], columns.mixing[estimator, column], samples, n
                            )
                        blend = sign * options.blends[option] * columns.blending[estimator, column]
                        is_hedged = column >= runs and len(lookup.overruns) > 0
                        for kind in range((1 + is_hedged) if blend else 0):
                            amount, leg = -blend if kind else blend, kind * _GAINS
                            add_multiple(legs[column, leg], amount, samples, n)
                            add_multiple(legs[column, leg + 1], -strike * amount, samples, n)
                    total, squares, peak = _moments(samples, n)
                    output = options.outputs[option]
                    moments[0, output, estimator] += total
                    moments[1, output, estimator] += squares
                    moments[2, output, estimator] = max(moments[2, output, estimator], peak)
                    for entry in range(
                        options.basket_starts[option], options.basket_starts[option + 1]
                    ):
                        basket = basket_samples[options.baskets[entry], estimator, first:end]
                        add_multiple(samples, options.holdings[entry], basket, n)


@inner
def _swap_legs(
    options: ChunkOptions,
    swap: int,
    observed: Floats,
    lookup: Lookup,
    first: int,
    end: int,
    legs: Floats,
) -> None:
    runs, n, variable = len(observed), end - first, max(options.variables[swap], 0)
    for run in range(runs):
        copy(observed[run, options.legs[swap, 0], first:end], legs[run, 0], n)
        add_multiple(observed[run, options.legs[swap, 1], first:end], 1.0, legs[run, 0], n)
        copy(observed[run, options.legs[swap, 2], first:end], legs[run, 1], n)
    for kind in range(len(legs) - runs):
        places, scales = lookup.places[variable, first:end], lookup.scales[variable, first:end]
        floating, annuity = legs[runs + kind, 0], legs[runs + kind, 1]
        one, other = lookup.tables[kind, swap, 0], lookup.tables[kind, swap, 1]
        for p in range(n):
            node = np.uint32(places[p])
            share, after = places[p] - node, node + np.uint32(1)
            floating[p] = scales[p] * (one[node] + share * (one[after] - one[node]))
            annuity[p] = scales[p] * (other[node] + share * (other[after] - other[node]))
        if len(lookup.overruns) == 0:
            continue
        overruns, own, last = lookup.overruns[swap, first:end], legs[runs + kind], len(one) - 2.0
        floating, annuity = own[_BEFORE], own[_BEFORE + 1]
        of_floating, of_annuity = own[_GAINS], own[_GAINS + 1]
        for p in range(n):
            # No NaN passes these, to be used as an index.
            place = places[p] - overruns[p]
            place = place if place > 0 else 0.0
            floating[p] = place if place < last else last
        for p in range(n):
            node = np.uint32(floating[p])
            share, after, gain = floating[p] - node, node + np.uint32(1), scales[p] * overruns[p]
            rise, other_rise = one[after] - one[node], other[after] - other[node]
            floating[p], annuity[p] = one[node] + share * rise, other[node] + share * other_rise
            of_floating[p], of_annuity[p] = rise * gain, other_rise * gain


@reduction
def _moments(samples: Floats, n: int) -> tuple[float, float, float]:
    """Squares are ordered as their bits are, and the largest of whole numbers vectorizes."""
    total, squares, peak = 0.0, 0.0, 0
    for p in range(n):
        square = samples[p] * samples[p]
        total, squares, peak = total + samples[p], squares + square, max(peak, bits_of(square))
    return total, squares, float_of(peak)
