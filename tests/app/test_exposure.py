"""The route of exposures: its dates, what it refuses, its limits, and its stream."""

import json

import pytest

from app.operations import OPERATIONS
from app.settings import Settings
from benchmarks.cost_requests import EXTREMES
from tests.builders import answer, case, changed, codes, example, refusal
from tests.processes import wait_for_progress

DATED = example("exposure", paths=512)
SWAP = changed(DATED, "products", DATED["products"][:1])
TIMED = case("exposure-swap")["request"] | {"simulation": {"paths": 512}}


def test_by_default_it_looks_every_three_months_up_to_the_last_flow():
    reply = answer("exposure", changed(TIMED, "exposure", {}))
    assert [row["time"] for row in reply["profile"]] == [n / 4 for n in range(1, 41)]
    assert reply["profile"][-1]["epe"]["value"] == 0 < reply["profile"][-2]["epe"]["value"]
    assert (reply["cva"], reply["dva"], reply["profile"][0]["date"]) == (None, None, None)


def test_dates_may_be_terms_dates_or_times_and_may_outlast_the_trades():
    dates = ["1M", "2026-01-15", 2, "40Y"]
    reply = answer("exposure", changed(SWAP, "exposure", {"dates": dates}))
    wanted = ["2025-04-14", "2026-01-15", "2027-03-12", "2065-03-12"]
    assert [row["date"] for row in reply["profile"]] == wanted
    assert [row["pfe"]["value"] > 0 for row in reply["profile"]] == [True, True, True, False]


def test_the_total_is_a_book_s():
    book = {name: part for name, part in DATED.items() if name != "exposure"}
    ours, theirs = (
        answer(operation, changed(book, "simulation.paths", 4096))["total"]["prices"]["full"]
        for operation in ("exposure", "book")
    )
    assert (
        abs(ours["value"] - theirs["value"]) < 4 * (ours["std_error"] + theirs["std_error"]) < 2000
    )


def test_a_tenor_that_is_chosen_reaches_the_swaps():
    reply = answer("exposure", changed(SWAP, "model.tenor", {"index": "SOFR"}))
    assert (reply["warnings"], len(reply["profile"])) == ([], 10)


def test_it_says_what_it_leaves_unanswered_and_doubts_terms_as_a_price_does():
    request = changed(SWAP | {"greeks": ["delta"]}, "products.0.strike", 0.9)
    assert codes(answer("exposure", request)) == {"not_used", "strike_far_from_forward"}


CREDIT = "exposure.counterparty"


@pytest.mark.parametrize(
    ("path", "value", "loc", "words"),
    [
        ("exposure.dates", [2, 1], "exposure.dates.1", "sort dates"),
        ("exposure.dates", [0, 1], "exposure.dates.0", "not after today"),
        ("exposure.dates", [], "exposure.dates", "at least one"),
        ("exposure.dates", ["2026-01-15"], "exposure.dates.0", "valuation_date"),
        ("exposure.period", "3M", "exposure.period", "only one of"),
        ("exposure", {"period": -1}, "exposure.period", "such as"),
        ("exposure", {"period": "1D"}, "exposure.period", "MAX_EXPOSURE_DATES"),
        ("exposure.quantile", 95, "exposure.quantile", "give 0.95"),
        ("exposure.quantile", 0.05, "exposure.quantile", "give 0.95"),
        ("exposure.quantile", 1, "exposure.quantile", "0.9999"),
        (CREDIT, {"recovery": 40, "spread": 0.01}, f"{CREDIT}.recovery", "Was 0.40 meant"),
        (CREDIT, {"recovery": -0.1, "spread": 0.01}, f"{CREDIT}.recovery", "between 0 and 1"),
        (CREDIT, {"recovery": 1, "spread": 0.01}, f"{CREDIT}.recovery", "or a hazard_rate"),
        (CREDIT, {"spread": 0.01}, f"{CREDIT}.recovery", "required"),
        (CREDIT, {"recovery": 0.4}, f"{CREDIT}.hazard_rate", "exactly one"),
        (CREDIT, {"recovery": 0.4, "spread": 150}, f"{CREDIT}.spread", "decimals"),
        (CREDIT, {"recovery": 0.4, "spread": {"1Y": -0.01}}, f"{CREDIT}.spread.1Y", "0 or more"),
        (CREDIT, {"recovery": 0.4, "spread": {"soon": 0.01}}, f"{CREDIT}.spread.soon", "such as"),
        (CREDIT, {"recovery": 0, "spread": {"1Y": 0.1, "12M": 0}}, f"{CREDIT}.spread.12M", "twice"),
        (CREDIT, {"recovery": 0, "spread": {"1Y": 0.1, "2Y": 0}}, f"{CREDIT}.spread.2Y", "0.05"),
        ("exposure.collateral", {"threshold": -1}, "exposure.collateral.threshold", "0 or more"),
        ("exposure.collateral", {"margin_days": -1}, "exposure.collateral.margin_days", "between"),
        ("model", None, "model", "object"),
        ("products", [], "products", "at least one"),
    ],
)
def test_bad_input_names_its_field_and_a_remedy(path, value, loc, words):
    problem = refusal("exposure", changed(TIMED, path, value))
    assert ".".join(map(str, problem["loc"][1:])) == loc
    assert words in problem["msg"]


def test_its_work_and_memory_count_towards_the_limits():
    request = EXTREMES["exposure of 10 Bermudans on a clock"].request()
    assert callable(OPERATIONS["exposure"].accept(json.dumps(request).encode(), Settings()))
    assert "fitting the rules" in refusal("exposure", request, max_work=1e8)["msg"]
    assert "MAX_WORKER_BYTES" in refusal("exposure", request, max_worker_bytes=50 << 20)["msg"]
    many = changed(request, "simulation.paths", 10_000_000)
    assert refusal("exposure", many)["loc"] == ["body", "simulation", "paths"]


def test_it_streams_its_progress(server):
    with server.stream(example("exposure"), "/exposure") as stream:
        *progress, (name, reply) = stream
    fractions = [data["fraction"] for _, data in progress]
    assert fractions == sorted(fractions)
    assert 0 < fractions[-1] <= 1
    assert (name, len(reply["profile"])) == ("result", 10)


def test_it_stops_when_its_client_leaves(server):
    with server.stream(example("exposure", paths=10_000_000), "/exposure") as stream:
        wait_for_progress(stream)
    server.wait_until_idle()
    assert server.metric("blocks_running") == 0


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "swaption", "exercise": "2026-02-16"},
        {"type": "bermudan", "notice_days": 20},
    ],
)
def test_cash_is_owed_from_the_exercise_until_it_is_paid(terms):
    option = terms | {"expiry": "2026-03-16", "maturity": "2027-03-16", "strike": 0.035}
    request = example("exposure", paths=1024) | {
        "products": [option | {"settlement": "cash"}],
        "exposure": {"dates": ["2026-03-02", "2026-03-13", "2026-03-16"]},
    }
    reply = answer("exposure", request)
    (total,), (*owed, paid) = reply["total"]["prices"].values(), reply["profile"]
    assert [row["epe"]["value"] for row in owed] == pytest.approx([total["value"]] * 2, rel=0.02)
    assert paid["epe"]["value"] == 0
    # Its twin's swap is counted once.
    request["products"].append(option | {"notional": -1})
    means = [row["mean"]["value"] for row in answer("exposure", request)["profile"][:2]]
    assert means == pytest.approx([0, 0], abs=0.02 * total["value"])
