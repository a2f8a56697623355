"""Dates off the tenor, and whole books."""

from dataclasses import replace

import numpy as np
import pytest

import service_core as core
from tests.builders import (
    BP,
    DRIVERS,
    REFERENCE_SLACK,
    answer,
    both_measures,
    case,
    codes,
    figures,
    flat_model,
    full_only,
)

TERM, COMPOUNDED = (core.Schedule(period="3M", rate=rate) for rate in ("term", "compounded"))
FINE = {"max_step": 0.0625, "paths": 131072}


@pytest.mark.parametrize(
    ("name", "settings", "room", "largest_error"),
    [
        ("spot-nig-15-years", {}, 0.001, 0.15 * BP),
        ("free-dates-spot", FINE, 0.003, 0.05 * BP),
        ("free-dates-terminal", FINE, 0.003, 0.05 * BP),
    ],
)
def test_the_reference_prices(name, settings, room, largest_error):
    reference = case(name)
    simulation = {"schemes": ["full"], "estimate_bias": False} | settings
    reply = answer("book", reference["request"] | {"simulation": simulation})
    for result, expected in zip(reply["results"], reference["expected"], strict=True):
        ours, theirs = result["prices"]["full"], expected["price"]
        noise = 4 * np.hypot(ours["std_error"], theirs["std_error"])
        assert ours["std_error"] < largest_error
        assert (
            abs(ours["value"] - theirs["value"]) < noise + room * theirs["value"] + REFERENCE_SLACK
        )
    assert codes(reply) == set()


@both_measures
def test_every_date_s_bond_is_a_martingale(measure):
    """Struck far below zero, an option is a sum of bonds, which is simulated as it stands."""
    model = flat_model(7, DRIVERS["kou"], 0.3, measure=measure)
    products = [
        core.Caplet(expiry=time, strike=-0.05, schedule=schedule)
        for time in (0.05, 0.4, 1.0, 2.4, 3.7)
        for schedule in (TERM, COMPOUNDED)
    ]
    report = core.price(model, products, full_only(max_step=0.125))
    values, errors = figures(report)
    curve = [result.annuity * (result.forward + 0.05) for result in report.results]
    assert np.all(np.abs(values - curve) < 4 * errors)
    assert 0 < errors.min() < errors.max() < 0.02 * BP


def test_a_date_inside_a_step_costs_no_step_and_has_the_same_price():
    model = flat_model(40, DRIVERS["nig"], 0.3, measure="spot")
    times = np.linspace(0.3, 5.3, 450)
    products = [core.Swaption(expiry=t, length=10, strike="atm", schedule=TERM) for t in times]
    products += [core.Caplet(expiry=t, strike=0.045, schedule=COMPOUNDED) for t in times[::10]]
    # Independent paths state their errors to the precision that the last check needs.
    book = core.price(model, products, full_only(sequence="pseudo"))
    some = [*range(0, 450, 64), 450, 470]
    alone = core.price(model, [products[index] for index in some], full_only(seed=1))
    assert book.run.steps < len(times) / 10
    (values, errors), (exact, own_errors) = np.array(figures(book))[:, some], figures(alone)
    assert np.all(np.abs(values - exact) < 4 * np.hypot(errors, own_errors))
    plain = core.price(
        model, [products[index] for index in some], full_only(variance_reduction=False)
    )
    assert np.all(errors < figures(plain)[1] / 2)


def test_a_rate_that_runs_on_counts_in_the_moment_bound_only_when_it_is_read():
    volatility = core.PiecewiseVolatility([0.5], [[0.6, 0.3, 0.3], [0.0, 0.6, 0.6]])
    model = flat_model(3, core.Brownian())
    model = replace(model, factors=[core.Factor(core.NIG(alpha=1.5, delta=1.5), volatility)])
    assert (
        figures(core.price(model, [core.Caplet(expiry=1.0, strike=0.04)], full_only(paths=64)))[0]
        > 0
    )
    with pytest.raises(core.InputError, match=r"runs on after its fixing add up to 1\.8"):
        core.price(model, [core.Caplet(expiry=0.7, strike=0.04, schedule=TERM)])


@pytest.mark.parametrize("reduced", [True, False])
def test_a_total_is_the_sum_with_an_error_that_allows_for_the_correlation(reduced):
    model = flat_model(8, DRIVERS["merton"], measure="spot")
    products = [
        core.Swaption(expiry=2, maturity=4, strike=0.045, notional=3),
        core.Swaption(expiry=2, maturity=4.5, strike=0.045, notional=-2.4),
        core.Cap(maturity=2, strike="atm+10bp", side="straddle", notional=[0.3, 0.2, 0.1]),
    ]
    settings = [full_only(seed=s, paths=1024, variance_reduction=reduced) for s in range(100)]
    reports = [core.price(model, products, simulation, total=True) for simulation in settings]
    totals, (values, errors) = [r.total.prices["full"] for r in reports], figures(reports[0])
    assert totals[0].value == pytest.approx(values.sum(), rel=1e-10)
    stated = np.mean([total.std_error for total in totals])
    assert stated == pytest.approx(np.std([total.value for total in totals]), rel=0.25)
    assert stated < 0.5 * np.linalg.norm(errors)
    cap = reports[0].results[2]
    assert sum(c.prices["full"].value for c in cap.caplets) == pytest.approx(values[2], rel=1e-10)


def test_a_short_rate_inside_a_steep_period_can_fall_below_minus_the_shift():
    curve = core.Curve([1, 1.25, 2, 3], [0.003, 0.003, 0.01, 0.014])
    factor = core.Factor(core.Brownian(), core.ConstantVolatility(0.4))
    model = core.LiborModel(core.Market(curve), core.Tenor([1, 2, 3]), [factor], measure="spot")
    floorlet = [core.Caplet(expiry=1, strike=0.001, side="floor", schedule=TERM)]
    report = core.price(model, floorlet, full_only())
    (value, error), plain = (
        figures(report),
        figures(core.price(model, floorlet, full_only(variance_reduction=False))),
    )
    assert value > 0.001 * report.results[0].annuity
    assert abs(value - plain[0]) < 4 * np.hypot(error, plain[1]) < 0.1 * value
    assert codes(report) == {"no_implied_volatility"}


def test_a_volatility_in_per_cent_is_refused_even_with_no_live_rate():
    with pytest.raises(core.InputError, match=r"Was 0\.20 meant"):
        replace(
            flat_model(1, core.Brownian()),
            tenor=core.Tenor([0, 1]),
            factors=[core.Factor(core.Brownian(), core.ConstantVolatility(20))],
        )


def test_many_dates_under_the_terminal_measure_share_their_controls(monkeypatch):
    model = flat_model(8, DRIVERS["kou"])
    caplets = [
        core.Caplet(expiry=t, strike=0.04, schedule=COMPOUNDED) for t in np.linspace(0.5, 4, 30)
    ]
    own = figures(core.price(model, caplets, full_only(paths=4096)))
    monkeypatch.setattr("service_core.montecarlo.controls.swap_controls._HORIZON_FLOATS", 0)
    values, errors = figures(core.price(model, caplets[::-1], full_only(paths=4096, seed=1)))
    assert np.all(np.abs(values[::-1] - own[0]) < 4 * np.hypot(errors[::-1], own[1]))
    assert own[1].mean() < errors.mean() < 0.02 * values.mean()
