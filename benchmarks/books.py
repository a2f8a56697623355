"""A desk's book: seasoned SOFR trades with an exercise day each, on a 30-year quarterly model."""

import datetime
from typing import Any

import numpy as np
import QuantLib as ql

TODAY = datetime.date(2025, 3, 12)
_CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)
NIG = {"type": "nig", "alpha": 1.5, "delta": 1.5}


def business_days(first: int, last: int) -> list[datetime.date]:
    """Between so many days from today."""
    days = (TODAY + datetime.timedelta(n) for n in range(first, last))
    return [day for day in days if _CALENDAR.isBusinessDay(ql.Date(day.day, day.month, day.year))]


def seasoned_book(trades: int, caps: float = 0.2) -> dict[str, Any]:
    """Swaptions of 1 to 10 years, exercised within 20; and running caps with 1 to 10 years left."""
    random = np.random.default_rng(0)
    past, future = business_days(-800, 0), business_days(1, 20 * 365 - 10)
    days = random.choice(len(future), trades, replace=trades > len(future))
    products: list[dict[str, Any]] = []
    for index, day in enumerate(days.tolist()):
        years = int(random.integers(1, 11))
        terms = {
            "strike": round(random.uniform(0.025, 0.055), 4),
            "notional": random.normal() * 1e7,
        }
        if index < caps * trades:
            start = past[random.integers(120, len(past))]
            end = start.replace(year=TODAY.year + years, day=min(start.day, 28))
            products.append({"type": "cap", "start": str(start), "maturity": str(end)} | terms)
        else:
            side = ("payer", "receiver")[index % 2]
            swap = {"exercise": str(future[day]), "length": f"{years}Y", "side": side}
            products.append({"type": "swaption"} | swap | terms)
    pillars = [1, 2, 3, 5, 7, 10, 15, 20, 25, 31]
    return {
        "market": {
            "valuation_date": str(TODAY),
            "discount_curve": {"times": pillars, "zero_rates": [0.04] * len(pillars)},
            "fixings": {str(day): 0.04 for day in past if (TODAY - day).days < 110},
        },
        "model": {
            "tenor": {"index": "SOFR", "end": "30Y", "period": "3M"},
            "measure": "spot",
            "factors": [{"driver": NIG, "volatility": {"type": "constant", "values": 0.2}}],
        },
        "products": products,
        "simulation": {"schemes": ["full"]},
    }
