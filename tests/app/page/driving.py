"""Headless Chromium, and what the page's tests do with it."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.processes import PATIENCE

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
needs_chromium = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("REQUIRE_CHROMIUM"),
    reason="Chromium is not on PATH; to test the page, install it (Debian's package: chromium)",
)
expect.set_options(timeout=1000 * PATIENCE)
# The browser does not keep a stream's body for Playwright, so the page keeps a copy.
KEEP_CALLS = """
  const original = window.fetch;
  window.calls = [];
  window.fetch = async (url, options) => {
    const response = await original(url, options);
    const text = () => response.clone().text().catch(() => "");
    if (options?.headers.Accept) calls.push({ url, body: options.body, text: text() });
    return response;
  };
"""


@contextmanager
def new_tab():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    quiet += ["--disable-gpu", "--disable-software-rasterizer"]
    # No other host resolves. A Playwright route would do that too, but turns the cache off.
    quiet += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM or "chromium", args=quiet)
        yield browser.new_page()
        browser.close()


def finished(page, outcome="Done."):
    expect(page.get_by_role("status")).to_have_text(outcome)


def press(page, name, outcome="Done."):
    page.get_by_role("button", name=name, exact=True).click()
    finished(page, outcome)


def calls(page):
    """The route, request and reply of each computation that the page has been answered."""
    kept = page.evaluate("Promise.all(calls.map(async (c) => [c.url, c.body, await c.text]))")
    return [
        (url.split("/", 3)[3], json.loads(body), json.loads(text.split("result\ndata: ")[1]))
        for url, body, text in kept
        if "event: result" in text
    ]


def drawn(page, title):
    """The traces of the plot with that title, by name."""
    plot = page.get_by_role("img", name=title).first
    expect(plot.locator("svg").first).to_be_attached()
    return {trace["name"]: trace for trace in plot.evaluate("node => node.data")}


def rows(page, name):
    """The text of a table's cells, less any standard error, by their headings."""
    headings, *cells = page.get_by_role("table", name=name, exact=True).evaluate(
        "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return [{h: c.split(" ±")[0] for h, c in zip(headings, row, strict=True)} for row in cells]


def tile(page, name):
    found = page.locator(".tile:visible").filter(has=page.get_by_text(name, exact=True))
    return found.first.locator("b")


def hidden_widths(page):
    """How much of the window, and of each table on show, is out of sight to the right."""
    return page.locator("html, .scroll:visible").evaluate_all(
        "all => all.map(node => node.scrollWidth - node.clientWidth)"
    )
