"""Edge cases, and the warnings that say when a number should not be trusted."""

from dataclasses import replace

import numpy as np
import pytest

import service_core as core
from service_core.model.drivers.draws import gaussians
from tests import oracles
from tests.builders import BP, NEARLY_BROWNIAN, codes, figures, flat_model, full_only, paper_model

ATM = [core.Caplet(expiry=1.0, strike="atm")]


def test_a_time_value_lost_in_noise_has_no_volatility_and_the_rest_is_priced():
    model = flat_model(4, core.Brownian(), 0.1)
    report = core.price(model, [core.Caplet(expiry=1.0, strike=0.01), *ATM])
    deep, at_the_money = (result.prices["full"] for result in report.results)
    assert (deep.black_vol, deep.normal_vol) == (None, None)
    assert at_the_money.black_vol == pytest.approx(0.1, rel=1e-4)
    assert [(w.code, w.loc) for w in report.warnings] == [
        ("no_implied_volatility", ("products", 0))
    ]


def test_a_strike_at_or_below_minus_the_shift():
    model = flat_model(4, core.NIG(alpha=2, delta=2), shift=0.01)
    report = core.price(
        model, [core.Caplet(expiry=1.0, strike=-0.02, side=s) for s in ("cap", "floor")]
    )
    caplet, floorlet = (result.prices["full"] for result in report.results)
    assert abs(caplet.value - report.results[0].annuity * 0.06) < 4 * caplet.std_error < 0.01 * BP
    assert (floorlet.value, floorlet.std_error, caplet.black_vol) == (0, 0, None)
    assert codes(report) == {"no_implied_volatility"}


@pytest.mark.parametrize("expiry", [0.0, 1.0], ids=["expiry today", "zero volatility"])
def test_a_certain_payoff_is_its_intrinsic_value_with_finite_greeks(expiry):
    model = replace(flat_model(4, core.Brownian(), 0.0), tenor=core.Tenor([0, 0.5, 1, 1.5, 2]))
    products = [core.Swaption(expiry=expiry, maturity=2.0, strike=k) for k in (0.03, 0.05, "atm")]
    inside, outside, at_the_money = core.price(model, products, greeks=["delta", "vega"]).results
    for scheme in ("full", "frozen", "taylor"):
        assert inside.prices[scheme].value == pytest.approx(0.01 * inside.annuity, rel=1e-12)
        assert inside.prices[scheme].std_error == outside.prices[scheme].value == 0
    assert inside.greeks.delta.parallel.value == pytest.approx(inside.annuity * BP, rel=0.02)
    assert np.isfinite(
        [at_the_money.greeks.vega.parallel.value, at_the_money.greeks.delta.parallel.value]
    ).all()


@pytest.mark.parametrize("reduced", [True, False])
def test_a_strike_that_no_path_reaches_is_never_a_silent_zero(reduced):
    far = [core.Caplet(expiry=0.5, strike=0.15)]
    report = core.price(
        flat_model(3, core.Brownian()), far, core.Simulation(variance_reduction=reduced)
    )
    assert "strike_not_reached" in codes(report)


def test_parity_does_not_hide_that_few_paths_carry_a_price_at_the_money():
    model = flat_model(79, core.Brownian(), 0.9, rate=0.12, measure="spot")
    report = core.price(model, [core.Caplet(expiry=39.5, strike="atm")], full_only(paths=1024))
    assert codes(report) & {"few_paths", "strike_not_reached"}


def test_few_paths():
    simulation = core.Simulation(paths=2000, variance_reduction=False)
    assert "few_paths" in codes(
        core.price(paper_model(), [core.Caplet(expiry=0.5, strike=0.06)], simulation)
    )


def test_plain_monte_carlo_on_a_long_tenor_is_flagged():
    model, caplet = flat_model(59, core.Brownian()), [core.Caplet(expiry=10.0, strike=0)]
    assert "heavy_tails" in codes(
        core.price(model, caplet, full_only(paths=2000, variance_reduction=False))
    )


def test_the_frozen_scheme_fails_the_martingale_check():
    report = core.price(paper_model(), ATM, core.Simulation(schemes=["frozen"]))
    assert "martingale_failed" in codes(report)
    assert report.results[0].approximation_errors == {}


def test_a_coarse_step_s_bias_is_measured_and_flagged():
    model = flat_model(3, NEARLY_BROWNIAN, 0.5, rate=0.06, period=4.0)
    settings = full_only(max_step=4.0, paths=1 << 17, estimate_bias=True)
    report = core.price(model, [core.Caplet(expiry=4.0, strike=0.06)], settings)
    result = report.results[0]
    true_bias = result.prices["full"].value - oracles.black(0.06, 0.06, 1.0, result.annuity)
    assert result.time_step_bias.std_error < abs(true_bias) / 5
    assert abs(result.time_step_bias.value - true_bias) < 4 * result.time_step_bias.std_error
    assert "time_step_bias" in codes(report)


