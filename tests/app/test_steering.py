"""Exact quotes, targets for correlations and alternatives, on a small cube."""

from functools import cache

import numpy as np
import pytest

from app.cli.show_fit import print_calibration
from app.schemas.replies import CalibrationReply
from tests.builders import BP, answer, changed, codes, example, refusal

COTERMINALS = [
    {"type": "swaption", "expiry": f"{months}M", "maturity": "5Y", "strike": 0.04}
    for months in (12, 21, 30, 39, 48)
]


def cube(*added, **fields):
    request = changed(example("sofr-calibration"), "model.tenor.end", "9Y")
    kept = [q for q in request["quotes"] if q["exercise"] in ("1Y", "3Y") and q["length"] != "10Y"]
    simulation = {"paths": 4096, "estimate_bias": False}
    return request | {"quotes": [*kept, *added], "simulation": simulation} | fields


def exact(product, vol):
    return product | {"normal_vol": vol, "exact": True}


def misses(fit):
    return np.array([residual["normal_vol_error"] for residual in fit["residuals"]]) / BP


def repriced(model, products, paths):
    simulation = {"schemes": ["full"], "paths": paths, "seed": 5, "estimate_bias": False}
    book = {"market": cube()["market"], "model": model, "products": products}
    results = answer("book", book | {"simulation": simulation})["results"]
    return np.array([result["prices"]["full"]["normal_vol"] for result in results])


@cache
def plain_fit():
    return answer("calibrate", cube())


@cache
def exact_coterminals():
    """They are a basis point from the plain fit's, on alternate sides."""
    vols = repriced(plain_fit()["model"], COTERMINALS, 4096) + BP * np.array([1, -1, 1, -1, 1])
    return list(map(exact, COTERMINALS, vols.tolist()))


def test_exact_coterminals_are_met_on_other_paths_and_by_a_refit():
    request = cube(*exact_coterminals(), simulation={"estimate_bias": False})
    fit = answer("calibrate", request)
    assert (codes(fit), fit["run"]["paths"]) == (set(), 65536)
    vols = [quote["normal_vol"] for quote in exact_coterminals()]
    assert repriced(fit["model"], COTERMINALS, 65536) == pytest.approx(vols, abs=0.1 * BP)
    assert np.abs(misses(fit)[:-5]).max() < 2
    # The model has breaks of its own for them, and is still known for an automatic one.
    again = answer("calibrate", cube(*exact_coterminals()[:2], model=fit["model"]))
    assert np.abs(misses(again)[-2:]).max() < 0.1
    assert again["model"]["fitted"]["automatic"]


def test_exact_quotes_that_contradict_each_other_are_named_and_the_rest_are_met():
    twice = [exact(COTERMINALS[2], vol) for vol in (0.0094, 0.0099)]
    fit = answer("calibrate", cube(exact_coterminals()[0], *twice))
    first, second = (w for w in fit["warnings"] if w["code"] == "exact_not_met")
    assert (first["loc"][2:], second["loc"][2:]) == ([21, "exact"], [22, "exact"])
    assert "both it and quotes[22]" in first["message"]
    assert abs(misses(fit)[20]) < 0.1
    assert np.abs(misses(fit)[:20]).max() < 2


def test_an_exact_quote_that_needs_negative_variance_does_not_spoil_the_fit():
    later = {"type": "swaption", "exercise": "2Y", "expiry": "3Y", "length": "2Y", "strike": "atm"}
    quotes = exact(later, 0.0098), exact(later | {"exercise": "3Y"}, 0.006)
    fit = answer("calibrate", cube(*quotes))
    assert "exact_not_met" in codes(fit)
    assert np.median(np.abs(misses(fit)[:20])) < 5


def test_an_exact_quote_that_is_met_only_within_its_noise_says_so():
    request = cube(exact_coterminals()[4], simulation={"paths": 4096, "variance_reduction": False})
    assert {"exact_within_noise", "exact_not_met"} & codes(answer("calibrate", request))


