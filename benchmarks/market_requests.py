"""Calibration requests from files of real quotes, which other projects own and are not shipped.

- SOFR of 19 March 2024, and EUR caps and swaptions of 5 February 2016: the Open Source Risk
  Engine's examples (`market_sabr.csv`, `market_20160205.txt`; modified BSD licence).
- USD LIBOR caps: OpenGamma Strata's tests (`CapletStrippingSetup.java`, Apache-2.0).
- EUR caps of 30 April 2015, with strikes to 3%: QuantLib's test suite (`optionletstripper.cpp`,
  BSD-style licence).
- EUR swaptions at the money, of 30 September 2016: finmath-lib's tests
  (`LIBORMarketModelCalibrationTest.java`, Apache-2.0).
"""

from collections.abc import Iterator
from typing import Any

Request = dict[str, Any]

_EURIBOR = {"period": "6M", "calendar": "TARGET", "day_count": "ACT/360", "fixing_days": 2}
_MERTON = {"type": "merton", "sigma": 0.7, "intensity": 0.5, "jump_mean": 0, "jump_std": 0.5}
_PAPERS_NIG = {"type": "nig", "alpha": 1.5, "beta": 0, "delta": 1.5}
_BROWNIAN = {"type": "brownian"}
_CONSTANT = {"type": "constant", "values": 0.15}
_LEVEL = {"type": "abcd", "a": 0, "b": 0.05, "c": 0.3, "d": 0.1}
_SLOPE = {"type": "abcd", "a": 0.05, "b": 0, "c": 0.5, "d": -0.02}


def months(term: str) -> int:
    return int(term[:-1]) * (12 if term.endswith("Y") else 1)


def _factors(*pairs: tuple[Request, Request]) -> list[Request]:
    return [{"driver": driver, "volatility": volatility} for driver, volatility in pairs]


def swaps(rows: list[Any]) -> list[Request]:
    return [{"type": "swap", "maturity": maturity, "rate": rate} for maturity, rate in rows]


def _caps(rows: list[Any], unit: str = "normal_vol") -> list[Request]:
    return [{"type": "cap", "maturity": m, "strike": strike, unit: vol} for m, strike, vol in rows]


def swaption(exercise: str, length: str, offset: float, vol: float) -> Request:
    terms = {"exercise": exercise, "length": length, "strike": f"atm{offset * 1e4:+.0f}bp"}
    return {"type": "swaption", **terms, "normal_vol": vol}


def lognormal(request: Request) -> Request:
    """The same quotes, for two Brownian factors with humped volatilities and a fitted shift."""
    factors = _factors((_BROWNIAN, _LEVEL), (_BROWNIAN, _SLOPE))
    model = request["model"] | {"factors": factors, "shift": 0.03, "measure": "spot"}
    return request | {"model": model, "fit": ["volatility", "shift"]}


def sofr(data: Request) -> Iterator[tuple[str, Request]]:
    curve = {"index": "SOFR", "quotes": swaps(data["swaps"]), "extrapolate": True}
    market = {"valuation_date": data["valuation_date"], "discount_curve": curve}
    cube, caps = [swaption(*row) for row in data["swaptions"]], _caps(data["caps"])
    core = [
        swaption(exercise, length, offset, vol)
        for exercise, length, offset, vol in data["swaptions"]
        if exercise in ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y")
        and length in ("2Y", "5Y", "10Y")
        and abs(offset) <= 0.02
    ]
    for name, quotes, tenor in (
        ("SOFR swaptions to 10 years, ±200 bp", core, {"end": "21Y"}),
        ("SOFR caps", caps, {"end": "21Y"}),
        ("SOFR, the whole cube", cube, {"end": "61Y", "period": "1Y"}),
        ("SOFR, the cube and the caps", cube + caps, {"end": "61Y", "period": "1Y"}),
    ):
        model = {"tenor": {"index": "SOFR", **tenor}}
        yield name, {"market": market, "model": model, "quotes": quotes}


def usd_libor(data: Request) -> Iterator[tuple[str, Request]]:
    curves = {
        name: data[name] | {"interpolation": "linear_zero", "extrapolate": True}
        for name in ("discount_curve", "forward_curve")
    }
    tenor = _EURIBOR | {"period": "3M", "calendar": "London", "end": "10Y"}
    market = {"valuation_date": data["valuation_date"], **curves}
    request = {"market": market, "quotes": _caps(data["caps"], "black_vol")}
    model = {"tenor": tenor, "measure": "spot", "factors": _factors((_PAPERS_NIG, _CONSTANT))}
    name = "USD LIBOR caps"
    yield f"{name}; the paper's NIG", request | {"model": model}
    shifted = request | {"model": model, "fit": ["volatility", "driver", "shift"]}
    yield f"{name}; the paper's NIG and a fitted shift", shifted
    yield name, request | {"model": {"tenor": tenor}}


