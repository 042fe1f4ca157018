"""Fermi GBM's time-tagged events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Floats, LightCurve
from grbsearch.core.photons import IMPOSSIBLE_AS_ZERO, Span, bin_edges, on_grid
from grbsearch.instruments.gbm import GBM
from grbsearch.instruments.gbm.record import Heading, column, energy_bands

# Fine bins about the trigger, and CTIME's elsewhere. Both grids have edges at these two times.
FINE, WIDE, NEAR = 0.004, 0.064, (-2.048, 8.192)
_OVERFLOW_DEAD_TIME = 10.417e-6
# The rate on either side of a silence is measured from this many events.
_RUN = 128
# So many events out of place are strays, and not a stretch of time that comes twice.
_STRAYS = 3
_ROWS_COMPARED = 8


def read_tte(
    hdus: fits.HDUList,
    data: bytes,
    heading: Heading,
    bands: Sequence[float] | None = None,
    width: float | None = None,
) -> LightCurve:
    """One detector's counts. With no `width`, the bins are fine only near the trigger."""
    band_of, energy_edges = energy_bands(hdus, data, heading.detector, bands)
    good = np.column_stack([column(hdus["GTI"], data, name) for name in ("START", "STOP")])
    origin = heading.trigger_time or good.min()
    times, channels = (column(hdus["EVENTS"], data, name) for name in ("TIME", "PHA"))
    times -= origin
    sound = np.isfinite(times) & (channels >= 0) & (channels < len(band_of))
    if not sound.all():
        times, channels = times[sound], channels[sound]
    if len(times) < 2:
        raise DataError("it has no events")
    # The stated good time can begin before the first event, which would look like empty bins.
    start, stop = _bins((good - origin).clip(times.min(), times.max()).tolist(), width)
    steps_back = np.flatnonzero(times[1:] < times[:-1])

    def count(events: Floats) -> np.ndarray:
        if len(steps_back):
            events.sort(kind="stable")
        return np.searchsorted(events, stop) - np.searchsorted(events, start)

    band = band_of.take(channels)
    counts = np.array([count(times.compress(band == n)) for n in range(len(energy_edges) - 1)])
    overflows = count(times.compress(channels == len(band_of) - 1))
    del band, channels, sound
    twice = _repeated(times, steps_back)
    dead = GBM.dead_time * (count(times) - overflows) + _OVERFLOW_DEAD_TIME * overflows
    valid = np.tile(~_touched(start, stop, np.r_[twice, _holes(times)]), (len(counts), 1))
    live = (1 - dead / (stop - start)).clip(0, 1)
    return LightCurve(start, stop, counts * valid, valid, energy_edges, live)


def mask_lost_events(tte: LightCurve, ctime: LightCurve) -> LightCurve:
    """Masks where CTIME counted far more. In the brightest bursts, telemetry drops TTE's events."""
    firsts = np.arange(0, ctime.n_bins, _ROWS_COMPARED)
    start, stop = ctime.start[firsts], np.maximum.reduceat(ctime.stop, firsts)
    counted = np.add.reduceat(ctime.counts.sum(axis=0), firsts)
    # Every bin that touches a stretch is counted, so that unlike edges cannot make a shortfall.
    begin, end = np.searchsorted(tte.stop, start, "right"), np.searchsorted(tte.start, stop)
    totals = np.cumsum([tte.counts.sum(axis=0), tte.widths * tte.valid[0]], axis=1)
    totals = np.pad(totals, ((0, 0), (1, 0)))
    events, covered = totals[:, end] - totals[:, begin]
    lost = (covered > stop - start - FINE / 2) & (events < 0.9 * counted - 5 * np.sqrt(counted))
    valid = tte.valid & ~_touched(tte.start, tte.stop, np.column_stack([start, stop])[lost])
    return replace(tte, counts=tte.counts * valid, valid=valid)


def _bins(spans: list[Span], width: float | None) -> tuple[Floats, Floats]:
    if width is not None:
        return bin_edges(on_grid(spans, width), width)
    start, stop = bin_edges(on_grid(spans, WIDE), WIDE)
    near = (start > NEAR[0] - FINE) & (stop < NEAR[1] + FINE)
    fine = (start[near, None] + FINE * np.arange(round(WIDE / FINE) + 1)).round(6)
    start, stop = np.r_[start[~near], fine[:, :-1].ravel()], np.r_[stop[~near], fine[:, 1:].ravel()]
    # Rounded, so that where two bins meet they have the very same edge.
    return np.sort(start).round(6), np.sort(stop).round(6)


def _repeated(times: Floats, steps_back: np.ndarray) -> Floats:
    """The spans that the clock went through again, as rows."""
    before = times[(steps_back - _STRAYS).clip(min=0)]
    after = times[(steps_back + 1 + _STRAYS).clip(max=len(times) - 1)]
    steps = steps_back[before > after]
    return np.column_stack([times[steps + 1], times[steps]])


def _holes(times: Floats) -> Floats:
    """The silences that are too long for the rate on both sides, as rows. `times` is in order."""
    firsts = np.arange(0, len(times) - 1, _RUN)
    if len(firsts) < 3:
        return np.empty((0, 2))
    waits, lasts = np.diff(times), np.r_[firsts[1:], len(times) - 1]
    usual = (times[lasts] - times[firsts]) / (lasts - firsts)
    # The last run may be too short to give a rate.
    beside = np.maximum(np.r_[0, usual[:-1]], np.r_[usual[1:-1], 0, 0])
    limits = IMPOSSIBLE_AS_ZERO * beside
    found = [
        firsts[run] + np.flatnonzero(waits[firsts[run] : lasts[run]] > limits[run])
        for run in np.flatnonzero(np.maximum.reduceat(waits, firsts) > limits)
    ]
    holes = np.concatenate([np.empty(0, int), *found])
    return np.column_stack([times[holes], times[holes + 1]])


def _touched(start: Floats, stop: Floats, spans: Floats) -> Bools:
    """Which bins overlap any of the spans."""
    begun = np.searchsorted(np.sort(spans[:, 0]), stop)
    return begun > np.searchsorted(np.sort(spans[:, 1]), start, "right")
