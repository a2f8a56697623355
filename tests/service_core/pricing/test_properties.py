"""What must hold in every valid model."""

import json
from dataclasses import asdict

import numpy as np
import pytest

import service_core as core
from tests.builders import BP, REFERENCE_SLACK, figures


def random_driver(random):
    u = random.uniform
    alpha = u(6, 20)
    return [
        core.NIG(alpha=alpha, beta=u(-0.3, 0.3) * alpha, delta=u(0.5, 1) * alpha),
        core.Brownian(u(0.5, 1.2)),
        core.Merton(
            sigma=u(0, 0.8), intensity=u(0.1, 3), jump_mean=u(-0.4, 0.3), jump_std=u(0.1, 0.6)
        ),
        core.Kou(
            sigma=u(0, 0.8), intensity=u(0.5, 6), p_up=u(0, 1), eta_up=u(5, 9), eta_down=u(4, 9)
        ),
        core.VarianceGamma(sigma=u(0.5, 1), nu=u(0.01, 0.08), theta=u(-0.8, 0.3)),
    ][random.integers(5)]


def random_model(random, measure):
    rates, u = random.integers(1, 9), random.uniform
    times = np.cumsum(u(0.1, 1.0, rates + 1))

    def factor():
        driver = random_driver(random)
        if random.random() < 0.3:
            driver = core.PiecewiseDriver([u(0, times[-1])], [driver, random_driver(random)])
        volatility = [
            core.ConstantVolatility(u(-0.1, 0.3, rates)),
            core.PiecewiseVolatility([u(0, times[-1])], u(0, 0.3, (2, rates))),
            core.AbcdVolatility(
                u(-0.05, 0.1), u(0, 0.2), u(0.3, 2), u(0.06, 0.15), u(0.7, 1.2, rates)
            ),
        ][random.integers(3)]
        return core.Factor(driver, volatility)

    level = u(-0.005, 0.06)
    curves = [
        core.Curve([1, 10], [level + spread, level + spread + 0.005]) for spread in (0, 0.003)
    ]
    market = core.Market(*curves[: random.integers(1, 3)])
    return core.LiborModel(
        market, core.Tenor(times), [factor() for _ in range(random.integers(1, 4))], 0.02, measure
    )


@pytest.mark.parametrize("seed", range(40))
def test_no_arbitrage_in_a_random_model(seed):
    random = np.random.default_rng(seed)
    model = random_model(random, ("terminal", "spot")[seed % 2])
    expiry, maturity = np.sort(random.choice(model.tenor.times, 2, replace=False))
    today = model.term_structure
    middle = today.forwards[model.tenor.times.index(expiry)] + 0.02
    strikes = middle * np.array([0, 0.7, 0.85, 1, 1.15, 1.3]) - 0.02
    products = [
        core.Swaption(expiry=expiry, maturity=maturity, strike=strike, side=side)
        for side in ("payer", "receiver")
        for strike in strikes
    ]
    schemes = ["full", "frozen", "taylor", "taylor2"]
    report = core.price(model, products, core.Simulation(paths=4096, schemes=schemes, seed=seed))
    json.dumps(asdict(report), allow_nan=False)

    (payers, receivers), (errors, other_errors) = np.reshape(figures(report), (2, 2, -1))
    swaps = report.results[0].annuity * (report.results[0].forward - strikes)
    assert errors.max() < 3 * BP
    assert np.all(
        np.abs(payers - receivers - swaps) < 4 * (errors + other_errors) + REFERENCE_SLACK
    )
    assert np.all(np.diff(payers) < 4 * (errors[1:] + errors[:-1]) + 1e-12)
    assert np.all(np.diff(payers[1:], 2) > -4 * np.convolve(errors[1:], [1, 2, 1], "valid") - 1e-12)
    miss = report.diagnostics.martingale["full"]
    assert abs(miss.value) < 4 * miss.std_error + REFERENCE_SLACK
