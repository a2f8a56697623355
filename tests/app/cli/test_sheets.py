"""The command with sheets and a saved fit, against the same request in JSON."""

import csv
import io
import json
from pathlib import Path

import pytest

from app.examples import sheet_text
from tests.builders import answer, changed, example

BASE = {name: example("book", paths=1024)[name] for name in ("market", "model", "simulation")}
TRADES = """\
Book of 12 March
ID;Type;Side;Expiry;Maturity;Strike (%);Notional;Exercises;# desk
=1+1;Swaption;Receiver;16.09.2026;5Y;3,75;-250.000;;rates

Zürich;Bermudan;;1Y;5Y;4,125;10.000.000;1Y 3Y;rates
"""
PRODUCTS = [
    {"id": "=1+1", "type": "swaption", "side": "receiver", "expiry": "2026-09-16"}
    | {"maturity": "5Y", "strike": 0.0375, "notional": -250_000},
    {"id": "Zürich", "type": "bermudan", "expiry": "1Y", "exercises": ["1Y", "3Y"]}
    | {"maturity": "5Y", "strike": 0.04125, "notional": 1e7},
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("base.json").write_text(json.dumps(BASE))
    Path("trades.csv").write_text(TRADES, encoding="utf-8")


def records(text, separator=","):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff")), delimiter=separator))


def test_a_german_sheet_in_a_code_page_gives_the_prices_of_its_json(run):
    Path("trades.csv").write_bytes(TRADES.encode("cp1252"))
    command = ("price", "book", "base.json", "--trades", "trades.csv", "--json")
    status, _, err = run(*command)
    assert (status, err[:40]) == (1, "error: trades.csv, line 5: The byte 0xFC")
    status, out, _ = run(*command, "--encoding", "cp1252")
    assert json.loads(out)["results"] == answer("book", BASE | {"products": PRODUCTS})["results"]


def test_each_table_holds_the_reply_s_own_digits(run):
    Path("hedges.csv").write_text("id,type,expiry,maturity,strike\n007,swaption,1Y,5Y,4%\n")
    hedge = {"type": "swaption", "expiry": "1Y", "maturity": "5Y", "strike": 0.04}
    request = BASE | {"products": PRODUCTS, "greeks": ["delta", "vega"], "hedges": [hedge]}
    reply = answer("book", request)
    bermudan, total = reply["results"][1], reply["total"]
    command = ["price", "book", "base.json", "--trades", "trades.csv", "--hedges", "hedges.csv"]
    command += ["--greeks", "delta,vega"]

    out = run(*command, "--csv")[1]
    prices = records(out)
    assert out.startswith("\ufeff")
    assert [row["id"] for row in prices] == ["'=1+1", "Zürich", "total"]
    assert float(prices[1]["upper_bound"]) == bermudan["upper_bound"]["value"]
    assert float(prices[2]["price_std_error"]) == total["prices"]["full"]["std_error"]
    assert float(prices[2]["delta"]) == total["greeks"]["delta"]["parallel"]["value"]

    last = records(run(*command, "--table", "greeks")[1])[-1]
    assert (last["id"], last["greek"], last["bucket"]) == ("total", "hedge", "'007")
    assert float(last["hedge_notional"]) == total["greeks"]["vega"]["hedges"][0]["notional"]

    exercises = records(run(*command, "--table", "exercises", "--decimal", "comma")[1], ";")
    assert [(row["exercise"], row["probability"]) for row in exercises] == [
        (e["date"], str(e["probability"]).replace(".", ",")) for e in bermudan["exercises"]
    ]


def test_a_structured_swap_shows_no_strike_but_an_option_shows_one_of_zero(run):
    Path("trades.csv").write_text(
        "type,expiry,maturity,strike,receive\n"
        "structured,,2Y,,rate\nswaption,1Y,2Y,0,\nbermudan,1Y,2Y,0,\n"
    )
    command = ("price", "book", "base.json", "--trades", "trades.csv")
    assert [row["strike"] for row in records(run(*command, "--csv")[1])] == ["", "0.0", "0.0", ""]
    rows = run(*command)[1].splitlines()[6:9]
    assert [" 0.000 " in row for row in rows] == [False, True, True]


def test_calibrate_and_price_chain_through_a_pipe(run):
    market = json.loads(sheet_text("market.json"))["market"]
    Path("base.json").write_text(json.dumps(BASE | {"market": market}))
    Path("swaps.csv").write_text(sheet_text("swaps.csv"))
    Path("grid.csv").write_text("exercise\t2Y\t3Y\n1Y\t82\t81\n2Y\t80\t\n")
    Path("trades.csv").write_text("exercise,length,strike\n2Y,2Y,atm\n")
    shared = ("base.json", "--curve", "swaps.csv")
    fitting = ("calibrate", *shared, "--quotes", "grid.csv", "--vol-unit", "normal bp")
    status, fit, err = run(*fitting, "--json")
    assert (status, err.split(",")[0]) == (
        0,
        "note: grid.csv: 3 swaption quotes of normal volatility in bp",
    )
    pricing = ("price", "swaption", *shared, "--trades", "trades.csv", "--csv")
    (fitted,) = records(run(*pricing, "--model", "-", stdin=json.loads(fit))[1])
    (unfitted,) = records(run(*pricing)[1])
    assert float(fitted["normal_vol"]) == pytest.approx(0.0080, abs=1e-4)
    assert float(unfitted["normal_vol"]) > 0.0088
    residuals = records(run(*fitting, "--csv")[1])
    assert [float(row["quoted"]) for row in residuals] == [0.0082, 0.0081, 0.008]


def test_the_service_s_errors_and_warnings_name_the_file_and_the_line(run, server):
    Path("more.csv").write_text("type,expiry,strike\n\ncaplet,1Y,3%\ncaplet,1Y,4.5\n")
    command = ("price", "book", "base.json", "--trades", "trades.csv", "--trades", "more.csv")
    for extra in ([], ["--url", server.url]):
        status, out, err = run(*command, *extra)
        assert (status, out) == (1, "")
        assert err.startswith("note: trades.csv: Columns left out: # desk.\n")
        assert "\nerror: more.csv, line 4, strike: A strike of 4.5" in err
    Path("more.csv").write_text("type,expiry,strike\ncaplet,1Y,-25bp\n")
    assert "warning: more.csv, line 2, strike: A strike of -25bp" in run(*command, "--csv")[2]


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "words"),
    [
        ("--model -", BASE, 2, "Only one input can be standard input"),
        ("base.json --trades none.csv", None, 2, "none.csv: No such file"),
        ("base.json --model -", {"detail": []}, 1, "standard input: It holds no model"),
        ("base.json --model trades.csv", None, 1, "trades.csv: The body is not valid JSON"),
        ("--trades trades.csv", [], 1, "standard input: [] is not a JSON object"),
        ("base.json --trades trades.csv --table greeks", None, 2, "add --greeks"),
        (
            "base.json --trades trades.csv --model -",
            changed(BASE, "model.shift", "x"),
            1,
            'the model of standard input, shift: "x" is not',
        ),
    ],
)
def test_inputs_that_cannot_work_are_named(run, arguments, stdin, status, words):
    outcome = run("price", "book", *arguments.split(), stdin=stdin)
    assert outcome[:2] == (status, "")
    assert words in outcome[2]


