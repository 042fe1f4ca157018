"""BATSE's photon lists, `tte_list`."""

import numpy as np
from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats, LightCurve, PhotonList
from grbsearch.core.photons import bin_photons, on_grid, recorded_spans

_COLUMNS = {"DET_NUM", "N_PHOTON", "T_START", "T_STOP", "TIMES", "CHANNELS"}
N_CHANNELS = 4
WIDTH = 0.005
_UNUSED_SLOT = -1e9
# A detector that is recording is never silent for this many times its usual wait for a photon.
_IMPOSSIBLE_SILENCE = 200.0


def is_photon_list(hdus: fits.HDUList) -> bool:
    table = hdus[-1]
    return isinstance(table, fits.BinTableHDU) and set(table.columns.names) >= _COLUMNS


def read_photons(hdus: fits.HDUList, triggered: tuple[int, ...] = ()) -> PhotonList:
    """All detectors' photons.

    The file does not say which detectors triggered. Unless `triggered` does, they are taken to be
    those that went on recording when the others stopped.
    """
    if not is_photon_list(hdus):
        raise DataError("it is not a BATSE photon list: no table of TIMES and CHANNELS ends it")
    times, channels, detectors, coverage = [], [], [], {}
    for row in hdus[-1].data:
        detector, count = int(row["DET_NUM"]), int(row["N_PHOTON"])
        arrivals = np.asarray(row["TIMES"], dtype=np.float64)[:count]
        bands = np.asarray(row["CHANNELS"], dtype=np.int64)[:count]
        if not len(arrivals) == len(bands) == count or not np.isfinite(arrivals).all():
            raise DataError(f"detector {detector} does not have the {count} photons that it claims")
        if ((bands < 1) | (bands > N_CHANNELS)).any():
            raise DataError(f"detector {detector} has photons outside channels 1 to {N_CHANNELS}")
        spans = _recorded_spans(np.ravel(row["T_START"]), np.ravel(row["T_STOP"]), arrivals)
        if not spans:
            continue
        inside = np.any([(arrivals >= first) & (arrivals <= last) for first, last in spans], axis=0)
        coverage[detector] = spans
        times.append(arrivals[inside])
        channels.append(bands[inside])
        detectors.append(np.full(inside.sum(), detector, dtype=np.int64))
    if not coverage:
        raise DataError("the photon list is empty")
    order = np.argsort(np.concatenate(times), kind="stable")
    return PhotonList(
        times=np.concatenate(times)[order],
        channels=np.concatenate(channels)[order],
        detectors=np.concatenate(detectors)[order],
        coverage=coverage,
        triggered=tuple(d for d in triggered if d in coverage) or _last_recording(coverage),
        n_channels=N_CHANNELS,
    )


def _recorded_spans(
    starts: Floats, stops: Floats, arrivals: Floats
) -> tuple[tuple[float, float], ...]:
    """The file's intervals, less any that one stray photon stretches long past the others."""
    spans = []
    for first, last in sorted(zip(starts.tolist(), stops.tolist(), strict=True)):
        inside = np.sort(arrivals[(arrivals >= first) & (arrivals <= last)])
        if not _UNUSED_SLOT < first < last < np.inf or len(inside) == 0:
            continue
        # The last few waits, since the rate may have fallen by far since the burst's peak.
        waits = np.diff(inside[-33:])
        if len(waits) > 8:
            silent = np.flatnonzero(waits[-3:] > _IMPOSSIBLE_SILENCE * np.median(waits))
            last = float(inside[silent[0] - 4]) if len(silent) else last
        spans.append((first, last))
    return tuple(spans)


def _last_recording(coverage: dict[int, tuple[tuple[float, float], ...]]) -> tuple[int, ...]:
    ends = {detector: spans[-1][1] for detector, spans in coverage.items()}
    halfway = (min(ends.values()) + max(ends.values())) / 2
    # Detectors that stop together do so within the wait for one photon.
    cut = min(halfway, max(ends.values()) - 0.005)
    return tuple(sorted(detector for detector, end in ends.items() if end >= cut))


def triggered_curve(photons: PhotonList) -> LightCurve:
    """The summed light curve of the triggered detectors, while all of them were recording."""
    spans = on_grid(recorded_spans(photons, photons.triggered), WIDTH)
    keep = np.isin(photons.detectors, photons.triggered)
    return bin_photons(
        photons.times[keep], photons.channels[keep], photons.n_channels, spans, WIDTH
    )
