"""Curves as a request states them: futures, conventions, further indices, and their ends."""

import json

import pytest

from app.cli.main import main
from app.sheets.cells import SheetOptions
from app.sheets.reading import read_curve
from tests.builders import answer, changed, codes, refusal
from tests.markets import FLAT, assert_mended, dated_request, found_at, stored_fault, swaps, values

FUTURES = stored_fault("terms-running-future")["request"]
QUOTES = "market.discount_curve.quotes"


@pytest.mark.parametrize("name", ["terms-running-future", "terms-curve-calendar"])
def test_the_curve_is_quantlib_s(name):
    assert_mended(name)


def test_a_future_s_bucket_is_for_a_basis_point_off_its_price():
    request = changed(FUTURES, "products.0.strike", 0.04)
    request = changed(request, "market.fixings", {"SOFR": FUTURES["market"]["fixings"]})
    request = changed(request, "products.0.expiry", "2025-04-14")
    request["model"]["factors"][0]["volatility"]["values"] = 1e-5
    reply = answer("caplet", request | {"greeks": ["delta", "gamma"]})
    delta = reply["results"][0]["greeks"]["delta"]
    assert delta["discount_labels"] == ["future 2024-12", "future 2025-03", "swap 1Y"]
    down, up = (
        values(answer("caplet", changed(request, f"{QUOTES}.1.price", price)))[0]
        for price in (95.76, 95.74)
    )
    assert delta["discount_curve"][1]["value"] == pytest.approx((up - down) / 2, rel=1e-4)


def test_fixings_that_only_a_future_reads_are_not_called_unused():
    assert "fixings_unused" not in codes(
        answer("caplet", changed(FUTURES, "model.tenor.index", "TERMSOFR3M"))
    )


def test_a_sheet_may_hold_futures_and_nights():
    sheet = (
        b"type,maturity,rate,contract,price,convexity (bp)\n"
        b"depo,O/N,4.3%,,,\nfuture,,,Mar-25,95.675,0.5\nswap,1Y,4%,,,\n"
    )
    read = [entry.fields for entry in read_curve(sheet, SheetOptions()).entries]
    stated = [
        {"type": "deposit", "maturity": "ON", "rate": 0.043},
        {"type": "future", "contract": "2025-03", "price": 95.68},
        {"type": "swap", "maturity": "1Y", "rate": 0.04},
    ]
    first, second = (
        answer("caplet", changed(FUTURES, QUOTES, own))["curves"]["discount_curve"]
        for own in (read, stated)
    )
    assert first["dates"] == second["dates"] == ["2025-03-13", "2025-06-18", "2026-03-18"]
    assert first["discount_factors"] == pytest.approx(second["discount_factors"], abs=1e-14)


@pytest.mark.parametrize(
    ("path", "value", "loc", "words"),
    [
        ("quotes.0.rate", 0.04, "quotes.0.rate", "rate has no use where type is future"),
        ("quotes.2.price", 96, "quotes.2.price", "price has no use where type is swap"),
        ("quotes.0.price", None, "quotes.0.price", "price is required"),
        ("quotes.2.maturity", None, "quotes.2.maturity", "maturity is required"),
        ("quotes.1.price", 4.25, "quotes.1.price", "such as 95.75"),
        ("quotes.1.convexity", 0.5, "quotes.1.convexity", "0.00005"),
        ("quotes.1.length", "6M", "quotes.1.length", "3M or 1M"),
        ("quotes.1.contract", "2025-13", "quotes.1.contract", "not a month"),
        ("quotes.1.contract", "2024-09", "quotes.1.contract", "last fixing was on 2024-12-17"),
        ("quotes.1.contract", "2024-12", "quotes.1.contract", "both run to 2025-03-19"),
        ("quotes.1.contract", "2198-12", "quotes.1.contract", "2198"),
        ("quotes.2.maturity", "ON", "quotes.2.maturity", "but type is swap"),
        ("index", "TERMSOFR3M", "quotes.0.contract", "last fixing was on 2024-12-16"),
        ("schedule.index", "SONIA", "schedule.index", "SONIA, but the curve's index is SOFR"),
        ("schedule.rate", "term", "schedule.rate", "SOFR is a compounded rate"),
        ("schedule.dates", ["2025-04-01", "2026-04-01"], "schedule.dates", "has no use"),
        ("schedule.business_days", ["2025-01-20"], "quotes.0", "add 2025-01-20"),
    ],
)
def test_a_bad_quote_or_convention_is_named(path, value, loc, words):
    problem = refusal("caplet", changed(FUTURES, f"market.discount_curve.{path}", value))
    assert ".".join(map(str, problem["loc"][3:])) == loc
    assert words in problem["msg"]


