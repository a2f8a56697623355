"""Measures Bermudans and structured swaps. Name sections to run only those; all take minutes."""

import math
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import service_core as core
from benchmarks.peers.run import quantlib_inverse_floater
from benchmarks.work import BP, hardware, print_table
from service_core.pricing.reporting.results import Estimate
from tests.builders import DRIVERS, answer, case, flat_model, full_only
from tests.exotics import RARE_JUMPS, SNOWBALL, request_of
from tests.oracles import black, fourier_call

Rows = Iterator[list[str]]
NIG = core.NIG(alpha=1.5, delta=1.5)
SEEDS = range(40)


def shown(estimate: Estimate | dict[str, float], digits: int = 2) -> str:
    if isinstance(estimate, dict):
        estimate = Estimate(estimate["value"], estimate["std_error"])
    return f"{estimate.value / BP:.{digits}f} ± {estimate.std_error / BP:.{digits}f}"


def results_of(name: str, *indices: int, **simulation: Any) -> list[dict[str, Any]]:
    return answer("book", request_of(name, *indices, estimate_bias=False, **simulation))["results"]


def cases() -> Rows:
    yield ["case", "product", "price", "gap", "reference", "cut in variance"]
    names = ["bermudan-one-factor", "bermudan-two-factors", "bermudan-nig"]
    for name in [*names, "callable-inverse-floater", "structured-hull", "structured-merton"]:
        reference = case(name)
        pairs = zip(results_of(name), results_of(name, variance_reduction=False), strict=True)
        for index, (hedged, plain) in enumerate(pairs):
            product, expected = (
                reference["request"]["products"][index],
                reference["expected"][index],
            )
            label = product.get("id") or ("callable" if "exercises" in product else "swap")
            if product["type"] == "bermudan":
                label = f"{product.get('side', 'payer')}, {product['expiry']} to "
                label += f"{product['maturity']} years, {100 * product['strike']:g}%"
            price, gap = hedged["prices"]["full"], hedged.get("bound_gap")
            yield [
                "" if index else f"`{name}`",
                label,
                shown(price),
                shown(gap) if gap else "",
                "at least " * ("at_least" in expected) + shown(*expected.values()),
                f"{(plain['prices']['full']['std_error'] / price['std_error']) ** 2:,.0f}",
            ]


def seeds() -> Rows:
    yield [
        "over 40 seeds",
        "mean price",
        "scatter / error",
        "mean upper bound",
        "scatter / error",
        "lowest (upper - reference) / error",
        "the gap's scatter / error",
    ]
    chosen = {
        "`bermudan-nig`, payer": ("bermudan-nig", 0),
        "`bermudan-one-factor`, 11 years, 12%": ("bermudan-one-factor", 5),
        "`bermudan-two-factors`, 10%": ("bermudan-two-factors", 1),
        "`callable-inverse-floater`": ("callable-inverse-floater", 1),
        "`structured-merton`, target": ("structured-merton", 1),
    }
    for label, (name, index) in chosen.items():
        results = [results_of(name, index, seed=seed)[0] for seed in SEEDS]
        row = [label, *scatter([result["prices"]["full"] for result in results])]
        if least := case(name)["expected"][index].get("at_least"):
            uppers = [result["upper_bound"] for result in results]
            lowest = min(
                (upper["value"] - least["value"])
                / math.hypot(upper["std_error"], least["std_error"])
                for upper in uppers
            )
            gaps = scatter([result["bound_gap"] for result in results])
            row += [*scatter(uppers), f"{lowest:+.1f}", gaps[1]]
        yield row + [""] * (7 - len(row))


def hard_seeds() -> Rows:
    bounds = ["mean price", "scatter / error", "mean upper bound", "the same"]
    yield ["payer, 1 to 5 years", *bounds, "the gap's"]
    option = core.Bermudan(expiry=1, maturity=5, strike=0.04)
    for label, model in {
        "a jump on one path in 1,000": flat_model(9, RARE_JUMPS, measure="spot"),
        "terminal measure, Kou": flat_model(9, DRIVERS["kou"]),
    }.items():
        reports = [core.price(model, [option], full_only(seed=seed)).results[0] for seed in SEEDS]
        estimates = zip(
            *((r.prices["full"], r.upper_bound, r.bound_gap) for r in reports), strict=True
        )
        lower, upper, gap = (
            scatter([{"value": e.value, "std_error": e.std_error} for e in own])
            for own in estimates
        )
        yield [label, *lower, *upper, gap[1]]


def scatter(estimates: list[dict[str, float]]) -> list[str]:
    values, errors = ([own[part] for own in estimates] for part in ("value", "std_error"))
    deviation = statistics.stdev(values)
    mean = Estimate(statistics.mean(values), deviation / math.sqrt(len(values)))
    return [shown(mean), f"{deviation / statistics.mean(errors):.2f}"]


def speed() -> Rows:
    yield ["callable inverse floater", "lower bound", "gap", "CPU seconds", "wall seconds"]
    results_of("callable-inverse-floater", 1, paths=16)
    for paths in (16384, 4096):
        request, timings = request_of("callable-inverse-floater", 1, paths=paths), []
        for _ in range(5):
            # A curve that has not been seen, so that no plan is kept from the last run.
            request["market"]["discount_curve"]["discount_factors"][0] += 1e-12
            cpu, wall = time.process_time(), time.perf_counter()
            (result,) = answer("book", request)["results"]
            timings.append((time.process_time() - cpu, time.perf_counter() - wall))
        bounds = shown(result["prices"]["full"], 1), shown(result["bound_gap"], 1)
        yield [f"{paths:,} paths", *bounds, *(f"{t:.2f}" for t in np.median(timings, axis=0))]
    if peer := quantlib_inverse_floater():
        yield quantlib_row(*peer)


