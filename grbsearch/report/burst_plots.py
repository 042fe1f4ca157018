"""Which figures a burst gets, and their captions."""

from functools import partial
from math import isfinite

from grbsearch.report.case import MOST_CHANNELS, Case
from grbsearch.report.figures.acf import acf_figure
from grbsearch.report.figures.corner import corner_figure
from grbsearch.report.figures.curves import components_figure, light_curves_figure, record_figure
from grbsearch.report.figures.overlay import overlay_figure
from grbsearch.report.figures.posteriors import delay_ratio_figure, mass_figure
from grbsearch.report.gallery import Plot

BURST_FIGURES = {
    "record": record_figure,
    "light_curves": light_curves_figure,
    "images": overlay_figure,
    "delay_ratio": delay_ratio_figure,
    "mass": mass_figure,
    "acf": acf_figure,
    "components": components_figure,
    "corner": corner_figure,
}


def burst_plots(case: Case) -> list[Plot]:
    """The figures that apply. One with no caption does not."""
    captions = _data_captions(case) | _echo_captions(case) | _fit_captions(case)
    return [
        Plot(name, captions[name], partial(draw, case))
        for name, draw in BURST_FIGURES.items()
        if name in captions
    ]


def _data_captions(case: Case) -> dict[str, str]:
    return {
        "record": "The burst in its longest record. Fine bins are joined for display.",
        "light_curves": "The counts, with their 1σ errors shaded, and the background (dotted). "
        "No pulse model was fitted." + _channels_left_out(case),
        "acf": "The autocorrelation and its Savitzky–Golay fit (order 3, 101 bins), as in the "
        "paper. The bands are multiples of the scatter about that fit. The fit rings beside a "
        "sharp central peak, so this statistic decides nothing.",
    }


def _echo_captions(case: Case) -> dict[str, str]:
    if not case.has_echo:
        return {}
    captions = {
        "images": "The second image, moved back by the delay and multiplied by the flux ratio, "
        "over the first, with all channels added and the background taken off. A lens makes two "
        "separate images agree. The 1σ bands are counting errors, without the background's.",
    }
    if case.may_be_lensed and (case.echo_samples or case.channels_apart):
        captions["delay_ratio"] = _delay_ratio_caption(case)
        if isfinite(case.decision.mass.value):
            captions["mass"] = _mass_caption(case)
    return captions


def _delay_ratio_caption(case: Case) -> str:
    regions = "The grey regions hold 39%, 86% and 99% of the posterior"
    lines = (
        "The lines hold 39% and 86% of each channel's pulse fit. A lens makes them agree"
        * case.channels_apart
    )
    if not case.hand_set:
        return f"{regions} with no pulse shape assumed, taken as Gaussian. {lines and lines + '.'}"
    if case.ranges_from_fits:
        return (
            f"{lines}. {regions} with one delay and one flux ratio in every channel."
            if lines
            else f"{regions} of the pulse fit."
        )
    return f"{lines}, but these barely overlap, so they are not combined."


def _mass_caption(case: Case) -> str:
    caption = "The mass of a point lens, which needs the first image to be the brighter."
    if case.echo_samples is None:
        return caption
    physical = float((case.echo_samples[1] > 1).mean())
    return (
        f"{caption} Only that part of a posterior is used: {physical:.0%} of the black one, whose "
        "median and central 90% are marked."
    )


def _fit_captions(case: Case) -> dict[str, str]:
    if not case.lens:
        return {}
    standing = "" if case.hand_set else " The verdict does not rest on these pulse fits."
    return {
        "light_curves": "The counts, with their 1σ errors shaded; the lens model's posterior mean "
        "(black) and draws (faint); and the best null at its highest likelihood (dashed). Below "
        "each fit are the residuals from the lens model, about 68% of which lie in the grey band "
        "if it fits. A dotted line is the background of a channel with no fit."
        + standing
        + _channels_left_out(case),
        "components": "The parts of the lens model above the background: medians, and posterior "
        "draws (faint)." + standing,
        "corner": "The posterior of the lens fit that measures the echo best. The regions hold "
        "39% and 86%. A large model shows its first pulses and the echo." + standing,
    }


def _channels_left_out(case: Case) -> str:
    total = case.curve.n_channels
    return f" Only {MOST_CHANNELS} of the {total} channels are drawn." * (total > MOST_CHANNELS)
