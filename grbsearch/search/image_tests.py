"""Whether two images differ in shape or in hardness. Neither test enters the statistic."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np
from scipy.special import chdtrc

from grbsearch.core.constants import EXACT_MISMATCH
from grbsearch.screen.background import Background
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
    background: Background, reading: Reading, peak: Peak, image: Pair, core: Pair, phases: int
) -> ImageTests:
    """`image` is the interval of the first one, and `core` that which holds half its counts."""
    # Finer structure is left to the statistic. How it looks depends on where the bins fall.
    form = Copy(EXACT_MISMATCH, phases, coarsest_ignored=(core[1] - core[0]) / 4)
    delays = peak.delay + peak.delay_err * np.array([-1.5, 0, 1.5])
    grid = peak.ln_amplitude + np.clip(peak.ln_amplitude_err, 0.005, 0.08) * np.arange(-3, 4)
    fits = [reading.likelihood.ln_ratios(delay, np.exp(grid), form).max() for delay in delays]
    delay = float(delays[np.argmax(fits)])
    return ImageTests(
        _shape_p(reading.likelihood, delay, np.exp(grid), form, max(fits)),
        _hardness_p(background, delay, image, core),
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


def _hardness_p(background: Background, delay: float, image: Pair, core: Pair) -> float:
    """The χ² test of one flux ratio in every channel, on the counts up to the end of the core."""
    rows, first, last = lit_rows(background, image), image[0], min(core[1], image[0] + delay)
    if len(rows) < 2 or not _are_apart(image, delay):
        return nan
    (early, early_err), (late, late_err), (tail, tail_err) = (
        np.array(_net_counts(background, start, stop))[:, rows]
        for start, stop in (
            (first, last),
            (first + delay, last + delay),
            (first + delay - (last - first) / 2, first + delay),
        )
    )
    # The first image's tail may go on under the second, no brighter than it is just before.
    leak = np.linspace(0, 2, 21)[:, None]
    left, unsure = late - leak * tail, late_err**2 + (leak * tail_err) ** 2
    unsure += (EXACT_MISMATCH * late) ** 2
    amplitude = left.sum(axis=1, keepdims=True) / early.sum()
    for _ in range(3):
        weights = 1 / (unsure + (amplitude * early_err) ** 2)
        amplitude = ((weights * left) @ early / (weights @ early**2))[:, None]
    return float(chdtrc(len(rows) - 1, (weights * (left - amplitude * early) ** 2).sum(1).min()))


def _are_apart(image: Pair, delay: float) -> bool:
    return image[1] - image[0] <= 1.2 * delay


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
    if not {2, 3} <= set(background.channels) or not _are_apart(image, delay):
        return (nan, nan), (nan, nan)
    rows, last = [background.channels.index(c) for c in (2, 3)], min(image[1], image[0] + delay)
    (soft, hard), (soft_err, hard_err) = np.transpose(
        [_net_counts(background, image[0] + t, last + t) for t in (0, delay)], (1, 2, 0)
    )[:, rows]
    soft = np.where(soft > soft_err, soft, nan)
    ratio, error = hard / soft, np.hypot(hard_err, hard / soft * soft_err) / soft
    return (float(ratio[0]), float(ratio[1])), (float(error[0]), float(error[1]))
