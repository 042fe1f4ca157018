import numpy as np
import pytest

from grbsearch.instruments.files import read_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search import measure
from grbsearch.search.image_tests import ImageTests
from tests.screen.curves import burst_of, observe, pulse


def compared(curve, delay, window=(-25, 75)):
    return measure.tests_at(burst_of(curve), "user", window, delay)


def true_echoes(rate, background):
    """The hardness p-values, the shape p-values, and whether the delay's range holds the truth."""
    results = []
    for seed in range(30):
        delay = 12 + 0.064 * seed / 30
        curve = observe([pulse(rate=rate)], (delay, 2.0), background=background, seed=seed)
        echo = measure.measure(burst_of(curve), ScreenSettings(), 12.03).echo
        covered = echo.delay.lower < delay < echo.delay.upper
        results.append((echo.tests.hardness_p, echo.tests.shape_p, covered))
    return np.array(results).T


@pytest.mark.slow
def test_true_echoes_fail_no_more_often_than_the_p_values_say():
    hardness, shape, covered = true_echoes(15_000, 2500)
    for p_values in (hardness, shape):
        assert p_values.min() > 1e-3 and (p_values < 0.1).sum() <= 7
    assert 0.3 < np.median(hardness) < 0.8
    assert covered.sum() >= 23


def test_the_tests_and_the_delay_hold_with_under_one_count_in_a_bin():
    hardness, shape, covered = true_echoes(400, 4)
    for p_values in (hardness, shape):
        assert p_values.min() > 1e-3 and (p_values < 0.1).sum() <= 7
    assert covered.sum() >= 23


def test_a_softer_second_pulse_fails_the_hardness_test():
    softer = pulse(12, rate=15_000, spectrum=[0.3, 0.35, 0.28, 0.07])
    tests = compared(observe([pulse(), softer]), 12.0)
    assert tests.hardness_p < 1e-6
    assert tests.h32 == pytest.approx((0.35 / 0.3, 0.28 / 0.35), abs=3 * max(tests.h32_err))


def test_a_wider_second_pulse_fails_the_shape_test():
    tests = compared(observe([pulse(), pulse(12, 1.25, 15_000)]), 12.0)
    assert tests.shape_p < 1e-6 < tests.hardness_p


def test_an_episode_outside_a_hand_set_window_does_not_count():
    curve = observe([pulse(), pulse(12, rate=15_000), pulse(-15, 0.5, 10_000)])
    assert compared(curve, 12.0, window=(-3, 25)).shape_p > 1e-3


def test_a_pulse_that_rises_at_the_end_of_a_gap_is_known_from_its_echo():
    pulses = [pulse(0, 1.0, 1e5), pulse(21.8, 0.5, 1e5), pulse(23, 1.0, 1e5)]
    curve = observe(pulses, (40.0, 2.0))
    curve = curve.select((curve.centres < 8) | (curve.centres > 22))
    found = measure.measure(burst_of(curve), ScreenSettings())
    assert found.echo.delay.value == pytest.approx(40, abs=0.02)
    assert found.echo.tests.shape_p > 1e-3 and found.statistic > 5


def test_nothing_to_compare():
    assert compared(observe([]), 12.0) == compared(observe([pulse()]), 500.0) == ImageTests()


def test_a_bright_pair_is_named_by_the_lag_of_its_peaks(real_archive):
    double = read_burst(next(real_archive.rglob("discsc_bfits_973*")))
    repeat = measure.measure(double, ScreenSettings()).repeat
    assert repeat.delay.value == pytest.approx(21.7, abs=0.6)
    assert repeat.convincing and repeat.tests.shape_p < 1e-6


def test_the_papers_two_bursts(real_archive):
    lens = read_burst(next(real_archive.rglob("tte_bfits_3770*")))
    tests = measure.tests_at(lens, "tte", (-0.1, 1.0), 0.398)
    assert tests.h32 == pytest.approx((2.09, 1.83), abs=2 * max(tests.h32_err))
    double = read_burst(next(real_archive.rglob("discsc_bfits_973*")))
    tests = measure.tests_at(double, "discsc", (-2, 50), 21.7)
    assert max(tests.shape_p, tests.hardness_p) < 1e-6
    assert tests.h32[0] - tests.h32[1] > 5 * np.hypot(*tests.h32_err)
