"""Explore a posterior, integrate it, check one against the other, and try harder if need be."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.core.seeds import derive_seed
from grbsearch.fit.result import Diagnostics
from grbsearch.fit.sampling import slice as slice_sampler
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.importance import Estimate
from grbsearch.fit.sampling.integration import Integrator
from grbsearch.fit.sampling.proposal import Proposal
from grbsearch.fit.sampling.target import Deadline, Exploration, Target

Sampler = Callable[[Target, int, int, Deadline], Exploration]
"""Runs nested sampling, given the number of live points and a seed."""

_COVERAGE_POINTS = 500
_MORE_LIVE_POINTS = 1.5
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


@dataclass(frozen=True, eq=False)
class Evidence:
    """ln Z, with posterior points and their weights, which sum to 1."""

    ln_z: float
    ln_z_err: float
    points: Floats
    weights: Floats
    diagnostics: Diagnostics


def measure_evidence(
    target: Target, sampler: Sampler, plan: Plan, seed: int, deadline: Deadline
) -> Evidence:
    """Each escalation doubles the number of independent runs, and gives them more live points.

    `sampler` makes the first two runs. A posterior that needs more is one that ellipsoids fit
    badly, so any further runs are the slice sampler's.
    """
    rng = np.random.default_rng(seed)
    integrator = Integrator(target, plan.target_error, plan.effort, rng, deadline)
    runs: list[Exploration] = []
    sketches: list[Proposal] = []
    history: list[float] = []
    for escalations in range(plan.max_escalations + 1):
        n_live = round(plan.n_live * _MORE_LIVE_POINTS**escalations)
        while len(runs) < plan.n_runs * 2**escalations:
            explore = sampler if len(runs) < 2 else slice_sampler.explore
            runs.append(explore(target, n_live, derive_seed(seed, "run", len(runs)), deadline))
            sketches.append(integrator.sketch(runs[-1]))
        estimate = integrator.integrate(runs, sketches)
        history.append(estimate.ln_z)
        unseen = _unseen_share(target, estimate, sketches, rng)
        error = math.hypot(estimate.ln_z_err, unseen)
        flags = _doubts(estimate, runs, error, plan.max_error)
        if estimate.estimator == "importance":
            settled = error < plan.max_error / 4
        else:
            # A posterior that needs the bridge tends to have narrow modes that few runs find.
            settled = error < plan.max_error / 2 and (escalations > 0 or plan.effort < 1)
        if settled and not flags:
            break
    if estimate.estimator == "bridge":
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
