"""Whole bursts, from counts to a verdict."""

import numpy as np
import pytest
from grbsearch.search.examine import Examination, examine
from pydantic import TypeAdapter

from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit.settings import FitSettings, Prior, Priors
from grbsearch.instruments.files import read_burst
from grbsearch.screen.run import screen_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.plans import search_burst
from grbsearch.search.recipe import Recipe
from grbsearch.search.settings import SearchSettings
from grbsearch.simulate.inject import inject_echo
from tests.screen.curves import burst_of, many_peaks, observe, pulse

# Wide enough that a clear single-pulse echo still goes up the ladder.
LADDER = {"candidate_ln_bf": 25, "max_pulses": 1}


def search(burst, **settings):
    settings = SearchSettings(**(settings or {"max_pulses": 0}))
    return search_burst(burst, Recipe(search=settings, fit=FitSettings(sampler="slice")))[0]


@pytest.mark.parametrize("delay", [3.3, 40.02])
def test_a_complex_burst_gets_a_delay_a_ratio_and_a_mass_without_pulse_fits(delay):
    outcome = search(burst_of(observe(many_peaks(), (delay, 2.0))), max_pulses=2)
    decision = outcome.decision
    assert (decision.verdict, decision.method, outcome.fits) == ("candidate", "free_form", ())
    assert decision.delay.value == pytest.approx(delay, abs=0.02)
    assert decision.mass.value == pytest.approx(redshifted_mass(delay, 2.0), rel=0.1)


def test_a_simple_burst_climbs_the_ladder():
    outcome = search(burst_of(observe([pulse(rate=15_000)], (8.0, 1.5))), **LADDER)
    assert {fit.request.channel for fit in outcome.fits} == {0, 1, 2, 3, 4}
    assert outcome.decision.verdict in ("candidate", "inconclusive")
    assert outcome.decision.delay.value == pytest.approx(8, abs=0.05)
    assert outcome.decision.ln_bf > 12.5


def test_a_stated_prior_replaces_the_derived_one():
    burst = burst_of(observe([pulse(rate=15_000)], (8.0, 1.5)))
    tau = Prior(low=0.1, high=5)
    settings = SearchSettings(**LADDER, priors=Priors(tau=tau))
    found = examine(burst, screen_burst(burst, ScreenSettings()), settings, 0)
    assert found.setup.priors.tau == tau
    assert found.setup.priors.delay.low < 8 < found.setup.priors.delay.high
    adapter = TypeAdapter(Examination)
    assert adapter.validate_json(adapter.dump_json(found)) == found


def test_twin_pulses_inside_a_longer_burst_are_no_lens():
    pulses = [pulse(), pulse(12, rate=15_000), pulse(5, 0.5, 20_000)]
    assert search(burst_of(observe(pulses))).decision.verdict in ("rejected", "no_echo")


@pytest.mark.parametrize("n_channels", [1, 2, 12])
def test_any_number_of_channels(n_channels):
    source = [pulse(t, 0.5, spectrum=np.full(n_channels, 1 / n_channels)) for t in (0, 1, 2.6)]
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


def test_of_the_real_bursts_grb_950830_alone_is_not_rejected(real_archive):
    files = [*real_archive.rglob("*_bfits_*"), *real_archive.rglob("cat64ms.*")]
    decisions = {burst.trigger: search(burst).decision for burst in map(read_burst, files)}
    lens = decisions.pop(3770)
    assert lens.delay.value == pytest.approx(0.398, abs=0.004)
    assert lens.verdict == "inconclusive"
    assert max(lens.hardness_p, lens.shape_p) < 0.1
    assert "tests count against it" in lens.reason
    assert not any(other.ln_bf > lens.ln_bf for other in decisions.values())
    assert {other.verdict for other in decisions.values()} <= {"rejected", "no_echo"}


def test_an_echo_injected_into_a_bright_complex_burst_is_found(real_archive):
    host = read_burst(next(real_archive.rglob("cat64ms.00143")))
    burst, facts = inject_echo(host, 25.0, 3.0, np.random.default_rng(0))
    decision = search(burst).decision
    assert decision.verdict == "candidate"
    assert decision.delay.value == pytest.approx(facts.delay, abs=0.01)
    assert decision.flux_ratio.value == pytest.approx(3, rel=0.05)