def three_indices():
    """Euribor's 6M rate on the forward curve, 3M and 12M on further ones, and €STR discounting."""
    swaption = {"type": "swaption", "expiry": "1Y", "length": "2Y", "strike": 0.01}
    book = [swaption | {"schedule": {"index": f"EURIBOR{n}M"}} for n in (3, 6, 12)]
    note = {"type": "structured", "start": "1Y", "maturity": "3Y", "receive": "max(rate, 0.01)"}
    book += [book[0] | {"type": "bermudan"}, note | {"schedule": {"index": "EURIBOR3M"}}]
    return dated_request(
        {"index": "EURIBOR6M", "end": "4Y"},
        book,
        volatility=1e-5,
        discount_curve={"index": "ESTR", "quotes": swaps(Y2=0.02, Y6=0.022)},
        forward_curve={"index": "EURIBOR6M", "quotes": swaps(Y2=0.024, Y5=0.026)},
        forward_curves={
            "Euribor 3M": {"quotes": swaps(Y5=0.024, Y1=0.023, Y3=0.0235)},
            "EURIBOR12M": {"times": [2, 5], "zero_rates": [0.027, 0.03]},
        },
    )


def test_each_index_is_projected_on_its_own_curve():
    request = three_indices()
    reply, market = answer("book", request), request["market"]
    assert "other_index" not in codes(reply)
    for place, (index, curve) in zip((0, 2), market["forward_curves"].items(), strict=True):
        alone = changed(request, "model.tenor.index", index) | {
            "market": market | {"forward_curve": curve, "forward_curves": None},
            "products": [request["products"][place]],
        }
        if "quotes" in curve:
            alone = changed(alone, "market.forward_curve.index", index)
        (expected,) = answer("book", alone)["results"]
        assert reply["results"][place]["forward"] == pytest.approx(expected["forward"], abs=1e-14)
        for scheme, price in expected["prices"].items():
            assert values(reply, scheme)[place] == pytest.approx(price["value"], abs=1e-8)
    built = reply["curves"]["forward_curves"]
    pasted = changed(request, "market.forward_curves", built)
    assert values(answer("book", pasted))[0] == pytest.approx(values(reply)[0], abs=1e-12)


def test_the_tenor_s_index_takes_its_further_curve_before_the_forward_curve():
    request = changed(three_indices(), "market.forward_curves.EURIBOR6M", FLAT)
    assert answer("book", request)["periods"][1]["forward"] == pytest.approx(0.04, abs=1e-3)


def test_every_curve_s_buckets_are_the_slopes_of_the_prices():
    request = changed(three_indices(), "simulation.schemes", ["full"])
    reply = answer("book", request | {"greeks": ["delta", "gamma"]})
    deltas = [result["greeks"]["delta"] for result in reply["results"]]
    assert deltas[0]["forward_curves_labels"] == {
        "EURIBOR3M": ["swap 5Y", "swap 1Y", "swap 3Y"],
        "EURIBOR12M": ["2027-03-12", "2030-03-11"],
    }
    for bucket, path in {
        "discount_curve.0": "discount_curve.quotes.0.rate",
        "forward_curve.1": "forward_curve.quotes.1.rate",
        "forward_curves.EURIBOR3M.1": "forward_curves.Euribor 3M.quotes.1.rate",
        "forward_curves.EURIBOR3M.2": "forward_curves.Euribor 3M.quotes.2.rate",
        "forward_curves.EURIBOR12M.1": "forward_curves.EURIBOR12M.zero_rates.1",
    }.items():
        rate = found_at(request["market"], path)
        up, down = (
            values(answer("book", changed(request, f"market.{path}", rate + size)))
            for size in (1e-5, -1e-5)
        )
        slopes = [(high - low) / 0.2 for high, low in zip(up, down, strict=True)]
        assert max(map(abs, slopes)) > 1e-6
        assert [found_at(d, bucket)["value"] for d in deltas] == pytest.approx(slopes, abs=2e-9)


def test_the_command_reads_and_prints_a_further_curve(tmp_path, capsys):
    request = three_indices()
    del request["market"]["forward_curves"]["Euribor 3M"]
    (tmp_path / "request.json").write_text(json.dumps(request))
    (tmp_path / "3m.csv").write_text("type,maturity,rate\nswap,5Y,2.4%\n")
    flags = ["--index-curve", f"EURIBOR3M={tmp_path / '3m.csv'}", "--greeks", "delta"]
    assert main(["price", "book", str(tmp_path / "request.json"), *flags, "--table", "greeks"]) == 0
    assert "EURIBOR3M curve, swap 5Y" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("key", "curve", "loc", "words"),
    [
        ("LIBOR", FLAT, "LIBOR", "not known"),
        ("EURIBOR3M", FLAT, "EURIBOR3M", "given twice"),
        ("SOFR", FLAT, "SOFR", "SOFR is in USD, but another curve is on ESTR"),
        ("EONIA", {"index": "ESTR", "quotes": swaps(Y1=0.02)}, "EONIA.index", "ESTR, but its name"),
        ("EONIA", FLAT | {"schedule": {}}, "EONIA.schedule", "has no quotes"),
        ("EURIBOR6M", FLAT | {"times": [1]}, "EURIBOR6M.extrapolate", "last pillar"),
    ],
)
def test_a_bad_further_curve_is_named(key, curve, loc, words):
    problem = refusal("book", changed(three_indices(), f"market.forward_curves.{key}", curve))
    assert ".".join(problem["loc"][1:]) == f"market.forward_curves.{loc}"
    assert words in problem["msg"]
