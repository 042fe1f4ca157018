"""BATSE's 64 ms ASCII light curves, `cat64ms.NNNNN`.

Every row is 64 ms, but far from the trigger a row is a share of a 1.024 s bin, repeated. Such rows
are neither whole nor independent, so they are joined again into the bins that were measured.
"""

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Burst, Floats, Ints, LightCurve
from grbsearch.core.photons import IMPOSSIBLE_AS_ZERO
from grbsearch.instruments.batse.bfits import MAX_COUNT, batse_burst

_ROW = 0.064
_ROWS_IN_WIDE_BIN = 16
_ROWS_BEFORE_TRIGGER = 32
# Two measured rows can be equal by chance in all four channels; four in a row cannot.
_REPEATS_OF_A_SHARE = 4


def is_cat64ms(text: str) -> bool:
    return "nlasc" in text[:400].lstrip().partition("\n")[0].lower()


def read_cat64ms(text: str) -> Burst:
    """A burst with the file's one curve, keyed `ascii`."""
    if not is_cat64ms(text):
        raise DataError("it is not a 64 ms ASCII light curve: the first line does not name nlasc")
    lines = [line for line in text.split("\n") if line.strip()]
    try:
        trigger, n_rows, n_early, _ = (int(word) for word in lines[1].split())
    except (ValueError, IndexError):
        raise DataError("the second line must be: trigger, npts, nlasc, 1preb") from None
    if len(lines) - 2 < n_rows or len(lines[-1].split()) < 4:
        raise DataError(f"the file is truncated: it ends in row {len(lines) - 2} of {n_rows}")
    if len(lines) - 2 > n_rows or not 0 <= n_early <= n_rows or n_rows == 0:
        raise DataError(f"npts = {n_rows} and nlasc = {n_early} do not fit {len(lines) - 2} rows")
    try:
        rows = np.loadtxt(lines[2:], ndmin=2, comments=None)
    except ValueError as error:
        raise DataError(f"a row is not four numbers ({str(error)[:80]})") from None
    if rows.shape[1] != 4:
        raise DataError(f"a row has {rows.shape[1]} numbers, not four")
    with np.errstate(all="ignore"):
        return batse_burst(trigger, {"ascii": _curve(rows, n_early)})


def _is_whole(values: Floats) -> Bools:
    return np.abs(values - np.rint(values)) <= 0.005 + 2e-7 * np.abs(values)


def _measured_bins(rows: Floats, n_early: int) -> tuple[Ints, Ints]:
    """The first row of each measured bin, and how many rows it fills."""
    index = np.arange(len(rows))
    changes = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)] | (index == n_early)
    run = np.cumsum(changes) - 1
    run_first = np.flatnonzero(changes)
    shared = (
        (np.bincount(run)[run] >= _REPEATS_OF_A_SHARE)
        | (index < n_early)
        | ~_is_whole(rows).all(axis=1)
    )
    first = np.flatnonzero(~shared | ((index - run_first[run]) % _ROWS_IN_WIDE_BIN == 0))
    return first, np.diff(np.r_[first, len(rows)])


def _curve(rows: Floats, n_early: int) -> LightCurve:
    first, length = _measured_bins(rows, n_early)
    values = rows[first]
    whole_row = _is_whole(values).all(axis=1)
    # The wide bin that meets the 64 ms data had the overlap taken off, so it is short but exact.
    meets_fine_data = first + length == n_early
    # Either end of the file may cut a wide bin, whose rows still hold a sixteenth of its counts.
    is_cut = ((length > 1) | ~whole_row) & ~meets_fine_data
    if is_cut[0]:
        first[0] -= _ROWS_IN_WIDE_BIN - length[0]
        length[0] = _ROWS_IN_WIDE_BIN
    if is_cut[-1]:
        length[-1] = _ROWS_IN_WIDE_BIN

    counts = values * length[:, None]
    understood = meets_fine_data | (length == _ROWS_IN_WIDE_BIN) | ((length == 1) & whole_row)
    valid = understood[:, None] & _is_whole(counts) & (counts >= 0) & (counts <= MAX_COUNT)
    recorded = (values != 0).any(axis=1)
    if valid[recorded].sum() <= 0.5 * valid[recorded].size:
        raise DataError("the rows are empty or are not whole counts")
    for channel, column in enumerate(values.T):
        if (column > 0).any():
            expected = np.percentile(column[column > 0], 10) * length
            valid[:, channel] &= (column != 0) | (expected < IMPOSSIBLE_AS_ZERO)

    offset = first - n_early - _ROWS_BEFORE_TRIGGER
    whole = np.rint(np.where(valid, counts, 0)).astype(np.int64)
    return LightCurve(
        (offset * _ROW)[recorded],
        ((offset + length) * _ROW)[recorded],
        np.ascontiguousarray(whole[recorded].T),
        np.ascontiguousarray(valid[recorded].T),
    )
