import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.model.drivers.draws import standard_normals
from tests import oracles
from tests.builders import every_driver


@every_driver
def test_cumulant_is_the_textbook_s(driver):
    points = np.array([-1.5, 0.3, 2.0]) + 1j * np.array([0.0, 40.0, -3.0])
    assert driver.cumulant(points) == pytest.approx(oracles.cumulant(driver, points), rel=1e-12)


@every_driver
def test_jump_measure_gives_back_the_cumulant_and_the_variance(driver):
    sizes, log_masses = driver.jump_measure(2.0)
    for u in (-2.0, 1.5):
        y = u * sizes
        small, ordinary = np.abs(y) < 1e-4, log_masses > -600
        remainders = np.where(small, y * y / 2 + y**3 / 6, np.expm1(y * ordinary) - y)
        jumps = np.exp(log_masses) @ (remainders / sizes**2)
        total = driver.gaussian_variance * u * u / 2 + jumps
        assert total == pytest.approx(oracles.cumulant(driver, u), rel=1e-10)
    assert driver.gaussian_variance + np.exp(log_masses).sum() == pytest.approx(driver.variance)


@every_driver
@pytest.mark.parametrize("tilt", [0.0, 1.2, -0.7])
def test_tilted_samples_have_the_exact_characteristic_function(driver, tilt):
    time, size = 0.3, 200_000
    draws = driver.sample(np.random.default_rng(2), time, np.full(size, tilt), size)
    for u in (0.5, 2.0, 5.0):
        exponent = oracles.cumulant(driver, tilt + 1j * u) - oracles.cumulant(driver, tilt)
        assert abs(np.exp(1j * u * draws).mean() - np.exp(time * exponent)) < 4 / np.sqrt(size)


@every_driver
def test_scaling_and_coordinates(driver):
    points = np.array([-0.5, 0.6])
    assert driver.scaled(2.0).cumulant(points) == pytest.approx(driver.cumulant(2 * points))
    again = driver.at_coordinates(driver.coordinates())
    assert again.cumulant(points) == pytest.approx(driver.cumulant(points))


def test_nig_draws_stay_finite_and_distinct_for_a_tiny_step():
    draws = core.NIG(alpha=1e-4, delta=1e-4).sample(
        np.random.default_rng(0), 1e-9, np.zeros(1), 10_000
    )
    assert np.isfinite(draws).all()
    assert draws.all()


def test_one_sided_kou_has_one_bound():
    assert core.Kou(sigma=1, intensity=1, p_up=0, eta_up=1, eta_down=3).domain == (-3, np.inf)


def test_normals_are_normal_and_the_two_halves_of_a_pair_are_independent():
    draws = standard_normals(np.random.default_rng(0), 1_000_001)
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert (np.abs(draws) > 3.5).sum() == pytest.approx(465, abs=4 * 465**0.5)
    for power in (1, 2):
        assert (
            abs(np.corrcoef(draws[:500_000] ** power, draws[500_001:] ** power)[0, 1])
            < 4 / 500_000**0.5
        )
