"""Greeks in the units that a desk hedges in, and those that have no pathwise derivative."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import service_core as core
from tests import oracles
from tests.builders import BP, DRIVERS, ROOT, answer, both_measures, codes, flat_model, full_only


def moved(model, size):
    return replace(model, market=core.Market(model.market.discount_curve.bumped(size)))


def second_difference(value, model):
    return value(moved(model, BP)) - 2 * value(model) + value(moved(model, -BP))


@both_measures
@pytest.mark.parametrize("strike", [0.03, 0.04, 0.055])
def test_all_three_greeks_are_black_s_with_two_factors_that_change_with_time(measure, strike):
    first, second = np.array([0.3, 0.15]), 0.1
    factors = [
        core.Factor(core.Brownian(), core.PiecewiseVolatility([1.0], first[:, None] * np.ones(12))),
        core.Factor(core.Brownian(), core.ConstantVolatility(second)),
    ]
    model = replace(flat_model(12, core.Brownian(), measure=measure), factors=factors)

    def black(model, more=0.0):
        today, variance = (
            model.term_structure,
            (first + more) ** 2 @ [1, 2] + 3 * (second + more) ** 2,
        )
        return oracles.black(today.forwards[5], strike, variance**0.5, 0.5 * today.discounts[6])

    report = core.price(
        model,
        [core.Caplet(expiry=3, strike=strike)],
        full_only(),
        greeks=["delta", "vega", "gamma"],
    )
    greeks = report.results[0].greeks
    for ours, exact in (
        (greeks.delta.parallel, (black(moved(model, BP)) - black(moved(model, -BP))) / 2),
        (greeks.vega.parallel, (black(model, 1e-4) - black(model, -1e-4)) * 50),
    ):
        assert ours.value == pytest.approx(exact, rel=0.005)
        assert 0 < ours.std_error < 0.002 * abs(exact)
    gamma = second_difference(black, model)
    assert abs(greeks.gamma.value - gamma) < 4 * greeks.gamma.std_error < 0.02 * gamma


def test_a_week_s_delta_is_not_smoothed_across_the_density_s_spike():
    request = json.loads((ROOT / "tests/data/faults/short-expiry-delta.json").read_text())[
        "request"
    ]
    delta = answer("caplet", request)["results"][0]["greeks"]["delta"]["parallel"]
    assert abs(delta["value"] - 0.1870 * BP) < 4 * delta["std_error"] < 0.004 * BP


@pytest.mark.parametrize("formula", ["rate > 0.05", "min(max((rate - 0.05) / 1e-7, 0), 1)"])
def test_a_digital_has_its_greeks_and_never_a_silent_zero(formula):
    model = flat_model(6, core.Brownian(), measure="spot")

    def digital(model, volatility=0.2):
        today, deviation = model.term_structure, volatility * 2**0.5
        paying = norm.cdf(np.log(today.forwards[3] / 0.05) / deviation - deviation / 2)
        return 0.5 * today.discounts[4] * paying

    product = core.Structured(start=2, maturity=2.5, receive=formula)
    greeks = (
        core.price(model, [product], full_only(paths=1 << 17), greeks=["delta", "vega"])
        .results[0]
        .greeks
    )
    for ours, exact in (
        (greeks.delta.parallel, (digital(moved(model, BP)) - digital(moved(model, -BP))) / 2),
        (greeks.vega.parallel, (digital(model, 0.2001) - digital(model, 0.1999)) * 50),
    ):
        assert abs(ours.value - exact) < 4 * ours.std_error < 0.1 * abs(exact)


def parallel_delta(model, product, **settings):
    report = core.price(model, [product], full_only(**settings), greeks=["delta"])
    return report.results[0].greeks.delta.parallel


def test_a_digital_that_fixes_tomorrow_keeps_its_delta_beside_later_ones():
    model = flat_model(3, core.Brownian(), measure="spot")
    model = replace(model, tenor=core.Tenor([0.003, 0.5, 1, 1.5]))

    def digitals(model):
        today, deviations = model.term_structure, 0.2 * np.sqrt([0.003, 0.5, 1])
        paying = norm.cdf(np.log(today.forwards / 0.0402) / deviations - deviations / 2)
        return (today.accruals * today.discounts[1:]) @ paying

    product = core.Structured(start=0.003, maturity=1.5, receive="rate > 0.0402")
    ours = parallel_delta(model, product, paths=1 << 17)
    exact = (digitals(moved(model, BP / 100)) - digitals(moved(model, -BP / 100))) * 50
    assert abs(ours.value - exact) < 4 * ours.std_error < 0.04 * exact


def test_a_spread_digital_s_bucket_is_not_bumped_across_the_spread_s_density():
    product = core.Structured(start=1, maturity=1.5, receive="cms(8) - cms(2) > 0.003")

    def priced(size, **asked):
        market = core.Market(core.Curve([1, 3, 10], [0.04, 0.04 + size, 0.042]))
        model = replace(flat_model(17, core.Brownian(), measure="spot"), market=market)
        return core.price(model, [product], full_only(paths=1 << 16), **asked).results[0]

    ours = priced(0, greeks=["delta"]).greeks.delta.discount_curve[1]
    up, down = (priced(size).prices["full"].value for size in (BP / 2, -BP / 2))
    assert ours.value == pytest.approx(up - down, abs=4 * 2**0.5 * ours.std_error)
    assert ours.std_error < 0.025 * abs(ours.value)


def test_a_path_that_crosses_a_jump_decides_anew_whether_to_cancel():
    """The holder keeps the period only if it pays, so it is a digital of the difference."""
    model, terms = flat_model(3, core.Brownian(), measure="spot"), {"start": 1, "maturity": 1.5}
    cancellable, plain = (
        parallel_delta(model, core.Structured(**terms, **own))
        for own in (
            {"receive": "0.02 * (rate > 0.04)", "pay": "0.018", "exercises": [1]},
            {"receive": "0.002 * (rate > 0.04)"},
        )
    )
    assert abs(cancellable.value - plain.value) < 4 * plain.std_error < 0.1 * plain.value


def test_a_rate_that_fixes_soon_does_not_narrow_a_later_digital_s_bumps():
    model, errors = flat_model(3, DRIVERS["nig"], measure="spot"), []
    digital = core.Structured(start=1.5, maturity=2, receive="rate > 0.04")
    for times in ([0.5, 1, 1.5, 2], [0.002, 0.5, 1, 1.5, 2]):
        own = replace(model, tenor=core.Tenor(times))
        # Independent paths state their error to the precision that this needs.
        errors.append(parallel_delta(own, digital, sequence="pseudo").std_error)
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


def test_a_bermudan_s_greeks_are_the_slopes_of_its_refitted_price():
    model = flat_model(9, DRIVERS["merton"], measure="spot")
    bermudan = [core.Bermudan(expiry=1, maturity=5, strike=0.04)]
    report = core.price(model, bermudan, full_only(), greeks=["delta", "gamma"])
    up, down = (
        core.price(moved(model, size * BP), bermudan, full_only(paths=1 << 16))
        .results[0]
        .prices["full"]
        .value
        for size in (15, -15)
    )
    level, greeks = (
        core.price(model, bermudan, full_only(paths=1 << 16)).results[0].prices["full"],
        report.results[0].greeks,
    )
    assert (
        abs(greeks.delta.parallel.value - (up - down) / 30)
        < 4 * greeks.delta.parallel.std_error
        < 0.03 * (up - down) / 30
    )
    gamma = (up - 2 * level.value + down) / 15**2
    assert abs(greeks.gamma.value - gamma) < 4 * greeks.gamma.std_error < 0.2 * gamma


def test_a_swap_that_is_a_quote_has_delta_in_that_bucket_alone():
    rates = {"1Y": 0.03, "2Y": 0.032, "3Y": 0.033, "5Y": 0.035, "7Y": 0.036}
    quotes = [{"type": "swap", "maturity": term, "rate": rate} for term, rate in rates.items()]
    factor = {
        "driver": {"type": "nig", "alpha": 2, "delta": 2},
        "volatility": {"type": "constant", "values": 0.2},
    }
    swap = {"type": "swaption", "exercise": "2025-03-12", "length": "3Y", "strike": 0.033}
    reply = answer(
        "book",
        {
            "market": {
                "valuation_date": "2025-03-12",
                "discount_curve": {"index": "SONIA", "quotes": quotes},
            },
            "model": {
                "tenor": {"index": "SONIA", "end": "5Y"},
                "measure": "spot",
                "factors": [factor],
            },
            "products": [swap, swap | {"side": "receiver", "notional": -1}],
            "greeks": ["delta"],
        },
    )
    delta = reply["total"]["greeks"]["delta"]
    assert "3Y" in delta["discount_labels"][2]
    expected = reply["results"][0]["annuity"] * BP * np.eye(5)[2]
    assert [e["value"] for e in delta["discount_curve"]] == pytest.approx(expected, abs=1e-12)


GRID = [
    core.Swaption(expiry=e, maturity=e + length, strike="atm", id=f"{e}x{length}")
    for e in (1, 2, 3)
    for length in (1, 2)
]


def test_a_trade_that_is_one_of_the_hedges_is_cancelled_by_itself_alone():
    model, trade = flat_model(9, DRIVERS["nig"], measure="spot"), replace(GRID[3], notional=1e6)
    report = core.price(model, [trade], full_only(paths=4096), greeks=["vega"], hedges=GRID)
    result, vega = report.results[0], report.results[0].greeks.vega
    assert [hedge.notional for hedge in vega.hedges] == pytest.approx(-1e6 * np.eye(6)[3], abs=1)
    assert vega.hedges[3].id == "2x2"
    assert vega.hedges[3].value == pytest.approx(
        1e6 * result.annuity * 2**0.5 * norm.pdf(0) * BP, rel=1e-5
    )
    assert (vega.unexplained < 1e-6, codes(report)) == (True, set())


@pytest.mark.parametrize("variance_reduction", [True, False])
def test_the_hedges_error_bars_allow_for_the_noise_in_their_own_vegas(
    variance_reduction, monkeypatch
):
    """With controls that noise adds to the trade's. Without them, it cancels nearly all of it."""
    # The mean square of the errors is true for any count of batches, and fewer are quicker.
    monkeypatch.setattr("service_core.risk.task.GROUPS", 16)
    model = flat_model(3, DRIVERS["nig"], period=1.0, measure="spot")
    trade = [core.Swaption(expiry=1, maturity=3, strike=0.04)]
    hedges = [core.Swaption(expiry=1, maturity=end, strike=0.04) for end in (2, 4)]
    hedges.append(core.Caplet(expiry=2, strike=0.04))
    figures = []
    for seed in range(30):
        simulation = full_only(paths=1024, seed=seed, variance_reduction=variance_reduction)
        report = core.price(model, trade, simulation, greeks=["vega"], hedges=hedges)
        figures.append([(h.value, h.std_error) for h in report.results[0].greeks.vega.hedges])
    values, errors = np.transpose(figures)
    # Three standard errors of a scatter over 30 seeds.
    assert values.std(axis=1, ddof=1) == pytest.approx(np.mean(errors**2, axis=1) ** 0.5, rel=0.4)


