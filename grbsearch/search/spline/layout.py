"""The knots, bins, background terms and noise that the lens and the null both start from."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from grbsearch.core.lightcurve import Bools, Floats, Ints, LightCurve
from grbsearch.screen.arrays import runs_of
from grbsearch.screen.background import STEP_SIZE, Background, drift_covariance
from grbsearch.search.spline.basis import bend_scale

MAX_KNOTS = 450
_QUIET_BIN = 6.0
_BRIGHT_SIGMA = 10.0
_FLICKER_TIME = 4.0
# The share of a bin's fourth difference by which its echo is uncertain, since structure finer
# than a bin is not recorded and a delay is seldom a whole number of bins.
# The error is much the same in every channel, and so matters less between them than in their sum.
_UNRESOLVED_SUM, _UNRESOLVED_CHANNEL = 0.4, 0.2


@dataclass(frozen=True, eq=False)
class Knots:
    """The corners of a light curve. It is zero at those that are not `free`."""

    times: Floats
    free: Bools
    play: Floats | None = None
    """How far each could move, once the data have chosen them. 0 where it was not chosen."""

    def select(self, keep: Bools) -> "Knots":
        return Knots(self.times[keep], self.free[keep])


@dataclass(frozen=True, eq=False)
class SplineLayout:
    """A record in bins fine enough for both images. Row 0 is the sum; the channels follow."""

    start: Floats
    stop: Floats
    counts: Floats
    background: Floats
    """The screen's estimate, in counts a bin."""
    level: Floats
    """Each row's typical background, in counts a second."""
    drift: Floats
    """Columns of the background over its level, times the bin width, each with a unit prior."""
    flicker: Floats
    """Variance beyond Poisson, from the background."""
    unresolved: Floats
    """Variance beyond Poisson for an echo of amplitude 1."""
    knots: Knots
    """More than either hypothesis needs."""
    gaps: Floats
    """The start and stop of each gap in the record."""

    @property
    def widths(self) -> Floats:
        return self.stop - self.start

    def noise(self, row: int, expected: Floats, amplitude: float) -> Floats:
        """The variance of each bin of a row, given a model's counts."""
        poisson = np.maximum(expected, 0.5 * self.background[row])
        return poisson + self.flicker[row] + amplitude**2 * self.unresolved[row]


def lay_out(background: Background, delay: float) -> SplineLayout:
    """Prepare a record with at least one emission episode for an echo near `delay`."""
    curve = background.curve
    counts, expected = _with_sum(curve.counts), _with_sum(background.counts)
    stretches = _stretches(background, delay)
    spacing = _spacing(curve, stretches, counts[0], expected[0])
    firsts = _bin_firsts(curve, spacing, delay)
    start, stop = curve.start[firsts], curve.stop[np.r_[firsts[1:], curve.n_bins] - 1]
    # Background flicker is slow, so it matters to a pulse only as far as the pulse is long.
    coherence = np.full(curve.n_bins, _FLICKER_TIME)
    for first, end in stretches:
        length = min(curve.widths[first:end].sum(), _FLICKER_TIME)
        coherence[first:end] = length
        echo = np.searchsorted(curve.centres, curve.centres[[first, end - 1]] + delay)
        coherence[echo[0] : echo[1]] = length
    flicker = _flicker(background, counts, expected)[:, None] * coherence * curve.widths
    # A channel's bad bins are left out of its own fits, and are a guess in the sum.
    flicker[1:] += 1e6 * np.maximum(counts[1:], 1) * ~curve.valid
    flicker[0] += (0.5 * ((counts - expected)[1:] * ~curve.valid).sum(axis=0)) ** 2
    broken = np.flatnonzero(_gap_before(curve))
    return SplineLayout(
        start=start,
        stop=stop,
        counts=np.add.reduceat(counts, firsts, axis=1),
        background=np.add.reduceat(expected, firsts, axis=1),
        level=np.median(expected / curve.widths, axis=1),
        drift=_drift_columns((start + stop) / 2, background.steps) * (stop - start)[:, None],
        flicker=np.add.reduceat(flicker, firsts, axis=1),
        unresolved=_unresolved(curve, counts, start - delay, stop - delay),
        knots=_dense_knots(curve, stretches, spacing),
        gaps=np.column_stack([curve.stop[broken - 1], curve.start[broken]]),
    )


def _with_sum(rows: Floats | Ints) -> Floats:
    return np.vstack([rows.sum(axis=0), rows]).astype(float)


def _gap_before(curve: LightCurve) -> Bools:
    return np.r_[False, curve.start[1:] - curve.stop[:-1] > 0.05 * curve.widths[1:]]


def _stretches(background: Background, delay: float) -> Ints:
    """The first and end bin of each run of emission, widened to hold its faint wings.

    The whole echo of a bright episode counts too, or the null could not follow a faint one.
    """
    curve, inside = background.curve, np.zeros(background.curve.n_bins, dtype=bool)
    for episode in background.episodes:
        length = episode.stop - episode.start
        for lag in (0.0, delay) if episode.significance > _BRIGHT_SIGMA else (0.0,):
            first = np.searchsorted(curve.stop, episode.start + lag - 0.1 * length)
            end = np.searchsorted(curve.start, episode.stop + lag + 0.3 * length)
            if first < end:
                inside[max(first - 1, 0) : end + 1] = True
    return runs_of(inside)


