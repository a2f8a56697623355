"""The rules of exercise are fitted here, and then the pools, on paths that never judge them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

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


def with_rules(
    plan: ExposurePlan,
    settings: Task,
    seed: int,
    paths: int,
    executor: Executor,
    on_progress: OnProgress,
) -> ExposurePlan:
    """Each rule is fitted as for a price, on steps of its own."""
    claims = [claim for pool in plan.pools for claim in pool.claims]
    wanted = [c for c in claims if isinstance(c, PayoffClaim) and c.position.trade.rights]
    items = [(claim.position, seed, sizes.rule_paths(paths, len(wanted))) for claim in wanted]
    fitted: dict[Claim, Claim] = {}
    with closing(executor.map(_fit_rule, settings, items)) as rules:
        for claim, rule in zip(wanted, rules, strict=True):
            fitted[claim] = replace(claim, rule=rule)
            on_progress(Progress("fitting the rules", len(fitted) / len(wanted)))
    pools = (replace(p, claims=tuple(fitted.get(c, c) for c in p.claims)) for p in plan.pools)
    return replace(plan, pools=tuple(pools))


@np.errstate(all="ignore")
def _fit_rule(settings: Task, item: tuple[Position, int, int]) -> ExerciseRule:
    position, seed, paths = item
    design = Design(task_for(settings, [position]))
    hedged = [HedgedPayoff(own, tuple(design.innovations(own)), True) for own in design.payoffs]
    rule = rule_fitting(design, hedged).fit(0, seed, paths)
    # A decision needs no hedge, which is nearly all of a rule's size.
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
