"""The core's results take their fields from the client's replies."""

import runpy
from dataclasses import fields

from tests.builders import ROOT

TOOL = runpy.run_path(str(ROOT / ".ci/result_fields.py"))
REPLIES = TOOL["read_replies"]()
SOURCES = [path.read_text(encoding="utf-8") for path in TOOL["RESULTS"]]


def test_the_core_is_up_to_date():
    for source in SOURCES:
        assert TOOL["with_fields"](source, REPLIES) == source, "run make replies"


def test_one_edit_adds_retypes_or_removes_a_field():
    edited = REPLIES.replace("    scheme: str\n", "    theta: Estimate | None = None\n")
    edited = edited.replace("    quadrature_nodes: int\n", "    quadrature_nodes: float\n")
    edited = edited.replace("    steps: int\n", "    steps: int\n    blocks: int\n")
    made = {}
    exec(TOOL["with_fields"](SOURCES[0], edited), made)
    assert [field.name for field in fields(made["Greeks"])] == ["delta", "vega", "gamma", "theta"]
    assert made["Greeks"]().theta is None
    assert made["Diagnostics"].__annotations__["quadrature_nodes"] is float
    assert made["RunInfo"](1, 2, 3, 0.5, blocks=4).blocks == 4


def test_a_new_result_needs_only_its_name_and_docstring():
    empty = 'class Exercise:\n    """It is new."""\n'
    assert "    date: datetime.date | None = None\n" in TOOL["with_fields"](empty, REPLIES)
