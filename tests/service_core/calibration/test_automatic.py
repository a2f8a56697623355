import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import QuantLib as ql

import service_core as core
from benchmarks.market_sabr import Cube
from service_core.calibration.parameters.automatic import driver_at, numbers_of
from service_core.calibration.report.diagnosis import jump_size
from service_core.calibration.solver.objective import Objective
from tests.builders import BP, ROOT, answer, codes, example, figures, full_only

FEW_PATHS = full_only(paths=8192)
HALF_YEARLY = core.Schedule(period="6M")
EXPIRIES = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0)
OFFSETS = (-150, -50, 0, 50, 150)
EVERYTHING = ["volatility", "driver", "shift", "clock"]
WILD_CLOCK = core.CirClock(reversion=8, volatility=0.05, start=3)


def outline(rate=0.035, **given):
    market = core.Market(core.Curve([1, 5, 11], [rate, rate + 0.003, rate + 0.005]))
    return core.ModelOutline(market, core.Tenor(np.arange(21) / 2), **given)


def sabr_cube(rate=0.035, level=0.01, rho=-0.2, offsets=OFFSETS):
    """Hagan's normal volatilities, as QuantLib has them."""
    quotes, forward, yearly = [], rate + 0.004, core.Schedule(period="1Y")
    for expiry in EXPIRIES:
        for length in (1.0, 5.0):
            alpha = level * (1 - 0.015 * expiry - 0.012 * length) / (forward + 0.03) ** 0.5
            terms = forward, expiry, alpha, 0.5, 0.25 + 0.4 * np.exp(-expiry / 1.5), rho, 0.03
            for offset in offsets:
                product = core.Swaption(
                    expiry=expiry, length=length, strike=f"atm{offset:+}bp", schedule=yearly
                )
                vol = ql.shiftedSabrVolatility(forward + offset * BP, *terms, ql.Normal)
                quotes.append(core.Quote(product, normal_vol=vol))
    return quotes


def errors_on_other_paths(model, quotes):
    report = core.price(model, [quote.product for quote in quotes], full_only(seed=11))
    vols = np.array([result.prices["full"].normal_vol for result in report.results])
    return (vols - [quote.normal_vol for quote in quotes]) / BP


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def volatilities(model):
    return np.array([factor.volatility.values for factor in model.factors])


@cache
def fit_at_the_money(count):
    return core.calibrate(outline(), sabr_cube(offsets=[0])[-count:], FEW_PATHS)


@pytest.fixture(scope="module")
def fit():
    return core.calibrate(outline(), sabr_cube(), FEW_PATHS)


def test_a_sabr_cube_is_fitted_with_a_model_that_a_quant_would_sign(fit):
    assert (fit.converged, fit.model.measure, codes(fit)) == (True, "spot", set())
    assert rms(errors_on_other_paths(fit.model, sabr_cube())) < 1.5
    vols, correlations = np.array(fit.rates.normal_vols), np.array(fit.rates.correlations)
    assert np.abs(np.diff(np.log(vols), 2)).max() < 0.06
    assert np.all(np.diff(correlations[0]) < 0)
    assert 0.2 < correlations[0, -1] < 0.8 < np.diag(correlations, 1).min()
    assert max(jump_size(d) for f in fit.model.factors for d in f.regimes.drivers) < 8
    # With a rho of -0.2 the cube is nearly as flat as a normal model.
    assert 0.04 < fit.model.shift < 0.5


def test_no_driver_changes_after_a_year_and_later_smiles_are_like_today_s(fit):
    assert max(time for factor in fit.model.factors for time in factor.regimes.breaks) == 1
    now, *later = (np.array(smile.normal_vols) for smile in fit.future)
    assert [smile.start for smile in fit.future] == [0, 2, 5]
    for vols in later:
        assert vols == pytest.approx(now, rel=0.25)


@pytest.mark.parametrize("offsets", [[0], [-100, 0, 100]])
def test_a_flat_surface_stays_flat_before_its_first_quote_and_after_its_last(offsets):
    def flat(expiries, offsets):
        products = (
            core.Swaption(
                expiry=expiry, length=length, strike=f"atm{offset:+}bp", schedule=HALF_YEARLY
            )
            for expiry in expiries
            for length in (1.0, 3.0)
            for offset in offsets
        )
        return [core.Quote(product, normal_vol=0.01) for product in products]

    model = core.calibrate(outline(), flat((1.0, 2.0, 3.0), offsets), FEW_PATHS).model
    assert np.abs(errors_on_other_paths(model, flat((1 / 12, 0.25, 0.5, 5.0, 7.0), [0]))).max() < 3


def test_the_tenor_s_period_barely_changes_a_spread_option(fit):
    yearly = replace(outline(), tenor=core.Tenor(np.arange(11.0)))
    other, schedule = core.calibrate(yearly, sabr_cube(), FEW_PATHS), core.Schedule(period="1Y")
    cap = core.Structured(start=1, maturity=5, receive="max(cms(5) - cms(1), 0)", schedule=schedule)
    (own, error), (price, _) = (
        figures(core.price(f.model, [cap], full_only())) for f in (fit, other)
    )
    assert error < 0.004 * own
    assert price == pytest.approx(own, rel=0.015)


