from dataclasses import replace

import numpy as np
import pytest

from grbsearch.screen.background import estimate_background
from tests.screen.curves import observe, pulse

LONG = 0.256 * np.arange(-500, 1500)


def worst_error(background, truth):
    return np.abs(background.rates.mean(axis=0) / truth(background.curve.centres) - 1).max()


def test_follows_a_curved_drift_under_a_burst_and_across_a_gap():
    def truth(times):
        return 2500 * (1 + 0.1 * np.sin(times / 150))

    curve = observe([pulse(5, 6)], edges=LONG, background=truth)
    background = estimate_background(curve.select((curve.centres < 150) | (curve.centres > 250)))
    assert worst_error(background, truth) < 0.01
    brightest = max(background.episodes, key=lambda episode: episode.significance)
    assert brightest.start < 4 < 12 < brightest.stop < 60


@pytest.mark.parametrize("jump", [0.08, -0.08])
def test_a_step_is_background_and_not_emission(jump):
    def truth(times):
        return 2500 * (1 + jump * (times > 200))

    background = estimate_background(observe([pulse()], edges=LONG, background=truth))
    assert background.steps == pytest.approx([200], abs=1)
    assert all(e.significance < 8 for e in background.episodes if e.start > 50)


@pytest.mark.parametrize("delay", [16, 36, 45, 67, 76])
def test_a_broad_faint_pulse_is_not_taken_for_a_step(delay):
    source = [replace(pulse(0, 12, 3500), asymmetry=0.7, sharpness=0.7)]
    curve = observe(source, (delay, 3.0), edges=0.064 * np.arange(-470, 1550), background=3400.0)
    assert estimate_background(curve).steps == ()


def test_separate_pulses_are_separate_episodes():
    background = estimate_background(observe([pulse(0), pulse(30, rate=8000)]))
    first, second = (e for e in background.episodes if e.significance > 8)
    assert first.start < 0 < first.stop < second.start < 30 < second.stop
    assert first.counts / second.counts == pytest.approx(30 / 8, rel=0.1)


def test_dropouts_and_particle_spikes_are_left_out():
    curve = observe([pulse()])
    counts = curve.counts.copy()
    counts[:, 900:930] = 0
    counts[0, 1200] += 500
    background = estimate_background(replace(curve, counts=counts))
    assert background.curve.n_bins == curve.n_bins - 31
    assert all(e.significance < 8 for e in background.episodes if e.start > 10)


def test_one_bad_channel_does_not_hide_the_others():
    curve = observe([pulse(0), pulse(30)])
    valid = curve.valid.copy()
    valid[3, (curve.centres > 25) & (curve.centres < 40)] = False
    background = estimate_background(replace(curve, counts=curve.counts * valid, valid=valid))
    first, second = (e for e in background.episodes if e.significance > 8)
    assert second.counts == pytest.approx(first.counts, rel=0.05)


def test_a_dead_channel_is_dropped():
    curve = observe([pulse()])
    background = estimate_background(replace(curve, counts=curve.counts * [[1], [0], [1], [1]]))
    assert background.channels == (1, 3, 4)
