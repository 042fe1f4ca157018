"""Stepwise choice of knots, by the sweep operator.

The table holds a Gaussian's covariance, with its mean as a last row and column. Sweeping a
variable fixes it at zero, and sweeping it again frees it. Either way its mean squared over its
diagonal element is the change in χ².
"""

import numba
import numpy as np

from grbsearch.core.lightcurve import Bools, Floats, Ints

_TINY = 1e-300


def choose_knots(
    times: Floats, free: Bools, mean: Floats, covariance: Floats, threshold: float
) -> tuple[Bools, Floats]:
    """Which knots lower χ² by `threshold`, and how far each could move, in seconds.

    `mean` and `covariance` are of the rates at the free knots. A knot is dropped by fixing the
    change of slope there at zero. The first and last knots are never free.
    """
    index = np.flatnonzero(free)
    before, after = 1 / np.diff(times)[index - 1], 1 / np.diff(times)[index]
    joined = np.diff(index) == 1

    def kinks(rows: Floats) -> Floats:
        result = -(before + after)[:, None] * rows
        result[1:] += (before[1:] * joined)[:, None] * rows[:-1]
        result[:-1] += (after[:-1] * joined)[:, None] * rows[1:]
        return result

    table = _table(kinks(mean[:, None])[:, 0], kinks(kinks(covariance).T))
    cells = np.gradient(times)[index]
    kept, play = _stepwise(table, np.cumsum((~free).astype(np.int64))[index], cells, threshold)
    keep, plays = np.ones(len(times), dtype=bool), np.zeros(len(times))
    keep[index], plays[index] = kept, play
    return keep, plays


def keep_positive(mean: Floats, covariance: Floats, sigma: float) -> Bools:
    """Which values stay free when those under `sigma` are set to zero, the lowest first."""
    table, kept = _table(mean, covariance), np.ones(len(mean), dtype=bool)
    while kept.any():
        pulls = table[-1, :-1] / np.sqrt(np.abs(np.diag(table)[:-1]) + _TINY)
        lowest = int(np.argmin(np.where(kept, pulls, np.inf)))
        if not pulls[lowest] < sigma:
            break
        _sweep(table, kept, lowest)
    return kept


def _table(mean: Floats, covariance: Floats) -> Floats:
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    table = np.zeros((len(mean) + 1, len(mean) + 1))
    table[:-1, :-1] = covariance / np.outer(scale, scale)
    table[-1, :-1] = table[:-1, -1] = mean / scale
    return table


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _sweep(table: Floats, kept: Bools, k: int) -> None:
    pivot, row = table[k, k], table[k].copy()
    for i in range(len(row)):
        gain = row[i] / pivot
        for j in range(len(row)):
            table[i, j] -= gain * row[j]
    row /= pivot if kept[k] else -pivot
    table[k, :] = row
    table[:, k] = row
    table[k, k] = -1 / pivot
    kept[k] = not kept[k]


@numba.njit(cache=True)
def _worth(table: Floats, k: int) -> float:
    return table[-1, k] ** 2 / (abs(table[k, k]) + _TINY)


@numba.njit(cache=True, error_model="numpy")
def _moves(
    table: Floats, kept: Bools, segment: Ints, cells: Floats, k: int
) -> tuple[int, float, float]:
    """Knot k's best place between its neighbours, the gain in χ² there, and its freedom to move."""
    worth, best, gain, play = _worth(table, k), k, 0.0, cells[k]
    for step in (-1, 1):
        p = k + step
        while 0 <= p < len(kept) and not kept[p] and segment[p] == segment[k]:
            lever = table[p, k] / table[k, k]
            pull = table[-1, p] - lever * table[-1, k]
            change = pull**2 / (abs(table[p, p] - lever * table[p, k]) + _TINY) - worth
            play += cells[p] * np.exp(min(change, 0.0) / 2)
            if change > gain:
                best, gain = p, change
            p += step
    return best, gain, play


@numba.njit(cache=True, error_model="numpy")
def _drop_group(table: Floats, kept: Bools, bar: float) -> bool:
    """Drop two or three neighbours that only need each other, as around a blip of noise."""
    index = np.flatnonzero(kept)
    least, chosen, size = 0.0, 0, 0
    for first in range(len(index) - 1):
        i, j = index[first], index[first + 1]
        lever = table[i, j] / table[i, i]
        pull, spread = table[-1, j] - lever * table[-1, i], table[j, j] - lever * table[i, j]
        if spread <= 0:
            continue
        excess = _worth(table, i) + pull**2 / spread - 2 * bar
        if excess < least:
            least, chosen, size = excess, first, 2
        if first + 2 < len(index):
            k = index[first + 2]
            on_i, cross = table[i, k] / table[i, i], table[j, k] - lever * table[i, k]
            rest = table[k, k] - on_i * table[i, k] - cross**2 / spread
            excess += (table[-1, k] - on_i * table[-1, i] - cross * pull / spread) ** 2 / rest - bar
            if rest > 0 and excess < least:
                least, chosen, size = excess, first, 3
    for k in index[chosen : chosen + size]:
        _sweep(table, kept, k)
    return size > 0


@numba.njit(cache=True)
def _stepwise(
    table: Floats, segment: Ints, cells: Floats, threshold: float
) -> tuple[Bools, Floats]:
    n = len(segment)
    kept = np.ones(n, dtype=np.bool_)
    # The bar rises in stages, so that knots find their places before the last ones are judged.
    for bar in (0.3 * threshold, 0.6 * threshold, threshold):
        for _ in range(30):
            while True:
                least, chosen = bar, -1
                for k in range(n):
                    if kept[k] and _worth(table, k) < least:
                        least, chosen = _worth(table, k), k
                if chosen < 0:
                    break
                _sweep(table, kept, chosen)
            changed = False
            for k in range(n):
                if kept[k]:
                    place, gain, _ = _moves(table, kept, segment, cells, k)
                    if gain > 0.2:
                        _sweep(table, kept, k)
                        _sweep(table, kept, place)
                        changed = True
                elif _worth(table, k) > 1.05 * bar:
                    _sweep(table, kept, k)
                    changed = True
            if bar < threshold:
                break
            if not changed and not _drop_group(table, kept, bar):
                break
    play = np.zeros(n)
    for k in range(n):
        if kept[k]:
            play[k] = _moves(table, kept, segment, cells, k)[2]
    return kept, play
