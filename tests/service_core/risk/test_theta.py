"""The days that pass are checked against formulas, finite differences and a model moved by hand."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import service_core as core
from tests.builders import CLOCKS, DRIVERS, ROOT, answer, both_measures, every_clock, full_only
from tests.hull_white import HullWhite
from tests.oracles import heston

RATE = 0.04
MARKET = core.Market(core.Curve([40], [RATE]))
FORWARD = math.expm1(RATE)


def changes(model, products, days, **settings):
    """The values and the errors, as [product, scenario]."""
    scenarios = [core.Scenario(days=count) for count in days]
    report = core.price(model, products, full_only(**settings), scenarios=scenarios)
    table = [[(s.change.value, s.change.std_error) for s in r.scenarios] for r in report.results]
    return np.array(table).transpose(2, 0, 1)


def yearly(first, rates, driver, clock=None, measure="spot"):
    factor = core.Factor(driver, core.ConstantVolatility(0.2))
    tenor = core.Tenor(first + np.arange(rates + 1))
    return core.LiborModel(MARKET, tenor, [factor], measure=measure, clock=clock)


def black(strike, left, digital=False):
    deviation = 0.2 * math.sqrt(max(left, 1e-20))
    low = math.log(FORWARD / strike) / deviation - deviation / 2
    call = FORWARD * norm.cdf(low + deviation) - strike * norm.cdf(low)
    return math.exp(-RATE * (left + 1)) * (norm.cdf(low) if digital else call)


@pytest.mark.parametrize("expiry", [1 / 365, 7 / 365, 0.24, 2.8, 20])
def test_caplets_decay_as_in_blacks_formula(expiry):
    strikes = FORWARD * np.exp(0.2 * math.sqrt(expiry) * np.arange(-3, 4))
    caplets, days = [core.Caplet(expiry=expiry, strike=k) for k in strikes], (1, 30)
    values, errors = changes(yearly(expiry, 1, core.Brownian()), caplets, days, paths=4096)
    wanted = [[black(k, expiry - n / 365) - black(k, expiry) for n in days] for k in strikes]
    assert (abs(values - wanted) < 4 * errors + 1e-10).all()
    assert errors[:, 0].max() < 0.01 * abs(np.array(wanted)[:, 0]).max()


@every_clock
@pytest.mark.parametrize("expiry", [0.3, 3])
def test_on_a_clock_caplets_decay_as_in_hestons_formula(clock, expiry):
    strikes = FORWARD * np.exp(0.2 * math.sqrt(expiry) * np.array([-1.5, 0, 1.5]))
    caplets = [core.Caplet(expiry=expiry, strike=k) for k in strikes]
    values, errors = changes(yearly(expiry, 1, core.Brownian(), clock), caplets, [1])[..., 0]
    before, after = (
        math.exp(-RATE * (left + 1))
        * np.array([heston(clock, 0.2, left, FORWARD, k) for k in strikes])
        for left in (expiry, expiry - 1 / 365)
    )
    assert (abs(values - (after - before)) < 4 * errors).all()
    assert errors.max() < 0.03 * abs(values).max()


def test_the_stored_fault_has_blacks_theta():
    stored = json.loads((ROOT / "tests/data/faults/risk-theta.json").read_text())
    ((_, wanted, room),) = stored["expect"]
    (result,) = answer("swaption", stored["request"])["results"]
    assert result["greeks"]["theta"]["value"] == pytest.approx(wanted, abs=room)


def test_digitals_decay_as_in_blacks_formula():
    strikes = [0.03, 0.04, 0.055]
    digitals = [core.Structured(start=1, maturity=2, receive=f"rate > {k}") for k in strikes]
    values, errors = changes(yearly(1, 1, core.Brownian()), digitals, [1])[..., 0]
    wanted = np.array([black(k, 364 / 365, True) - black(k, 1, True) for k in strikes])
    assert (abs(values - wanted) < 4 * errors).all()
    assert errors.max() < 0.1 * abs(wanted).max()


@both_measures
@pytest.mark.parametrize(("side", "strike"), [("payer", 0.04), ("receiver", 0.035)])
def test_swaptions_decay_as_in_hull_and_whites_model(side, strike, measure):
    oracle, days = HullWhite(reversion=0.1), (1, 200)
    terms = {"expiry": 1, "maturity": 10, "strike": strike, "side": side}
    products = [core.Bermudan(**terms), core.Swaption(**terms)]
    values, errors = changes(oracle.model(measure), products, days, paths=8192)
    wanted = np.array([[oracle.decay(strike, side, n, own) for n in days] for own in (True, False)])
    assert (abs(values - wanted) < 4 * errors + 1e-4 * abs(wanted)).all()
    assert (errors < 0.05 * abs(wanted)).all()


@pytest.mark.parametrize("driver", ["nig", "variance_gamma", "kou"])
@pytest.mark.parametrize("clock", [None, CLOCKS["touching zero"]], ids=["calendar", "clock"])
def test_the_days_are_those_of_a_model_moved_by_hand(driver, clock):
    """Ten days are read off longer spans. By hand they need many paths."""

    def products(first):
        return [core.Caplet(expiry=first, strike=k) for k in (0.03, 0.04, 0.06)]

    models = [yearly(first, 1, DRIVERS[driver], clock) for first in (2, 2 - 10 / 365)]
    values, errors = changes(models[0], products(2), [10], paths=8192)[..., 0]
    before, after = (
        core.price(own, products(own.tenor.times[0]), full_only(paths=65536)).results
        for own in models
    )
    for value, error, *ends in zip(values, errors, before, after, strict=True):
        first, second = (end.prices["full"] for end in ends)
        noise = math.hypot(error, first.std_error, second.std_error)
        assert value == pytest.approx(second.value - first.value, abs=4 * noise)
        assert noise < 0.05 * abs(values).max()


def test_theta_is_one_day_s_change_and_its_errors_match_its_scatter():
    model = yearly(1, 3, DRIVERS["nig"], CLOCKS["typical"])
    products = [core.Bermudan(expiry=1, maturity=4, strike=RATE), core.Cap(maturity=4, strike=RATE)]
    thetas = []
    for seed in range(12):
        asked = {"greeks": ["theta"], "scenarios": [core.Scenario(days=1)], "total": True}
        report = core.price(model, products, full_only(paths=2048, seed=seed), **asked)
        parts = [*report.results, report.total]
        assert all(own.greeks.theta == own.scenarios[0].change for own in parts)
        thetas.append([(own.greeks.theta.value, own.greeks.theta.std_error) for own in parts])
    values, errors = np.array(thetas).T
    assert values[:2].sum(axis=0) == pytest.approx(values[2])
    assert values.std(axis=1, ddof=1) / errors.mean(axis=1) == pytest.approx([1] * 3, abs=0.55)


def test_a_long_run_is_shared_out_and_gives_the_same_digits(monkeypatch):
    arguments = yearly(1, 2, DRIVERS["nig"]), [core.Cap(maturity=3, strike=RATE)], [1]
    whole = changes(*arguments, paths=2048)
    monkeypatch.setattr("service_core.risk.scenarios.revaluation._MOST_BLOCKS", 0)
    assert changes(*arguments, paths=2048).tolist() == whole.tolist()


def test_flows_on_the_way_count_at_face_value():
    model, notional = yearly(1, 3, DRIVERS["nig"]), 1e6
    terms = {"maturity": 4, "strike": 0.03, "notional": notional}
    products = [
        core.Cap(**terms),
        core.Swap(start=1, **terms),
        core.Swaption(expiry=1, **terms),
        core.Bermudan(expiry=1, **terms),
        core.Structured(start=1, maturity=4, receive="rate", pay="0.03", notional=notional),
        core.Swaption(expiry=1, settlement="cash", **terms),
        core.Bermudan(expiry=1, settlement="cash", **terms),
        core.Bond(start=1, maturity=4, coupon=0.05, discount_spread=0.01, notional=notional),
    ]
    for years in (3.5, 6):
        scenarios = [core.Scenario(days=round(365 * years))]
        report = core.price(model, products, full_only(paths=4096), scenarios=scenarios)
        left = np.maximum(np.arange(2, 5) - scenarios[0].days / 365, 0)
        swap = (FORWARD - 0.03) * np.exp(-RATE * left).sum()
        cash = (FORWARD - 0.03) * np.exp(-RATE * np.arange(1, 4)).sum()
        bond = np.array([0.05, 0.05, 1.05]) @ np.exp(-(RATE + 0.01) * left)
        for result, later in zip(report.results, [*[swap] * 5, cash, cash, bond], strict=True):
            price, change = result.prices["full"], result.scenarios[0].change
            noise = math.hypot(price.std_error, change.std_error)
            assert price.value + change.value == pytest.approx(notional * later, abs=4 * noise + 1)
            assert noise < 100


def test_a_right_on_the_way_is_left_if_the_later_ones_are_worth_more():
    oracle = HullWhite(reversion=0.0001)
    bermudan = core.Bermudan(expiry=1, maturity=10, strike=0.039)
    report = core.price(
        oracle.model(), [bermudan], full_only(), scenarios=[core.Scenario(days=365)]
    )
    (result,) = report.results
    later = result.prices["full"].value + result.scenarios[0].change.value
    assert later == pytest.approx(replace(oracle, end=9).value(0.039, "payer"), rel=2e-3)


@pytest.mark.parametrize("years", [3, 6])
def test_rates_and_rights_on_the_way_are_settled_on_the_curve_of_their_day(years):
    market = core.Market(core.Curve([1, 3, 5, 8], [0.01, 0.03, 0.045, 0.055]))
    factor = core.Factor(core.Brownian(1), core.ConstantVolatility(0.0))
    model = core.LiborModel(market, core.Tenor(np.arange(1, 7)), [factor])
    bonds = np.exp(market.discount_curve.log_discount(np.arange(1.0, 7)))
    par, annuity = (bonds[0] - bonds[-1]) / bonds[1:].sum(), bonds[1:].sum() / bonds[0]
    terms = {"expiry": 1, "maturity": 6, "strike": par + 1e-4}
    expected = [
        (core.Structured(start=1, maturity=2, receive="cms(5)"), par),
        (core.Swaption(**terms), 0),
        (core.Swaption(**terms, settlement="cash"), 0),
        (core.Swaption(**terms, side="receiver", settlement="cash"), 1e-4 * annuity),
        (
            core.Swaption(**terms, side="receiver", settlement="par_yield"),
            1e-4 * (1 - (1 + par) ** -5) / par,
        ),
    ]
    products, paid = zip(*expected, strict=True)
    scenarios = [core.Scenario(days=365 * years)]
    report = core.price(model, products, full_only(paths=64), scenarios=scenarios)
    later = [own.prices["full"].value + own.scenarios[0].change.value for own in report.results]
    assert later == pytest.approx(paid, abs=1e-10)
