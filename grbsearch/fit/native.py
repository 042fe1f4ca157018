"""Compiling with numba so that every function can be cached on disk.

Samplers reach a likelihood through its address, so they are compiled once for all likelihoods.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types

Pointer = Any
"""In compiled code, the address of some float64 values. It is indexed like an array."""

# Callers omit an intrinsic's first argument, which type checkers cannot know.
intrinsic: Any = extending.intrinsic

_POINTER = types.CPointer(types.float64)
_ROUTINE = types.float64(_POINTER, _POINTER, _POINTER)
# Infinities mean zero probability, so only the fast-math flags that respect them are set.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


@cache
def _sources(module_name: str) -> frozenset[str]:
    """The files of a module and of the modules of this package that it takes names from."""
    module = sys.modules[module_name]
    files = {inspect.getfile(module)}
    for value in () if hasattr(module, "__path__") else list(vars(module).values()):
        name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if name and name != module_name and name.startswith("grbsearch."):
            files |= _sources(name)
    return frozenset(files)


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    # numba notices edits only to a function's own file, but names its cache after the function.
    texts = sorted(Path(file).read_bytes() for file in _sources(function.__module__))
    function.__qualname__ += "_" + hashlib.sha256(b"".join(texts)).hexdigest()[:8]
    return function


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(_versioned(function))


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It is cached as part of its callers."""
    wrappers: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **wrappers, **_OPTIONS)(function)


def routine(function: Callable[[Pointer, Pointer, Pointer], float]) -> Any:
    """Compile `function(given, out, data) -> float` as a C function, for `target.Routine`."""
    return numba.cfunc(_ROUTINE, cache=True, **_OPTIONS)(_versioned(function))


@intrinsic
def call(_: Any, entry: Any, given: Any, out: Any) -> Any:
    """Call a routine. `entry` is the pair of its address and its data's address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        doubles = ir.DoubleType().as_pointer()
        prototype = ir.FunctionType(ir.DoubleType(), [doubles] * 3)
        function = builder.inttoptr(builder.extract_value(args[0], 0), prototype.as_pointer())
        data = builder.inttoptr(builder.extract_value(args[0], 1), doubles)
        return builder.call(function, [args[1], args[2], data])

    return types.float64(entry, given, out), generate


@intrinsic
def at(_: Any, base: Any, offset: Any) -> Any:
    """The address `offset` values into a pointer or a contiguous array.

    It does not keep an array alive, so pass only arrays that the calling Python code holds.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = args[0]
        if isinstance(base, types.Array):
            first = context.make_array(base)(context, builder, first).data
        return builder.gep(first, [args[1]])

    if base.dtype != types.float64 or getattr(base, "layout", "C") != "C":
        return None
    return _POINTER(base, types.intp), generate


@intrinsic
def int_pointer(_: Any, address: Any) -> Any:
    """The int64 values at a numeric address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.IntType(64).as_pointer())

    return types.CPointer(types.int64)(types.intp), generate
