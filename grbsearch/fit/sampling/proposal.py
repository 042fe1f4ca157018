"""A proposal for posteriors in which some blocks of parameters may be idle.

A spare pulse hides where the data cannot see it, and there its posterior is its prior, which no
Student-t resembles. So points are grouped by which blocks are idle, and each group gets the prior
itself for those blocks and a mixture for the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grbsearch.core.lightcurve import Bools, Floats, Ints
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.sampling.mixture import Mixture, fit_mixture, refit_mixture, tiled
from grbsearch.fit.sampling.target import Space, Target

_IDLE_LN_L = 1.5
_STAND_INS, _STAND_IN_TRIALS = 12, 24
_MAX_PATTERNS = 16
_POINTS_PER_DIMENSION = 8


@dataclass(frozen=True, eq=False)
class Pattern:
    """A mixture for the `active` columns. The others follow the prior."""

    share: float
    active: Bools
    mixture: Mixture


class Location(NamedTuple):
    """The proposal's density at some points, and a part of it that could have drawn each."""

    ln_density: Floats
    patterns: Ints
    components: Ints
    distances: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    space: Space
    patterns: tuple[Pattern, ...]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws, grouped by pattern. Some may lie outside the prior."""
        # Rounding can take a blended share just past 1, which numpy refuses.
        counts = rng.multinomial(count, [min(pattern.share, 1) for pattern in self.patterns])
        groups = []
        for pattern, n in zip(self.patterns, counts, strict=True):
            points = pattern.mixture.draw(n, rng)
            if not pattern.active.all():
                cube = rng.random((n, self.space.n_dim))
                points, active = self.space.shuffled(self.space.points(cube), rng), points
                points[:, pattern.active] = active
            groups.append(points)
        return np.concatenate(groups)

    def locate(self, points: Floats, ln_priors: Floats, rng: np.random.Generator) -> Location:
        """`ln_priors` is the prior density by column, from `Target.evaluate`."""
        tiles = tiled(points)
        found = [p.mixture.locate(tiles.compress(p.active, axis=1), rng) for p in self.patterns]
        terms, components, distances = np.stack(found, axis=1)[:, :, : len(points)]
        terms += np.log([[pattern.share] for pattern in self.patterns])
        terms += np.array([~pattern.active for pattern in self.patterns], float) @ ln_priors.T
        highest = terms.max(axis=0)
        sums = np.exp(np.maximum(terms - highest, -50)).cumsum(axis=0)
        chosen = (sums[:-1] < rng.random(len(points)) * sums[-1]).sum(axis=0)
        picks = chosen, np.arange(len(points))
        ln_density = highest + np.log(sums[-1])
        return Location(ln_density, chosen, components[picks].astype(np.int64), distances[picks])

    def nudge(
        self,
        points: Floats,
        patterns: Ints,
        components: Ints,
        distances: Floats,
        steps: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Moves of the active columns that leave the proposal unchanged."""
        moved = points.copy()
        for index, pattern in enumerate(self.patterns):
            rows = np.flatnonzero(patterns == index)
            cells = rows[:, None], np.flatnonzero(pattern.active)
            origin = components[rows], distances[rows]
            moved[cells] = pattern.mixture.nudge(points[cells], *origin, steps[rows], rng)
        return moved


