"""Explore a posterior, integrate it, check one against the other, and try harder if need be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.core.seeds import derive_seed
from grbsearch.fit.result import Diagnostics
from grbsearch.fit.sampling import slice as slice_sampler
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.importance import Estimate
from grbsearch.fit.sampling.integration import Integrator
from grbsearch.fit.sampling.proposal import Proposal, blend, fit_proposal
from grbsearch.fit.sampling.target import Deadline, Exploration, Target, Workers

Sampler = Callable[[Target, int, int, Deadline], Exploration]
"""Runs nested sampling, given the number of live points and a seed."""

_COVERAGE_POINTS = 500
# Fits with residuals scatter over seeds by about this much more than any one of them can show.
_RUGGED_ERROR = 0.2


@dataclass(frozen=True)
class Plan:
    """How hard to try. `effort` scales the integration's sample sizes, and is 1 for a full fit."""

    n_live: int
    n_runs: int
    effort: float
    target_error: float
    max_error: float
    max_escalations: int
    growth: float = 1.5
    """The factor by which each escalation raises the live points of a run."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """ln Z, with posterior points and their weights, which sum to 1."""

    ln_z: float
    ln_z_err: float
    points: Floats
    weights: Floats
    diagnostics: Diagnostics


def measure_evidence(
    target: Target, sampler: Sampler, plan: Plan, seed: int, workers: Workers, deadline: Deadline
) -> Evidence:
    """Each escalation doubles the number of independent runs, and gives them more live points.

    `sampler` makes the first two runs. A posterior that needs more is one that ellipsoids fit
    badly, so any further runs are the slice sampler's.
    """
    rng = np.random.default_rng(seed)
    integrator = Integrator(target, plan.target_error, plan.effort, rng, workers, deadline)
    runs: list[Exploration] = []
    sketches: list[Proposal] = []
    history: list[float] = []
    rugged = False
    for escalations in range(plan.max_escalations + 1):
        n_live = round(plan.n_live * plan.growth**escalations)
        jobs = [
            partial(_explore, target, sampler if k < 2 else slice_sampler.explore, n_live, seed, k)
            for k in range(len(runs), plan.n_runs * 2**escalations)
        ]
        # Rather than leave workers idle, the sampler may share each of its own runs among them.
        too_few = not runs and plan.n_runs == 2 < workers.size
        for run, sketch in (Workers() if too_few else workers).map(jobs, deadline):
            runs.append(run)
            sketches.append(sketch)
        blended = blend(sketches, [1.0] * len(sketches))
        estimate = None if rugged else integrator.by_importance(blended)
        if estimate is None:
            rugged = True
            # A posterior that needs the bridge tends to have narrow modes that few runs find.
            if escalations == 0 < plan.max_escalations and plan.effort >= 1:
                continue
            estimate = integrator.by_bridge(runs, blended)
        history.append(estimate.ln_z)
        unseen = _unseen_share(target, estimate, sketches, rng)
        error = math.hypot(estimate.ln_z_err, unseen)
        flags = _doubts(estimate, runs, error, plan.max_error)
        if error < plan.max_error / (2 if rugged else 4) and not flags:
            break
    assert estimate is not None
    if rugged:
        error = math.hypot(error, _RUGGED_ERROR)
    if flags:
        error = max(error, _scatter(estimate, runs, history))
    witness = _witness(runs)
    diagnostics = Diagnostics(
        estimator=estimate.estimator,
        ess=estimate.ess,
        pareto_k=estimate.pareto_k,
        unseen_share=unseen,
        sampler_ln_z=witness.ln_z,
        sampler_ln_z_err=witness.ln_z_err,
        n_runs=len(runs),
        n_live=sum(run.n_live for run in runs),
        escalations=escalations,
        likelihood_calls=integrator.calls + sum(run.calls for run in runs),
        flags=flags,
    )
    return Evidence(estimate.ln_z, error, estimate.points, estimate.weights, diagnostics)


def _explore(
    target: Target, sampler: Sampler, n_live: int, seed: int, number: int, deadline: Deadline
) -> tuple[Exploration, Proposal]:
    """One run, and a rough proposal for what it found."""
    target = target.roughly()
    run = sampler(target, n_live, derive_seed(seed, "run", number), deadline)
    rng = np.random.default_rng(derive_seed(seed, "sketch", number))
    chosen, ln_weights = weighted.thin(0.8 * weighted.logarithms(run.weights), 10 * n_live, rng)
    return run, fit_proposal(target, run.points[chosen], weighted.normalised(ln_weights), 3, rng)


def _unseen_share(
    target: Target, estimate: Estimate, sketches: list[Proposal], rng: np.random.Generator
) -> float:
    """The share of the evidence that every run is likely to have missed.

    Modes that only one run found are about as often found by none, so half their share is taken.
    """
    points = estimate.points[weighted.resample(estimate.weights, _COVERAGE_POINTS, rng)]
    ln_prior, ln_l, by_column = target.evaluate(points)
    # Within a mode that it knows, a rough proposal falls short of the posterior by less than this.
    floor = ln_prior + ln_l - estimate.ln_z - (4 + 0.6 * target.space.n_dim)
    finders = np.sum([s.locate(points, by_column, rng).ln_density > floor for s in sketches], 0)
    return float(np.mean(finders < 2) / 2)


def _witness(runs: list[Exploration]) -> Exploration:
    """The run to compare with: the second highest, as runs get stuck low and can be lucky high."""
    return sorted(runs, key=lambda run: run.ln_z)[-2]


def _doubts(
    estimate: Estimate, runs: list[Exploration], error: float, max_error: float
) -> tuple[str, ...]:
    doubts = []
    if error > max_error:
        doubts.append(f"the error of ln Z is above {max_error:g}")
    witness = _witness(runs)
    # Nested sampling errs by far more than it quotes, and the more so in more dimensions.
    allowed = 1 + 3 * witness.ln_z_err + 0.2 * estimate.points.shape[1]
    highest = max(run.ln_z for run in runs)
    if abs(witness.ln_z - estimate.ln_z) > allowed or highest - estimate.ln_z > 2 * allowed:
        doubts.append("nested sampling and the integration disagree")
    return tuple(doubts)


def _scatter(estimate: Estimate, runs: list[Exploration], history: list[float]) -> float:
    """How far the best independent answers lie from this one, as the error of a flagged fit."""
    best = sorted(run.ln_z for run in runs)[-2:]
    return math.sqrt(np.mean((np.array(best + history[-2:-1]) - estimate.ln_z) ** 2))
