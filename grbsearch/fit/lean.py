"""Decorators that compile kernels sooner than numba's own would.

numba optimises every function three times and makes machine code of it, even a helper that is only
ever inlined. These kernels are vectorised by hand and seldom allocate, so one pass over each
finished function gives code that is just as fast.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from grbsearch.core.native import OPTIONS

_OPTIONS = {**OPTIONS, "_nrt": False, "no_rewrites": True}
_POINTER = types.CPointer(types.float64)


class _OnePass(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.slp_vectorization = False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _LinkedOnly(_OnePass):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _OnePass(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _Part(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), func.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        # numba knows a function by its entry from Python. Any unique built-in will stand in.
        entry = object().__sizeof__
        result.target_context.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)


def compiled(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Compile a function that Python calls. Only one that `allocates` may make arrays."""
    options: dict[str, Any] = {"cache": True, "nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    options |= {"_nrt": allocates}
    return numba.njit(pipeline_class=_Whole, **options)(function)


def helper(function: Callable[..., Any], *, allocates: bool = False, inline: bool = True) -> Any:
    """Compile a function that only compiled code calls. It is cached as part of its callers."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    options |= {"_nrt": allocates, "forceinline": inline}
    return numba.njit(pipeline_class=_Part, **options)(function)


@cache
def routine(function: Callable[[Any, Any, Any], float]) -> Any:
    """Compile `function(given, out, data) -> float` of pointers as a C function, once."""
    signature = types.float64(_POINTER, _POINTER, _POINTER)
    return numba.cfunc(signature, cache=True, pipeline_class=_Whole, **_OPTIONS)(function)
