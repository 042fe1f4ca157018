"""Credible regions of two parameters, from samples."""

import numpy as np
from contourpy import LineType, contour_generator
from scipy.ndimage import gaussian_filter

from grbsearch.core.lightcurve import Floats

SHARES = tuple(-np.expm1(-0.5 * np.array([1.0, 2.0, 3.0]) ** 2))
"""39.3%, 86.5% and 98.9%: within 1σ, 2σ and 3σ of a two-dimensional Gaussian."""

_CELLS = 64


def extent(values: Floats, tail: float = 0.001, margin: float = 0.15) -> tuple[float, float]:
    """A range that holds nearly all of the values, and is never empty."""
    low, high = np.quantile(values, [tail, 1 - tail])
    room = margin * (high - low) or 1e-6 * abs(high) or 1e-6
    return float(low - room), float(high + room)


def credible_outlines(x: Floats, y: Floats, shares: tuple[float, ...]) -> list[list[Floats]]:
    """For each share, the closed lines around the densest region that holds it."""
    counts, x_edges, y_edges = np.histogram2d(x, y, _CELLS, [extent(x), extent(y)])
    # Scott's bandwidth, from the quartiles so that a long tail does not blur the peak.
    spreads = [np.subtract(*np.quantile(v, [0.75, 0.25])) / 1.35 for v in (x, y)]
    cells = np.array(spreads) / [x_edges[1] - x_edges[0], y_edges[1] - y_edges[0]]
    density = gaussian_filter(counts, np.maximum(0.9, cells * x.size ** (-1 / 6)))
    density[[0, -1], :] = density[:, [0, -1]] = 0
    ordered = np.sort(density, axis=None)[::-1]
    held = np.cumsum(ordered) / ordered.sum()
    centres = [(edges[1:] + edges[:-1]) / 2 for edges in (x_edges, y_edges)]
    tracer = contour_generator(centres[0], centres[1], density.T, line_type=LineType.Separate)
    return [list(tracer.lines(ordered[np.searchsorted(held, share)])) for share in shares]  # type: ignore[arg-type]
