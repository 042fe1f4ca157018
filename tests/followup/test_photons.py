from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from grbsearch.core.errors import DataError
from grbsearch.core.photons import bin_photons
from grbsearch.fit.request import FitRequest
from grbsearch.fit.run import run_request
from grbsearch.followup.photons import Cut, check_coverage, fit_photons, list_cuts
from grbsearch.followup.settings import PhotonSettings
from grbsearch.instruments.files import read_burst
from tests.followup.simulated import DELAY, ECHO, SETTINGS, WIDTH, draw_burst, lensed, request

BURST = draw_burst([lensed(3000)], seed=7, background=200)
LENS, NULL = request(1, lensed=True), request(1, lensed=False)


@cache
def fitted(fit_request, cut):
    if cut is None:
        return run_request(BURST, fit_request, SETTINGS, 0)
    return fit_photons(BURST, fit_request, SETTINGS, 0, cut=cut)


def ln_bf(cut):
    return fitted(LENS, cut).summary.ln_z - fitted(NULL, cut).summary.ln_z


def test_an_unbinned_fit_finds_the_truth_in_the_units_of_the_binned_one():
    summary = fitted(LENS, Cut((0, 1))).summary
    truth = {"delay": DELAY, "echo_amplitude": ECHO, "amplitude_1": 30, "background": 2}
    for name, value in truth.items():
        assert abs(summary.medians[name] - value) < 3 * summary.spreads[name]
    assert summary.reference_width == pytest.approx(WIDTH)
    assert summary.gof_p > 0.01


def test_fine_bins_give_the_unbinned_bayes_factor_and_the_same_bins_the_ordinary_one():
    assert ln_bf(Cut((0, 1), 0.002)) == pytest.approx(ln_bf(Cut((0, 1))), abs=0.4)
    assert ln_bf(Cut((0, 1), WIDTH)) == pytest.approx(ln_bf(None), abs=0.2)


def test_priors_on_rates_follow_the_bin_width_and_the_detectors_share():
    fit = fitted(LENS, Cut((1,), 2 * WIDTH))
    assert fit.priors.amplitude.high == pytest.approx(2 * 0.4 * LENS.priors.amplitude.high, rel=0.1)
    assert fit.priors.tau == LENS.priors.tau
    assert abs(fit.summary.medians["amplitude_1"] - 24) < 3 * fit.summary.spreads["amplitude_1"]


def test_bins_hold_every_photon_once_and_never_cross_a_gap():
    times = np.r_[np.linspace(0, 0.349, 100), np.linspace(0.5, 0.704, 50)]
    curve = bin_photons(times, np.ones(150, int), 1, [(0, 0.35), (0.5, 0.705)], 0.1)
    np.testing.assert_allclose(curve.widths, [0.1, 0.1, 0.1, 0.05, 0.1, 0.105])
    assert curve.counts.sum() == 150
    with pytest.raises(DataError, match="bins of 1e-09 s"):
        bin_photons(times, np.ones(150, int), 1, [(0, 1)], 1e-9)


def test_a_missing_or_short_photon_list_is_explained():
    assert "no photon list" in check_coverage(replace(BURST, photons=None), LENS).obstacle
    short = replace(BURST.photons, coverage={0: ((0, 1),), 1: ((0, 0.5),)})
    assert "only 50%" in check_coverage(replace(BURST, photons=short), LENS).obstacle


def test_each_triggered_detector_of_a_real_burst_gets_a_fit(real_archive):
    folder = real_archive / "trigger/03601_03800/03770_burst"
    photons = read_burst(folder / "tte_list_3770.fits.gz").photons
    burst = replace(read_burst(folder / "tte_bfits_3770.fits.gz"), photons=photons)
    cuts = list_cuts(PhotonSettings(), check_coverage(burst, FitRequest("tte", (-0.1, 1.0))))
    assert cuts == {
        "triggered detectors, unbinned": Cut((5, 6, 7)),
        **{f"detector {n}, 5 ms bins": Cut((n,), 0.005) for n in (5, 6, 7)},
    }
