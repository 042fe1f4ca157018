"""Force one delay and one flux ratio on channels that were fitted apart.

With p_i the posterior of (delay, echo amplitude) in channel i and π their shared prior,
Z = ∫ π Π_i (Z_i p_i / π). Each p_i is a kernel density estimate from the fit's samples.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
from scipy import special

from grbsearch.core.interval import Interval
from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import Floats
from grbsearch.fit.result import FitResult
from grbsearch.fit.settings import Prior

_PARAMETERS = ("delay", "echo_amplitude")
_CELLS = 160
_DRAWS = 20_000
_FOLDS = 4
# If less of the product than this rests on samples, and the rest on assumed tails, it is a guess.
_LEAST_SAMPLED = 0.5
# Below this share of the posterior at r > 1, there is no point-mass solution to speak of.
_LEAST_PHYSICAL = 0.05


@dataclass(frozen=True, eq=False)
class Combination:
    """The combined posterior, and what the combination adds to the summed ln BF."""

    ln_coherence: float
    ln_coherence_err: float
    consistent: bool
    """Whether the channels' posteriors overlap. If not, `ln_coherence` is only indicative."""
    delay: Interval
    flux_ratio: Interval
    mass: Interval
    delay_samples: Floats
    flux_ratio_samples: Floats


def combine_channels(fits: Sequence[FitResult], seed: int = 0) -> Combination:
    """Combine lensed fits of different channels, which share their priors on the two values."""
    priors = [getattr(fits[0].priors, name) for name in _PARAMETERS]
    samples = [np.array([fit.samples[name] for name in _PARAMETERS]) for fit in fits]
    return combine_samples(samples, priors, seed)


def combine_samples(samples: Sequence[Floats], priors: Sequence[Prior], seed: int) -> Combination:
    """`samples` has an array of shape (2, n) for each channel: delays and echo amplitudes."""
    rng = np.random.default_rng(seed)
    if len(samples) == 1:
        return _summarise(0.0, 0.0, True, samples[0])
    edges = [_cell_edges([s[axis] for s in samples], prior) for axis, prior in enumerate(priors)]
    ln_prior = np.add.outer(*map(Prior.ln_mass, priors, edges))

    def ln_product(masses: Iterable[Floats]) -> Floats:
        return ln_prior + sum(np.log(np.maximum(mass, 1e-300)) - ln_prior for mass in masses)

    estimates = [_cell_mass(channel, edges) for channel in samples]
    ln_mass = ln_product(estimate.sum(axis=0) for estimate in estimates)
    ln_sampled = special.logsumexp(ln_product(estimate[0] for estimate in estimates))
    ln_total = float(special.logsumexp(ln_mass))
    folds = [
        special.logsumexp(ln_product(_cell_mass(s[:, fold::_FOLDS], edges).sum(0) for s in samples))
        for fold in range(_FOLDS)
    ]
    mass = np.exp(ln_mass - ln_total)
    cells = np.unravel_index(rng.choice(mass.size, _DRAWS, p=mass.ravel() / mass.sum()), mass.shape)
    draws = np.array([rng.uniform(e[i], e[i + 1]) for e, i in zip(edges, cells, strict=True)])
    error = float(np.std(folds, ddof=1) / np.sqrt(_FOLDS))
    return _summarise(ln_total, error, bool(np.exp(ln_sampled - ln_total) >= _LEAST_SAMPLED), draws)


def mass_interval(delays: Floats, flux_ratios: Floats) -> Interval:
    """The redshifted mass, from the samples that a point mass can produce."""
    masses = redshifted_mass(delays, flux_ratios)
    physical = masses[np.isfinite(masses)]
    if physical.size < _LEAST_PHYSICAL * masses.size:
        return Interval(nan, nan, nan)
    return Interval.of_samples(physical)


def _summarise(ln_coherence: float, error: float, consistent: bool, draws: Floats) -> Combination:
    delays, ratios = draws[0], 1 / draws[1]
    return Combination(
        ln_coherence=ln_coherence,
        ln_coherence_err=error,
        consistent=consistent,
        delay=Interval.of_samples(delays),
        flux_ratio=Interval.of_samples(ratios),
        mass=mass_interval(delays, ratios),
        delay_samples=delays,
        flux_ratio_samples=ratios,
    )


def _cell_edges(values: Sequence[Floats], prior: Prior) -> Floats:
    """Fine where any channel has samples, and covering the rest of the prior coarsely."""
    pooled = np.concatenate(values)
    dense = np.quantile(pooled, np.linspace(0, 1, _CELLS))
    even = np.linspace(pooled.min(), pooled.max(), _CELLS // 2)
    whole = np.linspace(prior.low, prior.high, _CELLS // 8)
    return np.unique(np.clip(np.concatenate([dense, even, whole]), prior.low, prior.high))


def _cell_mass(samples: Floats, edges: Sequence[Floats]) -> Floats:
    """The posterior mass in each cell, in two layers: from the samples, and from the tails."""
    n = samples.shape[1]
    kernels, tails = [], []
    for values, axis in zip(samples, edges, strict=True):
        scale = max(_mode_width(values), 1e-9 * (axis[-1] - axis[0]))
        bandwidth = scale * n ** (-1 / 6)
        cumulative = special.ndtr((axis[:, None] - values) / bandwidth)
        # Each kernel keeps its whole weight inside the prior.
        kernels.append(np.diff(cumulative, axis=0) / (cumulative[-1] - cumulative[0]))
        tail = np.diff(np.arctan((axis - np.median(values)) / scale))
        tails.append(tail / tail.sum())
    # One sample's weight goes to heavy tails: n samples cannot rule out anything rarer.
    return np.array([kernels[0] @ kernels[1].T, np.outer(*tails)]) / (n + 1)


def _mode_width(values: Floats) -> float:
    """σ of a Gaussian with the same densest quarter, so that a second mode does not widen it."""
    ordered = np.sort(values)
    quarter = max(1, ordered.size // 4)
    return float((ordered[quarter:] - ordered[:-quarter]).min() / (2 * special.ndtri(0.625)))
