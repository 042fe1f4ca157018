"""The two images laid over each other."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grbsearch.errors import DataError
from grbsearch.lightcurve import Floats
from grbsearch.report import style
from grbsearch.report.case import Case
from grbsearch.report.figures.series import RATE_LABEL, draw_residuals, draw_steps
from grbsearch.screen.background import Baseline
from grbsearch.screen.grid import Grid

_CELLS = 50
# An episode fainter than this share of the brightest does not mark where an image starts.
_CLEAR = 0.25


@dataclass(frozen=True, eq=False)
class Images:
    """Net rates on the first image's clock, a row for each image, the second scaled by r."""

    edges: Floats
    rates: Floats
    errors: Floats


def overlay_images(
    baseline: Baseline, window: tuple[float, float], delay: float, flux_ratio: float
) -> Images:
    first, last = _first_image(baseline, window, delay)
    curve = baseline.curve
    early, late = curve.window(first, last), curve.window(first + delay, last + delay)
    if not (early.n_bins and late.n_bins):
        raise DataError("one of the two images has no data")
    coarsest = max(np.median(early.widths), np.median(late.widths))
    width = float(coarsest * max(1, round((last - first) / _CELLS / coarsest)))
    origin, size = float(early.start[0]), max(1, round((last - first) / width))
    counts = curve.counts.sum(axis=0)
    rows = np.array([counts - baseline.background.sum(axis=0), counts, curve.widths])
    spread = [Grid(origin + shift, width, size).spread(curve, rows) for shift in (0.0, delay)]
    net, variance, exposure = np.stack(spread, axis=1)
    scale = np.array([[1.0], [flux_ratio]]) / np.where(exposure > 0.5 * width, exposure, np.nan)
    errors = np.sqrt(np.maximum(variance, 1)) * scale
    return Images(Grid(origin, width, size).edges, net * scale, errors)


def _first_image(
    baseline: Baseline, window: tuple[float, float], delay: float
) -> tuple[float, float]:
    """From just before the emission starts until it ends or the echo starts."""
    inside = [e for e in baseline.episodes if e.stop > window[0] and e.start < window[1]]
    if not inside:
        return window[0], min(window[0] + delay, window[1])
    brightest = max(episode.significance for episode in inside)
    clear = [episode for episode in inside if episode.significance >= _CLEAR * brightest]
    onset = max(clear[0].start, window[0])
    end = max(episode.stop for episode in clear if episode.start <= onset + 0.8 * delay)
    margin = 0.15 * min(end - onset, delay)
    return onset - margin, min(end + margin, onset + delay - margin)


def overlay_figure(case: Case) -> Figure:
    figure = style.new_figure(f"{case.title}: the two images", 3.6)
    upper = style.place(figure, 0.9, 0.55, 7.9, 1.85)
    draw_overlay(upper, style.place(figure, 0.9, 2.45, 7.9, 0.65), case)
    return figure


def draw_overlay(upper: Axes, lower: Axes, case: Case) -> None:
    if case.baseline is None:
        raise DataError("there are too few bins to estimate the background")
    delay, ratio = case.decision.delay.value, case.decision.flux_ratio.value
    images = overlay_images(case.baseline, case.window, delay, ratio)
    bins = images.edges[:-1], images.edges[1:]
    labels = ("first image", f"second × {ratio:.3g}, {delay:.4g} s earlier")
    looks = ((style.BLUE, "-"), (style.VERMILION, (0, (3, 1))))
    for rates, errors, label, (colour, dashes) in zip(
        images.rates, images.errors, labels, looks, strict=True
    ):
        draw_steps(upper, *bins, rates, errors, colour, ls=dashes, lw=1.1, label=label)
    sigmas = (images.rates[0] - images.rates[1]) / np.hypot(*images.errors)
    draw_residuals(lower, *bins, sigmas, "0.2")
    span = (images.edges[0], images.edges[-1])
    upper.set(xlim=span, xticks=[], ylabel="net " + RATE_LABEL)
    upper.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, columnspacing=1)
    lower.set(xlim=span, xlabel="time since trigger, first image (s)", ylabel="diff. (σ)")
