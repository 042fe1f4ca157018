"""The screen: from a burst's light curves to the few lags that are worth examining."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.screen.acf import Peak, View, channel_peaks, find_peaks
from grbsearch.screen.background import MIN_BINS, Background, estimate_background
from grbsearch.screen.deconvolve import best_echo
from grbsearch.screen.grid import Grid, aligned_grid, main_grid, resolutions
from grbsearch.screen.paper import FILTER_BINS, paper_statistics
from grbsearch.screen.result import Lag, ScreenResult
from grbsearch.screen.settings import ScreenSettings

_VISIBLE_SIGMA = 5.5
_MAX_TRIED = 12


def screen_burst(burst: Burst, settings: ScreenSettings) -> ScreenResult:
    """Look for an echo in every light curve of a burst, at every resolution."""
    estimates = {source: estimate_background(curve) for source, curve in burst.curves.items()}
    backgrounds = {source: found for source, found in estimates.items() if found is not None}
    if not backgrounds:
        reason = f"no light curve has {MIN_BINS} valid bins with counts in them"
        return ScreenResult(False, reason, searched=False)
    grids = _grids(backgrounds)
    source, window = _paper_window(backgrounds, grids)
    brightest = max((e.significance for b in backgrounds.values() for e in b.episodes), default=0.0)
    result = replace(
        screen_window(burst, source, window),
        passed=False,
        burst_significance=brightest,
        delay_range=_delay_range(backgrounds, grids, settings),
    )
    if brightest < _VISIBLE_SIGMA:
        return replace(result, reason="no burst stands out from the background")
    found = [_search(name, backgrounds[name], grid, settings) for name, grid in grids]
    lags = _distinct([lag for some, _ in found for lag in some])[: settings.max_lags]
    if not lags:
        return replace(result, reason=_FAILURES[max(stage for _, stage in found)])
    reason = f"the autocorrelation peaks at {lags[0].delay:.3g} s ({lags[0].significance:.1f}σ)"
    return replace(result, passed=True, reason=reason, lags=tuple(lags))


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


_FAILURES = (
    "the autocorrelation has no significant peak at any time scale",
    "no autocorrelation peak is an echo: taking one out does not make the light curve simpler",
    "the autocorrelation's peaks do not agree across the energy channels",
)


def _search(
    source: str, background: Background, grid: Grid, settings: ScreenSettings
) -> tuple[list[Lag], int]:
    """The lags that pass on one grid, and which of `_FAILURES` the best of the rest met."""
    view = View.of(background, grid)
    if not view.emitting.any():
        return [], 0
    pyramid = [view.summed()]
    while pyramid[-1].grid.size >= 24:
        pyramid.append(pyramid[-1].halved())
    peaks = find_peaks(pyramid, settings.min_delay, settings.min_significance)
    lags, stage = [], 0
    for finest, strongest in _group(peaks, settings.min_significance)[:_MAX_TRIED]:
        stage = max(stage, 1)
        level = max(finest.level - 1, 0)
        zoom = 2 ** (finest.level - level)
        gain, cells, amplitude = best_echo(
            pyramid[level], finest.lag * zoom, 0.5 * zoom, strong=finest.height > 0.15
        )
        if gain < settings.min_gain:
            continue
        stage = 2
        coarse = view
        for _ in range(strongest.level):
            coarse = coarse.halved()
        found, expected = channel_peaks(coarse, strongest)
        # A channel without signal expects nothing, and so cannot disagree.
        if ((found < 0.25 * expected) & (expected - found > 4)).any():
            continue
        delay = max(cells * pyramid[level].grid.width, settings.min_delay)
        scale = finest.box * pyramid[finest.level].grid.width
        sigmas = tuple(found.tolist())
        lags.append(Lag(delay, strongest.significance, source, scale, amplitude, gain, sigmas))
    return lags, stage


def _group(peaks: list[Peak], min_significance: float) -> list[tuple[Peak, Peak]]:
    """Each lag's sharpest clear peak and its most significant one, the most promising first."""
    groups: list[list[Peak]] = []
    for peak in sorted(peaks, key=lambda peak: -peak.significance):
        for group in groups:
            level = max(group[0].level, peak.level)
            apart = abs(group[0].lag * 2 ** group[0].level - peak.lag * 2**peak.level)
            if apart <= 2**level and abs(group[0].level - peak.level) <= 2:
                group.append(peak)
                break
        else:
            if peak.significance >= min_significance:
                groups.append([peak])
    groups.sort(key=lambda group: -sum(p.height * np.log(p.significance) for p in group))
    return [
        (min((p for p in group if p.significance >= min_significance), key=_scale), group[0])
        for group in groups
    ]


