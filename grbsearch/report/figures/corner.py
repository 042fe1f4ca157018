"""A corner plot, drawn on one pair of axes: a pair for each panel would take many seconds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.model import prior_name
from grbsearch.report import style
from grbsearch.report.case import Case, ChannelFit
from grbsearch.report.figures.contours import SHARES, credible_outlines, extent

_MOST_PARAMETERS = 14
_PANEL = 0.92
_MARGIN = 1.05
_SYMBOLS = {
    "background": ("B", "counts/bin"),
    "slope": ("slope", ""),
    "start": ("start", "s"),
    "amplitude": ("A", "counts/bin"),
    "tau": ("τ", "s"),
    "xi": ("ξ", ""),
    "gamma": ("γ", ""),
    "nu": ("ν", ""),
    "residual_time": ("res. time", "s"),
    "residual_amplitude": ("res. A", "counts/bin"),
    "residual_tau": ("res. τ", "s"),
    "residual_omega": ("res. ω", "rad/s"),
    "residual_phase": ("res. φ", "rad"),
    "delay": ("delay", "s"),
    "flux_ratio": ("flux ratio", ""),
}
_SUBSCRIPTS = str.maketrans("1234", "₁₂₃₄")


def corner_figure(case: Case) -> Figure:
    fit = case.lens[case.clearest_channel]
    columns = _columns(fit)
    n, side = len(columns), style.WIDTH - _MARGIN - 0.2
    title = f"{case.title}: lens fit of {case.channel_name(fit.request.channel)}"
    figure = style.new_figure(title, 0.45 + 0.85 * side + _MARGIN)
    axes = style.place(figure, _MARGIN, 0.45, side, 0.85 * side)
    axes.set(xlim=(0, n), ylim=(0, n))
    axes.set_axis_off()
    limits = [extent(values, 0.002, 0.05) for values in columns.values()]
    scaled = [
        _PANEL * (values - low) / (high - low)
        for values, (low, high) in zip(columns.values(), limits, strict=True)
    ]
    frames, regions, histograms = [], [], []
    for column in range(n):
        histograms.append(_histogram(scaled[column]) + np.array([column, n - 1 - column]))
        for row in range(column, n):
            origin = np.array([column, n - 1 - row])
            frames.append(origin + _PANEL * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]))
            if row > column:
                for lines in credible_outlines(scaled[column], scaled[row], SHARES[:2]):
                    regions += [origin + np.clip(line, 0, _PANEL) for line in lines]
    colour = style.BLUE
    axes.add_collection(PolyCollection(regions, fc=(colour, 0.3), ec=colour, lw=0.5))
    axes.add_collection(PolyCollection(histograms, fc=(colour, 0.3), ec=colour, lw=0.7))
    frames += _label(axes, list(columns), limits)
    axes.add_collection(LineCollection(frames, colors="0.3", linewidths=0.5, clip_on=False))
    return figure


def _columns(fit: ChannelFit) -> dict[str, Floats]:
    """The samples by label. Of a large model, the echo and the first pulses."""
    samples = dict(fit.result.samples)
    echo = {"delay": samples.pop("delay"), "flux_ratio": 1 / samples.pop("echo_amplitude")}
    kept = [name for name in fit.request.model.parameters if name in samples]
    chosen = {name: samples[name] for name in kept[: _MOST_PARAMETERS - len(echo)]} | echo
    columns = {}
    for name, values in chosen.items():
        symbol, unit = _SYMBOLS[prior_name(name)]
        if fit.request.model.n_pulses > 1:
            symbol += name.removeprefix(prior_name(name)).lstrip("_").translate(_SUBSCRIPTS)
        low, high = np.quantile(values, [0.01, 0.99])
        prior = getattr(fit.result.priors, prior_name(name), None)
        if prior is not None and prior.kind == "log_uniform" and high > 5 * low:
            symbol, values = f"log₁₀ {symbol}", np.log10(values)
        columns[f"{symbol}\n({unit})" if unit else symbol] = values
    return columns


def _histogram(scaled: Floats) -> Floats:
    counts, edges = np.histogram(scaled, 24, (0, _PANEL))
    heights = np.r_[0, np.repeat(0.9 * _PANEL * counts / counts.max(), 2), 0]
    return np.column_stack([np.repeat(edges, 2), heights])


def _label(axes: Axes, labels: list[str], limits: list[tuple[float, float]]) -> list[Floats]:
    """Write the names and tick values along the bottom and the left. Returns the tick marks."""
    n, marks = len(labels), []
    inch = n / style.WIDTH
    size = 8 if n <= 10 else 6.5
    for index, (label, (low, high)) in enumerate(zip(labels, limits, strict=True)):
        bottom = n - 1 - index
        axes.text(index + _PANEL / 2, -0.75 * inch, label, ha="center", va="top", size=size)
        if index:
            middle = bottom + _PANEL / 2
            axes.text(-0.7 * inch, middle, label, ha="center", va="bottom", size=size,
                      rotation=90, rotation_mode="anchor")  # fmt: skip
        for tick in MaxNLocator(3, min_n_ticks=2).tick_values(low, high):
            along = _PANEL * (tick - low) / (high - low)
            if not 0.04 < along < _PANEL - 0.04:
                continue
            text, short = f"{round(tick, 12) + 0:.7g}".replace("-", "−"), -0.04 * inch
            marks.append(np.array([(index + along, 0), (index + along, short)]))
            axes.text(index + along, 2 * short, text, ha="right", va="center", size=size - 1,
                      rotation=60, rotation_mode="anchor")  # fmt: skip
            if index:
                marks.append(np.array([(0, bottom + along), (short, bottom + along)]))
                axes.text(2 * short, bottom + along, text, ha="right", va="center", size=size - 1)
    return marks
