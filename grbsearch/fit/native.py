"""Pointers and C functions in compiled code.

Samplers reach a likelihood through its address, so they are compiled once for all likelihoods.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

Pointer = Any
"""In compiled code, the address of some float64 values. It is indexed like an array."""

# Callers omit an intrinsic's first argument, which type checkers cannot know.
intrinsic: Any = extending.intrinsic

_POINTER = types.CPointer(types.float64)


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
