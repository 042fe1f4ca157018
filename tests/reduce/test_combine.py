import numpy as np
import pytest
from scipy import stats

from grbsearch.core.lens import redshifted_mass
from grbsearch.fit.combine import combine_samples, mass_interval
from grbsearch.fit.settings import Prior
from grbsearch.reduce.false_alarm import false_alarm_probability

PRIORS = [Prior(low=0, high=0.5), Prior(low=0.2, high=1.4)]


def gaussian_channels(means, widths):
    rng = np.random.default_rng(1)
    return [rng.normal(m, w, (4000, 2)).T for m, w in zip(means, widths, strict=True)]


def test_gaussian_posteriors_combine_as_their_exact_product():
    means = np.array([[0.400, 0.75], [0.397, 0.70], [0.401, 0.66], [0.395, 0.80]])
    widths = np.array([[0.005, 0.10], [0.003, 0.07], [0.002, 0.05], [0.010, 0.12]])
    precision = (widths**-2).sum(axis=0)
    centre = (means / widths**2).sum(axis=0) / precision
    exact = (
        stats.norm.logpdf(centre, means, widths).sum()
        + 0.5 * np.log(2 * np.pi / precision).sum()
        + 3 * np.log(0.5 * 1.2)
    )
    combined = combine_samples(gaussian_channels(means, widths), PRIORS, seed=0)
    assert combined.consistent
    assert combined.ln_coherence == pytest.approx(exact, abs=0.2)
    assert combined.delay.value == pytest.approx(centre[0], abs=3e-4)
    assert combined.flux_ratio.value == pytest.approx(1 / centre[1], abs=0.015)
    width = combined.delay.upper - combined.delay.lower
    assert width == pytest.approx(3.29 * precision[0] ** -0.5, rel=0.1)


def test_a_channel_that_only_returns_its_prior_adds_nothing():
    informative = gaussian_channels([[0.25, 0.7]], [[0.04, 0.1]])[0]
    empty = np.random.default_rng(2).uniform([0, 0.2], [0.5, 1.4], (4000, 2)).T
    combined = combine_samples([informative, empty], PRIORS, seed=0)
    assert combined.ln_coherence == pytest.approx(0, abs=0.1)


def test_channels_with_different_delays_are_flagged():
    channels = gaussian_channels([[0.1, 0.7], [0.4, 0.7]], [[0.002, 0.05]] * 2)
    combined = combine_samples(channels, PRIORS, seed=0)
    assert not combined.consistent
    assert combined.ln_coherence < -5


def test_the_mass_inverts_the_point_lens_equations():
    y, mass = 0.3, 5e4
    root = np.sqrt(y**2 + 4)
    ratio = (y**2 + 2 + y * root) / (y**2 + 2 - y * root)
    delay = 4 * 4.925491e-6 * mass * (y * root / 2 + np.log((root + y) / (root - y)))
    assert redshifted_mass(delay, ratio) == pytest.approx(mass, rel=1e-5)


def test_a_brighter_second_image_has_no_mass():
    assert np.isnan(mass_interval(np.ones(100), np.full(100, 0.8)).value)


def test_the_false_alarm_probability_matches_the_paper_and_never_overflows():
    assert false_alarm_probability(12.93, 2679) == pytest.approx(6.5e-3, rel=0.02)
    assert (false_alarm_probability(1e4), false_alarm_probability(-1e4)) == (0, 1)
