"""The catalogue as a whole: its peak-flux counts, and its short and long classes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, softmax
from scipy.stats import multivariate_normal

from grbsearch.core.interval import Interval
from grbsearch.core.lens import offset, ratio_at
from grbsearch.core.lightcurve import Floats

MIN_BURSTS = 30
"""Fewer than this give no slope and no mixture."""


@dataclass(frozen=True)
class FluxCounts:
    """N(>P) ∝ P^−slope, for the brighter half of the bursts, where the trigger misses none."""

    bursts: int
    min_flux: float
    """In photons/cm²/s."""
    slope: Interval
    magnification_bias: float
    """How many times more lenses there would be if that slope went on below the threshold."""
    magnification_bias_corrected: float
    """The same for the corrected density and the limits, where each echo must trigger too."""


@dataclass(frozen=True)
class BurstClass:
    """One Gaussian in log10 T90 (s) and log10 H32."""

    weight: float
    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]


def flux_counts(peak_fluxes: Floats, cmax_cmin: float) -> FluxCounts | None:
    """The maximum-likelihood slope with its central 90% range, or None for too few bursts."""
    fluxes = peak_fluxes[peak_fluxes > 0]
    floor = float(np.median(fluxes)) if len(fluxes) else np.inf
    logs = np.log(fluxes[fluxes > floor] / floor)
    if len(logs) < MIN_BURSTS:
        return None
    lower, upper = gammaincinv(len(logs), [0.05, 0.95]) / logs.sum()
    slope = Interval(float(1 / logs.mean()), float(lower), float(upper))
    # The first image makes the trigger. Its magnification is r/(r−1).
    y = offset(1 + cmax_cmin) * (np.arange(2000) + 0.5) / 2000
    bias = float(np.average((ratio_at(y) / (ratio_at(y) - 1)) ** slope.value, weights=y))
    if not 0.5 < slope.value < 2:
        return FluxCounts(len(logs), floor, slope, bias if slope.value < 2 else np.inf, np.inf)
    # The echo's magnification is 1/(r−1). The sum over bursts stops at those that trigger unlensed.
    y = np.geomspace(1e-6, 1e3, 4000)
    echoes = y**2 * (ratio_at(y) - 1) ** -slope.value
    corrected = float(echoes.sum() / np.minimum(echoes, y**2).sum())
    return FluxCounts(len(logs), floor, slope, bias, corrected)


def memberships(classes: tuple[BurstClass, ...], points: Floats) -> Floats:
    """The probability of each class for each point, shape (classes, points)."""
    logs = [
        np.log(c.weight) + np.atleast_1d(multivariate_normal.logpdf(points, c.mean, c.covariance))
        for c in classes
    ]
    return np.asarray(softmax(logs, axis=0))


def two_classes(points: Floats) -> tuple[BurstClass, ...]:
    """Short, then long: two Gaussians fitted to rows of (log10 T90, log10 H32) by EM."""
    if len(points) < MIN_BURSTS:
        return ()
    short = points[:, 0] <= np.quantile(points[:, 0], 0.25)
    shares = np.array([short, ~short]) + 1e-9
    for _ in range(500):
        classes = tuple(
            BurstClass(
                float(share.mean()),
                tuple(np.average(points, axis=0, weights=share).tolist()),
                # The small term keeps a class from collapsing onto one point.
                tuple(
                    map(
                        tuple,
                        (np.cov(points.T, aweights=share, ddof=0) + 1e-6 * np.eye(2)).tolist(),
                    )
                ),
            )
            for share in shares
        )
        previous, shares = shares, memberships(classes, points) + 1e-12
        if np.abs(shares - previous).max() < 1e-5:
            break
    return tuple(sorted(classes, key=lambda found: found.mean[0]))