def eur_2016(data: Request) -> Iterator[tuple[str, Request]]:
    fras = [
        {"type": "fra", "start": start, "maturity": f"{months(start) + 6}M", "rate": rate}
        for start, rate in data["fras_6m"]
    ]
    deposit = {"type": "deposit", "maturity": "6M", "rate": data["deposit_6m"]}
    market = {
        "valuation_date": data["valuation_date"],
        "discount_curve": {"index": "EONIA", "quotes": swaps(data["ois"])},
        "forward_curve": {
            "index": "EURIBOR6M",
            "quotes": [deposit, *fras, *swaps(data["swaps_6m"])],
        },
    }
    quotes = _caps([row for row in data["caps"] if months(row[0]) <= 120 and row[1] <= 0.05])
    quotes += [
        swaption(exercise, length, 0, vol)
        for exercise, length, vol in data["swaptions"]
        if max(months(exercise), months(length)) <= 120
    ]
    model = {"tenor": {"index": "EURIBOR6M", "end": "21Y"}}
    yield "EUR 2016 caps and swaptions", {"market": market, "model": model, "quotes": quotes}


def eur_caps(data: Request) -> Iterator[tuple[str, Request]]:
    curves = {
        name: data[name] | {"interpolation": "linear_zero"}
        for name in ("discount_curve", "forward_curve")
    }
    market = {"valuation_date": data["valuation_date"], **curves}
    jumps = {"type": "piecewise", "breaks": [1, 3, 6], "drivers": [_MERTON] * 4}
    for years in (10, 30):
        rows = [
            (maturity, strike, vol)
            for maturity, row in zip(data["cap_maturities"], data["cap_normal_vols"], strict=True)
            for strike, vol in zip(data["cap_strikes"], row, strict=True)
            if months(maturity) <= 12 * years and strike <= 0.03
        ]
        request, tenor = {"market": market, "quotes": _caps(rows)}, _EURIBOR | {"end": f"{years}Y"}
        name = f"EUR 2015 caps to {years} years"
        for label, driver in (("Merton with three breaks", jumps), ("lognormal", _BROWNIAN)):
            model = {"tenor": tenor, "shift": 0.03, "factors": _factors((driver, _CONSTANT))}
            yield f"{name}; {label}", request | {"model": model}
        yield name, request | {"model": {"tenor": tenor}}


def eur_swaptions(data: Request) -> Iterator[tuple[str, Request]]:
    terms = {
        "type": "swaption",
        "strike": "atm",
        "fixed_period": "1Y",
        "fixed_day_count": "30E/360",
    }
    quotes = [
        terms
        | {"expiry": expiry, "maturity": f"{months(expiry) + months(length)}M", "normal_vol": vol}
        for expiry, length, vol in data["swaption_normal_vols"]
        if 12 <= months(expiry) <= 120 and months(length) <= 120
    ]
    market = {name: data[name] for name in ("valuation_date", "discount_curve")}
    request, tenor = {"market": market, "quotes": quotes}, _EURIBOR | {"end": "20Y"}
    name = "EUR 2016 swaptions"
    for label, volatilities in (("constant", (_CONSTANT, _CONSTANT)), ("abcd", (_LEVEL, _SLOPE))):
        factors = _factors(*((_BROWNIAN, volatility) for volatility in volatilities))
        model = {"tenor": tenor, "shift": 0.03, "factors": factors}
        yield f"{name}; two Brownian factors, {label}", request | {"model": model}
    yield name, request | {"model": {"tenor": tenor}}


FILES = {
    "usd-sofr-2024-03-19.json": sofr,
    "usd-libor-caps.json": usd_libor,
    "eur-2016-02-05.json": eur_2016,
    "eur-2015-04-30-caps.json": eur_caps,
    "eur-2016-09-30-swaptions.json": eur_swaptions,
}
STABILITY = (
    "SOFR swaptions to 10 years, ±200 bp",
    "EUR 2016 caps and swaptions",
    "USD LIBOR caps; the paper's NIG",
)
