"""BATSE's BFITS light curves: `discsc_bfits` and `tte_bfits`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Burst, Floats, Ints, LightCurve
from grbsearch.core.photons import IMPOSSIBLE_AS_ZERO
from grbsearch.instruments.batse import BATSE, note_on
from grbsearch.instruments.fitsfile import burst_name, header_trigger, open_fits
from grbsearch.instruments.plain_fits import Keywords, read_plain_table

MAX_COUNT = 2**31 - 1

_COLUMNS = ("TIMES", "RATES", "ERRORS")
_KEYWORDS = ("BATSE_TR", "OBJECT", "DATATYPE", "DSELECT", "LTIMECOR", "BCKGSUBT")
# Edges are float32 and were computed in float32: they are off by a few units in the last place.
_EDGE_ULPS = 8
_LONGEST_RECORD = 1e5
_FLOAT32_EPS = float(np.finfo(np.float32).eps)


def read_bfits(data: bytes) -> Burst:
    """A burst with the file's one curve, keyed `tte` or `discsc`, of the triggered detectors."""
    keywords, columns = read_plain_table(data) or _read_any_table(data)
    if not columns.keys() >= set(_COLUMNS):
        raise DataError("it is not a BFITS light curve: no TIMES, RATES and ERRORS table ends it")
    for key, what in (("LTIMECOR", "dead-time corrected"), ("BCKGSUBT", "background-subtracted")):
        if keywords.get(key) in (True, "T"):
            raise DataError(f"the rates are {what} ({key}), so they are not Poisson counts")
    with np.errstate(all="ignore"):
        times, rates, errors = (np.array(columns[n].T, np.float64, order="C") for n in _COLUMNS)
        if times.ndim != 2 or len(times) != 2 or rates.shape != errors.shape or rates.ndim > 2:
            raise DataError("the BFITS table does not give each bin two times, rates and errors")
        curve = _curve(times, np.atleast_2d(rates), np.atleast_2d(errors))
    has_tte = "TTE" in str(keywords.get("DATATYPE", "")) or curve.widths.min() < 0.032
    flags = reversed(str(keywords.get("DSELECT", "")).strip()[-8:])
    return batse_burst(
        header_trigger(keywords.get("BATSE_TR")),
        {"tte" if has_tte else "discsc": curve},
        burst_name(keywords.get("OBJECT", "")),
        [number for number, flag in enumerate(flags) if flag == "Y"],
    )


def batse_burst(
    trigger: int, curves: Mapping[str, LightCurve], name: str = "", detectors: Iterable[object] = ()
) -> Burst:
    """A burst with what is known of all BATSE's data."""
    banded = {
        source: replace(curve, energy_edges=BATSE.bands)
        for source, curve in curves.items()
        if curve.n_channels == len(BATSE.bands) - 1
    }
    summed, note = tuple(map(str, detectors)), note_on(trigger, name)
    return Burst(
        trigger, {**curves, **banded}, name, instrument=BATSE.key, detectors=summed, note=note
    )


def is_bfits(hdus: fits.HDUList) -> bool:
    table = hdus[-1]
    return isinstance(table, fits.BinTableHDU) and set(_COLUMNS) <= {
        name.upper() for name in table.columns.names
    }


def _read_any_table(data: bytes) -> tuple[Keywords, dict[str, NDArray]]:
    with open_fits(data) as hdus:
        if not is_bfits(hdus):
            return {}, {}
        headers = (hdus[0].header, hdus[-1].header)
        return (
            {key: header[key] for header in headers for key in _KEYWORDS if key in header},
            {name: np.array(hdus[-1].data[name], dtype=np.float64) for name in _COLUMNS},
        )


def _curve(times: Floats, rates: Floats, errors: Floats) -> LightCurve:
    keep = _bins_in_order(*times)
    start, stop = times[:, keep]
    counts, valid = _exact_counts(start, stop, rates[:, keep], errors[:, keep])
    if not valid.any():
        raise DataError("the table has no usable bin")

    total = counts.sum(axis=0)
    if total.any():
        quiet_rate = np.percentile((total / (stop - start))[total > 0], 10)
        valid &= (total > 0) | (quiet_rate * (stop - start) < IMPOSSIBLE_AS_ZERO)
    return LightCurve(start.copy(), stop.copy(), counts, valid)


def _exact_counts(start: Floats, stop: Floats, rates: Floats, errors: Floats) -> tuple[Ints, Bools]:
    """The integers behind the rates, and where they are sound.

    Rate × width is too coarse for a bright bin, since the edges are rounded. (rate / error)² does
    not involve the edges. The fallback is the rate times the width in whole milliseconds.
    """
    width = stop - start
    width_error = _EDGE_ULPS * _FLOAT32_EPS * max(np.nanmax(np.abs(stop), initial=0.0), 1.0)
    flagged = ~(np.isfinite(rates) & np.isfinite(errors) & (errors >= 0))
    rough = rates * width

    def is_count(value: Floats) -> Bools:
        whole = np.abs(value - np.rint(value)) <= 0.01 + 4 * _FLOAT32_EPS * value
        agrees = np.abs(value - rough) <= 0.01 + rates * width_error
        return whole & agrees & (value >= 0) & (value <= MAX_COUNT)

    counts = np.where(rates == 0, 0.0, (rates / errors) ** 2)
    exact = is_count(counts)
    if not (exact | flagged).all():
        counts = np.where(exact, counts, rates * np.round(width, 3))
        exact = is_count(counts)
    if (~exact & ~flagged).sum() > 0.1 * (~flagged).sum():
        raise DataError("rate × width is not a whole number, so these are not Poisson counts")
    valid = exact & ~flagged
    return np.rint(np.where(valid, counts, 0)).astype(np.int64, order="C"), valid.copy(order="C")


def _bins_in_order(start: Floats, stop: Floats) -> Ints | slice:
    """The bins that have real times, in order. Of two that share photons, the narrower stays."""
    width = stop - start
    real = (width > 0) & (np.abs(start) < _LONGEST_RECORD) & (width < _LONGEST_RECORD)
    slack = 0.04 * np.minimum(width[1:], width[:-1])
    if real.all() and (start[1:] >= stop[:-1] - slack).all():
        return slice(None)
    kept: list[int] = []
    for new in np.flatnonzero(real)[np.argsort(start[real], kind="stable")]:
        while kept and start[new] < stop[kept[-1]] - 0.04 * min(width[new], width[kept[-1]]):
            if width[kept[-1]] <= 1.04 * width[new]:
                break
            kept.pop()
        else:
            kept.append(new)
    return np.array(kept, dtype=np.int64)
