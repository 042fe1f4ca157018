"""The share of injected echoes that the search found, by delay, flux ratio and brightness."""

from itertools import pairwise, product

import numpy as np
from astropy.table import Table, vstack
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from grbsearch.core.lightcurve import Floats, Ints

# Delay counts in units of T50, because overlap is what hides an echo from the search.
AXES = {
    "separation": np.array([0, 1, 2, 4, 16, np.inf]),
    "flux_ratio": np.array([1, 2, 4, np.inf]),
    "significance": np.array([0, 7, 12, 25, 70, np.inf]),
}
SHAPE = tuple(len(edges) - 1 for edges in AXES.values())
_PROFILE_EDGES = {
    "delay": 10.0 ** np.arange(-3, 4.1, 0.5),
    "separation": 2.0 ** np.r_[-8, -2:6, 7, 10, 20],
    "flux_ratio": np.array([1, 1.5, 2, 3, 5, 7, 10, 30, 1000]),
    "significance": np.array([0.1, 3, 5, 7, 10, 15, 25, 50, 100, 300, 1e5]),
}


def binomial_interval(found: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    """The Clopper–Pearson central 90% range of a probability."""
    hits, misses = np.asarray(found), np.asarray(trials) - np.asarray(found)
    lower = np.where(hits > 0, betaincinv(np.maximum(hits, 1), misses + 1, 0.05), 0.0)
    return lower, np.where(misses > 0, betaincinv(hits + 1, np.maximum(misses, 1), 0.95), 1.0)


def _cell(*coordinates: Floats) -> Ints:
    pairs = zip(AXES.values(), coordinates, strict=True)
    return np.ravel_multi_index([np.digitize(x, edges[1:-1]) for edges, x in pairs], SHAPE)


def _columns(echoes: Table) -> dict[str, Floats]:
    names = ("delay", "t50", "flux_ratio", "significance", "found")
    columns = {name: np.array(echoes[name], float) for name in names}
    return columns | {"separation": columns["delay"] / columns["t50"]}


def _with_errors(table: Table, found: np.ndarray, trials: np.ndarray) -> Table:
    table["trials"], table["found"] = trials.astype(int), found.astype(int)
    table["efficiency"] = np.where(trials > 0, found / np.maximum(trials, 1), np.nan)
    table["efficiency_lower"], table["efficiency_upper"] = binomial_interval(found, trials)
    table.meta["comments"] = ["Ranges are Clopper-Pearson, central 90%. separation = delay / T50."]
    return table


def efficiency_table(echoes: Table) -> Table:
    """One row for each cell of `AXES`. `echoes` has a row for each injection."""
    columns = _columns(echoes)
    cells, size = _cell(*(columns[name] for name in AXES)), int(np.prod(SHAPE))
    bins = [list(pairwise(edges)) for edges in AXES.values()]
    names = [f"{axis}_{end}" for axis in AXES for end in ("low", "high")]
    table = Table(np.reshape(list(product(*bins)), (-1, len(names))), names=names)
    return _with_errors(
        table, np.bincount(cells, columns["found"], size), np.bincount(cells, minlength=size)
    )


def efficiency_profiles(echoes: Table) -> Table:
    """Efficiency along one axis at a time (delay in seconds), over all injections."""
    columns, parts = _columns(echoes), []
    for axis, edges in _PROFILE_EDGES.items():
        values = np.clip(columns[axis], edges[0], edges[-1])
        trials = np.histogram(values, edges)[0]
        found = np.histogram(values, edges, weights=columns["found"])[0]
        low = np.maximum(edges[:-1], values.min())
        high = np.minimum(edges[1:], values.max())
        table = Table({"axis": [axis] * len(trials), "low": low, "high": high})
        parts.append(_with_errors(table, found, trials.astype(float))[trials > 0])
    profiles = vstack(parts)
    profiles.meta = parts[0].meta
    return profiles
