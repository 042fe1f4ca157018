"""Fermi GBM's binned spectra: CTIME, and the slower CSPEC."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Floats, LightCurve
from grbsearch.core.photons import IMPOSSIBLE_AS_ZERO
from grbsearch.instruments.gbm.record import Heading, column, energy_bands

# Seconds from the trigger. Further out the background is that of another part of the orbit.
RECORD = (-300.0, 1000.0)
_NARROWEST = 1e-3
_OVERLAP = 1e-4
# No event costs more dead time than this. A row that has lost more has lost telemetry.
_MOST_DEAD_TIME, _SPARE = 10.5e-6, 0.05


def read_phaii(
    hdus: fits.HDUList, data: bytes, heading: Heading, bands: Sequence[float] | None = None
) -> LightCurve:
    """One detector's counts. Rows of no width are dropped, and doubtful ones masked."""
    band_of, energy_edges = energy_bands(hdus, data, heading.detector, bands)
    names = ("TIME", "ENDTIME", "EXPOSURE", "QUALITY", "COUNTS")
    start, stop, exposure, quality, spectra = (column(hdus["SPECTRUM"], data, n) for n in names)
    if spectra.shape[1:] != band_of.shape or spectra.dtype.kind != "i":
        raise DataError("its COUNTS are not whole numbers in the channels of its EBOUNDS")
    origin = heading.trigger_time or np.nanmin(start)
    start, stop = start - origin, stop - origin
    keep = stop - start > _NARROWEST
    if heading.trigger_time:
        keep &= (start >= RECORD[0]) & (stop <= RECORD[1])
    rows = np.flatnonzero(keep)
    rows = rows[np.argsort(start[rows], kind="stable")]
    first, alone = _overlaps(start[rows], stop[rows])
    rows, alone = rows[first], alone[first]
    start, stop, exposure, spectra = start[rows], stop[rows], exposure[rows], spectra[rows].T

    width, total = stop - start, spectra.sum(axis=0)
    valid = alone & (quality[rows] == 0) & (spectra >= 0).all(axis=0) & (exposure > 0)
    valid &= width - exposure < _MOST_DEAD_TIME * total + _SPARE * width
    if not (counted := valid & (total > 0)).any():
        raise DataError("it has no usable row near the trigger")
    quiet_rate = np.percentile((total / width)[counted], 10)
    valid &= (total > 0) | (quiet_rate * width < IMPOSSIBLE_AS_ZERO)
    counts = np.array([spectra[band_of == n].sum(axis=0) for n in range(len(energy_edges) - 1)])
    live = np.nan_to_num(exposure / width).clip(0, 1)
    mask = np.tile(valid, (len(counts), 1))
    return LightCurve(start, stop, counts * mask, mask, energy_edges, live)


def _overlaps(start: Floats, stop: Floats) -> tuple[Bools, Bools]:
    """Of rows in order: which begin after all before them have ended, and which touch no other."""
    first = start >= np.r_[-np.inf, np.maximum.accumulate(stop)][:-1] - np.minimum(
        _OVERLAP, 0.04 * np.r_[0, stop - start][:-1]
    )
    return first, first & np.r_[first, True][1:]
