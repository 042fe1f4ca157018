"""A table's Poisson counts. Whatever is not, or cannot be turned back into them, is refused."""

import re

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Floats, Ints, LightCurve
from grbsearch.instruments.batse.bfits import MAX_COUNT
from grbsearch.instruments.user.bins import bin_edges, seconds
from grbsearch.instruments.user.columns import Column, Sheet, check_size
from grbsearch.instruments.user.scatter import check_scatter

_ADVICE = "Give the raw counts in each bin, background included"
_CORRECTIONS = {
    "BACKAPP": "background-subtracted",
    "BCKGSUBT": "background-subtracted",
    "DEADAPP": "dead-time corrected",
    "LTIMECOR": "dead-time corrected",
    "VIGNAPP": "vignetting-corrected",
}
# A rate printed to a few digits is this close to the count. Chance puts one value in ten as close.
_RATE_SLACK = 0.05


def light_curve(sheet: Sheet) -> LightCurve:
    with np.errstate(all="ignore"):
        start, stop = bin_edges(sheet)
        columns = _channel_columns(sheet)
        values = np.column_stack([column.values for column in columns])
        names = [column.name for column in columns for _ in range(column.values[0].size)]
        exposure, usable = _exposure(sheet, stop - start)
        valid = ~np.isnan(values) & usable[:, None] & _unflagged(sheet, values.shape)
        is_rate = columns[0].role == "rate"
        if is_rate:
            values = _from_rates(values, valid, [exposure, stop - start])
        counts = _whole_counts(np.where(valid, values, 0), names, is_rate)
        _check_errors(sheet, counts, valid, exposure if is_rate else None)

    if (channel := sheet.one("channel")) is not None and len(names) == 1:
        start, stop, counts, valid = _one_row_for_each_bin(channel, start, stop, counts, valid)
        names *= counts.shape[1]
    order = _time_order(start, stop)
    for name, usable in zip(names, valid.T, strict=True):
        if not usable.any():
            raise DataError(f"the column {name!r} has no usable counts: fill it or remove it")
    curve = LightCurve(start[order], stop[order], counts[order].T.copy(), valid[order].T.copy())
    usual_width = np.percentile(curve.widths, 50, method="lower")
    alike = np.abs(curve.widths - usual_width) < 1e-3 * usual_width
    for name, row, good in zip(names, curve.counts, curve.valid, strict=True):
        try:
            check_scatter(row[good & alike], f"the column {name!r}")
        except DataError as error:
            raise DataError(f"{error}. {_ADVICE}") from None
    return curve


def _channel_columns(sheet: Sheet) -> list[Column]:
    for keyword, what in _CORRECTIONS.items():
        if str(sheet.keywords.get(keyword)).lower() in ("true", "t", "yes", "1"):
            raise DataError(f"the values are {what} ({keyword}), so are not Poisson. {_ADVICE}")
    if str(sheet.keywords.get("HDUCLAS2")).upper() == "NET":
        raise DataError(f"the values are background-subtracted (HDUCLAS2 = NET). {_ADVICE}")
    columns = sheet.with_role("counts") or sheet.with_role("rate")
    if not columns and (derived := sheet.with_role("net", "flux")):
        raise DataError(
            f"the column {derived[0].name!r} holds fluxes, or corrected or background-subtracted "
            f"values, which are not Poisson counts. {_ADVICE}"
        )
    if all(column.is_total for column in columns):
        columns = [c for c in sheet.with_role("unknown") if not c.is_total] or columns
    columns = columns or sheet.with_role("unknown")
    if not columns:
        raise DataError("there is no column of counts: name it counts, or counts_1, counts_2, ...")
    names = [column.name.lower() for column in columns]
    if repeated := [name for place, name in enumerate(names) if name in names[:place]]:
        raise DataError(f"two columns are called {repeated[0]!r}: give each channel its own name")

    # A total beside its parts would count every photon twice.
    columns = [column for column in columns if not column.is_total] or columns
    if len(columns) > 2 and all(column.values.ndim == 1 for column in columns):
        half = np.nansum([column.values for column in columns], axis=0) / 2
        totals = [c for c in columns if np.allclose(np.nan_to_num(c.values), half, rtol=1e-6)]
        columns = [c for c in columns if len(totals) != 1 or c is not totals[0]]
    numbers = [re.search(r"\d{1,9}", column.name) for column in columns]
    keys = [int(number[0]) for number in numbers if number]
    if len(set(keys)) == len(columns):
        columns = [columns[place] for place in np.argsort(keys)]
    return columns


