"""Trades on any dates, priced by the service, against QuantLib's swaps and Black pricers."""

import datetime
import json
import math
import random

import numpy as np
import pytest
import QuantLib as ql

from service_core import InputError
from tests.builders import BP, ROOT, answer
from tests.desk import ACT365, Desk, to_ql
from tests.oracles import black

TODAY = datetime.date(2025, 3, 12)
VOLATILITY, SHIFT = 0.25, 0.01
BROWNIAN = {"type": "brownian"}
MERTON = {"type": "merton", "sigma": 0.7, "intensity": 0.8, "jump_mean": -0.3, "jump_std": 0.6}
NIG = {"type": "nig", "alpha": 6, "beta": -1, "delta": 5}
# A compounded rate has a weaker control.
PATHS = {"EURIBOR6M": 2**14, "SOFR": 2**17}


def priced(desk, tenor, products, driver=BROWNIAN, measure="spot", **simulation):
    factor = {"driver": driver, "volatility": {"type": "constant", "values": VOLATILITY}}
    request = {
        "market": desk.market_document(),
        "model": {"tenor": tenor, "measure": measure, "shift": SHIFT, "factors": [factor]},
        "products": products,
        "simulation": {"schemes": ["full"], "estimate_bias": False} | simulation,
    }
    with desk.out_of_date():
        return [result["prices"]["full"] for result in answer("book", request)["results"]]


def days_on(count):
    return TODAY + datetime.timedelta(count)


def quantlib_index(name, desk):
    return desk.with_fixings(
        ql.Sofr(desk.forward) if name == "SOFR" else ql.Euribor6M(desk.forward)
    )


def schedule_of(index, start, end, period):
    roll, rule = ql.ModifiedFollowing, ql.DateGeneration.Forward
    at_month_end = isinstance(index, ql.OvernightIndex)
    dates = to_ql(start), to_ql(end)
    return ql.Schedule(
        *dates, ql.Period(period), index.fixingCalendar(), roll, roll, rule, at_month_end
    )


def swap_value(desk, index, start, end, strike, is_cap):
    """That of paying the strike, with no lag of payment."""
    if isinstance(index, ql.OvernightIndex):
        schedule = schedule_of(index, start, end, "3M" if is_cap else "1Y")
        swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1, schedule, strike, ql.Actual360(), index)
    else:
        fixed, floating = (
            schedule_of(index, start, end, p) for p in ("6M" if is_cap else "1Y", "6M")
        )
        count = ql.Actual360() if is_cap else ql.Thirty360(ql.Thirty360.BondBasis)
        legs = (fixed, strike, count, floating, index, 0, ql.Actual360())
        swap = ql.VanillaSwap(ql.Swap.Payer, 1, *legs)
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    return swap.NPV()


@pytest.mark.parametrize(
    ("name", "driver", "measure"),
    [
        ("EURIBOR6M", NIG, "terminal"),
        ("EURIBOR6M", MERTON, "spot"),
        ("SOFR", BROWNIAN, "terminal"),
        ("SOFR", NIG, "spot"),
    ],
)
def test_a_call_minus_a_put_is_quantlibs_swap(name, driver, measure):
    desk, draw = Desk(TODAY, history=200), random.Random(7)
    index, products, values = quantlib_index(name, desk), [], []
    for is_cap in (True, False) * 5:
        start = days_on(draw.randrange(-300, 500) if is_cap else draw.randrange(20, 700))
        end, strike = (
            start + datetime.timedelta(draw.randrange(400, 1000)),
            draw.uniform(0.02, 0.04),
        )
        terms = {
            "maturity": str(end),
            "strike": strike,
            "start" if is_cap else "expiry": str(start),
        }
        sides = ("cap", "floor") if is_cap else ("payer", "receiver")
        if not is_cap and draw.random() < 0.5:
            terms["exercise"] = str(days_on(draw.randrange(1, (start - TODAY).days - 3)))
        products += [terms | {"type": "cap" if is_cap else "swaption", "side": s} for s in sides]
        values.append(swap_value(desk, index, start, end, strike, is_cap))
    tenor = {"index": name, "end": "5Y", "period": "6M", "payment_lag": 0}
    prices = priced(desk, tenor, products, driver, measure, paths=PATHS[name])
    for call, put, value in zip(prices[::2], prices[1::2], values, strict=True):
        error = call["std_error"] + put["std_error"]
        assert error < 0.25 * BP
        assert abs(call["value"] - put["value"] - value) < 4 * error + 0.002 * BP


