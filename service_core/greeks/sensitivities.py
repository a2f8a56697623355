"""Runs the bumped models beside the base one, and gathers each product's Greeks."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from service_core.errors import InputError
from service_core.execution import Executor, OnProgress, Progress, ignore_progress, part_of
from service_core.greeks.bumps import (
    Bump,
    CurveBump,
    VolatilityBump,
    bumps_for,
    curve_names,
    pillar_bumps,
    rate_bumps,
)
from service_core.model.libor import LiborModel
from service_core.pricing.blocks import batch_size, blocks_of, run_block
from service_core.pricing.plan import Task
from service_core.pricing.pricer import Pricer
from service_core.pricing.results import Delta, Estimate, Greeks, Report, Vega
from service_core.pricing.trust import greek_notices
from service_core.simulation.experiment import Experiment, Run, design, product_rows
from service_core.simulation.projection import Projections
from service_core.simulation.sampling import Sampling
from service_core.simulation.sums import Sums

GreekName = Literal["delta", "vega"]

# Each group of bumps repeats the base run, which leads it. Larger groups make longer blocks.
_MOST_BUMPS_IN_A_GROUP = 8
_GROUP_RATE_STEPS = 8000
# A payoff's slope differs from its control's only on the rare paths where just one of them is in
# the money, and an error bar that has seen no such path is far too small. Softening both kinks
# spreads that over many paths. It biases only their difference, by 0.1% of it at this width.
_SOFTNESS = 0.08
_NOTHING = Estimate(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class _Base:
    """With `by_parity`, a call's Greeks are those of the put plus those of the swap.

    On a long tenor a bump changes the numeraire most on the paths where rates explode, and no
    fixed weight cancels that. The put is worth nothing there. Only the full scheme has parity.
    """

    task: Task
    sampling: Sampling
    by_parity: bool


def simulated_bumps(pricer: Pricer, kinds: Sequence[GreekName]) -> list[Bump]:
    """The bumps that can move a price. The others' Greeks are exactly zero."""
    if unknown := set(kinds) - {"delta", "vega"}:
        raise InputError(f"{unknown.pop()!r} is no Greek; ask for delta or vega.", ("greeks",))
    first = min(option.swap.first for option in pricer.book.options)
    return [bump for bump in bumps_for(pricer.model, kinds) if bump.matters(pricer.model, first)]


def run_with_greeks(
    pricer: Pricer,
    kinds: Sequence[GreekName],
    executor: Executor,
    on_progress: OnProgress = ignore_progress,
) -> Report:
    """The prices, then the Greeks of the most exact scheme on as many paths as the prices took."""
    started = time.perf_counter()
    bumps = simulated_bumps(pricer, kinds)
    pricing_share = 1 / (1 + len(bumps) / 3)
    report = pricer.run(executor, part_of(on_progress, "simulating", 0, pricing_share))
    if not kinds:
        return report
    listener = part_of(on_progress, "greeks", pricing_share, 1)
    estimates = _measure(pricer, bumps, report.run.paths, executor, listener)
    results, warnings = [], list(report.warnings)
    for index, (product, by_bump) in enumerate(zip(pricer.products, estimates, strict=True)):
        scaled = {
            bump: Estimate(product.notional * value, abs(product.notional) * error)
            for bump, (value, error, _) in zip(bumps, by_bump, strict=True)
        }
        greeks = _gather(pricer.model, pricer.task.schemes[0], kinds, scaled)
        results.append(replace(report.results[index], greeks=greeks))
        warnings += greek_notices(by_bump, index)
    run = replace(report.run, seconds=time.perf_counter() - started)
    return replace(report, results=results, run=run, warnings=warnings)


def _measure(
    pricer: Pricer, bumps: Sequence[Bump], paths: int, executor: Executor, on_progress: OnProgress
) -> list[list[list[float]]]:
    """Values, standard errors and peak shares, as [product][bump]."""
    task = replace(pricer.task, book=pricer.book)
    plan = pricer.plan(executor)
    by_parity = bool(plan.heavy) and task.schemes[0] == "full" and task.variance_reduction
    base = _Base(task, plan.prices.sampling, by_parity)
    size = min(
        max(_GROUP_RATE_STEPS // (pricer.workload.rate_steps + 1), 3), _MOST_BUMPS_IN_A_GROUP
    )
    groups = [bumps[first : first + size] for first in range(0, len(bumps), size)]
    rows = product_rows(task.book)
    estimates = np.empty((len(rows), len(bumps), 3))
    batch = 0
    with closing(executor.map(_design, base, groups)) as experiments:
        for index, experiment in enumerate(experiments):
            # One batch size for all groups, so that they all see the same paths.
            batch = batch or batch_size(experiment, paths)
            blocks = blocks_of(experiment, 0, pricer.simulation.seed, paths, batch)
            sums = Sums.empty(experiment.known.shape)
            with closing(executor.map(run_block, [experiment], blocks)) as results:
                for result in results:
                    sums += result
                    on_progress(Progress("greeks", (index + sums.paths / paths) / len(groups)))
            columns = [sums.means + experiment.known, sums.std_errors, sums.peak_shares]
            estimates[:, index * size : (index + 1) * size] = np.stack(columns, -1)[rows, :-1]
    listed: list[list[list[float]]] = estimates.tolist()
    return listed


@np.errstate(all="ignore")
def _design(base: _Base, bumps: Sequence[Bump]) -> Experiment:
    task = base.task
    dynamics = task.dynamics(task.model)
    variants = [Projections(task.model, dynamics)]
    for bump in bumps:
        model = bump.apply(task.model)
        variants.append(Projections(model, task.dynamics(model, like=dynamics)))
    scales = np.array([bump.UNIT / bump.size(task.model) for bump in bumps])
    quotients = np.column_stack([-scales, np.diag(scales)])
    runs = [(variant, Run(task.schemes[0], variant.dynamics)) for variant in variants]
    book, swaps = task.book, np.zeros((len(task.book.options), len(variants)))
    if base.by_parity:
        for row, option in enumerate(book.options):
            if option.sign > 0:
                swaps[row] = [option.swap_value(v.model.term_structure) for v in variants]
        book = replace(book, options=tuple(replace(option, sign=-1) for option in book.options))
    return design(book, runs, quotients, base.sampling, task.variance_reduction, swaps, _SOFTNESS)


def _gather(
    model: LiborModel, scheme: str, kinds: Sequence[GreekName], estimates: dict[Bump, Estimate]
) -> Greeks:
    def listed(bumps: Sequence[Bump]) -> list[Estimate]:
        return [estimates.get(bump, _NOTHING) for bump in bumps]

    delta = vega = None
    if "delta" in kinds:
        curves = {name: listed(pillar_bumps(model, name)) for name in curve_names(model)}
        delta = Delta(
            estimates[CurveBump()], curves["discount_curve"], curves.get("forward_curve", [])
        )
    if "vega" in kinds:
        rates = [listed(rate_bumps(model, factor)) for factor in range(len(model.factors))]
        vega = Vega(estimates.get(VolatilityBump(), _NOTHING), rates)
    return Greeks(scheme, delta, vega)
