"""The evidence by bridge sampling, for posteriors that no proposal fits closely.

Importance sampling misses whatever its proposal hardly covers. Markov chains do reach such places,
and the bridge estimator (Meng & Wong 1996) uses their share of the chains to allow for them.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.sampling.importance import Estimate
from grbsearch.fit.sampling.proposal import Proposal
from grbsearch.fit.sampling.target import Deadline, Target, Workers

_STEP_RANGES = ((0.3, 0.9), (0.1, 0.4), (0.2, 0.6))
_SWEEPS_PER_RECORD = 3


@dataclass(frozen=True, eq=False)
class Walk:
    """Records of a set of chains: `points` has the shape (records, chains, dimensions)."""

    points: Floats
    ln_weights: Floats
    """ln(prior × likelihood / proposal), by record and chain."""
    calls: int


@dataclass(eq=False)
class _State:
    points: Floats
    ln_weight: Floats
    ln_proposal_over_prior: Floats
    patterns: Ints
    components: Ints
    distances: Floats


def walk(
    target: Target,
    proposal: Proposal,
    starts: Floats,
    n_records: int,
    rng: np.random.Generator,
    workers: Workers,
    deadline: Deadline,
) -> Walk:
    """Run a Metropolis chain on the posterior from each of `starts`."""
    jobs = [
        partial(_walk, target, proposal, share, n_records, own)
        for share, own in zip(
            np.array_split(starts, workers.size), rng.spawn(workers.size), strict=True
        )
        if len(share)
    ]
    walks = workers.map(jobs, deadline)
    return Walk(
        np.concatenate([part.points for part in walks], axis=1),
        np.concatenate([part.ln_weights for part in walks], axis=1),
        sum(part.calls for part in walks),
    )


def _walk(
    target: Target,
    proposal: Proposal,
    starts: Floats,
    n_records: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Walk:
    count, calls = len(starts), 0

    def weighed(points: Floats) -> _State:
        nonlocal calls
        deadline.check()
        calls += count
        ln_prior, ln_l, by_column = target.evaluate(points)
        found = proposal.locate(points, by_column, rng)
        excess = found.ln_density - ln_prior
        return _State(points, ln_l - excess, excess, *found[1:])

    def offer(points: Floats, *, from_prior: bool = False) -> None:
        """One step, for a move that leaves the proposal unchanged, or else the prior."""
        offered = weighed(points)
        with np.errstate(invalid="ignore"):
            ln_odds = offered.ln_weight - state.ln_weight
            if from_prior:
                ln_odds += offered.ln_proposal_over_prior - state.ln_proposal_over_prior
        accepted = np.flatnonzero(ln_odds > -rng.standard_exponential(count))
        for name, column in vars(state).items():
            column[accepted] = getattr(offered, name)[accepted]

    state = weighed(starts.copy())
    points, ln_weights = np.empty((n_records, *starts.shape)), np.empty((n_records, count))
    for record in range(n_records):
        offer(_leaps(target, state.points, rng), from_prior=True)
        for _ in range(_SWEEPS_PER_RECORD):
            offer(rng.permutation(proposal.draw(count, rng)))
            for low, high in _STEP_RANGES:
                origin = state.patterns, state.components, state.distances
                offer(proposal.nudge(state.points, *origin, rng.uniform(low, high, count), rng))
        points[record], ln_weights[record] = state.points, state.ln_weight
    return Walk(points, ln_weights, calls)


def _leaps(target: Target, points: Floats, rng: np.random.Generator) -> Floats:
    """Each point with one of its blocks drawn anew from the prior."""
    space = target.space
    edges = np.array(space.blocks)[rng.integers(len(space.blocks), size=len(points))]
    columns = np.arange(space.n_dim)
    replaced = (columns >= edges[:, :1]) & (columns < edges[:, 1:])
    rows = np.where(replaced, space.prior_draws(len(points), rng), space.parameters(points))
    return space.encode(rows)[1]


def bridge(draws: Estimate, chains: Walk) -> Estimate:
    """Join importance draws with chains that were run under the same proposal."""
    n_records, n_chains = chains.ln_weights.shape
    ratios = np.exp(draws.ln_weights - draws.ln_z)
    chain_ratios = np.exp(np.minimum(chains.ln_weights - draws.ln_z, 300))
    # Chains are related, and a chain's records alike, so each counts as less than one draw.
    balance = len(ratios) / (n_chains / 2)
    factor = 1.0
    for _ in range(50):
        from_draws = ratios / (1 + ratios / (balance * factor))
        covered = (1 / (1 + chain_ratios / (balance * factor))).mean(axis=0)
        factor, previous = from_draws.mean() / covered.mean(), factor
        if abs(factor / previous - 1) < 1e-4:
            break
    variance = sum(terms.var() / terms.mean() ** 2 / len(terms) for terms in (from_draws, covered))
    # Chains that have not mixed make this estimate too high, and thin tails make the other too low.
    doubt = math.log(factor) / 2
    return replace(
        draws,
        estimator="bridge",
        ln_z=draws.ln_z + math.log(factor),
        ln_z_err=math.sqrt(variance + doubt**2),
        ess=1 / variance,
        points=chains.points.reshape(n_records * n_chains, -1),
        weights=np.full(n_records * n_chains, 1 / (n_records * n_chains)),
    )
