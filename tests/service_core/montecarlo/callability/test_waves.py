"""On a clock the rule and its hedge must see the activity, and the hedge keep a mean of zero."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.montecarlo.importance.mixture import TiltMixture
from service_core.montecarlo.paths import Evolvers
from service_core.pricing.planning.design import Design
from service_core.pricing.pricer import Pricer
from service_core.pricing.reporting.results import Estimate
from tests import oracles
from tests.builders import BP, CLOCKS, DRIVERS, answer, every_driver, full_only
from tests.exotics import SNOWBALL, assert_same, bermudan, full, model, priced, request_of, swap

WILD = CLOCKS["touching zero"]


@every_driver
def test_every_innovation_has_a_mean_of_zero_whatever_the_activity_was(driver):
    one = model(driver, clock=WILD)
    slope = core.Factor(DRIVERS["merton"], core.ConstantVolatility(np.linspace(0.1, -0.1, 9)))
    task = Pricer(
        replace(one, factors=[*one.factors, slope]), [bermudan(maturity=3)], full_only()
    ).task
    design = Design(task)
    generator = design.generator(TiltMixture.plain(design.dynamics))
    evolvers = Evolvers.of(task.engine, generator, ["full"], design.bond_sums)
    paths, innovation = (
        evolvers.draw(evolvers.random(0), 60_000),
        design.innovations(design.payoffs[0])[1],
    )
    moves = np.vstack(innovation(paths.increments(), paths.blur).kinds)
    activities = paths.increments().activities[innovation.steps.start]
    assert len(moves) >= 20
    for low, high in itertools.pairwise([0, 0.05, 2, np.inf]):
        own = moves[:, (low <= activities) & (activities < high)]
        assert own.shape[1] > 5000
        assert np.abs(own.mean(axis=1) / stats.sem(own, axis=1)).max() < 4.5


def test_the_bermudan_of_the_reference_case_has_tight_bounds():
    request = request_of("clock-nig", 6, paths=65536, estimate_bias=False)
    (result,) = answer("book", request)["results"]
    assert result["prices"]["full"]["std_error"] < 0.25 * BP
    assert 0 < result["bound_gap"]["value"] < 3 * BP


def test_a_hedged_formula_has_heston_s_price_and_true_error_bars_over_30_seeds():
    own, formula = (
        model(core.Brownian(), clock=WILD),
        swap(maturity=3, receive="max(rate - 0.05, 0)"),
    )
    calls = (
        0.5 * 1.02 ** -(2 * time + 1) * oracles.heston(WILD, 0.2, time, 0.04, 0.05)
        for time in (1, 1.5, 2, 2.5)
    )
    prices = [full(priced(own, formula, seed=seed)[0]) for seed in range(30)]
    values, errors = np.array([(price.value, price.std_error) for price in prices]).T
    least, most = np.sqrt(stats.chi2(29).ppf([0.00025, 0.99975]) / 29)
    assert least < values.std(ddof=1) / np.sqrt((errors**2).mean()) < most
    assert_same(Estimate(values.mean(), stats.sem(values)), Estimate(sum(calls), 0), 0.1 * BP)


@pytest.mark.parametrize(
    ("measure", "product"),
    [("terminal", bermudan(maturity=3)), ("spot", swap(maturity=3, **SNOWBALL))],
)
def test_the_hedge_cuts_the_variance_and_leaves_the_price(measure, product):
    own = model(measure=measure, rates=5, clock=CLOCKS["typical"])
    (hedged,), (plain,) = (
        priced(own, product, variance_reduction=on, paths=paths, seed=paths)
        for on, paths in ((True, 4096), (False, 131072))
    )
    assert_same(full(hedged), full(plain), 2 * BP)
    assert (full(plain).std_error / full(hedged).std_error) ** 2 * 32 > 50


def test_a_bermudan_s_greeks_are_the_slopes_of_its_price():
    def repriced(rate=0.0, volatility=0.0):
        own = model(volatility=0.2 + 0.01 * volatility, rates=5, clock=CLOCKS["typical"])
        own = replace(own, market=core.Market(own.market.discount_curve.bumped(rate * BP)))
        kinds = [] if rate or volatility else ["delta", "vega", "gamma"]
        return core.price(own, [bermudan(maturity=3)], full_only(), greeks=kinds).results[0]

    today = repriced()
    up, down, more, less = (
        full(repriced(*move)).value for move in ((8, 0), (-8, 0), (0, 1), (0, -1))
    )
    for greek, slope, share in (
        (today.greeks.delta.parallel, (up - down) / 16, 0.01),
        (today.greeks.vega.parallel, (more - less) / 2, 0.01),
        (today.greeks.gamma, (up - 2 * full(today).value + down) / 64, 0.05),
    ):
        assert greek.std_error < share * slope
        assert abs(greek.value - slope) < 4 * greek.std_error
