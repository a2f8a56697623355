import numpy as np
import pytest
import QuantLib as ql

from service_core import Curve, InputError

TODAY = ql.Date(12, 3, 2025)
DAYS, RATES = [0, 200, 700, 2000], [0.01, 0.012, -0.003, 0.03]
TIMES = np.array([0.1, 200 / 365, 1.0, 4.0, 2000 / 365, 9.0])


def quantlib_discounts(curve):
    curve.enableExtrapolation()
    return [curve.discount(time) for time in TIMES]


@pytest.mark.parametrize(
    ("compounding", "theirs"),
    [
        ("continuous", (ql.Continuous, ql.Annual)),
        ("annual", (ql.Compounded, ql.Annual)),
        ("quarterly", (ql.Compounded, ql.Quarterly)),
    ],
)
def test_linear_zero_agrees_with_quantlib_inside_and_beyond(compounding, theirs):
    dates = [TODAY + days for days in DAYS]
    reference = ql.ZeroCurve(
        dates, RATES, ql.Actual365Fixed(), ql.NullCalendar(), ql.Linear(), *theirs
    )
    curve = Curve.from_zero_rates(
        np.divide(DAYS, 365),
        RATES,
        compounding=compounding,
        interpolation="linear_zero",
        extrapolate=True,
    )
    assert curve.discount(TIMES) == pytest.approx(quantlib_discounts(reference), rel=1e-12)


def test_log_linear_agrees_with_quantlib_inside_and_beyond():
    factors = [1.0, 1.002, 0.98, 0.85]
    reference = ql.DiscountCurve([TODAY + days for days in DAYS], factors, ql.Actual365Fixed())
    curve = Curve.from_discount_factors(np.divide(DAYS[1:], 365), factors[1:], extrapolate=True)
    assert curve.discount(TIMES) == pytest.approx(quantlib_discounts(reference), rel=1e-12)


def test_simple_rates():
    curve = Curve.from_zero_rates([2.0], [0.05], compounding="simple")
    assert curve.discount(np.array([2.0])) == pytest.approx(1 / 1.1)


def test_a_tenor_just_beyond_the_curve_names_both_times_and_the_remedy():
    with pytest.raises(InputError, match=r"30\.008.*30\.000.*extrapolate"):
        Curve([30.0], [0.02]).discount(np.array([30.008]))


@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero"])
@pytest.mark.parametrize("pillars", [[2.0], [0.0, 1.0, 4.0], [0.5, 1.0, 2.5, 4.0]])
def test_sensitivities_are_the_derivatives_of_the_log_discount_factors(interpolation, pillars):
    rates = 0.03 + 0.01 * np.sin(pillars)
    curve = Curve(pillars, rates, interpolation=interpolation, extrapolate=True)
    times = np.array([-1.0, 0.0, 0.2, 1.0, 1.7, 4.0, 9.0])
    bumped = [curve.bumped(0.01, pillar).discount(times) for pillar in range(len(pillars))]
    slopes = np.log(np.array(bumped) / curve.discount(times)).T / 0.01
    assert curve.sensitivities(times).toarray() == pytest.approx(slopes, abs=1e-12)
