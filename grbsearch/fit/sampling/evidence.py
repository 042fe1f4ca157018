"""Explore a posterior, integrate it, check one against the other, and try harder if need be."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grbsearch.fit.result import Diagnostics
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.importance import importance_sample
from grbsearch.fit.sampling.mixture import Mixture, blend, fit_mixture, grow
from grbsearch.fit.sampling.target import Deadline, Exploration, Target
from grbsearch.lightcurve import Floats
from grbsearch.seeds import derive_seed

Sampler = Callable[[Target, int, int, Deadline], Exploration]
"""Runs nested sampling, given the number of live points and a seed."""


@dataclass(frozen=True)
class Plan:
    n_live: int
    target_error: float = 0.01
    max_error: float = 0.3
    max_escalations: int = 2
    max_draws: int = 500_000


@dataclass(frozen=True, eq=False)
class Evidence:
    ln_z: float
    ln_z_err: float
    points: Floats
    weights: Floats
    diagnostics: Diagnostics


def measure_evidence(
    target: Target, sampler: Sampler, plan: Plan, seed: int, deadline: Deadline
) -> Evidence:
    rng = np.random.default_rng(seed)
    n_dim = target.space.n_dim
    runs = [sampler(target, plan.n_live, derive_seed(seed, k), deadline) for k in range(2)]
    fits = []
    for run in runs:
        with np.errstate(divide="ignore"):
            chosen, ln_weights = weighted.thin(0.8 * np.log(run.weights), 10 * run.n_live, rng)
        fits.append(fit_mixture(run.points[chosen], weighted.normalised(ln_weights), 2, rng))
    proposal: Mixture = blend(fits, np.ones(len(fits)))
    for size in (8, 8, 16, 16):
        estimate = importance_sample(target, proposal, 1000 * n_dim, 4000, rng, deadline)
        if estimate.ess > 300 * n_dim:
            break
        ln_weights = np.log(estimate.weights + 1e-300)
        weights = weighted.normalised(
            ln_weights * weighted.flattening_power(ln_weights, 30 * n_dim)
        )
        proposal = grow(proposal, estimate.points, weights, size, rng)
    n_draws = int(
        min(plan.max_draws, estimate.calls * (estimate.ln_z_err / plan.target_error) ** 2)
    )
    estimate = importance_sample(target, proposal, max(n_draws, 5000), 8000, rng, deadline)
    diagnostics = Diagnostics(ess=estimate.ess, pareto_k=estimate.pareto_k)
    return Evidence(
        estimate.ln_z, estimate.ln_z_err, estimate.points, estimate.weights, diagnostics
    )
