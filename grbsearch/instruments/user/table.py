"""A user's table as a burst, with a note of all that was assumed."""

import re

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Burst, Floats, Ints, LightCurve
from grbsearch.instruments.fitsfile import burst_name
from grbsearch.instruments.user.bins import bin_edges, seconds
from grbsearch.instruments.user.channels import (
    energy_edges,
    find_channels,
    guess_errors,
    guess_times,
)
from grbsearch.instruments.user.columns import Column, Sheet, check_size
from grbsearch.instruments.user.counts import raw_counts
from grbsearch.instruments.user.scatter import check_scatter

_YES = "true|t|yes|1"
_DECLARED = (
    ("BACKAPP", _YES, "background-subtracted"),
    ("BCKGSUBT", _YES, "background-subtracted"),
    ("HDUCLAS2", "net", "background-subtracted"),
    ("DEADAPP", _YES, "dead-time corrected"),
    ("LTIMECOR", _YES, "dead-time corrected"),
    ("VIGNAPP", _YES, "vignetting-corrected"),
    ("EXTNAME", "max_counts.*", "the largest count in each interval"),
)


def table_burst(sheet: Sheet) -> Burst:
    with np.errstate(all="ignore"):
        curve = _light_curve(sheet)
    name = burst_name(sheet.keywords.get("OBJECT", ""))
    return Burst(0, {"user": curve}, name, note="; ".join(sheet.notes))


def _light_curve(sheet: Sheet) -> LightCurve:
    guess_times(sheet)
    start, stop = bin_edges(sheet)
    guess_errors(sheet, stop - start)
    channels, companions = find_channels(sheet)
    names = [column.name for column in channels for _ in range(column.values[0].size)]
    values = np.column_stack([column.values for column in channels])
    exposure, usable = _exposure(sheet, stop - start)
    values[~(usable[:, None] & _unflagged(sheet, values.shape))] = np.nan
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            raise DataError(f"the column {name!r} has no usable counts: fill it or remove it")
    live = None if exposure is None else np.nan_to_num(exposure / (stop - start)).clip(0, 1)
    # Edges saved as float32 give widths that are slightly off.
    times = (exposure, stop - start, np.round(stop - start, 3))
    durations = [time[:, None] for time in times if time is not None]
    counts, how = raw_counts(
        values,
        companions,
        durations,
        is_rate=channels[0].is_rate,
        altered=_altered(sheet, channels[0]),
    )
    sheet.notes.extend(filter(None, [how]))
    if (channel := sheet.one("channel")) is not None and len(names) == 1:
        start, stop, counts = _one_row_for_each_bin(channel, start, stop, counts[:, 0])
        names, live = names * counts.shape[1], None
    order = _time_order(start, stop)
    widths, counts = (stop - start)[order], counts[order].T
    alike = np.abs(widths / np.percentile(widths, 50, method="lower") - 1) < 1e-3
    for name, row in zip(names, counts[:, alike], strict=True):
        sheet.notes.extend(check_scatter(row[~np.isnan(row)].astype(np.int64), repr(name)))
    whole, valid = np.nan_to_num(counts).astype(np.int64, order="C"), ~np.isnan(counts, order="C")
    edges = None if channel else energy_edges(channels)
    live = None if live is None else live[order]
    return LightCurve(start[order], stop[order], whole, valid, edges, live)


def _altered(sheet: Sheet, channel: Column) -> str:
    """What the file says was done to the counts."""
    for keyword, pattern, what in _DECLARED:
        if re.fullmatch(pattern, value := str(sheet.keywords.get(keyword)), re.IGNORECASE):
            return f"{what} ({keyword} = {value})"
    return f"corrected or background-subtracted ({channel.name})" if channel.role == "net" else ""


def _exposure(sheet: Sheet, width: Floats) -> tuple[Floats | None, Bools]:
    """The seconds for which each bin counted, and where that is enough for the bin to be used."""
    if (fraction := sheet.one("fraction")) is not None:
        return width * fraction.values, fraction.values >= 0.99 * np.nanmedian(fraction.values)
    if (column := sheet.one("exposure")) is not None:
        # Dead time takes a share of every bright bin, so only a large loss rules a bin out.
        exposure = seconds(column, sheet)
        if np.nanmedian(exposure / width) > 100:
            raise DataError("the exposure far exceeds the bins' widths: give the times' unit")
        return exposure, exposure >= 0.5 * width
    return None, np.ones(len(width), dtype=bool)


def _unflagged(sheet: Sheet, shape: tuple[int, ...]) -> Bools:
    good = np.ones(shape, dtype=bool)
    for role in ("valid", "bad"):
        if (column := sheet.one(role)) is not None:
            flags = np.nan_to_num(column.values).reshape(shape[0], -1) != 0
            if flags.shape[1] not in (1, shape[1]):
                raise DataError(f"the column {column.name!r} does not have a flag for each channel")
            good &= flags == (role == "valid")
    return good


def _one_row_for_each_bin(
    channel: Column, start: Floats, stop: Floats, counts: Floats
) -> tuple[Floats, Floats, Floats]:
    """From a table that has a row for each bin and channel."""
    edges, row = np.unique(np.column_stack([start, stop]), axis=0, return_inverse=True)
    labels, column = np.unique(channel.values, return_inverse=True)
    check_size(len(edges), len(labels))
    if len(np.unique(row.ravel() * len(labels) + column)) < len(column):
        raise DataError("two rows have the same time and channel")
    wide = np.full((len(edges), len(labels)), np.nan)
    wide[row.ravel(), column] = counts
    return edges[:, 0], edges[:, 1], wide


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
