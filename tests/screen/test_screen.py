from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy.signal import savgol_filter

from grbsearch.core.lightcurve import Burst
from grbsearch.instruments.files import read_burst
from grbsearch.screen.paper import paper_statistic, savitzky_golay
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_window
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import measure
from grbsearch.search.statistic import screen_burst
from tests.screen.curves import burst_of, many_peaks, observe, pulse

MIXED = np.r_[
    1.024 * np.arange(-30, -2),
    0.064 * np.arange(-32, -2),
    -0.128 + 0.005 * np.arange(320),
    0.064 * np.arange(23, 1500),
]


def screen(curve, **settings):
    return screen_burst(burst_of(curve), ScreenSettings(**settings))


def found(curve):
    return measure(burst_of(curve), ScreenSettings(), tested=False)


def test_the_filter_is_savitzky_golay():
    values = np.random.default_rng(0).normal(size=300)
    assert savitzky_golay(values) == pytest.approx(savgol_filter(values, 101, 3))


def test_the_papers_peak_in_grb_950830(real_archive):
    burst = read_burst(next(real_archive.rglob("tte_bfits_3770*")))
    result = screen_window(burst, "tte", (-0.1, 1.0))
    assert result.passed
    assert result.paper_lag == pytest.approx(0.39, abs=1e-3)
    assert result.paper_lag_by_channel[1:] == pytest.approx([0.395] * 3, abs=0.006)


def test_a_gap_does_not_shift_the_lag():
    curve = observe([pulse(width=0.3)], (30.0, 1.5))
    curve = curve.select((curve.centres < 10) | (curve.centres > 20))
    assert screen(curve).lags[0].delay == pytest.approx(30, abs=2 * 0.064)
    statistic = paper_statistic(curve)
    assert statistic.lags[100 + np.argmax(statistic.acf[100:])] == pytest.approx(30, abs=0.064)


@pytest.mark.parametrize(("width", "delay"), [(0.008, 0.03), (0.05, 0.6), (0.05, 80), (5, 40)])
def test_finds_echoes_at_every_scale_in_mixed_bins(width, delay):
    rate = 30_000 / np.sqrt(width)
    result = screen(observe([pulse(0.05, width, rate)], (delay, 2.0), edges=MIXED))
    assert result.passed
    assert result.lags[0].delay == pytest.approx(delay, rel=0.02, abs=0.004)
    assert result.delay_range[0] == pytest.approx(0.01, rel=0.01)
    assert TypeAdapter(ScreenResult).validate_python(result) == result


def test_finds_a_faint_echo_that_overlaps_a_complex_burst():
    curve = observe(many_peaks(), (3.3, 4.0))
    assert screen(curve).lags[0].delay == pytest.approx(3.3, abs=0.06)
    assert 1 / found(curve).echo.flux_ratio.value == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize("width", [0.1, 0.5, 3.0])
def test_a_single_pulse_has_no_echo(width):
    assert found(observe([pulse(width=width)])).statistic < 1


def test_a_channel_without_signal_does_not_object():
    result = screen(observe([pulse(spectrum=[0.4, 0.4, 0.2, 0])], (12.0, 2.0)))
    assert result.lags[0].delay == pytest.approx(12, abs=0.1)


def test_the_shortest_delay_is_a_setting():
    curve = observe([pulse(width=0.3)], (3.0, 2.0))
    assert screen(curve).lags[0].delay == pytest.approx(3, abs=0.064)
    assert all(lag.delay >= 5 for lag in screen(curve, min_delay=5).lags)


def test_several_files_give_one_list_of_lags():
    source, lens = [pulse(0.05, 0.05, 1e5)], (0.7, 2.0)
    curves = {"discsc": observe(source, lens), "tte": observe(source, lens, edges=MIXED)}
    lags = screen_burst(Burst(1, curves), ScreenSettings()).lags
    assert [abs(lag.delay - 0.7) < 0.03 for lag in lags] == [True] + [False] * (len(lags) - 1)


def test_noise_is_searched_and_too_little_data_is_not():
    noise = observe([])
    assert (screen(noise).passed, screen(noise).searched) == (False, True)
    masked = replace(noise, valid=np.zeros_like(noise.valid))
    empty = replace(noise, counts=np.zeros_like(noise.counts))
    for curve in (noise.select(slice(0)), noise.select(slice(5)), masked, empty):
        assert not screen(curve).searched
    assert not screen_burst(Burst(1, {}), ScreenSettings()).searched
