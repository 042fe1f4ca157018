"""The paper's autocorrelation statistic."""

from math import isfinite

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats, LightCurve
from grbsearch.report import style
from grbsearch.report.case import MOST_CHANNELS, Case
from grbsearch.report.figures.series import live_sum
from grbsearch.screen.paper import PaperStatistic, paper_statistic

_MOST_POINTS = 1200
_LAG_LABEL = "lag (s)"


def acf_figure(case: Case) -> Figure:
    curve = _screened(case)
    figure = style.new_figure(f"{case.title}: autocorrelation", 3.9)
    by_channel = curve.n_channels > 1
    width = 3.65 if by_channel else 8.05
    upper = style.place(figure, 0.75, 0.6, width, 2.0)
    draw_acf(upper, style.place(figure, 0.75, 2.65, width, 0.75), case)
    if by_channel:
        _draw_channels(style.place(figure, 5.15, 0.6, 3.65, 2.8), curve)
    return figure


def draw_acf(axes: Axes, lower: Axes, case: Case) -> None:
    """`lower` shows the excess over the fit, for a bright burst's bands are too thin to see."""
    found = paper_statistic(live_sum(_screened(case)))
    if not found.lags.size:
        raise DataError("the window has too few bins for an autocorrelation")
    for sigmas in (5, 3, 1):
        _draw_band(axes, found, sigmas, style.SKY, 0.22)
        lower.axhspan(-sigmas, sigmas, color=style.SKY, alpha=0.22, lw=0)
    axes.plot(*_thinned(found.lags, found.smooth), color="black", ls=":", label="smooth fit")
    axes.plot(found.lags, found.acf, color="0.15", lw=0.8)
    peak = f"largest excess: {found.sigma:.1f}σ at {found.lag:.3g} s"
    axes.axvline(found.lag, color=style.VERMILION, ls="--", label=peak)
    if isfinite(delay := case.decision.delay.value) and delay <= found.lags[-1]:
        top = axes.get_xaxis_transform()
        label = f"fitted delay: {delay:.3g} s"
        axes.plot(delay, 0.03, "^", color="black", transform=top, label=label)
    lower.plot(found.lags, (found.acf - found.smooth) / found.dispersion, color="0.15", lw=0.6)
    lower.axvline(found.lag, color=style.VERMILION, ls="--", zorder=1)
    reach = max(6.0, 1.15 * found.sigma)
    axes.set(xlim=(0, found.lags[-1]), xticks=[], ylabel="autocorrelation")
    lower.set(xlim=(0, found.lags[-1]), ylim=(-6, reach), xlabel=_LAG_LABEL, ylabel="excess (σ)")
    axes.set_title("all channels, with 1σ, 3σ and 5σ bands")
    axes.legend(loc="upper right", frameon=True, edgecolor="none")


def _draw_channels(axes: Axes, curve: LightCurve) -> None:
    for channel in range(1, min(curve.n_channels, MOST_CHANNELS) + 1):
        found, colour = paper_statistic(curve, channel), style.channel_colour(channel)
        if found.lags.size:
            _draw_band(axes, found, 3, colour, 0.13)
            label = f"channel {channel}: {found.sigma:.1f}σ at {found.lag:.3g} s"
            dashes = style.channel_dashes(channel)
            axes.plot(found.lags, found.acf, color=colour, ls=dashes, lw=0.9, label=label)
    axes.margins(x=0)
    axes.set(xlabel=_LAG_LABEL, ylabel="autocorrelation")
    axes.set_title("each channel, with its 3σ band")
    axes.legend(loc="upper right", handlelength=3)


def _draw_band(axes: Axes, found: PaperStatistic, sigmas: int, colour: str, alpha: float) -> None:
    lags, smooth = _thinned(found.lags, found.smooth)
    reach = sigmas * found.dispersion
    axes.fill_between(lags, smooth - reach, smooth + reach, color=colour, alpha=alpha, lw=0)


def _thinned(lags: Floats, smooth: Floats) -> tuple[Floats, Floats]:
    """Filled shapes are not simplified as lines are, and would swell the PDF."""
    chosen = np.unique(np.linspace(0, lags.size - 1, _MOST_POINTS).astype(int))
    return lags[chosen], smooth[chosen]


def _screened(case: Case) -> LightCurve:
    screen = case.screen
    if screen and screen.paper_source:
        return case.burst.curves[screen.paper_source].window(*screen.paper_window)
    return case.curve.window(*case.window)
