"""One burst on one sheet."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import SUMMED
from grbsearch.report import style
from grbsearch.report.case import Case
from grbsearch.report.figures.acf import draw_acf
from grbsearch.report.figures.curves import draw_data, draw_fit, draw_record, fit_legend
from grbsearch.report.figures.overlay import draw_overlay
from grbsearch.report.figures.posteriors import draw_delay_ratio, draw_mass

_LEFT, _RIGHT, _HALF = 0.9, 5.35, 3.45


def overview_figure(case: Case) -> Figure:
    """The record, the window and its autocorrelation, and what is known of an echo."""
    may_be_lensed = case.may_be_lensed
    height = 11.0 if may_be_lensed else 8.25 if case.has_echo else 5.4
    figure = style.new_figure(f"{case.title}: {case.decision.verdict.replace('_', ' ')}", height)

    def whole(left: float, top: float, tall: float = 2.1, wide: float = _HALF) -> Axes:
        return style.place(figure, left, top, wide, tall)

    def with_residuals(left: float, top: float, wide: float = _HALF) -> tuple[Axes, Axes]:
        return whole(left, top, 1.5, wide), whole(left, top + 1.55, 0.55, wide)

    _panel(draw_record, case, whole(_LEFT, 0.6, 1.4, 7.9))
    if case.lens:
        upper, lower = with_residuals(_LEFT, 2.8)
        draw_fit(upper, lower, case, case.clearest_channel)
        low, high = upper.get_ylim()
        upper.set_ylim(low, high + 0.15 * (high - low))
        upper.legend(handles=fit_legend(case), loc="upper right", fontsize=7, borderaxespad=0)
    else:
        _panel(partial(draw_data, channel=SUMMED), case, whole(_LEFT, 2.8))
    _panel(draw_acf, case, *with_residuals(_RIGHT, 2.8))
    if case.has_echo:
        _panel(draw_overlay, case, *with_residuals(_LEFT, 5.65, 7.9))
    if may_be_lensed:
        _panel(draw_delay_ratio, case, whole(_LEFT, 8.45, 2.05))
        _panel(draw_mass, case, whole(_RIGHT, 8.45, 2.05))
    return figure


def _panel(draw: Callable[..., None], case: Case, *axes: Axes) -> None:
    """A panel that does not apply says why, and leaves the others standing."""
    try:
        draw(*axes, case)
    except DataError as error:
        for each in axes:
            each.clear()
            each.set_axis_off()
        axes[0].text(0.5, 0.5, f"Not drawn:\n{error}", ha="center", va="center", size=8)
