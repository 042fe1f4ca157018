"""The evidence by importance sampling from a mixture."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.proposal import Proposal
from grbsearch.fit.sampling.target import Deadline, Target, Workers

# Small enough for the processor's cache.
_CHUNK = 8192


@dataclass(frozen=True, eq=False)
class Estimate:
    """An evidence, with the posterior points and weights (summing to 1) that came with it."""

    estimator: str
    ln_z: float
    ln_z_err: float
    ess: float
    pareto_k: float
    points: Floats
    weights: Floats
    ln_weights: Floats
    """Of every draw, whether it was kept or not."""


def importance_sample(
    target: Target,
    proposal: Proposal,
    n_draws: int,
    n_kept: int,
    rng: np.random.Generator,
    workers: Workers,
    deadline: Deadline,
) -> Estimate:
    """Integrate with `n_draws` draws, and keep at most `n_kept` of them."""
    counts = np.diff(np.linspace(0, n_draws, workers.size + 1).round().astype(int))
    jobs = [
        partial(_draw, target, proposal, count, n_kept, own)
        for count, own in zip(counts, rng.spawn(workers.size), strict=True)
    ]
    shares = workers.map(jobs, deadline)
    ln_weights, points, ln_kept = (np.concatenate(column) for column in zip(*shares, strict=True))
    chosen, ln_kept = weighted.thin(ln_kept, n_kept, rng)
    weights = weighted.normalised(ln_weights)
    ess = weighted.effective_size(weights)
    return Estimate(
        estimator="importance",
        ln_z=weighted.ln_mean(ln_weights),
        ln_z_err=math.sqrt(max(1 / ess - 1 / n_draws, 0)),
        ess=ess,
        pareto_k=weighted.pareto_k(weights),
        points=points[chosen],
        weights=weighted.normalised(ln_kept),
        ln_weights=ln_weights,
    )


def _draw(
    target: Target,
    proposal: Proposal,
    n_draws: int,
    n_kept: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[Floats, Floats, Floats]:
    """ln of every draw's weight, the points kept, and ln of theirs."""
    ln_weights = np.empty(n_draws)
    kept, ln_kept = [np.empty((0, target.space.n_dim))], [np.empty(0)]
    for first in range(0, n_draws, _CHUNK):
        deadline.check()
        points = proposal.draw(min(_CHUNK, n_draws - first), rng)
        ln_prior, ln_l, by_column = target.evaluate(points)
        chunk = ln_prior + ln_l - proposal.locate(points, by_column, rng).ln_density
        ln_weights[first : first + len(chunk)] = chunk
        kept.append(points)
        ln_kept.append(chunk)
        if len(kept) * _CHUNK > 3 * n_kept or first + _CHUNK >= n_draws:
            chosen, ln_chosen = weighted.thin(np.concatenate(ln_kept), n_kept, rng)
            kept, ln_kept = [np.concatenate(kept)[chosen]], [ln_chosen]
    return ln_weights, kept[0], ln_kept[0]
