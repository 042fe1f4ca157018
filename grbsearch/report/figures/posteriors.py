"""The posteriors of the delay, the flux ratio and the lens mass."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from grbsearch.core.errors import DataError
from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import Floats
from grbsearch.report import style
from grbsearch.report.case import MOST_CHANNELS, Case
from grbsearch.report.figures.contours import SHARES, credible_outlines, extent
from grbsearch.report.words import interval

_HALF = (4.5, 3.7)
_BOX = (0.75, 0.6, 3.55, 2.6)


def delay_ratio_figure(case: Case) -> Figure:
    figure = style.new_figure(case.title, _HALF[1], _HALF[0])
    draw_delay_ratio(style.place(figure, *_BOX), case)
    return figure


def mass_figure(case: Case) -> Figure:
    figure = style.new_figure(case.title, _HALF[1], _HALF[0])
    draw_mass(style.place(figure, *_BOX), case)
    return figure


def draw_delay_ratio(axes: Axes, case: Case) -> None:
    combined, channels = case.echo_samples, _by_channel(case)
    if not (combined or channels):
        raise DataError("the delay and the flux ratio have no measured range")
    handles: list[Line2D | Patch] = []
    for channel, samples in channels.items():
        colour, dashes = style.channel_colour(channel), style.channel_dashes(channel)
        for lines, width in zip(credible_outlines(*samples, SHARES[:2]), (1.4, 0.8), strict=True):
            look = {"colors": colour, "linestyles": [dashes], "linewidths": width}
            axes.add_collection(LineCollection(lines, **look))  # type: ignore[arg-type]
        handles.append(Line2D([], [], color=colour, ls=dashes, label=f"channel {channel}"))
    if combined:
        for lines in credible_outlines(*combined, SHARES):
            region = Path.make_compound_path(*(Path(line, closed=True) for line in lines))
            axes.add_patch(PathPatch(region, fc=(0, 0, 0, 0.22), ec="black", lw=0.5))
        handles.append(Patch(fc="0.5", ec="black", lw=0.5, label=_combined_name(case)))
    for index, limits in enumerate(("xlim", "ylim")):
        ranges = [extent(samples[index], 0.015, 0.1) for samples in channels.values()]
        ranges += [extent(combined[index], margin=0.1)] if combined else []
        low, high = np.min(ranges), np.max(ranges)
        room_for_legend = 0.25 * (high - low) * index
        axes.set(**{limits: (low, high + room_for_legend)})
    if axes.get_ylim()[0] < 1:
        axes.axhline(1, color="0.6", lw=0.6, zorder=0)
    axes.locator_params(nbins=5, axis="x", min_n_ticks=3)
    axes.set(xlabel="delay (s)", ylabel="flux ratio, first / second")
    axes.set_title("delay and flux ratio")
    columns = 3 if channels else 1
    axes.legend(handles=handles, loc="upper center", ncols=columns, fontsize=7, columnspacing=1)


def draw_mass(axes: Axes, case: Case) -> None:
    mass = case.decision.mass
    combined = _log_masses(case.echo_samples) if case.echo_samples and mass.value > 0 else None
    channels = {channel: _log_masses(s) for channel, s in _by_channel(case).items()}
    channels = {channel: values for channel, values in channels.items() if values.size >= 50}
    ranges = [extent(values, 0.05, 0.2) for values in channels.values()]
    ranges += [] if combined is None else [extent(combined, 0.005)]
    if not ranges:
        raise DataError("a point mass cannot make the second image the brighter")
    edges = np.linspace(np.min(ranges), np.max(ranges), 61)

    def per_dex(values: Floats) -> Floats:
        return np.histogram(values, edges)[0] / values.size / (edges[1] - edges[0])

    for channel, values in channels.items():
        look = {"color": style.channel_colour(channel), "ls": style.channel_dashes(channel)}
        axes.stairs(per_dex(values), 10**edges, lw=1.1, label=f"channel {channel}", **look)  # type: ignore[arg-type]
    if combined is None:
        axes.set_title("no one mass suits all the channels")
    else:
        axes.axvspan(mass.lower, mass.upper, color="0.9", lw=0, zorder=0)
        axes.axvline(mass.value, color="0.4", lw=0.7)
        axes.stairs(per_dex(combined), 10**edges, color="black", lw=1.4, label=_combined_name(case))
        axes.set_title(f"(1+z)M = {interval(mass)} M☉")
    axes.set(xscale="log", xlim=10 ** edges[[0, -1]])
    style.plain_log_ticks(axes.xaxis)
    axes.set(xlabel="redshifted lens mass (1+z)M (M☉)", ylabel="probability per dex")
    axes.legend(loc="upper right", fontsize=7)


def _combined_name(case: Case) -> str:
    if not case.ranges_from_fits:
        return "free-form fit"
    return "combined" if len(case.lens) > 1 else case.channel_name(next(iter(case.lens)))


def _by_channel(case: Case) -> dict[int, tuple[Floats, Floats]]:
    if not case.channels_apart:
        return {}
    return {
        channel: (fit.result.samples["delay"], 1 / fit.result.samples["echo_amplitude"])
        for channel, fit in list(case.lens.items())[:MOST_CHANNELS]
    }


def _log_masses(samples: tuple[Floats, Floats]) -> Floats:
    masses = redshifted_mass(*samples)
    return np.log10(masses[masses > 0])