@pytest.mark.parametrize(("nodes", "flagged"), [(0, True), (2, False)])
def test_an_inexact_drift_is_flagged_only_where_it_can_show(monkeypatch, nodes, flagged):
    # Where 40 nodes fall short, the noise is larger still; so allow fewer.
    monkeypatch.setattr("service_core.model.drift._NODE_COUNTS", (nodes,))
    monkeypatch.setattr("service_core.model.drift.WORST_ERROR", 1.0)
    model = flat_model(9, core.NIG(alpha=2, beta=-0.1 - 1e-3 * nodes, delta=2))
    report = core.price(model, ATM, full_only())
    assert report.diagnostics.drift_error > 1e-6
    assert ("drift_error" in codes(report)) == flagged


def test_an_approximation_far_from_the_full_price_is_flagged():
    report = core.price(
        flat_model(19, core.Brownian(), 0.3), [core.Caplet(expiry=5.0, strike="atm")]
    )
    assert [(w.code, "frozen" in w.message) for w in report.warnings] == [
        ("approximation_far_from_full", True)
    ]


def test_few_coarse_steps_are_flagged_even_where_their_bias_cannot_be_measured():
    report = core.price(flat_model(9, core.Brownian(), period=1.0), ATM, full_only(max_step=1.0))
    assert "time_step_bias" in codes(report)


def test_a_heavy_numeraire_is_found_outside_the_product_s_own_direction():
    angles = 1.5 * (1 - np.exp(-np.arange(40) / 4))
    factors = [
        core.Factor(NEARLY_BROWNIAN, core.ConstantVolatility(0.3 * f(angles)))
        for f in (np.cos, np.sin)
    ]
    market = core.Market(core.Curve([40.0], [0.04]))
    model = core.LiborModel(market, core.Tenor(10 + 0.5 * np.arange(41)), factors)
    report = core.price(model, [core.Caplet(expiry=10.0, strike="atm")], full_only(paths=8192))
    result, (value, error) = report.results[0], figures(report)
    assert report.diagnostics.sampling == "path_tilt"
    assert (
        abs(value - oracles.black(result.forward, result.forward, 0.3 * 10**0.5, result.annuity))
        < 4 * error
        < 3 * BP
    )


def test_one_rate_with_very_heavy_tails():
    driver = core.NIG(alpha=0.35, delta=0.35)
    model = flat_model(1, driver, period=1.0)
    report = core.price(model, ATM, full_only())
    value, error = figures(report)
    assert (
        abs(value - report.results[0].annuity * oracles.fourier_call(driver, 0.2, 1, 0.04, 0.04))
        < 4 * error
        < 0.01 * BP
    )
    assert "heavy_tails" in codes(core.price(model, ATM, full_only(variance_reduction=False)))


def test_rates_that_explode_under_the_terminal_measure_point_to_spot():
    model, caplet = flat_model(59, NEARLY_BROWNIAN, 3.0), [core.Caplet(expiry=25.0, strike="atm")]
    failed = {w.code: w.message for w in core.price(model, caplet, full_only(paths=500)).warnings}
    assert 'set model.measure to "spot"' in failed["martingale_failed"]


def test_paths_that_overflow_are_an_error_and_are_never_dropped(monkeypatch):
    def with_one_wild_draw(*arguments):
        draws = gaussians(*arguments)
        draws.flat[0] = 1e5
        return draws

    monkeypatch.setattr("service_core.model.drivers.base.gaussians", with_one_wild_draw)
    with pytest.raises(core.InputError, match=r"overflow.*spot"):
        core.price(flat_model(9, core.Brownian()), ATM, full_only(variance_reduction=False))


def test_seed_zero_is_an_ordinary_seed():
    first, again, other = (
        figures(core.price(paper_model(), ATM, full_only(seed=s)))[0] for s in (0, 0, 1)
    )
    assert first == again != other


def test_a_target_spends_only_the_paths_that_it_needs():
    loose, tight = (
        core.price(paper_model(), ATM, full_only(target_std_error=t)) for t in (1e-6, 1e-8)
    )
    assert loose.run.paths == 2048 < tight.run.paths
    assert 0.8e-8 < figures(tight)[1][0] <= 1e-8
    assert codes(tight) == set()


def test_a_target_beyond_the_path_limit_is_flagged():
    report = core.price(paper_model(), ATM, full_only(target_std_error=1e-12, paths=9000))
    assert (report.run.paths, codes(report)) == (9000, {"target_not_reached"})


def test_stopping_at_a_target_keeps_the_error_bars_true():
    model, caplet = flat_model(2, core.Brownian(), 0.4), [core.Caplet(expiry=0.5, strike=0.06)]
    settings = [
        full_only(seed=seed, target_std_error=3.5e-6, variance_reduction=False, max_step=0.25)
        for seed in range(200)
    ]
    reports = [core.price(model, caplet, simulation) for simulation in settings]
    values, errors = np.stack([figures(report) for report in reports], axis=1)
    exact = oracles.black(0.04, 0.06, 0.4 * 0.5**0.5, reports[0].results[0].annuity)
    assert len({report.run.paths for report in reports}) > 1
    assert (np.abs(values - exact) < 1.96 * errors).mean() >= 0.9


def test_a_diverging_frozen_price_does_not_hold_up_a_target():
    settings = core.Simulation(target_std_error=2 * BP, paths=1 << 16)
    report = core.price(
        flat_model(59, core.Brownian()), [core.Caplet(expiry=10.0, strike="atm")], settings
    )
    assert report.run.paths < 1 << 16
    assert "approximation_diverges" in codes(report)