def fit_proposal(
    target: Target,
    points: Floats,
    weights: Floats,
    size: int,
    rng: np.random.Generator,
    earlier: Proposal | None = None,
) -> Proposal:
    """A proposal with roughly `size` components, for a weighted sample of the posterior.

    It starts from the mixtures of an `earlier` one, where that has the same idle blocks.
    """
    known = {p.active.tobytes(): p.mixture for p in earlier.patterns} if earlier else {}
    idle = _idle_blocks(target, points, rng)
    codes, groups = np.unique(idle @ 2.0 ** np.arange(idle.shape[1]), return_inverse=True)
    masses = np.bincount(groups, weights, len(codes))
    sizes = [end - first for first, end in target.space.blocks]
    patterns = []
    for rank, group in enumerate(np.argsort(-masses)[:_MAX_PATTERNS]):
        rows = np.flatnonzero(groups == group)
        active = np.repeat(~idle[rows[0]], sizes)
        if rank and (masses[group] < 1e-3 * masses.max() or len(rows) <= active.sum()):
            continue
        supported = weighted.effective_size(weights[rows]) / (_POINTS_PER_DIMENSION * active.sum())
        wanted = size * np.sqrt(masses[group] / masses.sum())
        sample = points[np.ix_(rows, active)], weights[rows], max(int(min(wanted, supported)), 1)
        start = known.get(active.tobytes())
        mixture = refit_mixture(start, *sample, rng) if start else fit_mixture(*sample, rng)
        patterns.append(Pattern(masses[group] ** 0.8, active, mixture))
    return blend([Proposal(target.space, tuple(patterns))], [1.0])


def blend(proposals: list[Proposal], shares: list[float]) -> Proposal:
    """One proposal that draws from several, in proportion to `shares`."""
    alike: dict[bytes, list[Pattern]] = {}
    for proposal, share in zip(proposals, shares, strict=True):
        scale = share / sum(shares) / sum(pattern.share for pattern in proposal.patterns)
        for pattern in proposal.patterns:
            scaled = Pattern(pattern.share * scale, pattern.active, pattern.mixture)
            alike.setdefault(pattern.active.tobytes(), []).append(scaled)
    patterns = []
    for group in alike.values():
        share = sum(pattern.share for pattern in group)
        mixture = Mixture(
            np.concatenate([p.mixture.shares * p.share / share for p in group]),
            np.concatenate([p.mixture.means for p in group]),
            np.concatenate([p.mixture.factors for p in group]),
        )
        patterns.append(Pattern(share, group[0].active, mixture))
    return Proposal(proposals[0].space, tuple(patterns))


def _idle_blocks(target: Target, points: Floats, rng: np.random.Generator) -> Bools:
    """For each point and block, whether some draw from the prior could stand in for the block."""
    space, (_, ln_l, ln_priors) = target.space, target.evaluate(points)
    stand_ins = space.shuffled(space.points(rng.random((_STAND_INS, space.n_dim))), rng)
    tried = np.tile(rng.integers(len(points), size=_STAND_IN_TRIALS), _STAND_INS)
    idle = np.zeros((len(points), len(space.blocks)), dtype=bool)
    if space.decode.width == 1:
        return idle

    def change(chosen: Ints, columns: slice, values: Floats) -> Floats:
        changed = points[chosen]
        changed[:, columns] = values[..., columns]
        return np.abs(target.evaluate(space.arranged(changed, changed))[1] - ln_l[chosen])

    for block, edges in enumerate(space.blocks[1:], start=1):
        columns = slice(*edges)
        changes = change(tried, columns, np.repeat(stand_ins, _STAND_IN_TRIALS, axis=0))
        scores = np.maximum(_IDLE_LN_L - changes, 0).reshape(_STAND_INS, -1).sum(axis=1)
        if np.count_nonzero(scores) > 1:
            best = stand_ins[scores.argmax()]
            found = change(np.arange(len(points)), columns, best) < _IDLE_LN_L
            if _like_the_prior(points[found, columns], ln_priors[found, columns]):
                idle[:, block] = found
    return idle


def _like_the_prior(coordinates: Floats, ln_priors: Floats) -> bool:
    """False if a Gaussian fits far better: the stand-in then matched a measured value by luck."""
    if len(coordinates) < 2:
        return False
    ln_gaussian = -0.5 * np.log(2 * np.pi * np.e * coordinates.var(axis=0) + 1e-300).sum()
    return bool(ln_priors.mean(axis=0).sum() > ln_gaussian - 1 - 0.3 * coordinates.shape[1])