def black_cap(desk, index, start, end, strike):
    volatility = ql.OptionletVolatilityStructureHandle(
        ql.ConstantOptionletVolatility(
            to_ql(TODAY),
            ql.NullCalendar(),
            ql.Following,
            VOLATILITY,
            ACT365,
            ql.ShiftedLognormal,
            SHIFT,
        )
    )
    if not isinstance(index, ql.OvernightIndex):
        cap = ql.Cap(ql.IborLeg([1], schedule_of(index, start, end, "6M"), index), [strike])
        cap.setPricingEngine(ql.BlackCapFloorEngine(desk.discount, volatility))
        return cap.NPV()
    schedule = schedule_of(index, start, end, "3M")
    plain, capped = (ql.OvernightLeg([1], schedule, index, caps=caps) for caps in ([], [strike]))
    ql.setCouponPricer(capped, ql.BlackCompoundingOvernightIndexedCouponPricer(volatility))
    return ql.CashFlows.npv(plain, desk.discount, False) - ql.CashFlows.npv(
        capped, desk.discount, False
    )


def black_cap_timed_by_periods(desk, index, start, end, strike):
    value = 0
    for coupon in map(
        ql.as_coupon, ql.OvernightLeg([1], schedule_of(index, start, end, "3M"), index)
    ):
        first, last = ((d - to_ql(TODAY)) / 365 for d in (coupon.accrualStartDate(), coupon.date()))
        time = first + (last - first) / 3 if first > 0 else last**3 / (3 * (last - first) ** 2)
        annuity = coupon.accrualPeriod() * desk.discount.discount(coupon.date())
        value += black(coupon.rate(), strike, VOLATILITY * math.sqrt(time), annuity, SHIFT)
    return value


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("name", ["EURIBOR6M", "SOFR"])
def test_caps_off_the_grid_are_within_half_a_per_cent_of_black(name, measure):
    desk = Desk(TODAY, history=200)
    index = quantlib_index(name, desk)
    trades = [
        (start, start.replace(year=start.year + years), strike)
        for start, years in (
            (days_on(-50), 2),
            (days_on(47), 1),
            (days_on(130), 3),
            (days_on(400), 2),
        )
        for strike in (0.025, 0.03, 0.04)
    ]
    caps = [{"type": "cap", "start": str(s), "maturity": str(e), "strike": k} for s, e, k in trades]
    tenor = {"index": name, "end": "4Y", "payment_lag": 0}
    prices = priced(desk, tenor, caps, measure=measure, paths=PATHS[name])
    for price, trade in zip(prices, trades, strict=True):
        # QuantLib ends a compounded rate's variance at its last fixing, a day or more before the
        # period's end. On a short cap far out of the money, that alone is worth 0.5%.
        formulas = [black_cap] * (name != "SOFR" or trade[2] < 0.04)
        formulas += [black_cap_timed_by_periods] * (name == "SOFR")
        for formula in formulas:
            theirs = formula(desk, index, *trade)
            assert price["std_error"] < 0.001 * theirs
            assert abs(price["value"] - theirs) < 0.005 * theirs + 4 * price["std_error"], trade


def sofr_caplet(today, lockout=0, fixed_today=False):
    """At the money, from 11 June to 11 September."""
    desk = Desk(today, history=100, fixed_today=fixed_today)
    # With all rates at one level, the whole rate has the volatility of any part of it.
    fixings = dict.fromkeys(map(str, desk.fixings), 0.04 * 360 / 365)
    flat = {"valuation_date": today, "discount_curve": {"times": [2], "zero_rates": [0.04]}}
    desk.market_document = lambda: flat | {"fixings": fixings}
    caplet = {"type": "caplet", "expiry": "2025-06-11", "strike": "atm"}
    products = [caplet | {"schedule": {"lockout_days": lockout}}]
    return priced(desk, {"index": "SOFR", "end": "1Y"}, products, paths=2**16)[0]


@pytest.mark.parametrize(
    ("today", "lockout", "fixed_today"),
    [
        ("2025-06-11", 0, True),
        ("2025-08-16", 0, False),
        ("2025-09-04", 0, True),
        ("2025-09-06", 0, False),
        ("2025-08-11", 5, False),
        ("2025-08-28", 5, False),
    ],
)
def test_a_running_caplet_implies_the_model_s_volatility_on_any_day(today, lockout, fixed_today):
    assert sofr_caplet(today, lockout, fixed_today)["black_vol"] == pytest.approx(0.25, rel=0.005)


