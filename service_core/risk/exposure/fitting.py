"""The rules of exercise are fitted here, and then the pools, on paths that never judge them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service_core.execution import Executor, OnProgress, Progress
from service_core.montecarlo.blocks import overflow_error
from service_core.montecarlo.callability.exercise_rule import ExerciseRule
from service_core.montecarlo.cost import Dimensions
from service_core.pricing.outputs import OutputIndex, PayoffOutputs
from service_core.pricing.planning.design import Design
from service_core.pricing.planning.plan import rule_fitting
from service_core.pricing.planning.task import Task
from service_core.pricing.running.rule_fitting import HedgedPayoff
from service_core.risk.exposure import sizes
from service_core.risk.exposure.claims import Claim
from service_core.risk.exposure.payoffs import PayoffClaim
from service_core.risk.exposure.plan import ExposurePlan
from service_core.risk.exposure.pool import Pool, PoolPaths
from service_core.risk.exposure.positions import Position
from service_core.risk.exposure.value_fit import ValueFit

_STREAM = 8
# No request has a seed this large.
_RIVAL_SEEDS = 1 << 129
# Two rules differ one way in some states and the other way in others. Over ten kinds of trade, the
# mean of their difference was typically this share of the mean of its size.
_SIGNED_SHARE = 0.43


def task_for(settings: Task, positions: Sequence[Position]) -> Task:
    """Make the task that would price these trades, for what it says of their dates and rules."""
    trades, none = [own.trade for own in positions], range(0)
    held = (o for trade in trades for o in ((trade.entered,) if trade.entered else trade.options))
    payoffs = tuple(
        (trade, PayoffOutputs(product, 0, 0, 0, 0, none, none, none))
        for trade, _, product in positions
        if trade.flows or trade.rights
    )
    return replace(settings, outputs=OutputIndex(tuple(held), payoffs, (), False))


class Rivals(NamedTuple):
    """The luck of a rule's fit moves a value at second order, but who exercises when at first.

    So the largest trades get a second rule, fitted on other paths. The `share` of the mean distance
    between the two rules' exposures is the standard error that all the rules leave.
    """

    rules: dict[int, ExerciseRule]
    share: float

    def of(self, plan: ExposurePlan) -> ExposurePlan | None:
        return _ruled_by(plan, self.rules) if self.rules else None


def with_rules(
    plan: ExposurePlan,
    settings: Task,
    seed: int,
    paths: int,
    executor: Executor,
    on_progress: OnProgress,
) -> tuple[ExposurePlan, Rivals]:
    """Each rule is fitted as for a price, on steps of its own."""
    claims = (claim for pool in plan.pools for claim in pool.claims)
    positions = [c.position for c in claims if isinstance(c, PayoffClaim) and c.payoff.exercises]
    positions.sort(key=_weight, reverse=True)
    count = sizes.rule_paths(paths, len(positions))
    items = [(own, seed, count, rank < sizes.MOST_RIVALS) for rank, own in enumerate(positions)]
    rules, rivals, spreads = dict[int, ExerciseRule](), dict[int, ExerciseRule](), 0.0
    with closing(executor.map(_fit_rules, settings, items)) as results:
        for position, (rule, *rival) in zip(positions, results, strict=True):
            rules[position.product] = rule
            for own in rival:
                rivals[position.product] = own
                spreads += _weight(position) * math.sqrt(1 + rule.paths / own.paths)
            on_progress(Progress("fitting the rules", len(rules) / len(items)))
    share = _SIGNED_SHARE * math.hypot(*map(_weight, positions)) / (spreads or 1.0)
    return _ruled_by(plan, rules), Rivals(rivals, share)


def _weight(position: Position) -> float:
    return abs(position.size) * position.reach


def _ruled_by(plan: ExposurePlan, rules: Mapping[int, ExerciseRule]) -> ExposurePlan:
    def ruled(claim: Claim) -> Claim:
        if isinstance(claim, PayoffClaim) and claim.position.product in rules:
            return replace(claim, rule=rules[claim.position.product])
        return claim

    pools = (replace(pool, claims=tuple(map(ruled, pool.claims))) for pool in plan.pools)
    return replace(plan, pools=tuple(pools))


@np.errstate(all="ignore")
def _fit_rules(settings: Task, item: tuple[Position, int, int, bool]) -> list[ExerciseRule]:
    position, seed, paths, has_rival = item
    design = Design(task_for(settings, [position]))
    hedged = [HedgedPayoff(own, tuple(design.innovations(own)), True) for own in design.payoffs]
    fitting, fits = rule_fitting(design, hedged), [(seed, paths), (seed + _RIVAL_SEEDS, 0)]
    return [_without_hedge(fitting.fit(0, *own)) for own in fits[: 1 + has_rival]]


def _without_hedge(rule: ExerciseRule) -> ExerciseRule:
    """A decision needs no hedge, which is nearly all of a rule's size."""
    bare = (replace(own, coefficients=own.coefficients[:, :1].copy()) for own in rule.regressions)
    return replace(rule, regressions=tuple(bare))


def with_values(
    plan: ExposurePlan, seed: int, paths: int, executor: Executor, on_progress: OnProgress
) -> ExposurePlan:
    """A few pools at a time share one simulation."""
    if not plan.pools:
        return plan
    floats, pools = [pool.floats for pool in plan.pools], list[Pool]()
    increments = len(plan.evolvers.lead.dynamics.pieces) * Dimensions.of(plan.evolvers).draws
    count = sizes.fitting_paths(paths, increments + max(floats))
    items = [(some, seed, count) for some in sizes.shares(floats, increments, count)]
    with closing(executor.map(_fit_pools, plan, items)) as results:
        for fits in results:
            pools += map(Pool.with_fits, plan.pools[len(pools) :], fits)
            on_progress(Progress("fitting the values", len(pools) / len(plan.pools)))
    return replace(plan, pools=tuple(pools))


@np.errstate(all="ignore")
def _fit_pools(plan: ExposurePlan, item: tuple[slice, int, int]) -> list[tuple[ValueFit, ...]]:
    (some, seed, count), evolvers, batch = item, plan.evolvers, plan.batch_size
    pools, read, kept = plan.pools[some], dict[Pool, PoolPaths](), None
    blur, ratios = np.empty((2, count))
    for first in range(0, count, batch):
        paths = evolvers.draw(evolvers.random(seed, _STREAM, first), batch)
        bonds, own = plan.bonds(paths), slice(first, first + batch)
        if not bonds.max() < 1e140:
            raise overflow_error(evolvers.lead.dynamics.grid.measure)
        known, taken = np.zeros((len(plan.discounts), batch)), np.zeros((plan.holders, batch))
        for pool in pools:
            written = pool.read(paths, bonds, known, taken)
            read[pool] = read.get(pool) or written.with_room_for(count)
            read[pool].put(own, written)
        blur[own], ratios[own] = paths.blur, paths.likelihood_ratios
        kept = kept or paths.increments().with_room_for(count)
        kept.put(own, paths.increments())
    assert kept is not None
    return [pool.fitting(read.pop(pool), kept, blur, ratios) for pool in pools]
