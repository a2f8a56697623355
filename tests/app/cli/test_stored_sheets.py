"""The sheets and the fit that a user saved with a release must mean the same in every later one."""

import json

import numpy as np
import pytest

from tests.builders import ROOT

MARKET = "market.json", "--curve", "swaps.csv", "--json"


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/data/stored").glob("sheets-*")), ids=lambda path: path.name
)
def test_a_release_s_sheets_give_its_prices_and_its_quotes(run, monkeypatch, folder):
    monkeypatch.chdir(folder)
    priced = run("price", "book", *MARKET, "--model", "fit.json", "--trades", "book.csv")
    results = json.loads(priced[1])["results"]
    for result, then in zip(results, json.loads((folder / "prices.json").read_text()), strict=True):
        now = result["prices"]["full"]
        assert now["std_error"] < 2 * then["std_error"]
        assert abs(now["value"] - then["value"]) < 4 * np.hypot(now["std_error"], then["std_error"])
    fits = run("calibrate", *MARKET, "--quotes", "vols.csv")[1], (folder / "fit.json").read_text()
    now, then = (
        [(own["strike"], own["quoted"]) for own in json.loads(fit)["residuals"]] for fit in fits
    )
    assert np.array(now) == pytest.approx(np.array(then))
