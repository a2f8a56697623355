"""This file estimates the time and memory of Greeks, from the pieces of a pricing's `CostEstimate`.

Each way of measuring is one function that gives a `Stage`. Costs add, and multiply by counts: to
fit every rule on two more markets is `2 * estimate.over_payoffs(estimate.fitting)`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from service_core.montecarlo import cost
from service_core.montecarlo.random.scrambles import scramble_size
from service_core.montecarlo.workload import Cost, Stage
from service_core.pricing.planning.census import PayoffSize
from service_core.pricing.planning.estimate import FLOAT_BYTES, CostEstimate
from service_core.products.payoffs.europeans import SWAPS_A_CHUNK
from service_core.risk.controls.features import (
    MOST_FEATURED_OPTIONS,
    MOST_FEATURED_TARGETS,
    MOST_OPTIONS_OF_A_TARGET,
)
from service_core.risk.directions import curves_of
from service_core.risk.sampler import PILOT_PATHS, pilot_paths
from service_core.risk.survey import TRIAL_PATHS
from service_core.risk.task import BUMPS_AT_A_TIME, GROUPS

_LOC = ("greeks",)
_REMEDY = 'ask for fewer Greeks or for greeks_of "total", or use fewer products, rates or factors'
# A search for steepness evaluates the formulas at so many points, in so many rounds.
_SEARCH_POINTS, _SEARCH_ROUNDS = 24_000, 6
# A rule's decisions alone take this share of applying it with its hedge.
_CHOOSING = 0.3
# The features of a target with a path payoff, for each factor.
_GENERAL_FEATURES = 16
# With hedges the paths come in groups. A vega then has its swings, and a solve this per entry.
_SWING_BYTES, _SWING_NANOSECONDS, _SOLVING_NANOSECONDS = 400, 200, 0.15
# Each array on a tape comes with so much of Python's.
_TRACED_BYTES = 250


def live_buckets(estimate: CostEstimate, kinds: Sequence[str]) -> int:
    """Count the buckets that move a price: the simulated rates', and the pillars beside a date."""
    census, curves = estimate.census, curves_of(estimate.task.model.market)
    pillars = sum(min(len(c.times), 2 * (census.rows + 2 * census.swaps)) for c in curves)
    volatilities = census.rows * estimate.size.factors
    return (pillars + 1) * ("delta" in kinds) + (volatilities + 1) * ("vega" in kinds)


