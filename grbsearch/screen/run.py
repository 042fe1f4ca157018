"""The screen's result for one burst, with the paper's statistic."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.screen.background import MIN_BINS, Background
from grbsearch.screen.grid import resolutions
from grbsearch.screen.paper import FILTER_BINS, paper_statistics
from grbsearch.screen.result import Lag, ScreenResult

# An episode this significant is inside the paper's window, however bright the others are.
_CLEAR_SIGMA = 8.0


def screen_result(
    burst: Burst,
    background: Background | None,
    lags: Sequence[Lag] = (),
    delay_range: tuple[float, float] = (nan, nan),
    *,
    paper: bool = True,
) -> ScreenResult:
    """`delay_range` is left out if no burst stands out."""
    if background is None:
        return ScreenResult(
            False, f"no light curve has {MIN_BINS} valid bins with counts in them", searched=False
        )
    if lags:
        reason = f"the autocorrelation peaks at {lags[0].delay:.3g} s ({lags[0].significance:.1f}σ)"
    elif np.isnan(delay_range[0]):
        reason = "no burst stands out from the background"
    else:
        reason = "the autocorrelation has no peak at any time scale"
    result = (
        screen_window(burst, *_paper_window(burst, background))
        if paper
        else ScreenResult(False, "")
    )
    brightest = max((episode.significance for episode in background.episodes), default=0.0)
    return replace(
        result,
        passed=bool(lags),
        reason=reason,
        lags=tuple(lags),
        delay_range=delay_range,
        burst_significance=brightest,
    )


def screen_window(burst: Burst, source: str, window: tuple[float, float]) -> ScreenResult:
    """The paper's screen on a given window: it passes at 3σ in the summed light curve."""
    curve = burst.curves[source].window(*window)
    summed, *channels = paper_statistics(curve, [SUMMED, *range(1, curve.n_channels + 1)])
    return ScreenResult(
        passed=bool(summed.sigma >= 3),
        reason=f"the paper's statistic is {summed.sigma:.1f}σ at {summed.lag:.3g} s"
        if np.isfinite(summed.sigma)
        else "the window has too few bins for the paper's statistic",
        paper_sigma=summed.sigma,
        paper_lag=summed.lag,
        paper_sigma_by_channel=tuple(channel.sigma for channel in channels),
        paper_lag_by_channel=tuple(channel.lag for channel in channels),
        paper_source=source,
        paper_window=window,
    )


def _paper_window(burst: Burst, background: Background) -> tuple[str, tuple[float, float]]:
    """The emission with some margin, in the finest bins that hold its brightest episode."""
    stretches = sorted(
        (
            float(np.median(curve.widths[bins])),
            curve.start[bins[0]] - curve.stop[bins[-1]],
            source,
            float(curve.start[bins[0]]),
            float(curve.stop[bins[-1]]),
        )
        for source, curve in burst.curves.items()
        for bins in resolutions(curve)
        if len(bins) >= MIN_BINS
    )
    peak = max(background.episodes, key=lambda episode: episode.significance, default=None)
    for width, _, source, first, last in stretches if peak else ():
        assert peak is not None
        slack = 0.25 * (last - first)
        if first - slack <= peak.start and peak.stop <= last + slack:
            clear = [
                e
                for e in background.episodes
                if e.significance >= min(peak.significance, _CLEAR_SIGMA)
            ]
            margin = max(0.25 * (clear[-1].stop - clear[0].start), FILTER_BINS * width)
            return source, (max(clear[0].start - margin, first), min(clear[-1].stop + margin, last))
    source = max(burst.curves, key=lambda name: burst.curves[name].widths.sum())
    return source, (float(burst.curves[source].start[0]), float(burst.curves[source].stop[-1]))
