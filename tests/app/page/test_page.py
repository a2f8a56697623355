"""The page in headless Chromium, against the real service."""

import json
import os
import shutil
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.builders import answer, changed, example
from tests.processes import PATIENCE, long_request

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("REQUIRE_CHROMIUM"),
    reason="Chromium is not on PATH; to test the page, install it (Debian's package: chromium)",
)
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM or "chromium", args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def blank(browser):
    """A page that must raise no error, and ask for nothing beyond the service."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.on("pageerror", faults.append)
    page.route(
        lambda url: not url.startswith("http://127.0.0.1:"),
        lambda route: (faults.append(route.request.url), route.abort()),
    )
    yield page
    page.close()
    assert faults == []


@pytest.fixture
def page(blank, server):
    blank.goto(server.url)
    finished(blank)
    return blank


def finished(page, outcome="Done."):
    expect(page.get_by_role("status")).to_have_text(outcome)


def run_json(page, request):
    page.get_by_text("Edit the JSON").click()
    page.locator("#json").fill(json.dumps(request))
    page.get_by_role("button", name="Run").click()


def traces(page, index):
    plot = page.locator(".plot").nth(index)
    expect(plot.locator("svg").first).to_be_attached()
    return {trace["name"]: trace["y"] for trace in plot.evaluate("node => node.data")}


def test_it_opens_on_the_paper_s_caplets_with_the_service_s_numbers(page):
    results = answer("caplet", example("paper-caplets"))["results"]
    rows = page.get_by_role("region", name="Prices").locator("tbody tr")
    expect(rows).to_have_count(90)
    expect(rows.nth(30)).to_contain_text(f"{results[30]['prices']['full']['value'] * 1e4:.5f} ±")
    page.get_by_label("Smile to show").select_option("1y")
    smile = traces(page, 0)
    assert set(smile) == {"full", "taylor", "frozen"}
    assert smile["frozen"] == pytest.approx(
        [100 * r["prices"]["frozen"]["black_vol"] for r in results[10:20]]
    )
    assert traces(page, 1)["2y"][0] == pytest.approx(0.98, abs=0.01)


@pytest.mark.parametrize(
    ("name", "heading", "plots"),
    [
        ("paper-swaptions", "Approximation errors", 3),
        ("dated-cap", "The smile of each scheme", 3),
        ("calibration", "Fitted against quoted", 1),
        ("swaption-greeks", "Greeks of 2y into 2.5y", 2),
    ],
)
def test_each_example_fits_a_phone(page, name, heading, plots):
    page.set_viewport_size({"width": 375, "height": 700})
    page.get_by_label("Example").select_option(name)
    expect(page.get_by_role("heading", name=heading)).to_be_visible()
    expect(page.locator(".plot .main-svg:first-child")).to_have_count(plots)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_form_works_from_the_keyboard_and_errors_stand_beside_their_field(page):
    beta = page.get_by_label("beta")
    page.get_by_label("alpha").focus()
    page.keyboard.press("Tab")
    page.keyboard.type("2")
    page.keyboard.press("Enter")
    expect(beta).to_have_attribute("aria-invalid", "true")
    expect(beta).to_have_accessible_description(
        "beta is 2, but its size must be below alpha, 1.5; reduce beta or raise alpha."
    )
    page.get_by_label("driver").select_option("brownian")
    page.get_by_label("volatility values").fill("25%")
    page.keyboard.press("Enter")
    finished(page)
    assert traces(page, 0)["full"] == pytest.approx([25] * 10, abs=0.05)
    expect(page.locator("[aria-invalid]")).to_have_count(0)


def test_a_user_s_text_stays_text_and_the_curl_command_runs(page):
    label = "<img src=x onerror=alert(1)> it's $(true)"
    request = changed(
        changed(example("one-caplet"), "products.0.id", label), "products.0.strike", 0.3
    )
    run_json(page, request)
    expect(page.get_by_role("cell", name=label)).to_be_visible()
    expect(page.locator(".warnings")).to_contain_text("was 0.003 meant?")
    printed = subprocess.run(
        ["sh", "-c", page.locator("#curl").inner_text()], capture_output=True, check=True
    )
    assert json.loads(printed.stdout)["results"][0]["id"] == label
    page.locator("#json").fill(json.dumps(request | {label: 1}))
    page.keyboard.press("Control+Enter")
    expect(page.locator("#json-error")).to_contain_text(label)
    expect(page.locator("main img")).to_have_count(0)


def test_progress_shows_and_cancel_stops_the_work(page, server):
    run_json(page, long_request(1 << 26))
    expect(page.get_by_role("status")).to_contain_text("Simulating")
    expect(page.locator("#progress")).not_to_have_js_property("value", 0)
    page.get_by_role("button", name="Cancel").click()
    finished(page, "Cancelled.")
    server.wait_until_idle()


def test_it_asks_for_a_key_when_one_is_needed(blank, keyed_server):
    blank.goto(keyed_server.url)
    expect(blank.get_by_label("API key")).to_be_focused()
    blank.keyboard.type("first-secret\n")
    finished(blank)
    assert "$LEVY_LIBOR_API_KEY" in blank.locator("#curl").inner_text()
    assert "first-secret" not in blank.locator("#curl").inner_text()


def test_the_api_reference_works_with_no_internet(blank, server):
    blank.goto(f"{server.url}/docs")
    blank.get_by_text("Price caplets and floorlets").click()
    blank.get_by_role("button", name="Try it out").click()
    blank.get_by_role("button", name="Execute").click()
    expect(blank.locator(".live-responses-table")).to_contain_text("approximation_errors")
