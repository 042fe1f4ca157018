"""The climb to the best knots, which steadies the free-form Bayes factor."""

from dataclasses import replace

import numpy as np
import pytest
from grbsearch.search.echo_tests import compare_images
from grbsearch.search.spline.basis import hat_counts, knot_slopes
from grbsearch.search.spline.fit import SplineFitter
from grbsearch.search.spline.layout import Knots, lay_out
from grbsearch.search.spline.refine import refine

from grbsearch.screen.background import estimate_background
from tests.screen.curves import observe, pulse


def test_knot_slopes_are_the_derivatives_of_the_counts():
    times, rates = np.array([0.1, 0.43, 1.2, 2.9]), np.array([0.0, 9.0, 4.0, 0.0])
    edges = np.linspace(0, 3, 12)
    bins = edges[:-1], edges[1:]
    steps = [hat_counts(times + 1e-6 * move, *bins) @ rates for move in np.eye(4)]
    expected = (np.array(steps) - hat_counts(times, *bins) @ rates).T / 1e-6
    assert knot_slopes(times, rates, *bins) == pytest.approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def first_fits():
    curve = observe([pulse(rate=12_000)], (9.0, 2.0))
    fitter = SplineFitter.of(lay_out(estimate_background(curve), 9.0), 0.5, 0.1)
    return fitter, fitter.null(), fitter.lens(9.0, 0.5)


def with_spurious_pulse(fit):
    shape, times = fit.shape, fit.shape.knots.times
    knots = Knots(np.r_[times[0] - [3, 2, 1], times], np.r_[False, True, False, shape.knots.free])
    return replace(fit, shape=replace(shape, knots=knots, rates=np.r_[0, 100.0, 0, shape.rates]))


def test_knots_that_one_hypothesis_kept_by_chance_do_not_count_against_it(first_fits):
    fitter, null, lens = first_fits
    best = refine(fitter, null, lens)
    again = refine(fitter, with_spurious_pulse(null), with_spurious_pulse(lens))
    assert [fit.ln_z for fit in again] == pytest.approx([fit.ln_z for fit in best], abs=1)


def test_knots_that_come_out_negative_do_not_end_the_climb(first_fits):
    fitter, null, lens = first_fits
    shape = lens.shape
    # Of so many knots on bare background, some are bound to.
    times = np.r_[shape.knots.times[0] - np.arange(10, 0, -1) / 4, shape.knots.times]
    rates = np.r_[0, np.full(8, 100.0), 0, shape.rates]
    cluttered = replace(lens, shape=replace(shape, knots=Knots(times, rates > 0), rates=rates))
    found, best = (refine(fitter, null, start)[1] for start in (cluttered, lens))
    assert found.ln_z == pytest.approx(best.ln_z, abs=1)


def test_the_echo_is_found_from_a_guess_that_is_off(first_fits):
    fitter, null, lens = first_fits
    _, found = refine(fitter, null, replace(lens, shape=replace(lens.shape, delay=9.1)))
    assert found.shape.delay == pytest.approx(9, abs=4 * found.errors[1])
    assert found.shape.amplitude == pytest.approx(0.5, abs=4 * found.errors[0])


def test_the_pedestal_is_the_bursts_own_light_under_the_echo():
    near, far = (compare_images(observe([pulse()], (t, 3.0)), t).pedestal for t in (1.5, 20.0))
    assert far < 0.02 < 0.3 < near


def test_a_bursts_other_pulse_beside_the_echo_does_not_bury_it():
    source = [pulse(rate=60_000), pulse(6, rate=45_000)]
    tests = compare_images(observe(source, (10.0, 4.0)), 10.0)
    assert tests.flux_ratio == pytest.approx(4, rel=0.1)
    assert tests.ln_bf > 20
