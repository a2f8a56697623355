"""`make bench`: the service beside its peers, as ratios in one run."""

import argparse
import itertools
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import httpx
import numpy as np

import service_core as core
from benchmarks.peers import run as peers
from benchmarks.work import (
    BP,
    BROWNIAN,
    VOLATILITY,
    caplets,
    hardware,
    median_seconds,
    nig,
    print_table,
    rate_steps,
    seconds_of,
    spread,
)
from tests.builders import changed, example
from tests.oracles import black
from tests.processes import Server, serving

Request = dict[str, Any]
Row = tuple[str, str, str]

_PLAIN_PATHS = {9: 1 << 20, 39: 1 << 17}
_TARGET = 0.01 * BP


def post(server: Server, request: Request, route: str = "/price/caplet") -> Any:
    return server.http.post(route, json=request, timeout=600).raise_for_status().json()


def timed(
    server: Server, request: Request, repeats: int = 5, route: str = "/price/caplet"
) -> float:
    return median_seconds(lambda: post(server, request, route), repeats)


def in_turn(*timings: Callable[[], float], rounds: int = 9) -> list[float]:
    """The median of each timing. They take turns, so that a change in the machine hits them all."""
    return np.median(
        [[timing() for timing in timings] for _ in range(rounds + 1)][1:], axis=0
    ).tolist()


def timing(server: Server, request: Request) -> Callable[[], float]:
    return lambda: seconds_of(lambda: post(server, request))


def ratio(one: Server, first: Request, other: Server, second: Request) -> list[float]:
    return in_turn(timing(one, first), timing(other, second))


def fresh(request: Request, count: int) -> Request:
    """The same work on a model that the service has not seen, so nothing cached helps."""
    return request | {"model": request["model"] | {"shift": 1e-12 * count}}


def floor_speed(driver: core.Brownian | core.NIG, rates: int, paths: int = 8192) -> float:
    """Paths a second if all that it took were the random numbers and one exp a rate and step."""
    random, tilt = np.random.Generator(np.random.SFC64(0)), np.zeros(1)
    states, results = np.zeros((2, rates, paths))

    def bare() -> None:
        for live in range(rates, 0, -1):
            driver.sample(random, 0.5, tilt, paths)
            np.exp(states[:live], out=results[:live])

    return paths / median_seconds(bare, 15)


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
        "the floor, Brownian": floor_speed(core.Brownian(), rates),
        "the floor, NIG": floor_speed(core.NIG(alpha=12, delta=12), rates),
    }


def throughput(server: Server, financepy: peers.FinancePy) -> list[Row]:
    speeds = {rates: speeds_at(server, financepy, rates) for rates in _PLAIN_PATHS}
    for rates, speed in (peers.quantlib_library() or {}).items():
        speeds[rates]["QuantLib's C++ library"] = speed
    rows = []
    for name, targets in (("Brownian", (5, 10)), ("NIG", (2.5, 5))):
        for (rates, speed), target in zip(speeds.items(), targets, strict=True):
            ours, floor = speed[f"levy-libor, {name}"], speed[f"the floor, {name}"]
            figure = f"{ours / speed['FinancePy']:.1f}×, at {floor / ours:.1f}× the floor's time"
            rows.append(
                (f"paths a second against FinancePy: {name}, {rates} rates", f"{target}×", figure)
            )
    table = [[name, *(f"{speed[name]:,.0f}" for speed in speeds.values())] for name in speeds[9]]
    print_table(["paths a second", "9 rates", "39 rates"], table)
    return rows


def precision(server: Server, financepy: peers.FinancePy) -> list[Row]:
    counter = itertools.count(1)

    def sooner(request: Request, theirs: Callable[[], float]) -> str:
        slow, repeated, new = in_turn(
            theirs,
            lambda: timed(server, request),
            lambda: median_seconds(lambda: post(server, fresh(request, next(counter)))),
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
    request = example(
        "paper-caplets", schemes=["full"], estimate_bias=False, target_std_error=_TARGET
    )
    plain = timing(server, changed(request, "simulation.variance_reduction", False))()
    against_plain = sooner(request, lambda: plain)
    return [
        (
            "time until 9 caplets are within 0.01 bp, against FinancePy with Sobol points",
            "50×",
            against_sobol,
        ),
        (
            "time to a standard error of 0.01 bp on the paper's caplets, against plain",
            "1,000×",
            against_plain,
        ),
    ]


def scaling(one: Server, two: Server) -> list[Row]:
    rows = []
    for label, reduced in (("", True), (", without variance reduction", False)):
        request = caplets(39, nig(12), paths=1 << 17, variance_reduction=reduced)
        taylor, frozen = (
            np.divide(*ratio(one, request, one, changed(request, "simulation.schemes", [scheme])))
            for scheme in ("taylor", "frozen")
        )
        figure = f"{taylor:.2f}× (`frozen`, with no drift to compute: {frozen:.2f}×)"
        rows.append((f"`taylor` against `full`, NIG, 39 rates{label}", "2×", figure))
    request = caplets(39, nig(12), paths=1 << 18)
    times = ratio(one, request, two, request)
    rows.append(("two workers against one", "1.7×", f"{times[0] / times[1]:.2f}×"))
    sizes = {12: 1 << 19, 120: 1 << 14}
    small, large = (
        caplets(n, nig(25), paths=p, variance_reduction=False) for n, p in sizes.items()
    )
    times = ratio(one, small, one, large)
    costs = [t / (rate_steps(n) * p) * 1e9 for t, (n, p) in zip(times, sizes.items(), strict=True)]
    figure = f"{costs[1] / costs[0]:.2f}× ({costs[0]:.1f} ns, then {costs[1]:.1f} ns)"
    return [*rows, ("cost of one rate and step, from 12 to 120 rates", "at most 1.3×", figure)]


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
            status = Path(f"/proc/{server.workers()[0].pid}/status").read_text()
            peaks.append(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6)
    figure = f"{peaks[0]:.0f} MB, then {peaks[1]:.0f} MB"
    return (
        "peak memory of a worker, 120 rates, 1,000 products, at ten times the paths",
        "flat, below 300 MB",
        figure,
    )


def latency(server: Server) -> list[tuple[str, str]]:
    request, counter = example("one-caplet"), itertools.count(1)
    rows = []
    for name, make in (
        ("a repeated", lambda: request),
        ("a new", lambda: fresh(request, next(counter))),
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
    financepy = peers.FinancePy(parser.parse_args().financepy)
    print(hardware(), end="\n\n")
    with financepy.process, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (
            serving(folder, workers=1, max_paths=1 << 28) as one,
            serving(folder, workers=2) as two,
        ):
            rows = [*throughput(one, financepy), *precision(one, financepy), *scaling(one, two)]
            print_table(["measure", "target", "measured"], [*rows, memory(folder)])
            print_table(["on two workers, at default settings", "measured"], latency(two))


if __name__ == "__main__":
    main()
