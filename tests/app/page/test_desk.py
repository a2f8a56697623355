"""The desk's chain in headless Chromium, against the real service."""

import csv
import io
import re

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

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
from tests.builders import answer, example

pytestmark = needs_chromium

CURVE = "Tenor\tRate (%)\n1Y\t4.0\n2Y\t3.8\n3Y\t3.75\n4Y\t3.75\n"
GRID = "Normal volatility, bp\nExpiry\t1Y\t2Y\n1Y\t102\t100\n2Y\t99\t97\n"
FORMULA = '=HYPERLINK("x")<img src=x>'
BLOTTER = (
    "Trade\tProduct\tPay/Rec\tBuy/Sell\tExpiry\tMaturity\tStrike (%)\tNotional\tCounterparty\n"
    "007\tBermudan\tPay\tBuy\t1Y\t4Y\t3.75\t10mm\tBank A\n"
    f"{FORMULA}\tSwaption\tRec\tSell\t1Y\t3Y\t3.5\t5mm\tBank B\n"
)
SCENARIOS = "id\trates\nUp\t10bp\nDown\t-10bp\n"


def box(page, title):
    return page.get_by_role("textbox", name=title, exact=True)


def term(page, label):
    return page.get_by_role("group", name="Terms").get_by_label(label, exact=True)


def number(text):
    return float(text.replace(",", ""))


def download(page, name):
    with page.expect_download() as saved:
        page.get_by_role("button", name=f"Download {name}").click()
    return saved.value.path().read_bytes()


def price_alone(page):
    """Press Price, and keep the later questions from the service. Returns the price's call."""

    def only_first(route):
        if "greeks" not in route.request.post_data_json:
            route.continue_()

    page.route("**/price/book", only_first)
    page.get_by_role("button", name="Price", exact=True).click()
    expect(page.get_by_role("status")).to_contain_text("Hedge")
    return calls(page)[-1][1:]


@pytest.fixture
def sample(blank, server):
    blank.goto(server.url)
    expect(blank.get_by_text("trades read")).to_be_visible()
    return blank


@pytest.fixture
def desk(sample):
    """The desk, with a small market and two trades pasted in."""
    sample.get_by_text("Your own scenarios").click()
    sheets = {"Curve": CURVE, "Volatilities": GRID, "Scenarios": SCENARIOS, "Blotter": BLOTTER}
    for title, text in sheets.items():
        box(sample, title).fill(text)
    expect(term(sample, "Name")).to_have_value("007")
    return sample


def test_the_sample_is_ready_and_its_fit_shows_the_smiles_and_the_future(sample):
    page, quotes = sample, example("sofr-calibration")["quotes"]
    expect(term(page, "Notional")).to_have_value("25mm")
    expect(page.locator("#context")).to_contain_text("Sample curve and volatilities")
    expect(page.locator("#sheets .read")).to_have_count(4)
    press(page, "Fit only")
    ((_, request, fit),) = calls(page)
    assert "model" not in request
    page.get_by_label("Smiles to show").select_option("exercise in 1Y")
    smiles, (errors,) = drawn(page, "Volatilities"), drawn(page, "Fitted less quoted").values()
    quoted = [q["normal_vol"] * 1e4 for q in quotes if (q["exercise"], q["length"]) == ("1Y", "5Y")]
    assert smiles["1Y into 5Y, quoted"]["y"] == pytest.approx(quoted)
    assert (errors["x"], len(errors["y"])) == (["-150", "-50", "ATM", "+50", "+150"], 18)
    misses = errors["z"][errors["y"].index("1Y into 5Y")]
    assert np.subtract(smiles["1Y into 5Y"]["y"], quoted) == pytest.approx(misses)
    assert 0 < np.abs(errors["z"]).max() < 5
    later = drawn(page, "by its start")["in 5 years"]["y"]
    assert later == pytest.approx(np.multiply(fit["future"][2]["normal_vols"], 1e4))
    # The first quote is 4.28% on ACT/360, for three months.
    zeros = drawn(page, "The curve")["zero rates, discount curve"]["y"]
    assert zeros[0] == pytest.approx(4.316, abs=0.002)
    expect(page.locator("#fit pre")).to_be_hidden()


