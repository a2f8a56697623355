"""What must hold in any model, here in one with jumps and a clock."""

from dataclasses import replace

import numpy as np
import pytest

import service_core as core
from service_core.risk.exposure import pooling, timeline
from tests.builders import both_measures, codes, figures, flat_model, full_only, paper_model
from tests.exposures import FIGURES, assert_agree, column, exposure, on_sofr, smiling

SPAN = {"start": 1, "maturity": 4}
SWAP = core.Swap(**SPAN, strike=0.04)
HALF_YEARLY = {"schedule": core.Schedule(period="6M")}
DATED = {"start": "2025-05-05", "maturity": "2027-05-05", **HALF_YEARLY}
DATED_SWAP = core.Swap(**DATED, strike=0.035, fixed_period="6M")


def priced(model, products, **more):
    return core.price(model, products, full_only(paths=8192, seed=1), **more)


def assert_same_profile(model, products, others, most_error=0.012, paths=8192, **terms):
    ours = exposure(model, products, {"paths": paths}, **terms)
    terms |= {"period": None, "dates": [row.time for row in ours.profile]}
    theirs = exposure(model, others, {"paths": paths, "seed": 1}, **terms)
    for name in ("epe", "ene"):
        assert_agree(column(ours, name), column(theirs, name), most_error, 0.002)
    assert_agree(column(ours, "pfe"), column(theirs, "pfe"), 3 * most_error, 0.002)


@both_measures
def test_a_swap_s_exposures_are_the_prices_of_swaptions(measure):
    model, dates = smiling(measure), [1, 2, 3, 3.5]
    report = exposure(model, [SWAP], {"paths": 16384}, dates=dates)
    for name, side in (("epe", "payer"), ("ene", "receiver")):
        options = [core.Swaption(expiry=t, maturity=4, strike=0.04, side=side) for t in dates]
        assert_agree(column(report, name), figures(priced(model, options)), 0.006)
    assert {row.gap for row in report.profile} == {None}


@pytest.mark.parametrize("is_compounded", [False, True])
def test_a_period_that_is_set_is_worth_its_caplet(is_compounded):
    model, terms, date = smiling(), {"start": 1.25, "maturity": 1.75, **HALF_YEARLY}, 1.5
    if is_compounded:
        # The rate is known on the 5th, and paid two days later.
        model, date = on_sofr(), "2025-11-06"
        late = core.Schedule(period="6M", payment_lag=2)
        terms = {"start": "2025-05-05", "maturity": "2025-11-05", "schedule": late}
    swap = core.Swap(**terms, strike=0.033, fixed_period="6M")
    report = exposure(model, [swap], {"paths": 16384}, dates=[date])
    assert_agree(
        column(report, "epe"), figures(priced(model, [core.Cap(**terms, strike=0.033)])), 0.01
    )


@both_measures
@pytest.mark.parametrize("notional", [1, -1])
def test_a_european_is_worth_its_price_until_it_is_settled(measure, notional):
    model = smiling(measure)
    option = core.Swaption(expiry=2, maturity=4, strike=0.04, settlement="cash", notional=notional)
    report = exposure(model, [option], dates=[0.3, 1, 1.9, 2, 3])
    owed, other = ("epe", "ene")[::notional]
    price = np.abs(figures(priced(model, [option]))) * [1, 1, 1, 0, 0]
    assert_agree(column(report, owed), price, 0.003)
    assert np.abs(column(report, other)).max() < 1e-15
    assert (column(report, "pfe")[0] > 0).tolist() == [notional > 0] * 3 + [False] * 2


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_physical_exercise_turns_a_bermudan_into_its_swap(settlement):
    sure = core.Bermudan(expiry=1, maturity=4, strike=-0.02, settlement=settlement)
    report = exposure(smiling(), [sure], dates=[1.25, 3])
    swap = exposure(smiling(), [replace(SWAP, strike=-0.02)], dates=[1.25, 3])
    wanted = column(swap, "mean")[0] * (settlement == "physical")
    assert column(report, "mean")[0] == pytest.approx(wanted, rel=0.005, abs=1e-5)


