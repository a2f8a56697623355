"""Settlement takes a chunk's observables to its options' payoffs, less their controls, and sums.

Each *column* is one way to value the options: first the evolvers (a scheme each), then the kinds of
control. An *estimator* is a fixed mix of the columns, such as one scheme less its control.

An option that is *flipped* is simulated from its other side, by parity. With `v` the value of
exercising, `lag × v⁺ = lag × (-v)⁺ + (lag × v - u) + u`, where `u` is the full scheme's `v`. The
last term's mean is the swap on today's curve, so it need not be simulated. The approximate schemes
break parity, and the middle term is what keeps their own prices. A *blend* adds a
multiple of `u`, which takes an option part of the way to its other side.
"""

from typing import NamedTuple

import numpy as np

from service_core.arrays import Flags, Floats, Indices
from service_core.execution import checkpoint
from service_core.montecarlo.controls.tables import interpolated, interpolated_with_slopes
from service_core.products.payoffs.observables import ONE

# Options are valued a few at a time, so that their payoffs stay in the cache.
_VALUES_AT_A_TIME = 1 << 16


class ChunkOptions(NamedTuple):
    """A chunk has swaps, with their `legs` and their controls' `variables` (or -1), and options.

    Swap `i` has the options from `starts[i]`. Option `j` is output `outputs[j]` of the sums, and
    from `basket_starts[j]` on, `baskets` hold `holdings` of it. One with a sign of 0 adds nothing.
    """

    legs: Indices
    variables: Indices
    starts: Indices
    strikes: Floats
    signs: Floats
    flipped: Flags
    blends: Floats
    outputs: Indices
    basket_starts: Indices
    baskets: Indices
    holdings: Floats


class Columns(NamedTuple):
    """`mixing` is [estimator, column]. `sources` has, for each column, the one that gives its `u`,
    or -1 if its options are never flipped. `blending` [estimator, column] mixes the columns' swaps
    into what a blend adds."""

    mixing: Floats
    sources: Indices
    blending: Floats


class Lookup(NamedTuple):
    """`tables` is [kind, swap, leg, node]; `places` and `scales` are [variable, path].

    Where dates lie inside steps, the controls have `overruns` [swap, path]; else that is empty.
    """

    tables: Floats
    places: Floats
    scales: Floats
    overruns: Floats


def settle(
    options: ChunkOptions,
    columns: Columns,
    observed: Floats,
    lookup: Lookup,
    moments: Floats,
    basket_samples: Floats,
) -> None:
    """From `observed` [evolver, observable, path], set `moments` [moment, output, estimator], and
    add to `basket_samples` [basket, estimator, path]."""
    evolvers, _, paths = observed.shape
    owners = np.repeat(np.arange(len(options.legs)), np.diff(options.starts))
    count = max(_VALUES_AT_A_TIME // (len(columns.sources) * paths), 1)
    held = slice(0)
    for first in range(0, len(owners), count):
        checkpoint()
        some = slice(first, first + count)
        swaps = slice(owners[some][0], owners[some][-1] + 1)
        if swaps != held:
            held, legs = swaps, swap_legs(options, swaps, observed, lookup)
        flipped = (options.flipped[some] & (columns.sources >= 0)[:, None])[:, :, None]
        values, payoffs = valued(options, some, legs, owners[some] - swaps.start, flipped)
        lags, lagged = options.legs[owners[some], 3], values
        if (lags != ONE).any():
            lagged = values.copy()
            lagged[:evolvers] *= observed[:, lags]
            payoffs[:evolvers] *= observed[:, lags]
        for column, source in enumerate(columns.sources[:evolvers].tolist()):
            if flipped[column].any() and (source != column or lagged is not values):
                payoffs[column] += (lagged[column] - values[source]) * flipped[column]
        samples = np.tensordot(columns.mixing, payoffs, 1)
        if options.blends[some].any():
            samples += np.tensordot(columns.blending, values, 1) * options.blends[some, None]
        samples = samples.swapaxes(0, 1)
        moments[:, options.outputs[some]] = moments_of(samples)
        for option, sample in enumerate(samples, start=first):
            for entry in range(*options.basket_starts[option : option + 2]):
                basket_samples[options.baskets[entry]] += options.holdings[entry] * sample


def swap_legs(options: ChunkOptions, swaps: slice, observed: Floats, lookup: Lookup) -> Floats:
    """Give the floating legs and annuities of some swaps, as [column, kind, leg, swap, path].

    With overruns there are three kinds: those at the end, those before it, and the hedge's gains.
    """
    (a, b, annuity, _), runs = options.legs[swaps].T, len(observed)
    kinds = 3 if len(lookup.overruns) else 1
    legs = np.zeros((runs + len(lookup.tables), kinds, 2, len(a), observed.shape[2]))
    np.add(observed[:, a], observed[:, b], out=legs[:runs, 0, 0])
    legs[:runs, 0, 1] = observed[:, annuity]
    if len(lookup.tables):
        # A swap with no variable has tables of zeros, so any variable will do.
        variables, tables = options.variables[swaps], lookup.tables[:, swaps].swapaxes(1, 2)
        places, scales = lookup.places[variables], lookup.scales[variables]
        legs[runs:, 0] = interpolated(tables, places) * scales
        if len(lookup.overruns):
            overruns = lookup.overruns[swaps]
            places = np.fmin(np.fmax(places - overruns, 0), tables.shape[-1] - 2)
            legs[runs:, 1], slopes = interpolated_with_slopes(tables, places)
            legs[runs:, 2] = slopes * (scales * overruns)
    return legs


def valued(
    options: ChunkOptions, some: slice, legs: Floats, swaps: Indices, flipped: Flags
) -> tuple[Floats, Floats]:
    """Give what exercising some options is worth, and their payoffs, as [column, option, path].

    Each is on one of the `swaps` of the `legs`, and pays from its other side if `flipped`.
    """
    legs = legs if legs.shape[3] == 1 else legs.take(swaps, axis=3)
    by_kind = legs[:, :, 0] - options.strikes[some, None] * legs[:, :, 1]
    by_kind *= options.signs[some, None]
    sided = by_kind * (1.0 - 2 * flipped[:, None]) if flipped.any() else by_kind
    values, payoffs = by_kind[:, 0], np.maximum(sided[:, 0], 0)
    if by_kind.shape[1] > 1:
        values -= by_kind[:, 2]
        payoffs -= (sided[:, 1] > 0) * sided[:, 2]
    return values, payoffs


def moments_of(samples: Floats) -> Floats:
    """Take, over the last axis, the sum, the sum of squares and the largest square."""
    peaks = np.maximum(samples.max(axis=-1), -samples.min(axis=-1)) ** 2
    return np.array([samples.sum(axis=-1), np.vecdot(samples, samples), peaks])
