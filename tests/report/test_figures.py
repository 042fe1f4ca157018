from dataclasses import astuple, replace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.path import Path

from grbsearch.core.interval import Interval
from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.combine import mass_interval
from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.report import style
from grbsearch.report.burst_plots import BURST_FIGURES, burst_plots
from grbsearch.report.case import best_requests
from grbsearch.report.figures.contours import SHARES, credible_outlines
from grbsearch.report.figures.curves import light_curves_figure, record_figure
from grbsearch.report.figures.overlay import overlay_images
from grbsearch.report.figures.series import steps
from grbsearch.report.gallery import render
from tests.report import made_up
from tests.report.made_up import DELAY, LENS, RATIO, WINDOW, lensed_burst, made_case, made_fit

WITHOUT_FITS = set(BURST_FIGURES) - {"components", "corner"}


def drawn(case):
    with style.house_style():
        return {plot.name: plot.draw() for plot in burst_plots(case)}


@pytest.mark.parametrize(
    ("channels", "fields", "expected"),
    [
        ((1, 2, 3, 4), {}, set(BURST_FIGURES)),
        ((SUMMED,), {}, set(BURST_FIGURES)),
        ((), {}, WITHOUT_FITS),
        ((), {"ratio": 0.8}, WITHOUT_FITS - {"mass"}),
        ((), {"verdict": "rejected"}, WITHOUT_FITS - {"mass", "delay_ratio"}),
        ((), {"delay": Interval()}, {"record", "light_curves", "acf"}),
    ],
)
def test_a_burst_gets_the_figures_that_apply_with_units_on_their_axes(channels, fields, expected):
    figures = drawn(made_case(channels, **fields))
    assert set(figures) == expected
    for name in expected - {"corner"}:
        labels = {axes.get_xlabel() for axes in figures[name].axes} - {""}
        assert labels
        assert all(label.endswith(("(s)", "(M☉)")) for label in labels)


@pytest.mark.parametrize("n_channels", [1, 30])
def test_any_number_of_channels_is_drawn_around_gaps_and_a_dead_channel(n_channels):
    burst = lensed_burst(n_channels)
    curve = burst.curves["user"]
    curve.valid[1:2] = False
    curve = curve.select((curve.centres < 5) | (curve.centres > 6))
    figures = drawn(made_case(burst=replace(burst, curves={"user": curve})))
    assert set(figures) == WITHOUT_FITS
    assert len(figures["light_curves"].axes) == (1 if n_channels == 1 else 9)
    assert np.nanmax(figures["record"].axes[0].lines[0].get_ydata()) > 400 / 0.05


def test_residuals_from_the_true_model_are_one_sigma():
    residuals = light_curves_figure(made_case((2,))).axes[1].lines[0].get_ydata()
    assert np.std(residuals) == pytest.approx(1, abs=0.15)
    assert np.mean(residuals) == pytest.approx(0, abs=0.25)


def test_the_images_agree_only_at_the_true_delay_and_ratio():
    background = made_case().background

    def chi2(delay, ratio):
        images = overlay_images(background, WINDOW, delay, ratio)
        assert np.nanmax(images.rates) == pytest.approx(4 * 400 / 0.05, rel=0.3)
        return np.mean((np.subtract(*images.rates) / np.hypot(*images.errors)) ** 2)

    assert 0.4 < chi2(DELAY, RATIO) < 1.8
    assert min(chi2(DELAY + 0.1, RATIO), chi2(DELAY, 0.8 * RATIO)) > 5


def test_images_that_overlap_are_not_held_to_agree():
    background = made_case().background
    assert not overlay_images(background, WINDOW, DELAY, RATIO).overlapping
    assert overlay_images(background, WINDOW, 0.5, RATIO).overlapping


def test_contours_hold_the_shares_that_the_captions_state():
    samples = np.random.default_rng(0).multivariate_normal([3, 1], [[1, 0.5], [0.5, 1]], 4000)
    for share, lines in zip(SHARES, credible_outlines(*samples.T, SHARES), strict=True):
        inside = np.any([Path(line).contains_points(samples) for line in lines], axis=0)
        assert inside.mean() == pytest.approx(share, abs=0.04)


def test_the_blind_posterior_has_the_reported_ranges():
    case = made_case(ratio=4.0)
    delays, ratios = case.echo_samples
    for found, reported in (
        (Interval.of_samples(ratios), case.decision.flux_ratio),
        (mass_interval(delays, ratios), case.decision.mass),
    ):
        assert astuple(found) == pytest.approx(astuple(reported), rel=0.01)


def test_channels_that_disagree_are_not_combined():
    fits = {
        FitRequest("user", WINDOW, None, channel, LENS): made_fit(
            LENS, channel, delay=2.0 + channel
        )
        for channel in (1, 2)
    }
    case = replace(made_up.with_fits(made_case((1, 2)), fits), hand_set=True)
    legend = drawn(case)["delay_ratio"].axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["channel 1", "channel 2"]


def test_the_fits_drawn_are_those_that_decided_whatever_their_raw_evidence():
    one, two = Model(n_pulses=1), Model(n_pulses=2)
    fits = {
        FitRequest("user", WINDOW, None, channel, model): made_fit(LENS, 0, ln_z).summary
        for channel in (SUMMED, 1, 2)
        for model, ln_z in ((one, -9.0 - channel), (two, -5.0 - channel))
    }
    decision = made_up.made_decision(ln_bf_by_channel={1: 1.0, 2: 1.0}, null_model=one)
    chosen = best_requests(decision, fits, lensed=False)
    assert [(request.channel, request.model) for request in chosen] == [(1, one), (2, one)]


def test_a_gap_breaks_the_line():
    times, heights = steps(np.array([0.0, 1, 5]), np.array([1.0, 2, 6]), np.array([7, 8, 9]))
    np.testing.assert_array_equal(times, [0, 1, 1, 2, np.nan, 5, 6])
    np.testing.assert_array_equal(heights, [7, 7, 8, 8, np.nan, 9, 9])


@pytest.mark.filterwarnings("error")
def test_a_name_is_never_read_as_tex_and_the_users_settings_do_not_count():
    case = made_case(burst=lensed_burst(name=r"$\frac{$ 伽马"))
    files = render(lambda: record_figure(case))
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        assert render(lambda: record_figure(case)) == files
    assert files["png"].startswith(b"\x89PNG")
    assert files["pdf"].startswith(b"%PDF")
