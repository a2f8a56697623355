"""The figures of docs/accuracy.md. It takes a few minutes on one core."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import norm

import service_core as core
from benchmarks.work import BP, print_table
from tests.builders import ROOT, answer, case, figures, flat_model, full_only, paper_model
from tests.hull_white import HullWhite
from tests.oracles import black

Rows = Iterator[list[str]]
PAPER_S = core.NIG(alpha=1.5, delta=1.5)
APPROXIMATIONS = [
    "tenor",
    "volatility",
    *(f"{m}: `{s}`" for m in ("terminal", "spot") for s in ("frozen", "taylor", "taylor2")),
]


def references() -> Rows:
    for path in sorted((ROOT / "tests/data/cases").iterdir()):
        if (reference := case(path.stem))["route"] in ("/price/book", "/exposure"):
            continue
        operation, request = reference["route"].rsplit("/", 1)[1], reference["request"]
        reduced, plain = (
            answer(operation, request | {"simulation": {"variance_reduction": on}})["results"]
            for on in (True, False)
        )
        ours, noisy, theirs = (
            np.array(
                [
                    [
                        (r["prices"][s]["value"], r["prices"][s]["std_error"])
                        for s in ("full", "frozen", "taylor")
                    ]
                    for r in results
                ]
            ).T
            for results in (reduced, plain, reference["expected"])
        )
        scores = np.abs(ours[0] - theirs[0]) / np.hypot(ours[1], theirs[1])
        gains = (noisy[1, 0] / ours[1, 0]) ** 2
        yield [
            f"`{path.stem}`",
            f"{ours[1].max() / BP:.4f}",
            f"{scores.max():.1f}",
            f"{gains.min():,.0f}",
        ]


def coverage() -> Rows:
    """The references are noisier than a price far from the money, so they judge the seeds' mean."""
    for name, kind in (("paper-caplets", core.Caplet), ("paper-swaptions", core.Swaption)):
        reference = case(name)
        products = [kind(**product) for product in reference["request"]["products"]]
        reports = [
            core.price(paper_model(), products, core.Simulation(seed=seed)) for seed in range(100)
        ]
        shares, distances = [], []
        for scheme in ("full", "frozen", "taylor"):
            prices = [expected["prices"][scheme] for expected in reference["expected"]]
            truth, noise = np.array([(price["value"], price["std_error"]) for price in prices]).T
            values, errors = np.stack([figures(report, scheme) for report in reports], axis=1)
            mean, own = values.mean(axis=0), values.std(axis=0) / len(reports) ** 0.5
            shares.append(f"{(np.abs(values - mean) < 1.96 * errors).mean():.1%}")
            distances.append((np.abs(mean - truth) / np.hypot(own, noise)).max())
        yield [f"`{name}`", *shares, f"{max(distances):.1f}"]


def thirty_years() -> Rows:
    model = flat_model(120, PAPER_S, period=0.25, measure="spot")
    expiries, strikes = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0), (0.0, 0.02, 0.04, 0.06, 0.1)
    caplets = [core.Caplet(expiry=time, strike=strike) for time in expiries for strike in strikes]
    reports = [core.price(model, caplets, full_only(seed=seed)) for seed in range(40)]
    shape = len(reports), len(expiries), len(strikes)
    values, errors = np.stack([figures(report) for report in reports], axis=1).reshape(2, *shape)
    plain = figures(core.price(model, caplets, full_only(variance_reduction=False)))[1]
    gains = plain.reshape(shape[1:]) ** 2 / (errors**2).mean(axis=0)
    # The curve gives the zero strikes; the others have only the mean over the seeds.
    truth = values.mean(axis=0)
    truth[:, 0] = [0.04 * result.annuity for result in reports[0].results[:: len(strikes)]]
    covered = np.abs(values - truth) < 1.96 * errors
    for row, expiry in enumerate(expiries):
        cuts = (f"{gain:,.0f}" for gain in (gains[row, 2], gains[row].min()))
        shares = (f"{part.mean():.0%}" for part in (covered[:, row, 0], covered[:, row]))
        yield [f"{expiry:g}", f"{errors[:, row].max() / BP:.2g}", *cuts, *shares]


