"""From nested-sampling runs to a precise evidence: adapt a proposal, then integrate with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.bridge import Walk, bridge, walk
from grbsearch.fit.sampling.importance import Estimate, importance_sample
from grbsearch.fit.sampling.proposal import Proposal, blend, fit_proposal
from grbsearch.fit.sampling.target import Deadline, Exploration, Target, Workers

_UNSTABLE_K = 0.7
# Effective draws as a fraction of all: above the first, adapting further is not worth its cost;
# below the second, importance sampling is not trusted on its own.
_GOOD, _POOR = 0.3, 0.02
_ADAPTATIONS = 4
# The share of draws kept for the samplers' own proposals, so that no mode they saw is forgotten.
_DEFENCE = 0.1
# A full fit's bridge adapts for this many rounds, stopping once a round's rough error is small.
_FEWEST_ROUNDS, _MOST_ROUNDS, _ADAPTED_ERROR = 3, 9, 0.08


@dataclass(eq=False)
class Integrator:
    """Integrates one target. `effort` scales every sample size, and is 1 for a full fit."""

    target: Target
    target_error: float
    effort: float
    rng: np.random.Generator
    workers: Workers
    deadline: Deadline
    calls: int = 0
    _survivors: list[Floats] = field(default_factory=list)
    """Posterior points from an earlier integration, which a later one starts chains from."""
    _adapted: Proposal | None = None

    def by_importance(self, sketch: Proposal) -> Estimate | None:
        """None if importance sampling cannot be trusted on this posterior."""
        n_dim, proposal = self.target.space.n_dim, sketch
        n_draws = self._scaled(1500)
        for adaptation in range(_ADAPTATIONS + 1):
            trial = self._sample(self.target.roughly(), proposal, n_draws)
            efficiency = trial.ess / n_draws
            if adaptation and efficiency < _POOR * 2.0 ** (adaptation - _ADAPTATIONS - 1):
                return None
            precise = efficiency > _GOOD or (adaptation and trial.ln_z_err < self.target_error)
            if adaptation == _ADAPTATIONS or (precise and trial.pareto_k < _UNSTABLE_K):
                break
            ln_weights = weighted.logarithms(trial.weights)
            ln_weights *= weighted.flattening_power(ln_weights, (30 + 10 * adaptation) * n_dim)
            fitted = self._fit(trial.points, weighted.normalised(ln_weights), 6 + 4 * adaptation)
            proposal = blend([fitted, sketch], [1 - _DEFENCE, _DEFENCE])
            if efficiency < _GOOD / 3:
                n_draws += n_draws // 2
        # The answer comes from new draws, or stopping when a trial looks good would bias it.
        wanted = 1 / (efficiency * self.target_error**2)
        n_draws = int(np.clip(wanted, self._scaled(1500), self._scaled(40_000)))
        estimate = self._sample(self.target, proposal, n_draws)
        if estimate.pareto_k < _UNSTABLE_K and estimate.ess > _POOR * n_draws / 2:
            return estimate
        if estimate.ess > _POOR * n_draws and estimate.ess > 200:
            # With so heavy a tail the usual formula understates the error.
            return replace(estimate, ln_z_err=2 * estimate.ln_z_err)
        return None

    def by_bridge(self, runs: list[Exploration], sketch: Proposal) -> Estimate:
        n_chains, n_dim = self._scaled(150), self.target.space.n_dim
        pools = [run.points[self._draw(run.weights, n_chains // len(runs))] for run in runs]
        starts = self.rng.permutation(np.concatenate(pools + self._survivors))[:n_chains]
        # A proposal flatters the chains that it was fitted to, so some are held out to judge it.
        held_out, full = len(starts) // 4, self.effort >= 1
        proposal, rough, trial = sketch, self.target.roughly(), None
        if self._adapted:
            proposal = blend([self._adapted, sketch], [1.0, 1.0])
        records: list[Floats] = []
        for done in range(_MOST_ROUNDS if full else 2):
            chains = self._walk(rough, proposal, starts, 4 if full else 3)
            starts = chains.points[-1].copy()
            judges = Walk(chains.points[:, :held_out], chains.ln_weights[:, :held_out], 0)
            if trial and done >= _FEWEST_ROUNDS and bridge(trial, judges).ln_z_err < _ADAPTED_ERROR:
                break
            # Earlier rounds count too, or a mode that has lost its chains would lose its cover.
            records.append(chains.points[::-2, held_out:].reshape(-1, n_dim))
            seen = np.concatenate(records)
            size = round(1.5 * n_dim * self.effort)
            proposal = self._fit(seen, np.ones(len(seen)), size, proposal)
            # Chains cross between modes slowly, so those that the proposal covers best restart,
            # in proportion to the evidence.
            trial = self._sample(rough, proposal, self._scaled(1500))
            restarted = held_out + np.argsort(chains.ln_weights[-1, held_out:])[:held_out]
            starts[restarted] = trial.points[self._draw(np.minimum(trial.weights, 0.02), held_out)]
        # The answer comes from new records and draws, as in `by_importance`.
        judges = self._walk(self.target, proposal, starts[:held_out], 8 if full else 6)
        self._survivors, self._adapted = [starts], proposal
        return bridge(self._sample(self.target, proposal, self._scaled(14_000)), judges)

    def _scaled(self, per_dimension: int) -> int:
        return round(per_dimension * max(self.target.space.n_dim, 5) * self.effort)

    def _draw(self, weights: Floats, count: int) -> Ints:
        return weighted.resample(weights, count, self.rng)

    def _fit(
        self, points: Floats, weights: Floats, size: int, earlier: Proposal | None = None
    ) -> Proposal:
        self.deadline.check()
        return fit_proposal(self.target.roughly(), points, weights, size, self.rng, earlier)

    def _sample(self, target: Target, proposal: Proposal, n_draws: int) -> Estimate:
        self.calls += n_draws
        n_kept = self._scaled(600) if n_draws <= self._scaled(10_000) else self._scaled(2000)
        return importance_sample(
            target, proposal, n_draws, n_kept, self.rng, self.workers, self.deadline
        )

    def _walk(self, target: Target, proposal: Proposal, starts: Floats, n_records: int) -> Walk:
        chains = walk(target, proposal, starts, n_records, self.rng, self.workers, self.deadline)
        self.calls += chains.calls
        return chains