def survey_stage(estimate: CostEstimate, for_gamma: bool) -> Stage:
    """Each payoff is tried on its own paths. For gamma its rule is fitted on two more markets."""

    def survey(size: PayoffSize) -> Cost:
        total = (for_gamma or size.operations > 0) * estimate.trial(size, TRIAL_PATHS)
        if not size.differences:
            total += estimate.scripts(size).on(_SEARCH_POINTS, _SEARCH_POINTS // _SEARCH_ROUNDS)
        if for_gamma or size.differences:
            total += Cost(estimate.times.switch * size.operations)
        refit = (
            estimate.fitting(size) + estimate.evolver.on(TRIAL_PATHS, TRIAL_PATHS) + estimate.drifts
        )
        return total + 2 * (for_gamma and size.rights > 0) * refit

    held = estimate.fitting_bytes + for_gamma * estimate.drift_bytes
    return Stage("the survey", estimate.over_payoffs(survey), held, _LOC, _REMEDY)


def adjoint_stage(estimate: CostEstimate, targets: int, buckets: int) -> Stage:
    """A path is simulated once, and reversed for each of the `targets`."""
    times, size = estimate.times, estimate.size
    counts = 1, True, _options(estimate), 4 * buckets + estimate.census.most("tape")
    tile, floats = size.tile_size(estimate.task.engine, *counts), size.tile_floats(*counts)
    reverse = times.reverse_step * estimate.evolver.each_path + times.reverse_bucket * buckets
    each = estimate.draws + estimate.evolver + 2 * estimate.observing + _features(estimate, targets)
    each += targets * Cost(0, reverse, times.reverse_call + 2 * estimate.evolver.each_batch)
    each += estimate.over_payoffs(partial(_slopes, estimate))
    total = _plan(estimate, targets, 1) + _sampled(estimate, each, targets, tile)
    held = _bytes(estimate, targets, buckets, 1, tile, floats)
    return Stage("the adjoint", total, held, _LOC, _REMEDY)


def bumps_stage(estimate: CostEstimate, targets: int, buckets: int) -> Stage:
    """Each bucket has a model of its own, and each set of them repeats the base model."""
    in_a_set = min(buckets, BUMPS_AT_A_TIME)
    each, tile, floats = _quotients(estimate, targets, in_a_set, bases=1)
    sets = buckets / in_a_set * _sampled(estimate, each, targets, tile)
    total = _plan(estimate, targets, 1) + buckets * _model(estimate) + sets
    # A worker still holds the last set as it builds the next.
    held = _bytes(estimate, targets, buckets, min(buckets, 2 * in_a_set) + 1, tile, floats)
    return Stage("the bumps", total, held, _LOC, _REMEDY)


def gamma_stage(estimate: CostEstimate, targets: int) -> Stage:
    """Two shifted markets each have their own features, pilot run and bump."""
    each, tile, floats = _quotients(estimate, targets, 2, bases=2)
    total = _plan(estimate, targets, 2) + 6 * _model(estimate)
    total += _sampled(estimate, each, targets, tile)
    return Stage(
        "gamma", total, _bytes(estimate, targets, 1, 7, tile, floats, sides=2), _LOC, _REMEDY
    )


def on_a_share(stage: Stage, share: float) -> Stage:
    """Let a stage take only a share of the request's paths."""
    return stage._replace(cost=replace(stage.cost, each_path=share * stage.cost.each_path))


def projection_stage(estimate: CostEstimate, hedges: int, targets: int, elements: int) -> Stage:
    """Hedges and targets have a vega in each element, and for each group of paths a least squares.

    No tile lies across two groups.
    """
    times, vegas = estimate.times, (hedges + targets) * elements
    tiles = (hedges + targets) * times.reverse_call / 2 + _SWING_NANOSECONDS * vegas
    squares = _SOLVING_NANOSECONDS * hedges**2 * (hedges + elements)
    held = _SWING_BYTES * vegas + 5 * FLOAT_BYTES * hedges**2
    total = Cost(GROUPS * (tiles + squares), times.reverse_bucket * vegas)
    return Stage("the hedges", total, estimate.held_bytes + held, ("hedges",), "use fewer", held)


def _slopes(estimate: CostEstimate, size: PayoffSize) -> Cost:
    """This is the cost of a payoff's derivatives in its observables, on one market."""
    times, scripts, flows = estimate.times, estimate.scripts(size), estimate.flows(size)
    choosing = _CHOOSING * (size.rights > 0) * estimate.deciding(size)
    taped = (size.operations + 10 * size.rights) * Cost(0, times.traced, times.traced_call)
    # A difference runs its own period again, or with a memory half of them on average.
    rerun = estimate.scripts(size._replace(operations=size.operations - size.daily_operations))
    if size.remembers:
        again = 0.5 * (rerun + flows + choosing) + (size.rights > 0) * flows
    else:
        again = 1 / size.events * (rerun + flows) + (size.rights > 0) * flows
    at_four_points = Cost(0, 4 * again.each_path, again.each_batch)
    return scripts + 2 * flows + choosing + taped + size.differences * at_four_points


def _quotients(
    estimate: CostEstimate, targets: int, count: int, bases: int
) -> tuple[Cost, int, int]:
    """Give the cost of `count` difference quotients, their tile, and the floats of a path."""
    size, models = estimate.size, count + bases
    counts = models, False, _options(estimate), targets * count + estimate.census.most("tape")
    each = estimate.draws + models * (estimate.evolver + estimate.observing)
    each += bases * (
        estimate.over_payoffs(partial(_slopes, estimate)) + _features(estimate, targets)
    )
    each += Cost(each_path=estimate.times.quotient * count * (estimate.census.options + targets))
    return each, size.tile_size(estimate.task.engine, *counts), size.tile_floats(*counts)


def _model(estimate: CostEstimate) -> Cost:
    times = estimate.times
    return estimate.drifts + Cost(times.direction + times.bond_term * estimate.terms / 10)


def _plan(estimate: CostEstimate, targets: int, sides: int) -> Cost:
    featured = _featured(estimate, targets)
    controls = min(estimate.census.controls, featured + 16) * estimate.task.variance_reduction
    indicators = Cost(estimate.times.indicator * featured * (1 + estimate.census.jump_factors))
    return estimate.design + sides * (controls * estimate.control + indicators)


def _sampled(estimate: CostEstimate, each: Cost, targets: int, tile: int) -> Cost:
    """Spread the calls over tiles, and add the pilot run on which features are fitted."""
    has_pilot = estimate.task.variance_reduction and targets <= MOST_FEATURED_TARGETS
    features = _GENERAL_FEATURES * (1 + estimate.size.factors) * (1 + bool(estimate.census.payoffs))
    pilot = pilot_paths(cost.planned_paths(estimate.simulation), features)
    is_sobol = estimate.task.sequence == "sobol"
    most = scramble_size(cost.planned_paths(estimate.simulation)) if is_sobol else tile
    return each.in_batches(min(tile, most)) + has_pilot * each.on(pilot, tile)


def _features(estimate: CostEstimate, targets: int) -> Cost:
    count = _featured(estimate, targets) * (1 + estimate.size.factors)
    has_hedges = estimate.task.variance_reduction and targets <= MOST_FEATURED_TARGETS
    parts = estimate.scripts, estimate.flows, estimate.deciding
    hedges = sum(map(estimate.over_payoffs, parts), Cost())
    return Cost(each_path=estimate.times.feature * count) + has_hedges * hedges


def _featured(estimate: CostEstimate, targets: int) -> int:
    """Count the options that have features: all of a few, and some that resemble each payoff."""
    census = estimate.census
    if not estimate.task.variance_reduction or targets > MOST_FEATURED_TARGETS:
        return 0
    outright = max(census.options - census.total("rights"), 0)
    has_own = outright <= min(MOST_FEATURED_OPTIONS, MOST_OPTIONS_OF_A_TARGET * targets)
    return has_own * outright + min(
        6 * min(6 * targets, census.payoff_count), census.total("rights")
    )


def _options(estimate: CostEstimate) -> int:
    """So many options are valued at once."""
    census = estimate.census
    return census.options * min(SWAPS_A_CHUNK, census.swaps) // max(census.swaps, 1)


def _bytes(
    estimate: CostEstimate,
    targets: int,
    buckets: int,
    models: float,
    tile: int,
    floats: int,
    sides: int = 1,
) -> float:
    """A worker holds so many `models`, and so many `floats` for each path of a `tile`."""
    payoffs, factors = estimate.census.payoff_count, estimate.size.factors
    featured, features = _featured(estimate, targets), 0
    if estimate.task.variance_reduction and targets <= MOST_FEATURED_TARGETS:
        general = min(targets, payoffs) if featured else targets
        features = sides * featured * (1 + factors) + _GENERAL_FEATURES * factors * general
    # The fit of each side keeps the products of a target's features, and their coefficients.
    pilot = sides * (min(features // targets, PILOT_PATHS) + 3 * buckets) * features
    tiled = min(tile, max(estimate.batch, PILOT_PATHS)) * (floats + 3 * features)
    drawn = min(estimate.batch, PILOT_PATHS) * cost.drawn_floats(estimate.size)
    holdings = targets * (8 * buckets + 3 * payoffs)
    running = estimate.held_bytes + models * estimate.drift_bytes
    running += _TRACED_BYTES * estimate.census.most("tape")
    return max(estimate.planning_bytes, running + FLOAT_BYTES * (tiled + drawn + pilot + holdings))
