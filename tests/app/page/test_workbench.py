"""The page's workbench in headless Chromium, against the real service."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

from app.workers.backend import COMPILING
from tests.app.page.driving import (
    calls,
    drawn,
    finished,
    hidden_widths,
    needs_chromium,
    press,
    rows,
    tile,
)
from tests.builders import answer, changed, example
from tests.processes import long_request

pytestmark = needs_chromium


@pytest.fixture
def page(blank, server):
    blank.goto(f"{server.url}/#one-caplet")
    finished(blank)
    return blank


def run_json(page, request):
    page.get_by_text("Edit the JSON").click()
    page.get_by_label("The request's body").fill(json.dumps(request))
    page.get_by_role("button", name="Run").click()


def test_it_says_when_the_kernel_is_compiling(page):
    event = json.dumps({"stage": COMPILING.stage, "fraction": 0})
    page.evaluate(
        """(text) => {
          const start = (stream) => stream.enqueue(new TextEncoder().encode(text));
          window.fetch = async () => new Response(new ReadableStream({ start }));
        }""",
        f"event: progress\ndata: {event}\n\n",
    )
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_role("status")).to_contain_text("The kernel is compiling")


def test_a_fit_of_one_s_own_is_priced_on_the_desk_even_on_plain_times(blank, server):
    page, paper = blank, example("paper-caplets", paths=1024)
    quotes = [
        {"type": "caplet", "expiry": expiry, "strike": "atm", "black_vol": 0.2} for expiry in (1, 3)
    ]
    del paper["products"]
    page.goto(f"{server.url}/#calibration")
    run_json(page, paper | {"quotes": quotes, "fit": ["volatility"]})
    expect(page.locator("#results")).to_contain_text("Converged2 quotes")
    page.get_by_role("button", name="Price a Bermudan in this model").click()
    expect(tile(page, "Price")).to_contain_text("±")
    finished(page)
    fit = next(reply for _, request, reply in calls(page) if request.get("quotes") == quotes)
    _, request, reply = next(call for call in calls(page) if call[0] == "price/book")
    assert request["model"] == fit["model"]
    assert [exercise["time"] for exercise in reply["results"][0]["exercises"]] == [1, 2]
    page.get_by_role("tab", name="Sheets").click()
    page.get_by_role("button", name="Use the sheets again").click()
    expect(page.locator("#context")).to_contain_text("SOFR on 2025-03-12")


def test_a_book_shows_its_total_and_a_hedge_s_label_stays_text(page):
    label = "<b>a</b> &lt;"
    page.get_by_label("Example").select_option("book")
    expect(page.locator("tfoot")).to_be_visible()
    assert not any(hidden_widths(page))
    hedge = example("bermudan")["hedges"][0] | {"id": label}
    request = example("book", paths=1024) | {"hedges": [hedge]}
    run_json(page, request)
    total = answer("book", request)["total"]["prices"]["full"]["value"]
    expect(page.locator("tfoot")).to_contain_text(f"{total:,.0f} ±")
    expect(page.get_by_role("img", name="Vega").locator(".xtick")).to_have_text(label)


def test_the_paper_s_caplets_are_one_click_from_the_desk(blank, server):
    page = blank
    page.goto(server.url)
    page.get_by_role("link", name="caplets").click()
    results = answer("caplet", example("paper-caplets"))["results"]
    finished(page)
    shown, full = rows(page, "Prices"), results[30]["prices"]["full"]
    assert len(shown) == 90
    assert float(shown[30]["full"]) == pytest.approx(full["value"] * 1e4, abs=1e-5)
    assert shown[30]["Black, %"] == f"{full['black_vol'] * 100:.2f}"
    assert not any(hidden_widths(page))
    page.get_by_label("Smile to show").select_option("1y")
    smile = drawn(page, "1y: Black")
    assert set(smile) == {"full", "taylor", "frozen"}
    assert smile["frozen"]["y"] == pytest.approx(
        [100 * r["prices"]["frozen"]["black_vol"] for r in results[10:20]]
    )
    assert drawn(page, "frozen − full")["2y"]["y"][0] == pytest.approx(0.98, abs=0.01)


@pytest.mark.parametrize(
    ("name", "heading", "plots"),
    [
        ("paper-swaptions", "Approximation errors", 3),
        ("dated-cap", "The smile of each scheme", 3),
        ("calibration", "Fitted against quoted", 5),
        ("bermudan", "Bounds and exercises of 5Y Bermudan", 4),
        ("exposure", "Exposure", 1),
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
    page.get_by_role("link", name="caplets").click()
    expect(page.get_by_role("heading", name="Approximation errors")).to_be_visible()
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
    assert drawn(page, "Black volatility")["full"]["y"] == pytest.approx([25] * 10, abs=0.05)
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
    page.get_by_label("The request's body").fill(json.dumps(request | {label: 1}))
    page.keyboard.press("Control+Enter")
    expect(page.locator("#editor .error")).to_contain_text(label)
    expect(page.locator("main img")).to_have_count(0)


def test_progress_shows_and_cancel_stops_the_work(page, server):
    run_json(page, long_request(1 << 26))
    expect(page.get_by_role("status")).to_contain_text("Simulating")
    expect(page.get_by_role("progressbar")).not_to_have_js_property("value", 0)
    press(page, "Cancel", "Cancelled.")
    server.wait_until_idle()


def test_it_asks_for_a_key_when_one_is_needed(blank, keyed_server):
    blank.goto(f"{keyed_server.url}/#one-caplet")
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
