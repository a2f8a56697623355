"""Daily means, against sums over every day."""

import datetime
import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import service_core as core
from service_core.products.instruments.product import count_periods
from service_core.products.script.parser import Script
from tests.builders import BP, DRIVERS, full_only
from tests.desk import Desk, fixing_on, from_ql, to_ql
from tests.exotics import assert_same, full, model, priced, swap

STILL = core.Factor(core.Brownian(), core.ConstantVolatility(1e-7))
INSIDE = "(rate > 3.5%) * (rate < 4.5%)"


@pytest.mark.parametrize(
    ("formulas", "every_day"),
    [
        ({"receive": "max(rate, 0) * daily(rate > 0) / accrual - daily(cms(2))"}, False),
        ({"receive": "daily(rate > last)", "next": "rate"}, False),
        ({"receive": "min(daily(rate > 0), 0.5)"}, True),
        ({"receive": "daily(rate > 0) * daily(rate < 1)"}, True),
        ({"receive": "1 / daily(rate)"}, True),
        ({"receive": "daily(rate)", "next": "last + receive"}, True),
        ({"receive": "rate", "stop": "daily(rate > 1)"}, True),
    ],
)
def test_only_a_coupon_that_is_linear_in_its_means_may_skip_days(formulas, every_day):
    state = {"last": (0.0, formulas.get("next", "last"))}
    script = Script.parse(formulas["receive"], "0", state, formulas.get("stop"))
    assert script.needs_every_day == every_day


def test_a_state_may_still_be_called_daily():
    state = {"daily": {"start": 0.02, "next": "daily"}}
    named, plain = priced(model(), swap(receive="daily * 2", state=state), swap(receive=0.04))
    assert full(named).value == pytest.approx(full(plain).value)


@pytest.mark.parametrize(
    ("index", "terms"),
    [
        ("EURIBOR3M", {}),
        ("SOFR", {}),
        ("SONIA", {"lookback_days": 5}),
        ("SOFR", {"lockout_days": 3}),
    ],
)
def test_with_no_volatility_it_counts_quantlib_s_days(index, terms):
    """The first period is running, and the forwards pass the barrier within the second year."""
    desk = Desk("2025-03-12", history=90)
    theirs = {"EURIBOR3M": ql.Euribor3M, "SOFR": ql.Sofr, "SONIA": ql.Sonia}[index](desk.forward)
    calendar, today = theirs.fixingCalendar(), to_ql(desk.today)
    schedule = core.Schedule(period="6M" if index != "EURIBOR3M" else "3M", **terms)
    dates = {"start": "2025-01-15", "maturity": "2027-01-15", "schedule": schedule}
    products = [core.Structured(receive=x, **dates) for x in ("daily(rate > 2.8%)", "daily(rate)")]
    own = core.LiborModel(
        desk.market, desk.on(index=index, end="3Y").tenor, [STILL], measure="spot"
    )
    report = core.price(own, products, full_only(paths=16), cash_flows=True)
    assert {warning.code for warning in report.warnings} <= {
        "periods_left_out", "unusual_volatility", "fixings_unused", "few_paths",
    }  # fmt: skip
    counted, averaged = (result.cash_flows for result in report.results)
    for count, average in zip(counted, averaged, strict=True):
        start, end = to_ql(count.start_date), to_ql(count.end_date)
        locked = calendar.advance(end, -1 - terms.get("lockout_days", 0), ql.Days)
        days = (min(calendar.adjust(start + n, ql.Preceding), locked) for n in range(end - start))
        days = [calendar.advance(day, -terms.get("lookback_days", 0), ql.Days) for day in days]
        rates = np.array([fixing_on(from_ql(d)) if d < today else theirs.fixing(d) for d in days])
        assert count.rate == pytest.approx((rates > 0.028).mean(), abs=1e-6)
        # Holidays move each rate's dates, and so its forward, in a way that no sample can follow.
        assert average.rate == pytest.approx(rates.mean(), abs=0.1 * BP)
    assert sum(0.01 < flow.rate < 0.99 for flow in counted) > 1


