"""Where the meaning is certain, any spelling gives the same result as the clean form."""

import json

import pytest

from app.schemas.numbers import read_rate
from tests.builders import answer, changed, example

CLEAN = example("dated-cap", paths=64, estimate_bias=False)
CLEAN["products"] = CLEAN["products"][6:7]
EXPECTED = answer("cap", CLEAN)["results"]
CURVE = CLEAN["market"]["discount_curve"]
DATES = [
    "20250312",
    20250312,
    "2025/3/12",
    "12 Mar 2025",
    "12-MAR-2025",
    "12Mar2025",
    "March 12th, 2025",
]
DATES += ["Wed, 12 March 2025", "2025-03-12T00:00:00Z", "2025-03-12 00:00:00.000", " 2025-03-12 "]


@pytest.mark.parametrize(
    ("path", "value"),
    [
        *(
            ("model.tenor.day_count", name)
            for name in ("Act/360", "Actual/360", " act 360 ", "A/360")
        ),
        *(("model.tenor.period", term) for term in ("6m", " 6 M ", "6 months", "Semi-Annual")),
        *(
            ("model.tenor.roll", name)
            for name in ("ModifiedFollowing", "Modified Following", "MF", None)
        ),
        *(("market.valuation_date", date) for date in DATES),
        *(
            ("market.discount_curve.dates.0", date)
            for date in ("16/09/2025", "9/16/2025", "16.09.2025")
        ),
        *(
            ("products.0.strike", rate)
            for rate in ("0.02", " 2% ", "200bp", "200 BPS", "0,02", "2,0 %", "2e-2")
        ),
        *(
            ("products.0.notional", n)
            for n in (1e7, "10,000,000", "10.000.000,00", "10 000 000", "1E7")
        ),
        *(
            ("products.0.maturity", when)
            for when in ("5y", "60M", "4Y12M", "2030-03-14", "14 Mar 2030")
        ),
        ("model.tenor.calendar", "target2"),
        ("model.tenor.fixing_days", "2"),
        ("model.factors.0.driver.type", " Merton "),
        ("market.discount_curve.interpolation", "LogLinear"),
        ("market.discount_curve.compounding", "Continuous"),
        (
            "market.discount_curve",
            {
                "dates": ["2025-03-12", *CURVE["dates"]],
                "zero_rates": [0.0228, *CURVE["zero_rates"]],
            },
        ),
        ("products.0.side", "CAP"),
        ("products.0.start", None),
        ("simulation.seed", None),
        ("simulation.variance_reduction", "True"),
        ("greeks", None),
    ],
    ids=str,
)
def test_the_same_result(path, value):
    assert answer("cap", changed(CLEAN, path, value))["results"] == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_files_as_windows_saves_them(encoding):
    body = json.dumps(CLEAN, indent=2).replace("\n", "\r\n").encode(encoding)
    assert answer("cap", body)["results"] == EXPECTED


def test_atm_in_any_case():
    result = answer("cap", changed(CLEAN, "products.0.strike", " ATM"))["results"][0]
    assert result["strike"] == pytest.approx(result["forward"], rel=1e-14)


@pytest.mark.parametrize("strike", ["atm-25bp", "ATM − 25 bps", "atmf-0,25%", "atm-0.0025"])
def test_an_offset_from_the_forward(strike):
    result = answer("cap", changed(CLEAN, "products.0.strike", strike))["results"][0]
    assert result["strike"] == pytest.approx(result["forward"] - 0.0025, rel=1e-13)


def test_a_signed_strike_in_basis_points_is_taken_as_it_stands_and_queried():
    reply = answer("cap", changed(CLEAN, "products.0.strike", "-25bp"))
    (warning,) = [w for w in reply["warnings"] if w["code"] == "strike_is_absolute"]
    assert (reply["results"][0]["strike"], '"atm-25bp"' in warning["message"]) == (-0.0025, True)


def test_an_index_stands_for_its_conventions():
    tenor = {"index": "Euribor 6M", "end": "5Y"}
    assert answer("cap", changed(CLEAN, "model.tenor", tenor))["results"] == EXPECTED


def test_per_cent_and_basis_points_are_the_very_same_floats():
    assert [read_rate(text) for text in ("3.5%", "−0,125 %", "25bp", "1.1%")] == [
        0.035,
        -0.00125,
        0.0025,
        0.011,
    ]
