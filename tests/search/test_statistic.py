"""The ranking statistic, on light curves whose truth is known."""

from dataclasses import replace
from math import isnan

import numpy as np
import pytest

from grbsearch.core.constants import FLOOR
from grbsearch.core.errors import DataError
from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import Burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.screen.splice import splice
from grbsearch.search.displaced import offset_size, slide
from grbsearch.search.measure import measure
from tests.screen.curves import burst_of, many_peaks, observe, pulse

# The loudest of 2,704 real bursts reaches about 5.
LOUD, QUIET = 15, 3
SETTINGS = ScreenSettings()


def measured(curve, delay=None, **options):
    return measure(burst_of(curve), SETTINGS, delay, **options)


def assert_echo(found, delay, ratio=2.0):
    assert found.statistic > LOUD
    assert found.echo.delay.value == pytest.approx(delay, abs=0.016)
    assert found.echo.flux_ratio.value == pytest.approx(ratio, rel=0.1)


@pytest.mark.parametrize("delay", [2.5, 2.9, 3.3, 19.2, 19.232, 40.02])
def test_an_echo_is_found_apart_or_overlapping_and_between_bins(delay):
    found = measured(observe(many_peaks(), (delay, 2.0)))
    assert_echo(found, delay)
    assert found.echo.mass.value == pytest.approx(redshifted_mass(delay, 2.0), rel=0.15)
    assert found.echo.flare is None
    assert found.echo.bin_width == pytest.approx(0.064)


@pytest.mark.parametrize(
    ("pulses", "lens"), [([pulse(width=0.3)], (30.0, 1.5)), (many_peaks(), (1.92, 2.0))]
)
def test_a_bright_echo_that_a_rough_look_misses_is_still_found(pulses, lens):
    found = measured(observe(pulses, lens))
    assert found.statistic > 10
    assert found.echo.delay.value == pytest.approx(lens[0], abs=0.016)
    assert found.screen.lags[0].significance > 20
    assert found.screen.lags[0].echo_amplitude == pytest.approx(1 / lens[1], rel=0.3)


def test_a_stated_delay_ranks_no_higher_than_the_search_finds_it():
    curve = observe([pulse(), pulse(12, 1.1, 15_000)])
    blind = measured(curve).statistic
    assert all(measured(curve, delay).statistic < blind + 2 for delay in (11.7, 12.0, 12.3))


def test_a_faint_unrelated_episode_does_not_hide_an_overlapping_echo():
    found = measured(observe([pulse(0, 0.5), pulse(1.5, 0.5, 20_000), pulse(40, 1, 3000)]))
    assert found.statistic > 4
    assert found.echo.delay.value == pytest.approx(1.5, abs=0.03)


def test_a_burst_that_fills_a_short_record_is_searched():
    curve = observe([pulse(0, 0.6, 3e5)], edges=0.064 * np.arange(-6, 11))
    assert measured(curve).statistic < QUIET


def test_an_echo_that_is_partly_lost_in_a_gap():
    curve = observe(many_peaks(), (30.0, 2.0))
    lost = ((curve.centres > 10) & (curve.centres < 20)) | (abs(curve.centres - 31) < 0.5)
    assert_echo(measured(curve.select(~lost)), 30.0)


def test_a_bright_flare_without_an_echo_is_set_aside_and_named():
    curve, flare = observe(many_peaks(), (20.0, 2.0)), pulse(-15, 0.5, 1e5)
    counts = curve.counts + observe([flare], background=0, seed=1).counts
    found = measured(replace(curve, counts=counts))
    assert_echo(found, 20.0)
    assert found.echo.flare[0] < -15 < found.echo.flare[1] < 0


