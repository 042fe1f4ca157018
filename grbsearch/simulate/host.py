"""Rough measures of a burst that is to host an injection: its background, brightness and duration.

They share no code with the search, so a fault in the search cannot hide in its own calibration.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Burst, Floats, LightCurve
from grbsearch.simulate.cells import Cells, nearest, photon_groups, pool

_BACKGROUND_BLOCKS = 200
# An excess under this fraction of the background may be the background's own drift.
_DRIFT = 0.02
# Over the length of the burst so far. An episode that is wrongly left out only weakens a limit.
_LONGEST_PAUSE = 3.0
_CLEAR_SIGMA = 8.0


@dataclass(frozen=True, eq=False)
class Host:
    """One photon group, measured."""

    cells: Cells
    knots: Floats
    knot_rates: Floats
    signal: Floats
    """Counts above background in each channel and cell, and 0 away from the burst."""
    significance: float
    """Counts over √background in the best window, all channels summed."""
    extent: tuple[float, float]
    """The times that hold the burst's own light, faint wings included. Flares lie outside."""

    def background(self, times: Floats) -> Floats:
        """Counts/s in each channel, held level beyond the record."""
        return np.array([np.interp(times, self.knots, rates) for rates in self.knot_rates])

    def time_of(self, fraction: float) -> float:
        """When `fraction` of the burst's counts have arrived."""
        total = np.maximum.accumulate(np.r_[0, np.cumsum(self.signal.sum(axis=0))])
        return float(np.interp(fraction * total[-1], total, self.cells.edges))

    @property
    def t50(self) -> float:
        return max(self.time_of(0.75) - self.time_of(0.25), float(self.cells.resolution.min()))

    def delay_range(self) -> tuple[float, float]:
        """From two of the bins in the burst's middle, to half the echo leaving the record."""
        cells, middle = self.cells, self.time_of(0.5)
        recorded = np.flatnonzero(np.isfinite(cells.resolution))
        shortest = 2 * float(cells.resolution[recorded[nearest(cells.centres[recorded], middle)]])
        return shortest, max(shortest, float(cells.edges[-1]) - middle)

    def step(self, longest: float = np.inf) -> float:
        """The narrowest bin width, up to `longest`, that resolves 90% of the burst."""
        widths = np.round(self.cells.resolution, 5)
        choices = np.unique(widths[np.isfinite(widths)])
        counts = self.signal.sum(axis=0)
        step = choices[0]
        for step in choices[choices <= longest]:
            if counts[widths <= 1.01 * step].sum() >= 0.9 * counts.sum():
                break
        return float(step)


def _background(cells: Cells) -> tuple[Floats, Floats]:
    """A low-order polynomial through the blocks that do not stand above it, for each channel."""
    span = cells.edges[-1] - cells.edges[0]
    block = ((cells.centres - cells.edges[0]) / span * _BACKGROUND_BLOCKS).astype(int)
    known = cells.known.all(axis=0) * 1.0
    if not known.any():
        raise DataError("no bin is valid in every channel")
    exposure = np.bincount(block, cells.widths * known)
    used = exposure > 0
    times = np.bincount(block, cells.centres * cells.widths * known)[used] / exposure[used]
    rates = np.array([np.bincount(block, row * known)[used] for row in cells.counts])
    exposure = exposure[used]
    rates = rates / exposure
    x, total = 2 * (times - cells.edges[0]) / span - 1, rates.sum(axis=0)
    # Starting level and low keeps a long burst from pulling the curve up to itself.
    level = np.full(len(x), np.median(total))
    fitted = np.tile(np.median(rates, axis=1)[:, None], len(x))
    for degree in (0, 1, 1, 2, 2, 2, 3, 3, 4, 4, 4):
        noise = np.sqrt(np.maximum(level, 1) / exposure + (0.002 * level) ** 2)
        quiet = total < level + 2.5 * noise
        if quiet.sum() < 5 * (degree + 1):
            break
        terms = legendre.legfit(x[quiet], rates[:, quiet].T, degree, w=np.sqrt(exposure[quiet]))
        fitted = legendre.legval(x, terms)
        level = fitted.sum(axis=0)
    return times, np.maximum(fitted, 1e-3)


