"""A desk's workbook, a date and an index are enough for the command."""

import csv
import io
import json
from pathlib import Path

import openpyxl
import pytest

from tests.builders import ROOT, answer
from tests.workbooks import DESK, workbook

FLAGS = ["--date", "2025-03-12", "--index", "SOFR", "--curve", "desk.xlsx", "--paths", "1024"]
QUOTES = [{"type": "swap", "maturity": t, "rate": r} for t, r in (("1Y", 0.0401), ("6Y", 0.038))]
FACTOR = {"driver": {"type": "brownian"}, "volatility": {"type": "constant", "values": 0.2}}
REQUEST = {
    "market": {
        "valuation_date": "2025-03-12",
        "discount_curve": {"index": "SOFR", "quotes": QUOTES},
    },
    "model": {"tenor": {"index": "SOFR", "end": "5Y"}, "factors": [FACTOR]},
    "simulation": {"schemes": ["full"], "paths": 1024},
    "products": [
        {"id": "007", "type": "swaption", "side": "receiver", "expiry": "2Y", "length": "2Y"}
        | {"strike": "atm", "notional": -1e7},
        {"id": "B", "type": "cap", "side": "floor", "maturity": "3Y"}
        | {"strike": 0.035, "notional": 25e6},
    ],
}
BOOK = [*FLAGS, "--trades", "desk.xlsx", "--model", "model.json"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("desk.xlsx").write_bytes(workbook(**DESK))
    Path("model.json").write_text(json.dumps(REQUEST["model"]))


def line_of(out, start):
    return next(line for line in out.splitlines() if line.startswith(start))


def test_one_command_fits_prices_and_saves_a_workbook(run):
    sheets = ["--quotes", "desk.xlsx:Vols", "--trades", "desk.xlsx"]
    status, out, err = run("price", "book", *FLAGS, *sheets, "--csv", "--xlsx", "out.xlsx")
    sold, _, total = csv.DictReader(io.StringIO(out))
    assert status == 0
    assert "note: The fit: Converged on 4 quotes" in err
    assert float(sold["normal_vol"]) == pytest.approx(0.0080, abs=1e-4)
    assert (float(sold["price"]) < 0, sold["Counterparty"]) == (True, "Bank A")
    saved = openpyxl.load_workbook("out.xlsx")
    assert saved.sheetnames == ["prices", "residuals", "notes"]
    headings, first, _, last = saved["prices"].values
    assert first[0] == "007"
    assert last[headings.index("price")] == pytest.approx(float(total["price"]), rel=1e-14)


def test_the_screen_has_totals_first_then_trades_scenarios_and_the_hedge(run):
    risk = ["--greeks", "delta,vega,theta", "--hedges", "auto", "--scenarios", "-50bp,+-1%"]
    scenarios = [{"rates": move} for move in (-0.005, -0.01, 0.01)]
    asked = {"greeks": ["delta", "vega", "theta"], "hedges": "auto", "scenarios": scenarios}
    total = answer("book", REQUEST | asked)["total"]
    status, out, _ = run("price", "book", *BOOK, *risk)
    lines = out.splitlines()
    assert (status, len(lines) < 50) == (0, True)
    assert lines[2].split()[:2] == ["value", f"{total['prices']['full']['value']:,.0f}"]
    theta = float(line_of(out, "theta").split()[-2].replace(",", ""))
    assert theta == pytest.approx(total["greeks"]["theta"]["value"], abs=0.5)
    assert "2Y into 2Y receiver  -10,000,000" in line_of(out, "007")
    for name, own in zip(("-50bp", "-1%", "+1%"), total["scenarios"], strict=True):
        assert f"{own['change']['value']:,.0f}" in line_of(out, f"rates {name}")
    assert "Delta of" not in out

    trades = list(
        csv.DictReader(io.StringIO(run("price", "book", *BOOK, *risk, "--table", "hedge")[1]))
    )
    greeks = total["greeks"]
    notionals = [hedge["notional"] for hedge in greeks["vega"]["hedges"]]
    notionals += greeks["delta"]["hedge"]["discount_curve"]
    assert [float(trade["notional"]) for trade in trades] == [*filter(None, notionals)]
    action = "pay fixed" if notionals[-1] > 0 else "receive fixed"
    size = f"{float(f'{abs(notionals[-1]):.3g}'):,.0f}"
    assert any(line.startswith(action) and "swap 6Y" in line and size in line for line in lines)


def test_the_hedge_of_several_products_with_no_total_is_their_sum(run):
    Path("swaps.csv").write_text("side,tenor,rate,notional\npay,6Y,3.8%,3mm\nrec,6Y,3.8%,1mm\n")
    command = ("price", "swap", *FLAGS, "--trades", "swaps.csv", "--greeks", "delta")
    assert line_of(run(*command)[1], "receive fixed").split()[2:5] == ["swap", "6Y", "2,000,000"]


def test_exposure_prints_the_profile_of_its_json(run):
    terms = {"period": "1Y", "counterparty": {"spread": 0.012, "recovery": 0.4}}
    reply = answer("exposure", REQUEST | {"exposure": terms | {"collateral": {"threshold": 2e5}}})
    flags = ["--period", "1Y", "--spread", "120bp", "--threshold", "200k"]
    status, out, err = run("exposure", *BOOK, *flags)
    assert (status, "The recovery is 40%" in err) == (0, True)
    cva = float(line_of(out, "CVA").split()[1].replace(",", ""))
    assert cva == pytest.approx(reply["cva"]["value"], abs=0.5)
    first = reply["profile"][0]
    assert line_of(out, first["date"]).split()[1:4:2] == ["1Y", f"{first['epe']['value']:,.0f}"]
    rows = csv.DictReader(io.StringIO(run("exposure", *BOOK, *flags, "--csv")[1]))
    assert [float(row["pfe"]) for row in rows] == [row["pfe"]["value"] for row in reply["profile"]]


def test_the_sequence_can_be_chosen(run):
    out = run("price", "book", *BOOK, "--sequence", "pseudo", "--json")[1]
    simulation = REQUEST["simulation"] | {"sequence": "pseudo"}
    assert json.loads(out)["total"] == answer("book", REQUEST | {"simulation": simulation})["total"]


def test_a_standard_grid_is_fitted_with_no_tenor_asked_for(run):
    grid = str(ROOT / "tests/data/faults/sheets/standard-grid.csv")
    status, _, err = run("calibrate", *FLAGS, "--quotes", grid)
    assert (status, err.count("or give --extrapolate")) == (1, 4)
    status, out, _ = run("calibrate", *FLAGS, "--quotes", grid, "--extrapolate")
    assert (status, out[:22]) == (0, "Converged on 4 quotes:")
    assert float(line_of(out, "10Y into 30Y").split()[-3]) == pytest.approx(72.9, abs=0.5)


def test_a_seasoned_swap_takes_its_fixings_from_a_sheet(run):
    Path("swap.csv").write_text("start,maturity,strike,notional\n2025-03-11,2026-03-11,4%,1mm\n")
    command = ("price", "swap", *FLAGS, "--trades", "swap.csv", "--csv")
    assert "--fixings" in run(*command)[2]
    prices = []
    for rate in ("4.00", "4.36"):
        Path("fixings.csv").write_text(f"Date,SOFR\n11-Mar-25,{rate}\n")
        (row,) = csv.DictReader(io.StringIO(run(*command, "--fixings", "fixings.csv")[1]))
        prices.append(float(row["price"]))
    assert prices[1] - prices[0] == pytest.approx(1e6 * 0.0036 / 360, rel=1e-3)


def test_one_run_names_the_problems_of_every_file_and_every_row(run):
    Path("curve.csv").write_text("Tenor,Rate\n1Q,4%\n")
    Path("bad.csv").write_text("type,maturity,strike\ncap,3Y,4x\n")
    err = run("price", "book", *BOOK, "--curve", "curve.csv", "--trades", "bad.csv")[2]
    assert [line.split(":")[1] for line in err.splitlines()] == [
        " curve.csv, line 2",
        " bad.csv, line 2",
    ]
    Path("bad.csv").write_text(
        "type,expiry,maturity,strike\nswaption,3Y,2Y,4%\nswaption,1Y,2Y,4%\nswaption,1Y,2Y,400%\n"
    )
    errors = run("price", "book", *BOOK, "--trades", "bad.csv")[2].split("error: ")[1:]
    assert [error[:15] for error in errors] == ["bad.csv, line 2", "bad.csv, line 4"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--date", "2025-03-12", "--trades", "desk.xlsx"], "also give --index and --curve"),
        ([*BOOK, "--quotes", "desk.xlsx"], "give either"),
        ([*BOOK, "--xlsx", "desk.xlsx"], "would overwrite an input"),
        ([*BOOK, "--xlsx", "out.csv"], "ends in .xlsx"),
        ([*BOOK, "--forward-curve", "desk.xlsx"], "--discount-index"),
    ],
)
def test_wrong_usage_is_named_before_any_work(run, arguments, words):
    status, out, err = run("price", "book", *arguments)
    assert (status, out, words in err) == (2, "", True)
