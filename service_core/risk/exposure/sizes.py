"""This file sizes an exposure's batches and fits. Memory is counted in floats for each path."""

import math
from collections.abc import Sequence
from itertools import pairwise

from service_core.montecarlo.cost import Dimensions

_LARGEST_BATCH, _BATCH_FLOATS = 1024, 16 << 20
_FITTING_PATHS, _FITTING_FLOATS = (2048, 16384), 12 << 20
# Pools are fitted in at least so many shares, for several workers.
_FEWEST_SHARES = 4
# So many paths of the pilot should lie beyond the quantile.
_PILOT_TAIL = 20
# Beyond so many rules each is fitted on fewer paths, since their errors mostly cancel.
_FEW_RULES = 8
MOST_RIVALS = 8
# What a knot holds besides its bonds: values, controls and samples.
_KNOT_FLOATS = 40


def pool_floats(stretches: int, rows: int, features: int) -> int:
    """A row has an amount and two flags in each stretch."""
    return math.ceil(stretches * (1.25 * rows + 1 + features))


def batch_floats(size: Dimensions, knots: int, pool: int, holders: int) -> int:
    """The largest `pool` is held three times over while it is valued."""
    drawn = size.batch_floats(1, 0, 0, 0) + size.most_observables
    return drawn + _KNOT_FLOATS * knots + 3 * pool + holders


def batch_size(floats: int) -> int:
    batch = _LARGEST_BATCH
    while batch > 16 and batch * floats > _BATCH_FLOATS:
        batch //= 2
    return batch


def rule_paths(paths: int, rules: int) -> int:
    """Each rule is fitted as if to be priced on so many."""
    return paths * _FEW_RULES // max(rules, _FEW_RULES)


def fitting_paths(paths: int, floats: int) -> int:
    """A fit holds the increments and at least the largest pool, which take so many `floats`."""
    fewest, most = _FITTING_PATHS
    count = min(max(min(paths // 4, _FITTING_FLOATS // floats), fewest), most)
    return count - count % _LARGEST_BATCH


def shares(pools: Sequence[int], increments: int, paths: int) -> list[slice]:
    """Say which pools are fitted together, given each one's floats and those of the increments."""
    most = min(_FITTING_FLOATS / paths - increments, sum(pools) / _FEWEST_SHARES)
    firsts, held = [0], 0
    for index, floats in enumerate(pools):
        if held and held + floats > most:
            firsts.append(index)
            held = 0
        held += floats
    return [slice(*ends) for ends in pairwise([*firsts, len(pools)])]


def pilot_paths(paths: int, quantile: float) -> int:
    return math.ceil(min(_PILOT_TAIL / (1 - quantile), paths) / _LARGEST_BATCH) * _LARGEST_BATCH