def measure(curves: Mapping[str, LightCurve], t90: tuple[float, float] | None = None) -> Host:
    """Measure files that count the same photons. `t90` is the catalogue's interval, if known."""
    cells = pool(curves, np.random.default_rng(0))
    knots, knot_rates = _background(cells)
    rates = np.array([np.interp(cells.centres, knots, row) for row in knot_rates])
    background = rates * cells.widths * cells.known
    excess = cells.counts - background
    extent = _with_wings(cells, *t90) if t90 else _extent(cells, excess, background)
    own = (cells.centres > extent[0]) & (cells.centres < extent[1])
    inside, significance = _emission(cells, excess * own, background)
    return Host(cells, knots, knot_rates, excess * (inside & own), significance, extent)


def _extent(cells: Cells, excess: Floats, background: Floats) -> tuple[float, float]:
    """A strong flare sets the width of the windows, and can hide the burst at the trigger."""
    inside = _emission(cells, excess, background)[0]
    first, last = _with_wings(cells, *_near_trigger(cells, inside))
    if first < 0 < last:
        return first, last
    near = np.abs(cells.centres) < min(abs(first), abs(last)) / 2
    inside, significance = _emission(cells, excess * near, background)
    other = _with_wings(cells, *_near_trigger(cells, inside))
    return other if significance > _CLEAR_SIGMA and other[0] < 0 < other[1] else (first, last)


def _with_wings(cells: Cells, first: float, last: float) -> tuple[float, float]:
    width = float(np.median(cells.resolution[np.isfinite(cells.resolution)]))
    return first - 0.25 * (last - first) - 2 * width, last + 0.5 * (last - first) + 2 * width


def _near_trigger(cells: Cells, inside: Bools) -> tuple[float, float]:
    """The episode nearest time zero, with each that is no further from it than a burst would
    pause."""
    bounds = cells.edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(
        -1, 2
    )
    if not len(bounds):
        return float(cells.edges[0]), float(cells.edges[-1])
    first, last = bounds[np.abs(np.clip(0, *bounds.T)).argmin()]
    while True:
        pause = _LONGEST_PAUSE * (last - first)
        near = bounds[(bounds[:, 1] > first - pause) & (bounds[:, 0] < last + pause)]
        if (near.min(), near.max()) == (first, last):
            return float(first), float(last)
        first, last = near.min(), near.max()


def _emission(cells: Cells, excess: Floats, background: Floats) -> tuple[Bools, float]:
    """The cells in a significant window of the best width, and the highest significance."""
    excess_sum, background_sum = (np.r_[0, np.cumsum(a.sum(axis=0))] for a in (excess, background))

    def windows(width: float) -> tuple[Floats, np.ndarray]:
        ends = np.minimum(np.searchsorted(cells.edges, cells.edges[:-1] + width), len(cells.widths))
        counts, under = (
            excess_sum[ends] - excess_sum[:-1],
            background_sum[ends] - background_sum[:-1],
        )
        return (counts > _DRIFT * under) * counts / np.sqrt(under + 1), ends

    shortest = 0.9 * cells.resolution.min()
    longest = max(shortest, (cells.edges[-1] - cells.edges[0]) / 4)
    widths = np.geomspace(shortest, longest, 30)
    sigmas, ends = max((windows(width) for width in widths), key=lambda found: found[0].max())
    starts = np.flatnonzero(sigmas >= min(5, sigmas.max()))
    size = len(cells.edges)
    inside = np.cumsum(
        np.bincount(starts, minlength=size) - np.bincount(ends[starts], minlength=size)
    )
    return inside[:-1] > 0, float(sigmas.max())


def measure_groups(burst: Burst) -> list[tuple[dict[str, LightCurve], Host]]:
    """Each photon group with its measures. The first speaks for the burst."""
    groups = photon_groups(burst.curves)
    if not groups:
        raise DataError(f"burst {burst.trigger} has no valid counts")
    first, length = (burst.catalogue.get(key, np.nan) for key in ("t90_start", "t90"))
    t90 = (first, first + length) if np.isfinite(first + length) else None
    return [(curves, measure(curves, t90)) for curves in groups]
