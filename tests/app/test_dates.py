"""Dated trades against QuantLib's own instruments."""

import datetime

import pytest
import QuantLib as ql

from tests.builders import BP, answer, changed, codes, refusal

VOLATILITY, SHIFT = 0.21, 0.02
TARGET, ACT365 = ql.TARGET(), ql.Actual365Fixed()


class Desk:
    """One market and schedule, built both as a request and from QuantLib's parts."""

    def __init__(
        self, today, months, end="3Y", start=None, level=0.02, fixings=None, end_of_month=False
    ):
        self.today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(today)
        ql.IndexManager.instance().clearHistories()
        dates = [self.today + days for days in (0, 190, 800, 2500)]
        rates = [
            [level + spread + slope for slope in (0, 0, 0.003, 0.007)] for spread in (0, 0.0035)
        ]
        self.discount, forward = (
            ql.YieldTermStructureHandle(ql.ZeroCurve(dates, r, ACT365)) for r in rates
        )
        period = ql.Period(months, ql.Months)
        self.index = ql.Euribor(period, forward)
        for date, rate in (fixings or {}).items():
            self.index.addFixing(ql.DateParser.parseISO(date), rate)
        first = ql.DateParser.parseISO(start) if start else TARGET.advance(self.today, 2, ql.Days)
        roll = ql.ModifiedFollowing
        if "-" in end:
            last = ql.DateParser.parseISO(end)
        else:
            last = TARGET.advance(first, ql.Period(end), roll, end_of_month)
        self.schedule = ql.Schedule(
            first, last, period, TARGET, roll, roll, ql.DateGeneration.Forward, end_of_month
        )
        curves = [
            {"dates": [d.ISO() for d in dates], "zero_rates": r, "interpolation": "linear_zero"}
            for r in rates
        ]
        tenor = {"start": start, "end": end, "period": f"{months}M", "calendar": "TARGET"}
        tenor |= {"day_count": "ACT/360", "fixing_days": 2, "end_of_month": end_of_month}
        factor = {
            "driver": {"type": "brownian"},
            "volatility": {"type": "constant", "values": VOLATILITY},
        }
        self.request = {
            "market": {
                "valuation_date": today,
                "discount_curve": curves[0],
                "forward_curve": curves[1],
                "fixings": fixings,
            },
            "model": {"tenor": tenor, "shift": SHIFT, "factors": [factor]},
            "simulation": {"schemes": ["full"], "estimate_bias": False},
        }

    def cap(self, side, strike, skipped):
        leg = ql.IborLeg([1.0], self.schedule, self.index, ql.Actual360(), ql.ModifiedFollowing)[
            skipped:
        ]
        instrument = (ql.Cap if side == "cap" else ql.Floor)(leg, [strike])
        volatility = ql.QuoteHandle(ql.SimpleQuote(VOLATILITY))
        instrument.setPricingEngine(
            ql.BlackCapFloorEngine(self.discount, volatility, ACT365, SHIFT)
        )
        return instrument

    def ask(self, operation, *products):
        # The service must not read QuantLib's evaluation date, so it is set to nonsense.
        ql.Settings.instance().evaluationDate = ql.Date(1, 1, 1980)
        try:
            return answer(operation, self.request | {"products": products})
        finally:
            ql.Settings.instance().evaluationDate = self.today


SEASONED = {
    "today": "2025-03-12",
    "months": 6,
    "start": "2024-01-15",
    "fixings": {"2025-01-13": 0.031},
}
DESKS = {
    "6M": {"today": "2025-03-12", "months": 6},
    "3M over Easter": {"today": "2025-04-16", "months": 3},
    "dates on Good Friday": {"today": "2025-04-01", "months": 6},
    "year end": {"today": "2025-12-23", "months": 3},
    "month's end": {"today": "2025-10-29", "months": 3},
    "end-of-month rule": {"today": "2025-02-26", "months": 6, "end_of_month": True},
    "stub": {"today": "2025-03-12", "months": 6, "end": "2027-11-03"},
    "negative rates": {"today": "2020-06-10", "months": 6, "level": -0.009},
    "seasoned": SEASONED,
}


@pytest.mark.parametrize("name", DESKS)
def test_caps_and_floors_agree_with_the_black_engine(name):
    desk, seasoned = Desk(**DESKS[name]), name == "seasoned"
    strike = DESKS[name].get("level", 0.02) + 0.005
    product = {
        "maturity": DESKS[name].get("end", "3Y"),
        "strike": strike,
        "start": DESKS[name].get("start"),
    }
    reply = desk.ask("cap", product | {"side": "cap"}, product | {"side": "floor"})
    for side, result in zip(("cap", "floor"), reply["results"], strict=True):
        price, theirs = result["prices"]["full"], desk.cap(side, strike, 0 if seasoned else 1)
        assert price["std_error"] < 0.005 * BP
        assert abs(price["value"] - theirs.NPV()) < 4 * price["std_error"]
        assert price["black_vol"] == pytest.approx(VOLATILITY, abs=1e-4)
    coupons = [ql.as_floating_rate_coupon(c) for c in theirs.floatingLeg() if c.date() > desk.today]
    for ours, coupon in zip(result["caplets"], coupons, strict=True):
        dates = [coupon.fixingDate(), coupon.accrualStartDate(), coupon.date()]
        assert [ours[f"{n}_date"] for n in ("fixing", "expiry", "maturity")] == [
            d.ISO() for d in dates
        ]
        assert ours["accrual"] == pytest.approx(coupon.accrualPeriod(), rel=1e-14)
        assert ours["forward"] == pytest.approx(coupon.indexFixing(), rel=1e-10)
    assert ("periods_left_out" in codes(reply)) == seasoned


