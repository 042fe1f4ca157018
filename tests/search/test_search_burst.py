"""Whole bursts, from counts to a verdict."""

from math import isnan

import numpy as np
import pytest

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.single import search_burst
from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit.result import FitError
from grbsearch.fit.settings import Prior, Priors
from grbsearch.instruments.files import read_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import measure
from grbsearch.search.setup import Setup, derive_setup
from grbsearch.simulate.inject import inject_echo
from grbsearch.storage.codec import decode, encode
from tests.screen.curves import burst_of, many_peaks, observe, pulse


def search(burst, delay=None, max_pulses=0):
    campaign = Campaign(search={"max_pulses": max_pulses}, fit={"sampler": "slice"})
    return search_burst(burst, campaign.recipe, delay).findings


@pytest.mark.parametrize("delay", [3.3, 40.02])
def test_a_complex_burst_gets_a_delay_a_ratio_and_a_mass_without_pulse_fits(delay):
    outcome = search(burst_of(observe(many_peaks(), (delay, 2.0))), max_pulses=2)
    decision = outcome.decision
    assert (decision.verdict, outcome.fits, isnan(decision.ln_bf)) == ("candidate", (), True)
    assert decision.delay.value == pytest.approx(delay, abs=0.02)
    assert decision.mass.value == pytest.approx(redshifted_mass(delay, 2.0), rel=0.1)


def test_a_simple_burst_gets_pulse_fits_that_leave_its_verdict():
    burst = burst_of(observe([pulse(rate=15_000)], (8.0, 1.5)))
    outcome, unfitted = search(burst, 8.0, max_pulses=1), search(burst, 8.0).decision
    assert {fit.request.channel for fit in outcome.fits} == {0, 1, 2, 3, 4}
    assert outcome.decision.verdict == unfitted.verdict != "rejected"
    assert outcome.decision.p_value == unfitted.p_value < 0.1
    assert outcome.decision.delay.value == pytest.approx(8, abs=0.05)
    assert outcome.decision.ln_bf > 12.5


def test_a_verdict_outlasts_pulse_fits_that_fail(monkeypatch):
    def fail(*_, **__):
        raise FitError("no time left")

    monkeypatch.setattr("grbsearch.search.plans.derive_setup", fail)
    outcome = search(burst_of(observe([pulse()], (8.0, 1.5))), 8.0, max_pulses=1)
    assert outcome.fit_failure == "no time left"
    assert outcome.decision.delay.value == pytest.approx(8, abs=0.05)


def test_a_stated_prior_replaces_the_derived_one():
    burst, tau = burst_of(observe([pulse(rate=15_000)], (8.0, 1.5))), Prior(low=0.1, high=5)
    found = measure(burst, ScreenSettings())
    setup = derive_setup(burst, found.echo, found.screen.delay_range, Priors(tau=tau))
    assert setup.fits.priors.tau == tau
    assert setup.fits.priors.delay.low < 8 < setup.fits.priors.delay.high
    assert decode(encode(setup), Setup) == setup


def test_twin_pulses_inside_a_longer_burst_are_no_lens():
    pulses = [pulse(), pulse(12, rate=15_000), pulse(5, 0.5, 20_000)]
    assert search(burst_of(observe(pulses))).decision.verdict in ("rejected", "no_echo")


def test_a_look_alike_that_differs_is_rejected_with_its_real_bin_width():
    pulses = [pulse(0, 8.0), pulse(120, 8.0, 15_000, [0.45, 0.35, 0.18, 0.02])]
    decision = search(burst_of(observe(pulses, edges=2.048 * np.arange(-100, 200)))).decision
    assert decision.verdict == "rejected" and "hardness" in decision.reason
    assert decision.flux_ratio.value == pytest.approx(2, rel=0.2)
    assert decision.bin_width == pytest.approx(2.048)


@pytest.mark.parametrize("n_channels", [1, 2, 12])
def test_any_number_of_channels(n_channels):
    spectrum = np.full(n_channels, 1 / n_channels)
    source = [pulse(t, 0.3, spectrum=spectrum) for t in (0, 1, 2.6, 3.3, 5)]
    assert search(burst_of(observe(source, (15.0, 2.0)))).decision.verdict == "candidate"


@pytest.mark.parametrize("seed", range(40))
def test_odd_records_get_a_verdict_and_a_reason(seed):
    rng = np.random.default_rng(seed)
    size, width = rng.choice([16, 24, 60, 300, 2000]), 10 ** rng.uniform(-4, 1.5)
    widths = width * (rng.uniform(0.5, 2, size) if seed % 3 == 0 else np.ones(size))
    edges = np.r_[0, np.cumsum(widths)] + rng.choice([0, 1e6])
    level, spectrum = 10 ** rng.uniform(-3, 4) / width, np.ones(rng.integers(1, 6))
    span = edges[-1] - edges[0]
    source = [
        pulse(edges[0] + span * at, span * 10 ** rng.uniform(-2.5, -0.5), height, spectrum)
        for at, height in zip(
            rng.uniform(0, 0.6, 2), level + 200 / width * rng.random(2), strict=True
        )
    ]
    curve = observe(source, (span * rng.uniform(0.05, 0.5), 1.5), edges=edges, background=level)
    valid = rng.random(curve.counts.shape) > rng.choice([0, 0.02, 0.3])
    curve = LightCurve(curve.start, curve.stop, curve.counts * valid, valid)
    with np.errstate(divide="raise", invalid="raise"):
        decision = search(burst_of(curve)).decision
    assert decision.verdict != "failed"
    assert decision.reason
    assert "nan" not in decision.reason


def test_of_the_real_bursts_grb_950830_has_its_delay_and_none_is_a_candidate(real_archive):
    files = [*real_archive.rglob("*_bfits_*"), *real_archive.rglob("cat64ms.*")]
    decisions = {burst.trigger: search(burst).decision for burst in map(read_burst, files)}
    lens = decisions.pop(3770)
    assert lens.delay.value == pytest.approx(0.398, abs=0.004)
    assert lens.verdict in ("inconclusive", "no_echo")
    assert {other.verdict for other in decisions.values()} <= {"rejected", "no_echo"}


def test_an_echo_injected_into_a_bright_complex_burst_is_found(real_archive):
    host = read_burst(next(real_archive.rglob("cat64ms.00143")))
    burst, facts = inject_echo(host, 25.0, 3.0, np.random.default_rng(0))
    decision = search(burst).decision
    assert decision.verdict == "candidate"
    assert decision.delay.value == pytest.approx(facts.delay, abs=0.01)
    assert decision.flux_ratio.value == pytest.approx(3, rel=0.05)