def _exposure(sheet: Sheet, width: Floats) -> tuple[Floats, Bools]:
    """The seconds for which each bin counted, and where that is enough for the bin to be used."""
    if (fraction := sheet.one("fraction")) is not None:
        return width * fraction.values, fraction.values >= 0.99 * np.nanmedian(fraction.values)
    if (column := sheet.one("exposure")) is not None:
        # Dead time takes a share of every bright bin, so only a large loss rules a bin out.
        exposure = seconds(column, sheet)
        return exposure, exposure >= 0.5 * width
    return width, np.ones(len(width), dtype=bool)


def _unflagged(sheet: Sheet, shape: tuple[int, ...]) -> Bools:
    good = np.ones(shape, dtype=bool)
    for role in ("valid", "bad"):
        if (column := sheet.one(role)) is not None:
            flags = np.nan_to_num(column.values).reshape(shape[0], -1) != 0
            if flags.shape[1] not in (1, shape[1]):
                raise DataError(f"the column {column.name!r} does not have a flag for each channel")
            good &= flags == (role == "valid")
    return good


def _from_rates(rates: Floats, valid: Bools, durations: list[Floats]) -> Floats:
    """Rate × exposure or rate × width, whichever is whole in every bin."""
    for duration in durations:
        counts = rates * duration[:, None]
        if (np.abs(counts - np.rint(counts)) <= _RATE_SLACK)[valid].all():
            return np.rint(counts)
    return rates * durations[0][:, None]


def _whole_counts(values: Floats, names: list[str], is_rate: bool) -> Ints:
    not_whole = "so it was corrected, scaled, background-subtracted or rounded too far"
    for wrong, cause in (
        (values < 0, "is negative, so a background was subtracted"),
        (values > MAX_COUNT, f"is above the limit of {MAX_COUNT:,}"),
        (np.abs(values - np.rint(values)) > 1e-4, f"is not a whole number, {not_whole}"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            what = "rate × width" if is_rate else "the value"
            raise DataError(
                f"in row {row + 1} of the column {names[column]!r}, {what} "
                f"({values[row, column]:g}) {cause}. Only Poisson counts can be fitted. {_ADVICE}"
            )
    return np.rint(values).astype(np.int64)


def _check_errors(sheet: Sheet, counts: Ints, valid: Bools, exposure: Floats | None) -> None:
    """Where each channel has an error, it must be about the root of the counts."""
    columns = [c for c in sheet.with_role("error") if "time" not in c.name.lower()]
    if sum(column.values[0].size for column in columns) != counts.shape[1] or (
        sheet.with_role("counts") and sheet.with_role("rate", "net", "background")
    ):
        return
    errors = np.column_stack([column.values for column in columns])
    variance = (errors if exposure is None else errors * exposure[:, None]) ** 2
    rows = valid.all(axis=1) & np.isfinite(variance).all(axis=1) & (counts.min(axis=1) >= 10)
    if rows.any() and variance[rows].any():
        ratio = np.median(variance[rows].sum(axis=1) / counts[rows].sum(axis=1))
        # Gehrels' approximation gives 1.8 at ten counts.
        if not 0.7 < ratio < 2.0:
            raise DataError(
                f"the errors are {np.sqrt(ratio):.2g} times those of Poisson counts, so the values "
                f"were scaled or background-subtracted. {_ADVICE}"
            )


def _one_row_for_each_bin(
    channel: Column, start: Floats, stop: Floats, counts: Ints, valid: Bools
) -> tuple[Floats, Floats, Ints, Bools]:
    """From a table that has a row for each bin and channel."""
    edges, row = np.unique(np.column_stack([start, stop]), axis=0, return_inverse=True)
    labels, column = np.unique(channel.values, return_inverse=True)
    check_size(len(edges), len(labels))
    if len(np.unique(row.ravel() * len(labels) + column)) < len(column):
        raise DataError("two rows have the same time and channel")
    wide_counts = np.zeros((len(edges), len(labels)), dtype=np.int64)
    wide_valid = np.zeros(wide_counts.shape, dtype=bool)
    wide_counts[row.ravel(), column], wide_valid[row.ravel(), column] = counts[:, 0], valid[:, 0]
    return edges[:, 0], edges[:, 1], wide_counts, wide_valid


def _time_order(start: Floats, stop: Floats) -> Ints:
    order = np.argsort(start, kind="stable")
    overlap = stop[order][:-1] - start[order][1:]
    clashes = np.flatnonzero(overlap > 0.04 * (stop - start)[order][:-1])
    if len(clashes):
        first, second = order[clashes[0] : clashes[0] + 2]
        raise DataError(
            f"the bins of rows {first + 1} and {second + 1} overlap at {start[second]:g} s"
        )
    return order
