"""The files of one burst as one set of photons, on a grid fine enough to rebuild each file.

Sharing a bin's counts at random among its parts keeps every part Poisson. It adds no detail:
the rate stays flat across the bin, and `Cells.resolution` remembers how wide that was.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.random import Generator

from grbsearch.core.lightcurve import Bools, Floats, Ints, LightCurve

# Edges closer than this fraction of the narrowest bin are one edge.
_SAME_EDGE = 0.02


@dataclass(frozen=True, eq=False)
class Cells:
    """Counts between neighbouring `edges`. They are 0 where no file has them."""

    edges: Floats
    counts: Ints
    known: Bools
    resolution: Floats
    """The width of the finest bin that holds each cell; infinite in a gap."""

    @property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def total(self, values: Ints | Bools, start: Floats, stop: Floats) -> Ints:
        """The sum of each channel's `values` over each interval."""
        running = np.pad(np.cumsum(values, axis=1, dtype=np.int64), ((0, 0), (1, 0)))
        return running[:, nearest(self.edges, stop)] - running[:, nearest(self.edges, start)]


def nearest(edges: Floats, times: Floats | float) -> Ints:
    """The index of the edge nearest to each time."""
    return np.asarray(np.searchsorted((edges[1:] + edges[:-1]) / 2, times))


def runs(curve: LightCurve) -> list[LightCurve]:
    """The stretches of touching bins of one width."""
    slack = 0.05 * curve.widths[1:]
    breaks = (curve.start[1:] - curve.stop[:-1] > slack) | (np.abs(np.diff(curve.widths)) > slack)
    bounds = np.flatnonzero(np.r_[True, breaks, True])
    return [curve.select(slice(a, b)) for a, b in pairwise(bounds)]


def _same_photons(one: LightCurve, other: LightCurve) -> bool:
    if one.n_channels != other.n_channels:
        return False
    match = np.minimum(np.searchsorted(other.stop, one.centres), other.n_bins - 1)
    offset = np.abs(other.start[match] - one.start) + np.abs(other.stop[match] - one.stop)
    shared = (offset < 0.05 * one.widths) & one.valid & other.valid[:, match]
    return bool(shared.any() and (one.counts == other.counts[:, match])[shared].mean() > 0.9)


def photon_groups(curves: Mapping[str, LightCurve]) -> list[dict[str, LightCurve]]:
    """All the files together if they count the same photons, else each alone, longest first."""
    curves = {source: curve for source, curve in curves.items() if curve.valid.any()}
    if curves and all(_same_photons(*pair) for pair in combinations(curves.values(), 2)):
        return [dict(curves)]
    order = sorted(curves, key=lambda source: -curves[source].widths.sum())
    return [{source: curves[source]} for source in order]


def _grid(curves: Iterable[LightCurve], shifts: Sequence[float]) -> Floats:
    curves = list(curves)
    own = np.concatenate([np.r_[curve.start, curve.stop] for curve in curves])
    edges = np.unique([own + shift for shift in shifts])
    tolerance = _SAME_EDGE * min(curve.widths.min() for curve in curves)
    return edges[np.r_[True, np.diff(edges) > tolerance]]


def _fill(cells: Cells, run: LightCurve, rng: Generator) -> None:
    """Share the counts of `run` that no finer bin accounts for among its unknown cells."""
    first, last = nearest(cells.edges, run.start), nearest(cells.edges, run.stop)
    left = np.maximum(run.counts - cells.total(cells.counts, run.start, run.stop), 0) * run.valid
    free = cells.widths * ~cells.known
    running = np.pad(np.cumsum(free, axis=1), ((0, 0), (1, 0)))
    width = float(run.widths.mean())
    for rank in range(int((last - first).max())):
        bins = np.flatnonzero(first + rank < last)
        cell = first[bins] + rank
        own = running[:, cell + 1] - running[:, cell]
        share = own / np.maximum(running[:, last[bins]] - running[:, cell], 1e-300)
        drawn = rng.binomial(left[:, bins], share)
        left[:, bins] -= drawn
        cells.counts[:, cell] += drawn
        cells.known[:, cell] |= run.valid[:, bins]
        cells.resolution[cell] = np.minimum(cells.resolution[cell], width)


def pool(curves: Mapping[str, LightCurve], rng: Generator, delay: float = 0) -> Cells:
    """One photon group, cut at every file's edges and at those edges less `delay`."""
    edges = _grid(curves.values(), (0, -delay))
    shape = (next(iter(curves.values())).n_channels, len(edges) - 1)
    cells = Cells(
        edges, np.zeros(shape, np.int64), np.zeros(shape, bool), np.full(shape[1], np.inf)
    )
    stretches = [run for curve in curves.values() for run in runs(curve)]
    for run in sorted(stretches, key=lambda run: float(run.widths.mean())):
        _fill(cells, run, rng)
    return cells
