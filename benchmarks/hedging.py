"""The whole chain on real quotes: `python -m benchmarks.hedging FOLDER`.

It fits, prices a Bermudan and takes its hedge; then moves the quotes, fits again and reprices.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.market_requests import sofr
from benchmarks.work import BP, Request, post, print_table
from tests.builders import changed
from tests.processes import serving

Ask = Callable[[str, Request], Any]

_FILE = "usd-sofr-2024-03-19.json"


class HedgedBermudan:
    """A payer from 1 year to `years`, against its coterminal swaptions and the curve's own swaps.

    `ask` gives the reply of a route to a request.
    """

    def __init__(self, ask: Ask, calibration: Request, years: int, paths: int) -> None:
        self._ask, self._calibration, self._paths = ask, calibration, paths
        self._model = ask("/calibrate", calibration)["model"]
        swap = {"maturity": f"{years}Y", "strike": 0.04}
        self._trade = {"type": "bermudan", "expiry": "1Y"} | swap
        hedges = [{"type": "swaption", "expiry": f"{n}Y"} | swap for n in range(1, years)]
        market = calibration["market"]
        reply = self._price(market, self._model, [self._trade], greeks=["vega"], hedges=hedges)
        vega = reply["results"][0]["greeks"]["vega"]
        self.unexplained = vega["unexplained"]
        notionals = (hedge["notional"] for hedge in vega["hedges"])
        self._book = [
            self._trade,
            *(h | {"notional": n} for h, n in zip(hedges, notionals, strict=True)),
        ]
        reply = self._price(market, self._model, self._book, greeks=["delta"], greeks_of="total")
        self._deltas = np.array(
            [e["value"] for e in reply["total"]["greeks"]["delta"]["discount_curve"]]
        )
        self._values = _values(reply)

    def moves(self, rates: float, volatilities: float) -> tuple[float, float]:
        """What the bare and the hedged position gain, for moves of all the quotes in bp."""
        request, quotes = self._calibration, self._calibration["market"]["discount_curve"]["quotes"]
        moved = [quote | {"rate": quote["rate"] + rates * BP} for quote in quotes]
        request = changed(request, "market.discount_curve.quotes", moved)
        for quote in request["quotes"]:
            quote["normal_vol"] += volatilities * BP
        model = self._ask("/calibrate", request | {"model": self._model})["model"]
        bare, with_options = (
            _values(self._price(request["market"], model, self._book)) - self._values
        )
        # Each par swap is sized to its bucket, and gains its annuity times the move in its quote.
        return bare, with_options - rates * self._deltas.sum()

    def _price(self, market: Request, model: Request, products: list[Request], **more: Any) -> Any:
        simulation = {"schemes": ["full"], "paths": self._paths, "estimate_bias": False}
        request = {"market": market, "model": model, "products": products, "simulation": simulation}
        return self._ask("/price/book", request | more)


def _values(reply: Any) -> Any:
    return np.array(
        [part["prices"]["full"]["value"] for part in (reply["results"][0], reply["total"])]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"the folder that holds {_FILE}")
    _, request = next(sofr(json.loads((parser.parse_args().folder / _FILE).read_text())))
    with tempfile.TemporaryDirectory() as logs, serving(Path(logs)) as server:
        position = HedgedBermudan(lambda route, r: post(server, r, route), request, 10, 65536)
        print(f"The hedges leave {position.unexplained:.0%} of the vega unexplained.\n")
        rows = []
        for rates, volatilities in ((5, 2), (5, 0), (0, 2)):
            bare, hedged = position.moves(rates, volatilities)
            rows.append(
                [
                    rates,
                    volatilities,
                    f"{bare / BP:+.2f}",
                    f"{hedged / BP:+.2f}",
                    f"{abs(hedged / bare):.1%}",
                ]
            )
    print_table(["rates, bp", "volatilities, bp", "bare, bp", "hedged, bp", "share"], rows)


if __name__ == "__main__":
    main()