PRODUCTS = {
    "live swap": core.Swap(start="2024-10-01", maturity="2027-10-01", strike=0.03, spread=0.002),
    "live cap": core.Cap(start="2024-11-04", maturity="2027-02-04", strike=0.03),
    "digital": core.Structured(**DATED, receive="0.05 * (rate < 0.035)"),
    "daily range": core.Structured(**DATED, receive="0.05 * daily(rate < 0.035)"),
    "target": core.Structured(
        **DATED,
        receive="max(0.07 - rate, 0)",
        state={"paid": {"start": 0, "next": "paid + accrual * receive"}},
        stop="paid > 0.04",
    ),
    "par yield": core.Swaption(exercise="1Y", length="1Y", strike="atm", settlement="par_yield"),
    "fixed bond": core.Bond(**DATED, coupon=0.04, discount_spread=0.01),
    "callable floater": core.Bond(
        **DATED,
        coupon="max(rate, 0.03) - 0.002",
        calls=[{"date": "2026-07-06", "price": 1.0}],
        notice_days=60,
    ),
    "puttable bond": core.Bond(**DATED, coupon=0.035, puts=[{"date": "2026-05-05", "price": 1.0}]),
    "cancellable": core.Structured(
        **DATED, receive="0.03", pay="cms(1)", exercises=["2026-05-05"], exercise_fee=0.001
    ),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_the_mean_is_today_s_value_of_the_later_flows(name):
    model, product = on_sofr("4Y"), PRODUCTS[name]
    report = exposure(model, [product], {"paths": 4096}, period="4M")
    (result,) = priced(model, [product], cash_flows=True).results
    times = np.array([0, *(row.time for row in report.profile)])
    later = np.array([flow.time for flow in result.cash_flows]) > times[:, None] + 1e-9
    values, errors = np.array(
        [(f.present_value.value, f.present_value.std_error) for f in result.cash_flows]
    ).T
    total = report.total.prices["full"]
    ours = np.hstack([[[total.value], [total.std_error]], column(report, "mean")])
    assert_agree(ours, (later @ values, later @ errors), 0.04, 0.001)


@pytest.mark.parametrize("collateral", [None, core.Collateral(threshold=0.01, margin_days=10)])
def test_options_that_add_up_to_a_swap_have_its_profile(collateral, monkeypatch):
    # Each has a regression of its own, so that their errors cannot cancel.
    monkeypatch.setattr(pooling, "_dates", lambda position: position.product)
    cap = core.Cap(**SPAN, strike=0.04)
    parity = [cap, replace(cap, side="floor", notional=-1)]
    assert_same_profile(smiling(), parity, [SWAP], 0.02, period=0.7, collateral=collateral)


@pytest.mark.parametrize(
    "products",
    [
        [core.Structured(**DATED, receive="rate", pay="0.035")],
        [
            core.Cap(**DATED, strike=0.035),
            core.Cap(**DATED, strike=0.035, side="floor", notional=-1),
        ],
    ],
)
def test_a_rate_that_compounds_counts_its_days_so_far(products):
    assert_same_profile(on_sofr(), products, [DATED_SWAP], paths=16384, period="5M")


def test_a_cancellable_swap_with_notice_is_a_swap_and_a_bermudan():
    rights = {"exercises": ["2026-05-05", "2026-11-05"], "notice_days": 60}
    cancellable = core.Structured(**DATED, receive="rate", pay="0.035", **rights)
    terms = {"maturity": DATED["maturity"], "strike": 0.035, "fixed_period": "6M", **HALF_YEARLY}
    offset = core.Bermudan(expiry="2026-05-05", side="receiver", **terms, **rights)
    assert_same_profile(on_sofr(), [cancellable], [DATED_SWAP, offset], 0.025, period="3M")


def test_many_trades_in_shared_pools_on_thinned_dates_agree_with_their_swaps(monkeypatch):
    monkeypatch.setattr(timeline, "MOST_TIMES", 5)
    options, swaps = [], []
    for n in range(6):
        terms = {"length": 1 + n % 3, "strike": 0.03 + 0.003 * n, **HALF_YEARLY}
        payer = core.Swaption(expiry=0.33 + 0.27 * n, **terms)
        options += [payer, replace(payer, side="receiver", notional=-1)]
        swaps.append(core.Swap(start=payer.expiry, **terms))
    assert_same_profile(smiling(), options, swaps, paths=16384, period=0.6)


def test_full_and_instant_collateral_leaves_nothing():
    products = [SWAP, core.Bermudan(expiry=1, maturity=3, strike=0.04, notional=-2)]
    credit, collateral = core.Credit(recovery=0.4, spread=0.02), core.Collateral()
    report = exposure(
        smiling(), products, {"paths": 1024}, collateral=collateral, counterparty=credit
    )
    assert not np.any([column(report, name) for name in FIGURES])
    assert report.cva.value == 0


def test_a_threshold_caps_the_exposure():
    capped = core.Collateral(threshold=0.01)
    report = exposure(smiling(), [SWAP], dates=[1, 2], collateral=capped)
    assert column(report, "pfe") == pytest.approx(np.array([[0.01] * 2, [0] * 2]), abs=1e-9)
    never = core.Collateral(threshold=1e9, margin_days=10)
    assert_same_profile(smiling(), [SWAP], [SWAP], period=1, collateral=never)


def test_collateral_that_was_posted_is_exposed_after_the_last_flow():
    sold = core.Bond(**SPAN, coupon=0.0, notional=-1)
    terms = {"dates": [4, 4.5], "collateral": core.Collateral(margin_days=10)}
    on_the_day, later = exposure(smiling(), [sold], {"paths": 1024}, **terms).profile
    assert on_the_day.pfe.value == pytest.approx(1, abs=0.002)
    assert later.pfe.value == later.epe.value == 0


def test_trades_that_cancel_leave_nothing():
    held = [
        SWAP,
        core.Bermudan(expiry=1, maturity=3, strike=0.04),
        core.Bond(**SPAN, coupon="rate"),
    ]
    report = exposure(smiling(), [*held, *(replace(p, notional=-1) for p in held)], {"paths": 512})
    assert len(report.profile) == 16
    assert not np.any([column(report, name) for name in FIGURES])


@both_measures
def test_both_engines_draw_one_law(measure):
    products = [DATED_SWAP, core.Cap(**DATED, strike=0.035, notional=-0.5)]
    model = replace(on_sofr(), measure=measure)
    ours, theirs = (
        exposure(model, products, {"engine": engine, "paths": 4096}, period="7M")
        for engine in ("numpy", None)
    )
    assert_agree(column(ours, "ene"), column(theirs, "ene"), 0.02)


def test_a_swap_carries_a_dated_tenor_on_and_is_refused_beyond_a_list_of_times():
    swap = core.Swap(maturity="5Y", strike="atm")
    report = exposure(on_sofr(), [swap], {"paths": 512}, dates=["4Y"])
    assert "beyond_quotes" in codes(report)
    assert report.profile[0].pfe.value > 0.01
    with pytest.raises(core.InputError, match=r"extend model\.tenor") as caught:
        exposure(smiling(), [core.Swap(start=1, maturity=7, strike=0.04, **HALF_YEARLY)])
    assert caught.value.loc == ("products", 0, "maturity")


def test_the_paper_s_model_has_an_exposure_before_its_first_rate_fixes():
    model, option = paper_model(), core.Swaption(expiry=1, maturity=4.5, strike=0.05)
    swap = core.Swap(start=1, maturity=4.5, strike=0.05)
    report = exposure(model, [swap, replace(option, notional=-1)], dates=[0.25, 0.75])
    # A swap less the payer's option is a sold receiver's.
    price = np.array(figures(priced(model, [replace(option, side="receiver")])))
    assert_agree(column(report, "ene"), price * [1, 1], 0.01, 0.001)


def test_with_no_volatility_the_forwards_come_true():
    model = flat_model(4, core.Brownian(), volatility=0)
    products = [
        core.Cap(maturity=2.5, strike=0.03),
        core.Bermudan(expiry=1, maturity=2.5, strike=0.03),
    ]
    (row,) = exposure(model, products, {"paths": 512}, dates=[1.75]).profile
    owed = 2 * 0.005 * (1.02**-0.5 + 1.02**-1.5)
    assert (row.pfe.value, row.epe.value) == pytest.approx((owed, owed * 1.02**-3.5))
    assert row.pfe.std_error + row.epe.std_error < 1e-9
