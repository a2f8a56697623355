import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest

from app.cli.main import main
from app.examples import EXAMPLES, SHEETS
from app.operations import OPERATIONS
from tests.builders import ROOT, answer, changed, example
from tests.processes import COMMAND, environment, free_port

ONE = str(ROOT / "examples/one-caplet.json")


def test_json_is_the_service_s_own_from_a_file_standard_input_or_a_url(run, server):
    expected = answer("caplet", example("one-caplet"))["results"]
    for arguments in (
        [ONE, "--json"],
        ["--json", ONE],
        ["-", "--json"],
        [ONE, "--json", "--url", server.url],
    ):
        status, out, err = run("price", "caplet", *arguments, stdin=example("one-caplet"))
        assert (status, json.loads(out)["results"], err) == (0, expected, "")


def test_warnings_reach_standard_error_beside_json_too(run):
    request = changed(example("one-caplet"), "simulation", {"max_step": 2})
    status, out, err = run("price", "caplet", "--json", stdin=request)
    assert status == 0
    assert json.loads(out)["warnings"][0]["message"] in err


def test_a_route_of_one_kind_takes_its_type_in_any_case_and_the_table_names_a_shift(run):
    request = changed(example("one-caplet"), "products.0.type", "Caplet ")
    status, out, _ = run("price", "caplet", stdin=changed(request, "model.shift", 0.02))
    assert status == 0
    assert "Black volatilities have a shift of 2%." in out


def test_the_table_shows_prices_greeks_and_labels_as_text(run):
    request = changed(example("swaption-greeks"), "products.0.id", "a\x1b[2Jb")
    status, out, _ = run("price", "swaption", stdin=request)
    price = answer("swaption", request)["results"][0]["prices"]["full"]["value"]
    assert status == 0
    assert all(words in out for words in (f"{price:,.0f}", "vega, for +0.01", "a\\x1b[2Jb"))


def test_the_tables_show_the_total_bounds_exercises_gamma_and_hedges(run):
    request = example("book", paths=2048) | {
        "greeks": ["delta", "vega", "gamma"],
        "hedges": example("bermudan")["hedges"],
    }
    status, out, _ = run("price", "book", "--details", stdin=request)
    reply = answer("book", request)
    bermudan, greeks = reply["results"][2], reply["total"]["greeks"]

    def figures(start):
        line = next(line for line in out.splitlines() if start in line).partition(start)[2]
        return [float(word) for word in re.findall(r"(?<!\S)-?[\d.]+(?!\S)", line.replace(",", ""))]

    def near(figure):
        """As the tables round: to three digits, or to one decimal."""
        return pytest.approx(figure, rel=0.006, abs=0.051)

    assert status == 0
    assert figures("value")[0] == near(reply["total"]["prices"]["full"]["value"])
    assert figures("payer Bermudan")[3:6:2] == [
        pytest.approx(bound["value"], abs=0.5)
        for bound in (bermudan["prices"]["full"], bermudan["upper_bound"])
    ]
    assert figures("gamma, in delta for +1 bp")[0] == near(greeks["gamma"]["value"])
    bucket = f"discount curve, {greeks['delta']['discount_labels'][-1]}"
    assert figures(bucket)[0] == near(greeks["delta"]["discount_curve"][-1]["value"])
    notional = greeks["vega"]["hedges"][0]["notional"]
    assert figures("  1Y into 4Y  ")[0] == near(abs(notional))
    assert re.search(f"^{'buy' if notional > 0 else 'sell'} +1Y into 4Y ", out, re.M)
    last = bermudan["exercises"][-1]
    out = out.partition("Exercises of")[2]
    assert figures(last["date"])[:2] == near([100 * last["probability"], last["european"]["value"]])


def test_every_route_has_its_command(capsys):
    for operation in OPERATIONS.values():
        assert main([*operation.path.split("/")[1:], "nowhere.json"]) == 2
        assert capsys.readouterr().err.startswith("error: nowhere.json: ")


def test_calibrate_prints_the_residuals_and_the_model(run):
    status, out, _ = run("calibrate", str(ROOT / "examples/calibration.json"), "--details")
    assert (status, out.count("bp vol")) == (0, 20)
    assert json.loads(out.split("model: ")[1])["shift"] == 0.02
    assert "volatilities for 1Y into" in out
    assert "corr 2Y/5Y" in out


def test_calibrate_says_when_its_error_is_of_a_few_quotes(run, tmp_path):
    request = example("calibration", paths=1024, estimate_bias=False)
    for quote in request["quotes"][1:]:
        quote["weight"] = 0
    (tmp_path / "few.json").write_text(json.dumps(request))
    _, out, err = run("calibrate", str(tmp_path / "few.json"))
    assert "Converged on 1 of 20 quotes" in out
    assert "Only 1 of the 20 quotes were fitted" in err


def test_errors_are_one_line_with_an_exit_code(run, server, keyed_server, monkeypatch):
    bad = changed(example("one-caplet"), "products.0.strike", 4.5)
    for extra in ([], ["--url", server.url]):
        status, out, err = run("price", "caplet", *extra, stdin=bad)
        assert (status, out, err.count("\n")) == (1, "", 1)
        assert err.startswith("error: products[0].strike: A strike of 4.5")
    assert run("price", "caplet", "nowhere.json")[0] == 2
    for url in (f"http://127.0.0.1:{free_port()}", "not a url"):
        assert run("price", "caplet", ONE, "--url", url)[0] == 1
    assert "LEVY_LIBOR_API_KEY" in run("price", "caplet", ONE, "--url", keyed_server.url)[2]
    monkeypatch.setenv("LEVY_LIBOR_API_KEY", "first-secret")
    assert run("price", "caplet", ONE, "--url", keyed_server.url)[0] == 0
    monkeypatch.setenv("LEVY_LIBOR_TIMEOUT", "soon")
    status, _, err = run("serve")
    assert (status, err.split(":")[1]) == (2, " LEVY_LIBOR_TIMEOUT")


def test_every_example_file_can_be_printed(run):
    assert set(EXAMPLES) == {path.stem for path in (ROOT / "examples").glob("*.json")}
    assert set(SHEETS) == {path.name for path in (ROOT / "examples/sheets").iterdir()}
    assert run("example", "swaps.csv")[1] == (ROOT / "examples/sheets/swaps.csv").read_text()
    assert json.loads(run("example", "dated-cap")[1]) == example("dated-cap")
    assert run("example")[1].count("\n") == len(EXAMPLES) + len(SHEETS)


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    env = environment() | {"TERM": "xterm"}
    with subprocess.Popen(
        [COMMAND, "price", "caplet", ONE], stdout=subprocess.DEVNULL, stderr=theirs, env=env
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert b"100%" in shown
