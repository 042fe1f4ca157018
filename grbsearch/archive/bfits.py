"""BATSE's BFITS light curves: `discsc_bfits` and `tte_bfits`."""

import numpy as np
from astropy.io import fits

from grbsearch.archive.fitsfile import burst_name
from grbsearch.errors import DataError
from grbsearch.lightcurve import Bools, Burst, Floats, Ints, LightCurve

MAX_COUNT = 2**31 - 1

# Edges are float32 and were computed in float32: they are off by a few units in the last place.
_EDGE_ULPS = 8
_FLOAT32_EPS = float(np.finfo(np.float32).eps)
# With this many counts expected, an empty bin has a chance of 1e-13: it is lost telemetry.
IMPOSSIBLE_AS_ZERO = 30.0


def read_bfits(hdus: fits.HDUList) -> Burst:
    """A burst with the file's one curve, keyed `tte` or `discsc`."""
    table = hdus[-1]
    if not is_bfits(hdus):
        raise DataError("it is not a BFITS light curve: no TIMES, RATES and ERRORS table ends it")
    for key, what in (("LTIMECOR", "dead-time corrected"), ("BCKGSUBT", "background-subtracted")):
        if any(hdu.header.get(key) in (True, "T") for hdu in (hdus[0], table)):
            raise DataError(f"the rates are {what} ({key}), so they are not Poisson counts")
    times, rates, errors = (
        np.asarray(table.data[name], dtype=np.float64) for name in ("TIMES", "RATES", "ERRORS")
    )
    if times.ndim != 2 or times.shape[1] != 2 or len(times) == 0:
        raise DataError("the BFITS table has no bins with a start and a stop")
    curve = _curve(times, rates.reshape(len(times), -1).T, errors.reshape(len(times), -1).T)
    has_tte = "TTE" in str(table.header.get("DATATYPE", "")) or curve.widths.min() < 0.032
    return Burst(
        trigger=int(hdus[0].header.get("BATSE_TR", 0)),
        curves={"tte" if has_tte else "discsc": curve},
        name=burst_name(hdus[0].header.get("OBJECT", "")),
    )


def is_bfits(hdus: fits.HDUList) -> bool:
    table = hdus[-1]
    return isinstance(table, fits.BinTableHDU) and {"TIMES", "RATES", "ERRORS"} <= {
        name.upper() for name in table.columns.names
    }


def summed_detectors(hdus: fits.HDUList) -> tuple[int, ...]:
    """The detectors whose counts a light curve sums, which are the ones that triggered."""
    flags = str(hdus[-1].header.get("DSELECT", "")).strip()
    return tuple(number for number, flag in enumerate(reversed(flags)) if flag == "Y")


def _curve(times: Floats, rates: Floats, errors: Floats) -> LightCurve:
    start, stop = times.T
    with np.errstate(all="ignore"):
        counts, valid = _exact_counts(start, stop, rates, errors)
        keep = np.isfinite(stop - start) & (stop > start)
    start, stop, counts, valid = start[keep], stop[keep], counts[:, keep], valid[:, keep]
    if not valid.any():
        raise DataError("every bin is flagged as bad")

    total = counts.sum(axis=0)
    if total.any():
        quiet_rate = np.percentile((total / (stop - start))[total > 0], 10)
        valid &= (total > 0) | (quiet_rate * (stop - start) < IMPOSSIBLE_AS_ZERO)
    keep = _without_overlaps(start, stop)
    return LightCurve(start[keep], stop[keep], counts[:, keep], valid[:, keep])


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


def _without_overlaps(start: Floats, stop: Floats) -> Ints:
    """Indices of bins in time order. Of two that share photons, the narrower stays."""
    width = stop - start
    slack = 0.04 * np.minimum(width[1:], width[:-1])
    if (start[1:] >= stop[:-1] - slack).all():
        return np.arange(len(start))
    kept: list[int] = []
    for new in np.argsort(start, kind="stable"):
        while kept and start[new] < stop[kept[-1]] - 0.04 * min(width[new], width[kept[-1]]):
            if width[kept[-1]] <= 1.04 * width[new]:
                break
            kept.pop()
        else:
            kept.append(new)
    return np.array(kept)
