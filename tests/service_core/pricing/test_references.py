import numpy as np
import pytest

import service_core as core
from tests.builders import BP, REFERENCE_SLACK, answer, case, codes, figures, paper_model

PAPER = ["paper-caplets", "paper-swaptions"]
OTHERS = ["kou-negative-rates", "merton-abcd", "skewed-nig-uneven-tenor", "two-factors-regimes"]


def priced(name, **simulation):
    reference = case(name)
    operation = reference["route"].rsplit("/", 1)[1]
    return answer(operation, reference["request"] | {"simulation": simulation}), reference[
        "expected"
    ]


def assert_agrees(ours, theirs, largest_error, slack=REFERENCE_SLACK):
    assert ours["std_error"] < largest_error
    assert (
        abs(ours["value"] - theirs["value"])
        <= 4 * np.hypot(ours["std_error"], theirs["std_error"]) + slack
    )


@pytest.mark.parametrize("name", PAPER + OTHERS)
def test_every_value_agrees_at_default_settings(name):
    reply, expected = priced(name)
    for ours, theirs in zip(reply["results"], expected, strict=True):
        for field in ("strike", "forward", "annuity"):
            assert ours[field] == pytest.approx(theirs[field], rel=1e-11)
        for part in ("prices", "approximation_errors"):
            for scheme, reference in theirs[part].items():
                assert_agrees(ours[part][scheme], reference, (0.01 if name in PAPER else 0.05) * BP)
    assert codes(reply) <= (set() if name in PAPER else {"approximation_far_from_full"})


@pytest.mark.parametrize("name", PAPER)
def test_the_taylor_error_agrees_at_the_reference_s_step(name):
    reply, expected = priced(name, max_step=0.125, estimate_bias=False)
    for ours, theirs in zip(reply["results"], expected, strict=True):
        pair = (result["approximation_errors"]["taylor"] for result in (ours, theirs))
        assert_agrees(*pair, largest_error=5e-10, slack=1e-13)


@pytest.mark.parametrize("name", PAPER)
def test_plain_monte_carlo_agrees(name):
    reply, expected = priced(name, variance_reduction=False, paths=65536, estimate_bias=False)
    assert reply["diagnostics"]["sampling"] == "plain"
    for ours, theirs in zip(reply["results"], expected, strict=True):
        for scheme, reference in theirs["prices"].items():
            assert_agrees(ours["prices"][scheme], reference, 1.5 * BP)


@pytest.mark.parametrize(("name", "gain"), [("merton-abcd", 1000), ("two-factors-regimes", 100)])
def test_variance_reduction_on_the_at_the_money_caplets(name, gain):
    reduced, plain = (priced(name, variance_reduction=on)[0]["results"] for on in (True, False))
    for index in (0, 2, 4):
        errors = [results[index]["prices"]["full"]["std_error"] for results in (plain, reduced)]
        assert (errors[0] / errors[1]) ** 2 > gain


def test_the_error_bars_cover_the_reference_over_100_seeds():
    reference = case("paper-caplets")
    # The last expiry is left out: its reference is exact to fewer digits than our error bar.
    chosen = list(zip(reference["request"]["products"], reference["expected"], strict=True))[:80:7]
    caplets, model = [core.Caplet(**product) for product, _ in chosen], paper_model()
    reports = [
        core.price(model, caplets, core.Simulation(seed=seed, paths=2048, estimate_bias=False))
        for seed in range(100)
    ]
    for scheme in ("full", "frozen", "taylor"):
        truth = np.array([expected["prices"][scheme]["value"] for _, expected in chosen])
        values, errors = np.stack([figures(report, scheme) for report in reports], axis=1)
        assert (np.abs(values - truth) < 1.96 * errors).mean() >= 0.9
        # Nor are the bars wider than the scatter.
        assert values.std(axis=0) / errors.mean(axis=0) == pytest.approx(1, abs=0.25)
