"""The estimate follows all that takes time or memory. `benchmarks/cost.py` checks its scale."""

import json
import re
from dataclasses import replace

import pytest

from app.operations import OPERATIONS
from app.settings import Settings
from benchmarks.cost_requests import EXTREMES, Shape
from service_core.products.instruments.bermudan import Bermudan
from service_core.products.script.tape import Tape
from tests.builders import ROOT, answer, changed, codes, example, refusal

FEW = Shape(paths=16, rates=10)
BERMUDAN, FORMULA = replace(FEW, kind="bermudan"), replace(FEW, kind="formula", paths=65536)


class Sized(Exception):
    pass


@pytest.fixture
def workload_of(monkeypatch):
    def stop(_, workload, *__):
        raise Sized(workload)

    def sized(request, operation="book"):
        with monkeypatch.context() as patch:
            patch.setattr("app.limits.Limits.affordable_paths", stop)
            with pytest.raises(Sized) as caught:
                answer(operation, request)
        return caught.value.args[0]

    return sized


def is_accepted(request, **settings):
    return callable(OPERATIONS["book"].accept(json.dumps(request).encode(), Settings(**settings)))


@pytest.mark.parametrize(
    ("stage", "shape", "more"),
    [
        ("fitting the rules", BERMUDAN, {"products": 10}),
        ("fitting the rules", BERMUDAN, {"rates": 100}),
        ("the paths", FORMULA, {"states": 16, "terms": 100}),
        ("the plan", FEW, {"rates": 200, "factors": 4}),
        ("the plan", replace(FEW, kind="SOFR cap", products=20), {"max_step": 0.002}),
        ("the bias", FEW, {"max_step": 0.01, "paths": 512}),
        ("the report", FEW, {"products": 2000}),
        (
            "the survey",
            replace(FORMULA, kind="callable", greeks=("delta",)),
            {"greeks": ("gamma",)},
        ),
        (
            "the adjoint",
            replace(FORMULA, kind="digital", rates=60, greeks=("delta",)),
            {"states": 2},
        ),
        ("the bumps", replace(FEW, products=100, greeks=("vega",)), {"factors": 6}),
        ("the hedges", replace(FEW, greeks=("vega",), hedges=1), {"hedges": 100}),
    ],
)
def test_each_kind_of_work_is_counted(workload_of, stage, shape, more):
    def work(shape):
        own = [s.cost for s in workload_of(shape.request()).stages if s.name == stage]
        return sum(cost.once + shape.paths * cost.each_path for cost in own)

    assert work(replace(shape, **more)) > 3 * work(shape) > 0


def test_thousands_of_bermudans_are_refused_before_they_are_resolved(monkeypatch):
    resolved, resolve = [], Bermudan.resolve
    monkeypatch.setattr(Bermudan, "resolve", lambda *args: resolved.append(1) or resolve(*args))
    request = EXTREMES["4,000 Bermudans"].request()
    assert "MAX_WORKER_BYTES" in refusal("book", request)["msg"]
    problem = refusal("book", request, max_worker_bytes=1 << 40, max_work=5e10)
    assert problem["loc"] == ["body", "products"]
    assert "the largest part is fitting the rules" in problem["msg"]
    assert len(resolved) == 2


def test_thousands_of_hedges_are_refused_for_their_memory():
    problem = refusal("book", EXTREMES["2,000 hedges"].request())
    assert (problem["loc"], "MAX_WORKER_BYTES" in problem["msg"]) == (["body", "hedges"], True)


def test_an_excerpt_refuses_nothing_that_the_whole_book_affords(workload_of):
    request = replace(BERMUDAN, products=1400, rates=3).request()
    request["products"][0] |= {"exercises": request["model"]["tenor"][:2]}
    request["products"] += replace(FEW, rates=3, products=200).request()["products"]
    whole = workload_of(request)
    limits = {"max_work": 1.001 * whole.work, "max_worker_bytes": int(whole.worker_bytes) + 1}
    assert is_accepted(request, **limits)
    assert "at least" in refusal("book", request, max_work=whole.work / 2)["msg"]


def test_an_error_in_a_large_book_keeps_its_place():
    request = replace(BERMUDAN, products=1400, rates=3).request()
    request["products"][700] |= {"expiry": 5, "exercises": [2.5]}
    assert refusal("book", request)["loc"][:3] == ["body", "products", 700]


def test_the_paths_that_a_refusal_allows_are_the_most_that_fit():
    request = replace(BERMUDAN, paths=1 << 26).request()
    most = int(re.search(r"at most (\d+) paths", refusal("book", request, max_work=1e9)["msg"])[1])
    assert is_accepted(changed(request, "simulation.paths", most), max_work=1e9)
    assert refusal("book", changed(request, "simulation.paths", most + 1), max_work=1e9)


def test_long_formulas_leave_a_short_tape(workload_of, monkeypatch):
    request = json.loads((ROOT / "tests/data/faults/limits-long-formulas.json").read_text())[
        "request"
    ]
    assert workload_of(request, "structured").worker_bytes < 350e6
    # Three of its 240 periods. An entry for each operation would make 5,000.
    request["model"]["tenor"] = request["model"]["tenor"][:4]
    request["products"][0]["maturity"] = request["model"]["tenor"][-1]
    entries, adjoints = [], Tape.adjoints
    monkeypatch.setattr(
        Tape, "adjoints", lambda *a: entries.append(len(a[0].entries)) or adjoints(*a)
    )
    answer("structured", request)
    assert 0 < max(entries) < 200


def test_a_target_alone_runs_to_the_limit_of_work(workload_of):
    request = example("one-caplet", target_std_error=1e-13)
    workload = workload_of(request, "caplet")
    reply = answer("caplet", request, max_work=workload.fixed_work + 5000.5 * workload.path_work)
    assert (reply["run"]["paths"], codes(reply)) == (5000, {"target_not_reached"})