@pytest.mark.parametrize("today", ["2025-06-09", "2025-08-28"])
def test_a_lockout_takes_only_the_variance_that_its_daily_fixings_lose(today):
    def deviation(lockout):
        """Of the fixings' sum, each seen at the middle of the days that it earns."""
        calendar, first = ql.Sofr().fixingCalendar(), ql.DateParser.parseISO(today)
        days = calendar.businessDayList(max(first, ql.Date(11, 6, 2025)), ql.Date(11, 9, 2025))
        days = np.array([day - first for day in days])
        gaps, seen = np.diff(days), (days[1:] + days[:-1]) / 2
        seen = np.minimum(seen, seen[-1 - lockout])
        return math.sqrt(gaps @ np.minimum.outer(seen, seen) @ gaps)

    locked, plain = (sofr_caplet(today, lockout)["value"] for lockout in (5, 0))
    assert locked / plain == pytest.approx(deviation(5) / deviation(0), rel=0.01)


def test_two_currencies_are_refused_even_if_the_tenor_names_neither():
    tenor = {"end": "2Y", "period": "3M", "calendar": "TARGET", "day_count": "ACT/360"}
    cap = {"type": "cap", "maturity": "1Y", "strike": 0.03}
    caps = [cap | {"schedule": {"index": name}} for name in ("ESTR", "EURIBOR3M", "SONIA")]
    with pytest.raises(InputError, match="an earlier product is on ESTR") as refused:
        priced(Desk(TODAY), tenor | {"fixing_days": 2}, caps)
    assert refused.value.loc == ("products", 2, "schedule", "index")


def test_a_tenor_that_ends_today_still_prices_what_is_unpaid():
    desk, tenor = Desk("2025-03-12", history=200), {"index": "SOFR", "start": "2024-09-12"}
    cap = {"type": "cap", "start": "2024-09-12", "maturity": "2025-03-12", "strike": 0.01}
    ended, longer = (priced(desk, tenor | {"end": end}, [cap])[0] for end in ("6M", "1Y"))
    assert ended["value"] == pytest.approx(longer["value"], rel=1e-12)
    assert ended["value"] > 10 * BP


@pytest.mark.parametrize("rate", ["term", "compounded"])
@pytest.mark.parametrize("kind", ["caplet", "swaption"])
def test_a_price_is_continuous_as_its_dates_slide_across_a_tenor_date(kind, rate):
    # Every day is open and every period has 182 days, so that only the model can cause a jump.
    tenor = {"end": "1092D", "period": "182D", "calendar": "none", "day_count": "ACT/360"}
    tenor |= {"fixing_days": 0, "rate": rate}
    own = {"schedule": {"period": "182D"}} | ({"length": "364D"} if kind == "swaption" else {})
    products = [
        {"type": kind, "expiry": str(days_on(364 + slide)), "strike": "atm", **own}
        for slide in range(-6, 7)
    ]
    prices = priced(Desk(TODAY), tenor, products, MERTON, paths=2**17)
    values, error = np.array([p["value"] for p in prices]), max(p["std_error"] for p in prices)
    # A day adds about half of 1/364 to an option at the money.
    usual = values[6] / 364 / 2
    assert error < usual / 2
    assert np.abs(np.diff(values) - usual).max() < usual


def fault(name):
    stored = json.loads((ROOT / "tests/data/faults" / f"{name}.json").read_text())
    return answer(stored["route"].removeprefix("/price/"), stored["request"])["results"][0]


@pytest.mark.parametrize(
    ("name", "value", "first_start", "last_end"),
    [
        ("weekend-valuation", 25_620.46, "2026-12-24", "2027-06-24"),
        ("month-end", 81_618.66, "2026-05-29", "2028-11-30"),
        ("new-york-calendar", 24_952.45, "2026-07-03", "2026-10-05"),
    ],
)
def test_a_cap_on_awkward_dates_is_worth_blacks_price(name, value, first_start, last_end):
    result = fault(name)
    caplets, price = result["caplets"], result["prices"]["full"]
    assert (caplets[0]["expiry_date"], caplets[-1]["maturity_date"]) == (first_start, last_end)
    assert price["std_error"] < 5
    assert abs(price["value"] - value) < 4 * price["std_error"] + 0.01


def test_a_february_termination_accrues_its_own_days():
    assert [payment["accrual"] for payment in fault("february-termination")["fixed_leg"]] == [
        178 / 360
    ]
