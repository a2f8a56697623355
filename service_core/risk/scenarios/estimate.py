"""This file estimates the time and memory of scenarios, each of whose worlds is a small pricing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from service_core.errors import Location
from service_core.montecarlo.cost import planned_paths
from service_core.montecarlo.unit_times import UnitTimes
from service_core.montecarlo.workload import Cost, Stage
from service_core.pricing.planning.estimate import CostEstimate
from service_core.risk.scenarios.chains import Revaluation, paths_of
from service_core.risk.scenarios.portfolio import Portfolio
from service_core.risk.scenarios.worlds import World, WorldView

_REMEDY = "use fewer scenarios, or fewer products at a time"
# The caller moves a market in so many nanoseconds for each pillar of a curve from quotes.
_QUOTE_NANOSECONDS = 1e6
# This share of a control's cost is the inversion of its law.
_LAW_SHARE = 0.8


def stage(
    held: Portfolio,
    valuations: Sequence[Revaluation],
    copies: Mapping[int, int],
    results: int,
    loc: Location,
) -> Stage:
    """`copies` are those of a `Census`."""
    times, curves = UnitTimes(), held.today.market.curves.values()
    swaps = (trade.entered.swap for trade in held.trades if trade.entered)
    each = _QUOTE_NANOSECONDS * sum(len(curve.quote_labels) for curve in curves) + times.plan
    each += times.bond_term * sum(len(swap.floating) for swap in swaps)
    cost, most = Cost(each * len(valuations) + times.greek * results), 0.0
    if held.pricer:
        simulation, estimates = held.pricer.simulation, dict[int, CostEstimate]()
        planned = planned_paths(simulation)
        for valuation in valuations:
            world, is_move = valuation
            share = paths_of(valuation, held.task, planned) / planned
            task = replace(held.task, model=world.model) if world.model else held.task
            if (own := estimates.get(id(task.model))) is None:
                own = estimates[id(task.model)] = CostEstimate(task, simulation, copies)
            plan, fitting, _, paths = own.stages
            cost += plan.cost + fitting.cost + share * paths.cost
            if is_move:
                cost += -1 * _kept_by_the_anchor(own, world, held)
            # A worker keeps the anchor's design beside the world's own.
            most = max(most, own.planning_bytes * is_move + max(s.worker_bytes for s in own.stages))
    return Stage("the scenarios" if loc == ("scenarios",) else "theta", cost, most, loc, _REMEDY)


def _kept_by_the_anchor(own: CostEstimate, world: World, held: Portfolio) -> Cost:
    """A move has its anchor's laws, and its observables too unless fixings change the trades."""
    if world.curves is None and world.scale == 1:
        return Cost()
    laws = _LAW_SHARE * own.task.variance_reduction * own.census.controls * own.control
    view = WorldView(world, held.today, None)
    return laws if view.has_other_fixings else laws + own.design + -1 * own.drifts
