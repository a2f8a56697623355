"""Each scenario is checked against the request that it stands for, priced anew."""

import datetime
import math

import numpy as np
import pytest

from tests.builders import answer, changed, codes, example, refusal
from tests.desk import fixing_on

SIMULATION = {"schemes": ["full"], "paths": 8192, "estimate_bias": False}
TODAY = datetime.date(2025, 3, 12)
PARS = {"1Y": 0.041, "2Y": 0.039, "3Y": 0.038, "5Y": 0.0385, "7Y": 0.039}
MODEL = example("book")["model"]
PRODUCTS = [
    {"type": "cap", "side": "floor", "maturity": "4Y", "strike": 0.0325},
    {"type": "swaption", "side": "straddle", "exercise": "18M", "length": "3Y", "strike": 0.04},
    {"type": "bermudan", "expiry": "1Y", "maturity": "5Y", "strike": 0.04, "notional": -2},
    {"type": "structured", "start": "1Y", "maturity": "5Y", "pay": "max(0.075 - rate, 0)"},
    {"type": "swap", "maturity": "4Y", "strike": 0.04},
]


def market(moves=(0,) * 5, date=TODAY, index="SOFR"):
    quotes = [
        {"type": "swap", "maturity": term, "rate": rate + move * 1e-4}
        for (term, rate), move in zip(PARS.items(), moves, strict=True)
    ]
    return {"valuation_date": str(date), "discount_curve": {"index": index, "quotes": quotes}}


BOOK = {"market": market(), "model": MODEL, "products": PRODUCTS, "simulation": SIMULATION}


def table(reply, pick):
    """The values and the errors of each result and the total."""
    picked = [pick(part) for part in (*reply["results"], reply["total"])]
    return np.array([(own["value"], own["std_error"]) for own in picked]).T


def prices(request):
    return table(answer("book", request), lambda part: part["prices"]["full"])


def assert_repriced(request, scenario, other, paid=0.0, precision=0.02):
    reply = answer("book", request | {"scenarios": [scenario]})
    values, errors = table(reply, lambda part: part["scenarios"][0]["change"])
    before, after = (prices(changed(own, "simulation.seed", 1)) for own in (request, other))
    noise = np.linalg.norm([errors, before[1], after[1]], axis=0)
    assert (abs(values - (after[0] + paid - before[0])) < 4 * noise + 1e-9).all()
    assert noise.max() < precision * abs(values).max()
    return reply


def scaled(factor):
    return changed(MODEL, "factors.0.volatility.values", 0.145 * factor)


@pytest.mark.parametrize(
    ("scenario", "parts"),
    [
        ({"rates": "100bp"}, {"market": market([100] * 5)}),
        ({"rates": {"2Y": "-30bp", "5Y": "60bp"}}, {"market": market([-30, -30, 0, 60, 60])}),
        ({"volatility_scale": 1.3}, {"model": scaled(1.3)}),
        (
            {"volatility_scale": 0, "rates": -0.02},
            {"model": scaled(0), "market": market([-200] * 5)},
        ),
    ],
)
def test_a_move_agrees_with_repricing(scenario, parts):
    reply = assert_repriced(BOOK, scenario | {"id": "moved"}, BOOK | parts)
    assert reply["total"]["scenarios"][0].keys() == {"id", "change"}
    assert reply["results"][0]["scenarios"][0]["id"] == "moved"


@pytest.mark.parametrize("hold", ["model", "normal_vols"])
def test_a_small_move_is_delta_and_leaves_a_strike_where_it_was(hold):
    request = changed(BOOK, "products.1.strike", "atm") | {"hold": hold, "greeks": ["delta"]}
    reply = answer("book", request | {"scenarios": [{"rates": "5bp"}, {"rates": "-5bp"}, {}]})
    up, down, none = (table(reply, lambda p, n=n: p["scenarios"][n]["change"]) for n in range(3))
    deltas = table(reply, lambda part: part["greeks"]["delta"]["parallel"])
    noise = deltas[1] + (up[1] + down[1]) / 10
    assert (abs((up[0] - down[0]) / 10 - deltas[0]) < 4 * noise + 1e-3 * abs(deltas[0])).all()
    assert noise.max() < 0.03 * abs(deltas[0]).max()
    assert not none.any()


