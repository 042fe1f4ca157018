"""The two images laid over each other."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.report import style
from grbsearch.report.case import Case
from grbsearch.report.figures.series import RATE_LABEL, draw_residuals, draw_steps
from grbsearch.screen.background import Background

_CELLS = 50
# An episode fainter than this share of the brightest does not mark where an image starts.
_CLEAR = 0.25
_OVERLAP = (
    "The burst outlasts the delay, so the dashed curve also holds the first image's later "
    "emission.\nEven a lens would leave some difference between the curves."
)


@dataclass(frozen=True, eq=False)
class Images:
    """Net rates on the first image's clock, a row for each image, the second scaled by r."""

    edges: Floats
    rates: Floats
    errors: Floats
    overlapping: bool
    """The first image runs on under the second, so the rows differ even for a lens."""


def overlay_images(
    background: Background, window: tuple[float, float], delay: float, flux_ratio: float
) -> Images:
    first, last, overlapping = _first_image(background, window, delay)
    curve = background.curve
    early, late = curve.window(first, last), curve.window(first + delay, last + delay)
    if not (early.n_bins and late.n_bins):
        raise DataError("one of the two images has no data")
    coarsest = max(np.median(early.widths), np.median(late.widths))
    width = float(coarsest * max(1, round((last - first) / _CELLS / coarsest)))
    edges = early.start[0] + width * np.arange(max(1, round((last - first) / width)) + 1)
    (rate_1, error_1), (rate_2, error_2) = (_net_rates(background, edges + t) for t in (0, delay))
    rates, errors = [rate_1, flux_ratio * rate_2], [error_1, flux_ratio * error_2]
    return Images(edges, np.array(rates), np.array(errors), overlapping)


def _net_rates(background: Background, edges: Floats) -> tuple[Floats, Floats]:
    """In each cell, with its error. A bin is shared among cells by time, and a gap gives NaN."""
    near = (background.curve.stop > edges[0]) & (background.curve.start < edges[-1])
    curve = background.curve.select(near)
    common = np.minimum(curve.stop, edges[1:, None]) - np.maximum(curve.start, edges[:-1, None])
    shares = np.maximum(common, 0) / curve.widths
    exposure = shares @ curve.widths
    exposure[exposure < 0.5 * np.diff(edges)] = np.nan
    counts = curve.counts.sum(axis=0)
    net = shares @ (counts - background.counts[:, near].sum(axis=0))
    return net / exposure, np.sqrt(np.maximum(shares**2 @ counts, 1)) / exposure


def _first_image(
    background: Background, window: tuple[float, float], delay: float
) -> tuple[float, float, bool]:
    """From just before the emission until it ends or the echo starts; and if the two overlap."""
    inside = [e for e in background.episodes if e.stop > window[0] and e.start < window[1]]
    if not inside:
        return window[0], min(window[0] + delay, window[1]), False
    brightest = max(episode.significance for episode in inside)
    clear = [episode for episode in inside if episode.significance >= _CLEAR * brightest]
    onset = max(clear[0].start, window[0])
    end = max(episode.stop for episode in clear if episode.start <= onset + 0.8 * delay)
    margin = 0.15 * min(end - onset, delay)
    # Two images that each last less than the delay are over within twice the delay.
    if (finish := min(inside[-1].stop, window[1])) > onset + 2 * delay:
        first = _most_repeated(background, onset - margin, finish, delay)
        return first, first + delay, True
    return onset - margin, min(end + margin, onset + delay - margin), False


def _most_repeated(background: Background, first: float, last: float, delay: float) -> float:
    """The start of the stretch, one delay long, that adds most to the autocorrelation there."""
    steps = 10
    edges = np.arange(first - 0.1 * delay, last, delay / steps)
    excess = (background.curve.counts - background.counts).sum(axis=0)
    net = np.diff(np.interp(edges, background.curve.stop, np.cumsum(excess)))
    products = np.convolve(net[:-steps] * net[steps:], np.ones(steps - 2), mode="valid")
    return float(edges[np.argmax(products)]) - 0.15 * delay


def overlay_figure(case: Case) -> Figure:
    figure = style.new_figure(f"{case.title}: the two images", 3.6)
    upper = style.place(figure, 0.9, 0.55, 7.9, 1.85)
    draw_overlay(upper, style.place(figure, 0.9, 2.45, 7.9, 0.65), case)
    return figure


def draw_overlay(upper: Axes, lower: Axes, case: Case) -> None:
    if case.background is None:
        raise DataError("there are too few bins to estimate the background")
    delay, ratio = case.decision.delay.value, case.decision.flux_ratio.value
    images = overlay_images(case.background, case.window, delay, ratio)
    bins = images.edges[:-1], images.edges[1:]
    labels = ("first image", f"second × {ratio:.3g}, {delay:.4g} s earlier")
    looks = ((style.BLUE, "-"), (style.VERMILION, (0, (3, 1))))
    for rates, errors, label, (colour, dashes) in zip(
        images.rates, images.errors, labels, looks, strict=True
    ):
        draw_steps(upper, *bins, rates, errors, colour, ls=dashes, lw=1.1, label=label)
    if images.overlapping:
        lower.text(0.5, 0.5, _OVERLAP, ha="center", va="center", size=8, transform=lower.transAxes)
        lower.set_yticks([])
    else:
        sigmas = (images.rates[0] - images.rates[1]) / np.hypot(*images.errors)
        draw_residuals(lower, *bins, sigmas, "0.2")
        lower.set_ylabel("diff. (σ)")
    span = (images.edges[0], images.edges[-1])
    upper.set(xlim=span, xticks=[], ylabel="net " + RATE_LABEL)
    upper.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, columnspacing=1)
    lower.set(xlim=span, xlabel="time since trigger, first image (s)")
