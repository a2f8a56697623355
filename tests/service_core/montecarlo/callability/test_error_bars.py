"""The hedge must have a mean of zero, and what it leaves must be fit for an error bar."""

import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.montecarlo.evolvers.dynamics import Increments
from service_core.pricing.planning.design import Design
from service_core.pricing.pricer import Pricer
from service_core.pricing.reporting.results import Estimate
from tests.builders import BP, DRIVERS, answer, case, every_driver, full_only
from tests.exotics import (
    RARE_JUMPS,
    SNOWBALL,
    YEARLY,
    assert_same,
    bermudan,
    full,
    model,
    priced,
    request_of,
    swap,
)

SEEDS = range(40)
# The scatter of 40 draws over their true deviation is outside these once in 2,000 times.
TRUE_SCATTER = np.sqrt(stats.chi2(39).ppf([0.00025, 0.99975]) / 39)


def assert_true_error_bars(values, errors):
    assert TRUE_SCATTER[0] < np.std(values, ddof=1) / np.mean(errors) < TRUE_SCATTER[1]
    # An error that hangs on a few paths differs from seed to seed.
    assert max(errors) < 1.5 * min(errors)


def first_innovation(own):
    """That of the first year."""
    design = Design(Pricer(own, [bermudan()], full_only()).task)
    return design.innovations(design.payoffs[0])[0], design.dynamics


def test_the_hinges_means_are_those_of_the_nig_density():
    innovation, _ = first_innovation(model(core.NIG(alpha=1.5, delta=1.5)))
    hinges, points = innovation.hinges[0], np.linspace(-40, 40, 400_001)
    masses = stats.norminvgauss(1.5 * 1.5, 0, scale=1.5).pdf(points) * 2e-4
    assert hinges.high > 10
    assert hinges(points, 0 * points) @ masses == pytest.approx(0, abs=1e-8)


@every_driver
def test_every_innovation_has_a_mean_of_zero(driver):
    one = model(driver)
    slope = core.Factor(DRIVERS["merton"], core.ConstantVolatility(np.linspace(0.1, -0.1, 9)))
    two = core.LiborModel(one.market, one.tenor, [*one.factors, slope], measure="spot")
    (innovation, dynamics), random, paths = first_innovation(two), np.random.default_rng(0), 100_000
    steps = innovation.steps
    increments = [
        [own.sample(random, time, np.zeros(1), paths) for own in drivers]
        for drivers, time in zip(dynamics.drivers[steps], dynamics.durations[steps], strict=True)
    ]
    moves = np.vstack(
        innovation(
            Increments(np.array(increments), dynamics.durations[:, None]),
            random.standard_normal(paths),
        ).kinds
    )
    # Far hinges pay on too few of these paths to be judged.
    moves = moves[(moves > 0).sum(axis=1) > 100]
    assert len(innovation.hinges) == 3
    assert len(moves) >= 11
    assert np.abs(moves.mean(axis=1) / stats.sem(moves, axis=1)).max() < 4


def test_over_40_seeds_the_error_bars_are_true_and_the_upper_bound_holds():
    least = case("bermudan-nig")["expected"][1]["at_least"]
    requests = (
        request_of("bermudan-nig", 1, seed=s, paths=4096, estimate_bias=False) for s in SEEDS
    )
    results = [answer("book", request)["results"][0] for request in requests]
    for bounds in ([r["prices"]["full"] for r in results], [r["upper_bound"] for r in results]):
        values, errors = (np.array([b[part] for b in bounds]) for part in ("value", "std_error"))
        assert_true_error_bars(values, errors)
        assert errors.max() < 0.2 * BP
    assert np.all(values > least["value"] - 4 * np.hypot(errors, least["std_error"]))


def test_jumps_too_rare_for_plain_paths_are_in_the_price_and_its_error():
    own = model(RARE_JUMPS)
    (exact,) = priced(own, core.Cap(start=1, maturity=3, strike=0.1), paths=65536)
    formula = swap(maturity=3, receive="max(rate - 0.1, 0)")
    prices = [full(priced(own, formula, seed=seed, paths=16384)[0]) for seed in SEEDS]
    values, errors = np.array([(price.value, price.std_error) for price in prices]).T
    assert full(exact).value > 0.5 * BP
    assert errors.max() < 0.05 * BP
    assert TRUE_SCATTER[0] < np.std(values, ddof=1) / np.mean(errors) < TRUE_SCATTER[1]
    assert_same(Estimate(values.mean(), stats.sem(values)), full(exact), 0.02 * BP)


@pytest.mark.parametrize(
    "product", [bermudan(), swap(**SNOWBALL), swap(**SNOWBALL, exercises=YEARLY)]
)
def test_the_hedge_cuts_the_variance_and_leaves_the_price(product):
    (hedged,), (plain,) = (
        priced(model(), product, variance_reduction=on, paths=paths, seed=paths)
        for on, paths in ((True, 4096), (False, 262144))
    )
    assert_same(full(hedged), full(plain), 5 * BP)
    assert (full(plain).std_error / full(hedged).std_error) ** 2 * 64 > 200
