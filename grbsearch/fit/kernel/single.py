"""`exp`, `log` and `cos` of a vector, worked out in single precision if asked to be `rough`.

That fits twice as many values in a register and needs fewer terms. It is good to about 1e-6.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

from grbsearch.fit import simd
from grbsearch.fit.lean import helper
from grbsearch.fit.native import intrinsic

_SINGLES = ir.VectorType(ir.FloatType(), simd.LANES)
_INTS = ir.VectorType(ir.IntType(32), simd.LANES)
_FUSE = ("contract",)


def _all(value: float, kind: Any = _SINGLES) -> Any:
    return ir.Constant(kind, [value] * simd.LANES)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _series(builder: Any, x: Any, function: Any, domain: tuple[float, float], degree: int) -> Any:
    series = Chebyshev.interpolate(function, degree, domain).convert(kind=Polynomial)
    result, *others = (_all(float(coefficient)) for coefficient in series.coef[::-1])
    for coefficient in others:
        result = _multiply_add(builder, result, x, coefficient)
    return result


def _vector_function(build: Callable[[Any, Any], Any]) -> Any:
    """`build` takes doubles and gives singles."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fpext(build(builder, args[0]), args[0].type)

    return intrinsic(lambda _, x: (x(x), generate))


@_vector_function
def _exp(builder: Any, doubles: Any) -> Any:
    x = builder.fptrunc(doubles, _SINGLES)
    for comparison, limit in ((">", _all(-80.0)), ("<", _all(80.0))):
        x = builder.select(builder.fcmp_ordered(comparison, x, limit), x, limit)
    # Adding this rounds to a whole number, and leaves that number in the low bits.
    rounder = _all(1.5 * 2**23)
    shifted = _multiply_add(builder, x, _all(1 / math.log(2)), rounder)
    rest = _multiply_add(builder, builder.fsub(shifted, rounder), _all(-math.log(2)), x)
    mantissa = builder.bitcast(_series(builder, rest, np.exp, (-0.35, 0.35), 5), _INTS)
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _all(23, _INTS))
    return builder.bitcast(builder.add(mantissa, exponent), _SINGLES)


@_vector_function
def _log(builder: Any, doubles: Any) -> Any:
    # x = 2^k m with m in [√½, √2), and ln m = 2 artanh((m − 1) / (m + 1)).
    root_half = _all(int(np.float32(0.5**0.5).view(np.int32)), _INTS)
    bits = builder.sub(builder.bitcast(builder.fptrunc(doubles, _SINGLES), _INTS), root_half)
    k = builder.sitofp(builder.ashr(bits, _all(23, _INTS)), _SINGLES)
    fraction = builder.and_(bits, _all(2**23 - 1, _INTS))
    m = builder.bitcast(builder.add(fraction, root_half), _SINGLES)
    s = builder.fdiv(builder.fsub(m, _all(1.0)), builder.fadd(m, _all(1.0)))
    series = _series(
        builder, builder.fmul(s, s), lambda z: 2 * np.arctanh(z**0.5) / z**0.5, (0, 0.0295), 2
    )
    return _multiply_add(builder, s, series, builder.fmul(k, _all(math.log(2))))


@_vector_function
def _cos(builder: Any, doubles: Any) -> Any:
    # Whole turns come off in double precision, as there may be many.
    turns = builder.fmul(doubles, _all(1 / math.tau, doubles.type))
    rounder = _all(1.5 * 2**52, doubles.type)
    whole = builder.fsub(builder.fadd(turns, rounder), rounder)
    rest = builder.fptrunc(builder.fsub(turns, whole), _SINGLES)
    square = builder.fmul(rest, rest)
    return _series(builder, square, lambda z: np.cos(math.tau * z**0.5), (0, 0.25), 6)


@helper
def exp(x: Any, rough: bool) -> Any:
    return _exp(x) if rough else simd.exp(x)


@helper
def log(x: Any, rough: bool) -> Any:
    return _log(x) if rough else simd.log(x)


@helper
def cos(x: Any, rough: bool) -> Any:
    return _cos(x) if rough else simd.cos(x)
