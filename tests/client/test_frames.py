"""DataFrames go in and come out, and neither needs pandas to be installed."""

import json
import subprocess
import sys

import pytest

from levy_libor_client import Client, to_frame, to_records
from levy_libor_client.bodies import write_body
from levy_libor_client.replies import PricingReply
from tests.builders import ROOT, answer, example

pd = pytest.importorskip("pandas")
BOOK = example("book", paths=1024) | {"greeks": ["delta", "theta"], "greeks_of": "each"}
BOOK["scenarios"] = [{"id": "up", "rates": "50bp"}]


def sent(frame):
    return json.loads(write_body({"products": frame}))["products"]


@pytest.fixture(scope="module")
def reply():
    return PricingReply.model_validate(answer("book", BOOK))


def test_a_frame_of_mixed_trades_gives_the_prices_of_its_json(server, reply):
    with Client(server.url) as client:
        priced = client.price_book(BOOK | {"products": pd.json_normalize(BOOK["products"])})
    assert priced.results == reply.results


def test_every_kind_of_blank_is_left_out():
    frame = pd.DataFrame(
        {
            "id": [7, float("nan")],
            "expiry": pd.to_datetime(["2027-03-15", None]),
            "notice_days": pd.array([None, 2], dtype="Int64"),
            "side": pd.Categorical(["payer", None]),
            "schedule.period": [None, "6M"],
            "exercises": [["1Y", "2Y"], None],
        }
    )
    first = {"id": 7, "expiry": "2027-03-15T00:00:00", "side": "payer", "exercises": ["1Y", "2Y"]}
    assert sent(frame) == [first, {"notice_days": 2, "schedule": {"period": "6M"}}]
    assert type(sent(frame)[0]["id"]) is int


def test_an_index_of_names_is_kept_and_one_of_positions_is_not():
    frame = pd.DataFrame({"strike": [0.04]}, index=["A"])
    assert sent(frame) == sent(frame.rename_axis("id")) == [{"id": "A", "strike": 0.04}]
    assert sent(frame.set_axis([5])) == [{"strike": 0.04}]


def test_a_blank_quote_is_left_out_with_a_warning(server):
    request = example("calibration", paths=1024, estimate_bias=False)
    quotes = pd.DataFrame(request["quotes"][:6])
    quotes.loc[2, quotes.columns.intersection(["normal_vol", "black_vol"])] = float("nan")
    with Client(server.url) as client:
        fit = client.calibrate(request | {"quotes": quotes})
    assert list(to_frame(fit).index) == [0, 1, 2, 3, 4]
    assert [w.loc[1:3] for w in fit.warnings if w.code == "quote_left_out"] == [["quotes", 2]]


def test_frames_are_tidy_and_add_up_to_the_total(reply):
    prices, total = to_frame(reply), reply.total
    assert list(prices["id"]) == [result.id for result in reply.results]
    assert prices["maturity"].dtype.kind == "M"
    assert prices["price"].sum() == pytest.approx(total.prices["full"].value)
    assert prices["theta"].sum() == pytest.approx(total.greeks.theta.value)
    changes = to_frame(reply, "scenarios").groupby("scenario")["change"].sum()
    assert changes["up"] == pytest.approx(total.scenarios[0].change.value)
    assert to_records(reply, total=True)[-1]["price_std_error"] == total.prices["full"].std_error
    with pytest.raises(ValueError, match="it has prices, hedge"):
        to_records(reply, "profile")


def test_an_exposure_comes_as_a_frame(server):
    with Client(server.url) as client:
        exposure = client.exposure(example("exposure", paths=1024))
    profile = to_frame(exposure)
    assert list(profile["epe"]) == [row.epe.value for row in exposure.profile]
    assert list(profile["date"].dt.date) == [row.date for row in exposure.profile]
    assert to_records(exposure, "totals")[0]["cva"] == exposure.cva.value


def test_without_pandas_records_work_and_a_frame_says_what_to_install(reply):
    script = (
        "import sys; sys.modules['pandas'] = None\n"
        "import levy_libor_client as c\n"
        "reply = c.replies.PricingReply.model_validate_json(sys.stdin.read())\n"
        "print(len(c.to_records(reply)))\n"
        "c.to_frame(reply)"
    )
    command, given = [sys.executable, "-c", script], reply.model_dump_json()
    run = subprocess.run(command, cwd=ROOT / "client", input=given, capture_output=True, text=True)
    assert run.stdout == f"{len(reply.results)}\n"
    assert "to_frame needs pandas" in run.stderr
