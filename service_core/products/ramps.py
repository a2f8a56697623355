"""Finds a jump in disguise: two kinks of a formula so close that few paths fall between them.

`min(max((rate - 0.04) / 0.0001, 0), 1)` is continuous, but all of its slope lies in one basis
point. On any path a formula is one of a few linear *pieces*, and it kinks where two are equal.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, islice, pairwise, product

from service_core.products.formula import Node, Script

# A ramp of 10 bp is about as noisy as a wide bump. Kinks closer than the second are the same one.
_NARROW, _SAME = 0.00099, 1e-12
# Beyond so many pieces a part counts as one unknown, which keeps the work small.
_MOST_PIECES = 16

# Multiples of names and of whatever is not linear, with the constant under "".
Piece = dict[str, float]


def has_narrow_ramp(script: Script) -> bool:
    kinks: list[Piece] = []
    for root in script.roots:
        _pieces(root, kinks)
    levels = defaultdict(list)
    for kink in kinks:
        if slopes := sorted((name, size) for name, size in kink.items() if name and size):
            largest = max((size for _, size in slopes), key=abs)
            direction = tuple((name, round(size / largest, 9)) for name, size in slopes)
            levels[direction].append(kink.get("", 0.0) / largest)
    gaps = (b - a for parallel in levels.values() for a, b in pairwise(sorted(parallel)))
    return any(_SAME < gap < _NARROW for gap in gaps)


def _pieces(node: Node, kinks: list[Piece]) -> list[Piece]:
    """The node's own. Its kinks are added to `kinks`, each as what is zero there."""
    if node.kind == "number":
        return [{"": node.number}]
    parts = [_pieces(part, kinks) for part in node.parts]
    found: Iterable[Piece | None] = [None]
    if node.kind in ("min", "max"):
        pairs = (pair for two in combinations(parts, 2) for pair in product(*two))
        kinks += [_added(a, b, -1) for a, b in islice(pairs, _MOST_PIECES**2)]
        found = (piece for part in parts for piece in part)
    elif node.kind in ("+", "-", "*", "/"):
        found = (_joined(node.kind, a, b) for a, b in product(*parts))
    pieces = list(islice(found, _MOST_PIECES + 1))
    if len(pieces) > _MOST_PIECES or None in pieces:
        return [{_spelling(node): 1.0}]
    return [piece for piece in pieces if piece is not None]


def _joined(sign: str, a: Piece, b: Piece) -> Piece | None:
    """None if it is not linear."""
    if sign in "+-":
        return _added(a, b, 1 if sign == "+" else -1)
    if sign == "*" and a.keys() == {""}:
        return _added({}, b, a[""])
    if b.keys() == {""} and b[""]:
        return _added({}, a, b[""] if sign == "*" else 1 / b[""])
    return None


def _added(a: Piece, b: Piece, multiple: float) -> Piece:
    return {name: a.get(name, 0.0) + multiple * b.get(name, 0.0) for name in a | b}


def _spelling(node: Node) -> str:
    """The same for two parts that differ only in where they stand."""
    return " ".join(f"{n.kind}:{n.name}:{n.number}:{len(n.parts)}" for n in node.walk())
