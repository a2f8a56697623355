"""What is shared between a model's steps is what each would have on its own."""

import numpy as np
import pytest

from service_core.fourier.law import IndependentLaw
from service_core.model.drift import TARGET_ERROR, reference_drift
from tests.builders import DRIVERS, every_driver, flat_model
from tests.stepping import dynamics_of


def test_a_drift_that_outlives_a_fixing_is_still_that_of_the_rates_that_are_left():
    driver = DRIVERS["nig"]
    dynamics = dynamics_of(flat_model(19, driver, 0.3, measure="spot"), np.arange(1, 19) / 2)
    grid = dynamics.grid
    assert len(dynamics.drifts) == 18
    for step, span in zip(dynamics.steps, dynamics.layout.spans, strict=True):
        live = slice(grid.running[span] + 1, step.rows.stop)
        weights = grid.weights[live, None]
        exact = reference_drift(driver, grid.loadings[span, live, 0], weights, grid.measure)
        assert step.drift.today[-len(exact) :] == pytest.approx(exact[:, 0], abs=TARGET_ERROR)


@every_driver
def test_a_law_of_many_drivers_sums_their_own_cumulants(driver):
    drivers = [[driver.scaled(size), DRIVERS["nig"]] for size in (0.5, 1, 1, 1.3)]
    durations, direction = np.array([0.1, 0.2, 0.3, 0.4]), np.linspace(0.2, 0.9, 8).reshape(4, 2)
    points = np.array([0.3, 0.1 + 2j, -40j])
    exact = sum(
        time * own.cumulant(loading * points)
        for row, time, loadings in zip(drivers, durations, direction, strict=True)
        for own, loading in zip(row, loadings, strict=True)
    )
    law = IndependentLaw.of(drivers, durations, direction, 0 * direction)
    assert law.cumulant(points) == pytest.approx(exact, rel=1e-12)
