"""A record as running sums, from which compiled code reads the counts between any two times."""

import numpy as np

from grbsearch.core.constants import DRIFT_ERROR, DRIFT_SECONDS, LEVEL_ERROR, SUB_BIN_VARIANCE
from grbsearch.core.lightcurve import Floats
from grbsearch.fit.lean import helper
from grbsearch.screen.record import Record

# The columns. Those from _NET on are repeated for each colour.
_TIME, _BACKGROUND, _HIDDEN, _NET, _VARIANCE, _SLOPE, _ROUGH = range(7)
_PER_ROW = 4
_FAR = 1e7
UNKNOWN = 1e14
"""The variance of what the bins are too wide to show."""


def tabulate(record: Record) -> Floats:
    """Running sums at each edge. Nothing comes before the record, and anything may come after."""
    edges = record.edges
    table = np.zeros((len(edges) + 2, _NET + _PER_ROW * len(record.net)))
    table[:, _TIME] = np.r_[edges[0] - _FAR, edges, edges[-1] + _FAR]
    sums = {_BACKGROUND: record.background, _HIDDEN: record.hidden}
    for row, (net, variance) in enumerate(zip(record.net, record.variance, strict=True)):
        sums |= {_NET + _PER_ROW * row: net, _VARIANCE + _PER_ROW * row: variance}
        rates = np.pad(net / record.widths, 1, "edge")
        even = np.abs(np.diff(np.pad(record.widths, 1, "edge"), 2)) < 0.1 * record.widths
        bend = np.diff(rates, 2) * record.widths * even
        table[1:-2, _SLOPE + _PER_ROW * row] = (rates[2:] - rates[:-2]) * record.widths * even / 4
        # The bin that holds a sharp edge has no bend itself, but both its neighbours have.
        power = np.convolve(np.maximum(bend**2 - 24 * variance, 0), [1 / 3] * 3, "same")
        table[1:-2, _ROUGH + _PER_ROW * row] = SUB_BIN_VARIANCE / 16 * power
    for column, values in sums.items():
        table[2:, column] = np.r_[values, 0].cumsum()
    table[-1, _HIDDEN] += UNKNOWN * _FAR
    return table


@helper
def locate(table: Floats, time: float, guess: float) -> float:
    """The index of the bin that holds `time`, plus the fraction of it that has passed."""
    i, last = min(int(guess), len(table) - 2), len(table) - 2
    while i > 0 and table[i, _TIME] > time:
        i -= 1
    while i < last and table[i + 1, _TIME] <= time:
        i += 1
    return i + min((time - table[i, _TIME]) / (table[i + 1, _TIME] - table[i, _TIME]), 1 - 1e-9)


@helper
def _running(table: Floats, place: float, column: int) -> float:
    i = int(place)
    return table[i, column] + (place - i) * (table[i + 1, column] - table[i, column])


@helper
def _cut(table: Floats, place: float, row: int) -> tuple[float, float, float]:
    """The counts up to `place`, their variance, and what cutting a bin adds to a variance."""
    i, shift = int(place), _PER_ROW * row
    split = (place - i) * (1 - place + i)
    shared = table[i + 1, _VARIANCE + shift] - table[i, _VARIANCE + shift]
    counts = _running(table, place, _NET + shift) - split * table[i, _SLOPE + shift]
    return (
        counts,
        _running(table, place, _VARIANCE + shift),
        split * (split * table[i, _ROUGH + shift] - shared),
    )


@helper
def between(table: Floats, low: float, high: float, column: int) -> float:
    return _running(table, high, column) - _running(table, low, column)


@helper
def total_of(table: Floats, low: float, high: float, row: int) -> tuple[float, float]:
    """The counts between two places, and their variance."""
    (first, noise_0, cut_0), (last, noise_1, cut_1) = _cut(table, low, row), _cut(table, high, row)
    noise = noise_1 - noise_0 + (cut_0 + cut_1 if high - low >= 1 else 0.0)
    return last - first, max(noise, 0.0) + 1 + (
        LEVEL_ERROR * between(table, low, high, _BACKGROUND)
    ) ** 2


@helper
def detail_of(
    table: Floats, low: float, middle: float, high: float, row: int, width: float
) -> tuple[float, float]:
    """The counts in the first half less those in the second, and the variance of that."""
    drift = DRIFT_ERROR * min(width / DRIFT_SECONDS, 1.0) * between(table, low, high, _BACKGROUND)
    if high - low < 1.99:
        return 0.0, UNKNOWN
    (first, noise_0, cut_0), (last, noise_1, cut_1) = _cut(table, low, row), _cut(table, high, row)
    half, _, cut = _cut(table, middle, row)
    return 2 * half - first - last, max(
        noise_1 - noise_0 + cut_0 + cut_1 + 4 * cut, 0.0
    ) + 0.5 + drift**2


@helper
def is_seen(table: Floats, low: float, high: float) -> bool:
    """Whether gaps could hide less than the counting noise."""
    return between(table, low, high, _HIDDEN) <= between(table, low, high, _VARIANCE)


@helper
def colours_in(table: Floats) -> int:
    return (table.shape[1] - _NET) // _PER_ROW - 1
