"""Binned counts as steps on a time axis."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from grbsearch.core.lightcurve import SUMMED, Floats, LightCurve

TIME_LABEL = "time since trigger (s)"
RATE_LABEL = "rate (counts/s)"


def for_display(curve: LightCurve, most_bins: int) -> LightCurve:
    """The valid bins of a one-channel curve, joined until a panel can show them."""
    curve = curve.select(curve.valid[0])
    if curve.n_bins <= most_bins:
        return curve
    finest = curve.widths.min()
    return curve.rebin(finest * np.ceil(curve.widths.sum() / most_bins / finest))


def live_sum(curve: LightCurve) -> LightCurve:
    """The sum of the channels, less any that is mostly dead and would blank the rest."""
    filled = curve.valid.sum(axis=1)
    live = filled >= 0.5 * filled.max()
    return replace(curve, counts=curve.counts[live], valid=curve.valid[live]).channel(SUMMED)


def steps(start: Floats, stop: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The corners of a histogram's outline, broken by NaN at each gap."""
    gaps = 2 * (1 + np.flatnonzero(start[1:] - stop[:-1] > 0.05 * (stop - start)[1:]))
    times = np.insert(np.column_stack([start, stop]).ravel(), gaps, np.nan)
    return times, np.insert(np.repeat(values, 2).astype(float), gaps, np.nan)


def draw_steps(
    axes: Axes,
    start: Floats,
    stop: Floats,
    values: Floats,
    errors: Floats | None,
    colour: str,
    **line: object,
) -> None:
    times, heights = steps(start, stop, values)
    if errors is not None:
        band = steps(start, stop, errors)[1]
        axes.fill_between(times, heights - band, heights + band, color=colour, alpha=0.25, lw=0)
    axes.plot(times, heights, **{"color": colour, "lw": 0.7, **line})  # type: ignore[arg-type]


def draw_rates(axes: Axes, curve: LightCurve, colour: str, *, errors: bool = True) -> None:
    """A one-channel curve, with its 1σ counting errors."""
    counts, widths = curve.counts[0], curve.widths
    band = np.sqrt(counts) / widths if errors else None
    draw_steps(axes, curve.start, curve.stop, counts / widths, band, colour)


def draw_residuals(axes: Axes, start: Floats, stop: Floats, sigmas: Floats, colour: str) -> None:
    axes.axhspan(-1, 1, color="0.88", lw=0)
    draw_steps(axes, start, stop, sigmas, None, colour, lw=0.6)
    reach = max(4.0, 1.1 * float(np.nanmax(np.abs(sigmas), initial=0)))
    mark = int(0.75 * reach)
    axes.set(ylim=(-reach, reach), yticks=(-mark, 0, mark))
