"""Figures of the upper limits."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grbsearch.report.style import BLUE, GREEN, ORANGE, PURPLE, VERMILION

# Masses in M☉, a value, and whether that is Ω and not a fraction of dark matter.
_PUBLISHED = {
    "Nemiroff et al. 2001, BATSE: limit": ((1e5, 1e9), 0.1, True, GREEN, "-"),
    "Zhou et al. 2022, radio sources: 95% limit": ((1e6, 1e8), 0.0148, False, PURPLE, "-"),
    "Zhou et al. 2024, if six GBM claims are lenses": ((1e5, 1e7), 0.025, False, ORANGE, "-."),
}


def limits_figure(table: Table) -> Figure:
    """Upper limits on Ω and on the fraction of dark matter, against lens mass."""
    figure = Figure(figsize=(7.5, 5.2), layout="constrained")
    axes, mass, dark_matter = figure.subplots(), np.array(table["mass"]), table.meta["omega_dm"]

    def column(name: str) -> np.ndarray:
        return np.array(table[name]) if name in table.colnames else np.full(len(mass), np.nan)

    for name, label, colour in (
        ("omega_limit", "cautious limit", VERMILION),
        ("omega_limit_full", "full limit", BLUE),
    ):
        if np.isfinite(column(name)).any():
            axes.plot(mass, column(name), ".-", color=colour, label=label)
    low, high = column("omega_limit_expected_lower"), column("omega_limit_expected_upper")
    if np.isfinite(low).any():
        axes.fill_between(
            mass,
            low,
            high,
            color=BLUE,
            alpha=0.2,
            lw=0,
            label="full limit with no lens (90% range)",
        )
    ideal = column("omega_limit_ideal")
    axes.plot(mass, np.minimum(ideal, 1e4), "--", color="0.5", label="if every echo were found")
    axes.axhline(dark_matter, color="black", linestyle=":", label="all dark matter")
    for label, (masses, value, is_omega, colour, style) in _PUBLISHED.items():
        axes.plot(
            masses,
            [value * (1 if is_omega else dark_matter)] * 2,
            style,
            color=colour,
            lw=2,
            label=label,
        )
    measured = np.r_[column("omega_limit"), column("omega_limit_full"), 0.3]
    _finish(
        axes,
        mass,
        (min(ideal.min(), 4e-3) / 3, max(5 * np.nanmax(measured), min(10 * ideal.min(), 1e3))),
    )
    axes.set_ylabel(f"{table.meta['confidence']:.0%} upper limit on Ω")
    right = axes.secondary_yaxis(
        "right", functions=(lambda x: x / dark_matter, lambda f: f * dark_matter)
    )
    right.set_ylabel("fraction of dark matter")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def variations_figure(table: Table) -> Figure:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes, mass, names = figure.subplots(), np.array(table["mass"]), table.colnames[1:]
    looks = zip(
        (VERMILION, BLUE, GREEN, PURPLE, ORANGE),
        ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))),
        strict=True,
    )
    for name, (colour, style) in zip(names, looks, strict=True):
        axes.plot(
            mass,
            table[name],
            color=colour,
            ls=style,
            label=name.replace("z_2", "z = 2").replace("_", " "),
        )
    values = np.r_[np.ravel([table[name] for name in names]), 1.0]
    _finish(axes, mass, (np.nanmin(values) / 2, 2 * np.nanmax(values)))
    axes.set_ylabel("cautious upper limit on Ω")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _finish(axes: Axes, mass: np.ndarray, heights: tuple[float, float]) -> None:
    axes.set(
        xscale="log",
        yscale="log",
        xlim=mass[[0, -1]],
        ylim=heights,
        xlabel=r"lens mass (M$_\odot$)",
    )
