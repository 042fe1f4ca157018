"""A numba type that holds eight floats, with arithmetic, `sqrt`, `exp`, `log` and `cos`.

The C library's functions take one value at a time and would be most of a likelihood's cost.
These are polynomials, good to about 1e-10, which LLVM maps onto whatever vectors the CPU has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.native import intrinsic

LANES = 8
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)
# Adding this rounds a float to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**52


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def padded(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def aligned(values: Floats) -> Floats:
    """A flat copy that starts on a cache line, so that no vector straddles two."""
    room = np.empty(values.size + LANES)
    copy = room[-room.ctypes.data // 8 % LANES :][: values.size]
    copy[:] = values.ravel()
    return copy


def _constant(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_constant(0.0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(0, ir.VectorType(ir.IntType(32), LANES)))


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return generate


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
    generate = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for pair in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
        lower_builtin(symbol, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _bound(builder: Any, comparison: str, x: Any, limit: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, x, limit), x, limit)


def _approximate(
    builder: Any, x: Any, function: Callable[..., Any], domain: tuple[float, float], degree: int
) -> Any:
    """`function(x)` as a polynomial, summed in pairs (Estrin) to keep dependency chains short."""
    series = Chebyshev.interpolate(function, degree, domain).convert(kind=Polynomial)
    terms = [_constant(float(coefficient)) for coefficient in series.coef]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd_one = terms[-1:] if len(terms) % 2 else []
        terms = [_multiply_add(builder, high, x, low) for low, high in pairs] + odd_one
        x = builder.fmul(x, x)
    return terms[0]


def _exp(builder: Any, x: Any) -> Any:
    x = _bound(builder, "<", _bound(builder, ">", x, _constant(-300.0)), _constant(300.0))
    shifted = _multiply_add(builder, x, _constant(1 / math.log(2)), _constant(_ROUNDER))
    doublings = builder.fsub(shifted, _constant(_ROUNDER))
    rest = _multiply_add(builder, doublings, _constant(-math.log(2)), x)
    mantissa = builder.bitcast(_approximate(builder, rest, np.exp, (-0.35, 0.35), 7), _INTS)
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _constant(52, _INTS))
    return builder.bitcast(builder.add(mantissa, exponent), _FLOATS)


def _log(builder: Any, x: Any) -> Any:
    # x = 2^k m with m in [√½, √2), and ln m = 2 artanh((m − 1) / (m + 1)).
    one, root_half = (int(bits) for bits in np.array([1, 0.5**0.5]).view(np.int64))
    bits = builder.add(builder.bitcast(x, _INTS), _constant(one - root_half, _INTS))
    biased = builder.or_(builder.lshr(bits, _constant(52, _INTS)), _constant(0x433 << 52, _INTS))
    k = builder.fsub(builder.bitcast(biased, _FLOATS), _constant(2.0**52 + 1023))
    fraction = builder.and_(bits, _constant(2**52 - 1, _INTS))
    m = builder.bitcast(builder.add(fraction, _constant(root_half, _INTS)), _FLOATS)
    s = builder.fdiv(builder.fsub(m, _constant(1.0)), builder.fadd(m, _constant(1.0)))
    series = _approximate(
        builder, builder.fmul(s, s), lambda z: 2 * np.arctanh(z**0.5) / z**0.5, (0, 0.0295), 4
    )
    return _multiply_add(builder, s, series, builder.fmul(k, _constant(math.log(2))))


def _cos(builder: Any, x: Any) -> Any:
    turns = builder.fmul(x, _constant(1 / math.tau))
    whole = builder.fsub(builder.fadd(turns, _constant(_ROUNDER)), _constant(_ROUNDER))
    rest = builder.fsub(turns, whole)
    square = builder.fmul(rest, rest)
    return _approximate(builder, square, lambda z: np.cos(math.tau * z**0.5), (0, 0.25), 8)


def _declare(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    name, prototype = f"{name}.v{LANES}f64", ir.FunctionType(result, arguments)
    return builder.module.globals.get(name) or ir.Function(builder.module, prototype, name)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """e^x, with x held to ±300 so that products of results stay normal numbers."""
    return _lanes(x), _lanewise(_exp)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """ln x for positive x. Any other x gives a finite number with no meaning."""
    return _lanes(x), _lanewise(_log)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        return builder.call(_declare(builder, "llvm.sqrt", _FLOATS, _FLOATS), [x])

    return _lanes(x), _lanewise(build)


@intrinsic
def cos(_: Any, x: Any) -> Any:
    return _lanes(x), _lanewise(_cos)


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """One number in every lane."""
    return _lanes(x), _lanewise(lambda builder, x: x)


@intrinsic
def minimum(_: Any, x: Any, limit: Any) -> Any:
    return _lanes(x, limit), _lanewise(lambda builder, x, limit: _bound(builder, "<", x, limit))


@intrinsic
def maximum(_: Any, x: Any, limit: Any) -> Any:
    return _lanes(x, limit), _lanewise(lambda builder, x, limit: _bound(builder, ">", x, limit))


@intrinsic
def if_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, _constant(0.0)), then, otherwise)

    return _lanes(test, then, otherwise), _lanewise(build)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def build(builder: Any, x: Any) -> Any:
        double = ir.DoubleType()
        function = _declare(builder, "llvm.vector.reduce.fadd", double, double, _FLOATS)
        return builder.call(function, [ir.DoubleType()(-0.0), x], fastmath=("reassoc",))

    return types.float64(x), _lanewise(build)


def _vector_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    """The values from `pointer[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(builder, *args), align=8)

    return _lanes(pointer, types.intp), generate


@intrinsic
def store(_: Any, pointer: Any, index: Any, values: Any) -> Any:
    """Write `values` from `pointer[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_at(builder, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, _lanes), generate
