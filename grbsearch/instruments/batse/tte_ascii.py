"""BATSE's ASCII photon lists, `tteascii`: the triggered detectors' photons for short bursts."""

import re
from dataclasses import replace

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, PhotonList
from grbsearch.core.photons import bin_photons
from grbsearch.instruments.batse.bfits import batse_burst
from grbsearch.instruments.batse.photons import N_CHANNELS, WIDTH

_HEADER = re.compile(
    r"BATSE\sburst\strig[^=\n]*=\s*(?P<trigger>\d{1,9})\s*(?P<trigger_time>-?\d*\.\d+)?\s+"
    r"npts\s*=\s*(?P<size>\d{1,9})\s+(?:\w{3}\sarray:.*\n\s*)+"
)
_TICK = 2e-6


def is_tte_ascii(text: str) -> bool:
    return bool(_HEADER.search(text[:2000]))


def read_tte_ascii(text: str) -> Burst:
    """Three arrays follow the header: times in µs, channels and detectors."""
    header = _HEADER.search(text[:2000])
    if not header:
        raise DataError("it does not have the header of a BATSE ASCII photon list")
    size = int(header["size"])
    # A time of eight digits fills its field, and so touches the one before it.
    fields = re.findall(r"\S{1,8}?(?=(?:\d{8})*(?!\S))", text[header.end() :])
    if size == 0 or len(fields) != 3 * size:
        raise DataError(
            f"the photon list has {len(fields):,} numbers, not a time, a channel and a detector "
            f"for each of {size:,} photons: it is truncated or damaged"
        )
    try:
        table = np.array(fields, dtype=np.int64).reshape(3, size)
    except ValueError as error:
        raise DataError(f"the photon list is damaged ({error})") from None
    ticks, channels, detectors = table[:, np.argsort(table[0], kind="stable")]
    if not ((channels >= 1) & (channels <= N_CHANNELS) & (detectors >= 0) & (detectors < 8)).all():
        raise DataError(f"there are photons outside channels 1 to {N_CHANNELS} or detectors 0 to 7")
    times = ticks * 1e-6 - float(header["trigger_time"] or 0)
    span = (float(times[0]), float(times[-1]) + _TICK)
    triggered = tuple(np.unique(detectors).tolist())
    coverage = dict.fromkeys(triggered, (span,))
    curve = bin_photons(times, channels, N_CHANNELS, [span], WIDTH)
    burst = batse_burst(int(header["trigger"]), {"tte": curve}, "", triggered)
    doubt = (
        "" if header["trigger_time"] else "the trigger's time is not given, so times are the file's"
    )
    return replace(
        burst,
        photons=PhotonList(times, channels, detectors, coverage, triggered, N_CHANNELS),
        note="; ".join(filter(None, [burst.note, doubt])),
    )
