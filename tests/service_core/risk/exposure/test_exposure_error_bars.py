"""Stated errors against the scatter over seeds, and the warnings for what they cannot show."""

import tracemalloc

import numpy as np
import pytest

import service_core as core
from service_core.risk.exposure import value_fit
from tests.builders import DRIVERS, codes, flat_model
from tests.exposures import FIGURES, column, exposure, smiling

CREDIT = dict.fromkeys(["counterparty", "own"], core.Credit(recovery=0.4, spread=0.02))
SWAP = core.Swap(start=0.5, maturity=2, strike=0.04, side="receiver", notional=0.7)
BERMUDAN = core.Bermudan(expiry=0.5, maturity=2, strike=0.04)


@pytest.mark.parametrize(
    ("sequence", "collateral"),
    [
        ("sobol", None),
        ("pseudo", None),
        ("sobol", core.Collateral(threshold=0.002, margin_days=20)),
    ],
)
def test_figures_scatter_over_seeds_as_their_errors_say(sequence, collateral):
    model = flat_model(3, DRIVERS["nig"], measure="spot")
    terms = {"dates": [0.7, 1.2], "collateral": collateral, **CREDIT}
    reports = [
        exposure(
            model, [SWAP, BERMUDAN], {"paths": 4096, "seed": seed, "sequence": sequence}, **terms
        )
        for seed in range(40)
    ]
    tables = {name: np.array([column(report, name) for report in reports]) for name in FIGURES}
    for name in ("cva", "dva"):
        estimates = (getattr(report, name) for report in reports)
        tables[name] = np.array([[[own.value], [own.std_error]] for own in estimates])
    for name, table in tables.items():
        ratios = table[:, 0].var(axis=0, ddof=1) / (table[:, 1] ** 2).mean(axis=0)
        # Forty seeds measure a scatter to 11%, and Sobol errors are widened by 9%.
        assert 0.6 < np.sqrt(ratios.mean()) < 1.35, name


def test_the_errors_hold_the_luck_of_a_rule_that_has_little_to_choose():
    """Where rates are high this call is worth next to nothing, so the fit's noise decides it."""
    calls = [{"date": 1.5, "price": 1}]
    floater = core.Bond(start=0.5, maturity=2.5, coupon="max(rate, 0.025)", calls=calls)
    reports = (exposure(smiling(), [floater], {"seed": seed}, dates=[1.7]) for seed in range(12))
    values, errors = np.hstack([column(report, "epe") for report in reports])
    assert 0.35 < values.std(ddof=1) / np.sqrt((errors**2).mean()) < 1.6


def test_a_poor_regression_shows_in_the_gap_and_not_in_epe(monkeypatch):
    option = core.Swaption(expiry=2, maturity=4, strike=0.04)
    good = exposure(smiling(), [option], dates=[1])
    split = value_fit.ValueFit.split

    def inflated(*arguments):
        values, gains = split(*arguments)
        return 1.1 * values, gains

    monkeypatch.setattr(value_fit.ValueFit, "split", inflated)
    poor = exposure(smiling(), [option], dates=[1])
    assert (codes(good), codes(poor)) == (set(), {"wide_gap"})
    (good,), (poor,) = good.profile, poor.profile
    assert poor.gap.value == pytest.approx(0.1 * good.epe.value, rel=0.1)
    assert poor.epe.value == pytest.approx(good.epe.value, rel=0.001)
    assert poor.pfe.value == pytest.approx(good.pfe.value, rel=0.005)


@pytest.mark.parametrize(("strike", "doubts"), [(0.06, set()), (0.15, {"few_paths"})])
def test_an_option_that_pays_on_few_paths_is_doubted(strike, doubts):
    model, caplet = flat_model(10, core.Brownian()), core.Caplet(expiry=5, strike=strike)
    report = exposure(model, [caplet], {"paths": 4096}, dates=[1, 3])
    assert codes(report) - {"wide_gap"} == doubts


def test_a_quantile_that_few_paths_pass_is_doubted():
    report = exposure(smiling(), [SWAP], {"paths": 1000}, quantile=0.999)
    assert "at least 16000 paths" in report.warnings[0].message


def test_a_terminal_numeraire_that_runs_away_is_doubted():
    model = flat_model(60, DRIVERS["merton"], volatility=0.25)
    swap = core.Swap(start=0.5, maturity=30, strike=0.04)
    (warning,) = exposure(model, [swap], {"paths": 2048}, period=5).warnings
    assert (warning.code, "spot" in warning.message) == ("heavy_tails", True)


def test_a_target_stops_the_paths():
    loose, tight = (
        exposure(smiling(), [SWAP], {"paths": None, "target_std_error": target})
        for target in (3e-5, 8e-6)
    )
    assert loose.run.paths < tight.run.paths
    assert column(tight, "epe")[1].max() <= 8e-6


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        try:
            exposure(flat_model(3, DRIVERS["nig"]), [SWAP], {"paths": paths})
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(16384)
    assert peak(262144) < 1.1 * peak(16384)
