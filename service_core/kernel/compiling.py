"""How kernels are compiled, and where they are kept between runs."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

TILE = 128

_CORE = Path(__file__).parents[1]
# What the kernels take in from other files. numba itself watches only a function's own file.
_SOURCES = ("kernel/*.py", "simulation/*.py", "variance/settlement.py", "model/drivers/draws.py")
# Only fused multiply-adds: reordering would undo the rounding tricks, and NaN must stay visible.
_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
# A function that allocates nothing need not count references, which costs a lock for each row.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """For a function that Python calls."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inner(function: Function) -> Function:
    """For one that only kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def scalar(function: Function) -> Function:
    """For one that is called inside a loop over paths."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def reduction(function: Function) -> Function:
    """For sums over paths, which vectorize only if they may be reordered."""
    options = _INNER | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(Function, numba.njit(**options)(function))


@cache
def _cache_folder() -> Path:
    """Beside the code if that can be written. Else a copy elsewhere, since numba needs to write."""
    sources = sorted(path for pattern in _SOURCES for path in _CORE.glob(pattern))
    name = (
        "levy-libor-" + hashlib.sha256(b"".join(p.read_bytes() for p in sources)).hexdigest()[:16]
    )
    own = _CORE / "kernel" / "__pycache__" / name
    homes = [os.environ.get(variable) for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")]
    bases = [homes[0], own.parent, homes[1], os.path.expanduser("~/.cache")]
    for folder in (Path(base, name) for base in bases if base and Path(base).is_absolute()):
        with suppress(OSError):
            return _ready(folder, own)
    temporary = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return _ready(Path(temporary, name), own)


def _ready(folder: Path, shipped: Path) -> Path:
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    if is_new and folder != shipped:
        for source in shipped.glob("*/*"):
            (folder / source.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(source, folder / source.parent.name / source.name)
    return folder
