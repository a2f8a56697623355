"""The compiled kernel against its oracle, the numpy engine."""

import dataclasses
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.model.drivers import draws
from service_core.montecarlo import engine
from service_core.montecarlo.settings import choose_engine
from tests import oracles
from tests.builders import (
    CLOCKS,
    DRIVERS,
    ROOT,
    both_measures,
    every_driver,
    flat_model,
    paper_model,
)
from tests.stepping import dynamics_of, increments_for

numba = pytest.importorskip("numba")

from service_core.montecarlo.kernel import functions  # noqa: E402
from service_core.montecarlo.kernel.draws import KernelGenerator  # noqa: E402

NUMPY, KERNEL = engine.engine_named("numpy"), engine.engine_named("numba")
QUARTERLY = core.Schedule(period="3M", rate="compounded")


def mixed_model(measure):
    regimes = core.PiecewiseDriver([0.7], [DRIVERS["nig"], DRIVERS["kou"]])
    factors = [
        core.Factor(regimes, core.AbcdVolatility(0.02, 0.2, 0.8, 0.14)),
        core.Factor(DRIVERS["merton"], core.ConstantVolatility(np.linspace(0.1, -0.1, 9))),
    ]
    model = flat_model(9, core.Brownian(), shift=0.01, measure=measure)
    return dataclasses.replace(model, factors=factors)


@both_measures
@pytest.mark.parametrize("scheme", ["full", "taylor", "frozen"])
@pytest.mark.parametrize(
    ("stop", "speeds"),
    [(0, 1.0), (3, 1.0), (3, np.linspace(0.2, 2, 300))],
    ids=["at once", "in two calls", "each path at its own speed"],
)
def test_the_steps_agree_on_the_same_increments(measure, scheme, stop, speeds):
    dynamics = dynamics_of(mixed_model(measure), [0.25, 0.5, 0.7, 1, 1.1, 1.5, 2])
    increments, histories = increments_for(dynamics, 300, speeds), []
    for own in (NUMPY, KERNEL):
        evolution = own.evolution(scheme, dynamics, 300, False)
        for end in (stop, len(dynamics.steps)):
            evolution.advance(increments, end)
        histories.append(np.vstack(evolution.history))
    assert np.abs(histories[0] - histories[1]).max() < 1e-12


@pytest.mark.parametrize("scheme", ["full", "frozen"])
def test_the_terminal_numeraire_agrees_where_one_path_s_rates_run_away(scheme):
    dynamics = dynamics_of(flat_model(19, core.Brownian(), shift=0.9), [0.5, 1])
    increments, anchors = increments_for(dynamics, 300), []
    increments.moves[0, 0, 7] = 250
    for own in (NUMPY, KERNEL):
        evolution = own.evolution(scheme, dynamics, 300, False)
        evolution.advance(increments, len(dynamics.steps))
        anchors.append(evolution.history.log_anchors)
    assert evolution.history.states.max() > 45
    assert anchors[1] == pytest.approx(anchors[0], rel=1e-12, abs=1e-12)


def numbers(value):
    if dataclasses.is_dataclass(value):
        value = dataclasses.asdict(value)
    if isinstance(value, dict):
        # A volatility is a price over a vega, which can be tiny.
        value = [entry for name, entry in value.items() if "_vol" not in name]
    if isinstance(value, list):
        return [number for entry in value for number in numbers(entry)]
    return [value] if isinstance(value, float) else []


@both_measures
@pytest.mark.parametrize("clock", [None, CLOCKS["touching zero"]], ids=["no clock", "a clock"])
def test_prices_and_greeks_agree_on_the_same_increments(measure, clock, monkeypatch):
    same_draws = dataclasses.replace(KERNEL, random=NUMPY.random)
    monkeypatch.setattr(
        "service_core.montecarlo.paths.engine_named", {"numpy": NUMPY, "numba": same_draws}.get
    )
    monkeypatch.setattr("service_core.risk.sampler.GreekSampler.fit", lambda *_: None)
    products = [
        core.Cap(start=0.1, maturity=3.1, strike=0.04, schedule=QUARTERLY, side="straddle"),
        core.Swaption(exercise=0.8, expiry=1.5, maturity=4.5, strike=0.03),
        *(core.Caplet(expiry=t, strike=0.05, schedule=QUARTERLY) for t in np.linspace(1, 3, 50)),
    ]
    reports = [
        core.price(
            dataclasses.replace(mixed_model(measure), clock=clock),
            products,
            core.Simulation(paths=300, engine=name),
            greeks=["delta", "vega"],
            greeks_of="total",
        )
        for name in ("numpy", "numba")
    ]
    assert [report.run.engine for report in reports] == ["numpy", "numba"]
    ours, theirs = (np.array(numbers([*report.results, report.total])) for report in reports)
    assert len(ours) > 1000
    assert np.abs(ours - theirs).max() < 1e-12


def test_the_elementary_functions_are_exact_to_round_off():
    @numba.njit
    def applied(points):
        return [(functions.exp(x), functions.log(abs(x))) for x in points]

    points = np.random.default_rng(0).uniform(-1, 1, 20000) * np.geomspace(1e-12, 700, 20000)
    exps, logs = np.array(applied(points)).T
    assert exps == pytest.approx(np.exp(points), rel=1e-15, abs=0)
    assert logs == pytest.approx(np.log(np.abs(points)), rel=1e-15, abs=1e-16)


