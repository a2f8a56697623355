"""Bad input gets a 422 that names the field, the value and the remedy."""

import json

import pytest

from tests.builders import answer, changed, codes, example, parts, refusal

PLAIN, DATED = example("one-caplet"), example("dated-cap")
DRIVER, VOLATILITY = "model.factors.0.driver", "model.factors.0.volatility"
CURVE = "market.discount_curve"
MERTON = {"type": "merton", "sigma": 1, "intensity": 1, "jump_mean": 0, "jump_std": 0.5}
CLOCK = {"type": "cir", "reversion": 0.3, "volatility": 1.1}
KOU = {"type": "kou", "sigma": 1, "intensity": 1, "p_up": 0.5, "eta_up": 4, "eta_down": 4}

# The entry to set, its value, the field that must be named (if another), and words to be said.
PLAIN_CASES = [
    ("products.0.strike", float("nan"), None, "not finite"),
    ("products.0.strike", float("inf"), None, "not finite"),
    ("products.0.strike", "NaN", None, "not a finite number"),
    ("products.0.strike", "1e999", None, "not finite"),
    ("products.0.strike", 10**400, None, "not finite"),
    ("products.0.strike", True, None, "true is not a number"),
    ("products.0.strike", None, None, "null is not a number"),
    ("products.0.strike", 4.5, None, "0.045"),
    ("products.0.strike", "3,500", None, "thousands"),
    ("products.0.strike", "{message}", None, '"{message}"'),
    ("products.0.stirke", 0.04, None, "was strike meant"),
    ("products.0.side", "payer", None, "cap, floor"),
    ("products.0.id", ["x"], None, "no id"),
    ("products.0.id", "\ud800", None, "Unicode"),
    ("products.0.expiry", 0.7, None, "0.5 or 1"),
    ("products.0.expiry", 1.5, None, "end of the tenor"),
    ("products.0.expiry", "6M", None, "schedule"),
    ("products.0.expiry", "2025-01-01", None, "valuation_date"),
    ("products.0.notional", "5%", None, "no rate"),
    ("products.0", 7, None, "an object"),
    ("products", [], None, "at least one"),
    ("products", {}, None, "a list"),
    (f"{CURVE}.times", [0.5, 1.5, 1.0], f"{CURVE}.times.2", "increasing"),
    (f"{CURVE}.times", [0.5, 1.0], f"{CURVE}.discount_factors", "needs 2"),
    (f"{CURVE}.times", [0.5, 1.0, 1.49], f"{CURVE}.extrapolate", "1.490"),
    (f"{CURVE}.discount_factors.1", 96.5, None, "0.965"),
    (f"{CURVE}.discount_factors.1", -0.5, None, "not positive"),
    (f"{CURVE}.discount_factors.2", 0.97, "model.shift", "from 1 to 1.5 is -0.0108478"),
    (f"{CURVE}.discount_factors.2", 0.97, "model.shift", "shift above 0.0108478"),
    (f"{CURVE}.zero_rates", [0.03] * 3, CURVE, "exactly one"),
    (f"{CURVE}.compounding", "annual", None, "do not compound"),
    (CURVE, {"times": [2], "zero_rates": [3.2]}, f"{CURVE}.zero_rates.0", "0.032"),
    ("model.tenor", [0.5, 0.5, 1.5], "model.tenor.1", "must have a length"),
    ("model.tenor", [-0.5, 0.5, 1.5], "model.tenor.0", "years from today"),
    ("model.tenor", [0.5], None, "needs two"),
    ("model.tenor", ["2025-09-15", "2026-03-16"], None, "schedule"),
    ("products.0.strike", 2.65, None, "Was 0.0265 meant"),
    ("model.shift", 3, None, "0.03"),
    ("model.clock", CLOCK | {"volatility": -1.1}, "model.clock.volatility", "between 0 and 10"),
    ("model.clock", CLOCK | {"volatility": 110}, "model.clock.volatility", "Was 1.10 meant"),
    ("model.clock", CLOCK | {"volatility": "NaN"}, "model.clock.volatility", "not a finite"),
    ("model.clock", CLOCK | {"reversion": -0.3}, "model.clock.reversion", "between 0 and 100"),
    ("model.clock", CLOCK | {"start": 0}, "model.clock.start", "between 0.001 and 100"),
    ("model.clock", CLOCK | {"type": "gamma"}, "model.clock.type", "cir"),
    ("model.clock", CLOCK | {"correlation": -0.5}, "model.clock.correlation", "not a field"),
    ("model.clock", {"type": "cir", "volatility": 1}, "model.clock.reversion", "required"),
    ("model.clock", 1.1, None, "an object"),
    ("model.factors", [], None, "at least one"),
    (f"{VOLATILITY}.values", [0.2], None, "2 rates"),
    (f"{VOLATILITY}.values", 20, None, "Was 0.20 meant"),
    (f"{VOLATILITY}.values", [0.2, 19], f"{VOLATILITY}.values.1", "Was 0.19 meant"),
    (f"{VOLATILITY}.values", [0.2, False], f"{VOLATILITY}.values.1", "false"),
    (f"{VOLATILITY}.values", [0.75, 0.75], VOLATILITY, "add up to 1.5"),
    (f"{VOLATILITY}.values", [-0.8, -0.75], VOLATILITY, "limit of -1.5"),
    (
        VOLATILITY,
        {"type": "piecewise", "breaks": [1], "values": [[0.2, 0.2]]},
        f"{VOLATILITY}.values",
        "needs 2",
    ),
    (
        VOLATILITY,
        {"type": "piecewise", "breaks": [], "values": [[0.2]]},
        f"{VOLATILITY}.values.0",
        "2 rates",
    ),
    (f"{DRIVER}.type", "cgmy", None, "nig, brownian"),
    (f"{DRIVER}.alpha", 0, None, "between"),
    (f"{DRIVER}.beta", -1.5, None, "below alpha"),
    (DRIVER, {"type": "nig", "alpha": 2}, f"{DRIVER}.delta", "required"),
    (DRIVER, {"type": "brownian", "sigma": 100}, None, "per cent"),
    (DRIVER, MERTON | {"intensity": -1}, f"{DRIVER}.intensity", "-1"),
    (DRIVER, KOU | {"p_up": 1.2}, f"{DRIVER}.p_up", "between 0 and 1"),
    (DRIVER, KOU | {"eta_up": 0.38}, VOLATILITY, "raise eta_up"),
    (DRIVER, {"type": "variance_gamma", "sigma": 1, "nu": 20, "theta": 0}, VOLATILITY, "lower nu"),
    (
        DRIVER,
        {"type": "piecewise", "breaks": [1], "drivers": [KOU]},
        f"{DRIVER}.drivers",
        "needs 2",
    ),
    (
        DRIVER,
        {"type": "piecewise", "breaks": [1], "drivers": [KOU, KOU | {"sigma": -1}]},
        f"{DRIVER}.drivers.1.sigma",
        "-1",
    ),
    ("simulation.paths", 10**12, None, "limit"),
    ("simulation.paths", 1, None, "16"),
    ("simulation.paths", 0, None, "16"),
    ("simulation.paths", 100.5, None, "whole"),
    ("simulation.seed", -1, None, "between 0"),
    ("simulation.max_step", 0, None, "between"),
    ("simulation.max_step", 2e-5, None, "raise max_step"),
    ("simulation.target_std_error", 0, None, "between"),
    ("simulation.schemes", [], None, "one or more"),
    ("simulation.schemes", ["full", "euler"], "simulation.schemes.1", "taylor2"),
    ("simulation.variance_reduction", 1, None, "true or false"),
    ("greeks", ["vanna"], "greeks.0", "delta, vega"),
    ("model.measure", "forward", None, "terminal, spot"),
    ("products.0.strike", "+50bp", None, '"atm+50bp"'),
    ("products.0.strike", ["+0.5%"], "products.0.strike.0", '"atm+0.5%"'),
    ("products.0.strike", "atm+50", None, "with its unit"),
    ("products.0.strike", "atm*2", None, '"atm+50bp"'),
    ("products.0.schedule", {"index": "SOFR"}, "products.0.schedule.index", "list of times"),
]
DATED_CASES = [
    ("market.valuation_date", "03/04/2025", None, "2025-04-03 or 2025-03-04"),
    ("market.valuation_date", "12/3/25", None, "four-digit"),
    ("market.valuation_date", "2025-02-30", None, "not in the calendar"),
    ("market.valuation_date", "2025-03-12T15:30:00", None, "time of day"),
    ("market.valuation_date", 45728, None, "YYYY-MM-DD"),
    ("market.valuation_date", None, f"{CURVE}.dates", "valuation_date"),
    (f"{CURVE}.dates.0", "2025-03-11", None, "2025-03-11 is not between today"),
    (f"{CURVE}.dates.1", "2025-09-16", None, "repeats"),
    (
        "market.fixings",
        {"2025-03-13": 0.02},
        "market.fixings.2025-03-13",
        "after the valuation date",
    ),
    ("market.fixings", {"2025-03-11": 2.4}, "market.fixings.2025-03-11", "0.024"),
    ("model.tenor.calendar", "TARGT", None, "Was TARGET meant"),
    ("model.tenor.day_count", "ACT/364", None, "ACT/365F"),
    ("model.tenor.calendar", None, None, "or an index"),
    ("model.tenor.dates", ["2025-03-14", "2026-03-16"], "model.tenor.end", "outright"),
    ("model.tenor.lookback_days", 2, None, "set rate to compounded"),
    ("model.tenor.period", "0M", None, "6M"),
    ("model.tenor.period", "1D", "model.tenor", "limit"),
    ("model.tenor.end", "2024-01-01", None, "later end"),
    ("model.tenor.end", "900Y", None, "shorten"),
    ("model.tenor.end", "11Y", f"{CURVE}.extrapolate", "later pillar"),
    ("model.tenor.fixing_days", -2, None, "between 0"),
    ("products.0.maturity", "11Y", "products.0", "add a pillar"),
    ("products.0.maturity", "6M", None, "no period"),
    ("products.0.maturity", "next year", None, "neither a date nor a term"),
]


