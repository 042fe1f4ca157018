"""A mixture of Student-t distributions: the proposal that evidences are integrated with."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit import simd
from grbsearch.fit.lean import compiled
from grbsearch.fit.native import at
from grbsearch.fit.simd import LANES

_FREEDOM = 8.0
_TILE = 4 * LANES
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
        """For each component: ln normalisation, then row by row −L⁻¹ mean and L⁻¹."""
        n_dim = self.means.shape[1]
        ln_norm = math.lgamma((_FREEDOM + n_dim) / 2) - math.lgamma(_FREEDOM / 2)
        ln_norm -= n_dim / 2 * math.log(_FREEDOM * math.pi)
        ln_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        inverses = np.linalg.inv(self.factors)
        rows = np.concatenate([-inverses @ self.means[:, :, None], inverses], axis=2)
        entries = rows[:, np.tri(n_dim, n_dim + 1, 1, dtype=bool)]
        return np.column_stack([np.log(self.shares) + ln_norm - ln_volumes, entries]).ravel()

    def _weigh(self, tiles: Floats, dice: Floats, n_kept: int) -> tuple[Floats, Floats]:
        """What `_weigh_tiles` finds, and its shares for one tile or for all."""
        found, shares = np.empty((3, dice.size)), np.empty((n_kept, len(self), _TILE))
        _weigh_tiles(self._table, tiles, dice, found, shares, np.empty((len(self), _TILE)))
        return found, shares

    def locate(self, tiles: Floats, rng: np.random.Generator) -> Floats:
        """Rows of ln density, a component drawn for each point, and the squared distance from it.

        The points are `tiled`, and the rows include the padding.
        """
        return self._weigh(tiles, 1 - rng.random(len(tiles) * _TILE), 1)[0]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        components = np.repeat(np.arange(len(self)), rng.multinomial(count, self.shares.clip(0, 1)))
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
        mixture, tiles = self, tiled(points)
        rows = np.column_stack([np.ones(len(points)), points])
        for _ in range(n_rounds):
            mixture = mixture._maximised(tiles, rows, weights)
        return mixture

    def _maximised(self, tiles: Floats, rows: Floats, weights: Floats) -> "Mixture":
        """`rows` has a 1 before each point."""
        n_dim = tiles.shape[1]
        shares = self._weigh(tiles, np.ones(len(tiles) * _TILE), len(tiles))[1]
        moments, squares = np.empty((len(self), n_dim + 1, n_dim + 1)), np.empty(len(self))
        for k, centre in enumerate(np.column_stack([np.zeros(len(self)), self.means])):
            own = shares[:, k].ravel()[: len(rows)]
            members = (own >= _SLIGHT).nonzero()[0]
            offsets, masses = rows.take(members, axis=0) - centre, own[members] * weights[members]
            moments[k], squares[k] = (offsets.T * masses) @ offsets, masses @ masses
        kept = moments[:, 0, 0] > 1e-6 * weights.sum()
        mass, moments = moments[kept, 0, 0], moments[kept]
        count = (mass**2 / squares[kept])[:, None, None]
        shift = moments[:, 1:, 0] / mass[:, None]
        scatter = moments[:, 1:, 1:] / mass[:, None, None] - shift[:, :, None] * shift[:, None, :]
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


def refit_mixture(
    earlier: Mixture, points: Floats, weights: Floats, size: int, rng: np.random.Generator
) -> Mixture:
    """As `fit_mixture` and far quicker, given a mixture for much the same distribution."""
    mixture = earlier.refined(points, weights, 2)
    # The lightest components make way for new ones where the sample is.
    kept = np.argsort(-mixture.shares)[: size - size // 6]
    shares = mixture.shares[kept] / mixture.shares[kept].sum()
    mixture = Mixture(shares, mixture.means[kept], mixture.factors[kept])
    return mixture.split(size, rng).refined(points, weights, 8)


def fit_mixture(points: Floats, weights: Floats, size: int, rng: np.random.Generator) -> Mixture:
    """A mixture of at most `size` components for a weighted sample."""
    mean = np.average(points, axis=0, weights=weights)
    spread = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights)) + 1e-9
    mixture = Mixture(np.ones(1), mean[None], np.diag(spread)[None]).refined(points, weights, 2)
    for _ in range(math.ceil(math.log2(size))):
        mixture = mixture.split(size, rng).refined(points, weights, 5)
    return mixture.refined(points, weights, len(mixture) // 2)


def tiled(points: Floats) -> Floats:
    """`points` in the shape (tiles, dimensions, points of a tile), padded with zeros."""
    rows = np.zeros((-(-len(points) // _TILE) * _TILE, points.shape[1]))
    rows[: len(points)] = points
    return rows.reshape(-1, _TILE, points.shape[1]).transpose(0, 2, 1).copy()


@compiled
def _weigh_tiles(
    table: Floats, tiles: Floats, dice: Floats, found: Floats, shares: Floats, distances: Floats
) -> None:
    """Write the rows of `Mixture.locate` to `found`, and each component's share in each point."""
    n_dim, size = tiles.shape[1], len(distances) * _TILE
    squares = at(distances, 0)
    for tile in range(len(tiles)):
        x, terms = at(tiles, tile * n_dim * _TILE), at(shares, tile % len(shares) * size)
        entry = at(table, 0)
        for k in range(0, size, _TILE):
            ln_norm, entry = entry[0], at(entry, 1)
            # Four vectors at a time: with fewer, each addition would wait for the one before.
            aa = bb = cc = dd = simd.spread(0.0)
            for i in range(1, n_dim + 1):
                a = b = c = d = simd.spread(entry[0])
                for j in range(i):
                    factor, row = entry[j + 1], at(x, j * _TILE)
                    a += factor * simd.load(row, 0)
                    b += factor * simd.load(row, LANES)
                    c += factor * simd.load(row, 2 * LANES)
                    d += factor * simd.load(row, 3 * LANES)
                aa, bb, cc, dd = aa + a * a, bb + b * b, cc + c * c, dd + d * d
                entry = at(entry, i + 1)
            simd.store(squares, k, aa)
            simd.store(squares, k + LANES, bb)
            simd.store(squares, k + 2 * LANES, cc)
            simd.store(squares, k + 3 * LANES, dd)
            for i in range(k, k + _TILE, LANES):
                ln_tail = simd.log(1 + simd.load(squares, i) * (1 / _FREEDOM))
                simd.store(terms, i, ln_norm - (_FREEDOM + n_dim) / 2 * ln_tail)
        for lane in range(0, _TILE, LANES):
            highest, total = simd.load(terms, lane), simd.spread(0.0)
            for i in range(lane, size, _TILE):
                highest = simd.maximum(highest, simd.load(terms, i))
            for i in range(lane, size, _TILE):
                term = simd.exp(simd.load(terms, i) - highest)
                simd.store(terms, i, term)
                total += term
            first, scale = tile * _TILE + lane, 1 / total
            left = simd.load(at(dice, 0), first) * (1 - 1e-12)
            chosen = distance = simd.spread(0.0)
            for k in range(len(distances)):
                i = k * _TILE + lane
                chosen = simd.if_positive(left, k, chosen)
                distance = simd.if_positive(left, simd.load(squares, i), distance)
                simd.store(terms, i, simd.load(terms, i) * scale)
                left -= simd.load(terms, i)
            simd.store(at(found, 0), first, highest + simd.log(total))
            simd.store(at(found, len(dice)), first, chosen)
            simd.store(at(found, 2 * len(dice)), first, distance)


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
