"""Profiles against quadrature in Gaussian models, where they are known."""

import numpy as np
import pytest
from scipy.special import ndtri

import service_core as core
from benchmarks.exposure_requests import beside_ore, exact_epe
from tests.builders import BP, NEARLY_BROWNIAN, answer, case
from tests.exposures import column, exposure


def figures(reply, name):
    return np.array([(row[name]["value"], row[name]["std_error"]) for row in reply["profile"]]).T


@pytest.mark.parametrize("sequence", ["sobol", "pseudo"])
@pytest.mark.parametrize("name", ["exposure-swap", "exposure-bermudan"])
def test_the_reference_cases(name, sequence):
    reference = case(name)
    reply = answer("exposure", reference["request"] | {"simulation": {"sequence": sequence}})
    assert reply["warnings"] == []
    for figure in reference["expected"][0].keys() - {"time"}:
        values, errors = figures(reply, figure)
        wanted = np.array([row[figure] for row in reference["expected"]])
        assert np.all(np.abs(values - wanted) <= 4 * errors + 0.004 * wanted + 0.5 * BP)
        assert np.all(errors <= (0.015 * wanted if figure == "pfe" else 1.2 * BP))


@pytest.mark.parametrize("name", ["book", "bermudan"])
def test_hull_and_white_s_model_between_payments_too(name):
    reply = answer("exposure", beside_ore(name) | {"simulation": {"paths": 16384}})
    (values, errors), exact = figures(reply, "epe"), exact_epe(name)
    assert np.all(np.abs(values - exact) <= 4.5 * errors + 0.001 * exact)
    assert errors.max() < 0.003 * exact.max()


def test_the_terminal_measure_gives_the_quantile_of_the_spot_measure():
    expected, market = case("exposure-swap")["expected"], core.Market(core.Curve([40], [0.04]))
    factor = core.Factor(NEARLY_BROWNIAN, core.ConstantVolatility(0.01))
    model = core.LiborModel(
        market, core.Tenor(np.arange(1.0, 17)), [factor], "1/accrual", "terminal"
    )
    swap = core.Swap(start=1, maturity=10, strike=0.04, side="receiver")
    report = exposure(model, [swap], {"paths": 16384}, dates=range(1, 10))
    values, errors = column(report, "pfe")
    wanted = np.array([row["pfe"] for row in expected])
    assert np.all(np.abs(values - wanted) <= 4 * errors + 0.004 * wanted)
    assert np.all(errors < 0.012 * wanted)


@pytest.mark.parametrize("quantile", [0.5, 0.99, 0.999])
def test_a_bond_s_quantile_is_gaussian_in_its_log(quantile):
    """In Ho and Lee's model a year's bond is lognormal, and the spot measure gives it this mean."""
    factor = core.Factor(core.Brownian(), core.ConstantVolatility(0.01))
    market = core.Market(core.Curve([40], [0.04]))
    model = core.LiborModel(market, core.Tenor([1.0, 2.0]), [factor], "1/accrual", "spot")
    bond = core.Bond(start=1, maturity=2, coupon=0.0)
    report = exposure(model, [bond], {"paths": 32768}, dates=[1], quantile=quantile)
    pfe, exact = report.profile[0].pfe, np.exp(-0.04 - 0.01**2 / 2 + 0.01 * ndtri(quantile))
    assert abs(pfe.value - exact) < 4 * pfe.std_error + 1e-5
    assert pfe.std_error < 5e-4


def test_cva_and_dva_weigh_the_profile_with_the_chances_of_default():
    credit = {
        "counterparty": {"recovery": 0.25, "spread": {"2Y": "150bp", "6Y": "3%"}},
        "own": {"recovery": "40%", "hazard_rate": 0.01},
    }
    request = case("exposure-swap")["request"]
    reply = answer("exposure", request | {"exposure": request["exposure"] | credit})
    # The hazard is 2% up to two years, then 5% up to six, and 4% on average from then on.
    survival = np.exp(-np.array([0, 0.02, 0.04, 0.09, 0.14, 0.19, 0.24, 0.28, 0.32, 0.36]))
    epe, ene = (figures(reply, name)[0] for name in ("epe", "ene"))
    assert reply["cva"]["value"] == pytest.approx(-0.75 * np.diff(survival) @ epe)
    assert reply["dva"]["value"] == pytest.approx(
        -0.6 * np.diff(np.exp(-0.01 * np.arange(10))) @ ene
    )
    assert 0 < reply["cva"]["std_error"] < 0.002 * reply["cva"]["value"]


def test_a_margin_period_leaves_the_move_of_so_many_days():
    """A zero bond's value moves by a normal amount, to first order."""
    factor = core.Factor(core.Brownian(), core.ConstantVolatility(0.01))
    market = core.Market(core.Curve([40], [0.0]))
    model = core.LiborModel(market, core.Tenor(np.arange(1.0, 7)), [factor], "1/accrual", "spot")
    bond, collateral = core.Bond(start=1, maturity=6, coupon=0.0), core.Collateral(margin_days=10)
    (row,) = exposure(model, [bond], {"paths": 32768}, dates=[1], collateral=collateral).profile
    deviation = 5 * 0.01 * np.sqrt(10 / 365)
    assert row.epe.value == pytest.approx(deviation / np.sqrt(2 * np.pi), rel=0.015)
    assert row.pfe.value == pytest.approx(deviation * ndtri(0.95), rel=0.03)