def test_pasted_sheets_lead_to_a_price_and_to_all_its_risks(desk):
    page = desk
    press(page, "Price")
    _, price, hedge, theta, ladder, exposure, gamma, others, models = calls(page)
    total, greeks = price[2]["total"]["prices"]["full"]["value"], hedge[2]["total"]["greeks"]
    delta = greeks["delta"]["parallel"]["value"]
    assert [result["strike"] for result in price[2]["results"]] == [0.0375, 0.035]
    assert [(row["Notional"], row["Counterparty"]) for row in rows(page, "Prices")[:2]] == [
        ("10mm", "Bank A"),
        ("-5mm", "Bank B"),
    ]
    expect(page.locator(".headline dt").first).to_have_text("Price")
    for name, value in {
        "Price": total,
        "Delta": delta,
        "Vega": sum(own["value"] for own in greeks["vega"]["hedges"]),
        "Gamma": gamma[2]["total"]["greeks"]["gamma"]["value"],
        "Theta": theta[2]["total"]["greeks"]["theta"]["value"],
        "CVA": exposure[2]["cva"]["value"],
    }.items():
        assert number(tile(page, name).inner_text().split()[0]) == pytest.approx(value, abs=0.5)

    gains = {row["Scenario"]: number(row["Gain"]) for row in rows(page, "Scenarios")}
    assert gains["Up"] == round(ladder[2]["total"]["scenarios"][0]["change"]["value"])
    assert (gains["Up"] - gains["Down"]) / 20 == pytest.approx(delta, rel=0.05)

    fits = others[2]["alternatives"]
    assert [own["model"] for own in models[1]["scenarios"]] == [own["model"] for own in fits]
    changes = [0, *(own["change"]["value"] for own in models[2]["total"]["scenarios"])]
    prices = [number(row["Price"]) for row in rows(page, "Model risk")]
    assert prices == pytest.approx(np.add(total, changes), abs=0.5)
    spread = [number(end) for end in tile(page, "Model risk").inner_text().split(" to ")]
    assert spread == pytest.approx([min(changes), max(changes)], abs=0.5)

    assert exposure[1]["exposure"]["counterparty"] == {"spread": "100bp", "recovery": "40%"}
    expected = [row["epe"]["value"] for row in exposure[2]["profile"]]
    assert drawn(page, "Exposure profile")["Expected"]["y"] == pytest.approx(expected)
    expect(page.get_by_text("Worst miss of the curve")).to_be_hidden()
    assert not any(hidden_widths(page))

    # The hedge, booked as its download words it, leaves next to no delta and no vega.
    booked = list(csv.DictReader(io.StringIO(download(page, "Hedge as CSV").decode())))
    assert [row["Trade"] for row in booked] == [row["Trade"] for row in rows(page, "Hedge")]
    hedged = price[1] | {"products": price[1]["products"] + list(map(as_product, booked))}
    left = answer("book", hedged | {"greeks": ["delta", "vega"], "greeks_of": "total"})
    for name in ("delta", "vega"):
        bare, rest = (own[name]["parallel"]["value"] for own in (greeks, left["total"]["greeks"]))
        assert abs(rest) < 0.05 * abs(bare)

    book = openpyxl.load_workbook(io.BytesIO(download(page, "All tables as Excel")))
    assert len(book.sheetnames) == page.locator("#risk table").count() == 6
    names, values = ([cell.value for cell in book["Prices"][column][1:]] for column in "AB")
    assert names == ["007", FORMULA, "Total"]
    assert {cell.data_type for cell in book["Prices"]["A"]} == {"s"}
    assert values[-1] == pytest.approx(total, rel=1e-12)
    lines = csv.reader(io.StringIO(download(page, "Prices as CSV").decode()))
    assert [line[0] for line in lines] == ["Trade", "'007", f"'{FORMULA}", "Total"]
    expect(page.locator("main img")).to_have_count(0)

    page.set_viewport_size({"width": 375, "height": 700})
    for step in ("Sheets", "Fit", "Price and risk"):
        page.get_by_role("tab", name=step).click()
        assert hidden_widths(page)[0] == 0
        expect(page.get_by_role("button", name="Price", exact=True)).to_be_in_viewport()


def as_product(row):
    terms = {"maturity": row["End"], "strike": row["Strike"].lstrip("'")}
    if row["Cancels"] == "Delta":
        return terms | {"type": "swap", "side": row["Trade"], "notional": row["Notional"]}
    size = float(row["Notional"]) * {"Buy": 1, "Sell": -1}[row["Trade"]]
    side = row["Instrument"].split()[-1]
    return terms | {"type": "swaption", "side": side, "expiry": row["Start"], "notional": size}


