"""From nested-sampling runs to a precise evidence: adapt a proposal, then integrate with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.bridge import Walk, bridge, walk
from grbsearch.fit.sampling.importance import Estimate, importance_sample
from grbsearch.fit.sampling.proposal import Proposal, blend, fit_proposal
from grbsearch.fit.sampling.target import Deadline, Exploration, Target

_UNSTABLE_K = 0.7
# Effective draws as a fraction of all: above the first, adapting further is not worth its cost;
# below the second, importance sampling is not trusted on its own.
_GOOD, _POOR = 0.3, 0.02
_ADAPTATIONS = 4
# The share of draws kept for the samplers' own proposals, so that no mode they saw is forgotten.
_DEFENCE = 0.1


@dataclass(eq=False)
class Integrator:
    """Integrates one target. `effort` scales every sample size, and is 1 for a full fit."""

    target: Target
    target_error: float
    effort: float
    rng: np.random.Generator
    deadline: Deadline
    calls: int = 0
    _survivors: list[Floats] = field(default_factory=list)
    """Posterior points from an earlier integration, which a later one starts chains from."""

    def sketch(self, run: Exploration) -> Proposal:
        """A rough proposal for what one run found."""
        ln_weights = 0.8 * weighted.logarithms(run.weights)
        chosen, ln_weights = weighted.thin(ln_weights, 10 * run.n_live, self.rng)
        return self._fit(run.points[chosen], weighted.normalised(ln_weights), 3)

    def integrate(self, runs: list[Exploration], sketches: list[Proposal]) -> Estimate:
        sketch = blend(sketches, [1.0] * len(sketches))
        estimate = None if self._survivors else self._by_importance(sketch)
        return estimate or self._by_bridge(runs, sketch)

    def _by_importance(self, sketch: Proposal) -> Estimate | None:
        n_dim, proposal = self.target.space.n_dim, sketch
        n_draws = self._scaled(1500)
        for adaptation in range(_ADAPTATIONS + 1):
            trial = self._sample(proposal, n_draws)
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
        estimate = self._sample(proposal, n_draws)
        if estimate.pareto_k < _UNSTABLE_K and estimate.ess > _POOR * n_draws / 2:
            return estimate
        if estimate.ess > _POOR * n_draws and estimate.ess > 200:
            # With so heavy a tail the usual formula understates the error.
            return replace(estimate, ln_z_err=2 * estimate.ln_z_err)
        return None

    def _by_bridge(self, runs: list[Exploration], sketch: Proposal) -> Estimate:
        n_chains, n_dim = self._scaled(150), self.target.space.n_dim
        pools = [run.points[self._draw(run.weights, n_chains // len(runs))] for run in runs]
        starts = self.rng.permutation(np.concatenate(pools + self._survivors))[:n_chains]
        # A proposal flatters the chains that it was fitted to, so some are held out to judge it.
        held_out = len(starts) // 4
        proposal, n_records, n_rounds = (sketch, 6, 4) if self.effort >= 1 else (sketch, 3, 2)
        for _ in range(n_rounds):
            chains = self._walk(proposal, starts, n_records)
            seen = chains.points[:, held_out:].reshape(-1, n_dim)
            proposal = self._fit(seen, np.ones(len(seen)), round(2 * n_dim * self.effort))
            # Chains cross between modes slowly, so some restart in proportion to the evidence.
            trial = self._sample(proposal, self._scaled(3000))
            starts = chains.points[-1]
            restarted = held_out + self.rng.permutation(len(starts) - held_out)[:held_out]
            starts[restarted] = trial.points[self._draw(np.minimum(trial.weights, 0.02), held_out)]
        judges = self._walk(proposal, starts[:held_out], 2 * n_records)
        self._survivors = [starts]
        n_draws = round(self._scaled(40_000) * self.effort)
        return bridge(self._sample(proposal, n_draws), judges)

    def _scaled(self, per_dimension: int) -> int:
        return round(per_dimension * max(self.target.space.n_dim, 5) * self.effort)

    def _draw(self, weights: Floats, count: int) -> Ints:
        return weighted.resample(weights, count, self.rng)

    def _fit(self, points: Floats, weights: Floats, size: int) -> Proposal:
        self.deadline.check()
        return fit_proposal(self.target, points, weights, size, self.rng)

    def _sample(self, proposal: Proposal, n_draws: int) -> Estimate:
        self.calls += n_draws
        n_kept = self._scaled(600) if n_draws <= self._scaled(10_000) else self._scaled(2000)
        return importance_sample(self.target, proposal, n_draws, n_kept, self.rng, self.deadline)

    def _walk(self, proposal: Proposal, starts: Floats, n_records: int) -> Walk:
        chains = walk(self.target, proposal, starts, n_records, self.rng, self.deadline)
        self.calls += chains.calls
        return chains
