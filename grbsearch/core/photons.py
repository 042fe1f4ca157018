"""Counting photons in bins."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats, Ints, LightCurve, PhotonList

Span = tuple[float, float]
MAX_BINS = 2_000_000
# With this many counts expected, an empty bin has a chance of 1e-13: it is lost telemetry.
IMPOSSIBLE_AS_ZERO = 30.0


def recorded_spans(
    photons: PhotonList, detectors: Iterable[int], within: Span = (-math.inf, math.inf)
) -> list[Span]:
    """The times at which all of `detectors` were recording."""
    spans = [within]
    for detector in detectors:
        pairs = itertools.product(spans, photons.coverage.get(detector, ()))
        spans = [(max(a, c), min(b, d)) for (a, b), (c, d) in pairs if max(a, c) < min(b, d)]
    return sorted(spans)


def on_grid(spans: Iterable[Span], width: float) -> list[Span]:
    """The parts of `spans` that whole bins fill, on a grid with an edge at time zero."""
    limits = ((math.ceil(first / width), math.floor(last / width)) for first, last in spans)
    return [(begin * width, end * width) for begin, end in limits if begin < end]


def bin_edges(spans: list[Span], width: float) -> tuple[Floats, Floats]:
    """Bins of `width` from the start of each span, whose last bin takes what is left of it."""
    if not 0 < sum(last - first for first, last in spans) <= MAX_BINS * width:
        raise DataError(f"the photons must cover between one and {MAX_BINS:,} bins of {width:g} s")
    edges: list[list[np.ndarray]] = []
    for first, last in spans:
        # A sliver at the end joins the bin before it.
        steps = np.arange(max(1, math.ceil((last - first) / width - 0.1)))
        # Whole multiples are exact, so that stored curves keep their digests.
        on_edge = first == round(first / width) * width
        starts = (round(first / width) + steps) * width if on_edge else first + steps * width
        edges.append([starts, np.r_[starts[1:], last]])
    # Spans may repeat. Sorting is slow, so one span is spared it.
    start, stop = np.unique(np.concatenate(edges, axis=1), axis=1) if edges[1:] else edges[0]
    return start, stop


def bin_photons(
    times: Floats, channels: Ints, n_channels: int, spans: list[Span], width: float
) -> LightCurve:
    """The counts in the bins of `bin_edges`."""
    start, stop = bin_edges(spans, width)
    place = np.searchsorted(start, times, "right") - 1
    cells = ((channels - 1) * len(start) + place)[(place >= 0) & (times < stop[place])]
    counts = np.bincount(cells, minlength=n_channels * len(start)).reshape(n_channels, -1)
    return LightCurve(start, stop, counts, np.ones(counts.shape, dtype=bool))