def test_a_tiny_move_adds_nothing_to_the_days():
    bond = {"type": "bond", "maturity": "4Y", "coupon": 0.04, "discount_spread": 0.02}
    for products in (PRODUCTS, [*PRODUCTS[:1], bond]):
        request = changed(BOOK, "simulation.paths", 1024) | {"products": products}
        scenarios = [{"days": 400}, {"days": 400, "rates": 1e-9}]
        alone, moved = answer("book", request | {"scenarios": scenarios})["total"]["scenarios"]
        assert moved["change"]["value"] == pytest.approx(alone["change"]["value"], abs=1e-7)


def test_the_errors_match_the_scatter():
    other = changed(scaled(1.05), "factors.0.driver.beta", 0.4)
    request = BOOK | {"scenarios": [{"rates": "25bp"}, {"volatility_scale": 0.9}, {"model": other}]}
    runs = []
    for seed in range(12):
        reply = answer("book", request | {"simulation": SIMULATION | {"paths": 2048, "seed": seed}})
        runs.append([table(reply, lambda p, n=n: p["scenarios"][n]["change"]) for n in range(3)])
    values, errors = np.delete(runs, 4, axis=3).transpose(2, 0, 1, 3)
    ratios = values.std(axis=0, ddof=1) / errors.mean(axis=0)
    assert np.median(ratios) == pytest.approx(1, abs=0.25)
    assert ratios.max() < 1.8


def test_another_model_s_change_is_all_the_model_s():
    other = {
        "tenor": {"index": "SOFR", "end": "4Y", "period": "6M"},
        "shift": 0.05,
        "clock": {"type": "cir", "reversion": 0.5, "volatility": 1},
        "factors": [
            {"driver": {"type": "brownian"}, "volatility": MODEL["factors"][0]["volatility"]}
        ],
    }
    request = BOOK | {"products": [own | {"schedule": {"period": "1Y"}} for own in PRODUCTS]}
    reply = assert_repriced(request, {"model": other}, request | {"model": other})
    (result,) = reply["total"]["scenarios"]
    assert result["explain"]["model"] == result["change"]
    assert result["explain"]["time"] == result["explain"]["rates"] == {"value": 0, "std_error": 0}
    assert codes(reply) == {"beyond_quotes"}


def seasoned(index, date, moves=(0,) * 5, schedule=None):
    """Trades with dates outright, whose rates fix and whose flows are paid in the spring."""
    days = [date - datetime.timedelta(n) for n in range(1, 200)]
    history = {str(day): fixing_on(day) + 0.01 for day in days}
    span = {"start": "2025-01-06", "maturity": "2026-07-06", "schedule": {"period": "3M"}}
    span["schedule"] |= schedule or {}
    return {
        "market": market(moves, date, index) | {"fixings": {index: history, "CMS2Y": history}},
        "model": MODEL | {"tenor": {"index": index, "end": "4Y", "period": "6M"}},
        "products": [
            span | {"type": "swap", "strike": 0.04, "fixed_period": "3M"},
            span | {"type": "cap", "strike": 0.035},
            span | {"type": "structured", "receive": "max(cms(2), 0.035)", "pay": "rate"},
            {"type": "bermudan", "expiry": "2026-01-06", "maturity": "2028-01-06", "strike": 0.04},
        ],
        "simulation": SIMULATION | {"paths": 2048},
    }


@pytest.mark.parametrize(
    ("index", "schedule", "days"),
    [
        ("SOFR", {}, 1),
        ("SOFR", {"lookback_days": 2}, 47),
        ("SOFR", {"rate": "averaged"}, 47),
        ("EURIBOR3M", {}, 47),
    ],
)
def test_another_day_s_change_is_its_prices_and_what_was_paid(index, schedule, days):
    date = TODAY + datetime.timedelta(days)
    request, other = (
        seasoned(index, TODAY, schedule=schedule),
        seasoned(index, date, range(20, 70, 10), schedule),
    )
    other["model"] = changed(other["model"], "factors.0.volatility.values", 0.16)
    # The flows of April, as they are known on the day before their payment.
    eve = seasoned(index, datetime.date(2025, 4, 7 - (index != "SOFR")), schedule=schedule)
    known = answer("book", eve | {"cash_flows": True})
    paid = [
        sum(flow["amount"] for flow in result["cash_flows"] if flow["date"] <= str(date))
        for result in known["results"]
    ]
    scenario = {"market": other["market"], "model": other["model"]}
    reply = assert_repriced(request, scenario, other, np.array([*paid, sum(paid)]))
    assert "fixings_assumed" not in codes(reply)
    time = answer("book", request | {"scenarios": [{"days": days}]})["total"]["scenarios"][0]
    (total,), (swap,) = reply["total"]["scenarios"], reply["results"][0]["scenarios"]
    assert total["explain"]["time"] == pytest.approx(time["change"])
    assert sum(p["value"] for p in total["explain"].values()) == pytest.approx(
        total["change"]["value"]
    )
    assert total["explain"]["rates"]["value"] > total["explain"]["model"]["value"] > 0
    assert swap["explain"]["model"]["value"] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("index", ["SOFR", "EURIBOR3M"])
