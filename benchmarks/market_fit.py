"""Calibrates to two sets of real EUR quotes: `python -m benchmarks.market_fit FOLDER`.

The folder holds eur-2015-04-30-caps.json and eur-2016-09-30-swaptions.json, which belong to other
projects and are not shipped; docs/calibration.md credits them. Every fit is then repriced through
the pricing route, on other paths.
"""

import argparse
import json
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from app.client import Client
from benchmarks.work import BP, hardware, print_table
from tests.processes import serving

Request = dict[str, Any]

_TENOR = {"period": "6M", "calendar": "TARGET", "day_count": "ACT/360", "fixing_days": 2}
_MERTON = {"type": "merton", "sigma": 0.7, "intensity": 0.5, "jump_mean": 0, "jump_std": 0.5}
_BROWNIAN = {"type": "brownian"}
_CONSTANT = {"type": "constant", "values": 0.15}


def _months(term: str) -> int:
    return int(term[:-1]) * (12 if term.endswith("Y") else 1)


def _model(years: int, *factors: tuple[Request, Request]) -> Request:
    listed = [{"driver": driver, "volatility": volatility} for driver, volatility in factors]
    return {"tenor": _TENOR | {"end": f"{years}Y"}, "shift": 0.03, "factors": listed}


def cap_fits(data: Request) -> Iterator[tuple[str, Request]]:
    curves = {
        name: data[name] | {"interpolation": "linear_zero"}
        for name in ("discount_curve", "forward_curve")
    }
    jumps = {"type": "piecewise", "breaks": [1, 3, 6], "drivers": [_MERTON] * 4}
    for years in (10, 30):
        quotes = [
            {"type": "cap", "maturity": maturity, "strike": strike, "normal_vol": vol}
            for maturity, row in zip(data["cap_maturities"], data["cap_normal_vols"], strict=True)
            for strike, vol in zip(data["cap_strikes"], row, strict=True)
            if _months(maturity) <= 12 * years and strike <= 0.03
        ]
        market = {"valuation_date": data["valuation_date"], **curves}
        for name, driver in (
            ("Merton with breaks at 1, 3 and 6 years", jumps),
            ("lognormal", _BROWNIAN),
        ):
            model = _model(years, (driver, _CONSTANT))
            yield (
                f"caps to {years} years; {name}",
                {"market": market, "model": model, "quotes": quotes},
            )


def swaption_fits(data: Request) -> Iterator[tuple[str, Request]]:
    terms = {
        "type": "swaption",
        "strike": "atm",
        "fixed_period": "1Y",
        "fixed_day_count": "30E/360",
    }
    quotes = [
        terms
        | {"expiry": expiry, "maturity": f"{_months(expiry) + _months(length)}M", "normal_vol": vol}
        for expiry, length, vol in data["swaption_normal_vols"]
        if 12 <= _months(expiry) <= 120 and _months(length) <= 120
    ]
    market = {name: data[name] for name in ("valuation_date", "discount_curve")}
    level = {"type": "abcd", "a": 0, "b": 0.05, "c": 0.3, "d": 0.1}
    slope = {"type": "abcd", "a": 0.05, "b": 0, "c": 0.5, "d": -0.02}
    for name, volatilities in (("constant", (_CONSTANT, _CONSTANT)), ("abcd", (level, slope))):
        model = _model(20, *((_BROWNIAN, volatility) for volatility in volatilities))
        yield (
            f"swaptions; two Brownian factors, {name}",
            {"market": market, "model": model, "quotes": quotes},
        )


def fit_and_reprice(client: Client, request: Request) -> list[str]:
    fit, quotes = client.calibrate(request), request["quotes"]
    products = [
        {k: v for k, v in quote.items() if k not in ("type", "normal_vol")} for quote in quotes
    ]
    price = client.price_cap if quotes[0]["type"] == "cap" else client.price_swaption
    simulation = {"schemes": ["full"], "seed": 1, "paths": 65536}
    reply = price(
        {
            "market": request["market"],
            "model": fit.model,
            "products": products,
            "simulation": simulation,
        }
    )
    # A price with no time value counts as a volatility of zero, as it does in the fit.
    vols = [result.prices["full"].normal_vol or 0 for result in reply.results]
    rms = np.sqrt(np.mean(np.subtract(vols, [quote["normal_vol"] for quote in quotes]) ** 2))
    warned = ", ".join(f"`{code}`" for code in Counter(w.code for w in fit.warnings)) or "none"
    return [
        str(len(quotes)),
        f"{fit.rms_error / BP:.2f}",
        f"{rms / BP:.2f}",
        f"{fit.run.seconds:.0f}",
        warned,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    caps, swaptions = (
        json.loads((folder / name).read_text())
        for name in ("eur-2015-04-30-caps.json", "eur-2016-09-30-swaptions.json")
    )
    print(hardware(), end="\n\n")
    with (
        tempfile.TemporaryDirectory() as logs,
        serving(Path(logs)) as server,
        Client(server.url) as client,
    ):
        rows = [
            [name, *fit_and_reprice(client, r)]
            for name, r in (*cap_fits(caps), *swaption_fits(swaptions))
        ]
    print_table(["fit", "quotes", "error, bp", "repriced, bp", "seconds", "warnings"], rows)


if __name__ == "__main__":
    main()
