"""The signal of a model, its pulses, residuals and their echoes, on a grid of times."""

import math

from grbsearch.fit import simd
from grbsearch.fit.kernel import layout, shapes
from grbsearch.fit.native import Pointer, at, helper
from grbsearch.fit.simd import LANES

CONSTANTS = layout.HEADER - 8
"""The header's last slots hold the constants of the pulse being added."""


@helper
def _vectors_between(times: Pointer, n_vectors: int, first: float, last: float) -> tuple[int, int]:
    """The range of vectors that hold every time in [first, last]."""
    low = high = 0
    size = n_vectors
    while size > 1:
        half = size // 2
        low += half if times[(low + half) * LANES - 1] < first else 0
        high += half if times[(high + half) * LANES] <= last else 0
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
    touched: Pointer,
) -> tuple[int, int]:
    """Add the signal to `rate`, leaving out whatever is below `negligible`.

    Sets `touched` to 1 for each vector that was added to, and returns their range.
    """
    code, echo = int(header[layout.SHAPE]), int(header[layout.ECHO])
    n_pulses = int(header[layout.N_PULSES])
    constants = at(header, CONSTANTS)
    echo_amplitude = theta[echo + 1] if echo else 0.0
    lowest, highest = n_vectors, 0
    for k in range(n_pulses + int(header[layout.N_RESIDUALS])):
        if k < n_pulses:
            part = at(theta, int(header[layout.FIRST_PULSE] + k * header[layout.PULSE_SIZE]))
        else:
            offset = (k - n_pulses) * layout.RESIDUAL_SIZE
            part = at(theta, int(header[layout.FIRST_RESIDUAL]) + offset)
        origin, amplitude = part[0], part[1]
        depth = math.log(amplitude * max(echo_amplitude, 1.0) / negligible)
        if not depth > 0:
            continue
        if k < n_pulses:
            early, late = shapes.prepare(code, part, constants, depth)
        else:
            late = part[2] * math.sqrt(depth)
            early = -late
        for image in range(2 if echo else 1):
            delay, scale = (theta[echo], echo_amplitude) if image else (0.0, 1.0)
            start = origin + delay
            low, high = _vectors_between(times, n_vectors, start + early, start + late)
            if low >= high:
                continue
            lowest, highest = min(lowest, low), max(highest, high)
            height = scale * amplitude
            for vector in range(low, high):
                i = vector * LANES
                if k < n_pulses:
                    value = height * shapes.profile(code, simd.load(times, i) - start, constants)
                else:
                    value = scale * shapes.residual(simd.load(times, i) - delay, part)
                simd.store(rate, i, simd.load(rate, i) + value)
                touched[vector] = 1.0
    return lowest, highest
