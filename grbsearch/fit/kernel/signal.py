"""The signal of a model, its pulses, residuals and their echoes, on a grid of times.

Samplers mostly move one part at a time, so each image of each part is kept from call to call.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from grbsearch.core.lightcurve import Floats
from grbsearch.fit import simd
from grbsearch.fit.kernel import layout, shapes
from grbsearch.fit.lean import helper
from grbsearch.fit.model import Model
from grbsearch.fit.native import Pointer, at, intrinsic
from grbsearch.fit.simd import LANES

CONSTANTS = layout.HEADER - 8
"""The header's last slots hold the constants of the pulse being added."""
# A kept image has its range of vectors, what it was computed from, and then its values.
_LOW, _HIGH, _DEPTH, _DELAY, _PARAMETERS = range(5)
_VALUES = 2 * LANES


def workspace(model: Model, n_times: int) -> Floats:
    """What `add_signal` writes to: the rate at each time, a flag for each vector, and images."""
    n_images = (model.n_pulses + model.n_residuals) * (2 if model.lensed else 1)
    return np.zeros(n_times + simd.padded(n_times // LANES) + n_images * (_VALUES + n_times))


@intrinsic
def _log_ceiling(_: Any, x: Any) -> Any:
    """ln of the next power of two above |x|."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, double = ir.IntType(64), ir.DoubleType()
        biased = builder.and_(builder.lshr(builder.bitcast(args[0], whole), whole(52)), whole(2047))
        doublings = builder.sitofp(builder.sub(biased, whole(1022)), double)
        return builder.fmul(doublings, double(math.log(2)))

    return types.float64(types.float64), generate


@helper
def changed(values: Pointer, seen: Pointer, count: int) -> bool:
    """Whether `values` differ from those `seen`, which they then replace."""
    differs = False
    for i in range(count):
        differs |= seen[i] != values[i]
        seen[i] = values[i]
    return differs


@helper
def _vectors_between(times: Pointer, n_vectors: int, first: float, last: float) -> tuple[int, int]:
    """The range of vectors that hold every time in [first, last]."""
    low = high = 0
    size = n_vectors
    while size > 1:
        half = size >> 1
        low += half * (times[(low + half) * LANES - 1] < first)
        high += half * (times[(high + half) * LANES] <= last)
        size -= half
    if times[low * LANES + LANES - 1] < first or times[high * LANES] > last:
        return 0, 0
    return low, high + 1


@helper
def add_signal(
    theta: Pointer,
    header: Pointer,
    times: Pointer,
    n_vectors: int,
    negligible: float,
    rate: Pointer,
) -> tuple[int, int]:
    """Add the signal to `rate`, a `workspace`, leaving out whatever is below `negligible`.

    Sets the flag of each vector that was added to, and returns their range.
    """
    code, echo = int(header[layout.SHAPE]), int(header[layout.ECHO])
    n_pulses, rough = int(header[layout.N_PULSES]), header[layout.ROUGH] > 0
    constants, touched = at(header, CONSTANTS), at(rate, n_vectors * LANES)
    image = at(touched, (n_vectors + LANES - 1) & -LANES)
    echo_amplitude = theta[echo + 1] if echo else 0.0
    per_count = max(echo_amplitude, 1.0) / negligible
    lowest, highest = n_vectors, 0
    part = at(theta, int(header[layout.FIRST_PULSE]))
    for k in range(n_pulses + int(header[layout.N_RESIDUALS])):
        size = int(header[layout.PULSE_SIZE]) if k < n_pulses else layout.RESIDUAL_SIZE
        # Rounded up, so that a small change of the background leaves the kept images valid.
        depth = _log_ceiling(part[1] * per_count)
        early = late = 0.0
        prepared = False
        for is_echo in range(2 if echo else 1):
            delay = theta[echo] if is_echo else 0.0
            values = at(image, _VALUES)
            stale = changed(part, at(image, _PARAMETERS), size)
            if stale | (image[_DEPTH] != depth) | (image[_DELAY] != delay):
                start = part[0] + delay
                low = high = 0
                if depth > 0:
                    if k >= n_pulses:
                        late = part[2] * math.sqrt(depth)
                        early = -late
                    elif not prepared:
                        early, late = shapes.prepare(code, part, constants, depth)
                        prepared = True
                    low, high = _vectors_between(times, n_vectors, start + early, start + late)
                image[_LOW], image[_HIGH], image[_DEPTH], image[_DELAY] = low, high, depth, delay
                reached, written = at(times, low * LANES), at(values, low * LANES)
                count = (high - low) * LANES
                if k < n_pulses:
                    shapes.profile(code, reached, start, constants, written, count, rough)
                else:
                    shapes.residual(reached, delay, part, written, count, rough)
            low, high = int(image[_LOW]), int(image[_HIGH])
            if low < high:
                lowest, highest = min(lowest, low), max(highest, high)
            height = part[1] * (echo_amplitude if is_echo else 1.0)
            for vector in range(low, high):
                i = vector * LANES
                simd.store(rate, i, simd.load(rate, i) + height * simd.load(values, i))
                touched[vector] = 1.0
            image = at(values, n_vectors * LANES)
        part = at(part, size)
    return lowest, highest
