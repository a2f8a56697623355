"""These are the netting sets of `benchmarks.exposure`: those that ORE is given, and a large one."""

import datetime
from typing import Any

import numpy as np

from benchmarks.books import business_days
from benchmarks.work import Request
from tests.builders import answer, example
from tests.hull_white_exposure import Lattice, Swap

RATE, SIGMA, REVERSION, NOTIONAL, STRIKE, YEARS = 0.03, 0.01, 0.03, 1e6, 0.03, 20
_DATES = [datetime.date(2025 + n // 4, 1 + 3 * (n % 4), 15) for n in range(4 * YEARS + 1)]
_TIMES = np.array([(date - _DATES[0]).days / 365 for date in _DATES])
# Each has its years, its strike, and whether it pays that.
_SWAPS = [(1 + i % 20, round(0.025 + 0.001 * (i % 11), 6), i % 3 != 0) for i in range(100)]


def beside_ore(case: str) -> Request:
    """State Hull and White's model on half-yearly rates, with `peers/ore_peer.py`'s trades."""
    scales = -np.expm1(-REVERSION * np.diff(_TIMES[::2])) / REVERSION
    volatility = {"type": "abcd", "a": SIGMA, "b": 0, "c": REVERSION, "d": 0, "scales": [*scales]}
    rules = {"calendar": "none", "day_count": "30/360", "roll": "unadjusted", "fixing_days": 0}
    terms = {"fixed_period": "1Y", "fixed_day_count": "30/360", "notional": NOTIONAL}
    products: list[dict[str, Any]] = [
        {"type": "swap", "start": str(_DATES[0]), "maturity": f"{years}Y", "strike": strike}
        | {"side": "payer" if pays else "receiver"}
        for years, strike, pays in _SWAPS
    ]
    if case == "bermudan":
        products = [{"type": "bermudan", "expiry": "1Y", "maturity": f"{YEARS}Y", "strike": STRIKE}]
    return {
        "market": {
            "valuation_date": str(_DATES[0]),
            "discount_curve": {"times": [50], "zero_rates": [RATE]},
        },
        "model": {
            "tenor": {"start": str(_DATES[0]), "end": f"{YEARS}Y", "period": "6M"} | rules,
            "measure": "spot",
            "shift": "1/accrual",
            "factors": [{"driver": {"type": "brownian"}, "volatility": volatility}],
        },
        "products": [product | terms for product in products],
        "exposure": {"counterparty": {"hazard_rate": 0.01, "recovery": 0.4}},
    }


def exact_epe(case: str) -> np.ndarray:
    def swap(start: int, end: int, strike: float, notional: float) -> Swap:
        floating, fixed = range(4 * start, 4 * end + 1, 2), range(4 * start + 4, 4 * end + 1, 4)
        return Swap(floating, fixed, strike, notional)

    lattice = Lattice(_TIMES, RATE, SIGMA, REVERSION)
    if case == "bermudan":
        return lattice.bermudan_epe(swap(1, YEARS, STRIKE, NOTIONAL), range(4, 4 * YEARS, 4))
    return lattice.epe([swap(0, n, k, NOTIONAL * (1 if pays else -1)) for n, k, pays in _SWAPS])


def automatic_sofr() -> Request:
    """Carry the SOFR example's market on to 30 years, and have a model chosen for it."""
    request = example("sofr-calibration")
    curve = request["market"]["discount_curve"]
    curve["quotes"] += [{"type": "swap", "maturity": "31Y", "rate": 0.0395}]
    request["model"] = {"tenor": {"index": "SOFR", "end": "30Y"}}
    return {"market": request["market"], "model": answer("calibrate", request)["model"]}


def mixed_book(fitted: Request, trades: int = 1000) -> Request:
    """Half are swaps; the rest are swaptions, caps, Bermudans, structured swaps and bonds.

    Each has dates of its own, and swaps and caps began in the last two years.
    """
    random, past = np.random.default_rng(0), business_days(-730, 0)
    future = business_days(30, 10 * 365)
    kinds = {"swap": 50, "swaption": 22, "cap": 20, "bermudan": 4, "structured": 2, "bond": 2}
    coupons = [
        {"receive": "max(0.07 - rate, 0)", "pay": "rate"},
        {"receive": "0.05 * (rate < 0.05)", "pay": "rate"},
        {"receive": "max(4 * (cms(10) - cms(2)), 0)", "pay": "rate"},
    ]
    products = []
    for index, kind in enumerate(
        random.choice([*kinds], trades, p=np.array([*kinds.values()]) / 100)
    ):
        begun, later = past[random.integers(len(past))], future[random.integers(len(future))]
        years = int(
            random.choice([3, 4, 5, 7, 10, 15, 20, 30], p=[*[0.15] * 4, 0.2, 0.1, 0.05, 0.05])
        )
        strike, side = round(random.uniform(0.025, 0.05), 4), ("payer", "receiver")[index % 2]
        short, soon = min(years, 10), future[random.integers(500)]
        terms: dict[str, Any] = {
            "swap": {"start": begun, "length": f"{years}Y", "strike": strike, "side": side},
            "swaption": {"exercise": later, "length": f"{min(years, 15)}Y", "strike": strike},
            "cap": {"start": begun, "maturity": _after(begun, short), "strike": strike},
            "bermudan": {"expiry": soon, "length": f"{min(years, 20)}Y", "strike": strike},
            "structured": {"start": soon, "maturity": _after(soon, short), **coupons[index % 3]},
            "bond": {"start": soon, "maturity": _after(soon, short), "coupon": strike},
        }[kind]
        if kind in ("swaption", "bermudan"):
            terms["side"] = side
        elif kind == "structured" and index % 2:
            terms["exercises"] = [_after(soon, year) for year in range(1, short)]
        elif kind == "bond":
            terms["calls"] = [{"date": _after(soon, year), "price": 1} for year in range(2, short)]
        notional = random.normal() * (1e6 if kind == "bond" else 1e7)
        texts = {k: str(v) if isinstance(v, datetime.date) else v for k, v in terms.items()}
        products.append({"type": str(kind), "notional": notional, **texts})
    return {
        "market": fitted["market"] | {"fixings": {str(day): 0.045 for day in past}},
        "model": fitted["model"],
        "products": products,
        "exposure": {
            "dates": [f"{3 * n}M" for n in range(1, 121)],
            "counterparty": {"spread": 0.01, "recovery": 0.4},
        },
    }


def _after(date: datetime.date, years: int) -> str:
    return str(date.replace(year=date.year + years, day=min(date.day, 28 + 3 * (date.month != 2))))
