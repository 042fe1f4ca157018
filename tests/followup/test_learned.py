import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.fit.run import run_request
from grbsearch.fit.sampling.weights import ln_mean
from grbsearch.fit.settings import Prior, Priors
from grbsearch.followup.hierarchy import Member, learn_priors
from grbsearch.followup.learned import PulsePopulation, fit_learned, learned_problem, pulse_features
from grbsearch.followup.prior_file import prior_file_text, read_prior_file
from grbsearch.followup.sample import draw_sample
from tests.followup.simulated import PRIORS, SETTINGS, WIDTH, draw_burst, fred, lensed, request

MEAN, BETWEEN, WITHIN = np.array([[8.0, -2.5, 0.0], [0.8, 1.2, 0.5], [0.6, 0.3, 0.5]])
BURST = draw_burst([lensed()], seed=9)


def members(count, seed=0):
    """Pulses measured with errors as large as their scatter, under a prior that is well off."""
    rng, error, centre, spread = np.random.default_rng(seed), 0.4, MEAN + 3, 2.0
    variance = 1 / (error**-2 + spread**-2)
    for trigger in range(count):
        truth = rng.normal(rng.normal(MEAN, BETWEEN), WITHIN, (1 + trigger % 3, 3))
        middle = variance * (rng.normal(truth, error) / error**2 + centre / spread**2)
        draws = rng.normal(middle, variance**0.5, (300, *truth.shape))
        ln_prior = stats.norm.logpdf(draws, centre, spread).sum(axis=(1, 2))
        yield trigger, Member.of_features(draws, ln_prior)


@cache
def learned(count=150):
    return learn_priors(dict(members(count)))


def test_a_population_is_recovered_through_measurement_errors_and_the_fitting_prior():
    priors = learned()
    population = priors.population
    found = {
        "mean": (population.mean, MEAN),
        "between": (np.sqrt(np.diag(population.between)), BETWEEN),
        "within": (np.sqrt(np.diag(population.within)), WITHIN),
    }
    for name, (values, truth) in found.items():
        errors = np.array(priors.errors[name])
        assert (np.abs(values - truth) < 3.5 * errors).all() and (errors < 0.15).all()


def test_a_burst_never_informs_its_own_prior():
    usual = dict(members(30))
    odd = usual | {4: replace(usual[4], centres=usual[4].centres + 6)}
    before, after = learn_priors(usual), learn_priors(odd)
    assert before.triggers == list(range(30))
    assert after.for_burst(999).mean[0] > before.for_burst(999).mean[0] + 0.1
    assert after.for_burst(4) == before.for_burst(4)


def test_too_few_bursts_are_refused():
    with pytest.raises(DataError, match="Learning needs"):
        learn_priors(dict(members(5)))


def test_a_prior_file_reads_back_and_a_damaged_one_is_refused(tmp_path):
    priors = learned().model_copy(update={"not_used": {7: "it is a candidate"}})
    text, file = prior_file_text(priors), tmp_path / "priors.yaml"
    file.write_text(text.replace("\n", "\r\n"), encoding="utf-8-sig")
    assert read_prior_file(str(file)) == priors
    for damaged in (text[: text.rindex("- left_out")], text[:-2], "name: a campaign", ""):
        file.write_text(damaged)
        with pytest.raises(ConfigError, match=r"priors\.yaml"):
            read_prior_file(str(file))


def test_the_width_feature_is_the_full_width_at_half_maximum():
    one = {"amplitude_1": np.array([20.0]), "tau_1": np.array([0.05]), "xi_1": np.array([0.7])}
    rate, width, _ = np.exp(pulse_features(one, 1, "fred", 0.01)[0, 0])
    assert rate == pytest.approx(2000)
    assert width == pytest.approx(
        (fred(np.linspace(0, 1, 100_001), 0, 1, 0.05, 0.7) > 0.5).mean(), rel=1e-3
    )


def population(within):
    between = np.eye(3).tolist()
    return PulsePopulation(
        mean=MEAN.tolist(), between=between, within=(within**2 * np.eye(3)).tolist()
    )


def test_the_learned_prior_is_normalised_inside_the_stated_ranges():
    narrow = PRIORS.model_copy(update={"amplitude": Prior(low=20, high=100)})
    problem = learned_problem(BURST, request(1, lensed=False, priors=narrow), population(1.0))
    space = problem.target.space
    rows = space.from_cube(np.random.default_rng(0).random((100_000, space.n_dim)))[1]
    assert ln_mean(
        problem.target.likelihood(rows)[0] - problem.likelihood(rows)[0]
    ) == pytest.approx(0, abs=0.06)


def test_a_learned_evidence_matches_the_reweighted_ordinary_one():
    wide = Priors(start=PRIORS.start, amplitude=Prior(kind="log_uniform", low=1e-2, high=1e5))
    null, known = request(1, lensed=False, priors=wide), population(0.7)
    ordinary = run_request(BURST, null, SETTINGS, 0)
    features = pulse_features(ordinary.samples, 2, "fred", WIDTH).reshape(-1, 6)
    ln_density = stats.multivariate_normal(*known.of_pulses(2, 3)).logpdf(features)
    ln_prior = -2 * math.log(math.log(1e7) * math.log(1e6) ** 2)
    assert Member.of_fit(ordinary, null.model).ln_prior == pytest.approx(ln_prior)
    ln_z = fit_learned(BURST, null, SETTINGS, 0, population=known).summary.ln_z
    assert ln_z - ordinary.summary.ln_z == pytest.approx(ln_mean(ln_density - ln_prior), abs=0.15)


def test_alike_pulses_take_evidence_from_the_lens():
    def ln_bf(within):
        lens, null = (
            fit_learned(BURST, request(1, lensed=flag), SETTINGS, 0, population=population(within))
            for flag in (True, False)
        )
        return lens.summary.ln_z - null.summary.ln_z

    assert ln_bf(0.3) < ln_bf(1.5) - 2


def test_a_population_of_another_kind_is_refused():
    alien = population(0.3).model_copy(update={"mean": (30.0, 0.0, 0.0)})
    with pytest.raises(DataError, match="another kind"):
        learned_problem(BURST, request(1, lensed=True), alien)


def test_a_larger_sample_holds_the_smaller():
    small, large = (set(draw_sample(range(1000), count, seed=1)) for count in (20, 50))
    assert len(small) == 20 and small < large and max(small) > 500
