"""This cache names a compiled kernel by all that went into it, and keeps it in the store.

numba's own cache watches only a function's own file, trusts what it reads, and fails on a full
disk.
"""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from service_core.montecarlo.kernel.store import Store

_HERE = Path(__file__).parent
_LIBRARIES = "numba", "numpy", "scipy", "math", "builtins"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


_SOURCES = _digest(*(path.read_bytes() for path in sorted(_HERE.glob("*.py"))))
STORE = Store(_HERE / "__pycache__" / f"levy-libor-{_SOURCES}")


def keep_compiled(dispatcher: Any, store: Store = STORE) -> None:
    """Have one of numba's functions look in the store first, and take turns in compiling."""
    dispatcher._cache = cache = _Cache(dispatcher, store)
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        # numba's lock comes first, as it does for a kernel that is compiled inside another.
        with global_compiler_lock:
            is_kept = store.read(cache.name(signature)) is not None
            with nullcontext() if is_kept else store.turn_to_compile():
                return load_or_compile(signature)

    dispatcher.compile = in_turn


class _Cache(NullCache):
    def __init__(self, dispatcher: Any, store: Store) -> None:
        self._dispatcher, self._store = dispatcher, store

    def name(self, signature: Any) -> str:
        function = self._dispatcher.py_func
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        arguments = [(str(kind), *_field_names(kind)) for kind in signature]
        digest = _digest(processor, tools, arguments, *_ingredients(function, set()))
        return f"{function.__name__}-{digest}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (code := self._store.read(self.name(sig))) is None:
            return None
        # Loading needs only numba's runtime, not the imports with which it gets ready to compile.
        cast(Any, rtsys).initialize(target_context)
        compiled: Any = CompileResult
        return compiled._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Such code holds addresses in this process.
        if not cres.library.has_dynamic_globals:
            self._store.write(self.name(sig), cast(Any, dumps)(cres._reduce()))


def _field_names(kind: Any) -> Iterator[str]:
    """A named tuple's fields are compiled to their positions."""
    yield from getattr(kind, "fields", ())
    for member in getattr(kind, "types", ()):
        yield from _field_names(member)


def _ingredients(value: Any, seen: set[object], names: tuple[str, ...] = ()) -> Iterator[object]:
    """Yield a function's code, and each constant and function that it reads, wherever defined."""
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | str | bytes | None):
        yield value
    elif isinstance(value, tuple):
        for member in value:
            yield from _ingredients(member, seen)
    elif isinstance(value, type):
        yield value.__name__, getattr(value, "_fields", ())
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        names = tuple(_names(value.__code__))
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _ingredients((value.__code__, value.__defaults__, cells), seen)
        for name in names:
            yield from _ingredients(value.__globals__.get(name), seen, names)
    elif isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES:
        yield from _ingredients(tuple(vars(value).get(name) for name in names), seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
