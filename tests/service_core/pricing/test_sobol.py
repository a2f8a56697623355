"""On Sobol points the stated errors are the scatter over seeds, and are smaller."""

from dataclasses import replace

import numpy as np
import pytest

import service_core as core
from service_core.execution import SerialExecutor, ignore_progress
from service_core.montecarlo.blocks import Job, PathSchedule, simulate
from service_core.pricing.planning.plan import make_plan
from service_core.pricing.pricer import Pricer
from tests import oracles
from tests.builders import (
    BP,
    CLOCKS,
    DRIVERS,
    NEARLY_BROWNIAN,
    answer,
    every_driver,
    example,
    figures,
    flat_model,
    full_only,
    refusal,
)
from tests.exotics import assert_same, bermudan, full

CAPLETS = [core.Caplet(expiry=time, strike=strike) for time in (0.5, 2) for strike in (0.035, 0.05)]


def sobol(**settings):
    return full_only(**{"sequence": "sobol", "paths": 2048} | settings)


def scatter_over_stated(values, errors):
    return np.sqrt((np.var(values, axis=0, ddof=1) / np.mean(np.square(errors), axis=0)).mean())


@every_driver
@pytest.mark.parametrize("clock", [None, CLOCKS["typical"]], ids=["calendar", "clock"])
def test_bare_payoffs_have_the_same_prices_and_smaller_errors(driver, clock):
    model = flat_model(4, driver, measure="spot", clock=clock)
    plain = sobol(paths=16384, variance_reduction=False)
    (ours, errors), (_, theirs), (exact, noise) = (
        figures(core.price(model, CAPLETS, settings))
        for settings in (plain, replace(plain, sequence="pseudo"), full_only(sequence="pseudo"))
    )
    assert (np.abs(ours - exact) < 4.5 * np.hypot(errors, noise)).all()
    assert np.mean(errors / theirs) < 0.7


@pytest.mark.parametrize(
    ("driver", "clock", "settings"),
    [
        ("brownian", None, {"variance_reduction": False}),
        ("merton", None, {"paths": 2500, "engine": "numpy"}),
        ("nig", CLOCKS["typical"], {}),
    ],
)
def test_prices_scatter_as_their_errors_say(driver, clock, settings):
    model = flat_model(4, DRIVERS[driver], measure="spot", clock=clock)
    reports = (core.price(model, CAPLETS, sobol(seed=seed, **settings)) for seed in range(30))
    assert 0.75 < scatter_over_stated(*np.stack([figures(r) for r in reports], axis=1)) < 1.25


def test_a_bermudan_s_greeks_scatter_as_their_errors_say():
    model, option = flat_model(3, DRIVERS["nig"], measure="spot"), [bermudan(maturity=2)]
    greeks = [
        core.price(model, option, sobol(seed=seed), greeks=["delta", "vega"]).results[0].greeks
        for seed in range(16)
    ]
    estimates = [[own.delta.parallel, own.vega.parallel] for own in greeks]
    table = np.array([[(e.value, e.std_error) for e in row] for row in estimates])
    assert 0.6 < scatter_over_stated(table[..., 0], table[..., 1]) < 1.4


def test_a_bermudan_s_bounds_agree_between_the_sequences():
    model = flat_model(5, DRIVERS["nig"], measure="spot")
    ours, theirs = (
        core.price(model, [bermudan(maturity=3)], sobol(paths=8192, sequence=name)).results[0]
        for name in ("sobol", "pseudo")
    )
    assert_same(full(ours), full(theirs), 0.2 * BP)
    assert_same(ours.bound_gap, theirs.bound_gap, 0.1 * BP)


def test_a_run_that_stops_at_its_target_is_as_near_to_black_as_it_says():
    model, scores, paths = flat_model(4, core.Brownian()), [], set()
    for seed in range(30):
        settings = sobol(seed=seed, paths=None, variance_reduction=False, target_std_error=1.2e-6)
        report = core.price(model, [core.Caplet(expiry=2, strike=0.04)], settings)
        (result,), price = report.results, full(report.results[0])
        assert price.std_error <= 1.2e-6
        exact = oracles.black(0.04, 0.04, 0.2 * 2**0.5, result.annuity)
        scores.append((price.value - exact) / price.std_error)
        paths.add(report.run.paths)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert len(paths) > 1


