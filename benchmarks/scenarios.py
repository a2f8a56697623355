"""What do scenarios and theta cost, and how precise are they? `python -m benchmarks.scenarios`."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.books import seasoned_book
from benchmarks.desk import peak_megabytes
from benchmarks.work import Request, fresh, in_turn, post, print_table, seconds_of
from tests.builders import example
from tests.processes import Server, serving

_FEW, _SEEDS = 10, 16
_BERMUDAN = {"type": "bermudan", "expiry": "1Y", "maturity": "10Y", "strike": 0.04}
_SMILES = [
    {"type": "swaption", "expiry": f"{expiry}Y", "length": f"{length}Y", "strike": strike}
    for expiry in (1, 2, 3, 5, 7)
    for length in (1, 2, 5, 8)
    for strike in (0.03, 0.04, 0.05)
]


def _priced(server: Server, request: Request) -> Any:
    return post(server, fresh(request), "/price/book")


def _seconds(server: Server, *requests: Request) -> list[float]:
    actions = (partial(seconds_of, partial(_priced, server, own)) for own in requests)
    return in_turn(*actions, rounds=3)


def _moves(count: int) -> Request:
    return {"scenarios": [{"rates": f"{10 + n % 100}bp"} for n in range(count)]}


def _share(estimate: Request) -> float:
    return float(estimate["std_error"] / abs(estimate["value"])) if estimate["value"] else 0.0


def costs(server: Server, fitted: Request) -> Iterator[list[str]]:
    books = {
        "60 swaptions, automatic model": fitted | {"products": _SMILES},
        "100 seasoned trades": seasoned_book(100),
        "1,000 seasoned trades": seasoned_book(1000),
        "the Bermudan, automatic model": fitted | {"products": [_BERMUDAN]},
    }
    for name, book in books.items():
        price, first, few = _seconds(server, book, book | _moves(1), book | _moves(1 + _FEW))
        reply = _priced(server, book | _moves(1))
        *each, total = (
            _share(own["scenarios"][0]["change"]) for own in (*reply["results"], reply["total"])
        )
        shares = (first - price) / price, (few - first) / _FEW / price
        errors = total, np.median(each), max(each)
        yield [name, *(f"{own:.2f}" for own in shares), *(f"{own:.2%}" for own in errors)]


def theta(server: Server, fitted: Request) -> str:
    request = fitted | {"products": [_BERMUDAN]}
    price, both = _seconds(server, request, request | {"greeks": ["theta"]})
    runs = (
        request | {"greeks": ["theta"], "simulation": fitted["simulation"] | {"seed": seed}}
        for seed in range(_SEEDS)
    )
    thetas = [_priced(server, own)["total"]["greeks"]["theta"] for own in runs]
    values, shares = [own["value"] for own in thetas], [*map(_share, thetas)]
    return (
        f"The Bermudan's theta costs {both / price - 1:.1f} prices. Over {_SEEDS} seeds its error "
        f"is {np.median(shares):.1%}, at worst {max(shares):.1%}, and it scatters by "
        f"{np.std(values, ddof=1) / abs(np.mean(values)):.1%}.\n"
    )


def many(folder: Path) -> Iterator[list[str]]:
    for count in (25, 250):
        with serving(folder, workers=2) as server:
            seconds = seconds_of(partial(_priced, server, seasoned_book(1000) | _moves(count)))
            yield [str(count), f"{seconds:.0f} s", f"{peak_megabytes(server):.0f} MB"]


def main() -> None:
    with tempfile.TemporaryDirectory() as logs:
        with serving(Path(logs), workers=1) as server:
            quoted = example("sofr-calibration")
            model = post(server, quoted, "/calibrate")["model"]
            fitted = {
                "market": quoted["market"],
                "model": model,
                "simulation": {"schemes": ["full"]},
            }
            heads = ["book", "first scenario, in prices", "each further", "error of 10 bp: total"]
            print_table([*heads, "median trade", "worst trade"], costs(server, fitted))
            print(theta(server, fitted))
        print_table(
            ["scenarios on 1,000 trades", "two workers", "a worker's peak"], many(Path(logs))
        )


if __name__ == "__main__":
    main()