def _scale(peak: Peak) -> int:
    return peak.box * 2**peak.level


def _distinct(lags: list[Lag]) -> list[Lag]:
    kept: list[Lag] = []
    for lag in sorted(lags, key=lambda lag: -lag.gain):
        if all(abs(lag.delay - k.delay) > max(lag.scale, k.scale) / 2 for k in kept):
            kept.append(lag)
    return kept


def _grids(backgrounds: Mapping[str, Background]) -> list[tuple[str, Grid]]:
    """Each stretch of fine bins, and each whole record, unless another file covers it."""
    grids = []
    for source, background in backgrounds.items():
        curve = background.curve
        classes = [members for members in resolutions(curve) if len(members) >= MIN_BINS]
        spans = [(curve.start[members[0]], curve.stop[members[-1]]) for members in classes]
        whole = (curve.start[0], curve.stop[-1])
        for members, (first, last) in zip(classes, spans, strict=True):
            if last - first >= 0.1 * (whole[1] - whole[0]):
                grids.append((source, aligned_grid(curve, members, *whole)))
                break
            grids.append((source, aligned_grid(curve, members, first, last)))
        else:
            grids.append((source, main_grid(curve)))
    kept: list[tuple[str, Grid]] = []
    for source, grid in sorted(grids, key=lambda item: item[1].origin - item[1].end):
        if not any(_covers(backgrounds[name], other, grid) for name, other in kept):
            kept.append((source, grid))
    return kept


def _covers(background: Background, grid: Grid, other: Grid) -> bool:
    exposure = background.curve.window(other.origin, other.end).widths.sum()
    return grid.width < 1.2 * other.width and exposure > 0.95 * other.width * other.size


def _emission_span(background: Background) -> tuple[float, float] | None:
    """From the first to the last episode that is not slight beside the brightest."""
    brightest = max((episode.significance for episode in background.episodes), default=0.0)
    clear = [e for e in background.episodes if e.significance >= min(brightest, 8.0)]
    return (clear[0].start, clear[-1].stop) if clear else None


def _paper_window(
    backgrounds: Mapping[str, Background], grids: list[tuple[str, Grid]]
) -> tuple[str, tuple[float, float]]:
    """The emission with some margin, on the finest grid that holds its brightest episode."""
    for source, grid in sorted(grids, key=lambda item: item[1].width):
        span = _emission_span(backgrounds[source])
        if span is None:
            continue
        peak = max(backgrounds[source].episodes, key=lambda episode: episode.significance)
        slack = 0.25 * (grid.end - grid.origin)
        if grid.origin - slack <= peak.start and peak.stop <= grid.end + slack:
            margin = max(0.25 * (span[1] - span[0]), FILTER_BINS * grid.width)
            return source, (max(span[0] - margin, grid.origin), min(span[1] + margin, grid.end))
    source, grid = grids[0]
    return source, (grid.origin, grid.end)


def _delay_range(
    backgrounds: Mapping[str, Background], grids: list[tuple[str, Grid]], settings: ScreenSettings
) -> tuple[float, float]:
    shortest = max(settings.min_delay, 2 * min(grid.width for _, grid in grids))
    longest = shortest
    for background in backgrounds.values():
        peak = max(background.episodes, key=lambda episode: episode.significance, default=None)
        onset = background.curve.start[0] if peak is None else peak.start
        longest = max(longest, float(background.curve.stop[-1] - onset))
    return shortest, longest