def test_a_payer_minus_a_receiver_is_the_forward_swap():
    desk = Desk("2025-03-12", 6, end="6Y")
    desk.request["model"]["factors"][0]["driver"] = {
        "type": "nig",
        "alpha": 5,
        "beta": -1,
        "delta": 4,
    }
    swaption = {
        "expiry": "2Y",
        "maturity": "6Y",
        "strike": 0.027,
        "fixed_period": "1Y",
        "fixed_day_count": "30E/360",
    }
    payer, receiver = desk.ask("swaption", swaption, swaption | {"side": "receiver"})["results"]
    dates = list(desk.schedule)[4:]
    fixed, floating = ql.Schedule(dates[::2]), ql.Schedule(dates)
    thirty = ql.Thirty360(ql.Thirty360.European)
    swap = ql.VanillaSwap(
        ql.Swap.Payer,
        1,
        fixed,
        0.027,
        thirty,
        floating,
        desk.index,
        0,
        ql.Actual360(),
        ql.Unadjusted,
    )
    swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    prices = [result["prices"]["full"] for result in (payer, receiver)]
    error = sum(price["std_error"] for price in prices)
    assert abs(prices[0]["value"] - prices[1]["value"] - swap.NPV()) < 4 * error < 0.05 * BP
    assert payer["forward"] == pytest.approx(swap.fairRate(), rel=1e-11)
    assert payer["annuity"] == pytest.approx(-swap.fixedLegBPS() / BP, rel=1e-11)
    assert [payment["date"] for payment in payer["fixed_leg"]] == [
        date.ISO() for date in dates[2::2]
    ]


def test_a_missing_fixing_is_an_error_only_for_a_product_that_needs_it():
    desk = Desk(**SEASONED | {"fixings": {"2025-01-15": 0.031}})
    cap = {"maturity": "3Y", "strike": 0.02}
    assert codes(desk.ask("cap", cap)) == {"fixings_unused", "periods_left_out"}
    problem = refusal("cap", desk.request | {"products": [cap | {"start": "2025-01-15"}]})
    assert "add 2025-01-13 to market.fixings" in problem["msg"]


@pytest.mark.parametrize(("fixings", "rate"), [(None, 0.0233), ({"2025-03-12": 0.05}, 0.05)])
def test_a_rate_that_fixes_today_has_fixed(fixings, rate):
    reply = Desk("2025-03-12", 6, fixings=fixings).ask("caplet", {"expiry": "0M", "strike": 0.01})
    result = reply["results"][0]
    assert result["forward"] == pytest.approx(rate, abs=1e-4)
    assert result["prices"]["full"]["value"] == pytest.approx(
        result["annuity"] * (result["forward"] - 0.01)
    )
    assert (result["prices"]["full"]["std_error"], reply["run"]["steps"]) == (0, 0)


def test_a_fixing_in_the_wrong_unit_is_queried():
    desk = Desk(**SEASONED | {"fixings": {"2025-01-13": 0.31}})
    assert "high_rates" in codes(desk.ask("caplet", {"expiry": "1Y", "strike": 0.02}))


def test_accruals_are_kept_apart_from_model_time():
    period = Desk("2025-03-12", 6).ask("caplet", {"expiry": "1Y", "strike": "atm"})["periods"][2]
    start, end = (datetime.date.fromisoformat(period[f"{name}_date"]) for name in ("start", "end"))
    assert period["accrual"] == (end - start).days / 360
    assert period["end"] - period["start"] == pytest.approx((end - start).days / 365)


def test_what_has_expired_or_paid_is_refused():
    request = Desk(**SEASONED).request
    for operation, product in (
        ("swaption", {"expiry": "1Y", "maturity": "3Y"}),
        ("caplet", {"expiry": "6M"}),
    ):
        assert (
            refusal(operation, request | {"products": [product | {"strike": 0.02}]})["type"]
            == "expired"
        )


def test_a_fixed_period_on_a_tenor_of_times():
    request = changed(Desk("2025-03-12", 6).request, "model.tenor", [1, 1.5, 2, 2.5, 3, 3.5])
    request["products"] = [{"expiry": 1, "maturity": 3.5, "strike": "atm", "fixed_period": "1Y"}]
    leg = answer("swaption", request)["results"][0]["fixed_leg"]
    assert [(payment["time"], payment["accrual"]) for payment in leg] == [
        (2, 1),
        (3, 1),
        (3.5, 0.5),
    ]
    assert (
        "no days to count"
        in refusal("swaption", changed(request, "products.0.fixed_day_count", "30/360"))["msg"]
    )
