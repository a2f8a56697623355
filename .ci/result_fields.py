"""Writes the fields of the core's results from the client's replies, which are their one source.

The core cannot import pydantic, and the client cannot import the core, so each has its own classes.
A dataclass of the core takes the names and types of the reply that has its name. Its fields keep
their places and defaults, since callers build it by position; a new field goes last.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
REPLIES = [ROOT / f"client/levy_libor_client/{name}.py" for name in ("replies", "exposure")]
RESULTS = [
    ROOT / "service_core/pricing/reporting/results.py",
    *sorted((ROOT / "service_core/calibration/report").glob("*.py")),
    ROOT / "service_core/risk/exposure/results.py",
]
CORE_NAMES = {
    "Run": "RunInfo",
    "PricingReply": "Report",
    "Fit": "Calibration",
    "ExposureReply": "ExposureReport",
}
# Fields that only one side has: the service adds them to a reply, or types them in its own way.
NOT_SHARED = {
    "RunInfo": {"version", "libraries"},
    "Report": {"periods", "curves"},
    "Calibration": {"model", "rates", "curves", "alternatives"},
    "Alternative": {"model"},
    "ExposureReport": {"curves"},
}


def read_replies() -> str:
    return "".join(path.read_text(encoding="utf-8") for path in REPLIES)


def _classes(source: str) -> list[ast.ClassDef]:
    return [node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)]


def _fields(node: ast.ClassDef) -> dict[str, ast.AnnAssign]:
    return {ast.unparse(n.target): n for n in node.body if isinstance(n, ast.AnnAssign)}


def _in_core(field: ast.AnnAssign) -> tuple[str, str | None]:
    """Return the type and the default that a reply's field has in a dataclass."""
    kind = re.sub(r"\w+", lambda word: CORE_NAMES.get(word[0], word[0]), _text(field.annotation))
    default = field.value and _text(field.value)
    if always := re.fullmatch(r"AlwaysSent\[(.*)\]", kind):
        return always[1], None
    if default == "[]":
        # A dataclass may not share a default that can change.
        return f"tuple[{kind.removeprefix('list[')[:-1]}, ...]", "()"
    return kind, default


def _text(node: ast.expr) -> str:
    return ast.unparse(node).replace("'", '"')


def _field_lines(result: ast.ClassDef, reply: ast.ClassDef) -> list[str]:
    old, apart = _fields(result), NOT_SHARED.get(result.name, set())
    shared = {name: field for name, field in _fields(reply).items() if name not in apart}
    lines, after_a_default = [], False
    for name in [n for n in old | shared if n in shared or n in apart]:
        kind, default = _in_core(shared.get(name) or old[name])
        if name in old:
            default = old[name].value and _text(old[name].value)
        elif after_a_default and not default:
            default = "field(kw_only=True)"
        after_a_default |= bool(default)
        lines.append(f"    {name}: {kind} = {default}" if default else f"    {name}: {kind}")
    return lines


def with_fields(results: str, replies: str) -> str:
    """Return the source of a module of results, with the fields that the replies give them."""
    shapes = {CORE_NAMES.get(node.name, node.name): node for node in _classes(replies)}
    lines = results.splitlines()
    # From the end, so that the line numbers of the classes above stay true.
    for result in reversed(_classes(results)):
        if result.name not in shapes:
            continue
        written = _field_lines(result, shapes[result.name])
        if old := list(_fields(result).values()):
            lines[old[0].lineno - 1 : old[-1].end_lineno] = written
        else:
            below_docstring = result.body[0].end_lineno
            lines[below_docstring:below_docstring] = ["", *written]
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    for path in RESULTS:
        source = path.read_text(encoding="utf-8")
        if (written := with_fields(source, read_replies())) != source:
            path.write_text(written, encoding="utf-8")
