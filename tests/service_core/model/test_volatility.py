import numpy as np
import pytest
from scipy.integrate import quad

import service_core as core
from service_core.model.libor import Timeline


def test_abcd_is_held_at_its_root_mean_square_from_fixing_to_fixing():
    tenor, scales = core.Tenor([1.0, 2.5, 3.0, 4.0]), [1.0, -2.0, 0.5]
    table = core.AbcdVolatility(0.02, 0.2, 0.8, 0.14, scales).table(tenor, np.array([1.1, 2.4]))
    mean_square = (
        quad(lambda t: ((0.02 + 0.2 * (3 - t)) * np.exp(-0.8 * (3 - t)) + 0.14) ** 2, 1, 2.5)[0]
        / 1.5
    )
    assert table[:, 2] == pytest.approx(0.5 * np.sqrt(mean_square), rel=1e-12)
    assert table[0, 1] < 0


def test_breaks_may_fall_anywhere():
    drivers = [core.Brownian(sigma) for sigma in (1, 2, 3, 4)]
    factor = core.Factor(
        core.PiecewiseDriver([0.3, 0.1 + 0.2 + 0.7, 9.0], drivers),
        core.PiecewiseVolatility([0.0, 1.7], [[9, 9], [0.1, 0.2], [0.3, 0.4]]),
    )
    timeline = Timeline.of(core.Tenor([1.0, 2.0, 3.0]), [factor])
    assert timeline.edges.tolist() == [0, 0.3, 1, 1.7, 2]
    assert [row[0].sigma for row in timeline.drivers] == [1, 2, 3, 3]
    assert timeline.loadings[:, :, 0].tolist() == [[0.1, 0.2], [0.1, 0.2], [0, 0.2], [0, 0.4]]
