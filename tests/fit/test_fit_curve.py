import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.fit.goodness import goodness_of_fit
from grbsearch.fit.kernel.poisson import binned_likelihood
from grbsearch.fit.model import SHAPES, Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitError, FitTimeout
from grbsearch.fit.run import fit_curve, run_request
from grbsearch.fit.settings import FitSettings, Prior, Priors
from grbsearch.instruments.files import read_burst
from tests.fit import plain_model as plain

SLICE = FitSettings(sampler="slice")
LENS = Model(lensed=True)
CURVE = plain.observed(LENS, plain.LENS, seed=1)


def quick(curve=CURVE, model=LENS, priors=None, settings=SLICE, seed=0):
    return fit_curve(curve, model, priors or Priors(), settings, seed, effort="quick")


def test_a_lens_is_recovered_and_beats_the_nulls():
    lens = quick()
    for name, truth in plain.LENS.items():
        low, high = np.quantile(lens.samples[name], [0.001, 0.999])
        assert low < truth < high, name
    one, two = (quick(model=Model(n_pulses=n)) for n in (1, 2))
    assert lens.summary.ln_z > two.summary.ln_z + 3 > one.summary.ln_z + 50
    assert lens.summary.reliable and lens.summary.gof_p > 0.01
    assert one.summary.gof_p < 1e-6
    assert (two.samples["start_1"] < two.samples["start_2"]).all()
    assert lens.priors.delay == Prior(low=0, high=1)
    best = plain.ln_likelihood(CURVE, LENS, lens.summary.best)
    assert lens.summary.max_ln_l == pytest.approx(best)
    json.dumps(asdict(lens.summary), allow_nan=False)


def test_the_same_seed_gives_the_same_result():
    first, again, other = (quick(seed=seed) for seed in (5, 5, 6))
    assert replace(first.summary, seconds=0) == replace(again.summary, seconds=0)
    assert np.array_equal(first.samples["delay"], again.samples["delay"])
    assert first.summary.ln_z != other.summary.ln_z


@pytest.mark.parametrize(
    "model",
    [Model(shape) for shape in SHAPES] + [Model("fred", 3), Model("fred", 1, True, "linear")],
)
def test_evidence_of_bare_background_equals_the_mean_likelihood_over_the_prior(model):
    # Every pulse is spare here, and some of the prior gives a negative rate.
    curve = plain.observed(Model(), {**plain.PULSE, "amplitude_1": 0}, seed=2, n_bins=24)
    priors = Priors(background=Prior(low=15, high=25), slope=Prior(low=-3, high=3)).resolved(0, 1)
    shares = np.random.default_rng(0).random((len(model.parameters), 200_000))
    rows = np.column_stack(list(plain.at_quantiles(model, priors, shares).values()))
    expected = logsumexp(binned_likelihood(curve, model)(rows)[0]) - np.log(len(rows))
    fit = quick(curve, model, priors).summary
    assert fit.reliable
    assert fit.ln_z == pytest.approx(expected, abs=0.03 + 3 * fit.ln_z_err)


def test_masked_bins_are_ignored():
    masked = np.arange(100) % 7 == 3
    spoiled = replace(CURVE, counts=np.where(masked, 10**6, CURVE.counts), valid=~masked[None])
    assert quick(spoiled).summary.ln_z == quick(CURVE.select(~masked)).summary.ln_z


def test_a_fit_stops_at_its_time_limit():
    settings = FitSettings(sampler="slice", n_live=20_000, time_limit=0.05)
    with pytest.raises(FitTimeout, match=r"0\.05 s"):
        quick(model=Model("fredx_sg", 4), settings=settings)


def test_a_prior_with_no_positive_rate_is_refused():
    priors = Priors(slope=Prior(low=50, high=60), amplitude=Prior(low=1, high=1.1))
    with pytest.raises(FitError, match="negative rate"):
        quick(model=Model(background="linear"), priors=priors)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (FitRequest("tte", (0, 1)), "no tte light curve"),
        (FitRequest("user", (5, 6)), "no valid bin"),
        (FitRequest("user", (0, 0.01)), "only one valid bin"),
        (FitRequest("user", (0, 1), channel=2), "no channel 2"),
    ],
)
def test_a_request_that_the_data_cannot_meet_names_the_cause(request_, message):
    with pytest.raises(DataError, match=message):
        run_request(Burst(1, {"user": CURVE}), request_, SLICE, 0)


def test_several_channels_are_refused():
    both = LightCurve(CURVE.start, CURVE.stop, CURVE.counts[[0, 0]], CURVE.valid[[0, 0]])
    with pytest.raises(DataError, match="one channel"):
        quick(both)


@pytest.mark.parametrize("level", [0.3, 3, 3000])
def test_goodness_of_fit_rarely_rejects_the_truth_and_sees_a_broad_misfit(level):
    rng, means = np.random.default_rng(0), np.full((1, 400), level, dtype=float)
    p_values = np.array([goodness_of_fit(rng.poisson(means[0]), means)[0] for _ in range(400)])
    assert 0.01 < np.mean(p_values < 0.05) < stats.binom.ppf(0.999, 400, 0.05) / 400
    bump = means[0] + np.sqrt(level) * (np.arange(400) < 100)
    assert goodness_of_fit(rng.poisson(bump), means)[0] < 1e-3


# Each channel's ln Z for the lens and for two pulses, from a separate implementation.
REFERENCES = {
    3770: [(-692.87, -697.53), (-664.11, -671.04), (-720.77, -725.39), (-630.39, -630.25)],
    973: [(-3854.18, -3626.06), (-3969.24, -3667.75), (-4015.72, -3642.32), (-2986.63, -2971.82)],
}
SET_UPS = {3770: ("tte", (-0.1, 1), (-0.1, 0.6), 0.5), 973: ("discsc", (-2, 50), (-5, 50), 30)}


@pytest.mark.parametrize("trigger", REFERENCES)
def test_reference_evidences_of_real_bursts(real_archive, trigger):
    source, window, (earliest, latest), longest = SET_UPS[trigger]
    burst = read_burst(next(real_archive.rglob(f"{source}_bfits_{trigger}.fits*")))
    priors = Priors(start=Prior(low=earliest, high=latest), delay=Prior(low=0, high=longest))
    for channel, references in enumerate(REFERENCES[trigger], start=1):
        for model, reference in zip((LENS, Model(n_pulses=2)), references, strict=True):
            request = FitRequest(source, window, None, channel, model, priors, "quick")
            fit = run_request(burst, request, SLICE, channel).summary
            assert fit.reliable
            assert fit.ln_z == pytest.approx(reference, abs=0.15)
