import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

from grbsearch.fit.combine import combine_channels
from grbsearch.fit.kernel.space import independent_space
from grbsearch.fit.run import run_request
from grbsearch.fit.sampling.weights import ln_mean
from grbsearch.fit.settings import Prior, distribution
from grbsearch.followup.cells import Channel, integrate
from grbsearch.followup.fair_null import channel_problem, fit_fair_null
from grbsearch.followup.joint import centred_requests, fit_jointly
from tests.followup.simulated import DELAY, ECHO, SETTINGS, draw_burst, lensed, request

FLAT = Prior(low=-20, high=20)


def gaussian_channel(centre, rng, prior=FLAT):
    """ln L = −(φ − centre)²/2 − (θ − 2φ)²/2, so that Z(φ) is a unit Gaussian about `centre`."""

    def likelihood(rows):
        return (-((rows[:, 0] - centre) ** 2) / 2 - (rows[:, 1] - 2 * rows[:, 0]) ** 2 / 2,)

    precision = 1 + (prior.sigma or math.inf) ** -2
    mean = (centre + (precision - 1) * (prior.mean or 0)) / precision
    shared = rng.normal(mean, precision**-0.5, 2000)
    rows = np.column_stack([shared, rng.normal(2 * shared, 1)])
    grid = np.linspace(-20, 20, 4001)
    ln_z = np.log(0.01 * np.exp(-((grid - centre) ** 2) / 2) @ distribution(prior).pdf(grid))
    return Channel(likelihood, rows, (0,), (prior,), 1e9), ln_z


def exact_ln_z(centres):
    centres = np.array(centres)
    return np.log(np.sqrt(math.tau / centres.size) / 40) - centres.size * centres.var() / 2


def test_the_integral_matches_an_exact_one_within_its_stated_error():
    centres, pulls = [0.0, 1.0, -0.5, 0.7], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        channels, ln_zs = zip(*(gaussian_channel(c, rng) for c in centres), strict=True)
        found = integrate(channels, [FLAT], 2000, rng)
        pulls.append((found.ln_gain + sum(ln_zs) - exact_ln_z(centres)) / found.error)
    assert found.error < 0.05
    assert abs(np.mean(pulls)) < 1 and 0.4 < np.std(pulls) < 1.7
    shared, own = found.rows[1].T
    assert (shared.mean(), shared.std()) == pytest.approx((np.mean(centres), 0.5), abs=0.06)
    assert (own - 2 * shared).std() == pytest.approx(1, abs=0.1)


def test_draws_fit_every_channel_when_a_cell_is_wider_than_one_may_shift():
    """θ follows φ to 0.02, a fifth of the narrowest cell, and φ itself is a unit Gaussian."""

    def likelihood(rows):
        return (-(rows[:, 0] ** 2) / 2 - ((rows[:, 1] - rows[:, 0]) / 0.02) ** 2 / 2,)

    rng = np.random.default_rng(0)
    channels = [
        Channel(likelihood, np.column_stack([phi, rng.normal(phi, 0.02)]), (0,), (FLAT,), 1e9)
        for phi in rng.normal(size=(3, 2000))
    ]
    draws = integrate(channels, [FLAT], 2000, rng).rows
    for shared, own in (rows.T for rows in draws):
        assert np.array_equal(shared, draws[0][:, 0])
        assert (own - shared).std() == pytest.approx(0.02, rel=0.15)


def test_priors_that_only_steer_the_samples_are_divided_out():
    rng, centres = np.random.default_rng(0), [-6.0, 6.0]
    apart = integrate([gaussian_channel(c, rng)[0] for c in centres], [FLAT], 100, rng)
    assert min(apart.ess) < 20
    steered = [
        gaussian_channel(c, rng, Prior(kind="gaussian", low=-20, high=20, mean=-c, sigma=1))
        for c in centres
    ]
    found = integrate([channel for channel, _ in steered], [FLAT], 100, rng)
    assert min(found.ess) > 1000
    ln_z = found.ln_gain + sum(ln_z for _, ln_z in steered)
    assert ln_z == pytest.approx(exact_ln_z(centres), abs=0.05)


@cache
def lens_and_fits():
    burst = draw_burst([lensed(rate) for rate in (3000, 6000, 2000)], seed=3)
    requests = [request(channel, lensed=True) for channel in (1, 2, 3)]
    return burst, {r: run_request(burst, r, SETTINGS, r.channel) for r in requests}


