"""The fit is work like any other: shared out, watched, stopped, and bounded."""

import tracemalloc

import numpy as np
import pytest

import service_core as core
from service_core.execution import interruptible
from service_core.montecarlo.paths import Evolvers
from tests.builders import BP, answer, full_only
from tests.exotics import (
    SNOWBALL,
    YEARLY,
    assert_same,
    bermudan,
    full,
    model,
    priced,
    request_of,
    swap,
)


def test_two_workers_give_the_digits_of_one_thread(server):
    request = request_of("bermudan-nig", paths=8192)
    request["products"][0] = {"type": "structured", "start": 1, "maturity": 5, "exercises": YEARLY}
    request["products"][0] |= SNOWBALL
    there = server.http.post("/price/book", json=request).json()
    here = answer("book", request)
    assert (there["results"], there["total"]) == (here["results"], here["total"])


def test_the_numpy_engine_agrees():
    plain, default = (priced(model(), bermudan(), engine=name)[0] for name in ("numpy", None))
    assert_same(full(plain), full(default), 0.2 * BP)


def test_no_path_both_fits_the_rule_and_judges_it(monkeypatch):
    firsts, random = [], Evolvers.random

    def recorded(evolvers, *key, **points):
        firsts.append(key)
        return random(evolvers, *key, **points)

    monkeypatch.setattr(Evolvers, "random", recorded)
    priced(model(), bermudan(), estimate_bias=True)
    assert len(set(firsts)) == len(firsts) > 3


def test_a_target_is_reached_and_no_further():
    report = core.price(model(), [bermudan()], full_only(target_std_error=0.02 * BP))
    assert 0.012 * BP < full(report.results[0]).std_error <= 0.02 * BP


def test_progress_rises_through_the_fit_and_the_simulation():
    seen = []
    core.price(
        model(), [bermudan(), swap(**SNOWBALL)], full_only(paths=64), on_progress=seen.append
    )
    assert (seen[0].stage, seen[-1].stage) == ("fitting the rules", "simulating")
    assert np.all(np.diff([progress.fraction for progress in seen]) >= 0)
    assert seen[-1].fraction == 1


def test_a_fit_stops_at_a_checkpoint(monkeypatch):
    fitted, seen = [], []
    monkeypatch.setattr("service_core.montecarlo.callability.regression._solve", noting(fitted))

    def check():
        if fitted:
            raise TimeoutError

    with pytest.raises(TimeoutError), interruptible(check):
        core.price(model(), [bermudan()], full_only(paths=64), on_progress=seen.append)
    assert (len(fitted), seen) == (1, [])


def noting(calls):
    def solve(_, right, **__):
        calls.append(right)
        return right

    return solve


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        try:
            priced(model(), bermudan(maturity=2), paths=paths)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    priced(model(), bermudan(maturity=2))
    assert peak(1 << 19) < 1.1 * peak(1 << 17)