def test_missing_fixings_are_the_forwards_with_a_warning(index):
    request, date = seasoned(index, TODAY), TODAY + datetime.timedelta(47)
    flat = {"times": [30], "zero_rates": [0.04]}
    later = {"valuation_date": str(date), "discount_curve": flat}
    request = changed(request, "market.discount_curve", flat)
    reply = answer("book", request | {"scenarios": [{"market": later}]})
    assert "fixings_assumed" in codes(reply)
    values, errors = table(reply, lambda part: part["scenarios"][0]["explain"]["rates"])
    assert (abs(values) < 4 * errors + 1e-9).all()


def test_swaps_alone_need_no_model():
    request = {"market": market(), "products": PRODUCTS[-1:], "greeks": ["theta"]}
    reply = answer("book", request | {"scenarios": [{"rates": "1%", "volatility_scale": 2}]})
    value, moved = (prices(request | {"market": market([n] * 5)})[0, 0] for n in (0, 100))
    assert reply["total"]["scenarios"][0]["change"]["value"] == pytest.approx(moved - value)
    theta = reply["results"][0]["greeks"]["theta"]
    assert theta == pytest.approx(
        {"value": value * math.log(1.0416) / 365, "std_error": 0}, rel=0.01
    )


@pytest.mark.parametrize(
    ("scenario", "loc", "words"),
    [
        ({"rates": "-7%"}, ["rates"], "set shift above"),
        ({"rates": 50}, ["rates"], "0.50 meant"),
        ({"rates": {"2Y": 0.01, "2": 0.02}}, ["rates"], "twice"),
        ({"rates": {}}, ["rates"], "empty"),
        ({"days": 3000}, ["days"], "past the last pillar"),
        ({"market": market(date="2034-03-13")}, ["market", "valuation_date"], "request's curves"),
        ({"volatility_scale": 110}, ["volatility_scale"], "1.1"),
        ({"volatility_scale": -0.1}, ["volatility_scale"], "0.9"),
        ({"days": -1}, ["days"], "days"),
        ({"days": 1, "market": market()}, ["days"], "remove days"),
        ({"market": market(date="2025-03-11")}, ["market", "valuation_date"], "earlier"),
        ({"market": market(index="ESTR")}, ["market", "discount_curve", "index"], "one index"),
        ({"model": scaled(14)}, ["model", "factors", 0, "volatility"], "moments"),
        ({"model": MODEL | {"tenor": [1, 2]}}, ["model", "tenor"], "lengthen"),
        (
            {"market": market() | {"forward_curve": market()["discount_curve"]}},
            ["market", "forward_curve"],
            "remove it",
        ),
    ],
)
def test_a_bad_scenario_is_named(scenario, loc, words):
    problem = refusal("book", BOOK | {"scenarios": [{"days": 1}, scenario | {"id": "crash"}]})
    assert problem["loc"] == ["body", "scenarios", 1, *loc]
    assert "'crash'" in problem["msg"]
    assert words in problem["msg"]


@pytest.mark.parametrize(
    "parts",
    [
        {"scenarios": [{"volatility_scale": 7}]},
        {"scenarios": [{"rates": "-6%"}], "hold": "normal_vols"},
    ],
)
def test_a_move_may_not_break_the_driver_s_moments(parts):
    problem = refusal("book", BOOK | {"model": scaled(2)} | parts)
    assert (problem["type"], problem["loc"][1:3]) == ("moment_bound", ["scenarios", 0])


def test_scenarios_count_towards_the_limits():
    request = BOOK | {"scenarios": [{"rates": n * 1e-5} for n in range(200)]}
    for limit in ({"max_results": 900}, {"max_scenarios": 199}, {"max_scenario_numbers": 900}):
        assert refusal("book", request, **limit)["loc"] == ["body", "scenarios"]
    assert "scenarios" in refusal("book", request, max_work=1e9)["msg"]
