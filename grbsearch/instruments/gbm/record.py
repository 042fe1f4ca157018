"""One detector's file: what all kinds share, and the sum over detectors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import LightCurve
from grbsearch.instruments.gbm import GBM
from grbsearch.instruments.gbm.names import SODIUM_IODIDE, trigger_in

_BISMUTH_GERMANATE = (250.0, 500.0, 1000.0, 5000.0, 38000.0)
_DETECTOR = re.compile(r"(NAI|BGO)_(\d\d)")
CTIME_CHANNELS = 8
# The detectors share a clock, so their bins agree far better than this, in seconds.
_SAME_TIME = 2e-4


@dataclass(frozen=True)
class Heading:
    """What a file says of itself."""

    kind: str
    """`tte`, `ctime`, `cspec`, `tcat`, `bcat`, `trigdat`, or another word."""
    detector: str
    triggers: tuple[int, ...]
    """From its name for the burst and its name for itself, which need not agree."""
    trigger_time: float | None


def is_gbm(hdus: fits.HDUList) -> bool:
    """Whether it is one of the mission's products, and not a table that was made from them."""
    header = hdus[0].header
    is_product = "EVENTS" in hdus or ("FILETYPE" in header and "RATE" not in hdus)
    return is_product and str(header.get("INSTRUME", "")).strip() == "GBM"


def heading(hdus: fits.HDUList) -> Heading:
    header, tables = hdus[0].header, {hdu.name for hdu in hdus}
    kind = str(header.get("DATATYPE") or header.get("FILETYPE") or "unknown").strip().lower()
    if "EVENTS" in tables:
        kind = "tte"
    elif "DETECTOR DATA" in tables:
        kind = "bcat"
    elif kind == "trigger entry":
        kind = "tcat"
    elif kind in ("ctime", "cspec") and "SPECTRUM" not in tables:
        kind = "response"
    names = re.findall(r"\d{9}", f"{header.get('OBJECT', '')} {header.get('FILENAME', '')}")
    triggers = tuple(filter(None, map(trigger_in, names)))
    trigger_time = float(header.get("TRIGTIME") or 0) or None
    return Heading(kind, detector_named(header.get("DETNAM")), triggers, trigger_time)


def detector_named(text: object) -> str:
    """`n3` for NAI_03, `b1` for BGO_01, and otherwise `all`."""
    match = _DETECTOR.fullmatch(str(text).strip())
    if not match or int(match[2]) >= len(SODIUM_IODIDE):
        return "all"
    return f"{match[1][0].lower()}{int(match[2]):x}"


def column(table: fits.BinTableHDU, data: bytes, name: str) -> NDArray:
    """A column in native order, with its offset. Astropy would copy the whole table twice."""
    layout = table.columns.dtype.newbyteorder(">")
    if name not in table.columns.names or layout.itemsize != table.header["NAXIS1"]:
        raise DataError(f"its {table.name} table has no readable {name} column")
    raw = np.frombuffer(data, layout, table.header["NAXIS2"], table.fileinfo()["datLoc"])[name]
    zero, scale = table.columns[name].bzero or 0, table.columns[name].bscale or 1
    if raw.dtype.kind in "iu" and scale == 1:
        return raw.astype(np.int32) + int(zero)
    values = raw.astype(np.float64)
    if scale != 1:
        values *= scale
    values += zero
    return values


def energy_bands(
    hdus: fits.HDUList, data: bytes, detector: str, wanted: Sequence[float] | None
) -> tuple[NDArray[np.int8], tuple[float, ...]]:
    """Each channel's band, from 0 or else −1, and the bands' true edges in keV."""
    low, high = (column(hdus["EBOUNDS"], data, name) for name in ("E_MIN", "E_MAX"))
    wanted = wanted or (_BISMUTH_GERMANATE if detector.startswith("b") else GBM.bands)
    place = np.digitize(np.sqrt(low * high), wanted)
    used = (place > 0) & (place < len(wanted))
    # The last channel gathers every larger pulse, most of them from particles.
    used[-1] = False
    # CTIME's first lies across the threshold.
    used[0] &= len(used) > CTIME_CHANNELS
    if not used.any():
        raise DataError("its EBOUNDS table has no channel in GBM's range of energies")
    _, firsts, numbers = np.unique(place[used], return_index=True, return_inverse=True)
    bands = np.full(len(used), -1, np.int8)
    bands[used] = numbers
    return bands, tuple(np.r_[low[used][firsts], high[used][-1]].round(2).tolist())


def sum_detectors(curves: Sequence[LightCurve]) -> LightCurve:
    """The bins that all the curves have, which are valid only where all are."""
    if len({curve.n_channels for curve in curves}) > 1:
        raise DataError("the detectors' energy channels are too unlike to be summed")
    first = curves[0]
    places = [
        np.searchsorted(curve.start, first.start - _SAME_TIME).clip(max=curve.n_bins - 1)
        for curve in curves
    ]
    shared = np.ones(first.n_bins, dtype=bool)
    for curve, at in zip(curves, places, strict=True):
        shared &= np.abs(curve.start[at] - first.start) < _SAME_TIME
        shared &= np.abs(curve.stop[at] - first.stop) < _SAME_TIME
    if not shared.any():
        raise DataError("the detectors' files have no time bin in common")
    parts = [(curve, at[shared]) for curve, at in zip(curves, places, strict=True)]
    valid = np.all([curve.valid.take(rows, axis=1) for curve, rows in parts], axis=0)
    counts = np.sum([curve.counts.take(rows, axis=1) for curve, rows in parts], axis=0)
    live = np.mean([curve.live[rows] for curve, rows in parts if curve.live is not None], axis=0)
    edges = np.mean([curve.energy_edges or () for curve in curves], axis=0)
    return LightCurve(
        first.start[shared],
        first.stop[shared],
        counts * valid,
        valid,
        tuple(edges.round(2).tolist()),
        # Rounded as the store rounds it, so that a burst is the same before and after.
        live.astype(np.float32).astype(np.float64),
    )
