"""Figures of the calibration and of the population results."""

from itertools import pairwise
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.ticker import LogLocator

from grbsearch.reduce.demographics import BurstClass
from grbsearch.reduce.density import GLOBULAR_CLUSTER_OMEGA
from grbsearch.reduce.efficiency import AXES, SHAPE
from grbsearch.report.style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, WIDTH

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_LABELS = {
    "delay": "delay (s)",
    "separation": "delay / T50",
    "flux_ratio": "flux ratio",
    "significance": "echo significance (σ)",
}


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _bin_names(axis: str) -> list[str]:
    edges = AXES[axis]
    middle = [f"{low:g}–{high:g}" for low, high in pairwise(edges[1:-1])]
    return [f"<{edges[1]:g}", *middle, f">{edges[-2]:g}"]


def efficiency_figure(table: Table) -> Figure:
    """The map: a panel for each range of flux ratio, and found/injected in each cell."""
    figure = _figure(WIDTH, 3.4)
    values, found, trials = (
        np.reshape(np.array(table[k]), SHAPE) for k in ("efficiency", "found", "trials")
    )
    panels = figure.subplots(1, SHAPE[1], sharey=True)
    for ratio, (axes, name) in enumerate(zip(panels, _bin_names("flux_ratio"), strict=True)):
        image = axes.imshow(
            values[:, ratio].T, origin="lower", cmap="cividis", vmin=0, vmax=1, aspect="auto"
        )
        for x, y in np.argwhere(trials[:, ratio] > 0):
            colour = "black" if values[x, ratio, y] > 0.55 else "white"
            text = f"{found[x, ratio, y]}/{trials[x, ratio, y]}"
            axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=8)
        axes.set_xticks(range(SHAPE[0]), _bin_names("separation"), fontsize=8)
        axes.set(xlabel=_LABELS["separation"], title=f"flux ratio {name}")
    panels[0].set_yticks(range(SHAPE[2]), _bin_names("significance"))
    panels[0].set_ylabel(_LABELS["significance"])
    figure.colorbar(image, ax=panels, label="efficiency (found / injected)")
    return figure


def efficiency_profiles_figure(table: Table) -> Figure:
    """Efficiency along each axis, with 90% binomial ranges."""
    figure = _figure(WIDTH, 2.7)
    panels = figure.subplots(1, len(_LABELS), sharey=True)
    for axes, (axis, label) in zip(panels, _LABELS.items(), strict=True):
        rows = table[table["axis"] == axis]
        x, y = np.sqrt(rows["low"] * rows["high"]), rows["efficiency"]
        axes.hlines(y, rows["low"], rows["high"], color=_COLOURS[0])
        axes.vlines(x, rows["efficiency_lower"], rows["efficiency_upper"], color=_COLOURS[0])
        axes.plot(x, y, "o", color=_COLOURS[0], markersize=4)
        axes.set(xscale="log", xlabel=label, ylim=(-0.03, 1.03))
        if axis == "flux_ratio":
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_minor_formatter("")
    panels[0].set_ylabel("efficiency (90% range)")
    return figure


def optical_depth_figure(table: Table) -> Figure:
    """τ against Ω for each source redshift and Cmax/Cmin, from a table with at least one event."""
    figure = _figure(7.5, 4.4)
    axes = figure.subplots()
    colours = dict(zip(np.unique(table["source_redshift"]), _COLOURS, strict=False))
    styles: dict[float, Any] = dict(
        zip(np.unique(table["cmax_cmin"]), ("-", "-.", "--", ":"), strict=False)
    )
    omega, first = np.array([1e-6, 1]), table[0]
    for row in table:
        depth = omega * row["optical_depth"] / row["omega"]
        axes.plot(
            omega,
            depth,
            color=colours[row["source_redshift"]],
            linestyle=styles[row["cmax_cmin"]],
            linewidth=1,
        )
    seen = f"{table.meta['events']} in {table.meta['bursts']} (90% range)"
    axes.axhspan(
        first["optical_depth_lower"], first["optical_depth_upper"], color="grey", alpha=0.2
    )
    handles = [
        *(Line2D([], [], color=colour, label=f"$z_s$ = {z:g}") for z, colour in colours.items()),
        *(
            Line2D([], [], color="grey", linestyle=s, label=f"Cmax/Cmin = {c:g}")
            for c, s in styles.items()
        ),
        axes.axhline(first["optical_depth"], color="black", label=seen),
        axes.axvline(
            GLOBULAR_CLUSTER_OMEGA, color="black", linestyle=":", label="globular clusters"
        ),
        axes.axvline(first["optical_depth"], color="black", linestyle="-.", label="Ω = τ"),
    ]
    axes.set(xscale="log", yscale="log", xlim=omega, ylim=(1e-7, 1))
    axes.set(xlabel="lens density Ω", ylabel="optical depth τ")
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure


def hardness_duration_figure(table: Table, classes: tuple[BurstClass, ...]) -> Figure:
    """The catalogue, with each Gaussian's 1σ and 2σ ellipses and the candidates."""
    figure = _figure(6.5, 4.4)
    axes = figure.subplots()
    x, y = np.log10(np.array(table["t90"])), np.log10(np.array(table["h32"]))
    short = np.array(table["p_short"]) > 0.5
    for name, kind, members, colour in zip(
        ("short", "long"), classes, (short, ~short), _COLOURS, strict=False
    ):
        axes.plot(
            x[members],
            y[members],
            ".",
            color=colour,
            markersize=3,
            alpha=0.6,
            label=f"{name} ({kind.weight:.0%})",
        )
        variances, directions = np.linalg.eigh(kind.covariance)
        angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
        for sigmas in (1, 2):
            width, height = 2 * sigmas * np.sqrt(variances)
            centre = (kind.mean[0], kind.mean[1])
            axes.add_patch(
                Ellipse(centre, width, height, angle=angle, fill=False, color="0.3", zorder=3)
            )
    for row in np.flatnonzero(table["candidate"])[:10]:
        axes.plot(x[row], y[row], "*", color="black", markersize=12, zorder=4)
        axes.annotate(
            str(table["trigger"][row]), (x[row], y[row]), (6, 6), textcoords="offset points"
        )
    axes.set(
        xlabel="log$_{10}$ T90 (s)", ylabel="log$_{10}$ H32 (fluence, 100–300 over 50–100 keV)"
    )
    axes.legend(markerscale=3)
    return figure
