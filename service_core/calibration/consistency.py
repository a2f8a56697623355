"""Names the quotes that no model could fit together."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from service_core.calibration.quotes import QuoteSet
from service_core.errors import Notice
from service_core.products.resolved import Swap

# A volatility this many times above or below the median is probably in another unit.
_OUTLIER = 12.0
_SMALLEST_PLAUSIBLE_NORMAL_VOL = 2e-4
# Quotes on one product may differ by rounding: 0.5 bp of normal volatility.
_ROUNDING = 0.5e-4


def quote_notices(quotes: QuoteSet) -> Iterator[Notice]:
    yield from _mis_scaled(quotes)
    by_underlying: dict[tuple[Swap, ...], list[int]] = defaultdict(list)
    by_strike: dict[tuple[Swap, float], list[int]] = defaultdict(list)
    for index, held in enumerate(quotes.book.holdings):
        options = [quotes.book.options[row] for row in held]
        by_underlying[tuple(option.swap for option in options)].append(index)
        by_strike[options[0].swap, options[0].strike].append(index)
    for indices in by_underlying.values():
        yield from _across_strikes(quotes, indices)
    for indices in by_strike.values():
        yield from _across_maturities(quotes, indices)


def _mis_scaled(quotes: QuoteSet) -> Iterator[Notice]:
    vols = quotes.normal_vols
    median = float(np.median(vols))
    suspect = (vols > _OUTLIER * median) | (vols < median / _OUTLIER)
    for index in np.flatnonzero(suspect | (vols < _SMALLEST_PLAUSIBLE_NORMAL_VOL)).tolist():
        quote = quotes.quotes[index]
        yield Notice(
            "mis_scaled_quote",
            f"quotes[{index}], {quote.unit} {quote.value:g}, is a normal volatility of "
            f"{vols[index] * 1e4:.3g} bp, and the median is {median * 1e4:.3g} bp; check its unit.",
            ("quotes", index),
        )


def _across_maturities(quotes: QuoteSet, indices: list[int]) -> Iterator[Notice]:
    lengths = {index: len(quotes.book.holdings[index]) for index in indices}
    for short, long in pairwise(sorted(indices, key=lengths.__getitem__)):
        gain = quotes.time_values[long] - quotes.time_values[short]
        if lengths[long] > lengths[short] and gain < 0:
            yield Notice(
                "negative_caplet",
                f"quotes[{long}] is longer than quotes[{short}] at the same strike, yet has "
                f"{-gain * 1e4:.3g} bp less time value: they imply a negative caplet or floorlet "
                "between them. Check both.",
                ("quotes", long),
            )


def _across_strikes(quotes: QuoteSet, indices: list[int]) -> Iterator[Notice]:
    strips = quotes.strips
    strikes = {i: quotes.book.options[quotes.book.holdings[i][0]].strike for i in indices}
    ordered = sorted(indices, key=strikes.__getitem__)
    for first, second in pairwise(ordered):
        gap = abs(quotes.normal_vols[first] - quotes.normal_vols[second])
        if strikes[first] == strikes[second] and gap > _ROUNDING:
            yield _contradiction(
                [first, second], f"are the same option, {gap * 1e4:.3g} bp of volatility apart"
            )
    distinct = list({strikes[index]: index for index in ordered}.values())
    if len(distinct) < 2:
        return
    in_the_money = strips.annuities * np.maximum(strips.forwards - strips.strikes, 0)
    calls = quotes.time_values + strips.total(in_the_money)
    slack = _ROUNDING * strips.time_value("normal", quotes.normal_vols)[1]
    for low, high in pairwise(distinct):
        if calls[high] - slack[high] > calls[low] + slack[low]:
            yield _contradiction([low, high], "make the call with the higher strike worth more")
    for low, middle, high in zip(distinct, distinct[1:], distinct[2:], strict=False):
        ends = [calls[low] + slack[low], calls[high] + slack[high]]
        chord = np.interp(strikes[middle], [strikes[low], strikes[high]], ends)
        if calls[middle] - slack[middle] > chord:
            yield _contradiction([low, middle, high], "give a butterfly a negative price")


def _contradiction(indices: list[int], what: str) -> Notice:
    names = " and ".join(f"quotes[{index}]" for index in indices)
    return Notice(
        "contradictory_quotes", f"{names} {what}; no model fits them all.", ("quotes", indices[1])
    )