def quantlib_row(seconds: float, text: str) -> list[str]:
    lower = float(re.findall(r"(\S+)\s+time to build", text)[0])
    gap = map(float, re.findall(r"Upper - lower is, (\S+), with standard error (\S+)", text)[0])
    return [
        "QuantLib's `MarketModels`",
        f"{lower / BP:.1f}",
        shown(Estimate(*gap), 1),
        f"{seconds:.1f}",
        "",
    ]


def approximations() -> Rows:
    yield ["measure", "driver", "product", "full", "frozen - full", "Taylor - full"]
    dates = {"maturity": 10, "exercises": list(range(1, 10))}
    products = {
        "Bermudan": core.Bermudan(expiry=1, strike=0.04, **dates),
        "snowball": core.Structured(start=1, maturity=10, **SNOWBALL),
        "callable snowball": core.Structured(start=1, **SNOWBALL, **dates),
    }
    # The terminal measure needs thinner tails than the paper's NIG has.
    for measure, alpha in (("spot", 1.5), ("terminal", 6)):
        model = flat_model(19, core.NIG(alpha=alpha, delta=alpha), measure=measure)
        report = core.price(model, [*products.values()], core.Simulation(paths=65536))
        for name, result in zip(products, report.results, strict=True):
            errors = (shown(result.approximation_errors[s], 3) for s in ("frozen", "taylor"))
            yield [measure, f"NIG, α = {alpha}", name, shown(result.prices["full"]), *errors]


def jumps() -> Rows:
    """The lognormal model is fitted to the at-the-money swaptions that the Bermudan can become."""
    yield ["driver", "Bermudan", "with jumps", "lognormal", "change", "fit's error"]
    starts, many = list(range(1, 10)), full_only(paths=65536)
    swaptions = [core.Swaption(expiry=start, maturity=10, strike="atm") for start in starts]
    terms = [("payer", 0.04), ("receiver", 0.04), ("payer", 0.06), ("receiver", 0.025)]
    options = [
        core.Bermudan(expiry=1, maturity=10, exercises=starts, side=side, strike=strike)
        for side, strike in terms
    ]
    skewed = core.NIG(alpha=1.5, beta=-0.75, delta=1.5 * 0.75**1.5)
    for label, driver in (("NIG", NIG), ("NIG, β = -0.75", skewed)):
        model = flat_model(19, driver, measure="spot")
        quotes = [
            core.Quote(swaption, normal_vol=result.prices["full"].normal_vol)
            for swaption, result in zip(
                swaptions, core.price(model, swaptions, many).results, strict=True
            )
        ]
        start = flat_model(19, core.Brownian(), measure="spot")
        fit = core.calibrate(start, quotes, many, fit=["volatility"], tolerance=1e-5)
        both = (core.price(own, options, many).results for own in (model, fit.model))
        for (side, strike), *results in zip(terms, *both, strict=True):
            ours, theirs = (result.prices["full"] for result in results)
            yield [
                label,
                f"{side}, {100 * strike:g}%",
                shown(ours),
                shown(theirs),
                f"{ours.value / theirs.value - 1:+.1%}",
                f"{fit.rms_normal_vol / BP:.3f}",
            ]


def digitals() -> Rows:
    """As a share of the exact Greek, which is from Black's formula or from Fourier inversion."""
    yield ["driver", "expiry", "strike", "delta's error", "vega's error"]
    market, many = core.Market(core.Curve([6], [0.04])), full_only(paths=1 << 22)
    trades = [
        (core.Brownian(), *terms) for terms in ((0.5, 0.04), (0.5, 0.05), (5, 0.04), (5, 0.07))
    ]
    for driver, expiry, strike in [*trades, (NIG, 1, 0.04), (NIG, 0.25, 0.04), (NIG, 0.02, 0.0404)]:
        factors = [core.Factor(driver, core.ConstantVolatility(0.2))]
        model = core.LiborModel(market, core.Tenor([expiry, expiry + 0.5]), factors)
        digital = core.Structured(start=expiry, maturity=expiry + 0.5, receive=f"rate > {strike}")
        greeks = core.price(model, [digital], many, greeks=["delta", "vega"]).results[0].greeks
        exact = partial(exact_digital, driver, expiry, strike)
        delta = (exact(0.04 + 1e-5, 0.2) - exact(0.04 - 1e-5, 0.2)) * 5
        vega = (exact(0.04, 0.201) - exact(0.04, 0.199)) * 5
        pairs = (greeks.delta.parallel, delta), (greeks.vega.parallel, vega)
        errors = (f"{e.value / true - 1:+.1%} ± {e.std_error / abs(true):.1%}" for e, true in pairs)
        yield [type(driver).__name__, f"{expiry:g}", f"{100 * strike:g}%", *errors]


def exact_digital(
    driver: Any, expiry: float, strike: float, zero: float, volatility: float
) -> float:
    forward, deviation = 2 * math.expm1(zero / 2), volatility * math.sqrt(expiry)
    low, high = (
        fourier_call(driver, volatility, expiry, forward, own)
        if driver is NIG
        else black(forward, own, deviation, 1)
        for own in (strike - 1e-5, strike + 1e-5)
    )
    return 0.5 * math.exp(-zero * (expiry + 0.5)) * (low - high) / 2e-5


SECTIONS: dict[str, Callable[[], Rows]] = {
    section.__name__: section
    for section in (cases, seeds, hard_seeds, speed, approximations, jumps, digitals)
}

if __name__ == "__main__":
    print(hardware(), end="\n\n")
    for wanted in sys.argv[1:] or SECTIONS:
        rows = SECTIONS[wanted]()
        print_table(next(rows), rows)