@pytest.mark.parametrize(
    ("base", "path", "value", "field", "words"),
    [("caplet", *case) for case in PLAIN_CASES] + [("cap", *case) for case in DATED_CASES],
    ids=lambda value: ascii(value)[:30],
)
def test_the_field_is_named(base, path, value, field, words):
    problem = refusal(base, changed(PLAIN if base == "caplet" else DATED, path, value))
    assert problem["loc"] == ["body", *parts(field or path)]
    assert words in problem["msg"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b'{"market": 0,035}', "decimal commas"),
        (b"[]", "an object"),
        ('{"id": "Zürich"}'.encode("cp1252"), "code page"),
        (b"[" * 100_000, "nested"),
        (b"[" * 17 + b"]" * 17, "nested"),
        (json.dumps(PLAIN).replace("0.04", "9" * 5000).encode(), "not finite"),
        (
            json.dumps(PLAIN).replace('"beta": 0', '"beta": 0, "beta": 1').encode(),
            '"beta" is given more than once',
        ),
    ],
    ids=range(8),
)
def test_bodies_that_cannot_be_read(body, words):
    assert words in refusal("caplet", body)["msg"]


@pytest.mark.parametrize(
    ("quote", "field", "words"),
    [
        ({"normal_vol": 0.35}, ["normal_vol"], "Black volatility"),
        ({"black_vol": 35}, ["black_vol"], "0.35"),
        ({"normal_vol": 0.007, "premium": 0.01}, [], "exactly one"),
        ({}, [], "exactly one"),
        ({"premium": 1e-9}, ["premium"], "intrinsic"),
        ({"premium": 25_000}, ["premium"], "notional"),
        ({"normal_vol": 0.007, "weight": -1}, ["weight"], "between"),
    ],
)
def test_a_bad_quote_is_named(quote, field, words):
    quote = {"type": "cap", "maturity": "2Y", "strike": 0.01} | quote
    problem = refusal("calibrate", changed(example("calibration"), "quotes.3", quote))
    assert problem["loc"] == ["body", "quotes", 3, *field]
    assert words in problem["msg"]


