import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from grbsearch.fit.sampling import slice as slice_sampler
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.evidence import Plan, measure_evidence
from grbsearch.fit.sampling.integration import Integrator
from grbsearch.fit.sampling.mixture import Mixture, tiled
from grbsearch.fit.sampling.target import Deadline, Workers
from tests.fit.analytic import BANANA, DOUBLED, GAUSSIAN, HALF_FORBIDDEN, TWO_MODES, problem

PLAN = Plan(n_live=100, n_runs=2, effort=0.5, target_error=0.02, max_error=0.3, max_escalations=2)


def measure(target, seed=0, sampler=slice_sampler.explore, workers=Workers, **changes):
    return measure_evidence(target, sampler, replace(PLAN, **changes), seed, workers(), Deadline())


@pytest.mark.parametrize(
    ("kind", "n_dim"),
    [(GAUSSIAN, n_dim) for n_dim in (2, 7, 14, 23)]
    + [(TWO_MODES, 2), (TWO_MODES, 6), (BANANA, 2), (BANANA, 3), (HALF_FORBIDDEN, 4)],
)
def test_analytic_evidences(kind, n_dim):
    target, truth = problem(kind, n_dim)
    evidence = measure(target)
    assert evidence.diagnostics.flags == ()
    assert evidence.ln_z_err < 0.05
    assert evidence.ln_z == pytest.approx(truth, abs=4 * evidence.ln_z_err)


@pytest.mark.parametrize("kind", [GAUSSIAN, HALF_FORBIDDEN])
def test_the_slice_sampler_alone_is_unbiased_within_its_error(kind):
    target, truth = problem(kind, 2)
    runs = [slice_sampler.explore(target, 200, seed, Deadline()) for seed in range(20)]
    pulls = np.array([(run.ln_z - truth) / run.ln_z_err for run in runs])
    assert abs(pulls.mean()) < 0.8
    assert 0.5 < pulls.std() < 1.8


def test_modes_get_their_true_shares():
    target, _ = problem(TWO_MODES, 4)
    evidence = measure(target)
    in_second = target.space.parameters(evidence.points)[:, -1] > 3
    assert evidence.weights @ in_second == pytest.approx(0.3, abs=0.03)


def test_scatter_over_seeds_matches_the_quoted_error():
    target, truth = problem(BANANA, 2)
    evidences = [measure(target, seed) for seed in range(20)]
    assert 0.5 < np.sqrt(np.mean([((e.ln_z - truth) / e.ln_z_err) ** 2 for e in evidences])) < 1.7


class Elsewhere(Workers):
    """Three workers that get copies of their jobs, as other processes would."""

    size = 3

    def map(self, jobs, deadline):
        return [pickle.loads(pickle.dumps(job))(deadline) for job in jobs]


def test_draws_that_are_shared_out_are_independent():
    target, truth = problem(BANANA, 2)
    evidence = measure(target, workers=Elsewhere)
    assert evidence.ln_z == pytest.approx(truth, abs=4 * evidence.ln_z_err)
    assert len(np.unique(evidence.points, axis=0)) == len(evidence.points)


@pytest.mark.parametrize("by_bridge", [False, True])
def test_the_evidence_never_comes_from_the_rough_likelihood(monkeypatch, by_bridge):
    if by_bridge:
        monkeypatch.setattr(Integrator, "by_importance", lambda *_: None)
    target, truth = problem(GAUSSIAN, 2)
    doubled = problem(DOUBLED, 2)[0].likelihood
    assert measure(replace(target, rough=doubled)).ln_z == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize(("effort", "workers"), [(0.5, Workers), (1, Workers), (1, Elsewhere)])
def test_the_bridge_takes_over_when_importance_sampling_fails(monkeypatch, effort, workers):
    monkeypatch.setattr(Integrator, "by_importance", lambda *_: None)
    target, truth = problem(BANANA, 3)
    evidence = measure(target, effort=effort, workers=workers)
    assert evidence.diagnostics.escalations == (effort == 1)
    assert evidence.diagnostics.estimator == "bridge"
    assert evidence.ln_z == pytest.approx(truth, abs=0.1)
    first = target.space.parameters(evidence.points)[:, 0]
    assert np.sqrt(evidence.weights @ first**2) == pytest.approx(0.8, rel=0.15)


def mistaken(*arguments):
    run = slice_sampler.explore(*arguments)
    return replace(run, ln_z=run.ln_z + 10)


def test_a_disagreement_is_escalated_and_then_flagged_with_its_scatter():
    target, _ = problem(GAUSSIAN, 2)
    evidence = measure(target, sampler=mistaken, max_escalations=1)
    assert evidence.diagnostics.escalations == 1
    assert evidence.diagnostics.n_runs == 4
    assert "disagree" in evidence.diagnostics.flags[0]
    assert evidence.ln_z_err > 5


def test_a_mode_that_only_one_run_found_widens_the_error_until_more_runs_find_it():
    target, truth = problem(TWO_MODES, 6)
    runs = []

    def one_mode_each(*arguments):
        run = slice_sampler.explore(*arguments)
        second = target.space.parameters(run.points)[:, -1] > 3
        runs.append(run)
        weights = run.weights * (second == len(runs) % 2)
        return replace(run, weights=weights / weights.sum())

    doubtful = measure(target, sampler=one_mode_each, max_escalations=0, n_live=300)
    assert doubtful.diagnostics.flags and doubtful.ln_z_err > 0.3
    settled = measure(target, sampler=one_mode_each, n_live=300)
    assert settled.diagnostics.escalations > 0 and not settled.diagnostics.flags
    assert settled.ln_z == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_recovers_a_known_tail(k):
    weights = stats.genpareto(k).rvs(200_000, random_state=1)
    assert weighted.pareto_k(weights) == pytest.approx(k, abs=0.15)


def test_a_mixture_has_the_density_of_its_components_and_picks_each_by_its_share():
    rng = np.random.default_rng(0)
    factors = np.tril(rng.normal(0, 0.3, (3, 5, 5))) + 1.5 * np.eye(5)
    mixture = Mixture(np.array([0.2, 0.3, 0.5]), rng.normal(size=(3, 5)), factors)
    points = mixture.draw(4001, rng)
    ln_density, chosen, distances = mixture.locate(tiled(points), rng)[:, : len(points)]
    parts = zip(mixture.shares, mixture.means, factors, strict=True)
    density = sum(s * stats.multivariate_t(m, f @ f.T, df=8).pdf(points) for s, m, f in parts)
    assert ln_density == pytest.approx(np.log(density), abs=1e-7)
    chosen = chosen.astype(int)
    assert np.bincount(chosen) / len(points) == pytest.approx(mixture.shares, abs=0.03)
    whitened = np.linalg.solve(factors[chosen], (points - mixture.means[chosen])[:, :, None])
    assert distances == pytest.approx(np.square(whitened).sum(axis=(1, 2)))


def test_thinning_keeps_weighted_means():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    chosen, ln_weights = weighted.thin(2 * x, 3000, rng)
    assert len(set(chosen)) == 3000
    before = weighted.normalised(2 * x) @ x
    assert weighted.normalised(ln_weights) @ x[chosen] == pytest.approx(before, abs=0.06)