def test_the_hedges_of_a_total_add_up_over_smooth_and_jumping_payments():
    model = flat_model(3, DRIVERS["kou"], period=1.0, measure="spot")
    digital = core.Structured(start=1, maturity=2, receive="0.01 * (rate > 0.04)", notional=-3)
    asked = {"greeks": ["vega", "gamma"], "hedges": GRID[:2], "total": True}
    report = core.price(model, [GRID[0], digital], full_only(paths=1000), **asked)
    total, *parts = (item.greeks.vega.hedges for item in (report.total, *report.results))
    for whole, smooth, jumping in zip(total, *parts, strict=True):
        assert whole.value == pytest.approx(smooth.value + jumping.value)
        assert whole.std_error > 0


@pytest.mark.parametrize(("expiries", "reached"), [((1, 2, 3, 4), True), ((4,), False)])
def test_hedges_that_leave_much_of_a_bermudan_s_vega_are_flagged(expiries, reached):
    model = flat_model(4, DRIVERS["kou"], period=1.0, measure="spot")
    hedges = [core.Swaption(expiry=expiry, maturity=5, strike=0.04) for expiry in expiries]
    bermudan = [core.Bermudan(expiry=1, maturity=5, strike=0.04)]
    report = core.price(model, bermudan, full_only(paths=8192), greeks=["vega"], hedges=hedges)
    vega = report.results[0].greeks.vega
    assert (vega.unexplained < 0.2) == reached == ("vega_unexplained" not in codes(report))
    assert all(hedge.notional < 0 for hedge in vega.hedges)


