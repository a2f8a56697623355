"""Sobol points, their scramble and their bridge have the laws that the errors rely on."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from service_core.model.drivers import draws
from service_core.montecarlo.engine import engine_named
from service_core.montecarlo.random import sobol
from service_core.montecarlo.random.bridge import Bridge
from service_core.montecarlo.random.scrambles import Scatter, as_rare_as, scrambles
from service_core.montecarlo.settings import choose_engine
from tests import oracles
from tests.builders import every_driver

ENGINES = sorted({"numpy", choose_engine("auto")})
every_engine = pytest.mark.parametrize("engine", ENGINES)


def generator(engine, count, first=0, seed=0, points=1 << 18):
    scramble = sobol.Scramble.of(np.random.SeedSequence(seed), points)
    return engine_named(engine).random(
        np.random.SeedSequence([seed, 1]), sobol.Points(scramble, first, count)
    )


def test_the_direction_numbers_are_scipy_s_by_either_way():
    assert np.array_equal(sobol.stored_directions(), sobol.published_directions())


@every_engine
def test_a_scramble_keeps_the_boxes_that_scipy_s_points_fill(engine):
    ours = draws.uniforms(generator(engine, 1024), (40, 1024))
    theirs = qmc.Sobol(40, scramble=False).random(1024).T

    def crowding(points, one, other, bits):
        boxes = (points[one] * 2**bits).astype(int) * 1024 + (points[other] * 2 ** (10 - bits)) // 1
        return sorted(np.unique(boxes, return_counts=True)[1])

    assert crowding(ours, 0, 1, 4) == [1] * 1024
    for box in ((one, (7 * one + 3) % 40, bits) for one in range(40) for bits in (0, 3, 5)):
        assert crowding(ours, *box) == crowding(theirs, *box)


@every_engine
def test_each_point_is_uniform_over_scrambles_and_its_dimensions_are_independent(engine):
    drawn = np.array([draws.uniforms(generator(engine, 3, seed=s), (4, 3)) for s in range(2000)])
    assert min(stats.kstest(own, "uniform").pvalue for own in drawn.reshape(2000, -1).T) > 1e-4
    assert np.abs(np.corrcoef(drawn[:, :, 2].T) - np.eye(4)).max() < 4 / 2000**0.5


@every_engine
def test_a_smooth_mean_converges_as_under_owen_s_scramble(engine):
    """A random shift alone would leave `1 / (√12 n)`, and an error that is far from normal."""
    points = (draws.uniforms(generator(engine, 256, seed=s), (2, 256)) for s in range(1000))
    misses = np.array([own.mean(axis=1) - 0.5 for own in points]).ravel()
    assert np.median(np.abs(misses)) == pytest.approx(0.675 * (12 * 256**3) ** -0.5, rel=0.3)
    assert stats.kurtosis(misses) < 3


@every_engine
@pytest.mark.parametrize(("first", "count"), [(0, 1), (64, 64), (250, 300), (200_000, 1000)])
def test_any_batch_has_its_own_stretch_of_the_points(engine, first, count):
    whole = draws.uniforms(generator("numpy", first + count), (3, first + count))[:, first:]
    assert np.array_equal(draws.uniforms(generator(engine, count, first), (3, count)), whole)
    normals = draws.standard_normals(generator(engine, count, first), (3, count))
    assert normals == pytest.approx(stats.norm.ppf(whole), abs=2e-8)


@every_engine
def test_dimensions_beyond_the_last_are_pseudo_random(engine):
    random = generator(engine, 1024)
    draws.uniforms(random, (sobol.DIMENSIONS - 2, 1024))
    normals = draws.standard_normals(random, (200, 1024))
    assert np.abs(normals[:2].mean(axis=1)).max() < 2e-3
    assert normals[2:].mean(axis=1).std() == pytest.approx(1 / 32, rel=0.2)
    assert stats.kstest(draws.uniforms(random, 1024), "uniform").pvalue > 1e-3


def test_a_mixture_s_parts_get_their_shares_on_average_in_any_batches():
    shares, totals = np.array([0.45, 0.003, 0.547]), []
    for offset in np.arange(0.005, 1, 0.01):
        scramble = sobol.Scramble(100, np.empty(0), offset)
        sizes = [sobol.Points(scramble, *batch).sizes(shares) for batch in ((0, 64), (64, 36))]
        assert [own.sum() for own in sizes] == [64, 36]
        totals.append(sum(sizes))
    assert np.mean(totals, axis=0) == pytest.approx(100 * shares)


@every_engine
@pytest.mark.parametrize("ticks", [1, 2, 7, 40])
def test_the_bridge_gives_independent_increments_whose_sum_is_the_first_normal(engine, ticks):
    random = np.random.default_rng(0)
    times, variances = np.r_[0, random.random(ticks).cumsum() ** 2], random.gamma(0.1, 1, ticks)
    variances[1:3] = 0
    moves = np.ones((ticks, 1, ticks))
    engine_named(engine).draws.add_bridged(
        Bridge.over(times), np.eye(ticks)[:, None].copy(), variances[:, None, None] * moves, moves
    )
    loadings = moves[:, 0] - 1
    assert loadings @ loadings.T == pytest.approx(np.diag(variances), abs=1e-13)
    assert loadings.sum(axis=0) == pytest.approx(np.eye(ticks)[0] * variances.sum() ** 0.5)


@every_engine
@every_driver
def test_each_driver_keeps_its_tilted_transform(engine, driver):
    time, tilt, points = np.array([[0.01], [1.5]]), np.array([0.6]), np.array([0.3, 1, 3, 10])
    drawn = driver.sample(generator(engine, 1 << 16), time, tilt, (2, 1 << 16))
    waves = np.exp(1j * points[:, None, None] * drawn).mean(axis=2)
    exact = oracles.cumulant(driver, tilt + 1j * points[:, None]) - oracles.cumulant(driver, tilt)
    assert np.abs(waves - np.exp(time.T * exact)).max() < 3 / 256


@pytest.mark.parametrize("first_look", [0, 2048])
@pytest.mark.parametrize("paths", [16, 17, 1000, 16384, 20_001, 10**7])
def test_scrambles_cover_any_count_of_paths(paths, first_look):
    starts, ends = np.array(list(scrambles(paths, first_look))).T
    assert np.array_equal(np.r_[0, ends], np.r_[starts, paths])
    assert len(starts) >= 16
    assert (ends - starts).max() <= min(paths / 8, sobol.LARGEST_SCRAMBLE)


@pytest.mark.parametrize("sizes", [[64] * 16, [64] * 19 + [5], [8] * 16 + [16] * 8 + [32] * 8])
def test_stated_errors_cover_as_normal_ones_do(sizes):
    sizes, scatter = np.array(sizes), Scatter((200_000,))
    means = (
        1e6 + np.random.default_rng(0).normal(size=(len(sizes), 200_000)) / sizes[:, None] ** 0.5
    )
    for size, own in zip(sizes.tolist(), means, strict=True):
        scatter.add(size, own)
    mean = sizes @ means / sizes.sum()
    scores = np.abs(mean - 1e6) / scatter.errors(mean)
    assert (scores < 1.96).mean() == pytest.approx(0.95, abs=0.003)
    assert (scores > as_rare_as(3, scatter.freedom)).mean() == pytest.approx(0.0027, rel=0.25)
