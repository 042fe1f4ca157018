"""Compiled pieces of the piecewise-linear light curve."""

import numba
import numpy as np

from grbsearch.core.lightcurve import Floats


@numba.njit(cache=True)
def hat_counts(knots: Floats, start: Floats, stop: Floats) -> Floats:
    """The counts in each bin (rows) from a unit rate at each knot (columns)."""
    design = np.zeros((len(start), len(knots)))
    for row in range(len(start)):
        left = max(np.searchsorted(knots, start[row]) - 1, 0)
        while left < len(knots) - 1 and knots[left] < stop[row]:
            low, high = max(start[row], knots[left]), min(stop[row], knots[left + 1])
            if high > low:
                share = ((low + high) / 2 - knots[left]) / (knots[left + 1] - knots[left])
                design[row, left] += (high - low) * (1 - share)
                design[row, left + 1] += (high - low) * share
            left += 1
    return design


@numba.njit(cache=True)
def bend_scale(centres: Floats, widths: Floats, net: Floats, variance: Floats) -> Floats:
    """At each bin, the shortest time over which the light curve bends significantly."""
    n = len(net)
    scale = np.full(n, np.inf)
    sums = np.zeros((4, n + 1))
    sums[0, 1:], sums[1, 1:] = np.cumsum(widths), np.cumsum(widths * centres)
    sums[2, 1:], sums[3, 1:] = np.cumsum(net), np.cumsum(variance)
    time, rate, noise = np.zeros(3), np.zeros(3), np.zeros(3)
    box = 1
    while 3 * box <= n:
        for first in range(0, n - 3 * box + 1, max(1, box // 2)):
            for part in range(3):
                low, high = first + part * box, first + (part + 1) * box
                exposure = sums[0, high] - sums[0, low]
                time[part] = (sums[1, high] - sums[1, low]) / exposure
                rate[part] = (sums[2, high] - sums[2, low]) / exposure
                noise[part] = (sums[3, high] - sums[3, low]) / exposure**2
            v = (time[1] - time[0]) / (time[2] - time[0])
            bend = rate[1] - (1 - v) * rate[0] - v * rate[2]
            if bend**2 > 11 * (noise[1] + (1 - v) ** 2 * noise[0] + v**2 * noise[2]):
                for i in range(first, first + 3 * box):
                    scale[i] = min(scale[i], box * widths[i])
        box *= 2
    return scale


@numba.njit(cache=True)
def knot_slopes(knots: Floats, rates: Floats, start: Floats, stop: Floats) -> Floats:
    """How the counts in each bin (rows) change as each knot (columns) moves later."""
    design = np.zeros((len(start), len(knots)))
    for row in range(len(start)):
        left = max(np.searchsorted(knots, start[row]) - 1, 0)
        while left < len(knots) - 1 and knots[left] < stop[row]:
            low, high = max(start[row], knots[left]), min(stop[row], knots[left + 1])
            if high > low:
                span = knots[left + 1] - knots[left]
                share = ((low + high) / 2 - knots[left]) / span
                fall = (high - low) * (rates[left] - rates[left + 1]) / span
                design[row, left] += fall * (1 - share)
                design[row, left + 1] += fall * share
            left += 1
    return design