def test_float_noise_is_on_the_tenor():
    request = changed(
        changed(PLAIN, "model.tenor", [0.3, 0.6, 0.9]), "products.0.expiry", 0.1 + 0.2
    )
    assert answer("caplet", request)["results"][0]["expiry"] == 0.3


def test_a_strike_of_a_quarter_on_a_one_per_cent_curve_is_queried():
    request = changed(
        changed(PLAIN, CURVE, {"times": [2], "zero_rates": [0.01]}), "products.0.strike", 0.25
    )
    assert "strike_far_from_forward" in codes(answer("caplet", request))


@pytest.mark.parametrize(("path", "value"), [("model.shift", 1), (f"{VOLATILITY}.values", 0.007)])
def test_a_shift_or_a_volatility_in_the_wrong_unit_is_queried(path, value):
    assert "unusual_volatility" in codes(answer("caplet", changed(PLAIN, path, value)))


def test_discount_factors_above_one_are_fine_given_a_shift():
    request = changed(
        changed(PLAIN, f"{CURVE}.discount_factors", [1.002, 1.004, 1.005]), "model.shift", 0.03
    )
    reply = answer("caplet", changed(request, "products.0.strike", "atm"))
    assert reply["results"][0]["forward"] < 0 < reply["results"][0]["prices"]["full"]["value"]
    assert codes(reply) == set()