@pytest.mark.parametrize("known", [True, False])
def test_dead_time_does_not_spoil_a_bright_echo(known):
    bright = [replace(one, rates=tuple(4 * np.array(one.rates))) for one in many_peaks()]
    curve = observe(bright, (20.0, 2.0))
    live = 1 / (1 + 1.5e-6 * curve.counts.sum(axis=0) / curve.widths)
    assert live.min() < 0.8
    counts = np.random.default_rng(1).binomial(curve.counts, live)
    found = measured(replace(curve, counts=counts, live=live if known else None))
    assert_echo(found, 20.0)
    assert found.echo.flux_ratio.value == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize(
    "sibling",
    [pulse(12, 1.4, 15_000), pulse(12, rate=15_000, spectrum=[0.45, 0.35, 0.18, 0.02])],
    ids=["wider", "softer"],
)
def test_a_sibling_that_differs_is_quiet_but_is_named_as_the_strongest_repeat(sibling):
    found = measured(observe([pulse(), sibling]))
    assert found.statistic < QUIET
    assert found.repeat.convincing
    assert found.repeat.delay.value == pytest.approx(12, abs=0.3)
    assert found.repeat.flux_ratio.value == pytest.approx(2, rel=0.25)


def test_many_peaks_are_better_evidence_than_one():
    one, many = (measured(observe(s, (20.0, 2.0))).statistic for s in ([pulse()], many_peaks()))
    assert many > one + 10 > 10


@pytest.mark.parametrize("seed", range(6))
def test_an_unlensed_burst_is_quiet(seed):
    assert measured(observe(many_peaks(1 + 3 * seed, seed), seed=seed)).statistic < QUIET


def test_noise_is_at_the_floor_and_too_little_data_has_no_statistic():
    noise = measured(observe([]))
    assert (noise.statistic, noise.echo, noise.repeat) == (FLOOR, None, None)
    assert isnan(measured(observe([]).select(slice(5))).statistic)


def two_files():
    """Spikes that only the short, fine file resolves. Both count the same photons."""
    spikes = [pulse(time, 0.015, 2e5) for time in (0.02, 0.07, 0.15, 0.19)]
    fine = observe(spikes, (0.5, 2.0), edges=0.004 * np.arange(-3200, 3200))
    coarse = replace(
        observe([], edges=0.064 * np.arange(-200, 201)).select(slice(399)),
        counts=fine.counts[:, :-15].reshape(4, -1, 16).sum(axis=2),
    )
    return coarse, fine.window(-0.128, 1.024)


def test_two_files_are_spliced_with_the_finest_bins_and_no_photon_twice():
    coarse, fine = two_files()
    whole = splice([fine, coarse])
    assert whole.counts.sum() == coarse.counts.sum()
    assert whole.widths[(whole.centres > 0) & (whole.centres < 0.9)] == pytest.approx(0.004)
    both, alone = measure(Burst(1, {"discsc": coarse, "tte": fine}), SETTINGS), measured(coarse)
    assert_echo(both, 0.5)
    assert both.statistic > alone.statistic + 5
    assert (both.echo.source, both.echo.bin_width) == ("tte", pytest.approx(0.004))


def test_a_file_of_other_detectors_is_not_spliced_in():
    coarse, fine = two_files()
    assert splice([replace(fine, counts=2 * fine.counts), coarse]).n_bins == coarse.n_bins


@pytest.mark.parametrize("lens", [None, (3.3, 2.0)])
def test_leaving_out_the_image_tests_leaves_the_statistic(lens):
    curve = observe(many_peaks(), lens)
    assert measured(curve, tested=False).statistic == measured(curve).statistic


def test_a_stated_delay_is_judged_whatever_the_best_one_is():
    curve = observe(many_peaks(), (20.0, 2.0))
    assert_echo(measured(curve, 20.3), 20.0)
    wrong = measured(curve, 9.0)
    assert wrong.statistic < QUIET
    assert wrong.echo.delay.value == pytest.approx(9, rel=0.04)
    with pytest.raises(DataError, match="these data show delays from"):
        measured(curve, 500.0)


def test_displaced_templates_miss_an_echo_and_do_not_depend_on_their_batch():
    burst = burst_of(observe(many_peaks(), (20.0, 2.0)))
    slides = slide(burst, range(4), SETTINGS)
    assert max(one.statistic for one in slides) < measure(burst, SETTINGS).statistic / 2
    assert slide(burst, [2], SETTINGS)[0].statistic == slides[2].statistic
    sizes = [offset_size(index) for index in range(16)]
    assert sizes[::2] == sizes[1::2] and len(set(sizes)) == 8
    assert 0 < min(sizes) < max(sizes) <= 1