@pytest.mark.parametrize(
    "driver", [None, {"type": "variance_gamma", "sigma": 1, "nu": 2, "theta": 0}]
)
def test_a_model_of_release_0_2_is_a_start_and_moves_to_the_new_form(driver):
    saved = json.loads((ROOT / "tests/data/stored/calibrated-model-0.2.0.request.json").read_text())
    old = saved["request"]["model"]
    for factor in old["factors"][:2]:
        factor["driver"]["drivers"] = [driver or own for own in factor["driver"]["drivers"]]
    request = example("sofr-calibration", paths=2048, estimate_bias=False) | {"model": old}
    fit = answer("calibrate", request)
    assert (fit["rms_error"] < BP, codes(fit)) == (True, set())
    assert (fit["model"]["shift"], fit["model"]["clock"]["type"]) == (old["shift"], "cir")
    assert [own["type"] for own in fit["model"]["factors"][0]["driver"]["drivers"]] == ["nig"] * 5
    held = answer("calibrate", request | {"fit": ["volatility"]})["model"]
    assert "clock" not in held
    assert [f["driver"] for f in held["factors"]] == [f["driver"] for f in old["factors"]]


def test_a_fit_that_leaves_out_the_clock_does_not_move_it(fit):
    again = core.calibrate(
        replace(fit.model, clock=WILD_CLOCK),
        sabr_cube()[20:40],
        FEW_PATHS,
        fit=["volatility", "driver"],
    )
    assert (again.model.clock, again.converged) == (WILD_CLOCK, True)


def test_negative_rates_need_no_shift_to_be_given():
    quotes = sabr_cube(rate=-0.006, level=0.005, rho=0.3, offsets=(-75, -25, 0, 25, 75))
    fit = core.calibrate(outline(rate=-0.006), quotes, FEW_PATHS)
    assert rms(errors_on_other_paths(fit.model, quotes)) < 1.5


def test_expiries_that_were_left_out_are_priced_well():
    quotes = sabr_cube()
    out = np.array([quote.product.expiry in EXPIRIES[1::2] for quote in quotes])
    half = [replace(quote, weight=1 - gone) for quote, gone in zip(quotes, out, strict=True)]
    errors = errors_on_other_paths(core.calibrate(outline(), half, FEW_PATHS).model, quotes)
    assert rms(errors[out]) < 1.5


def test_after_a_small_move_the_last_fit_barely_changes_and_takes_few_steps(fit, monkeypatch):
    steps, jacobian = [], Objective.jacobian
    monkeypatch.setattr(Objective, "jacobian", lambda *at: steps.append(at) or jacobian(*at))
    moved = [replace(quote, normal_vol=quote.normal_vol + BP) for quote in sabr_cube()]
    again = core.calibrate(fit.model, moved, FEW_PATHS)
    old, new = volatilities(fit.model), volatilities(again.model)
    assert (np.linalg.norm(new - old, axis=0) / np.linalg.norm(old, axis=0)).max() < 0.03
    assert abs(np.mean([residual.normal_vol_error for residual in again.residuals])) < 0.3 * BP
    assert len(steps) <= 5


@pytest.mark.parametrize("driver", [core.Brownian(), core.NIG(alpha=2, beta=-0.7, delta=3)])
def test_a_driver_s_numbers_give_it_back(driver):
    assert driver_at(*numbers_of(driver)).coordinates() == pytest.approx(driver.coordinates())


def test_a_smile_that_lasts_for_ten_years_is_fitted_by_the_clock():
    request = Cube("SOFR", 0.04, 0.01, beta=0.5, shift=0.03, rho=-0.2, nu=0.5).request()
    fit = answer("calibrate", request | {"simulation": {"paths": 4096, "estimate_bias": False}})
    assert fit["rms_error"] < 1.2 * BP
    assert codes(fit) == set()


def test_a_wild_start_of_the_same_structure_ends_at_the_same_model(fit):
    wild = core.NIG(alpha=0.3, beta=0.2, delta=0.8)
    first, second, third = fit.model.factors
    factors = [
        first.with_drivers([wild] * len(first.regimes.drivers)),
        replace(second, volatility=second.volatility.scaled(-3)),
        third,
    ]
    again = core.calibrate(
        outline(factors=factors, shift=fit.model.shift, measure="spot", clock=WILD_CLOCK),
        sabr_cube(),
        FEW_PATHS,
    )
    assert again.rms_error == pytest.approx(fit.rms_error, rel=0.1)
    assert again.rates.normal_vols == pytest.approx(fit.rates.normal_vols, rel=0.02)


@pytest.mark.parametrize("count", [1, 14])
def test_quotes_without_a_smile_get_no_jumps_and_no_clock(count):
    fit = fit_at_the_money(count)
    assert (fit.model.has_jumps, fit.model.clock) == (False, None)
    assert fit.rms_error < 0.2 * BP
    assert fit.rates.normal_vols == pytest.approx([0.0095] * 19, rel=0.25)


def test_a_fit_without_a_smile_gains_its_jumps_when_the_quotes_gain_one(fit):
    plain = fit_at_the_money(14)
    again = core.calibrate(plain.model, sabr_cube(), FEW_PATHS, fit=EVERYTHING)
    assert again.rms_error < 1.1 * fit.rms_error


def test_what_is_given_is_honoured():
    quotes, given = sabr_cube()[20:40], outline(shift=0.02, measure="terminal")
    fit = core.calibrate(given, quotes, FEW_PATHS)
    assert (fit.model.shift, fit.model.measure, fit.converged) == (0.02, "terminal", True)
    held = core.calibrate(outline(), quotes, FEW_PATHS, fit=["volatility"]).model
    assert (held.shift, held.clock) == (0.04, None)
    assert {driver.beta for driver in held.factors[0].regimes.drivers} == {0}
