"""The rate of lenses with no threshold (after Farr et al. 2015, arXiv:1302.5341).

    L(Λ) = Π_bursts (1 − τ + τ R),    τ = Λ / bursts

Λ is the expected number of lenses whose delay the search gets right. R is their density over the
background's, at a burst's p-value and apparent mass. Both are counted in cells.

In L, all bursts with p > 0.01 share one cell. They are so many that a background which is off by a
fifth would pass for lenses, or hide them.
"""

from dataclasses import dataclass

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.reduce.significance import LN_MASSES, MASS_P_EDGES, FalseAlarmCurve, mass_kernel

_P_EDGES = np.array([1, *MASS_P_EDGES, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 0])
_CLASSES, _LOUD = len(_P_EDGES) - 1, len(MASS_P_EDGES)
_MASS_BANDWIDTH = 0.3
_POOLED_WORTH = 8.0
"""In injections: how far shares at one mass, or in one class, lean on those of all."""
_BADLY_MEASURED = 0.1
"""In injections."""
_P_VALUES_WORTH = 3.0
"""In bursts: how far the background's level leans on the p-values as they stand."""
_LEAST_SHARE = 0.01
_GRID = (np.arange(300) + 0.5) / 300


def cells_of(p_values: Floats, ln_masses: Floats) -> Ints:
    """The mass counts only where p < 0.1."""
    classes = np.searchsorted(-_P_EDGES[1:-1], -np.nan_to_num(p_values, nan=1.0), "left")
    places = np.abs(np.nan_to_num(ln_masses)[:, None] - LN_MASSES).argmin(axis=1)
    return classes * len(LN_MASSES) + places * (classes > 0)


def counts_in(cells: Ints, weights: Floats | None = None) -> Floats:
    return np.bincount(cells, weights, _CLASSES * len(LN_MASSES)).astype(float)


def background_shares(curve: FalseAlarmCurve, counts: Floats, *, least: bool = False) -> Floats:
    """p-values err on the high side, so they are lowered to fit the bursts' own `counts` between
    p = 0.1 and 0.01.

    To subtract too much would make a limit too strong, and echoes leak into the background. So a
    limit takes the `least` that counting allows.
    """
    seen = counts.reshape(_CLASSES, -1)[1:_LOUD].sum()
    expected = (_P_EDGES[1] - _P_EDGES[_LOUD]) * counts.sum()
    edges = _P_EDGES[1:-1] * min((seen + _P_VALUES_WORTH) / (expected + _P_VALUES_WORTH), 1)
    if least:
        bounds = np.interp(_P_EDGES[1:-1], curve.p_values[::-1], curve.lower[::-1])
        edges = edges * np.minimum.accumulate(np.clip(bounds / edges, _LEAST_SHARE, 1))
    return _joint(-np.diff(np.r_[1, edges, 0]), curve.ln_mass_density)


def lens_shares(cells: Ints, weights: Floats, pooled: Floats, background: Floats) -> Floats:
    """From injections that were found at the right delay, with their weights at one mass and at
    all."""
    own, others = (counts_in(cells, w).reshape(_CLASSES, -1) / w.sum() for w in (weights, pooled))
    effective = weights.sum() ** 2 / (weights**2).sum()
    classes = effective * own.sum(axis=1) + _POOLED_WORTH * others.sum(axis=1)
    masses = effective * _by_mass_class(own) @ mass_kernel(_MASS_BANDWIDTH).T
    masses += _POOLED_WORTH * masses.sum(axis=0) / (masses.sum() + _POOLED_WORTH)
    # A mass can be measured badly, so a little lies where false alarms do.
    false = _by_mass_class(background.reshape(_CLASSES, -1))
    return _joint(classes, masses + _BADLY_MEASURED * false / false.sum(axis=1, keepdims=True))


def _by_mass_class(shares: Floats) -> Floats:
    return np.add.reduceat(shares, np.arange(1, _LOUD + 1))


def _joint(classes: Floats, masses: Floats) -> Floats:
    rows = masses[np.clip(np.arange(_CLASSES), 1, _LOUD) - 1]
    shares = rows * (classes / classes.sum() / rows.sum(axis=1))[:, None]
    shares[0] = shares[0].sum() * (np.arange(len(LN_MASSES)) == 0)
    return shares.ravel()


@dataclass(frozen=True, eq=False)
class RateLikelihood:
    """On a grid that is even in √Λ, so that a Jeffreys prior weighs each point alike."""

    expected: Floats
    ratios: Floats
    bursts: float
    _ln_terms: Floats

    @classmethod
    def of(cls, lenses: Floats, background: Floats, counts: Floats) -> "RateLikelihood":
        bursts, loud = counts.sum(), slice(_LOUD * len(LN_MASSES), None)
        most = min((20 + 3 * counts[loud].sum()) / max(lenses[loud].sum(), 0.02), bursts)
        ratios, expected = lenses / np.where(background > 0, background, 1), most * _GRID**2
        joined = ratios.copy()
        joined[: loud.start] = lenses[: loud.start].sum() / background[: loud.start].sum()
        return cls(expected, ratios, bursts, np.log1p(np.outer(joined - 1, expected / bursts)))

    def posterior(self, counts: np.ndarray, *, flat: bool = False) -> Floats:
        """Under a Jeffreys prior, or a `flat` one as for a Poisson upper limit."""
        ln_l = counts @ self._ln_terms
        weights = np.exp(ln_l - ln_l.max(axis=-1, keepdims=True)) * (_GRID if flat else 1)
        return weights / weights.sum(axis=-1, keepdims=True)

    def omega(self, posterior: Floats, exposures: Floats, level: float) -> float:
        """A quantile of Λ over the exposure, which is one of equally likely values."""
        values = np.outer(self.expected, 1 / exposures).ravel()
        order, weights = np.argsort(values), np.repeat(posterior, len(exposures)) / len(exposures)
        return float(
            np.interp(level, np.cumsum(weights[order]) - weights[order] / 2, values[order])
        )

    def chance_lensed(self, counts: Floats) -> Floats:
        """For a burst in each cell."""
        shares = self.expected / self.bursts
        lensed = np.outer(self.ratios, shares)
        return lensed / (1 - shares + lensed) @ self.posterior(counts)
