"""What is public must work for ever."""

import inspect
import json

import numpy as np
import pytest

import service_core
from app import client
from app.http.application import create_app
from tests.builders import ROOT, answer, changed
from tests.compatibility import breaks

STORED = ROOT / "tests/data/stored"
CURRENT = create_app().openapi()


def stored(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize(
        "saved", [json.loads(p.read_text()) for p in paths], ids=[p.name for p in paths]
    )


@stored("openapi-*.json")
def test_no_caller_of_a_release_is_broken(saved):
    assert breaks(saved, CURRENT) == []


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("paths./calibrate", {}),
        ("components.schemas.Caplet.required", ["strike", "expiry", "side"]),
        ("components.schemas.Caplet.properties.side.enum", ["cap"]),
        ("components.schemas.KouDriver.properties", {}),
        ("components.schemas.Simulation.properties.seed.default", 1),
        ("components.schemas.Simulation.properties.seed.maximum", 10),
        ("components.schemas.Valuation.required", ["value"]),
        (
            "components.schemas.Run.properties.paths",
            {"anyOf": [{"type": "integer"}, {"type": "null"}]},
        ),
    ],
)
def test_a_breaking_change_is_noticed(path, value):
    assert breaks(CURRENT, changed(CURRENT, path, value))


@pytest.mark.parametrize("schema", ["Caplet", "Result"])
def test_a_new_optional_field_is_no_break(schema):
    assert (
        breaks(
            CURRENT,
            changed(CURRENT, f"components.schemas.{schema}.properties.new", {"type": "string"}),
        )
        == []
    )


def test_openapi_describes_every_field():
    schemas = CURRENT["components"]["schemas"]
    assert [
        (n, f)
        for n, s in schemas.items()
        for f, p in s["properties"].items()
        if not p.get("description")
    ] == []


@stored("*.request.json")
def test_a_saved_request_still_gives_its_price(saved):
    now, then = (
        answer(saved["operation"], saved["request"])["results"][0]["prices"]["full"],
        saved["price"],
    )
    assert now["std_error"] < 2 * then["std_error"]
    assert abs(now["value"] - then["value"]) < 4 * np.hypot(now["std_error"], then["std_error"])


@stored("exposure-*.json")
def test_a_saved_netting_set_still_gives_its_cva(saved):
    now, then = answer("exposure", saved["request"])["cva"], saved["cva"]
    assert now["std_error"] < 2 * then["std_error"]
    assert abs(now["value"] - then["value"]) < 4 * np.hypot(now["std_error"], then["std_error"])


def public_signatures():
    """Each public callable's parameters; a keyword-only one is marked *, an optional one =."""
    named = {f"{m.__name__}.{n}": getattr(m, n) for m in (service_core, client) for n in m.__all__}
    for owner, methods in (
        (service_core.Curve, "from_discount_factors from_zero_rates"),
        (client.Client, "price_caplet price_cap price_swaption calibrate post close"),
    ):
        named |= {
            f"{owner.__name__}.{method}": getattr(owner, method) for method in methods.split()
        }

    def parameters(thing):
        if isinstance(thing, type) and issubclass(thing, Exception):
            return []
        listed = inspect.signature(thing).parameters.values()
        return [
            f"{'*' * (p.kind is p.KEYWORD_ONLY)}{p.name}{'=' * (p.default is not p.empty)}"
            for p in listed
        ]

    return {name: " ".join(parameters(thing)) for name, thing in named.items()}


@stored("names-*.json")
def test_the_library_keeps_its_names_and_arguments(saved):
    current = public_signatures()
    for name, signature in saved.items():
        then, now = signature.split(), current[name].split()
        # An argument may gain a default, but not lose one. Keywords may come in any order.
        kept = [next((new for new in now if new in (old, f"{old}=")), None) for old in then]
        assert None not in kept, name
        placed = [argument for argument in kept if not argument.startswith("*")]
        assert now[: len(placed)] == placed, name
        assert all(added.endswith("=") for added in now if added not in kept), name
