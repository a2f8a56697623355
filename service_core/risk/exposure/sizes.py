"""This file sizes an exposure's batches and fits. Memory is counted in floats for each path."""

import math

from service_core.montecarlo.cost import Dimensions
from service_core.risk.exposure.plan import ExposurePlan

_LARGEST_BATCH, _BATCH_FLOATS = 1024, 24 << 20
_SHARE_FLOATS, _FEWEST_SHARES = 12 << 20, 4
_REGRESSION_PATHS, _PILOT_PATHS = (2048, 16384), 1024
# So many paths of the pilot should lie beyond the quantile.
_PILOT_TAIL = 20
# Beyond so many rules each is fitted on fewer paths, since their errors mostly cancel.
_FEW_RULES = 8
# What a knot holds besides its bonds: values, controls and samples.
KNOT_FLOATS = 32


def batch_size(plan: ExposurePlan) -> int:
    size = Dimensions.of(plan.evolvers)
    pool = max((pool.floats for pool in plan.pools), default=0)
    return batch_for(size, len(plan.discounts), pool + plan.holders)


def batch_floats(size: Dimensions, knots: int, further: int) -> int:
    return size.batch_floats(1, 0, 0, 0) + size.most_observables + KNOT_FLOATS * knots + further


def batch_for(size: Dimensions, knots: int, further: int) -> int:
    batch = _LARGEST_BATCH
    while batch > 16 and batch * batch_floats(size, knots, further) > _BATCH_FLOATS:
        batch //= 2
    return batch


def rule_paths(paths: int, rules: int) -> int:
    """Each rule is fitted as if to be priced on so many."""
    return paths * _FEW_RULES // max(rules, _FEW_RULES)


def regression_paths(paths: int) -> int:
    fewest, most = _REGRESSION_PATHS
    return min(max(paths // 4 // _LARGEST_BATCH * _LARGEST_BATCH, fewest), most)


def share_floats(floats: int, paths: int) -> float:
    """Pools that are fitted together hold so many of all pools' `floats`."""
    return min(_SHARE_FLOATS / paths, floats / _FEWEST_SHARES)


def pilot_paths(paths: int, quantile: float) -> int:
    wanted = min(_PILOT_TAIL / (1 - quantile), paths)
    return math.ceil(wanted / _PILOT_PATHS) * _PILOT_PATHS