def joined(burst, fits, priors=None, anchor=None):
    priors = priors or next(iter(fits.values())).priors
    return fit_jointly(burst, fits, priors, SETTINGS, 0, anchor=anchor)


def test_a_joint_fit_finds_the_truth_and_agrees_with_the_kde_product():
    burst, fits = lens_and_fits()
    joint, product = joined(burst, fits), combine_channels(list(fits.values()))
    summary = joint.summary
    assert summary.reliable and summary.gof_p > 0.01
    for name, truth in (("delay", DELAY), ("echo_amplitude", ECHO), ("amplitude_1_ch2", 60)):
        assert abs(summary.medians[name] - truth) < 3 * summary.spreads[name]
    assert summary.spreads["delay"] < min(f.summary.spreads["delay"] for f in fits.values())
    gain = summary.ln_z - sum(fit.summary.ln_z for fit in fits.values())
    error = math.hypot(summary.ln_z_err, product.ln_coherence_err)
    assert abs(gain - product.ln_coherence) < 3 * error < 1


def test_the_joint_evidence_matches_an_integral_over_all_parameters_at_once():
    burst, fits = lens_and_fits()
    joint, rng = joined(burst, fits), np.random.default_rng(0)
    problems = {r.channel: channel_problem(burst, r) for r in fits}
    points = [
        problem.target.space.encode(
            np.column_stack(
                [joint.samples.get(f"{n}_ch{c}", joint.samples.get(n)) for n in problem.names]
            )
        )[1]
        for c, problem in problems.items()
    ]
    stacked = np.column_stack([*(p[:, :-2] for p in points), points[0][:, -2:]])
    proposal = stats.multivariate_t(stacked.mean(axis=0), np.cov(stacked.T), df=8)
    draws = proposal.rvs(60_000, random_state=rng)
    shared = independent_space([joint.priors.delay, joint.priors.echo_amplitude])
    ln_weights = -proposal.logpdf(draws) - (len(fits) - 1) * shared.decode(draws[:, -2:])[0]
    for problem, own in zip(problems.values(), np.hsplit(draws[:, :-2], len(fits)), strict=True):
        ln_weights += sum(problem.target.evaluate(np.column_stack([own, draws[:, -2:]]))[:2])
    assert abs(joint.summary.ln_z - ln_mean(ln_weights)) < 3 * joint.summary.ln_z_err < 0.3


def test_channels_that_disagree_are_flagged_until_they_are_fitted_again():
    burst = draw_burst([lensed(6000), lensed(6000, delay=DELAY + 0.025)], seed=4)
    fits = {
        r: run_request(burst, r, SETTINGS, 0) for r in (request(c, lensed=True) for c in (1, 2))
    }
    priors = next(iter(fits.values())).priors
    assert "suit the other channels" in joined(burst, fits).summary.diagnostics.flags[0]
    apart = sum(fit.summary.ln_z for fit in fits.values())
    for _ in range(2):
        fits = {r: run_request(burst, r, SETTINGS, 1) for r in centred_requests(fits, priors)}
    summary = joined(burst, fits, priors).summary
    assert summary.reliable and summary.ln_z < apart - 10
    assert summary.medians["delay"] == pytest.approx(DELAY + 0.0125, abs=0.005)


def fair_ln_z(burst, channels):
    requests = [request(channel, lensed=False) for channel in channels]
    fits = {r: fit_fair_null(burst, r, SETTINGS, r.channel, anchor="peak") for r in requests}
    return joined(burst, fits, anchor="peak").summary


def test_the_fair_null_takes_only_a_part_of_a_true_lenses_bayes_factor():
    burst, fits = lens_and_fits()
    lens, fair = joined(burst, fits).summary.ln_z, fair_ln_z(burst, (1, 2, 3))
    free = sum(
        run_request(burst, request(c, lensed=False), SETTINGS, 0).summary.ln_z for c in (1, 2, 3)
    )
    assert fair.medians["offset"] == pytest.approx(DELAY, abs=0.01)
    assert free + 3 < fair.ln_z < lens - 3


def test_the_fair_null_beats_the_lens_when_only_the_offset_is_shared():
    pulses = [[lensed(6000)[0], (0.52, 6000 * echo, 0.02, 0.3)] for echo in (0.4, 0.9)]
    burst = draw_burst(pulses, seed=5)
    fits = {
        r: run_request(burst, r, SETTINGS, 0) for r in (request(c, lensed=True) for c in (1, 2))
    }
    assert fair_ln_z(burst, (1, 2)).ln_z > joined(burst, fits).summary.ln_z + 5
