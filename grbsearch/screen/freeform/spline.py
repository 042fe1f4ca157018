"""Compiled pieces of the piecewise-linear light curve."""

import numba
import numpy as np

from grbsearch.lightcurve import Bools, Floats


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


@numba.njit(cache=True, fastmath=True)
def _constrain(
    mean: Floats, covariance: Floats, live: Bools, along: Floats, value: float, variance: float
) -> None:
    """Condition a Gaussian on a linear combination being zero. `along` is its covariance row."""
    for i in range(len(mean)):
        if live[i]:
            gain = along[i] / variance
            mean[i] -= gain * value
            for j in range(len(mean)):
                covariance[i, j] -= gain * along[j]


@numba.njit(cache=True)
def prune(knots: Floats, free: Bools, mean: Floats, covariance: Floats, threshold: float) -> Bools:
    """Drop free knots, the least needed first, until each raises χ² by `threshold` if dropped.

    `mean` and `covariance` start with a row for every knot, zero for those that are not free,
    and are overwritten. The first and last knots are never free.
    """
    n = len(knots)
    live = np.ones(len(mean), dtype=np.bool_)
    before, after = np.arange(n) - 1, np.arange(n) + 1
    while True:
        least, chosen = threshold, (-1, 0.0, 0.0, 0.0)
        for k in range(n):
            if not (free[k] and live[k]):
                continue
            i, j = before[k], after[k]
            v = (knots[k] - knots[i]) / (knots[j] - knots[i])
            u = 1 - v
            kink = mean[k] - u * mean[i] - v * mean[j]
            variance = covariance[k, k] + u * u * covariance[i, i] + v * v * covariance[j, j]
            variance += 2 * (u * v * covariance[i, j] - u * covariance[k, i] - v * covariance[k, j])
            if variance > 0 and kink * kink < least * variance:
                least, chosen = kink * kink / variance, (k, v, kink, variance)
        k, v, kink, variance = chosen
        if k < 0:
            return live[:n]
        i, j = before[k], after[k]
        along = covariance[k] - (1 - v) * covariance[i] - v * covariance[j]
        live[k], after[i], before[j] = False, j, i
        _constrain(mean, covariance, live, along, kink, variance)


@numba.njit(cache=True)
def keep_positive(n: int, mean: Floats, covariance: Floats, sigma: float) -> Bools:
    """Which of the first `n` values stay free when those under `sigma` are set to zero in turn."""
    live = np.ones(len(mean), dtype=np.bool_)
    while True:
        least, chosen = sigma, -1
        for k in range(n):
            if live[k] and covariance[k, k] > 0 and mean[k] < least * np.sqrt(covariance[k, k]):
                least, chosen = mean[k] / np.sqrt(covariance[k, k]), k
        if chosen < 0:
            return live[:n]
        live[chosen] = False
        along = covariance[chosen].copy()
        _constrain(mean, covariance, live, along, mean[chosen], along[chosen])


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
