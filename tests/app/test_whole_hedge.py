"""A hedge is booked exactly as the reply prints it, and must then leave next to nothing."""

import numpy as np
import pytest

from tests.builders import answer, changed, example, refusal

SIMULATION = {"schemes": ["full"], "paths": 16384, "estimate_bias": False}
BOOK = example("book") | {"simulation": SIMULATION}
QUOTES = [
    {"type": "deposit", "maturity": "3M", "rate": 0.042},
    *({"type": "swap", "maturity": f"{n}Y", "rate": 0.04 - n / 2000} for n in (1, 2, 3, 4, 6)),
]
QUOTED = changed(BOOK, "market.discount_curve", {"index": "SOFR", "quotes": QUOTES})
SWAP = {"type": "swap", "start": "1Y", "length": "2Y", "strike": 0.04, "notional": -3e6}


def ladder(delta, part="value"):
    return np.array([bucket[part] for bucket in delta["discount_curve"]])


def options_of(reply):
    pairs = zip(reply["hedges"], reply["total"]["greeks"]["vega"]["hedges"], strict=True)
    return [terms | {"notional": hedge["notional"]} for terms, hedge in pairs]


def swaps_of(delta):
    pairs = zip(QUOTES, delta["hedge"]["discount_curve"], strict=True)
    swaps = [{"maturity": q["maturity"], "strike": q["rate"], "notional": n} for q, n in pairs if n]
    return [swap | {"type": "swap"} for swap in swaps]


@pytest.mark.parametrize(
    ("products", "hold"),
    [(BOOK["products"][2:3], "normal_vols"), ([*BOOK["products"], SWAP], "model")],
)
def test_the_printed_hedge_cancels_the_ladder_and_the_vega(products, hold):
    request = QUOTED | {"products": products, "hold": hold}
    reply = answer("book", request | {"hedges": "auto"})
    bare = reply["total"]["greeks"]
    booked = [*products, *options_of(reply), *swaps_of(bare["delta"])]
    request = changed(request, "simulation.seed", 1) | {"products": booked}
    left = answer("book", request)["total"]["greeks"]
    assert np.abs(ladder(left["delta"])).sum() < 0.03 * np.abs(ladder(bare["delta"])).sum()
    assert abs(left["vega"]["parallel"]["value"]) < 0.03 * abs(bare["vega"]["parallel"]["value"])
    assert not np.allclose(ladder(bare["delta"]["net"]), ladder(bare["delta"]), rtol=0.2)


def test_a_swap_s_ladder_is_cancelled_exactly_with_no_model():
    request = {"market": QUOTED["market"], "greeks": ["delta"], "products": [SWAP]}
    delta = answer("book", request)["total"]["greeks"]["delta"]
    booked = answer("book", request | {"products": [SWAP, *swaps_of(delta)]})
    of_deposit, *of_swaps = ladder(booked["total"]["greeks"]["delta"])
    assert of_swaps == pytest.approx([0] * 5, abs=1e-9)
    # The swap that stands in for the deposit pays two days later.
    assert abs(of_deposit) < 1e-3 * abs(ladder(delta)[0])
    assert abs(ladder(delta)).max() > 100


def test_the_net_ladder_s_errors_match_its_scatter():
    request = BOOK | {"products": BOOK["products"][2:3], "hedges": "auto"}
    nets = [
        answer("book", request | {"simulation": SIMULATION | {"paths": 2048, "seed": seed}})[
            "total"
        ]["greeks"]["delta"]["net"]
        for seed in range(16)
    ]
    scatter = np.std([ladder(net) for net in nets], axis=0, ddof=1)
    errors = np.mean([ladder(net, "std_error") for net in nets], axis=0)
    assert np.median(scatter / errors) == pytest.approx(1, abs=0.35)


def test_a_far_strike_still_gets_hedges_with_a_vega():
    far = BOOK["products"][2] | {"strike": 0.14}
    reply = answer(
        "book", changed(BOOK, "simulation.paths", 1024) | {"products": [far], "hedges": "auto"}
    )
    assert [hedge["id"] for hedge in reply["hedges"]] == [
        f"{n}Y into {5 - n}Y" for n in range(1, 5)
    ]
    assert all(0.05 < hedge["strike"] < 0.14 for hedge in reply["hedges"])


@pytest.mark.parametrize(
    "product",
    [
        {"type": "cap", "start": "1Y", "maturity": "10Y", "strike": 0.04},
        {"type": "swaption", "exercise": "2W", "length": "5Y", "strike": "atm"},
    ],
)
def test_the_grid_covers_every_rate_of_a_cap_and_a_short_expiry(product):
    request = changed(BOOK, "market.discount_curve", {"times": [11], "zero_rates": [0.04]})
    request = changed(request, "model.tenor.end", "10Y") | {"products": [product], "hedges": "auto"}
    reply = answer("book", changed(request, "simulation.paths", 1024))
    assert reply["total"]["greeks"]["vega"]["unexplained"] < 0.25


def test_hedges_are_a_list_or_auto_and_need_vega():
    assert refusal("book", BOOK | {"hedges": "some"})["loc"][-1] == "hedges"
    assert "add vega" in refusal("book", BOOK | {"hedges": "auto", "greeks": ["delta"]})["msg"]
