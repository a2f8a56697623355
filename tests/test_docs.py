"""The manual's examples run, and its tables and links match the code."""

import json
import os
import re
import subprocess

import pytest

from app.operations import OPERATIONS
from app.settings import Settings
from tests.builders import ROOT, answer, example
from tests.processes import BIN, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name
    )


@pages_with("sh")
def test_shell_examples_run(page, server):
    script = "\n".join(blocks(page, "sh")).replace(ADDRESS, server.url)
    env = environment() | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout
    assert '"detail"' not in run.stdout


@pages_with("python")
def test_python_examples_run(page, server, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec("\n".join(blocks(page, "python")).replace(ADDRESS, server.url), {})
    assert capsys.readouterr().out


def snippets(name):
    """The objects in a page's JSON blocks. Each starts a line."""
    text = "".join(blocks(ROOT / "docs" / name, "json"))
    return [json.loads(snippet) for snippet in re.split(r"^(?=\{)", text, flags=re.M)[1:]]


def test_the_markets_model_and_trades_that_are_shown_are_priced():
    sofr, euro, cap = snippets("markets.md")
    *trades, fixings = snippets("trades.md")
    (model,) = snippets("model.md")
    products = [cap, *trades, *snippets("structured.md")]
    request = {"model": model, "products": products}
    request["simulation"] = {"schemes": ["full"], "paths": 256, "estimate_bias": False}
    assert len(answer("book", request | {"market": sofr | fixings})["results"]) == len(products)

    swaps = [
        {"maturity": "10Y", "strike": "atm", "schedule": {"index": index}}
        for index in ("ESTR", "EURIBOR6M", "EURIBOR3M")
    ]
    results = answer("swap", {"market": euro, "products": swaps})["results"]
    assert [result["forward"] for result in results] == pytest.approx([0.025, 0.027, 0.0265])


def test_the_calibrations_that_are_shown_are_accepted():
    least, *additions = snippets("calibration.md")
    for addition in ({}, *additions):
        assert OPERATIONS["calibrate"].accept(json.dumps(least | addition).encode(), Settings())


def test_every_benchmark_starts_with_only_the_service_installed():
    modules = ", ".join(f"benchmarks.{p.stem}" for p in (ROOT / "benchmarks").glob("[a-z]*.py"))
    command = [BIN / "python", "-E", "-c", f"import {modules}"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def shows(shown, actual):
    if isinstance(shown, dict):
        return all(shows(value, actual[key]) for key, value in shown.items())
    if isinstance(shown, list):
        return len(shown) == len(actual) and all(map(shows, shown, actual))
    # Figures are rounded to two digits or more.
    return shown == (pytest.approx(actual, rel=0.05) if isinstance(shown, float) else actual)


def test_the_readme_s_reply_is_the_real_one():
    request = json.loads(blocks(PAGES[0], "sh")[0].split("-d '")[1].rstrip("'\n"))
    assert request == example("one-caplet")
    assert shows(json.loads(blocks(PAGES[0], "json")[0]), answer("caplet", request))


def test_every_setting_is_documented_with_its_default():
    text = (ROOT / "docs/operations.md").read_text()
    for name, field in Settings.model_fields.items():
        (default,) = re.findall(rf"^\| `{name.upper()}` \| (.*?) \|", text, re.M)
        if isinstance(field.default, int | float):
            assert float(default.replace(",", "")) == field.default


def test_every_warning_is_documented():
    source = "".join(
        p.read_text() for package in ("app", "service_core") for p in (ROOT / package).rglob("*.py")
    )
    codes = set(re.findall(r'(?:Notice\(|yield \(?|doubts\.append\(\()\s*"([a-z_]+)",', source))
    table = (ROOT / "docs/api.md").read_text().split("## Warnings")[1].split("##")[0]
    _, *rows = re.findall(r"^\| (`.*?) \|", table, re.M)
    assert codes == set(re.findall(r"`([a-z_]+)`", " ".join(rows)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
