"""The edges of a table's bins, from whichever time columns it has."""

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.instruments.user.columns import Column, Sheet

_SECONDS_IN = {
    **dict.fromkeys(("", "-", "s", "sec", "secs", "second", "seconds", "met", "utc"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("d", "day", "days", "mjd"), 86400.0),
    "ks": 1e3,
    "min": 60.0,
    "h": 3600.0,
}
# Times beyond this are on a mission's clock, not counted from the trigger.
_CLOCK_TIME = 1e6
_NARROWEST, _WIDEST = 1e-6, 1e5


def seconds(column: Column, sheet: Sheet) -> Floats:
    default = "d" if column.name.lower() == "mjd" else str(sheet.keywords.get("TIMEUNIT", ""))
    return column.values * _scale(column.unit or default, column.name)


def bin_edges(sheet: Sheet) -> tuple[Floats, Floats]:
    """The start and stop of each row, in seconds from the trigger, in the table's own order."""
    start, stop, centre, time, width = (
        None if (column := sheet.one(role)) is None else _finite(column, sheet)
        for role in ("start", "stop", "centre", "time", "width")
    )
    mark = next((times for times in (start, centre, time) if times is not None), None)
    if mark is None:
        names = ", ".join(column.name for column in sheet.columns[:8])
        raise DataError(f"there is no column called time or start, only: {names}")
    scale = _scale(str(sheet.keywords.get("TIMEUNIT", "")), "TIMEUNIT")
    origin = _origin(sheet, float(mark.min()), scale)
    place = 0.0 if mark is start else 0.5
    if mark is time:
        place = sheet.number("TIMEPIXR", 0.0 if stop is not None else 0.5)

    if stop is not None and place < 1:
        width = (stop - mark) / (1 - place)
    mark = mark - origin
    if width is None and sheet.number("TIMEDEL") > 0:
        width = np.full(len(mark), sheet.number("TIMEDEL") * scale)
    elif width is None:
        mark, width = _on_a_grid(mark)
    elif time is not None and start is centre is stop is None and "TIMEPIXR" not in sheet.keywords:
        place = min((0.5, 0.0), key=lambda guess: _misfit(mark - guess * width, width))

    wrong = np.flatnonzero(~((width >= _NARROWEST) & (width <= _WIDEST)))
    if len(wrong):
        raise DataError(
            f"row {wrong[0] + 1} is {width[wrong[0]]:g} s wide: a bin must stop "
            f"{_NARROWEST:g} to {_WIDEST:g} s after it starts"
        )
    first = mark - place * width
    return first, (stop - origin if stop is not None else first + width)


def _scale(unit: str, name: str) -> float:
    # "s since trigger" and "s, MET" are seconds.
    key = unit if unit == "Ms" else next(iter(unit.lower().replace(",", " ").split()), "")
    if key not in _SECONDS_IN:
        raise DataError(f"the unit {unit[:40]!r} of {name!r} is not a unit of time such as s or ms")
    return _SECONDS_IN[key]


def _finite(column: Column, sheet: Sheet) -> Floats:
    times = seconds(column, sheet)
    missing = np.flatnonzero(~(np.abs(times) < 1e13))
    if len(missing):
        raise DataError(f"row {missing[0] + 1} has no usable time in the column {column.name!r}")
    return times


def _origin(sheet: Sheet, earliest: float, scale: float) -> float:
    """What to take off the times: the trigger's if it is given, else the first of a clock's."""
    zero = (sheet.number("TIMEZERO") or sheet.number("TIMEZERI") + sheet.number("TIMEZERF")) * scale
    trigger = sheet.number("TRIGTIME", np.nan) - zero
    # Without TIMEZERO, times that are nearer 0 than TRIGTIME already count from it.
    if abs(earliest - trigger) < min(np.inf if zero else abs(earliest), _CLOCK_TIME):
        return trigger
    if abs(earliest + zero) < _CLOCK_TIME:
        return -zero
    origin = earliest if abs(earliest) > _CLOCK_TIME else 0.0
    start = "the first row" if origin else "TIMEZERO"
    sheet.notes.append(f"the trigger's time is not given, so times count from {start}")
    return origin


def _misfit(start: Floats, width: Floats) -> int:
    """How many neighbours fail to touch."""
    order = np.argsort(start)
    start, width = start[order], width[order]
    return int((np.abs(np.diff(start) - width[:-1]) > 0.05 * width[:-1]).sum())


def _on_a_grid(times: Floats) -> tuple[Floats, Floats]:
    """Times and widths of equal bins with perhaps some gaps, freed of the file's rounding."""
    distinct, row = np.unique(times, return_inverse=True)
    steps = np.diff(distinct)
    uneven = DataError(
        "the times are not evenly spaced, so the bins' widths are not known: "
        "give start and stop columns, or bin them first if they are photons'"
    )
    if len(steps) == 0:
        raise uneven
    typical = np.percentile(steps, 50, method="lower")
    step = steps[np.abs(steps - typical) < 0.4 * typical].mean()
    multiples = np.rint(steps / step)
    # Long steps one after another are wider bins, not gaps.
    is_gap = multiples > 1
    if (multiples < 1).any() or (is_gap[2:] & is_gap[1:-1] & is_gap[:-2]).any():
        raise uneven
    runs = np.split(distinct, np.flatnonzero(is_gap) + 1)
    offsets = [np.arange(len(run)) - (len(run) - 1) / 2 for run in runs]
    pairs = list(zip(runs, offsets, strict=True))
    step = sum((run - run.mean()) @ k for run, k in pairs) / sum(k @ k for k in offsets)
    grid = np.concatenate([run.mean() + step * k for run, k in pairs])
    if np.abs(grid - distinct).max() > 0.15 * step:
        raise uneven
    return grid[row], np.full(len(times), step)
