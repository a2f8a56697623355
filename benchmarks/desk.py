"""What a desk's work costs: Greeks against prices, a long tenor, and a large book."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.books import seasoned_book
from benchmarks.work import (
    Request,
    Row,
    fresh,
    in_turn,
    long_swaption,
    post,
    print_table,
    seconds_of,
)
from tests.builders import changed
from tests.processes import Server, serving

_ALL = {"greeks": ["delta", "vega"], "greeks_of": "total"}


def peak_megabytes(server: Server) -> float:
    """Of its largest worker."""
    texts = (Path(f"/proc/{worker.pid}/status").read_text() for worker in server.workers())
    return max(int(re.findall(r"VmHWM:\s*(\d+)", text)[0]) * 1024 / 1e6 for text in texts)


def _seconds(server: Server, *requests: Request, rounds: int = 3) -> list[float]:
    return in_turn(
        *(lambda r=r: seconds_of(lambda: post(server, fresh(r), "/price/book")) for r in requests),
        rounds=rounds,
    )


def greeks(server: Server) -> Iterator[tuple[str, str, str]]:
    """The curve has a pillar for each rate, unless the name says otherwise."""
    requests = {}
    for rates in (20, 80, 120):
        years, base = rates / 4, long_swaption("spot", rates)
        swap = {"maturity": years, "strike": "atm", "fixed_period": "1Y"}
        swaption = {"type": "swaption", "expiry": min(years // 4, 5)} | swap
        requests[f"a swaption, {rates} rates"] = base | {"products": [swaption]}
        requests[f"a Bermudan, {rates} rates"] = base | {
            "products": [{"type": "bermudan", "expiry": 1} | swap]
        }
    daily = {"times": [n / 100 for n in range(1, 3031)], "zero_rates": [0.04] * 3030}
    many = changed(requests["a swaption, 120 rates"], "market.discount_curve", daily)
    requests |= {
        "the same swaption, 3,030 pillars": many,
        "the total of 1,000 trades": seasoned_book(1000),
    }
    for name, request in requests.items():
        price, both = _seconds(
            server, request, request | _ALL, rounds=3 if "swaption" in name else 1
        )
        yield name, f"{price:.2f} s", f"{both:.2f} s, {both / price:.1f}×"


def work(folder: Path) -> Iterator[Row]:
    with serving(folder, workers=2, max_work=1e12) as server:
        swaption = [{"type": "swaption", "expiry": 2, "maturity": 5, "strike": "atm"}]
        short, long = (long_swaption("spot", rates) | {"products": swaption} for rates in (19, 119))
        times = _seconds(server, short, long, rounds=15)
        yield (
            "2 years into 3, on a 5-year and a 30-year tenor",
            " and ".join(f"{t * 1e3:.0f} ms" for t in times),
        )
        for trades in (1000, 10_000):
            (seconds,) = _seconds(server, seasoned_book(trades), rounds=1)
            yield (
                f"a book of {trades:,} trades",
                f"{seconds:.1f} s, with {peak_megabytes(server):.0f} MB in a worker",
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as logs:
        with serving(Path(logs), workers=1) as one:
            print_table(
                ["Greeks, on one worker", "price", "with all deltas and vegas"], greeks(one)
            )
        print_table(["a desk's work", "measured"], work(Path(logs)))