def test_the_price_does_not_wait_and_an_edit_outdates_it(desk):
    page = desk
    price_alone(page)
    expect(tile(page, "Price")).to_contain_text("±")
    expect(tile(page, "Delta").get_by_role("img", name="Waiting")).to_be_visible()
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    expect(term(page, "Strike, %")).to_be_in_viewport()

    term(page, "Strike, %").fill("4.125")
    finished(page, "Cancelled.")
    expect(page.locator("#risk")).to_have_class(re.compile("stale"))
    expect(page.get_by_role("img", name="Waiting")).to_have_count(0)
    term(page, "Notional").fill("2.5mm")
    term(page, "Side").select_option("Receiver")
    page.get_by_label(f"Price {FORMULA}").uncheck()
    request, reply = price_alone(page)
    (product,), (result,) = request["products"], reply["results"]
    assert (product["side"], float(product["notional"])) == ("receiver", 2.5e6)
    assert result["strike"] == 0.04125
    assert [route for route, *_ in calls(page)].count("calibrate") == 1
    expect(page.locator("#risk")).not_to_have_class(re.compile("stale"))

    page.get_by_text("Numerical diagnostics").click()
    page.locator("#risk").get_by_role("button", name="Fit").click()
    expect(page.locator("#curl")).to_contain_text("/calibrate")
    expect(page.locator("#results").get_by_text("Converged")).to_be_visible()


def test_a_trade_s_errors_stand_beside_their_fields_even_on_a_phone(desk):
    page = desk
    page.get_by_role("button", name=FORMULA).click()
    term(page, "Notional").fill("10mx")
    term(page, "Strike, %").fill("four")
    page.get_by_role("button", name="007").click()
    page.set_viewport_size({"width": 375, "height": 700})
    press(page, "Price", "Not done.")
    expect(term(page, "Strike, %")).to_be_focused()
    expect(term(page, "Notional")).to_have_accessible_description(re.compile("not an amount"))
    expect(term(page, "Strike, %")).to_have_accessible_description(re.compile('^"four".*3.5%.$'))
    assert calls(page) == []

    # This one only the pricing can find.
    term(page, "Notional").fill("10mm")
    term(page, "Strike, %").fill("ATM+25bp")
    term(page, "End").fill("6M")
    page.keyboard.press("Enter")
    expect(term(page, "End")).to_have_accessible_description(re.compile("leaves no period"))
    expect(page.locator("[aria-invalid]")).to_have_count(1)


def test_every_kind_of_trade_can_be_written_on_the_ticket(desk):
    page = desk
    box(page, "Blotter").fill("")
    press(page, "Price", "Not done.")
    expect(page.get_by_role("alert")).to_contain_text("nothing to price")
    box(page, "Curve").fill(f"{CURVE}6Y\t3.8\n")
    kinds = ["bermudan", "swaption", "swap", "cap", "caplet", "structured", "bond"]
    for kind in kinds:
        page.get_by_role("button", name="New trade").click()
        term(page, "Product").select_option(kind)
    term(page, "Coupon").fill("4.5")
    term(page, "Calls").fill("2Y @ 101% | 3Y @ 100%")
    request, reply = price_alone(page)
    assert [result["type"] for result in reply["results"]] == kinds
    assert {float(product["notional"]) for product in request["products"]} == {1e7}
    bond = request["products"][-1]
    assert (bond["coupon"], bond["calls"][0]) == ("4.5%", {"date": "2Y", "price": "101%"})
    # A warning names its trade as the ticket does.
    expect(page.locator("#risk .warnings")).to_contain_text(re.compile(r"Trade \d"))


