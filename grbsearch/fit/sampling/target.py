"""What a sampler needs to know of a problem, and what it gives back."""

import importlib
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from grbsearch.fit.native import at, call, compiled
from grbsearch.fit.result import FitTimeout
from grbsearch.fit.simd import aligned
from grbsearch.lightcurve import Floats, Ints

Entry = tuple[int, int]


class Routine:
    """A module-level function compiled by `native.routine`, with the data that it reads.

    It can be pickled. It may use its data as scratch space, so threads must not share one.
    """

    def __init__(self, function: Any, data: Floats) -> None:
        self._function = function
        self._data = aligned(data)
        self.entry: Entry = (function.address, self._data.ctypes.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return _find_routine, (self._function.__module__, self._function.__name__, self._data)

    def __call__(self, rows: Floats) -> tuple[Floats, Floats]:
        """For each row, the value returned and the row written."""
        given = np.ascontiguousarray(rows, dtype=float)
        values, out = np.empty(len(given)), np.zeros_like(given)
        _apply(self.entry, given, out, values)
        return values, out


def _find_routine(module: str, name: str, data: Floats) -> Routine:
    return Routine(getattr(importlib.import_module(module), name), data)


@dataclass(frozen=True, eq=False)
class Space:
    """A prior, and unbounded coordinates in which posteriors under it are easy to sample.

    A row of parameters and a row of coordinates (a point) have the same length.
    """

    from_cube: Routine
    """Writes the parameters for a draw from the unit cube."""
    encode: Routine
    """Writes the point for given parameters."""
    decode: Routine
    """Writes the parameters for a point, and returns ln of the prior density of points."""
    blocks: tuple[tuple[int, int], ...]
    """Consecutive (first, end) ranges of parameters whose priors are independent."""
    families: tuple[int, ...]
    """A label for each block. Blocks that share one are interchangeable: `encode` sorts them."""

    @property
    def n_dim(self) -> int:
        return self.blocks[-1][1]

    def points(self, cube: Floats) -> Floats:
        return self.encode(self.from_cube(cube)[1])[1]

    def fresh_blocks(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Draws of single blocks from the prior: (first, end) to replace, and rows to take from.

        Replacing a block lets a spare pulse leap to wherever it is needed, past any other.
        """
        rows = self.from_cube(rng.random((count, self.n_dim)))[1]
        edges, families = np.array(self.blocks), np.array(self.families)
        sizes = edges[:, 1] - edges[:, 0]
        chosen = np.repeat(np.arange(len(sizes)), sizes)[rng.integers(self.n_dim, size=count)]
        # The rows are sorted, so only a random member of a family is a fair draw.
        same = families[chosen, None] == families
        source = (same * rng.random(same.shape)).argmax(axis=1)
        columns = np.arange(self.n_dim) + (edges[source, 0] - edges[chosen, 0])[:, None]
        return edges[chosen], np.take_along_axis(rows, columns % self.n_dim, axis=1)


@dataclass(frozen=True, eq=False)
class Target:
    """A prior and a likelihood, which returns ln L (or −inf) for a row of parameters."""

    space: Space
    likelihood: Routine

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """ln prior density and ln L. Outside the prior both are −inf."""
        ln_prior, ln_l = np.empty((2, len(points)))
        theta = np.empty(self.space.n_dim)
        entries = self.space.decode.entry, self.likelihood.entry
        _evaluate(*entries, np.ascontiguousarray(points), theta, ln_prior, ln_l)
        return ln_prior, ln_l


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


@compiled
def _apply(entry: Entry, given: Floats, out: Floats, values: Floats) -> None:
    size = given.shape[1]
    for i in range(len(values)):
        values[i] = call(entry, at(given, i * size), at(out, i * size))


@compiled
def _evaluate(
    decode: Entry, likelihood: Entry, points: Floats, theta: Floats, ln_prior: Floats, ln_l: Floats
) -> None:
    parameters = at(theta, 0)
    for i in range(len(points)):
        ln_prior[i] = call(decode, at(points, i * len(theta)), parameters)
        ln_l[i] = call(likelihood, parameters, parameters) if ln_prior[i] > -np.inf else -np.inf
