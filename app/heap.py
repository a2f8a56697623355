"""Keeps the heap of a very large request from stalling the server, or from outlasting it."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 1 << 30


@contextmanager
def large_heap() -> Iterator[None]:
    """Puts off full collections, each of which stops every thread while it visits every object."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
        gc.collect()
        # glibc keeps what a thread has freed in that thread's arena, where the next cannot use it.
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)