def test_a_correlation_is_met_and_is_that_of_the_simulated_swap_rates():
    fit = answer("calibrate", cube(correlations=[{"lengths": ["5Y", 1], "value": 0.7}]))
    asked, usual = fit["correlations"]
    assert (asked["lengths"], asked["target"], usual["target"]) == (["5Y", 1], 0.7, None)
    assert (asked["value"], codes(fit)) == (pytest.approx(0.7, abs=0.01), set())
    # Two rates' variances and their difference's give the correlation of a month's moves.
    terms = {"type": "structured", "start": "1M", "maturity": "2M", "schedule": {"period": "1M"}}
    moments = [f"{a} * {b}" for a, b in (("X", "X"), ("Y", "Y"), ("X", "Y"))]
    formulas = [f.replace("X", "cms(1)").replace("Y", "cms(5)") for f in ("1", "X", "Y", *moments)]
    book = {"market": cube()["market"], "model": fit["model"], "simulation": {"schemes": ["full"]}}
    results = answer("book", book | {"products": [terms | {"receive": f} for f in formulas]})
    one, *values = (result["prices"]["full"]["value"] for result in results["results"])
    x, y, xx, yy, xy = np.array(values) / one
    assert (xy - x * y) / np.sqrt((xx - x * x) * (yy - y * y)) == pytest.approx(0.7, abs=0.04)


def test_correlations_that_cannot_all_hold_are_named():
    values = {("1Y", "2Y"): 0.99, ("2Y", "5Y"): 0.99, ("1Y", "5Y"): 0.5}
    targets = [{"lengths": pair, "value": value} for pair, value in values.items()]
    assert "correlation_not_met" in codes(answer("calibrate", cube(correlations=targets)))


def test_alternatives_bracket_the_fit_and_price_as_they_say(capsys):
    request = cube(alternatives=True)
    fit = answer("calibrate", request)
    others = {other["name"]: other for other in fit["alternatives"]}
    assert (fit["model"], plain_fit()["alternatives"]) == (plain_fit()["model"], [])
    low, high = (others[f"{side}_shift"]["model"]["shift"] for side in ("low", "high"))
    assert 1.5 * low < fit["model"]["shift"] < high / 1.5
    low, high = (others[f"{side}_correlation"]["correlations"][0] for side in ("low", "high"))
    assert low["value"] + 0.01 < fit["correlations"][0]["value"] < high["value"] - 0.01
    products = [{k: v for k, v in q.items() if k != "normal_vol"} for q in request["quotes"]]
    quoted = [quote["normal_vol"] for quote in request["quotes"]]
    for other in others.values():
        loss = (other["rms_normal_vol"] - fit["rms_normal_vol"]) / BP
        assert loss <= 0.5
        assert other["at_bound"] or loss > 0.3
        error = np.sqrt(np.mean((repriced(other["model"], products, 4096) - quoted) ** 2))
        assert error == pytest.approx(other["rms_normal_vol"], abs=0.1 * BP)
    print_calibration(CalibrationReply.model_validate(fit), request["quotes"], details=False)
    assert "high_correlation" in capsys.readouterr().out


ONE_FACTOR = [{"driver": {"type": "brownian"}, "volatility": {"type": "constant", "values": 0.2}}]


def test_one_factor_has_only_the_shift_s_alternatives():
    request = changed(cube(alternatives=True), "model.factors", ONE_FACTOR)
    fit = answer("calibrate", request | {"quotes": request["quotes"][2::5]})
    assert [other["name"] for other in fit["alternatives"]] == ["low_shift", "high_shift"]
    assert "no_alternative" in codes(fit)


PAIR = {"lengths": ["2Y", "5Y"], "value": 0.9}


@pytest.mark.parametrize(
    ("path", "value", "field", "words"),
    [
        ("correlations.0.value", 85, "", "0.85"),
        ("correlations.0.value", 1, "", "strictly between"),
        ("correlations.0.lengths", ["2Y"], "", "two lengths"),
        ("correlations.0.lengths", ["2Y", "24M"], "", "one length"),
        ("correlations.0.lengths", ["2Y", "30Y"], "", "outlasts the tenor"),
        ("correlations.0.lengths.0", -2, "", "such as"),
        ("correlations", [PAIR, PAIR], "correlations.1.lengths", "keep one"),
        ("model.factors", ONE_FACTOR, "correlations", "add a factor"),
        ("fit", ["driver"], "correlations", "add volatility"),
        ("quotes.0", exact(COTERMINALS[0], 0.01) | {"weight": 0}, "quotes.0.exact", "weight is 0"),
        (
            "model.clock",
            {"type": "cir", "reversion": 1, "volatility": -1},
            "model.clock.volatility",
            "between",
        ),
    ],
)
def test_bad_input_is_named(path, value, field, words):
    problem = refusal("calibrate", changed(cube(correlations=[PAIR]), path, value))
    assert ".".join(map(str, problem["loc"][1:])) == (field or path)
    assert words in problem["msg"]


def test_alternatives_need_the_volatilities_to_be_fitted():
    assert refusal("calibrate", cube(alternatives=True, fit=["shift"]))["loc"][1] == "alternatives"