@pytest.mark.parametrize(
    ("arguments", "loc"),
    [
        ({"greeks": ["vanna"]}, ("greeks",)),
        ({"greeks": ["delta"], "hedges": GRID}, ("hedges",)),
        ({"greeks": ["vega"], "hedges": [core.Caplet(expiry=0.5, strike=-0.01)]}, ("hedges", 0)),
        (
            {"greeks": ["vega"], "hedges": [core.Bermudan(expiry=1, maturity=3, strike=0.04)]},
            ("hedges", 0),
        ),
    ],
)
def test_a_bad_request_for_greeks_names_its_field(arguments, loc):
    with pytest.raises(core.InputError) as caught:
        core.price(flat_model(9, core.Brownian()), GRID[:1], full_only(paths=256), **arguments)
    assert caught.value.loc == loc


def test_a_low_strike_at_a_high_variance_is_not_softened_across_the_density():
    model = flat_model(25, core.Brownian(), 0.4, period=1.0, measure="spot")
    floorlet = core.Caplet(expiry=25, strike=0.002, side="floor")
    result = core.price(model, [floorlet], full_only(), greeks=["vega"]).results[0]
    up, down = (
        oracles.black(0.04, 0.002, 5 * v, result.annuity, call=False) for v in (0.4001, 0.3999)
    )
    vega, exact = result.greeks.vega.parallel, 50 * (up - down)
    assert abs(vega.value - exact) < 4 * vega.std_error < 0.1 * exact


