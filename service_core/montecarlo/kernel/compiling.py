"""This file compiles the kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from service_core.montecarlo.kernel.caching import keep_compiled

Function = TypeVar("Function", bound=Callable[..., Any])

TILE = 128
# Each of LLVM's options has our value, and its usual one. A tile is whole vectors, so what is left
# of a loop is not worth a second vector loop or unrolling, which would be most of the code.
_LLVM_OPTIONS = {
    "force-vector-interleave": (2 if llvm.get_host_cpu_features().get("avx512f") else 4, 0),
    "enable-epilogue-vectorization": (0, 1),
}
# An older llvmlite lacks them, and numba then runs its own.
_HAS_OUR_PASSES = all(
    hasattr(llvm.create_new_module_pass_manager(), name)
    for name in ("add_global_dead_code_eliminate_pass", "add_refprune_pass")
)

# Only fused multiply-adds: reordering would undo the rounding tricks, and NaN must stay visible.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# A function that allocates nothing need not count references, which costs a lock for each row.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it between runs."""
    compiled = _compiled(function, **_OPTIONS)
    if compiled is not function:  # It is, under NUMBA_DISABLE_JIT.
        keep_compiled(compiled)
    return compiled


def inner(function: Function) -> Function:
    """Compile one that only kernels call."""
    return _compiled(function, **_INNER)


def scalar(function: Function) -> Function:
    """Compile one that is called inside a loop over paths."""
    return _compiled(function, forceinline=True, **_INNER)


def reduction(function: Function) -> Function:
    """Compile sums over paths, which vectorize only if they may be reordered."""
    options = _INNER | {"fastmath": {"contract", "reassoc", "nsz"}}
    return _compiled(function, **options)


class _Library(JITCodeLibrary):
    """One run of LLVM's passes serves a kernel. numba's own three take twice as long."""

    def _optimize_functions(self: Any, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self: Any) -> None:
        tuning = llvm.create_pipeline_tuning_options(2)
        tuning.loop_vectorization, tuning.loop_unrolling = True, False
        builder = llvm.create_pass_builder(self.codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _InnerLibrary(_Library):
    """An inner function is optimized inside each kernel that calls it, and runs only there.

    So callers get it as it was written, and here it is dropped as dead code.
    """

    def _optimize_final_module(self: Any) -> None:
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "internal"
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        tuning = llvm.create_pipeline_tuning_options(0)
        passes.run(self._final_module, llvm.create_pass_builder(self.codegen._tm, tuning))


class _Interleaving(Compiler):
    """This has each loop work on several vectors at once. A long chain such as `exp` otherwise
    leaves the processor waiting for its own results, and LLVM interleaves only short ones by
    itself.

    The option is the whole process's, so it is set only while one of our functions is compiled.
    """

    _depth = 0

    def compile_extra(self, func: Any) -> Any:
        if _HAS_OUR_PASSES:
            state = cast(Any, self).state
            kind: Any = _InnerLibrary if state.flags.no_cpython_wrapper else _Library
            state.library = kind(state.targetctx.codegen(), func.__qualname__)
            state.library.enable_object_caching()
        self._nest(1)
        try:
            return cast(Any, super()).compile_extra(func)
        finally:
            self._nest(-1)

    @classmethod
    def _nest(cls, step: int) -> None:
        cls._depth += step
        for name, values in _LLVM_OPTIONS.items():
            llvm.set_option("levy-libor", f"-{name}={values[cls._depth == 0]}")


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(pipeline_class=_Interleaving, **options)(function))