def test_normals_in_single_precision_are_box_and_muller_s_with_no_bias():
    @numba.njit
    def applied(words):
        return [functions.normal_pair(word) for word in words]

    words = np.random.default_rng(0).integers(0, 1 << 64, 200_000, np.uint64)
    words[:2] = 0, (1 << 64) - 1
    radii = np.sqrt(-2 * np.log(((words >> np.uint64(33)) + 0.5) * 2.0**-31))
    angles = words.astype(np.int32) * (np.pi * 2.0**-31)
    ours, exact = np.array(applied(words), float).T, radii * [np.sin(angles), np.cos(angles)]
    assert np.abs(ours - exact)[:, radii > 0.05].max() < 1e-5
    for power, size in ((1, 1), (2, 1), (4, 3)):
        assert np.abs((ours**power - exact**power).mean(axis=1)).max() < 1e-7 * power * size


def test_weights_and_discounts_are_exact_to_round_off_and_no_weight_passes_one():
    @numba.njit
    def applied(states):
        return [
            (functions.weight_of(x, 0.97), *functions.weight_and_discount(x, 0.97)) for x in states
        ]

    states = np.linspace(-50, 45, 20001)
    levels = np.exp(states.clip(max=40))
    exact = np.array([levels, levels, np.ones_like(levels)]) / (levels + 0.97)
    ours = np.array(applied(states)).T
    assert ours == pytest.approx(exact, rel=2e-15, abs=0)
    assert ours[:2].max() <= 1


def generator(seed=0):
    return KernelGenerator(np.random.SeedSequence(seed))


def test_normals_have_their_law_and_no_lane_follows_another():
    normals = draws.standard_normals(generator(), (4096, 256))
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert (np.abs(normals) > 4).mean() == pytest.approx(2 * stats.norm.sf(4), rel=0.5)
    correlations = np.corrcoef(np.hstack([normals[1:], normals[:-1] ** 2]).T) - np.eye(512)
    assert np.abs(correlations).max() < 5.5 / math.sqrt(4095)


@pytest.mark.parametrize("mean", [0.01, 0.7, 11.0, 40.0, 99.0, 101.0, 3000.0])
def test_poisson_counts_have_their_law(mean):
    counts = draws.poisson_counts(generator(), np.array([mean]), 200_001).astype(int)
    expected = len(counts) * stats.poisson.pmf(np.arange(counts.max() + 1), mean)
    assert np.abs((np.bincount(counts) - expected) / np.sqrt(expected + 1)).max() < 4.5


@pytest.mark.parametrize("shape", [0.02, 0.5, 1.0, 2.5, 1e4])
def test_gamma_numbers_have_their_law(shape):
    gammas = draws.gammas(generator(), np.array([shape]), 200_001)
    assert stats.kstest(gammas, stats.gamma(shape).cdf).pvalue > 0.001


@every_driver
def test_each_driver_s_draws_have_its_tilted_transform(driver):
    time, tilt, points = np.array([[0.01], [1.5]]), np.array([0.6]), np.array([0.3, 1, 3, 10])
    drawn = driver.sample(generator(), time, tilt, (2, 1 << 18))
    waves = np.exp(1j * points[:, None, None] * drawn).mean(axis=2)
    exact = oracles.cumulant(driver, tilt + 1j * points[:, None]) - oracles.cumulant(driver, tilt)
    assert np.abs(waves - np.exp(time.T * exact)).max() < 4 / 512


@pytest.mark.parametrize(
    ("setting", "chosen"), [("", "numba"), (" NumPy", "numpy"), ("auto", "numba")]
)
def test_the_environment_chooses_the_engine(monkeypatch, setting, chosen):
    monkeypatch.setenv("LEVY_LIBOR_ENGINE", setting)
    report = core.price(
        paper_model(), [core.Caplet(expiry=1.0, strike=0.04)], core.Simulation(paths=64)
    )
    assert report.run.engine == chosen
    with pytest.raises(core.InputError, match="not available"):
        choose_engine("cuda")


def test_warming_up_compiles_all_that_any_request_uses():
    script = """
import gc, numba, service_core as core
from tests.builders import CLOCKS, DRIVERS, flat_model
def compiled():
    kernels = (o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher))
    return sum(len(kernel.signatures) for kernel in kernels)
core.warm_up()
before = compiled()
quarterly = core.Schedule(period="3M", rate="compounded")
models = ("kou", "spot", 9, None), ("kou", "terminal", 3, None), ("brownian", "terminal", 59, None)
for name, measure, rates, clock in (*models, ("nig", "spot", 3, CLOCKS["typical"])):
    for products in (
        [core.Caplet(expiry=0.1 + 0.01 * n, strike=0.04, schedule=quarterly) for n in range(70)],
        [core.Caplet(expiry=1.5, strike=0.04)],
        [core.Structured(start=1, maturity=2, receive="rate > 0.04")],
    ):
        for reduced in (True, False):
            settings = core.Simulation(paths=100, variance_reduction=reduced)
            model = flat_model(rates, DRIVERS[name], measure=measure, clock=clock)
            core.price(model, products, settings, greeks=["delta", "gamma"], greeks_of="total")
for driver in DRIVERS.values():
    core.price(flat_model(3, driver), [core.Caplet(expiry=1.5, strike=0.04)], greeks=["delta"])
print(before, compiled())
"""
    env = os.environ | {"LEVY_LIBOR_ENGINE": "numba", "PYTHONPATH": str(ROOT)}
    before, after = subprocess.check_output([sys.executable, "-c", script], env=env).split()
    assert int(before) == int(after) > 5
