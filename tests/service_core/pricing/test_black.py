"""With Brownian factors alone, the simulation must find Black's formula."""

from dataclasses import replace

import numpy as np
import pytest

import service_core as core
from tests import oracles
from tests.builders import BP, both_measures, codes, figures, flat_model, full_only


@both_measures
def test_two_shifted_factors_with_time_dependence(measure):
    early, late, second = np.linspace(0.3, 0.2, 8), np.full(8, 0.15), np.linspace(0.1, -0.1, 8)
    factors = [
        core.Factor(core.Brownian(), core.PiecewiseVolatility([1.3], [early, late])),
        core.Factor(core.Brownian(0.5), core.ConstantVolatility(second)),
    ]
    model = replace(
        flat_model(8, core.Brownian(), rate=-0.002, shift=0.03, measure=measure), factors=factors
    )
    products = [
        core.Cap(maturity=4.5, strike=k, side=s) for k, s in ((0.005, "cap"), (-0.008, "floor"))
    ]
    for product, cap in zip(
        products, core.price(model, products, full_only()).results, strict=True
    ):
        exact = []
        for rate, caplet in enumerate(cap.caplets):
            time = caplet.expiry
            variance = early[rate] ** 2 * min(time, 1.3) + late[rate] ** 2 * max(time - 1.3, 0)
            deviation = np.sqrt(variance + (0.5 * second[rate]) ** 2 * time)
            exact.append(
                oracles.black(
                    -0.002, product.strike, deviation, caplet.annuity, 0.03, product.side == "cap"
                )
            )
            price = caplet.prices["full"]
            assert 0 < price.std_error < 0.005 * BP
            assert abs(price.value - exact[-1]) < 4 * price.std_error
            assert price.black_vol == pytest.approx(deviation / np.sqrt(time), rel=1e-3)
        assert abs(cap.prices["full"].value - sum(exact)) < 4 * cap.prices["full"].std_error


def test_a_cap_s_flat_volatility_and_its_breakdown():
    model = flat_model(8, core.Brownian(), 0.23)
    cap = core.price(model, [core.Cap(maturity=4.5, strike="atm", notional=-2)]).results[0]
    assert cap.strike == pytest.approx(0.04)
    assert cap.prices["full"].black_vol == pytest.approx(0.23, abs=2e-5)
    for scheme, price in cap.prices.items():
        assert price.value == pytest.approx(
            sum(c.prices[scheme].value for c in cap.caplets), rel=1e-12
        )
        assert price.value < 0 < price.std_error


def test_a_cap_s_error_bar_allows_for_the_correlation_of_its_caplets():
    model, cap = flat_model(8, core.Brownian()), [core.Cap(maturity=4.5, strike=0.04)]
    settings = [full_only(seed=seed, paths=500, variance_reduction=False) for seed in range(200)]
    results = [core.price(model, cap, simulation).results[0] for simulation in settings]
    scatter = np.std([result.prices["full"].value for result in results])
    assert np.mean([r.prices["full"].std_error for r in results]) == pytest.approx(
        scatter, rel=0.15
    )
    assert np.linalg.norm([c.prices["full"].std_error for c in results[0].caplets]) < 0.6 * scatter


@pytest.mark.parametrize(
    "driver", [core.NIG(alpha=15, delta=15), core.Brownian()], ids=["nig", "brownian"]
)
def test_thirty_years_over_20_seeds(driver):
    model, expiries = flat_model(59, driver), [0.5, 3.0, 6.0, 10.0, 15.0, 22.0, 29.0]
    caplets = [core.Caplet(expiry=time, strike=strike) for strike in (0, 0.04) for time in expiries]
    reports = [core.price(model, caplets, full_only(seed=seed, paths=4096)) for seed in range(20)]
    values, errors = np.stack([figures(report) for report in reports], axis=1)
    annuities = [result.annuity for result in reports[0].results[:7]]
    exact = [0.04 * annuity for annuity in annuities]
    if isinstance(driver, core.Brownian):
        exact += [
            oracles.black(0.04, 0.04, 0.2 * t**0.5, a)
            for t, a in zip(expiries, annuities, strict=True)
        ]
    scores = (values[:, : len(exact)] - exact) / errors[:, : len(exact)]
    diagnostics = reports[0].diagnostics
    expected = ("terminal", "path_tilt") if model.has_jumps else ("spot", "mixture")
    assert (diagnostics.measure, diagnostics.sampling) == expected
    # Sixteen times the paths, 65,536, give a quarter of these errors.
    assert errors.max() / 4 < 0.35 * BP
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(20)
    assert 0.8 < scores.std() < 1.2


def test_120_quarterly_rates_with_every_scheme():
    model = flat_model(120, core.NIG(alpha=25, delta=25), period=0.25)
    caplets = [core.Caplet(expiry=time, strike=0) for time in (1.0, 10.0, 30.0)]
    report = core.price(
        model, caplets, core.Simulation(paths=2048, schemes=["full", "frozen", "taylor", "taylor2"])
    )
    values, errors = figures(report)
    assert errors.max() < 1 * BP
    assert np.all(
        np.abs(values - [0.04 * result.annuity for result in report.results]) < 4 * errors
    )
    assert all(
        np.isfinite(figures(report, scheme)).all() for scheme in ("frozen", "taylor", "taylor2")
    )
    assert "approximation_diverges" in codes(report)
