"""What a sampler needs to know of a problem, and what it gives back."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.lean import compiled, routine
from grbsearch.fit.native import at, call
from grbsearch.fit.result import FitError, FitTimeout
from grbsearch.fit.simd import aligned

Entry = tuple[int, int]
T = TypeVar("T")
_MAX_PRIOR_BATCHES = 1000


class Routine:
    """A module-level `function(given, out, data) -> float` of pointers, with its data.

    It is compiled when first needed, and writes `width` values for each that it is given.
    It can be pickled. It may use its data as scratch space, so threads must not share one.
    If it calls `inner` routines, its data begin with their entries, two slots for each.
    """

    def __init__(
        self, function: Any, data: Floats, width: int = 1, inner: Sequence["Routine"] = ()
    ) -> None:
        self._function, self.width, self._inner = function, width, tuple(inner)
        self._data = aligned(data)
        self._data[: 2 * len(inner)] = [address for other in inner for address in other.entry]
        self.entry: Entry = (routine(function).address, self._data.ctypes.data)

    def __reduce__(self) -> tuple[Any, ...]:
        # Addresses mean nothing in another process, so they are found anew.
        return Routine, (self._function, self._data, self.width, self._inner)

    def __call__(self, rows: Floats) -> tuple[Floats, Floats]:
        """For each row, the value returned and the row written."""
        given = np.ascontiguousarray(rows, dtype=float)
        values, out = np.empty(len(given)), np.zeros((len(given), self.width * given.shape[1]))
        _apply(self.entry, given, out, values)
        return values, out


@dataclass(frozen=True, eq=False)
class Space:
    """A prior, and unbounded coordinates in which posteriors under it are easy to sample.

    A row of parameters and a row of coordinates (a point) have the same length.
    """

    from_cube: Routine
    """Writes the parameters for a draw from the unit cube. It may be asked to do so in place."""
    encode: Routine
    """Writes the point for given parameters."""
    decode: Routine
    """Returns ln of the prior density of points. It writes the point's parameters, and if its
    width is 2 a row whose sum over any block but the first is ln of that block's own density.
    Without that row, idle blocks cannot be proposed from their prior."""
    blocks: tuple[tuple[int, int], ...]
    """Consecutive (first, end) ranges of parameters whose priors are independent."""
    families: tuple[int, ...]
    """A label for each block. Neighbours that share one are interchangeable, and a point has them
    sorted by their first coordinates."""

    @property
    def n_dim(self) -> int:
        return self.blocks[-1][1]

    def points(self, cube: Floats) -> Floats:
        return self.encode(self.from_cube(cube)[1])[1]

    def parameters(self, points: Floats) -> Floats:
        return self.decode(points)[1][:, : self.n_dim]

    def arranged(self, rows: Floats, keys: Floats) -> Floats:
        """Sort each family's blocks in `rows`, in place, by the `keys` at their first columns."""
        for first, end, count in self._interchangeable:
            size = (end - first) // count
            order = keys[:, first:end:size].argsort(axis=1) + count * np.arange(len(rows))[:, None]
            stack = rows[:, first:end].reshape(len(rows) * count, size)
            rows[:, first:end] = stack.take(order.ravel(), axis=0).reshape(len(rows), end - first)
        return rows

    @cached_property
    def _interchangeable(self) -> list[tuple[int, int, int]]:
        """The range of columns and the number of blocks of each family that has several."""
        members: dict[int, list[tuple[int, int]]] = {}
        for block, family in zip(self.blocks, self.families, strict=True):
            members.setdefault(family, []).append(block)
        return [(own[0][0], own[-1][1], len(own)) for own in members.values() if len(own) > 1]

    def shuffled(self, rows: Floats, rng: np.random.Generator) -> Floats:
        """Put each family's blocks in random order, which makes prior draws of them independent."""
        keys = np.empty(rows.shape)
        for first, end, count in self._interchangeable:
            keys[:, first : end : (end - first) // count] = rng.random((len(rows), count))
        return self.arranged(rows, keys)

    def prior_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Rows of parameters in which every block is an independent draw."""
        return self.shuffled(self.from_cube(rng.random((count, self.n_dim)))[1], rng)


class ViableDraws(NamedTuple):
    """Prior draws of non-zero likelihood, with ln of the share of the prior that they stand for."""

    points: Floats
    ln_prior: Floats
    ln_l: Floats
    ln_share: float
    calls: int


@dataclass(frozen=True, eq=False)
class Target:
    """A prior and a likelihood, which returns ln L (or −inf) for a row of parameters."""

    space: Space
    likelihood: Routine
    rough: Routine | None = None
    """A cheaper likelihood, close enough for finding the posterior. No evidence comes from it."""

    def roughly(self) -> "Target":
        return Target(self.space, self.rough or self.likelihood)

    def evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """ln prior density, ln L, and the former by column. Outside the prior both are −inf."""
        ln_prior, ln_l = np.empty((2, len(points)))
        decoded = np.zeros((len(points), 2 * self.space.n_dim))
        entries = self.space.decode.entry, self.likelihood.entry
        _evaluate(*entries, np.ascontiguousarray(points), decoded, ln_prior, ln_l)
        return ln_prior, ln_l, decoded[:, self.space.n_dim :]

    def viable_draws(
        self, count: int, rng: np.random.Generator, deadline: "Deadline"
    ) -> ViableDraws:
        kept = np.empty((0, self.space.n_dim + 2))
        for batch in range(1, _MAX_PRIOR_BATCHES + 1):
            deadline.check()
            points = self.space.points(rng.random((count, self.space.n_dim)))
            rows = np.column_stack([*self.evaluate(points)[:2], points])
            kept = np.concatenate([kept, rows[rows[:, 1] > -np.inf]])
            if len(kept) >= count:
                ln_share = math.log(len(kept) / (batch * count))
                ln_prior, ln_l = kept[:count, :2].T.copy()
                return ViableDraws(kept[:count, 2:].copy(), ln_prior, ln_l, ln_share, batch * count)
        raise FitError("almost the whole prior gives a negative rate: check the priors")


@dataclass(frozen=True, eq=False)
class Exploration:
    """One nested-sampling run: points with posterior weights that sum to 1, and its own ln Z."""

    points: Floats
    weights: Floats
    ln_z: float
    ln_z_err: float
    n_live: int
    calls: int


class Deadline:
    """A time limit, which long computations check several times a second."""

    def __init__(self, seconds: float | None = None) -> None:
        self._seconds = math.inf if seconds is None else seconds
        self._end = time.monotonic() + self._seconds

    def check(self) -> None:
        if time.monotonic() > self._end:
            raise FitTimeout(f"the fit was stopped at its time limit of {self._seconds:g} s")


class Workers:
    """Whoever does a fit's independent jobs: this process, unless a subclass has others."""

    size = 1

    def map(self, jobs: Sequence[Callable[[Deadline], T]], deadline: Deadline) -> list[T]:
        """The jobs' results, in order. Jobs must survive pickling, and share no generator."""
        return [job(deadline) for job in jobs]


@compiled
def _apply(entry: Entry, given: Floats, out: Floats, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = call(entry, at(given, i * given.shape[1]), at(out, i * out.shape[1]))


@compiled
def _evaluate(
    decode: Entry, likelihood: Entry, points: Floats, out: Floats, ln_prior: Floats, ln_l: Floats
) -> None:
    for i in range(len(points)):
        parameters = at(out, i * out.shape[1])
        ln_prior[i] = call(decode, at(points, i * points.shape[1]), parameters)
        ln_l[i] = call(likelihood, parameters, parameters) if ln_prior[i] > -np.inf else -np.inf
