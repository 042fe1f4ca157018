"""Which columns of a table are its channels, judged by their names and then by their values."""

import itertools
import re

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.instruments.user.columns import TIME_ROLES, Column, Sheet

_TOTAL = re.compile(r"(?<![a-z])(tot|total|totcounts|sum|summed|all)(?![a-z])")
_BAND = re.compile(r"(\d+\.?\d*) *(?:kev)?[-–_ ]+(\d+\.?\d*)[ _(\[]*kev")
_MOST_TO_COMBINE = 12


def guess_times(sheet: Sheet) -> None:
    """Where no column is named as a time, takes the first for one."""
    unknown = [column for column in sheet.with_role("unknown") if column.values.ndim == 1]
    if not sheet.with_role(*TIME_ROLES) and unknown and unknown[0] is sheet.columns[0]:
        first, second = unknown[0], unknown[min(1, len(unknown) - 1)]
        if len(unknown) > 2 and _is_row_number(first, second):
            first.role, first, second = "ignored", second, unknown[2]
        step = np.diff(first.values)
        if _mostly_equal(second.values[:-1] - first.values[:-1], step):
            first.role, second.role, what = "start", "stop", f"starts, and {second.name!r} stops"
        elif _mostly_equal(second.values[:-1], step):
            first.role, second.role, what = "time", "width", f"times, and {second.name!r} widths"
        else:
            first.role, what = "time", "centres"
        sheet.notes.append(f"{first.name!r} is taken for the bins' {what}")


def guess_errors(sheet: Sheet, width: Floats) -> None:
    """An error's square follows the counts, or the rate, that it belongs to."""
    for value, other in itertools.combinations(sheet.columns[: 2 * _MOST_TO_COMBINE], 2):
        is_open = other.role == "unknown" and value.role in ("unknown", "counts", "rate", "net")
        squares = ((other.values.T**2 * scale).T for scale in (1, width))
        if is_open and any(follows(square, value.values, 2) for square in squares):
            other.role = "error"
            sheet.notes.append(f"{other.name!r} is taken for the error of {value.name!r}")


def follows(values: Floats, leader: Floats, factor: float = np.inf) -> bool:
    """Whether `values` rise and fall with `leader`, by as much to within `factor`."""
    if values.shape != leader.shape:
        return False
    steps = np.diff(values, axis=0)
    slopes = (steps / np.diff(leader, axis=0))[steps != 0]
    slopes = slopes[~np.isnan(slopes)]
    return len(slopes) >= 8 and bool(np.mean((slopes > 1 / factor) & (slopes < factor)) > 0.9)


def _mostly_equal(values: Floats, others: Floats) -> bool:
    return bool(np.isclose(values, others, rtol=0.05).sum() > 0.8 * len(values))


def _is_row_number(column: Column, following: Column) -> bool:
    is_count = column.values[0] in (0, 1) and (np.diff(column.values) == 1).all()
    is_stop = np.array_equal(following.values, column.values + 1)
    return bool(is_count and not is_stop and (np.diff(following.values) > 0).all())


def find_channels(sheet: Sheet) -> tuple[list[Column], dict[str, Floats]]:
    """The channels, softest first, and their "error" and "background" where each has its own."""
    kinds = [sheet.with_role(role) for role in ("counts", "rate", "net", "flux", "unknown")]
    columns = next(filter(None, kinds), None)
    if not columns:
        raise DataError("there is no column of counts: name it counts, or counts_1, counts_2, ...")
    names = [column.name.lower() for column in columns]
    if repeated := [name for place, name in enumerate(names) if name in names[:place]]:
        raise DataError(f"two columns are called {repeated[0]!r}: give each channel its own name")

    # A total beside its parts would count every photon twice.
    parts = _not_totals(columns) or _not_totals(kinds[-1]) or columns
    rising = sorted(parts, key=lambda column: np.nansum(column.values))
    for column in rising[-_MOST_TO_COMBINE:]:
        if _is_sum(column, [other for other in rising[: rising.index(column)] if other in parts]):
            parts = [other for other in parts if other is not column]
    if parts[0].role == "unknown":
        sheet.notes.append(f"the values are taken from {_listed(parts)}")
    if left_out := [column for column in columns if column not in parts]:
        sheet.notes.append(f"sums of channels are left out ({_listed(left_out)})")
    keys = [int(found[0]) for column in parts if (found := re.search(r"\d{1,9}", column.name))]
    ordered = [parts[at] for at in np.argsort(keys)] if len(set(keys)) == len(parts) else parts

    companions = {}
    for role in ("error", "background") if sum(map(bool, kinds[:-1])) < 2 else ():
        others = [column for column in sheet.with_role(role) if "time" not in column.name.lower()]
        owners = columns if len(others) == len(columns) and parts[0] in columns else parts
        if [c.values.shape for c in others] == [c.values.shape for c in owners]:
            companions[role] = np.column_stack([others[owners.index(c)].values for c in ordered])
    return ordered, companions


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns[:8]) + ", ..." * (len(columns) > 8)


def _not_totals(columns: list[Column]) -> list[Column]:
    return [column for column in columns if not _TOTAL.search(column.name.lower())]


def _is_sum(column: Column, smaller: list[Column]) -> bool:
    """Whether a column is the sum of two or more of the others."""
    others = [c.values for c in smaller if c.values.ndim == 1]
    if column.values.ndim > 1 or len(others) < 2:
        return False
    table = np.column_stack([column.values, *others])
    table = table[np.isfinite(table).all(axis=1)]
    chosen = np.linalg.lstsq(table[:, 1:], table[:, 0])[0] > 0.5
    miss = np.abs(table[:, 1:] @ chosen - table[:, 0])
    return chosen.sum() > 1 and bool((miss <= 1e-3 * abs(table[:, 0])).all())


def energy_edges(channels: list[Column]) -> tuple[float, ...] | None:
    """The edges in keV, where each channel is labelled as "50-100 keV" and they adjoin."""
    found = [_BAND.search(column.label.lower()) for column in channels if column.values.ndim == 1]
    lows, highs = ([float(band[side]) for band in found if band] for side in (1, 2))
    return (*lows, highs[-1]) if len(lows) == len(channels) and lows[1:] == highs[:-1] else None
