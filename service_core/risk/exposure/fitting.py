"""The rules of exercise are fitted here, and then the pools, on paths that never judge them."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from service_core.execution import Executor, OnProgress, Progress
from service_core.montecarlo.blocks import overflow_error
from service_core.montecarlo.callability.exercise_rule import ExerciseRule
from service_core.montecarlo.callability.regression import Regression
from service_core.pricing.outputs import OutputIndex, PayoffOutputs
from service_core.pricing.planning.design import Design
from service_core.pricing.planning.plan import _fitting
from service_core.pricing.planning.task import Task
from service_core.pricing.running.rule_fitting import HedgedPayoff
from service_core.risk.exposure import sizes
from service_core.risk.exposure.claims import Claim
from service_core.risk.exposure.payoffs import PayoffClaim
from service_core.risk.exposure.plan import ExposurePlan
from service_core.risk.exposure.pool import Pool, PoolPaths
from service_core.risk.exposure.positions import Position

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
    rule = _fitting(design, hedged).fit(0, seed, paths)
    # A decision needs no hedge, which is nearly all of a rule's size.
    bare = (replace(own, coefficients=own.coefficients[:, :1].copy()) for own in rule.regressions)
    return replace(rule, regressions=tuple(bare))


def with_regressions(
    plan: ExposurePlan, seed: int, paths: int, executor: Executor, on_progress: OnProgress
) -> ExposurePlan:
    """A few pools at a time share one simulation."""
    count, pools = sizes.regression_paths(paths), list[Pool]()
    items = [(some, seed, count) for some in _shares(plan.pools, count)]
    with closing(executor.map(_fit_pools, plan, items)) as results:
        for regressions in results:
            pools += map(Pool.with_regressions, plan.pools[len(pools) :], regressions)
            on_progress(Progress("fitting the values", len(pools) / len(plan.pools)))
    return replace(plan, pools=tuple(pools))


def _shares(pools: Sequence[Pool], paths: int) -> Iterator[slice]:
    most, first, floats = sizes.share_floats(sum(pool.floats for pool in pools), paths), 0, 0
    for index, pool in enumerate(pools):
        if floats and floats + pool.floats > most:
            yield slice(first, index)
            first, floats = index, 0
        floats += pool.floats
    if pools:
        yield slice(first, len(pools))


@np.errstate(all="ignore")
def _fit_pools(plan: ExposurePlan, item: tuple[slice, int, int]) -> list[tuple[Regression, ...]]:
    (some, seed, count), evolvers = item, plan.evolvers
    pools, batch, kept = plan.pools[some], min(sizes.batch_size(plan), count), None
    batches: list[list[PoolPaths]] = [[] for _ in pools]
    blur, ratios = np.empty((2, count))
    for first in range(0, count, batch):
        paths = evolvers.draw(evolvers.random(seed, _STREAM, first), batch)
        bonds, own = plan.bonds(paths), slice(first, first + batch)
        if not bonds.max() < 1e140:
            raise overflow_error(evolvers.lead.dynamics.grid.measure)
        known, taken = np.zeros((len(plan.discounts), batch)), np.zeros((plan.holders, batch))
        for pool, read in zip(pools, batches, strict=True):
            read.append(pool.read(paths, bonds, known, taken))
        blur[own], ratios[own] = paths.blur, paths.likelihood_ratios
        kept = kept or paths.increments().with_room_for(count)
        kept.put(own, paths.increments())
    assert kept is not None
    return [pool.fitting(PoolPaths.joined(batches.pop(0)), kept, blur, ratios) for pool in pools]