def test_a_sheet_s_errors_stand_under_it_and_its_unit_is_never_guessed(desk):
    page, grid = desk, box(desk, "Volatilities")
    grid.fill("Expiry\t1Y\t2Y\n1Y\t6500\t66,5\n2Y\t70\t\n")
    page.get_by_role("tab", name="Fit").click()
    press(page, "Fit only", "Not done.")
    expect(grid).to_be_focused()
    expect(grid).to_have_accessible_description(re.compile("does not say whether it holds normal"))
    page.get_by_label("Unit", exact=True).select_option("Normal, in bp")
    press(page, "Fit only", "Not done.")
    expect(grid).to_have_accessible_description(re.compile("line 2"))
    grid.fill(grid.input_value().replace("6500", "65"))
    press(page, "Fit only")
    assert drawn(page, "Volatilities")["1Y, quoted"]["y"] == pytest.approx([65, 66.5])
    (errors,) = drawn(page, "Fitted less quoted").values()
    assert (errors["x"], errors["y"], errors["z"][1][1]) == (["1Y", "2Y"], ["1Y", "2Y"], None)

    # Only the curve's bootstrap can find this one.
    page.get_by_role("tab", name="Sheets").click()
    box(page, "Curve").fill(f"{CURVE}48M\t3.9\n")
    press(page, "Fit only", "Not done.")
    expect(box(page, "Curve")).to_have_accessible_description(re.compile("^line 6"))


def test_a_dropped_workbook_is_priced_on_two_curves_with_its_fixings(desk):
    page, book, saved = desk, openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Trade", "Product", "Side", "Start", "Maturity", "Fixed rate", "Notional"])
    book.active.append(["Old", "Swap", "Receive", "2024-12-16", "2027-12-16", "3%", 25e6])
    book.save(saved)
    page.get_by_label("Index", exact=True).select_option("EURIBOR6M")
    transfer = page.evaluate_handle(
        """(bytes) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([new Uint8Array(bytes)], "desk.xlsx"));
          return transfer;
        }""",
        list(saved.getvalue()),
    )
    box(page, "Blotter").dispatch_event("drop", {"dataTransfer": transfer})
    expect(term(page, "Notional")).to_have_value("25mm")
    page.get_by_text("Discount on another curve").click()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Open a file for Discount curve").click()
    text = b"tenor,rate\n1Y,3.7%\n5Y,3.5%\n"
    chooser.value.set_files({"name": "estr.csv", "mimeType": "text/csv", "buffer": text})
    expect(box(page, "Discount curve")).to_have_value(text.decode())

    press(page, "Price", "Not done.")
    expect(page.get_by_role("group", name="Terms")).to_contain_text("2024-12-12 to the past fix")
    page.get_by_role("tab", name="Sheets").click()
    page.get_by_text("Past fixings, for seasoned trades").click()
    box(page, "Fixings").fill("Date\tRate\n2024-12-12\t2.65%\n")
    press(page, "Price")
    market = calls(page)[-1][1]["market"]
    assert [market[f"{own}_curve"]["index"] for own in ("discount", "forward")] == [
        "ESTR",
        "EURIBOR6M",
    ]
    largest = max(rows(page, "Hedge"), key=lambda row: abs(number(row["Risk, per bp"])))
    assert (largest["Trade"], largest["Instrument"]) == ("Pay", "EURIBOR6M swap 3Y")


def test_one_question_s_failure_leaves_the_other_answers(desk):
    page = desk
    page.get_by_label("Price 007").uncheck()
    box(page, "Scenarios").fill("id\trates\nUp\t10bp\nAbyss\t-9000bp\n")
    page.get_by_text("Counterparty", exact=True).click()
    page.get_by_label("Collateral threshold").fill("1.5mm")
    page.get_by_label("Their recovery").fill("140")
    press(page, "Price", "Done, but not all could be worked out.")
    expect(page.get_by_role("region", name="Scenarios")).to_contain_text("Scenarios, line 3")
    expect(page.get_by_label("Their recovery")).to_have_attribute("aria-invalid", "true")
    assert len(rows(page, "Hedge")) > 1 < len(rows(page, "Model risk"))
    page.get_by_label("Their recovery").fill("25")
    press(page, "Price", "Done, but not all could be worked out.")
    (terms,) = [request["exposure"] for route, request, _ in calls(page) if route == "exposure"]
    assert float(terms["collateral"]["threshold"]) == 1.5e6


def test_the_sheets_are_read_once_a_key_is_given(blank, keyed_server):
    blank.goto(keyed_server.url)
    expect(blank.get_by_label("API key")).to_be_focused()
    blank.wait_for_load_state("networkidle")
    blank.keyboard.type("first-secret\n")
    expect(blank.get_by_role("button", name="10Y Bermudan")).to_be_visible()
