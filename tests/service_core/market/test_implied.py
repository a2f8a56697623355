import numpy as np
import pytest
import QuantLib as ql

from service_core.market.implied import Strips


def singles(forwards, strikes, times, shift=0.0):
    forwards, strikes, times = np.broadcast_arrays(*np.atleast_1d(forwards, strikes, times))
    ones = np.ones(len(forwards))
    return Strips(np.arange(len(ones)), forwards, strikes, ones, ones, times, shift * ones)


@pytest.mark.parametrize("forward", [100.0, -0.004])
def test_normal_volatility_at_the_money(forward):
    implied = singles(forward, forward, 1.0).implied("normal", np.ones(1))
    assert implied == pytest.approx(2.5066282746310002, rel=1e-14)


def test_both_formulas_invert_quantlib_far_into_the_wings():
    random = np.random.default_rng(1)
    times, vols = random.uniform(0.01, 30, 300), random.uniform(0.02, 0.9, 300)
    deviations = vols * np.sqrt(times)
    strikes = 0.03 * np.exp(deviations * random.uniform(0, 5, 300)) - 0.02
    black = [
        ql.blackFormula(1, k, 0.01, d, 1, 0.02) for k, d in zip(strikes, deviations, strict=True)
    ]
    assert singles(0.01, strikes, times, 0.02).implied("black", np.array(black)) == pytest.approx(
        vols, rel=1e-6
    )
    strikes = 0.01 + deviations / 50 * random.uniform(0, 5, 300)
    normal = [
        ql.bachelierBlackFormula(1, k, 0.01, d / 50)
        for k, d in zip(strikes, deviations, strict=True)
    ]
    assert singles(0.01, strikes, times).implied("normal", np.array(normal)) == pytest.approx(
        vols / 50, rel=1e-6
    )


def test_no_volatility_outside_the_formula_s_range_and_the_rest_is_solved():
    strips = singles(0.03, [0.03, 0.03, 0.03, -0.01, 0.03, 0.03], [1, 1, 1, 1, 0, 1.0])
    implied = strips.implied("black", np.array([0, -1e-5, 0.031, 1e-4, 1e-4, 0.002]))
    assert np.isnan(implied).tolist() == [True] * 5 + [False]
