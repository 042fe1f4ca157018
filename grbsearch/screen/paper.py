"""The autocorrelation statistic of Paynter, Webster & Thrane (2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import nan

import numpy as np
from scipy import fft

from grbsearch.core.lightcurve import SUMMED, Floats, LightCurve
from grbsearch.screen.grid import Grid, main_grid

FILTER_BINS = 101
FILTER_ORDER = 3


@dataclass(frozen=True, eq=False)
class PaperStatistic:
    """The ACF, its Savitzky–Golay fit, and the largest excess of one over the other.

    The paper's bands are `smooth` ± n·`dispersion`. The arrays are empty, and the numbers NaN,
    if the curve is too short or flat.
    """

    lags: Floats
    acf: Floats
    smooth: Floats
    dispersion: float = nan
    sigma: float = nan
    """The largest excess outside the central peak, in units of `dispersion`."""
    lag: float = nan


def paper_statistic(curve: LightCurve, channel: int = SUMMED) -> PaperStatistic:
    """C(δt) = Σ I(t + δt) I(t) / Σ I(t)² of the rate less its mean, against a smooth fit to it.

    Pass the window of interest, `curve.window(first, last)`. Gaps keep their length.
    """
    return paper_statistics(curve, [channel])[0]


def paper_statistics(curve: LightCurve, channels: Sequence[int]) -> list[PaperStatistic]:
    """`paper_statistic` of several channels, which share one grid."""
    grid = main_grid(curve) if curve.n_bins else None
    return [_statistic(curve.channel(channel), grid) for channel in channels]


def _statistic(curve: LightCurve, grid: Grid | None) -> PaperStatistic:
    nothing = PaperStatistic(np.empty(0), np.empty(0), np.empty(0))
    valid = curve.valid[0]
    if grid is None or valid.sum() < 2 * (FILTER_ORDER + 1):
        return nothing
    exposure = curve.widths * valid
    counts = curve.counts[0] * valid
    excess = grid.spread(curve, (counts - exposure * counts.sum() / exposure.sum())[None])[0]
    if np.abs(excess).max() <= 1e-3 * counts.mean() or grid.size < 2 * (FILTER_ORDER + 1):
        return nothing
    size = fft.next_fast_len(2 * grid.size, real=True)
    acf = fft.irfft(np.abs(fft.rfft(excess, size)) ** 2, size)[: grid.size]
    acf /= acf[0]
    smooth = savitzky_golay(acf)
    residual = acf - smooth
    dispersion = float(np.sqrt(np.mean(residual**2)))
    outside = max(1, int(np.argmax(residual <= 0)))
    peak = outside + int(np.argmax(residual[outside:]))
    lags = grid.width * np.arange(grid.size, dtype=np.float64)
    sigma = float(residual[peak] / dispersion)
    return PaperStatistic(lags, acf, smooth, dispersion, sigma, float(lags[peak]))


def savitzky_golay(values: Floats) -> Floats:
    """As `scipy.signal.savgol_filter`, which refits its weights at every call and is slower."""
    length = min(FILTER_BINS, len(values) - 1 + len(values) % 2)
    fit, half = _polynomial_projection(length), length // 2
    middle = np.convolve(values, fit[half], mode="valid")
    return np.concatenate(
        [fit[:half] @ values[:length], middle, fit[half + 1 :] @ values[-length:]]
    )


@lru_cache
def _polynomial_projection(length: int) -> Floats:
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, length), FILTER_ORDER + 1))
    return basis @ basis.T
