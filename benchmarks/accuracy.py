"""The figures of docs/accuracy.md. It takes a few minutes on one core."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import norm

import service_core as core
from benchmarks.work import BP, print_table
from tests.builders import ROOT, answer, case, figures, flat_model, full_only, paper_model
from tests.oracles import black

Rows = Iterator[list[str]]


def references() -> Rows:
    for path in sorted((ROOT / "tests/data/cases").iterdir()):
        reference = case(path.stem)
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
    for name, kind in (("paper-caplets", core.Caplet), ("paper-swaptions", core.Swaption)):
        reference = case(name)
        products = [kind(**product) for product in reference["request"]["products"]]
        reports = [
            core.price(paper_model(), products, core.Simulation(seed=seed)) for seed in range(100)
        ]
        shares = []
        for scheme in ("full", "frozen", "taylor"):
            truth = [expected["prices"][scheme]["value"] for expected in reference["expected"]]
            values, errors = np.stack([figures(report, scheme) for report in reports], axis=1)
            shares.append(f"{(np.abs(values - truth) < 1.96 * errors).mean():.1%}")
        yield [f"`{name}`", *shares]


def long_tenor() -> Rows:
    expiries = 0.5 * np.arange(1, 60)
    caplets = [core.Caplet(expiry=time, strike=strike) for strike in (0, 0.04) for time in expiries]
    for name, driver in (
        ("NIG, α = δ = 15", core.NIG(alpha=15, delta=15)),
        ("Brownian", core.Brownian()),
    ):
        model = flat_model(59, driver)
        reports = [
            core.price(model, caplets, full_only(seed=seed, paths=65536)) for seed in range(20)
        ]
        values, errors = np.stack([figures(report) for report in reports], axis=1)
        annuities = [result.annuity for result in reports[0].results[:59]]
        exact = [0.04 * annuity for annuity in annuities]
        if name == "Brownian":
            exact += [
                black(0.04, 0.04, 0.2 * t**0.5, a) for t, a in zip(expiries, annuities, strict=True)
            ]
        scores = (values[:, : len(exact)] - exact) / errors[:, : len(exact)]
        largest = [f"{part.max() / BP:.2f}" for part in np.split(errors, 2, axis=1)]
        yield [
            name,
            *largest,
            f"{scores.mean():+.2f}",
            f"{scores.std():.2f}",
            f"{(np.abs(scores) < 1.96).mean():.1%}",
        ]


def approximations() -> Rows:
    schemes = ["full", "frozen", "taylor", "taylor2"]
    for years, volatility in (
        (2, 0.2),
        (5, 0.2),
        (5, 0.4),
        (10, 0.2),
        (10, 0.4),
        (15, 0.2),
        (20, 0.2),
        (30, 0.2),
    ):
        model = flat_model(2 * years - 1, core.NIG(alpha=15, delta=15), volatility)
        caplets = [core.Caplet(expiry=time, strike="atm") for time in model.tenor.times[:-1]]
        report = core.price(model, caplets, core.Simulation(schemes=schemes, paths=65536))
        cells = []
        for scheme in schemes[1:]:
            if any(
                w.code == "approximation_diverges" and f" {scheme} " in w.message
                for w in report.warnings
            ):
                cells.append("diverges")
            else:
                gaps = [r.approximation_errors[scheme].normal_vol for r in report.results]
                cells.append(f"{np.abs(gaps).max() / BP:.2g}")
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


if __name__ == "__main__":
    print_table(
        ["case", "largest standard error, bp", "largest distance", "least cut in variance"],
        [*references()],
    )
    print_table(["case", "`full`", "`frozen`", "`taylor`"], [*coverage()])
    print_table(
        ["driver", "zero strike, bp", "at the money, bp", "mean score", "its deviation", "covered"],
        [*long_tenor()],
    )
    print_table(["tenor", "volatility", "`frozen`", "`taylor`", "`taylor2`"], [*approximations()])
    print_table(["at-the-money caplet", "delta", "vega"], [*greeks()])
