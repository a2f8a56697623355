"""Greeks agree with repricing and with QuantLib, whatever else is in the request."""

import json

import numpy as np
import pytest

import service_core as core
from benchmarks.greek_sweep import score_request
from tests.builders import BP, DRIVERS, ROOT, answer, flat_model, full_only, parts
from tests.exotics import bermudan, model
from tests.hull_white import HullWhite
from tests.oracles import fourier_call

ALL = ["delta", "vega", "gamma"]


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/data/faults").glob("greeks-*")), ids=lambda path: path.stem
)
def test_greeks_that_were_once_wrong(path):
    fault = json.loads(path.read_text())
    reply = answer(fault["route"].split("/")[-1], fault["request"])
    for place, right, room in fault["expect"]:
        value = reply
        for part in parts(place):
            value = value[part]
        assert value == pytest.approx(right, abs=room)


@pytest.mark.parametrize("seed", range(1, 5))
def test_every_greek_of_a_random_request_is_its_repricing(seed):
    outcome = score_request(seed, paths=2048)
    assert sum(score.greek != 0 for score in outcome.scores) >= 5
    assert max(score.score for score in outcome.scores) < 5


@pytest.mark.parametrize(("strike", "side"), [(0.04, "payer"), (0.03, "receiver")])
def test_a_bermudan_s_greeks_are_those_of_finite_differences(strike, side):
    oracle = HullWhite(end=6)
    option = core.Bermudan(expiry=1, maturity=6, strike=strike, side=side)
    report = core.price(
        oracle.model(), [option], full_only(paths=1 << 16), greeks=["delta", "gamma"]
    )
    greeks, exact = report.results[0].greeks, oracle.figures(strike, side)
    for ours, true in ((greeks.delta.parallel, exact["delta"]), (greeks.gamma, exact["gamma"])):
        assert abs(ours.value - true) < 4 * ours.std_error < 0.15 * abs(true)


def test_gamma_does_not_show_the_nodes_of_a_control_s_table():
    """The control leaves almost no noise here, so a bias of 0.1% would be many errors."""
    strikes = np.linspace(0.0395, 0.0405, 5)
    caplets = [core.Caplet(expiry=0.5, strike=strike) for strike in strikes]
    jumping = flat_model(1, DRIVERS["kou"], 0.4)
    report = core.price(jumping, caplets, full_only(paths=4096), greeks=["gamma"])

    def exact(move, strike):
        zero = 2 * np.log(1.02) + move * BP
        forward = 2 * np.expm1(zero / 2)
        return 0.5 * np.exp(-zero) * fourier_call(DRIVERS["kou"], 0.4, 0.5, forward, strike)

    for strike, result in zip(strikes, report.results, strict=True):
        gamma = (exact(2, strike) - 2 * exact(0, strike) + exact(-2, strike)) / 4
        assert result.greeks.gamma.value == pytest.approx(gamma, rel=3e-4)


def test_a_product_s_greeks_do_not_depend_on_its_company():
    book = [
        core.Caplet(expiry=0.5, strike=0.04),
        core.Structured(start=2, maturity=3, receive="rate > 0.045"),
        core.Bermudan(expiry=1, maturity=3, strike=0.04),
    ]
    jumping = flat_model(5, DRIVERS["variance_gamma"], measure="spot")
    # The errors of a few scrambles are themselves too noisy to be compared so closely.
    together = core.price(jumping, book, full_only(sequence="pseudo"), greeks=ALL, total=True)
    for product, result in zip(book, together.results, strict=True):
        simulation = full_only(seed=1, sequence="pseudo")
        alone = core.price(jumping, [product], simulation, greeks=ALL).results[0]
        for ours, theirs in zip(*map(headlines, (result, alone)), strict=True):
            assert abs(ours.value - theirs.value) < 4 * np.hypot(ours.std_error, theirs.std_error)
            assert ours.std_error < 2.5 * theirs.std_error
    gammas = [result.greeks.gamma.value for result in together.results]
    assert together.total.greeks.gamma.value == pytest.approx(sum(gammas))


def headlines(result):
    return result.greeks.delta.parallel, result.greeks.vega.parallel, result.greeks.gamma


def test_the_gap_s_error_counts_the_luck_of_the_fit(monkeypatch):
    """With few paths to fit on and many to price on, that luck is most of its scatter."""
    monkeypatch.setattr("service_core.montecarlo.cost._FITTING_PATHS", (1024, 1024))
    short, option = model(core.Brownian(), rates=4, period=1), [bermudan()]

    def gaps(seeds):
        settings = (full_only(paths=1 << 16, seed=seed) for seed in seeds)
        return [core.price(short, option, own).results[0].bound_gap for own in settings]

    stated = gaps(range(24))
    monkeypatch.setattr("service_core.montecarlo.callability.exercise_rule._FIT_VARIANCE", 0)
    allowed, bare = (np.mean([gap.std_error for gap in own]) for own in (stated, gaps(range(4))))
    # The allowance is one figure for all trades, so it need only cover the scatter.
    assert 1.3 * bare < np.std([gap.value for gap in stated], ddof=1) < allowed
