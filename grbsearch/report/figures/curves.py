"""Light curves, with the fits and their components."""

from collections.abc import Iterator
from itertools import cycle
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from grbsearch.core.lightcurve import SUMMED, Floats, LightCurve
from grbsearch.fit.predict import components, expected_counts
from grbsearch.report import style
from grbsearch.report.case import MOST_CHANNELS, Case, ChannelFit
from grbsearch.report.figures.series import (
    RATE_LABEL,
    TIME_LABEL,
    draw_rates,
    draw_residuals,
    for_display,
    live_sum,
    steps,
)
from grbsearch.report.words import model_name

_MOST_BINS = 420
_MEAN_OF = 200
_DRAWN = 30
_LEGEND_COLUMNS = 5
_NULL_LINE = {"color": "#7B2D8E", "ls": (0, (3, 2)), "lw": 1.2, "zorder": 3}
_PART_COLOURS = (
    style.BLUE,
    style.VERMILION,
    style.GREEN,
    style.ORANGE,
    style.PURPLE,
    style.SKY,
    "black",
    "0.45",
)


def record_figure(case: Case) -> Figure:
    figure = style.new_figure(f"{case.title}: the whole record", 2.5)
    draw_record(style.place(figure, 0.9, 0.55, 7.9, 1.45), case)
    return figure


def draw_record(axes: Axes, case: Case) -> None:
    """The longest of the burst's light curves, with the window shaded."""
    source = max(case.burst.curves, key=lambda name: case.burst.curves[name].widths.sum())
    curve = case.burst.curves[source]
    shown = for_display(live_sum(curve), 2000)
    axes.axvspan(*case.window, color=style.SKY, alpha=0.35)
    draw_rates(axes, shown, "0.2", errors=False)
    axes.set(xlabel=TIME_LABEL, ylabel=RATE_LABEL, xlim=(curve.start[0], curve.stop[-1]))
    axes.set_title(f"{source}, all channels; the window is shaded")


def light_curves_figure(case: Case) -> Figure:
    fitted = list(case.lens)
    channels = fitted
    if fitted in ([], [SUMMED]) and case.curve.n_channels > 1:
        channels = [SUMMED, *range(1, min(case.curve.n_channels, MOST_CHANNELS) + 1)]
    channels = (channels or [SUMMED])[: MOST_CHANNELS + (SUMMED in channels)]
    heights = [2.1 if channel in fitted else 1.3 for channel in channels]
    figure, boxes = _panels(f"{case.title}: light curves", channels, heights)
    for channel, (left, top, width, height) in zip(channels, boxes, strict=True):
        if channel in fitted:
            upper = style.place(figure, left, top, width, height - 0.6)
            lower = style.place(figure, left, top + height - 0.55, width, 0.55)
            draw_fit(upper, lower, case, channel)
        else:
            draw_data(style.place(figure, left, top, width, height), case, channel)
    if fitted:
        figure.legend(handles=fit_legend(case), loc="upper right", borderaxespad=0.3)
    return figure


def draw_data(axes: Axes, case: Case, channel: int) -> None:
    """One channel in the window, with the background that the search estimated."""
    curve = case.curve.window(*case.window)
    curve = live_sum(curve) if channel == SUMMED else curve.channel(channel)
    if case.decision.bin_width:
        curve = curve.rebin(case.decision.bin_width)
    draw_rates(axes, for_display(curve, _MOST_BINS), style.channel_colour(channel))
    if (background := case.background) and channel in (SUMMED, *background.channels):
        rows = slice(None) if channel == SUMMED else [background.channels.index(channel)]
        rates = background.rates[rows].sum(axis=0)
        level = np.interp(curve.centres, background.curve.centres, rates)
        axes.plot(curve.centres, level, color="black", ls=":")
    axes.set(xlim=case.window, xlabel=TIME_LABEL, ylabel=RATE_LABEL)
    axes.set_title(case.channel_name(channel) + ("" if curve.valid.any() else ": no data"))


