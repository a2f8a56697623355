"""The manual's recipes, where rates are certain and each coupon can be worked out by hand."""

import re

import numpy as np
import pytest

import service_core as core
from tests.builders import BP, ROOT, full_only
from tests.exotics import full, model, priced, swap
from tests.oracles import black

# Half-yearly from today. They zigzag, so that every branch of a recipe is taken.
RATES = np.array([40, 40, 45, 28, 43, 52, 70, 35, 44, 20, *range(30, 60, 3)]) / 1000
DISCOUNTS = np.cumprod(1 / (1 + RATES / 2))
PERIODS = range(2, 10)


def recipes():
    (block,) = re.findall(
        r"^def state.*?(?=^swaps)", (ROOT / "docs/structured.md").read_text(), re.S | re.M
    )
    exec(block, names := {})
    return names["recipes"]


def cms(period, years):
    ends = DISCOUNTS[period : period + 2 * years]
    return (DISCOUNTS[period - 1] - ends[-1]) / (ends.sum() / 2)


def sticky_cap():
    strike = 0.0425
    for rate in RATES[PERIODS]:
        yield max(rate - strike, 0)
        strike = min(rate, strike) + 0.0025


def snowball():
    coupon = 0.04
    for rate in RATES[PERIODS]:
        coupon = max(coupon + 0.04 - rate, 0)
        yield coupon - rate


BY_HAND = {
    "ratchet cap": [0.0025, 0, 0.0125, 0.0065, 0.0155, 0, 0.0065, 0],
    "sticky cap": list(sticky_cap()),
    "flexi cap": [0.005, 0, 0.003, 0.012],
    "inverse floater": np.array([30, 64, 34, 16, 0, 50, 32, 80]) / 1000 - RATES[PERIODS],
    "snowball": list(snowball()),
    "CMS swap": [cms(p, 5) - RATES[p] for p in PERIODS],
    "spread note": [max(0.02 + 4 * (cms(p, 5) - cms(p, 1)), 0) - RATES[p] for p in PERIODS],
    "digital": [0.05, 0, 0.05, 0, 0, 0.05, 0.05, 0],
    "target note": np.array([30, 64, 34, 16, 0, 50, 6]) / 1000 - RATES[2:9],
    "amortising swap": (RATES[PERIODS] - 0.04) * np.arange(8, 0, -1) / 8,
    # It is cancelled at 2 years, when the coupon is about to fall away.
    "callable snowball": list(snowball())[:2],
}


def test_every_recipe_pays_its_coupons():
    times = np.arange(1, len(RATES) + 1) / 2
    market = core.Market(core.Curve.from_discount_factors(times, DISCOUNTS))
    still = [core.Factor(core.Brownian(), core.ConstantVolatility(0))]
    swaps = [swap(id=name, **terms) for name, terms in recipes().items()]
    results = priced(core.LiborModel(market, core.Tenor(times), still), *swaps, paths=16)
    expected = {name: DISCOUNTS[2:][: len(own)] @ own / 2 for name, own in BY_HAND.items()}
    assert {result.id: full(result).value for result in results} == pytest.approx(expected)


def test_states_all_move_at_once_from_their_old_values():
    states = {"a": {"start": 0.01, "next": "b"}, "b": {"start": 0.03, "next": "a"}}
    (result,) = priced(model(volatility=0), swap(maturity=2.5, receive="a", state=states), paths=16)
    assert full(result).value == pytest.approx(1.02 ** -np.arange(3, 6) @ [0.01, 0.03, 0.01] / 2)


@pytest.mark.parametrize(
    ("pay", "codes"),
    [
        ("4", ["large_coupon"]),
        ("rate > 0", []),
        ("0.01 * (rate > 4)", ["strike_far_from_forward"]),
        ("0.04", []),
    ],
)
def test_a_coupon_in_per_cent_gets_a_warning(pay, codes):
    report = core.price(model(), [swap(pay=pay, notional=-5e6)], full_only(paths=2048))
    assert [notice.code for notice in report.warnings] == codes


def test_a_path_that_has_stopped_cannot_divide_by_zero():
    terms = {"receive": "0.01 / going", "state": {"going": {"start": 1, "next": "rate < 0.05"}}}
    stopped, plain = priced(
        model(),
        swap(**terms, stop="going < 1"),
        swap(**terms | {"receive": 0.01}, stop="going < 1"),
    )
    assert full(stopped) == full(plain)
    with pytest.raises(core.InputError, match="divides by zero on some paths, in period 2"):
        priced(model(), swap(**terms))


@pytest.mark.parametrize("stops", [False, True], ids=["digital", "stop"])
def test_a_payment_that_jumps_has_blacks_price_and_greeks(stops):
    def exact(forward=0.04, volatility=0.2):
        low, high = (black(forward, 0.05 + s, volatility * 2**0.5, 1) for s in (-1e-6, 1e-6))
        return (low - high) / 2e-6 * 0.5 / 1.02**5

    # The same digital, paid a period later with interest unless it has stopped.
    product = swap(start=2, maturity=2.5, receive="rate > 0.05")
    if stops:
        state = {"late": {"start": 0, "next": "1"}}
        product = swap(
            start=2, maturity=3, receive="late * (1 + rate / 2)", state=state, stop="rate <= 0.05"
        )
    report = core.price(model(core.Brownian()), [product], full_only(paths=65536), greeks=["vega"])
    price, vega = full(report.results[0]), report.results[0].greeks.vega.parallel
    slope = (exact(volatility=0.201) - exact(volatility=0.199)) * 5
    assert price.std_error < 4 * BP
    assert abs(price.value - exact()) < 4 * price.std_error
    assert vega.std_error < 0.05 * slope
    assert abs(vega.value - slope) < 4 * vega.std_error
