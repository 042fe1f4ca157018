"""The evidence by sequential Monte Carlo, for posteriors that no mixture fits closely.

Particles start from the mixture q and pass through q^(1−β) posterior^β. That path is far shorter
than the one from the prior, and the particles' moves reach what the mixture misses.
"""

import math
from dataclasses import dataclass

import numpy as np

from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.importance import Estimate
from grbsearch.fit.sampling.mixture import Mixture
from grbsearch.fit.sampling.target import Deadline, Target
from grbsearch.lightcurve import Floats, Ints

_ESS_KEPT = 0.7
_SWEEPS = 2


@dataclass(eq=False)
class _Particles:
    points: Floats
    ln_weight: Floats
    """ln(prior × likelihood / q)"""
    ln_q_over_prior: Floats
    components: Ints
    distances: Floats

    def take(self, chosen: Ints) -> "_Particles":
        return _Particles(*(column[chosen] for column in vars(self).values()))


class _Annealer:
    def __init__(
        self, target: Target, proposal: Mixture, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        self.target, self.proposal, self.rng, self.deadline = target, proposal, rng, deadline
        self.calls = 0

    def run(self, count: int) -> tuple[float, Floats]:
        particles = self._weighed(self.proposal.draw(count, self.rng))
        ln_z = beta = 0.0
        while beta < 1:
            size = _ESS_KEPT * np.isfinite(particles.ln_weight).sum()
            step = weighted.flattening_power(particles.ln_weight, size, 1 - beta)
            ln_z += weighted.ln_mean(step * particles.ln_weight)
            weights = weighted.normalised(step * particles.ln_weight)
            particles = particles.take(weighted.resample(weights, count, self.rng))
            beta = 1.0 if step == 1 - beta else beta + step
            for _ in range(_SWEEPS):
                self._sweep(particles, beta)
        return ln_z, particles.points

    def _weighed(self, points: Floats) -> _Particles:
        self.deadline.check()
        self.calls += len(points)
        ln_prior, ln_l = self.target.evaluate(points)
        ln_q, components, distances = self.proposal.locate(points, self.rng)
        return _Particles(points, ln_prior + ln_l - ln_q, ln_q - ln_prior, components, distances)

    def _sweep(self, particles: _Particles, beta: float) -> None:
        count = len(particles.points)
        self._offer(particles, self._leaps(particles.points), beta, from_prior=True)
        self._offer(particles, self.rng.permutation(self.proposal.draw(count, self.rng)), beta)
        for low, high in ((0.3, 1.0), (0.1, 0.5), (0.2, 0.6)):
            steps = self.rng.uniform(low, high, count)
            where = particles.points, particles.components, particles.distances
            self._offer(particles, self.proposal.nudge(*where, steps, self.rng), beta)

    def _leaps(self, points: Floats) -> Floats:
        space = self.target.space
        edges, fresh = space.fresh_blocks(len(points), self.rng)
        columns = np.arange(space.n_dim)
        replaced = (columns >= edges[:, :1]) & (columns < edges[:, 1:])
        return space.encode(np.where(replaced, fresh, space.decode(points)[1]))[1]

    def _offer(
        self, particles: _Particles, points: Floats, beta: float, *, from_prior: bool = False
    ) -> None:
        """A Metropolis step, for moves that leave q unchanged, or else the prior."""
        offered = self._weighed(points)
        with np.errstate(invalid="ignore"):
            ln_odds = beta * (offered.ln_weight - particles.ln_weight)
            if from_prior:
                ln_odds += offered.ln_q_over_prior - particles.ln_q_over_prior
        accepted = np.flatnonzero(ln_odds > -self.rng.standard_exponential(len(points)))
        for name, column in vars(particles).items():
            column[accepted] = getattr(offered, name)[accepted]


def anneal(
    target: Target,
    proposal: Mixture,
    n_particles: int,
    n_runs: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Estimate:
    """Average `n_runs` independent runs. Their scatter gives the error."""
    annealer = _Annealer(target, proposal, rng, deadline)
    runs = [annealer.run(n_particles) for _ in range(n_runs)]
    ln_zs = np.array([ln_z for ln_z, _ in runs])
    error = float(ln_zs.std(ddof=1) / math.sqrt(n_runs))
    return Estimate(
        estimator="annealed",
        ln_z=weighted.ln_mean(ln_zs),
        ln_z_err=error,
        ess=1 / (error**2 + 1 / (n_particles * n_runs)),
        pareto_k=0.0,
        points=np.concatenate([points for _, points in runs]),
        weights=np.repeat(weighted.normalised(ln_zs) / n_particles, n_particles),
        calls=annealer.calls,
    )
