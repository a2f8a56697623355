import numpy as np
import pytest

import service_core as core
from tests.builders import full_only


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_rates_that_run_away_beside_far_jumps_are_no_error(engine):
    market, tenor = core.Market(core.Curve([21], [0.04])), core.Tenor(np.arange(81) / 4)
    factor = core.Factor(core.NIG(alpha=2.05, beta=-1.14, delta=1.17), core.ConstantVolatility(1.0))
    model = core.LiborModel(market, tenor, [factor], measure="spot")
    rate = core.Schedule(period="3M", rate="compounded")
    sides = [
        core.Cap(start=5.1, maturity=19.6, strike=0.05, side=side, schedule=rate)
        for side in ("cap", "floor")
    ]
    simulation = full_only(paths=1024, engine=engine, variance_reduction=False)
    cap, floor = core.price(model, sides, simulation).results
    one, other = cap.prices["full"], floor.prices["full"]
    error = one.std_error + other.std_error
    assert error < 0.03
    assert one.value - other.value == pytest.approx(
        cap.annuity * (cap.forward - 0.05), abs=4 * error
    )
