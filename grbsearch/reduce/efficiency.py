"""The share of injected echoes that the search found, by delay, flux ratio and brightness."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from astropy.table import Table, vstack
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from grbsearch.calibrate.records import InjectionOutcome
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


def _columns(echoes: Sequence[InjectionOutcome]) -> dict[str, Floats]:
    names = ("delay", "t50", "flux_ratio", "significance", "found")
    columns = {name: np.array([getattr(echo, name) for echo in echoes], float) for name in names}
    return columns | {"separation": columns["delay"] / columns["t50"]}


def _with_errors(table: Table, found: Floats, trials: Floats) -> Table:
    table["trials"], table["found"] = trials.astype(int), found.astype(int)
    table["efficiency"] = np.where(trials > 0, found / np.maximum(trials, 1), np.nan)
    table["efficiency_lower"], table["efficiency_upper"] = binomial_interval(found, trials)
    table.meta["comments"] = ["Ranges are Clopper-Pearson, central 90%. separation = delay / T50."]
    return table


@dataclass(frozen=True, eq=False)
class EfficiencyMap:
    """Trials and successes in each cell of `AXES`, and the bounds of what was tried."""

    trials: Floats
    found: Floats
    min_separation: float
    max_flux_ratio: float
    min_significance: float

    @classmethod
    def of(cls, echoes: Sequence[InjectionOutcome]) -> "EfficiencyMap":
        """From at least one injection."""
        columns = _columns(echoes)
        cells, size = _cell(*(columns[name] for name in AXES)), int(np.prod(SHAPE))
        return cls(
            np.bincount(cells, minlength=size).astype(float),
            np.bincount(cells, columns["found"], minlength=size).astype(float),
            float(columns["separation"].min()),
            float(columns["flux_ratio"].max()),
            float(columns["significance"].min()),
        )

    def cell(self, separation: Floats, flux_ratio: Floats, significance: Floats) -> Ints:
        """Each echo's cell, or one past the last if it is harder than any that was tried."""
        tried = (separation >= self.min_separation) & (flux_ratio <= self.max_flux_ratio)
        tried &= significance >= self.min_significance
        return np.where(tried, _cell(separation, flux_ratio, significance), len(self.trials))

    @cached_property
    def _lenders(self) -> Ints:
        """For each cell, itself if it has trials; else the nearest that has and is no easier."""
        places = np.array(list(np.ndindex(SHAPE)))
        harder_by = (places[:, None] - places[None]) * [1, -1, 1]
        usable = (harder_by >= 0).all(axis=2) & (self.trials > 0)
        distance = np.where(usable, harder_by @ [3, 1, 3], np.inf)
        return np.append(np.where(usable.any(axis=1), distance.argmin(axis=1), -1), -1)

    def values(self) -> Floats:
        """The efficiency for each value of `cell`. It is 0 where no trial vouches for more."""
        return np.append(self.found / np.maximum(self.trials, 1), 0)[self._lenders]

    @cached_property
    def deviations(self) -> Floats:
        """Draws of the binomial error of `values`, each cell's with a mean of 0."""
        rng, count = np.random.default_rng(0), 400
        draws = rng.beta(self.found + 0.5, self.trials - self.found + 0.5, (count, len(self.found)))
        return np.pad(draws - draws.mean(axis=0), ((0, 0), (0, 1)))[:, self._lenders]

    def table(self) -> Table:
        """One row for each cell."""
        bins = [list(pairwise(edges)) for edges in AXES.values()]
        names = [f"{axis}_{end}" for axis in AXES for end in ("low", "high")]
        table = Table(np.reshape(list(product(*bins)), (-1, len(names))), names=names)
        return _with_errors(table, self.found, self.trials)


def efficiency_profiles(echoes: Sequence[InjectionOutcome]) -> Table:
    """Efficiency along one axis at a time (delay in seconds), over all trials."""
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
