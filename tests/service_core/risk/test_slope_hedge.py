"""The slope of a payoff's own hedge is a control for its delta."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import service_core as core
from service_core.risk.controls.slope_hedge import SlopeHedge
from tests.builders import CLOCKS, DRIVERS, flat_model, full_only


@pytest.mark.parametrize("clock", [None, CLOCKS["typical"]], ids=["hinges", "waves"])
def test_it_has_a_mean_of_zero_and_cuts_the_error_of_a_bermudan_s_delta(clock, monkeypatch):
    one = flat_model(15, DRIVERS["nig"], measure="spot")
    slope = core.Factor(core.Brownian(), core.ConstantVolatility(np.linspace(0.05, -0.05, 15)))
    model = replace(one, factors=[*one.factors, slope], clock=clock)
    bermudan = core.Bermudan(expiry=1, maturity=8, strike=0.04, exercises=range(1, 8))
    seen, hedge = [], SlopeHedge.__call__

    def delta(size):
        def watched(self, paths):
            seen.append(hedge(self, paths))
            return size * seen[-1]

        monkeypatch.setattr(SlopeHedge, "__call__", watched)
        report = core.price(model, [bermudan], full_only(paths=4096), greeks=["delta"])
        return report.results[0].greeks.delta.parallel

    hedged = delta(1)
    features = np.concatenate(seen)
    plain = delta(0)
    assert abs(features.mean()) < 4 * stats.sem(features)
    assert hedged.std_error < 0.85 * plain.std_error
    assert abs(hedged.value - plain.value) < 4 * plain.std_error