def draw_fit(upper: Axes, lower: Axes, case: Case, channel: int) -> None:
    """One channel with the lens model's mean and draws, the best null, and the residuals."""
    fit, colour = case.lens[channel], style.channel_colour(channel)
    fitted = fit.request.curve(case.burst)
    shown = for_display(fitted, _MOST_BINS)
    draws = expected_counts(shown, fit.request.model, _draws(fit, _MEAN_OF), fitted=fitted)
    mean = draws.mean(axis=0)
    draw_rates(upper, shown, colour)
    _draw_bundle(upper, shown, draws[:_DRAWN], "black")
    if null := case.null.get(channel):
        best = case.summaries[null].best
        counts = expected_counts(shown, null.model, best, fitted=null.curve(case.burst))
        upper.plot(*_line(shown, counts), **_NULL_LINE)  # type: ignore[arg-type]
    upper.plot(*_line(shown, mean), color="black")
    sigmas = (shown.counts[0] - mean) / np.sqrt(np.maximum(mean, 1e-12))
    draw_residuals(lower, shown.start, shown.stop, sigmas, colour)
    span = (shown.start[0], shown.stop[-1])
    upper.set(xlim=span, xticks=[], ylabel=RATE_LABEL)
    lower.set(xlim=span, xlabel=TIME_LABEL, ylabel="res. (σ)")
    doubt = "" if fit.result.summary.reliable else " (unreliable fit)"
    upper.set_title(case.channel_name(channel) + doubt)


def fit_legend(case: Case) -> list[Line2D]:
    lens = next(iter(case.lens.values())).request.model
    lines = [Line2D([], [], color="black", label=model_name(lens))]
    if null := next((case.null[channel] for channel in case.lens if channel in case.null), None):
        lines.append(Line2D([], [], label=model_name(null.model), **_NULL_LINE))  # type: ignore[arg-type]
    return lines


def components_figure(case: Case) -> Figure:
    channels = list(case.lens)[:MOST_CHANNELS]
    title = f"{case.title}: pulse components"
    model = case.lens[channels[0]].request.model
    legend_rows = ceil((1 + 2 * (model.n_pulses + model.n_residuals)) / _LEGEND_COLUMNS)
    figure, boxes = _panels(title, channels, [1.4] * len(channels), 0.65 + 0.18 * legend_rows)
    for channel, box in zip(channels, boxes, strict=True):
        axes = style.place(figure, *box)
        _draw_components(axes, case, case.lens[channel])
        axes.set(xlabel=TIME_LABEL, ylabel="net " + RATE_LABEL)
        axes.set_title(case.channel_name(channel))
    handles = figure.axes[0].get_legend_handles_labels()
    corner = (0.09, 1 - 0.27 / figure.get_figheight())
    figure.legend(*handles, loc="upper left", bbox_to_anchor=corner, ncols=_LEGEND_COLUMNS)
    return figure


def _draw_components(axes: Axes, case: Case, fit: ChannelFit) -> None:
    fitted = fit.request.curve(case.burst)
    shown = for_display(fitted, _MOST_BINS)
    parts = components(shown, fit.request.model, _draws(fit, 2 * _DRAWN), fitted=fitted)  # type: ignore[arg-type]
    background = np.median(parts.pop("background"), axis=0)
    net = (shown.counts[0] - background) / shown.widths
    axes.plot(*steps(shown.start, shown.stop, net), color="0.75", lw=0.6, label="data")
    for (name, draws), colour in zip(parts.items(), cycle(_PART_COLOURS)):
        _draw_bundle(axes, shown, draws[:_DRAWN], colour)
        axes.plot(
            *_line(shown, np.median(draws, axis=0)),
            color=colour,
            lw=1.3,
            ls=(0, (3, 1.5)) if name.startswith("echo_") else "-",
            label=name.replace("echo_", "echo of ").replace("_", " "),
        )
    axes.set_xlim(shown.start[0], shown.stop[-1])


def _panels(
    title: str, channels: list[int], heights: list[float], top: float = 0.65
) -> tuple[Figure, list[tuple[float, float, float, float]]]:
    """A figure with two channels to a row, and the sum across a row of its own."""
    boxes = []
    for row in _rows(channels):
        width = 7.9 if channels[row[0]] == SUMMED or len(channels) == 1 else 3.45
        boxes += [(0.9 + 4.45 * column, top, width, heights[i]) for column, i in enumerate(row)]
        top += heights[row[0]] + 0.75
    return style.new_figure(title, top - 0.25), boxes


def _rows(channels: list[int]) -> Iterator[range]:
    first = int(channels[0] == SUMMED)
    if first:
        yield range(1)
    for index in range(first, len(channels), 2):
        yield range(index, min(index + 2, len(channels)))


def _draws(fit: ChannelFit, count: int) -> dict[str, Floats]:
    samples = fit.result.samples
    size = len(next(iter(samples.values())))
    chosen = np.random.default_rng(0).permutation(size)[:count]
    return {name: values[chosen] for name, values in samples.items()}


def _line(curve: LightCurve, counts: Floats) -> tuple[Floats, Floats]:
    return curve.centres, counts / curve.widths


def _draw_bundle(axes: Axes, curve: LightCurve, draws: Floats, colour: str) -> None:
    lines = [np.column_stack(_line(curve, counts)) for counts in draws]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.4, alpha=0.15))