@pytest.mark.parametrize("driver", [core.NIG(alpha=1.5, delta=1.5), DRIVERS["variance_gamma"]])
def test_gamma_at_a_day_is_the_change_in_delta_for_one_basis_point(driver):
    model = flat_model(2, driver, measure="spot")
    swaption = [core.Swaption(exercise=1 / 365, expiry=0.5, maturity=1.5, strike=0.04)]
    gamma = core.price(model, swaption, full_only(), greeks=["gamma"]).results[0].greeks.gamma
    up, down = (
        core.price(moved(model, size * BP), swaption, full_only(seed=1), greeks=["delta"])
        .results[0]
        .greeks.delta.parallel
        for size in (0.5, -0.5)
    )
    noise = np.linalg.norm([gamma.std_error, up.std_error, down.std_error])
    assert abs(gamma.value - (up.value - down.value)) < 4 * noise < 0.1 * gamma.value


def test_a_vega_spread_over_many_noisy_buckets_is_still_unexplained():
    model = flat_model(15, core.Brownian(), period=0.25, measure="spot")
    model = replace(model, factors=[core.Factor(core.Brownian(), core.ConstantVolatility(0.1))] * 3)
    yearly = core.Schedule(period="1Y")
    digital = core.Structured(start=1, maturity=2, receive="rate > 0.05", schedule=yearly)
    asked = {"greeks": ["vega"], "hedges": [core.Caplet(expiry=3.5, strike=0.04)]}
    report = core.price(model, [digital], full_only(paths=4096), **asked)
    assert report.results[0].greeks.vega.unexplained > 0.95
    assert "vega_unexplained" in codes(report)


def test_a_swap_has_no_vega_to_leave_unexplained():
    swap = [GRID[1], replace(GRID[1], side="receiver", notional=-1)]
    model = flat_model(9, DRIVERS["nig"], measure="spot")
    report = core.price(
        model, swap, full_only(paths=512), greeks=["vega"], hedges=GRID[:1], greeks_of="total"
    )
    assert (report.total.greeks.vega.unexplained, codes(report)) == (0, set())
