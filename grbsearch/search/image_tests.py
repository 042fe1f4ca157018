"""Whether two images differ in shape or in hardness. Neither test enters the statistic."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import chdtrc

from grbsearch.core.constants import EXACT_MISMATCH
from grbsearch.screen.background import Background
from grbsearch.screen.record import build_record
from grbsearch.search.likelihood import Copy, Likelihood, Peak
from grbsearch.search.statistic import Reading

_MISMATCHES = (0.1, 0.25, 0.6)
_LIT_SIGMA = 5.0
Pair = tuple[float, float]


@dataclass(frozen=True)
class ImageTests:
    """NaN is "cannot be tested"."""

    shape_p: float = nan
    hardness_p: float = nan
    h32: Pair = (nan, nan)
    """Counts in channel 3 over channel 2, for the first and the second image."""
    h32_err: Pair = (nan, nan)


def compare_images(
    background: Background, reading: Reading, peak: Peak, image: Pair, core: float, phases: int
) -> ImageTests:
    """`image` is the interval of the first one, and `core` the time that holds half its counts."""
    exact = Copy(EXACT_MISMATCH, phases, ln_brightest=max(0, peak.ln_amplitude + 1))
    # Finer structure is left to the statistic. How it looks depends on where the bins fall.
    form = replace(exact, coarsest_ignored=core / 4)
    delays = peak.delay + peak.delay_err * np.array([-1.5, 0, 1.5])
    grid = peak.ln_amplitude + np.clip(peak.ln_amplitude_err, 0.005, 0.08) * np.arange(-3, 4)
    fits = [reading.likelihood.ln_ratios(delay, np.exp(grid), form).max() for delay in delays]
    delay = float(delays[np.argmax(fits)])
    return ImageTests(
        _shape_p(reading.likelihood, delay, np.exp(grid), form, max(fits)),
        _hardness_p(background, reading, replace(peak, delay=delay), exact, image),
        *_hardness_ratios(background, image, delay),
    )


def _shape_p(
    likelihood: Likelihood, delay: float, amplitudes: np.ndarray, exact: Copy, ln_exact: float
) -> float:
    """Against a copy that is rough at every scale, or that holds only down to some scale.

    Each of the two gains on a true echo at most half the time, so χ² with one degree covers both.
    """
    copies = [replace(exact, mismatch=mismatch) for mismatch in _MISMATCHES]
    copies.append(replace(exact, mismatch=_MISMATCHES[1], fades=True))
    gain = max(likelihood.ln_ratios(delay, amplitudes, copy).max() for copy in copies) - ln_exact
    return float(chdtrc(1, 2 * max(gain, 0)))


def _hardness_p(
    background: Background, reading: Reading, peak: Peak, exact: Copy, image: Pair
) -> float:
    """The likelihood-ratio test of one flux ratio in every channel against one for each."""
    rows = lit_rows(background, image)
    if len(rows) < 2:
        return nan
    grid = peak.ln_amplitude + np.clip(1.5 * peak.ln_amplitude_err, 0.01, 0.15) * np.arange(-6.5, 7)
    profiles = []
    for row in rows:
        record = build_record(background, reading.dead_time, row)
        assert record is not None
        likelihood = Likelihood(
            record if reading.flare is None else record.without(record.episodes[reading.flare])
        )
        halves = [
            likelihood.ln_ratios(peak.delay, np.exp(half), exact) for half in np.split(grid, 2)
        ]
        profiles.append(np.concatenate(halves))
    fine = CubicSpline(grid, profiles, axis=1)(np.linspace(grid[0], grid[-1], 200))
    return float(chdtrc(len(rows) - 1, 2 * (fine.max(axis=1).sum() - fine.sum(axis=0).max())))


def _net_counts(background: Background, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    curve = background.curve
    shares = np.clip(
        (np.minimum(curve.stop, last) - np.maximum(curve.start, first)) / curve.widths, 0, 1
    )
    return (curve.counts - background.counts) @ shares, np.sqrt(
        np.maximum(curve.counts @ shares, 1)
    )


def lit_rows(background: Background, image: Pair) -> list[int]:
    """The channels in which the first image is clearly seen."""
    counts, errors = _net_counts(background, *image)
    return np.flatnonzero(counts > _LIT_SIGMA * errors).tolist()


def _hardness_ratios(background: Background, image: Pair, delay: float) -> tuple[Pair, Pair]:
    """Only for images that are apart."""
    if not {2, 3} <= set(background.channels) or image[1] - image[0] > 1.2 * delay:
        return (nan, nan), (nan, nan)
    rows, last = [background.channels.index(c) for c in (2, 3)], min(image[1], image[0] + delay)
    (soft, hard), (soft_err, hard_err) = np.transpose(
        [_net_counts(background, image[0] + t, last + t) for t in (0, delay)], (1, 2, 0)
    )[:, rows]
    soft = np.where(soft > soft_err, soft, nan)
    ratio, error = hard / soft, np.hypot(hard_err, hard / soft * soft_err) / soft
    return (float(ratio[0]), float(ratio[1])), (float(error[0]), float(error[1]))
