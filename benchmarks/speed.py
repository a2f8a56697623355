"""`make bench`: the service beside its peers, as ratios in one run."""

import argparse
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path

import httpx
import numpy as np

from benchmarks import desk, release
from benchmarks.finite_differences import hull_white
from benchmarks.peers import run as peers
from benchmarks.work import (
    BP,
    BROWNIAN,
    VOLATILITY,
    Request,
    Row,
    caplets,
    fresh,
    hardware,
    in_turn,
    long_swaption,
    median_seconds,
    nig,
    post,
    print_table,
    seconds_of,
    spread,
)
from tests.builders import case, changed, example
from tests.oracles import black
from tests.processes import Server, serving

_PLAIN_PATHS = {9: 1 << 20, 39: 1 << 17}
_TARGET = 0.01 * BP


def timed(
    server: Server, request: Request, repeats: int = 5, route: str = "/price/caplet"
) -> float:
    return median_seconds(lambda: post(server, request, route), repeats)


def timing(server: Server, request: Request) -> Callable[[], float]:
    return lambda: seconds_of(lambda: post(server, request))


def ratio(one: Server, first: Request, other: Server, second: Request) -> list[float]:
    return in_turn(timing(one, first), timing(other, second))


def speeds_at(server: Server, financepy: peers.FinancePy, rates: int) -> dict[str, float]:
    ours, theirs = _PLAIN_PATHS[rates], _PLAIN_PATHS[rates] // 8
    requests = (
        caplets(rates, d, paths=ours, variance_reduction=False) for d in (BROWNIAN, nig(12))
    )
    peer, brownian, jumps = in_turn(
        lambda: financepy.simulate(rates, theirs)[0], *(timing(server, r) for r in requests)
    )
    return {
        "levy-libor, Brownian": ours / brownian,
        "levy-libor, NIG": ours / jumps,
        "FinancePy": theirs / peer,
        "QuantLib's wheel": peers.quantlib_wheel(rates),
    }


def throughput(server: Server, financepy: peers.FinancePy) -> list[Row]:
    speeds = {rates: speeds_at(server, financepy, rates) for rates in _PLAIN_PATHS}
    for rates, speed in (peers.quantlib_library() or {}).items():
        speeds[rates]["QuantLib's C++ library"] = speed
    table = [[name, *(f"{speed[name]:,.0f}" for speed in speeds.values())] for name in speeds[9]]
    print_table(["paths a second", "9 rates", "39 rates"], table)
    return [
        (
            f"paths a second, {driver}, 9 and 39 rates, against {peer}",
            " and ".join(f"{s[f'levy-libor, {driver}'] / s[peer]:.1f}×" for s in speeds.values()),
        )
        for peer in ("QuantLib's C++ library", "FinancePy")
        for driver in ("Brownian", "NIG")
        if peer in speeds[9]
    ]


def precision(server: Server, financepy: peers.FinancePy) -> list[Row]:
    def sooner(request: Request, theirs: Callable[[], float]) -> str:
        slow, repeated, new = in_turn(
            theirs,
            lambda: timed(server, request),
            lambda: median_seconds(lambda: post(server, fresh(request))),
        )
        return (
            f"{slow / repeated:,.0f}× on a repeated model and {slow / new:,.0f}× on a new one "
            f"({repeated * 1e3:.0f} and {new * 1e3:.0f} ms against {slow:.2g} s)"
        )

    # FinancePy keeps every path, so the search stops at 2^22, which take 3.4 GB.
    for paths in (1 << power for power in range(10, 23)):
        if (their_error := financepy.simulate(9, paths, sobol=True)[1]) < _TARGET:
            break
    # Three standard errors inside the tolerance; the true error is then checked against Black.
    request = caplets(9, BROWNIAN, target_std_error=_TARGET / 3)
    error = max(
        abs(
            r["prices"]["full"]["value"]
            - black(r["forward"], r["strike"], VOLATILITY * r["expiry"] ** 0.5, r["annuity"])
        )
        for r in post(server, request)["results"]
    )
    against_sobol = (
        f"{sooner(request, lambda: financepy.simulate(9, paths, sobol=True)[0])}; off by "
        f"{error / BP:.4f} bp, against {their_error / BP:.4f} bp on {paths:,} paths"
    )
    return [
        (
            "time until 9 caplets are within 0.01 bp, against FinancePy with Sobol points",
            against_sobol,
        )
    ]


def inverse_floater(server: Server) -> Iterator[Row]:
    request = case("callable-inverse-floater")["request"]
    # These are the fewest paths, in powers of two, that bring the gap under 5 bp.
    simulation = {"schemes": ["full"], "paths": 8192, "estimate_bias": False}
    request = request | {"products": request["products"][1:], "simulation": simulation}
    if peer := peers.quantlib_inverse_floater():
        theirs, _ = peer
        gap = post(server, request, "/price/book")["results"][0]["bound_gap"]["value"]
        ours = median_seconds(lambda: post(server, fresh(request), "/price/book"))
        yield (
            "the callable inverse floater with both bounds, against QuantLib's `MarketModels`",
            f"{theirs / ours:.1f}× ({ours:.2f} s against {theirs:.1f} s); gap {gap / BP:.1f} bp",
        )