def _spacing(curve: LightCurve, stretches: Ints, counts: Floats, background: Floats) -> Floats:
    """How far apart the knots should be at each bin: infinite where there is no emission."""
    widths = curve.widths
    bend = bend_scale(curve.centres, widths, counts - background, np.maximum(counts, background))
    spacing = np.full(curve.n_bins, np.inf)
    for first, end in stretches:
        longest = (curve.stop[end - 1] - curve.start[first]) / 14
        spacing[first:end] = np.minimum(0.6 * bend[first:end], longest)
    while (widths / np.maximum(spacing, widths)).sum() > MAX_KNOTS:
        spacing *= 1.15
    return np.maximum(spacing, widths)


def _crossings(steps: Floats) -> Bools:
    """Where the running sum of `steps` passes a whole number."""
    return np.diff(np.floor(np.cumsum(steps) + 1e-6), prepend=-1) > 0


def _dense_knots(curve: LightCurve, stretches: Ints, spacing: Floats) -> Knots:
    times, free = [], []
    centres, widths = curve.centres, curve.widths
    beside_gap = _gap_before(curve)
    beside_gap[:-1] |= beside_gap[1:]
    for first, end in stretches:
        chosen = _crossings(widths[first:end] / spacing[first:end]) | beside_gap[first:end]
        chosen[[0, -1]] = True
        inner = centres[first:end][chosen]
        # Emission that runs off the record need not fall to zero inside it.
        low = inner[0] - widths[first] * (0.5 if first else 1)
        high = inner[-1] + widths[end - 1] * (0.5 if end < curve.n_bins else 1)
        times += [low, *inner, high]
        free += [False] + [True] * len(inner) + [False]
    return Knots(np.array(times), np.array(free))


def _bin_firsts(curve: LightCurve, spacing: Floats, delay: float) -> Ints:
    """The first bin of each group that is joined: about two groups a knot, in either image."""
    source = np.interp(curve.centres - delay, curve.centres, 1 / spacing, left=0)
    quiet = min(_QUIET_BIN, (curve.stop[-1] - curve.start[0]) / 16)
    density = np.maximum(2 * np.maximum(1 / spacing, source), 1 / quiet)
    jump = np.abs(np.diff(np.log(density), prepend=0)) > 1
    jump[:-1] |= jump[1:] & (density[1:] > 3 * density[:-1])
    jump[np.diff(curve.widths, prepend=0) > 0.5 * curve.widths] = True
    steps = np.minimum(curve.widths * density, 1)
    return np.flatnonzero(_crossings(steps) | jump | _gap_before(curve))


def _drift_columns(times: Floats, steps: tuple[float, ...]) -> Floats:
    span = times[-1] - times[0]
    nodes = np.linspace(times[0], times[-1], int(np.clip(span / 10, 4, 150)))
    values, vectors = np.linalg.eigh(drift_covariance(nodes))
    kept = values > len(nodes) * 1e-4**2
    smooth = [np.interp(times, nodes, mode) for mode in (vectors[:, kept] * values[kept] ** 0.5).T]
    return np.column_stack(smooth + [STEP_SIZE * (times > step) for step in steps])


def _flicker(background: Background, counts: Floats, expected: Floats) -> Floats:
    """Each row's variance in rate beyond Poisson, as bright X-ray sources in view give."""
    curve = background.curve
    quiet = np.ones(curve.n_bins, dtype=bool)
    brightest = max(episode.significance for episode in background.episodes)
    for episode in background.episodes:
        if episode.significance > min(15.0, 0.3 * brightest):
            quiet &= (curve.stop <= episode.start) | (curve.start >= episode.stop)
    cell = ((curve.centres[quiet] - curve.start[0]) / _FLICKER_TIME).astype(int)
    exposure = np.bincount(cell, curve.widths[quiet])
    full = exposure > 0.7 * _FLICKER_TIME
    # Second differences are blind to the smooth tails of the burst and to errors of the drift.
    triples = full[:-2] & full[1:-1] & full[2:]
    if triples.sum() < 12:
        return np.zeros(len(counts))
    mean = np.array([np.bincount(cell, row[quiet]) for row in expected])
    seen = np.array([np.bincount(cell, row[quiet]) for row in counts])
    bends = np.diff((seen - mean) / np.sqrt(np.maximum(mean, 1e-9)), 2, axis=1)[:, triples]
    # The median of χ² with one degree of freedom is 0.455. Its estimate is good to about 2.7/√n.
    ratio = np.median(bends**2 / 6, axis=1) / 0.455
    excess = np.where(ratio > 1 + 2 * 2.7 / np.sqrt(triples.sum()), ratio - 1, 0)
    return excess * np.median(mean[:, full], axis=1) / _FLICKER_TIME**2


def _unresolved(curve: LightCurve, counts: Floats, start: Floats, stop: Floats) -> Floats:
    widths = curve.widths
    rate, noise = counts / widths, np.maximum(counts, 1) / widths**2
    # A fourth difference is near zero unless the light curve changes from one bin to the next.
    kernel = np.array([1, -4, 6, -4, 1]) / 6
    jitter = ndimage.convolve1d(rate, kernel, axis=1, mode="nearest")
    chance = ndimage.convolve1d(noise, kernel**2, axis=1, mode="nearest")
    share = np.r_[_UNRESOLVED_SUM, np.full(curve.n_channels, _UNRESOLVED_CHANNEL)][:, None]
    variance = np.maximum(jitter**2 - 6 * chance, 0) * (share * widths) ** 2
    variance = ndimage.uniform_filter1d(variance, 3, axis=1).clip(0)
    edges = np.r_[curve.start[0], curve.stop]
    running = np.cumsum(np.pad(variance, ((0, 0), (1, 0))), axis=1)
    return np.array([np.interp(stop, edges, row) - np.interp(start, edges, row) for row in running])
