"""Even time grids for data with mixed bin widths and gaps, so that a lag is a fixed time."""

from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints, LightCurve
from grbsearch.core.native import compiled

# Widths within this factor of each other count as one resolution.
_SAME_WIDTH = 1.2
_MAX_CELLS = 1 << 18


@dataclass(frozen=True)
class Grid:
    """`size` cells of equal width, the first of which starts at `origin`."""

    origin: float
    width: float
    size: int

    @property
    def edges(self) -> Floats:
        return self.origin + self.width * np.arange(self.size + 1)

    @property
    def end(self) -> float:
        return self.origin + self.width * self.size

    def spread(self, curve: LightCurve, values: Floats) -> Floats:
        """Share `values` (rows, bins) among the cells, in proportion to the time in common."""
        return _spread(curve.start, curve.stop, np.ascontiguousarray(values), self.edges)


@compiled
def _spread(start: Floats, stop: Floats, values: Floats, edges: Floats) -> Floats:
    cells, cell, reached = np.zeros((len(values), len(edges) - 1)), 0, -np.inf
    for i in range(len(start)):
        # Rounding can make a bin start a little before the last one stops.
        low, reached = max(start[i], reached), stop[i]
        while cell < len(edges) - 1 and edges[cell] < reached:
            shared = min(reached, edges[cell + 1]) - max(low, edges[cell])
            if shared > 0:
                for row in range(len(values)):
                    cells[row, cell] += values[row, i] * shared / (reached - low)
            if edges[cell + 1] > reached:
                break
            cell += 1
    return cells


def resolutions(curve: LightCurve) -> list[Ints]:
    """The indices of the bins of each width, finest first."""
    widths = curve.widths
    classes = []
    left = np.ones(curve.n_bins, dtype=bool)
    while left.any():
        members = left & (widths <= _SAME_WIDTH * widths[left].min())
        classes.append(np.flatnonzero(members))
        left &= ~members
    return classes


def aligned_grid(curve: LightCurve, members: Ints, first: float, last: float) -> Grid:
    """A grid over [first, last] whose cells are the longest unbroken run of the bins `members`."""
    gaps = curve.start[members[1:]] - curve.stop[members[:-1]]
    runs = np.split(members, np.flatnonzero(gaps > 0.05 * curve.widths[members[1:]]) + 1)
    run = max(runs, key=len)
    anchor = curve.start[run[0]]
    width = (curve.stop[run[-1]] - anchor) / len(run)
    width *= max(1, np.ceil((last - first) / width / _MAX_CELLS))
    origin = anchor - width * np.round((anchor - first) / width)
    return Grid(float(origin), float(width), max(1, round((last - origin) / width)))


def main_grid(curve: LightCurve) -> Grid:
    """A grid over the whole curve at its commonest bin width."""
    members = max(resolutions(curve), key=len)
    return aligned_grid(curve, members, curve.start[0], curve.stop[-1])