def engines(one: Server, two: Server, plain: Server) -> Iterator[Row]:
    """`plain` is one worker on the numpy engine."""
    spot, terminal = (
        long_swaption(measure, target_std_error=0.05 * BP) for measure in ("spot", "terminal")
    )
    fast, slow = in_turn(
        lambda: seconds_of(lambda: post(one, fresh(spot), "/price/swaption")),
        lambda: seconds_of(lambda: post(plain, fresh(terminal), "/price/swaption")),
        rounds=1,
    )
    yield (
        "5 years into 15 to 0.05 bp: spot and the kernel against terminal and numpy",
        f"{slow / fast:.0f}× ({fast:.2f} s against {slow:.1f} s)",
    )
    for name, driver in (("Brownian", BROWNIAN), ("NIG", nig(12))):
        request = caplets(39, driver, estimate_bias=True)
        numpy, kernel = ratio(plain, request, one, request)
        yield (
            f"the kernel against numpy, {name}, 39 rates, default settings",
            f"{numpy / kernel:.1f}×",
        )
    request = caplets(39, nig(12), paths=1 << 18)
    yield "two workers against one", f"{np.divide(*ratio(one, request, two, request)):.2f}×"
    taylor, frozen = (
        np.divide(*ratio(one, request, one, changed(request, "simulation.schemes", [scheme])))
        for scheme in ("taylor", "frozen")
    )
    yield "`taylor` and `frozen` against `full`, NIG, 39 rates", f"{taylor:.2f}× and {frozen:.2f}×"


def memory(folder: Path) -> Row:
    peaks = []
    for paths in (8192, 81920):
        request = caplets(
            120, nig(25), paths=paths, schemes=["full", "frozen", "taylor"], estimate_bias=True
        )
        expiries = itertools.cycle(request["model"]["tenor"][:-1])
        request["products"] = [
            {"expiry": next(expiries), "strike": 0.02 + 5e-5 * i} for i in range(1000)
        ]
        with serving(folder, workers=1) as server:
            post(server, request)
            peaks.append(desk.peak_megabytes(server))
    figure = f"{peaks[0]:.0f} MB, then {peaks[1]:.0f} MB"
    return (
        "peak memory of a worker, 120 rates, 1,000 products, at ten times the paths",
        figure,
    )


def latency(server: Server) -> list[tuple[str, str]]:
    request = example("one-caplet")
    rows = []
    for name, make in (
        ("a repeated", lambda: request),
        ("a new", lambda: fresh(request)),
    ):
        times = [1e3 * seconds_of(lambda make=make: post(server, make())) for _ in range(500)]
        rows.append((f"one caplet on {name} model", spread(times)))

    def client(deadline: float) -> int:
        with httpx.Client(base_url=server.url) as http:
            count = 0
            while time.monotonic() < deadline:
                count += http.post("/price/caplet", json=request).status_code == 200
            return count

    started = time.monotonic()
    with ThreadPoolExecutor(16) as clients:
        answered = sum(clients.map(client, [started + 8] * 16))
    rows.append(
        (
            "one caplet under 16 clients",
            f"{answered / (time.monotonic() - started):.0f} requests a second",
        )
    )
    paper = timed(server, example("paper-caplets"), 15)
    greeks = timed(server, example("swaption-greeks"), 5, "/price/swaption")
    return [
        *rows,
        ("the paper's 90 caplets, three schemes, all diagnostics", f"{paper * 1e3:.0f} ms"),
        ("all Greeks of one swaption in the paper's model", f"{greeks * 1e3:.0f} ms"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--financepy", required=True, help="a Python that has FinancePy")
    release.add_arguments(parser)
    arguments = parser.parse_args()
    financepy = peers.FinancePy(arguments.financepy)
    print(hardware(), end="\n\n")
    with financepy.process, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (
            serving(folder, workers=1, max_paths=1 << 28) as one,
            serving(folder, workers=2) as two,
            serving(folder, workers=1, engine="numpy", timeout=3000) as plain,
        ):
            with release.serving_the_release(folder, arguments.release) as old:
                print_table(release.HEADER, release.rows(old, one, market=arguments.market))
            rows = chain(
                throughput(one, financepy), precision(one, financepy), inverse_floater(one)
            )
            rows = chain(rows, map(hull_white, [one]), engines(one, two, plain))
            print_table(["on one worker", "measured"], rows)
            print_table(["on two workers, at default settings", "measured"], latency(two))
            print_table(
                ["Greeks, on one worker", "price", "with all deltas and vegas"], desk.greeks(one)
            )
            print_table(["a desk's work", "measured"], chain(desk.work(folder), [memory(folder)]))


if __name__ == "__main__":
    main()