def approximations(clock: core.CirClock | None = None) -> Rows:
    schemes = ["full", "frozen", "taylor", "taylor2"]
    for years, volatility in (
        (2, 0.2),
        (5, 0.2),
        (5, 0.4),
        (10, 0.2),
        (10, 0.4),
        (20, 0.2),
        (30, 0.2),
    ):
        cells = []
        for measure in ("terminal", "spot"):
            model = flat_model(
                2 * years - 1,
                core.NIG(alpha=15, delta=15),
                volatility,
                measure=measure,
                clock=clock,
            )
            caplets = [core.Caplet(expiry=time, strike="atm") for time in model.tenor.times[:-1]]
            report = core.price(
                model, caplets, core.Simulation(schemes=schemes, estimate_bias=False)
            )
            failed = " ".join(
                w.message for w in report.warnings if w.code == "approximation_diverges"
            )
            for scheme in schemes[1:]:
                gaps = [r.approximation_errors[scheme].normal_vol for r in report.results]
                lost = f" {scheme} " in failed or None in gaps
                cells.append("diverges" if lost else f"{np.abs(gaps).max() / BP:.2g}")
        yield [f"{years} years", f"{volatility:.0%}", *cells]


def greeks() -> Rows:
    for years, expiry in ((5, 2.0), (10, 5.0), (30, 10.0)):
        model = flat_model(2 * years - 1, core.Brownian())
        caplet = core.Caplet(expiry=expiry, strike="atm")
        result = core.price(model, [caplet], full_only(), greeks=["delta", "vega"]).results[0]
        deviation = 0.2 * expiry**0.5
        vega = result.annuity * 0.04 * norm.pdf(deviation / 2) * expiry**0.5 * 0.01
        value = black(0.04, 0.04, deviation, result.annuity)
        delta = (result.annuity * norm.cdf(deviation / 2) * 1.02 - result.maturity * value) * BP
        pairs = ((result.greeks.delta.parallel, delta), (result.greeks.vega.parallel, vega))
        cells = [f"{e.value / exact - 1:+.3%} ± {e.std_error / exact:.3%}" for e, exact in pairs]
        yield [f"{expiry:g} years, on a {years}-year tenor", *cells]


def hull_white() -> Rows:
    for oracle, strike, side in (
        (HullWhite(), 0.04, "payer"),
        (HullWhite(), 0.03, "receiver"),
        (HullWhite(0.1, 0.015, 0.03, 20), 0.03, "payer"),
        (HullWhite(end=30), 0.04, "receiver"),
    ):
        option = core.Bermudan(expiry=1, maturity=oracle.end, strike=strike, side=side)
        report = core.price(oracle.model(), [option], full_only(), greeks=["delta", "gamma"])
        result, exact = report.results[0], oracle.figures(strike, side)
        ours = result.prices["full"], result.greeks.delta.parallel, result.greeks.gamma
        misses = (
            f"{own.value / true - 1:+.2%} ± {own.std_error / abs(true):.2%}"
            for own, true in zip(ours, exact.values(), strict=True)
        )
        terms = f"{oracle.reversion:g}, {oracle.sigma:g}, {oracle.rate:.0%}"
        yield [f"{side} to {oracle.end} years, {strike:.0%}", terms, *misses]


if __name__ == "__main__":
    print_table(
        ["case", "largest standard error, bp", "largest distance", "least cut in variance"],
        [*references()],
    )
    print_table(["case", "`full`", "`frozen`", "`taylor`", "the mean's distance"], coverage())
    cuts, shares = ["cut in variance at the money", "least cut"], ["curve covered", "all covered"]
    print_table(["expiry", "largest standard error, bp", *cuts, *shares], thirty_years())
    print_table(APPROXIMATIONS, approximations())
    print_table(["at-the-money caplet", "delta", "vega"], [*greeks()])
    print_table(["Bermudan", "k, σ, rate", "price", "delta", "gamma"], hull_white())