def test_a_range_accrual_is_a_sum_of_digitals():
    """In a Gaussian model each day's rate is a shifted lognormal, under any payment's measure."""
    sigma, times = 0.01, 0.25 * np.arange(1, 7)
    factor = core.Factor(core.Brownian(), core.ConstantVolatility(0.25 * sigma))
    own = core.LiborModel(
        core.Market(core.Curve([9], [0.04])), core.Tenor(times), [factor], "1/accrual", "spot"
    )
    (result,) = priced(
        own, swap(start=0.25, maturity=1.25, receive=f"daily({INSIDE})"), paths=65536
    )
    expected = 0.0
    for start in times[:4]:
        days, weights = start + np.arange(92) / 365, np.r_[np.ones(91), 0.25] / 91.25
        deviations = 0.25 * sigma * np.sqrt(days)
        means = 0.01 - deviations**2 / 2 + 0.25 * sigma**2 * days * (days - start)
        low, high = (norm.cdf(math.log1p(0.25 * k), means, deviations) for k in (0.035, 0.045))
        expected += 0.25 * math.exp(-0.04 * (start + 0.25)) * weights @ (high - low)
    assert abs(full(result).value - expected) < 4 * full(result).std_error < 0.006 * expected


def test_a_sample_of_days_is_worth_what_every_day_is():
    terms = {"start": 0.5, "maturity": 2.5, "pay": "2%", "exercises": [1, 1.7]}
    some, every = (
        swap(receive=f"5% * {x}", **terms) for x in (f"daily({INSIDE})", f"min(daily({INSIDE}), 2)")
    )
    own, today = model(), model().term_structure
    counts = [sum(len(r.rates) for r in p.resolve(today).flows.resets) for p in (some, every)]
    assert counts[0] < 90 < 730 <= counts[1] <= count_periods(every, today)
    assert counts[0] <= count_periods(some, today)
    some, every = priced(own, some, every, paths=6144)
    assert_same(full(some), full(every), 1.5 * BP)


def test_a_day_that_has_passed_needs_its_fixing():
    market = core.Market(core.Curve([9], [0.04]), valuation_date=datetime.date(2025, 3, 12))
    tenor = core.Tenor.from_schedule(core.Schedule(index="EURIBOR6M", end="4Y"), market)
    for rate, words in (
        ("rate", "add 2025-03-07"),
        ("cms(2)", "2025-03-07 to market.fixings.CMS2Y"),
    ):
        note = core.Structured(start="2025-03-07", maturity="1Y", receive=f"daily({rate})")
        with pytest.raises(core.InputError, match=words):
            core.price(core.LiborModel(market, tenor, [STILL]), [note])


@pytest.mark.parametrize("end", [1.5, 1.4321])
def test_a_share_of_all_the_days_is_exactly_one(end):
    terms = {"maturity": end, "schedule": core.Schedule(period="6M")}
    sure = swap(receive="(daily(rate > -1) >= 1) * (daily(rate > -1) <= 1)", **terms)
    (result,) = priced(model(), sure, paths=64, variance_reduction=False)
    assert full(result).value == pytest.approx(result.annuity, rel=0.01)


@pytest.mark.parametrize("driver", ["brownian", "variance_gamma"])
def test_a_barrier_s_greeks_are_those_of_repricing(driver):
    """Between its jumps a path of variance gamma stands still, so all its days cross at once."""
    product = swap(
        start=0.5,
        maturity=0.6,
        receive="daily(rate > 4.4%) > 0",
        schedule=core.Schedule(period="3M"),
    )

    def value(**moved):
        own = model(DRIVERS[driver], rates=2, **moved)
        return full(priced(own, product, paths=1 << 16, variance_reduction=False)[0]).value

    own, simulation = model(DRIVERS[driver], rates=2), full_only(paths=1 << 16)
    greeks = core.price(own, [product], simulation, greeks=["delta", "vega"]).results[0].greeks
    delta = 1.02 * (value(rate=0.0405) - value(rate=0.0395)) / 10
    vega = (value(volatility=0.22) - value(volatility=0.18)) / 4
    for ours, theirs in ((greeks.delta.parallel, delta), (greeks.vega.parallel, vega)):
        assert ours.value == pytest.approx(theirs, abs=4 * ours.std_error + 0.03 * theirs)
        assert ours.std_error < 0.06 * theirs
