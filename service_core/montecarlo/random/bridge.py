"""A Brownian bridge lets a path's first few normal numbers draw its outline.

The first gives the sum of all the increments, and each later one splits a sum `S` in two. With `a`
and `b` the variances of the two parts, the first part is

    S a / (a + b) + Z √(a b / (a + b))

Given its jumps' counts or its subordinator a driver is Gaussian, with variances that differ by
path, so each path is bridged in its own time.
"""

from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices

# This keeps a stretch with no variance from dividing by zero.
LEAST_VARIANCE = 1e-300


class Bridge(NamedTuple):
    """Split `i` cuts the increments from `firsts[i]` on at `middles[i]`, with normal `i + 1`.

    Those between two of the `levels` do not depend on each other.
    """

    firsts: Indices
    middles: Indices
    levels: Indices

    @classmethod
    def over(cls, times: Floats) -> "Bridge":
        """Cut each stretch between these `times` at the one that is nearest to its middle."""
        lows, highs = np.array([0]), np.array([len(times) - 1])
        firsts, middles = [lows[:0]], [lows[:0]]
        while (wide := highs - lows > 1).any():
            lows, highs = lows[wide], highs[wide]
            halves = (times[lows] + times[highs]) / 2
            above = np.searchsorted(times, halves)
            nearest = above - (halves - times[above - 1] <= times[above] - halves)
            cuts = nearest.clip(lows + 1, highs - 1)
            firsts.append(lows)
            middles.append(cuts)
            lows, highs = np.c_[lows, cuts].ravel(), np.c_[cuts, highs].ravel()
        levels = np.cumsum([len(own) for own in firsts])
        return cls(np.concatenate(firsts), np.concatenate(middles), levels)


def add_bridged(bridge: Bridge, normals: Floats, variances: Floats, moves: Floats) -> None:
    """Add independent Gaussian increments of these `variances`, which are used up, to `moves`.

    All are [tick, factor, path]. A stretch's sum is kept in the place of its first increment.
    """
    splits = []
    for start, end in zip(bridge.levels[-2::-1], bridge.levels[:0:-1], strict=True):
        firsts, middles = bridge.firsts[start:end], bridge.middles[start:end]
        early, late = variances[firsts], variances[middles]
        variances[firsts] = whole = early + late
        shares = early / (whole + LEAST_VARIANCE)
        splits.append(
            (firsts, middles, shares, normals[start + 1 : end + 1] * np.sqrt(shares * late))
        )
    sums = np.empty_like(moves)
    sums[:1] = normals[:1] * np.sqrt(variances[:1])
    for firsts, middles, shares, noise in reversed(splits):
        whole = sums[firsts]
        noise += shares * whole
        sums[firsts], sums[middles] = noise, whole - noise
    moves += sums
