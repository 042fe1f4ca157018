"""The chapter on significance: the bursts against the background."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.special import pdtrik

from grbsearch.core.errors import GrbsearchError
from grbsearch.core.lightcurve import Floats
from grbsearch.reduce.significance import STATISTICS, FalseAlarmCurve
from grbsearch.report.gallery import Gallery, Plot
from grbsearch.report.page import Chapter
from grbsearch.report.style import BLUE, VERMILION
from grbsearch.report.words import number
from grbsearch.results import layout
from grbsearch.results.background import from_json
from grbsearch.results.reader import Results

FIGURE = "significance"
_CAPTION = (
    "The number of bursts at or above each value of the statistic, and the number that "
    "the background predicts. "
    "The dark band is the background's own 90% range, and the pale one adds the scatter "
    "of a catalogue this size. "
    "Beyond the background's loudest value the prediction is a fitted tail (dashed), and "
    "only the band's top is measured."
)
_LOWEST = -4.0


def significance_chapter(results: Results, gallery: Gallery) -> Chapter | None:
    background = results.summary.get("background")
    if not (background and results.summary["counts"]["searched"]):
        return None
    try:
        curve = from_json(results._read(layout.BACKGROUND), "this folder", any_version=True)
    except GrbsearchError as error:
        return Chapter("Significance", warnings=[str(error)])
    values = np.array(results.bursts["statistic"])
    values, levels = values[np.isfinite(values)], results.summary["config"]["significance"]
    rows = [
        ("loudest background value", number(curve.loudest)),
        ("rate raised to zero offset by", number(curve.offset_factor)),
    ]
    rows += [
        (f"background bursts with p < {p:g}", f"{found}, for {expected:.1f} expected")
        for p, found, expected in curve.checks
    ]
    rows += [("candidates left out of it", str(len(curve.left_out)))] * bool(curve.left_out)
    draw = partial(significance_figure, values, curve, levels)
    pictures = gallery.group(
        "search", (values, curve, levels), lambda: [Plot(FIGURE, _CAPTION, draw)]
    )
    return Chapter("Significance", measurements=rows, pictures=pictures)


def significance_figure(values: Floats, curve: FalseAlarmCurve, levels: dict[str, float]) -> Figure:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes, total = figure.subplots(), len(values)
    right = 1.15 * max(values.max(), curve.loudest, 10)
    bottom = total * curve.p_values[-1] / 3
    scatter = [
        np.nan_to_num(pdtrik(q, total * p)) for q, p in ((0.05, curve.lower), (0.95, curve.upper))
    ]
    axes.fill_between(
        STATISTICS,
        np.maximum(scatter[0], bottom),
        np.maximum(scatter[1] + 0.5, total * curve.upper),
        color=BLUE,
        alpha=0.12,
        lw=0,
    )
    axes.fill_between(
        STATISTICS,
        np.maximum(total * curve.lower, bottom),
        total * curve.upper,
        color=BLUE,
        alpha=0.3,
        lw=0,
    )
    for part, style, label in (
        (curve.loudest + 0.1 >= STATISTICS, "-", "background"),
        (curve.loudest <= STATISTICS, "--", "its fitted tail"),
    ):
        axes.plot(STATISTICS[part], total * curve.p_values[part], style, color=BLUE, label=label)
    ordered = np.sort(values)
    axes.step(
        ordered, np.arange(total, 0, -1), where="pre", color="black", label=f"the {total:,} bursts"
    )
    axes.plot(ordered[-10:], np.arange(min(total, 10), 0, -1), "o", color="black", markersize=3.5)
    for name, style in (("inconclusive", ":"), ("candidate", "-.")):
        if (reached := curve.p_values < levels[f"{name}_p"]).any():
            axes.axvline(STATISTICS[reached.argmax()], color=VERMILION, ls=style, lw=1, label=name)
    if right > 30:
        axes.set_xscale("symlog", linthresh=10, linscale=2)
        axes.set_xticks([x for x in (0, 5, 10, 20, 50, 100, 200, 500) if x < right])
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        yscale="log",
        xlim=(_LOWEST, right),
        ylim=(bottom, 2 * total),
        xlabel="statistic",
        ylabel="bursts at or above it",
    )
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure
