"""Emission episodes: the stretches where the counts stand above the background."""

from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import Bools, Floats, LightCurve
from grbsearch.core.native import compiled
from grbsearch.screen.arrays import running_sum, runs_of

THRESHOLD = 4.5
"""In σ. Noise reaches it in about one record of 10,000 bins in ten."""
BACKGROUND_ERROR = 0.002
"""The fraction of the background that is not trusted, however many counts there are."""
_LONGEST_BOX = 70.0


@dataclass(frozen=True)
class Episode:
    """An unbroken stretch of emission."""

    start: float
    stop: float
    counts: float
    """Above the background, in all channels."""
    significance: float

    @property
    def length(self) -> float:
        return self.stop - self.start


def emission_mask(widths: Floats, counts: Floats, background: Floats) -> Bools:
    """The bins inside a box, of any length, with a significant excess."""
    marked = _mark_boxes(widths, counts, background, THRESHOLD)
    # A lull that is short beside the emission on one side of it is part of the episode.
    elapsed = running_sum(widths)
    runs = runs_of(marked)
    lengths = elapsed[runs[:, 1]] - elapsed[runs[:, 0]]
    lulls = elapsed[runs[1:, 0]] - elapsed[runs[:-1, 1]]
    for k in np.flatnonzero(lulls < 0.15 * np.maximum(lengths[1:], lengths[:-1])):
        marked[runs[k, 1] : runs[k + 1, 0]] = True
    return marked


@compiled
def _mark_boxes(widths: Floats, counts: Floats, background: Floats, threshold: float) -> Bools:
    # Short boxes go first and what they mark is left out of longer ones, so that a bright
    # spike does not claim a long stretch around it.
    n = len(counts)
    marked = np.zeros(n, dtype=np.bool_)
    seen, expected, elapsed = np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1)
    for i in range(n):  # Assigning to a slice would take numba seconds to compile.
        elapsed[i + 1] = elapsed[i] + widths[i]
    length, stale = 1, 0
    while length <= max(1, n // 4):
        for i in range(stale, n):
            seen[i + 1] = seen[i] + (0.0 if marked[i] else counts[i])
            expected[i + 1] = expected[i] + (0.0 if marked[i] else background[i])
        stale = n
        for i in range(0, n - length + 1, max(1, length // 4)):
            end = i + length
            got, mean = seen[end] - seen[i], expected[end] - expected[i]
            if (got - mean) * abs(got - mean) < threshold**2 * mean or mean <= 0:
                continue
            if length > 1 and elapsed[end] - elapsed[i] > _LONGEST_BOX:
                continue
            deviance = 2 * (got * np.log(got / mean) - (got - mean))
            if deviance > threshold**2 * (1 + BACKGROUND_ERROR**2 * mean):
                marked[i:end], stale = True, min(stale, i)
        length *= 2
    return marked


def list_episodes(
    curve: LightCurve, emitting: Bools, counts: Floats, background: Floats
) -> tuple[Episode, ...]:
    """The runs of `emitting`, in time order, from the summed counts and background of each bin."""
    episodes = []
    for first, end in runs_of(emitting):
        excess = running_sum(counts[first:end] - background[first:end])
        noise = running_sum(np.maximum(counts[first:end], background[first:end]))
        # Faint wings would dilute the significance, so take the best of a few nested cores.
        tails = np.array([0.0, 0.02, 0.05, 0.1, 0.2])
        rising = np.maximum.accumulate(excess)
        low = np.maximum(np.searchsorted(rising, tails * rising[-1]) - 1, 0)
        high = np.searchsorted(rising, (1 - tails) * rising[-1])
        sigma = (excess[high] - excess[low]) / np.sqrt(np.maximum(noise[high] - noise[low], 1))
        start, stop = float(curve.start[first]), float(curve.stop[end - 1])
        episodes.append(Episode(start, stop, float(excess[-1]), float(sigma.max())))
    return tuple(episodes)
