"""Requests for the cost model: random ones of every size, and some that go far in one direction."""

import math
import random
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.work import Request

DRIVERS: dict[str, dict[str, Any]] = {
    "brownian": {"type": "brownian"},
    "nig": {"type": "nig", "alpha": 12, "delta": 12},
    "merton": {"type": "merton", "sigma": 0.8, "intensity": 1, "jump_mean": 0, "jump_std": 0.4},
    "kou": {"type": "kou", "sigma": 0.7, "intensity": 2, "p_up": 0.4, "eta_up": 9, "eta_down": 8},
    "variance_gamma": {"type": "variance_gamma", "sigma": 0.9, "nu": 0.03, "theta": -0.2},
}
CLOCK = {"type": "cir", "reversion": 0.3, "volatility": 1.5}
EUROPEANS = ("caplet", "free caplet", "cap", "SOFR cap", "swaption")
KINDS = (*EUROPEANS, "bermudan", "formula", "callable", "digital")
TERM_SHEETS = ("swap", "par yield", "bond", "daily range", "daily barrier")
ALL_SCHEMES = ("full", "frozen", "taylor")


@dataclass(frozen=True)
class Shape:
    """A formula has so many `terms` in each of its `states`, and in its coupon."""

    kind: str = "caplet"
    products: int = 1
    rates: int = 40
    years: float = 10
    factors: int = 1
    driver: str = "nig"
    measure: str = "spot"
    breaks: int = 0
    pillars: int = 8
    terms: int = 1
    states: int = 0
    cms: int = 0
    paths: int = 1024
    schemes: tuple[str, ...] = ("full",)
    max_step: float = 0.5
    variance_reduction: bool = True
    estimate_bias: bool = True
    greeks: tuple[str, ...] = ()
    greeks_of: str = "each"
    hedges: int = 0
    scenarios: int = 0
    clock: bool = False
    dates: int = 0

    @property
    def operation(self) -> str:
        """With `dates` it is an exposure."""
        return "exposure" if self.dates else "book"

    def request(self) -> Request:
        times = [self.years * 1.1 * (n + 1) / self.pillars for n in range(self.pillars)]
        settings = ("paths", "schemes", "max_step", "variance_reduction", "estimate_bias")
        request: Request = {
            "market": {"discount_curve": {"times": times, "zero_rates": [0.04] * len(times)}},
            "model": {
                "tenor": [self._time(n) for n in range(self.rates + 1)],
                "measure": self.measure,
                "factors": [self._factor(n) for n in range(self.factors)],
                "clock": CLOCK if self.clock else None,
            },
            "products": [self._product(n) for n in range(self.products)],
            "simulation": {name: getattr(self, name) for name in settings},
        }
        if self.kind == "SOFR cap":
            request["market"]["valuation_date"] = "2025-03-12"
            request["model"]["tenor"] = {
                "index": "SOFR",
                "end": f"{self.years:.0f}Y",
                "period": "6M",
            }
            for factor in request["model"]["factors"]:
                factor["volatility"] = {"type": "constant", "values": 0.15 / self.factors}
        if self.dates:
            request["exposure"] = {"period": self.years / self.dates}
        if self.greeks:
            request |= {"greeks": self.greeks, "greeks_of": self.greeks_of}
        if self.scenarios:
            request["scenarios"] = [{"rates": 1e-5 * (n + 1)} for n in range(self.scenarios)]
        if self.hedges:
            request["hedges"] = [
                replace(self, kind="swaption")._product(n) for n in range(self.hedges)
            ]
        return request

    def _time(self, rate: float) -> float:
        return self.years * (rate + 1) / (self.rates + 1)

    def _factor(self, n: int) -> dict[str, Any]:
        level = 0.15 / math.sqrt(self.factors)
        values = [level * (1 + 0.4 * math.cos(3 * n * r / self.rates)) for r in range(self.rates)]
        volatility: dict[str, Any] = {"type": "constant", "values": values}
        if self.breaks and n == 0:
            breaks = [0.97 * self.years * (b + 1) / (self.breaks + 1) for b in range(self.breaks)]
            rows = [
                [round(v * (1 + 0.1 * math.sin(b)), 4) for v in values]
                for b in range(self.breaks + 1)
            ]
            volatility = {"type": "piecewise", "breaks": breaks, "values": rows}
        return {"driver": DRIVERS[self.driver], "volatility": volatility}

    def _product(self, n: int) -> dict[str, Any]:
        strike, late, end = (
            0.035 + 0.01 * (n * 0.618 % 1),
            -(n + 1) % self.rates,
            self._time(self.rates),
        )
        if self.kind in TERM_SHEETS:
            return self._term_sheet(strike)
        if self.kind == "caplet":
            return {"type": "caplet", "expiry": self._time(late), "strike": strike}
        if self.kind == "free caplet":
            start = (self.years - 0.3) * (1 - n / self.products)
            return {
                "type": "caplet",
                "expiry": start,
                "schedule": {"period": "3M"},
                "strike": strike,
            }
        if self.kind == "SOFR cap":
            dates = {"start": f"{7 * (n % 40 + 1)}D", "maturity": f"{self.years - 1:.0f}Y"}
            return {
                "type": "cap",
                **dates,
                "schedule": {"index": "SOFR", "period": "6M"},
                "strike": strike,
            }
        if self.kind == "cap":
            return {"type": "cap", "maturity": end, "strike": strike}
        if self.kind == "swaption":
            first = (self.rates // 2 + n) % self.rates
            last = self.rates - n // self.rates % (self.rates - first)
            return {
                "type": "swaption",
                "expiry": self._time(first),
                "maturity": self._time(last),
                "strike": strike,
            }
        if self.kind == "bermudan":
            return {"type": "bermudan", "expiry": self._time(0), "maturity": end, "strike": strike}
        return self._structured(strike)

    def _term_sheet(self, strike: float) -> dict[str, Any]:
        first, last = self._time(0), self._time(self.rates - 1)
        span = {"start": first, "maturity": last}
        dates = [self._time(n) + 0.01 for n in range(1, self.rates - 1)]
        if self.kind == "swap":
            return {"type": "swap", **span, "strike": strike}
        if self.kind == "par yield":
            terms = {"expiry": first, "maturity": last, "strike": strike}
            return {"type": "bermudan", **terms, "settlement": "par_yield"}
        if self.kind == "bond":
            calls = [{"date": date, "price": 1} for date in dates]
            return {"type": "bond", **span, "coupon": strike, "calls": calls, "notice_days": 30}
        mean = f"daily(rate < {strike:.6f})"
        coupon = f"8% * ({mean} > 0.5)" if self.kind == "daily barrier" else f"8% * {mean}"
        return {
            "type": "structured",
            **span,
            "receive": coupon,
            "pay": "rate",
            "exercises": dates[::4],
        }

    def _structured(self, strike: float) -> dict[str, Any]:
        names = [
            "rate",
            *(f"s{n}" for n in range(self.states)),
            *(f"cms({n + 1})" for n in range(self.cms)),
        ]
        terms = (f"{names[n % len(names)]}*0.9" for n in range(self.terms))
        mean = f"max({','.join(terms)},0.02)"
        periods = self.rates - math.ceil(self.cms / self._time(0))
        product = {
            "type": "structured",
            "start": self._time(0),
            "maturity": self._time(periods),
            "receive": f"0.08*({mean}>{strike:.6f})" if "digital" in self.kind else mean,
            "pay": f"{strike:.6f}",
            "state": {f"s{n}": {"start": 0.04, "next": mean} for n in range(self.states)},
        }
        if "callable" in self.kind:
            product["exercises"] = [self._time(n) for n in range(1, periods)]
        return product


def random_shape(seed: int) -> Shape:
    choices = random.Random(seed)

    def size(low: float, high: float) -> int:
        return round(math.exp(choices.uniform(math.log(low), math.log(high))))

    kind = choices.choice(KINDS)
    is_european = kind in EUROPEANS
    greeks = choices.choice([(), (), (), ("delta",), ("delta", "vega"), ("gamma",)])
    return Shape(
        kind=kind,
        products=size(1, 40 if kind.endswith("cap") else 600 if is_european else 4),
        rates=size(8, 160 if is_european else 60),
        years=choices.choice([5, 10, 20]),
        factors=choices.choice([1, 1, 2, 3, 6]),
        driver=choices.choice(list(DRIVERS)),
        measure=choices.choice(["spot", "spot", "terminal"]),
        breaks=choices.choice([0, 0, size(2, 60)]),
        pillars=size(2, 60),
        terms=size(1, 40),
        states=choices.choice([0, 1, size(1, 16)]),
        paths=size(200, 60_000 if not greeks else 8000),
        schemes=choices.choice([("full",), ALL_SCHEMES]),
        max_step=choices.choice([0.5, 0.5, 0.05]),
        variance_reduction=choices.random() < 0.8,
        estimate_bias=choices.random() < 0.7,
        greeks=greeks,
        greeks_of=choices.choice(["each", "total"]),
    )


_FEW = Shape(paths=16)
_WIDE = replace(_FEW, rates=400, years=30, factors=10)
_LONG = Shape(kind="formula", states=16, terms=100, variance_reduction=False, paths=256)
_BOTH = ("delta", "vega")
EXTREMES = {
    "a million paths": Shape(products=40, paths=1 << 20),
    "10,000 swaps": Shape(kind="swap", products=10_000, greeks=("delta",)),
    "par yields": Shape(kind="par yield", greeks=_BOTH),
    "bonds with notice": Shape(kind="bond", products=2, greeks=_BOTH),
    "a daily range": Shape(kind="daily range", paths=4096, greeks=_BOTH),
    "a daily barrier": Shape(kind="daily barrier"),
    "its Greeks": Shape(kind="daily barrier", years=3, rates=12, paths=2048, greeks=_BOTH),
    "5,000 steps": Shape(max_step=0.002),
    "5,000 steps, 400 rates": replace(_FEW, rates=400, max_step=0.0022, products=20),
    "400 rates, 10 factors": _WIDE,
    "the same, Brownian, with 400 caplets": replace(_WIDE, driver="brownian", products=400),
    "500 breaks": replace(_FEW, rates=100, breaks=500, products=100),
    "5,000 expiries": Shape(kind="free caplet", products=5000),
    "5,000 swaptions": Shape(kind="swaption", products=5000, rates=100),
    "the same on 10 factors": Shape(kind="swaption", products=5000, rates=100, factors=10),
    "500 caps": Shape(kind="cap", products=500, schemes=ALL_SCHEMES),
    "SOFR caps on short steps": Shape(kind="SOFR cap", products=40, max_step=0.004),
    "SOFR caps, terminal": Shape(
        kind="SOFR cap", products=40, measure="terminal", schemes=ALL_SCHEMES
    ),
    "100 Bermudans": replace(_FEW, kind="bermudan", products=100, rates=10),
    "4,000 Bermudans": replace(_FEW, kind="bermudan", products=4000, rates=19),
    "a Bermudan with 400 rights": replace(_WIDE, kind="bermudan", factors=1),
    "a Bermudan on 10 factors": Shape(kind="bermudan", factors=10, paths=16384),
    "a Bermudan on 2,000 steps": Shape(kind="bermudan", factors=10, max_step=0.005, paths=16),
    "1,000 formulas": replace(_FEW, kind="formula", products=1000, variance_reduction=False),
    "a callable with 16 states": Shape(kind="callable", states=16, terms=17, paths=8192),
    "8 lengths of cms": Shape(kind="callable", rates=119, years=30, cms=8, terms=9),
    "long formulas": replace(_LONG, paths=16384),
    "their vega": replace(_LONG, greeks=("vega",)),
    "vega of 200 swaptions": Shape(kind="swaption", products=200, greeks=_BOTH),
    "delta of 2,000 caplets": Shape(products=2000, greeks=("delta",)),
    "a callable digital with a memory": Shape(
        kind="callable digital", states=2, terms=3, rates=30, greeks=("delta",)
    ),
    "100 hedges": Shape(kind="bermudan", rates=20, greeks=_BOTH, hedges=100),
    "a digital's vega": Shape(kind="digital", greeks=_BOTH, factors=2, paths=16),
    "its delta on 200 rates": replace(
        _WIDE, kind="digital", rates=200, factors=2, pillars=4, greeks=("delta",)
    ),
    "its vega on 400 rates": replace(_WIDE, kind="digital", greeks=("vega",)),
    "gamma on 200 rates": replace(_WIDE, kind="cap", rates=200, factors=3, greeks=("gamma",)),
    "delta on 20,000 pillars": Shape(kind="cap", products=20, pillars=20_000, greeks=("delta",)),
    "600 short Bermudans": replace(_FEW, kind="bermudan", products=600, rates=3, years=2),
    "5,000 short formulas": replace(
        _FEW, kind="formula", products=5000, rates=2, years=1, variance_reduction=False
    ),
    "4 Bermudans with 200 rights": replace(
        _WIDE, kind="bermudan", rates=200, factors=2, products=4
    ),
    "formulas of 4 MB": replace(_LONG, products=300),
    "16 long states on 200 rates": replace(_LONG, rates=200, paths=16, greeks=_BOTH),
    "20,000 swaptions on many paths": Shape(
        kind="swaption", products=20_000, rates=100, paths=1 << 26
    ),
    "20,000 expiries on 10 factors": Shape(
        kind="free caplet", products=20_000, factors=10, paths=4096
    ),
    "vega of 20 Bermudans": Shape(kind="bermudan", products=20, greeks=_BOTH, factors=2),
    "vega of 1,000 caplets on 10 factors": Shape(
        rates=16, products=1000, factors=10, greeks=("vega",), paths=256
    ),
    "gamma of 20 caps on 4 factors": Shape(kind="cap", products=20, factors=4, greeks=("gamma",)),
    "gamma of 200 caps": Shape(kind="cap", products=200, rates=100, greeks=("gamma",)),
    "gamma of 1,000 swaptions on 6 factors": Shape(
        kind="swaption", products=1000, factors=6, greeks=("gamma",), greeks_of="total"
    ),
    "Greeks of SOFR caps": Shape(kind="SOFR cap", products=20, greeks=_BOTH, max_step=0.02),
    "400 hedges": Shape(kind="swaption", rates=80, greeks=("vega",), hedges=400, paths=256),
    "many paths on a clock": Shape(products=40, paths=1 << 18, clock=True),
    "5,000 steps on a clock": Shape(max_step=0.002, clock=True),
    "300 swaptions on a clock": Shape(
        kind="swaption", products=300, rates=80, factors=2, clock=True
    ),
    "5,000 expiries on a clock": Shape(kind="free caplet", products=5000, clock=True),
    "50 Bermudans on a clock": replace(_FEW, kind="bermudan", products=50, rates=10, clock=True),
    "a Bermudan's Greeks on a clock": Shape(kind="bermudan", paths=16384, greeks=_BOTH, clock=True),
    "gamma of 5 caps on a clock": Shape(kind="cap", products=5, greeks=("gamma",), clock=True),
    "exposure of 500 swaps": Shape(kind="swap", products=500, rates=120, dates=120, paths=16384),
    "exposure on 1,500 dates": Shape(kind="swaption", dates=1500, paths=4096),
    "exposure of 200 SOFR caps": Shape(kind="SOFR cap", products=200, dates=40, paths=8192),
    "exposure of 1,000 swaptions": Shape(kind="swaption", products=1000, factors=3, dates=40),
    "exposure of 10 Bermudans on a clock": Shape(
        kind="bermudan", products=10, factors=2, clock=True, dates=40, paths=8192
    ),
    "exposure of 20 callables with a memory": Shape(
        kind="callable", products=20, rates=20, states=2, dates=40, paths=4096
    ),
    "300 scenarios on a caplet": Shape(scenarios=300),
    "20 scenarios on 500 swaptions": Shape(kind="swaption", products=500, scenarios=20),
    "30 scenarios on a clock": Shape(kind="swaption", products=60, scenarios=30, clock=True),
    "10 scenarios on a Bermudan": Shape(kind="bermudan", paths=8192, scenarios=10),
    "theta of 20 caps": Shape(kind="cap", products=20, paths=16384, greeks=("theta",)),
    "2,000 hedges": Shape(kind="swaption", rates=80, greeks=("vega",), hedges=2000, paths=256),
}
