"""How much of a Bermudan's move does its hedge take away? `python -m benchmarks.hedging FOLDER`.

It fits real quotes, and books each hedge as printed. Then it moves the quotes at random, fits
again, and revalues the trades in each new market and model.
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.market_requests import months, sofr
from benchmarks.work import BP, Request, post, print_table
from tests.builders import changed
from tests.processes import serving

Ask = Callable[[str, Request], Any]

_FILE = "usd-sofr-2024-03-19.json"


class Move(NamedTuple):
    """In bp. A tilt is the move at 10 years less that at 2; `skew` is for 100 bp of strike."""

    level: float = 0.0
    slope: float = 0.0
    volatility: float = 0.0
    tilt_by_expiry: float = 0.0
    tilt_by_length: float = 0.0
    skew: float = 0.0

    def of(self, calibration: Request) -> Request:
        moved = changed(calibration, "model", calibration["model"])
        for quote in moved["market"]["discount_curve"]["quotes"]:
            quote["rate"] += BP * (self.level + self.slope * _tilt(quote["maturity"]))
        for quote in moved["quotes"]:
            offset = float(quote["strike"].removeprefix("atm").removesuffix("bp") or 0)
            tilts = self.tilt_by_expiry * _tilt(quote["exercise"])
            tilts += self.tilt_by_length * _tilt(quote["length"])
            quote["normal_vol"] += BP * (self.volatility + tilts + self.skew * offset / 100)
        return moved


# Each part of a random move is normal, with about the deviation of a lively day.
DEVIATIONS = Move(6.0, 3.0, 2.0, 1.0, 1.0, 0.5)


def _tilt(term: str) -> float:
    years = months(term) / 12 if term[-1] in "MY" else 0.0
    return float(np.interp(years, [2, 10], [-0.5, 0.5]))


class HedgedBermudan:
    """A payer from 1 year to `years`. `ask` gives the reply of a route to a request."""

    def __init__(self, ask: Ask, calibration: Request, years: int, paths: int) -> None:
        self._ask, model = ask, ask("/calibrate", calibration)["model"]
        self._calibration = calibration | {"model": model}
        self._trade = {"type": "bermudan", "expiry": "1Y", "maturity": f"{years}Y", "strike": 0.04}
        simulation = {"schemes": ["full"], "paths": paths, "estimate_bias": False}
        self._request = {"market": calibration["market"], "model": model, "simulation": simulation}

    def hedge(self, options: list[Request] | str, hold: str) -> list[Request]:
        """The options and the swaps, as the reply prints them."""
        asked = {"greeks": ["delta", "vega"] if options else ["delta"], "hold": hold}
        request = self._request | asked | {"products": [self._trade], "hedges": options}
        reply = self._ask("/price/book", request)
        greeks, quotes = reply["total"]["greeks"], request["market"]["discount_curve"]["quotes"]
        terms = reply.get("hedges", options)
        amounts = [own["notional"] for own in greeks["vega"]["hedges"]] if options else []
        swaps = [{"type": "swap", "maturity": q["maturity"], "strike": q["rate"]} for q in quotes]
        pairs = zip(
            [*terms, *swaps], amounts + greeks["delta"]["hedge"]["discount_curve"], strict=True
        )
        return [own | {"notional": notional} for own, notional in pairs if notional]

    def gains(self, hedges: Sequence[list[Request]], moves: Sequence[Move]) -> Any:
        """What the bare trade gains, its standard error, and its gain with each hedge, by move."""
        markets = [move.of(self._calibration) for move in moves]
        scenarios = [
            {"market": own["market"], "model": self._ask("/calibrate", own)["model"]}
            for own in markets
        ]
        book = [self._trade, *(trade for hedge in hedges for trade in hedge)]
        request = self._request | {"products": book, "scenarios": scenarios}
        changes = [
            [s["change"] for s in r["scenarios"]]
            for r in self._ask("/price/book", request)["results"]
        ]
        bare, *others = np.array([[own["value"] for own in row] for row in changes])
        of_hedges = np.split(np.array(others), np.cumsum([*map(len, hedges)])[:-1])
        errors = [own["std_error"] for own in changes[0]]
        return np.array([bare, errors, *(bare + own.sum(axis=0) for own in of_hedges)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"the folder that holds {_FILE}")
    parser.add_argument("--moves", type=int, default=50)
    arguments = parser.parse_args()
    _, request = next(sofr(json.loads((arguments.folder / _FILE).read_text())))
    draws = np.random.default_rng(0).normal(size=(arguments.moves, len(DEVIATIONS))) * DEVIATIONS
    moves, swaption = [Move(*row) for row in draws.tolist()], {"type": "swaption", "strike": 0.04}
    coterminals = [swaption | {"expiry": f"{n}Y", "maturity": "10Y"} for n in range(1, 10)]
    short = [swaption | {"expiry": f"{n}Y", "length": "2Y"} for n in (1, 2, 3, 5, 7)]
    choices = {
        "swaps alone": ([], "normal_vols"),
        "coterminals, `model` held": ("auto", "model"),
        "coterminals, `normal_vols` held": ("auto", "normal_vols"),
        "and five options on 2 years": (coterminals + short, "normal_vols"),
    }
    with tempfile.TemporaryDirectory() as logs, serving(Path(logs), timeout=3000) as server:
        position = HedgedBermudan(lambda route, r: post(server, r, route), request, 10, 65536)
        hedges = [position.hedge(*choice) for choice in choices.values()]
        batches = (moves[first : first + 5] for first in range(0, len(moves), 5))
        bare, errors, *hedged = np.hstack([position.gains(hedges, own) for own in batches]) / BP
    size = np.sqrt(np.mean(bare**2))
    print(f"The bare moves are {size:.1f} bp, with a noise of {errors.mean():.2f} bp.\n")
    print_table(
        [
            "hedge",
            "median share",
            "worst share",
            "its bare move, bp",
            "largest, bp",
            "share of the root mean square",
        ],
        (
            [
                name,
                f"{np.median(shares := np.abs(left / bare)):.1%}",
                f"{shares.max():.0%}",
                f"{abs(bare[shares.argmax()]):.2f}",
                f"{np.abs(left).max():.2f}",
                f"{np.sqrt(np.mean(left**2)) / size:.1%}",
            ]
            for name, left in zip(choices, hedged, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