def test_a_target_is_first_tried_on_independent_paths_and_then_on_scrambles():
    model = flat_model(4, DRIVERS["nig"])

    def priced(target, sequence=None):
        report = core.price(model, CAPLETS, full_only(target_std_error=target, sequence=sequence))
        return report.run.paths, *figures(report)

    (paths, values, errors), (_, pseudo, _) = priced(BP), priced(BP, "pseudo")
    assert paths == 2048
    assert np.array_equal(values, pseudo)
    target = errors.max() / 6
    (paths, values, errors), (more, pseudo, noise) = priced(target), priced(target, "pseudo")
    assert 4096 <= paths < more
    assert errors.max() <= target
    assert (np.abs(values - pseudo) < 4.5 * np.hypot(errors, noise)).all()


def test_the_results_do_not_depend_on_how_scrambles_are_cut_into_blocks(monkeypatch):
    model, settings = flat_model(4, DRIVERS["nig"], clock=CLOCKS["typical"]), sobol(paths=300_000)
    monkeypatch.setattr("service_core.montecarlo.cost._LONG_RUN", 1 << 30)
    whole = figures(core.price(model, CAPLETS, settings))
    monkeypatch.setattr("service_core.montecarlo.blocks.BLOCK_WORK", {"numba": 1, "numpy": 1})
    cut = figures(core.price(model, CAPLETS, settings))
    assert np.array(cut) == pytest.approx(np.array(whole), rel=1e-9)


def test_a_tilt_that_follows_the_rates_gives_black_s_price():
    model = flat_model(39, NEARLY_BROWNIAN, 0.35)
    report = core.price(model, [core.Caplet(expiry=10, strike=0.04)], sobol(paths=4096))
    price, annuity = full(report.results[0]), report.results[0].annuity
    assert report.diagnostics.sampling == "path_tilt"
    exact = oracles.black(0.04, 0.04, 0.35 * 10**0.5, annuity)
    assert abs(price.value - exact) < 4 * price.std_error < 0.02 * exact


@pytest.mark.parametrize("paths", [16, 100, 5000])
def test_the_swings_give_the_scrambles_own_error(paths):
    pricer = Pricer(flat_model(4, core.Brownian()), CAPLETS, sobol())
    prices = make_plan(pricer.task).prices
    job = Job(prices, PathSchedule(0, 0, paths, 64, groups=32), np.ones(2, bool))
    (tally,) = simulate([job], SerialExecutor(), ignore_progress)
    assert tally.sums.paths == paths
    errors = tally.sums.scatter.errors(tally.sums.means)
    assert np.linalg.norm(tally.swings(), axis=0) == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize(
    ("product", "settings", "sequence"),
    [
        (CAPLETS[0], {}, "sobol"),
        (CAPLETS[0], {"paths": 4096}, "pseudo"),
        (CAPLETS[0], {"variance_reduction": False}, "pseudo"),
        (bermudan(maturity=2), {"paths": 8192}, "pseudo"),
    ],
)
def test_the_default_is_the_sequence_that_wins(product, settings, sequence):
    model = flat_model(4, DRIVERS["nig"])
    prices = {
        name: full(core.price(model, [product], full_only(**settings, sequence=name)).results[0])
        for name in (None, "pseudo", "sobol")
    }
    assert prices[None] == prices[sequence]
    assert prices["pseudo"] != prices["sobol"]


def test_a_request_names_its_sequence():
    default, named = (
        answer("caplet", example("one-caplet", paths=64, **own))["results"]
        for own in ({}, {"sequence": "Sobol"})
    )
    assert default != named
    problem = refusal("caplet", example("one-caplet", sequence="halton"))
    assert problem["loc"][-2:] == ["simulation", "sequence"]
    with pytest.raises(core.InputError, match="use pseudo or sobol"):
        core.Simulation(sequence="halton")


def test_cash_flows_are_the_same_on_both_sequences():
    digital = core.Structured(start=0.5, maturity=2.5, receive="0.05 * (rate < 0.04)")
    model = flat_model(4, core.Brownian(), measure="spot")

    def flows(sequence):
        simulation = full_only(paths=8192, sequence=sequence)
        (result,) = core.price(model, [digital], simulation, cash_flows=True).results
        return np.array(
            [(f.present_value.value, f.present_value.std_error) for f in result.cash_flows]
        ).T

    (ours, errors), (theirs, their_errors) = flows("sobol"), flows("pseudo")
    noise = np.hypot(errors, their_errors)
    assert np.all(np.abs(ours - theirs) < 4 * noise)
    assert noise.max() < 0.015 * theirs.min()
