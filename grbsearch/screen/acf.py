"""Peaks of the band-passed autocorrelation, at every time scale."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import fft

from grbsearch.core.lightcurve import Floats
from grbsearch.screen.arrays import quantile
from grbsearch.screen.background import Background
from grbsearch.screen.grid import Grid

_STRUCTURE_SIGMA = 3.0
_PEAKS_PER_SCALE = 3
_MIN_AMPLITUDE = 0.04


@dataclass(frozen=True, eq=False)
class View:
    """Counts above the background on an even grid, with their variance: (channels, cells)."""

    grid: Grid
    net: Floats
    variance: Floats
    emitting: Floats
    """The fraction of each cell that lies in an emission episode."""

    @classmethod
    def of(cls, background: Background, grid: Grid) -> "View":
        """Gaps are bridged by a straight line, with a variance that keeps it from mattering."""
        curve, expected = background.curve, background.counts
        variance = np.where(background.emitting, np.maximum(curve.counts, expected), expected)
        rows = np.vstack(
            [curve.counts - expected, variance, curve.widths * background.emitting, curve.widths]
        )
        spread = grid.spread(curve, rows)
        covered = spread[-1] / grid.width
        seen = covered > 0.3
        spread = spread[:-1] / np.where(seen, covered, 1)
        n = curve.n_channels
        if seen.any() and not seen.all():
            known, missing = np.flatnonzero(seen), np.flatnonzero(~seen)
            spread[:, missing] = [np.interp(missing, known, row[known]) for row in spread]
            bounds = np.r_[-1, known, grid.size]
            length = np.diff(bounds)[np.searchsorted(known, missing)]
            spread[n:-1, missing] += (0.2 * spread[:n, missing]) ** 2
            spread[n:-1, missing] *= length
        return cls(grid, spread[:n], np.maximum(spread[n:-1], 1e-9), spread[-1] / grid.width)

    def summed(self) -> "View":
        """One channel, in which each counts by its signal over its noise."""
        inside = self.emitting > 0
        weights = np.maximum(self.net[:, inside].sum(axis=1), 0)
        weights /= self.variance[:, inside].sum(axis=1) + 1e-9
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))
        net, variance = weights @ self.net, weights**2 @ self.variance
        return View(self.grid, net[None], variance[None], self.emitting)

    def halved(self) -> "View":
        """With cells twice as wide."""
        size = self.grid.size // 2
        even, odd = slice(0, 2 * size, 2), slice(1, 2 * size, 2)
        return View(
            Grid(self.grid.origin, 2 * self.grid.width, size),
            self.net[:, even] + self.net[:, odd],
            self.variance[:, even] + self.variance[:, odd],
            (self.emitting[even] + self.emitting[odd]) / 2,
        )


@dataclass(frozen=True)
class Peak:
    """A peak at `lag` cells of the view halved `level` times and filtered over `box` cells."""

    level: int
    box: int
    lag: int
    significance: float
    height: float
    """As a fraction of the value at zero lag."""


@numba.njit(cache=True)
def _band_pass(net: Floats, variance: Floats, box: int) -> tuple[Floats, Floats]:
    """The sum of `box` cells less the mean of the sums on either side, and its variance."""
    filtered, spread, size = np.zeros(net.shape), np.zeros(net.shape), net.shape[1]
    for row in range(len(net)):
        for i in range(size):
            for offset in range(3 * box):
                j, inner = i + offset - box - box // 2, box <= offset < 2 * box
                if 0 <= j < size:
                    filtered[row, i] += net[row, j] * (1.0 if inner else -0.5)
                spread[row, i] += variance[row, min(max(j, 0), size - 1)] * (1.0 if inner else 0.25)
    return filtered, spread


def _noise_inflation(box: int) -> float:
    """How much the filter's overlap raises the variance of a correlation, for matched signals."""
    return 1.5 * box


@numba.njit(cache=True)
def _template(filtered: Floats, variance: Floats, emitting: Floats, box: int) -> Floats:
    """One row of filtered counts, with zeros where they are only noise."""
    template = np.zeros(len(filtered))
    for i in range(len(filtered)):
        if emitting[i] > 0 and filtered[i] ** 2 > _STRUCTURE_SIGMA**2 * variance[i]:
            for j in range(max(i - box, 0), min(i + box + 1, len(filtered))):
                template[j] = filtered[j]
    return template


def _filtered(view: View, box: int) -> tuple[Floats, Floats, Floats]:
    """The filtered counts of a one-channel view, their variance and their template."""
    (filtered,), (variance,) = _band_pass(view.net, view.variance, box)
    return filtered, variance, _template(filtered, variance, view.emitting, box)


def find_peaks(pyramid: list[View], min_delay: float, min_significance: float) -> list[Peak]:
    """The highest few local maxima at each scale, from one-channel views of growing cell width."""
    scales = [(0, 1)] + [(level, 2) for level in range(len(pyramid))]
    peaks = []
    for level, box in scales:
        view = pyramid[level]
        filtered, variance, template = _filtered(view, box)
        used = np.flatnonzero(template)
        if len(used) == 0:
            continue
        filtered, variance = filtered[used[0] :], variance[used[0] :]
        template = template[used[0] : used[-1] + 1]
        # Weights that stop growing with the variance keep a gap out, and a bright echo in.
        weight = 1 / np.maximum(variance, 4 * quantile(variance[used - used[0]], 0.5))
        size = fft.next_fast_len(len(filtered) + len(template), real=True)
        later = fft.rfft([filtered * weight, variance * weight**2], size)
        earlier = fft.rfft([template, template**2], size)
        acf, noise = fft.irfft(later * earlier.conj(), size)[:, : len(filtered)]
        sigma = acf / np.sqrt(_noise_inflation(box) * np.maximum(noise, 1e-9 * noise.max()))
        height = acf / acf[0]
        lags = 1 + np.flatnonzero((acf[1:-1] > acf[:-2]) & (acf[1:-1] >= acf[2:]))
        lags = lags[(lags >= 2 * box) & (lags * view.grid.width >= 0.99 * min_delay)]
        lags = lags[(sigma[lags] >= 0.6 * min_significance) & (height[lags] > _MIN_AMPLITUDE)]
        peaks += [
            Peak(level, box, int(lag), float(sigma[lag]), float(height[lag]))
            for lag in lags[np.argsort(-acf[lags])[:_PEAKS_PER_SCALE]]
        ]
    return peaks


def channel_peaks(view: View, peak: Peak) -> tuple[Floats, Floats]:
    """The peak's significance in each channel, and what an achromatic echo would give there."""
    filtered, variance = _band_pass(view.net, view.variance, peak.box)
    # Every channel is matched with the summed template, which is far less noisy than its own.
    shape = _filtered(view.summed(), peak.box)[2]
    if not shape.any():
        return np.zeros(len(filtered)), np.zeros(len(filtered))
    early, late = shape[: -peak.lag], slice(peak.lag, None)
    weight = 1 / np.maximum(
        variance[:, late], 4 * np.median(variance[:, shape != 0], axis=1)[:, None]
    )
    noise = np.sqrt(_noise_inflation(peak.box) * (variance[:, late] * weight**2) @ early**2) + 1e-30
    found = (filtered[:, late] * weight) @ early / noise
    copied = (filtered[:, : -peak.lag] * weight) @ early / noise
    return found, copied * max(float(found @ copied), 0) / max(float(copied @ copied), 1e-30)
