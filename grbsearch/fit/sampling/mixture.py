"""A mixture of Student-t distributions: the proposal that evidences are integrated with."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit import simd
from grbsearch.fit.native import Pointer, at, compiled, helper
from grbsearch.fit.simd import LANES

_FREEDOM = 8.0
_ABSENT = -1e300
# A point's share in a component below this is left out of the component's moments.
_SLIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with `shares` that sum to 1, `means`, and lower-triangular scale `factors`."""

    shares: Floats
    means: Floats
    factors: Floats

    def __len__(self) -> int:
        return len(self.shares)

    @cached_property
    def _table(self) -> Floats:
        """For each vector of components: ln normalisation, then row by row the mean and L⁻¹."""
        n_dim = self.means.shape[1]
        ln_norm = math.lgamma((_FREEDOM + n_dim) / 2) - math.lgamma(_FREEDOM / 2)
        ln_norm -= n_dim / 2 * math.log(_FREEDOM * math.pi)
        ln_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        rows = np.concatenate([self.means[:, :, None], np.linalg.inv(self.factors)], axis=2)
        entries = rows[:, np.tri(n_dim, n_dim + 1, 1, dtype=bool)]
        table = np.zeros((simd.padded(len(self)), 1 + entries.shape[1]))
        table[:, 0] = _ABSENT
        table[: len(self)] = np.column_stack([np.log(self.shares) + ln_norm - ln_volumes, entries])
        return simd.aligned(table.reshape(-1, LANES, table.shape[1]).transpose(0, 2, 1))

    def _scratch(self) -> tuple[Floats, Floats, Floats]:
        terms, distances = np.empty((2, simd.padded(len(self))))
        return terms, distances, simd.aligned(np.empty(self.means.shape[1] * LANES))

    def locate(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
        """ln density, a component drawn for each point, and the squared distance from it."""
        ln_density, distances = np.empty((2, len(points)))
        components, dice = np.empty(len(points), dtype=np.int64), rng.random(len(points))
        _locate(self._table, points, dice, *self._scratch(), ln_density, components, distances)
        return ln_density, components, distances

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        components = np.repeat(np.arange(len(self)), rng.multinomial(count, self.shares))
        sizes = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
        return self._scattered(self.means[components], components, sizes, rng)

    def nudge(
        self,
        points: Floats,
        components: Ints,
        distances: Floats,
        steps: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Crank–Nicolson moves, which leave the mixture unchanged. A step of 1 is a new draw."""
        freedom = _FREEDOM + points.shape[1]
        sizes = steps * np.sqrt((_FREEDOM + distances) / rng.chisquare(freedom, len(points)))
        means = self.means[components]
        centres = means + np.sqrt(1 - steps**2)[:, None] * (points - means)
        return self._scattered(centres, components, sizes, rng)

    def _scattered(
        self, centres: Floats, components: Ints, sizes: Floats, rng: np.random.Generator
    ) -> Floats:
        _scatter(centres, self.factors, components, sizes, rng.standard_normal(centres.shape))
        return centres

    def refined(self, points: Floats, weights: Floats, n_rounds: int) -> "Mixture":
        """This mixture after rounds of expectation–maximisation on a weighted sample."""
        mixture = self
        for _ in range(n_rounds):
            mixture = mixture._maximised(points, weights)
        return mixture

    def _maximised(self, points: Floats, weights: Floats) -> "Mixture":
        n_dim = points.shape[1]
        size = simd.padded(n_dim + 1)
        moments, squares = np.zeros((len(self), n_dim + 1, size)), np.zeros(len(self))
        scratch = *self._scratch(), np.zeros(size)
        _accumulate(self._table, self.means, points, weights, *scratch, moments, squares)
        kept = moments[:, 0, 0] > 1e-6 * weights.sum()
        mass, moments = moments[kept, 0, 0], moments[kept, :, : n_dim + 1]
        count = (mass**2 / squares[kept])[:, None, None]
        shift = moments[:, 1:, 0] / mass[:, None]
        lower = moments[:, 1:, 1:] / mass[:, None, None] - shift[:, :, None] * shift[:, None, :]
        scatter = np.tril(lower) + np.tril(lower, -1).transpose(0, 2, 1)
        # A component with few points keeps some of its old shape, and weaker correlations.
        old = self.factors[kept] @ self.factors[kept].transpose(0, 2, 1)
        covariance = (count * scatter + n_dim * old) / (count + n_dim)
        covariance *= 1 + np.eye(n_dim) * (1e-9 + (n_dim / (count + n_dim)) ** 2 / 4)
        return Mixture(mass / mass.sum(), self.means[kept] + shift, np.linalg.cholesky(covariance))

    def split(self, size: int, rng: np.random.Generator) -> "Mixture":
        """Halve the heaviest components, across random directions, until there are `size`."""
        chosen = np.argsort(-self.shares)[: max(size - len(self), 0)]
        offsets = rng.standard_normal(self.means[chosen].shape)
        offsets *= 0.6 / np.linalg.norm(offsets, axis=1, keepdims=True)
        offsets = np.einsum("kij,kj->ki", self.factors[chosen], offsets)
        shares, means = self.shares.copy(), self.means.copy()
        shares[chosen] /= 2
        means[chosen] -= offsets
        return Mixture(
            np.r_[shares, shares[chosen]],
            np.r_[means, self.means[chosen] + offsets],
            np.r_[self.factors, self.factors[chosen]],
        )


def fit_mixture(points: Floats, weights: Floats, size: int, rng: np.random.Generator) -> Mixture:
    """A mixture of at most `size` components for a weighted sample."""
    mean = np.average(points, axis=0, weights=weights)
    spread = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights)) + 1e-9
    mixture = Mixture(np.ones(1), mean[None], np.diag(spread)[None]).refined(points, weights, 2)
    for _ in range(math.ceil(math.log2(size))):
        mixture = mixture.split(size, rng).refined(points, weights, 5)
    return mixture.refined(points, weights, len(mixture) // 2)


@helper
def _ln_density(
    table: Pointer,
    point: Pointer,
    n_dim: int,
    size: int,
    terms: Pointer,
    distances: Pointer,
    offsets: Pointer,
) -> float:
    """Also writes each component's share in the point to `terms`, and its squared distance."""
    cursor, highest = 0, _ABSENT
    for k in range(0, size, LANES):
        ln_norm = simd.load(table, cursor)
        cursor += LANES
        distance = simd.spread(0.0)
        for i in range(n_dim):
            simd.store(offsets, i * LANES, point[i] - simd.load(table, cursor))
            cursor += LANES
            whitened = simd.spread(0.0)
            for j in range(0, (i + 1) * LANES, LANES):
                whitened += simd.load(table, cursor + j) * simd.load(offsets, j)
            cursor += (i + 1) * LANES
            distance += whitened * whitened
        simd.store(distances, k, distance)
        simd.store(
            terms, k, ln_norm - (_FREEDOM + n_dim) / 2 * simd.log(1 + distance * (1 / _FREEDOM))
        )
    for k in range(size):
        highest = max(highest, terms[k])
    density = simd.spread(0.0)
    for k in range(0, size, LANES):
        term = simd.exp(simd.load(terms, k) - highest)
        simd.store(terms, k, term)
        density += term
    total = simd.total(density)
    for k in range(0, size, LANES):
        simd.store(terms, k, simd.load(terms, k) * (1 / total))
    return highest + math.log(total)


@compiled
def _locate(
    table: Floats,
    points: Floats,
    dice: Floats,
    terms: Floats,
    all_distances: Floats,
    offsets: Floats,
    ln_density: Floats,
    components: Ints,
    distances: Floats,
) -> None:
    n_dim, size = points.shape[1], len(terms)
    scratch = at(terms, 0), at(all_distances, 0), at(offsets, 0)
    for n in range(len(points)):
        ln_density[n] = _ln_density(at(table, 0), at(points, n * n_dim), n_dim, size, *scratch)
        chosen, below = 0, 0.0
        for k in range(size):
            below += terms[k]
            chosen += below < dice[n] * (1 - 1e-12)
        components[n], distances[n] = chosen, all_distances[chosen]


@compiled
def _accumulate(
    table: Floats,
    means: Floats,
    points: Floats,
    weights: Floats,
    terms: Floats,
    distances: Floats,
    offsets: Floats,
    row: Floats,
    moments: Floats,
    squares: Floats,
) -> None:
    """Add up each component's weighted products of (1, point − mean), and squared weights."""
    n_dim = points.shape[1]
    scratch = at(terms, 0), at(distances, 0), at(offsets, 0)
    row[0] = 1.0
    for n in range(len(points)):
        _ln_density(at(table, 0), at(points, n * n_dim), n_dim, len(terms), *scratch)
        for k in range(len(means)):
            if terms[k] < _SLIGHT:
                continue
            weight = weights[n] * terms[k]
            squares[k] += weight * weight
            for i in range(n_dim):
                row[i + 1] = points[n, i] - means[k, i]
            for i in range(n_dim + 1):
                sums = at(moments, (k * (n_dim + 1) + i) * len(row))
                for j in range(0, i + 1, LANES):
                    product = weight * row[i] * simd.load(at(row, 0), j)
                    simd.store(sums, j, simd.load(sums, j) + product)


@compiled
def _scatter(
    centres: Floats, factors: Floats, components: Ints, sizes: Floats, normals: Floats
) -> None:
    for n in range(len(centres)):
        k = components[n]
        for i in range(centres.shape[1]):
            offset = 0.0
            for j in range(i + 1):
                offset += factors[k, i, j] * normals[n, j]
            centres[n, i] += sizes[n] * offset
