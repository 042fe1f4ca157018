import numpy as np
import pytest
from grbsearch.search.echo_tests import compare_images, measure_echo
from grbsearch.search.spline.basis import hat_counts
from grbsearch.search.spline.select import choose_knots
from scipy import stats

from grbsearch.instruments.files import read_burst
from grbsearch.screen.background import estimate_background
from tests.screen.curves import many_peaks, observe, pulse


def test_hats_integrate_a_line_exactly():
    knots, start = np.array([0.0, 0.3, 2.0, 5.0]), np.array([0.1, 1.0, 4.0])
    stop = np.array([0.9, 3.5, 7.0])
    expected = (np.minimum(stop, 5) ** 2 - start**2) / 2
    assert hat_counts(knots, start, stop) @ knots == pytest.approx(expected)


def test_the_knots_chosen_are_the_corners():
    times = np.arange(21.0)
    free, rates = (times > 0) & (times < 20), np.interp(times, [0, 4, 7, 20], [0, 0, 90, 0])
    keep, _ = choose_knots(times, free, rates[free], np.eye(19), 10.0)
    assert times[keep].tolist() == [0, 4, 7, 20]


@pytest.mark.parametrize(("rate", "background"), [(15_000, 2500), (400, 4)])
def test_p_values_are_uniform_on_true_echoes(rate, background):
    results = []
    for seed in range(50):
        delay = 12 + 0.064 * seed / 50
        curve = observe([pulse(rate=rate)], (delay, 2.0), background=background, seed=seed)
        tests = measure_echo(estimate_background(curve), 12.03, 0.5, 0.25, (0.1, 70))
        results.append((tests.hardness_p, tests.shape_p, (tests.delay - delay) / tests.delay_err))
    hardness, shape, pulls = np.array(results).T
    assert stats.kstest(hardness, "uniform").pvalue > 0.003
    assert stats.kstest(shape, "uniform").pvalue > 0.003
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.4


def test_a_softer_second_pulse_fails_the_hardness_test():
    softer = pulse(12, rate=15_000, spectrum=[0.3, 0.35, 0.28, 0.07])
    tests = compare_images(observe([pulse(), softer]), 12.0)
    assert tests.hardness_p < 1e-6 < tests.shape_p
    assert tests.h32 == pytest.approx((0.35 / 0.3, 0.28 / 0.35), abs=3 * max(tests.h32_err))


def test_a_wider_second_pulse_fails_the_shape_test():
    tests = compare_images(observe([pulse(), pulse(12, 1.25, 15_000)]), 12.0)
    assert tests.shape_p < 1e-6 < tests.hardness_p


def test_an_episode_without_its_echo_fails_the_shape_test():
    curve = observe([pulse(), pulse(12, rate=15_000), pulse(-15, 0.5, 10_000)])
    assert compare_images(curve, 12.0).shape_p < 1e-6
    assert compare_images(curve, 12.0, window=(-3, 25)).shape_p > 1e-3


def test_a_pulse_that_rises_at_the_end_of_a_gap_is_known_from_its_echo():
    pulses = [pulse(0, 1.0, 1e5), pulse(21.8, 0.5, 1e5), pulse(23, 1.0, 1e5)]
    curve = observe(pulses, (40.0, 2.0))
    tests = compare_images(curve.select((curve.centres < 8) | (curve.centres > 22)), 40.0)
    assert tests.shape_p > 1e-3 and tests.ln_bf > 20


def test_many_peaks_are_better_evidence_than_one():
    one, many = (compare_images(observe(s, (20.0, 2.0)), 20.0) for s in ([pulse()], many_peaks()))
    assert many.ln_bf > 2 * one.ln_bf > 25
    assert many.flux_ratio == pytest.approx(2, abs=0.1)


def test_a_wider_search_costs_evidence():
    background = estimate_background(observe([pulse()], (12.0, 2.0)))
    narrow, wide = (measure_echo(background, 12, 0.5, 0.25, (low, 100)) for low in (10, 0.01))
    assert narrow.ln_bf - wide.ln_bf == pytest.approx(np.log(4))


def test_nothing_to_compare():
    assert compare_images(observe([]), 12.0) is None
    assert compare_images(observe([pulse()]), 500.0) is None


def test_the_papers_two_bursts(real_archive):
    lens = read_burst(next(real_archive.rglob("tte_bfits_3770*"))).curves["tte"]
    tests = compare_images(lens, 0.39, (-0.1, 1.0))
    assert tests.delay == pytest.approx(0.398, abs=0.004)
    assert tests.h32 == pytest.approx((2.09, 1.83), abs=2 * max(tests.h32_err))
    double = read_burst(next(real_archive.rglob("discsc_bfits_973*"))).curves["discsc"]
    tests = compare_images(double, 21.7, (-2, 50))
    assert max(tests.hardness_p, tests.shape_p) < 1e-6
