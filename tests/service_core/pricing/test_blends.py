"""A blend of an option's two sides, and the hedge of a control's overrun: less noise, no bias."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.pricing.planning import cache
from service_core.pricing.planning.plan import make_plan
from service_core.pricing.planning.task import Task
from service_core.pricing.pricer import Pricer
from tests.builders import CLOCKS, DRIVERS, figures, flat_model, full_only

TERM = core.Schedule(period="6M", rate="term")


def skewed():
    """Its short rates jump down, so that a receiver leaves its control far more than a payer."""
    falls = core.VarianceGamma(sigma=0.8, nu=4, theta=-0.3)
    one = flat_model(19, core.Brownian(), 0.08, shift=0.06, measure="spot")
    short = core.Factor(falls, core.ConstantVolatility(np.linspace(0.1, 0.01, 19)))
    return replace(one, factors=[*one.factors, short])


def swaptions(*strikes, side="payer"):
    return [core.Swaption(expiry=5, maturity=10, strike=strike, side=side) for strike in strikes]


def test_a_blend_cuts_the_error_near_the_money_and_leaves_a_far_strike_alone(monkeypatch):
    products, simulation = swaptions(0.035, 0.04, 0.2), full_only(paths=4096)
    values, errors = figures(core.price(skewed(), products, simulation))
    monkeypatch.setattr(Task, "blends", False)
    monkeypatch.setattr(cache, "_plans", type(cache._plans)())
    plain, plain_errors = figures(core.price(skewed(), products, simulation))
    assert np.all(errors[:2] < 0.7 * plain_errors[:2])
    assert np.all(np.abs(values - plain)[:2] < 4 * plain_errors[:2])
    assert values[2] == pytest.approx(plain[2], rel=1e-9)


def test_a_blended_payer_and_receiver_keep_their_parity():
    products = [*swaptions(0.038), *swaptions(0.038, side="receiver")]
    report = core.price(skewed(), products, full_only(paths=1024))
    (payer, receiver), errors = figures(report)
    swap = report.results[0].annuity * (report.results[0].forward - 0.038)
    assert payer - receiver == pytest.approx(swap, abs=1e-3 * errors[0])


def crowded(clock=None):
    model = replace(flat_model(19, DRIVERS["nig"], 0.35, measure="spot"), clock=clock)
    times = np.linspace(3.01, 4.99, 60)
    return model, [core.Swaption(expiry=t, length=3, strike="atm", schedule=TERM) for t in times]


@pytest.mark.parametrize("clock", [None, CLOCKS["typical"]], ids=["no clock", "a clock"])
def test_an_overrun_has_a_mean_of_zero_wherever_the_path_stood_before_it(clock):
    prices = make_plan(Pricer(*crowded(clock), full_only()).task).prices
    paths = prices.evolvers.draw(prices.evolvers.random(0), 30_000)
    lookup = prices.lookup(paths, 0, *paths.locate(prices.controls))
    inside = np.flatnonzero(lookup.overruns.any(axis=1))[::8]
    variables, overruns = prices.chunks[0].variables[inside], lookup.overruns[inside]
    before = lookup.places[variables] - overruns
    is_high = before > np.median(before, axis=1, keepdims=True)
    gains = np.vstack([overruns * lookup.scales[variables] * own for own in (is_high, ~is_high)])
    assert len(inside) > 5
    assert np.abs(gains.mean(axis=1) / stats.sem(gains, axis=1)).max() < 4


def test_the_hedge_of_an_overrun_cuts_the_error_of_a_date_inside_a_step(monkeypatch):
    values, errors = figures(core.price(*crowded(), full_only(paths=2048)))
    monkeypatch.setattr("service_core.pricing.planning.plan._overruns", lambda *_: ())
    monkeypatch.setattr(cache, "_plans", type(cache._plans)())
    plain, plain_errors = figures(core.price(*crowded(), full_only(paths=2048)))
    assert np.linalg.norm(errors) < 0.75 * np.linalg.norm(plain_errors)
    assert np.all(np.abs(values - plain) < 4 * plain_errors)
