"""An error in a control's mean is a bias that no error bar shows, so it has oracles of its own."""

import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.fourier.law import IndependentLaw
from service_core.fourier.series import Series, stop_loss
from service_core.montecarlo.controls.tables import Window
from tests import oracles
from tests.builders import DRIVERS, figures, flat_model, full_only

ROUGH = {
    "jumps only": core.Merton(sigma=0, intensity=2, jump_mean=0.1, jump_std=0.7),
    "jumps of one size": core.Merton(sigma=0, intensity=4, jump_mean=0.5, jump_std=0),
    "slow clock": core.VarianceGamma(sigma=1, nu=1.0, theta=0.1),
}


def gaussian_stop_loss(mean, deviation, point):
    z = (mean - point) / deviation
    return deviation * (stats.norm.pdf(z) + z * stats.norm.cdf(z))


@pytest.mark.parametrize("sigma", [0.0, 0.5])
@pytest.mark.parametrize("jump_std", [0.0, 0.8])
def test_stop_loss_is_merton_s_series(sigma, jump_std):
    driver = core.Merton(sigma=sigma, intensity=1.5, jump_mean=-0.6, jump_std=jump_std)
    driver = driver.scaled(driver.variance**-0.5)
    law = IndependentLaw(((driver, (1.0,), (1.0,), (0.0,)),))
    series = Series.fitting(law)
    assert (series.blur > 0) == (sigma == 0)
    counts = np.arange(60)[:, None]
    deviations = np.sqrt(driver.sigma**2 + counts * driver.jump_std**2 + series.blur**2)
    grid = series.origin + series.spacing * np.arange(series.grid_size)
    inverted, nodes = stop_loss(law, series), np.arange(0, series.grid_size, series.grid_size // 50)
    points = np.r_[grid[nodes], -0.123, 0.777, 4.0]
    exact = stats.poisson.pmf(counts[:, 0], 1.5) @ gaussian_stop_loss(
        (counts - 1.5) * driver.jump_mean, deviations, points
    )
    assert inverted.at(points) == pytest.approx(exact, abs=1e-12)
    assert inverted.on_grid(nodes) == pytest.approx(exact[:-3], abs=1e-12)
    above = stats.poisson.pmf(counts[:, 0], 1.5) @ stats.norm.sf(
        points, (counts - 1.5) * driver.jump_mean, deviations
    )
    assert inverted.chance_above(points) == pytest.approx(above, abs=1e-10)


@pytest.mark.parametrize("driver", DRIVERS.values(), ids=DRIVERS)
def test_gated_means_under_a_tilt_are_those_of_plain_draws(driver):
    law = IndependentLaw(((driver, (driver.variance**-0.5,), (1.0,), (-0.3,)),))
    series = Series.fitting(law)
    first, stride = int((-3 - series.origin) / series.spacing), int(0.3 / series.spacing)
    window = Window(series, first, stride, 20)
    gates = np.array([np.sin(2 * window.points), 0.4 - window.points])
    tables = np.array([np.exp(window.points / 3)] * 2)
    draws = driver.sample(np.random.default_rng(0), 1.0, np.zeros(1), 1 << 20)
    x = draws * driver.variance**-0.5 - law.centre
    means = np.exp(law.log_mass) * window.means_where_positive(
        stop_loss(law, series), gates, tables
    )
    for gate, table, mean in zip(gates, tables, means, strict=True):
        paying = np.interp(x, window.points, gate) > 0
        samples = np.exp(-0.3 * draws) * paying * np.interp(x, window.points, table)
        assert abs(samples.mean() - mean) < 4 * samples.std() / 1024 < 0.005


@pytest.mark.parametrize("driver", DRIVERS.values(), ids=DRIVERS)
def test_the_last_caplet_agrees_with_fourier_inversion(driver):
    model, strikes = flat_model(4, driver, 0.25), [0.02, 0.04, 0.07, 0.1]
    report = core.price(model, [core.Caplet(expiry=2.0, strike=k) for k in strikes], full_only())
    values, errors = figures(report)
    exact = [
        report.results[0].annuity * oracles.fourier_call(driver, 0.25, 2.0, 0.04, k)
        for k in strikes
    ]
    assert errors.max() < 5e-9
    assert np.all(np.abs(values - exact) < 4 * errors + 1e-12)


@pytest.mark.parametrize("driver", ROUGH.values(), ids=ROUGH)
def test_a_driver_without_a_smooth_density_agrees_with_plain_monte_carlo(driver):
    model = flat_model(3, driver, period=0.25)
    caplets = [core.Caplet(expiry=0.25, strike=strike) for strike in (0.0, 0.037, 0.04, 0.045)]
    report = core.price(model, caplets, full_only())
    values, errors = figures(report)
    plain, plain_errors = figures(
        core.price(model, caplets, full_only(paths=1 << 20, variance_reduction=False))
    )
    assert errors.max() < plain_errors.min()
    assert np.all(np.abs(values - plain) < 4 * np.hypot(errors, plain_errors))
    assert abs(values[0] - 0.04 * report.results[0].annuity) < 4 * errors[0]