def test_swaps_and_bonds_go_from_a_sheet_to_their_cash_flows(run):
    Path("trades.csv").write_text(
        "id;type;maturity;strike;spread (bp);coupon;calls;period\n"
        "hedge;swap;2Y;3,5%;10|20;;;\n"
        "note;bond;3Y;;;4,5%;1Y @ 101,5% | 2Y @ 1;1Y\n"
    )
    calls = [{"date": "1Y", "price": 1.015}, {"date": "2Y", "price": 1}]
    products = [
        {"type": "swap", "maturity": "2Y", "strike": 0.035, "spread": [0.001, 0.002]},
        {
            "type": "bond",
            "maturity": "3Y",
            "coupon": 0.045,
            "calls": calls,
            "schedule": {"period": "1Y"},
        },
    ]
    results = answer("book", BASE | {"products": products, "cash_flows": True})["results"]
    command = ("price", "book", "base.json", "--trades", "trades.csv")
    flows = records(run(*command, "--table", "cash_flows")[1])
    expected = [flow["amount"] for result in results for flow in result["cash_flows"]]
    assert [float(flow["amount"]) for flow in flows] == expected
    _, note, _ = records(run(*command, "--csv")[1])
    assert float(note["lower_bound"]) <= float(note["upper_bound"]) == float(note["price"])
    assert "Cash flows of product hedge" in run(*command, "--cash-flows")[1]


def test_swaps_alone_need_no_model(run):
    product = {"maturity": "2Y", "strike": "atm", "schedule": {"index": "SOFR"}}
    request = {"market": BASE["market"], "products": [product]}
    status, out, _ = run("price", "swap", "--greeks", "delta", stdin=request)
    assert status == 0
    assert "Valued on the curves" in out


def test_a_fit_s_alternatives_become_scenarios(run):
    other = changed(BASE["model"], "factors.0.volatility.values", 0.16)
    fit = {"model": BASE["model"], "alternatives": [{"name": "high", "model": other}]}
    Path("fit.json").write_text(json.dumps(fit))
    flags = "price", "book", "base.json", "--trades", "trades.csv", "--alternatives", "--json"
    total = json.loads(run(*flags, "--model", "fit.json", "--scenarios", "5bp")[1])["total"]
    asked = {"products": PRODUCTS, "scenarios": [{"id": "high", "model": other}]}
    assert total["scenarios"][1:] == answer("book", BASE | asked)["total"]["scenarios"]
    assert "calibrate with --alternatives" in run(*flags, "--model", "base.json")[2]
    assert run(*flags)[0] == 2
