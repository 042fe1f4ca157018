"""Integrate over the parameters that several channels share, on a grid of cells.

Given the shared parameters φ the channels are independent, so Z = ∫ π(φ) Π_c Z_c(φ) dφ. For
each posterior sample of a channel, its own parameters are held and its likelihood is computed
in every cell. Normalised, that is a Gibbs step in φ, so its mean over the samples is an unbiased
estimate of the channel's evidence in each cell. Nothing is smoothed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import logsumexp

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.fit.sampling.target import Routine
from grbsearch.fit.sampling.weights import effective_size, normalised
from grbsearch.fit.settings import Prior, distribution

_PILOT_SAMPLES, _SAMPLES = 100, 2000
_PILOT_EDGES = 9
_CELLS = {1: 60, 2: 18}
_ROWS_AT_ONCE = 20_000
_POOL = 16
_FLOOR = -1e30


@dataclass(frozen=True, eq=False)
class Channel:
    """A channel's posterior samples in rows, and where the shared parameters are among them."""

    likelihood: Routine
    rows: Floats
    columns: tuple[int, ...]
    priors: tuple[Prior, ...]
    """Those that the shared parameters were sampled under. They may differ from the joint ones."""
    ess: float


@dataclass(frozen=True, eq=False)
class _Scan:
    nodes: list[Floats]
    """For each axis, the value at which each sample met each interval."""
    ln_shares: Floats
    """Shape (samples, cells). The mean is a cell's levelled evidence over that of the fit."""


@dataclass(frozen=True, eq=False)
class Integral:
    """ln of the joint evidence over the product of the channels' own, and the joint posterior."""

    ln_gain: float
    error: float
    ess: tuple[float, ...]
    """For each channel, the effective number of its samples that bear on the result."""
    rows: list[Floats]
    """For each channel, draws whose shared parameters are the same in every channel."""


def integrate(
    channels: Sequence[Channel], priors: Sequence[Prior], n_draws: int, rng: np.random.Generator
) -> Integral:
    edges = [_pilot_edges(channels, axis, prior) for axis, prior in enumerate(priors)]
    for count in (_PILOT_SAMPLES, _SAMPLES):
        ln_prior = _ln_prior_mass(priors, edges)
        scans = [_scan(c, channels, count, priors, edges, rng) for c in channels]
        ln_means = [logsumexp(s.ln_shares, axis=0) - math.log(len(s.ln_shares)) for s in scans]
        ln_joint = _ln_product(ln_prior.ravel(), ln_means)
        posterior = normalised(ln_joint)
        if count == _PILOT_SAMPLES:
            edges = _refined(edges, posterior.reshape(ln_prior.shape))

    ln_gain, variance, sizes = float(logsumexp(ln_joint)), 0.0, []
    for channel, scan, ln_mean in zip(channels, scans, ln_means, strict=True):
        influence = np.exp(scan.ln_shares - ln_mean) @ posterior
        # Resampled draws repeat, so they are worth less than their number.
        worth = 1 / (1 / len(influence) + 1 / max(channel.ess, 1))
        variance += influence.var() / worth
        sizes.append(effective_size(influence) * worth / len(influence))
    # The cells' own error goes as their width squared, so doubling them shows it three times.
    halved = [_merged(ln.reshape(ln_prior.shape)) for ln in (ln_prior, *ln_means)]
    coarseness = (ln_gain - logsumexp(_ln_product(halved[0], halved[1:]))) / 3
    cells = rng.choice(posterior.size, n_draws, p=posterior)
    rows = _draw(channels, scans, cells, ln_prior.shape, rng)
    return Integral(ln_gain, math.sqrt(variance + coarseness**2), tuple(sizes), rows)


def _ln_product(ln_prior: Floats, ln_masses: Sequence[Floats]) -> Floats:
    return ln_prior + sum(ln_mass - ln_prior for ln_mass in ln_masses)


def _ln_prior_mass(priors: Sequence[Prior], edges: Sequence[Floats]) -> Floats:
    return reduce(np.add.outer, map(Prior.ln_mass, priors, edges))


def _merged(ln_mass: Floats) -> Floats:
    for axis, size in enumerate(ln_mass.shape):
        ln_mass = np.logaddexp.reduceat(ln_mass, np.arange(0, size, 2), axis=axis)
    return ln_mass


def _pilot_edges(channels: Sequence[Channel], axis: int, prior: Prior) -> Floats:
    pooled = np.concatenate([c.rows[:, c.columns[axis]] for c in channels])
    shares = np.r_[0, 0.01, np.linspace(0.03, 0.97, _PILOT_EDGES * min(len(channels), 4)), 0.99, 1]
    return np.unique(np.r_[prior.low, np.quantile(pooled, shares), prior.high])


def _refined(edges: Sequence[Floats], posterior: Floats) -> list[Floats]:
    """Widths that go as density^(−1/3), which makes the error of so many cells the least."""
    refined = []
    for axis, old in enumerate(edges):
        mass = np.moveaxis(posterior, axis, 0).reshape(len(old) - 1, -1).sum(axis=1)
        need = np.r_[0, np.cumsum(np.cbrt(mass * np.diff(old) ** 2))]
        inner = np.interp(np.linspace(0, need[-1], _CELLS[len(edges)])[1:-1], need, old)
        tails = np.interp([1e-4, 1 - 1e-4], np.r_[0, np.cumsum(mass)], old)
        refined.append(np.unique(np.r_[old[0], inner, tails, old[-1]]))
    return refined


def _scan(
    channel: Channel,
    channels: Sequence[Channel],
    count: int,
    priors: Sequence[Prior],
    edges: Sequence[Floats],
    rng: np.random.Generator,
) -> _Scan:
    rows, ln_prior = channel.rows[:count], _ln_prior_mass(priors, edges).ravel()
    shape = tuple(len(axis) - 1 for axis in edges)
    places = np.indices(shape).reshape(len(shape), -1)
    nodes, (ln_tilt, ln_level) = [], np.zeros((2, len(rows), ln_prior.size))
    for axis, column in enumerate(channel.columns):
        prior, own = distribution(priors[axis]), distribution(channel.priors[axis])
        bounds, levels = edges[axis], prior.cdf(edges[axis])
        values = prior.ppf(rng.uniform(levels[:-1], levels[1:], (len(rows), shape[axis])))
        values = np.clip(values, bounds[:-1], bounds[1:])
        # The step is exact only if each sample keeps its own value in the interval it lies in.
        values[np.arange(len(rows)), np.searchsorted(bounds[1:-1], rows[:, column])] = rows[
            :, column
        ]
        nodes.append(values)
        if any(other.priors[axis] != priors[axis] for other in channels):
            tilt = np.nan_to_num(own.logpdf(values) - prior.logpdf(values), nan=0.0, neginf=0.0)
            ln_tilt += tilt[:, places[axis]]
            ln_level += _levelling(channel, channels, axis, values)[:, places[axis]]

    ln_l = np.empty_like(ln_tilt)
    step = max(1, _ROWS_AT_ONCE // ln_prior.size)
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        moved = np.repeat(rows[part], ln_prior.size, axis=0)
        for axis, column in enumerate(channel.columns):
            moved[:, column] = nodes[axis][part, places[axis]].ravel()
        ln_l[part] = channel.likelihood(moved)[0].reshape(-1, ln_prior.size)
    ln_mass = np.maximum(ln_l, _FLOOR) + ln_prior
    return _Scan(nodes, ln_mass + ln_level - logsumexp(ln_mass + ln_tilt, axis=1, keepdims=True))


def _levelling(channel: Channel, channels: Sequence[Channel], axis: int, values: Floats) -> Floats:
    """ln of a factor whose product over the channels is 1 everywhere.

    Channels that disagree slope steeply against each other, which cell means would blur. Their
    own priors were chosen to cancel those slopes.
    """
    pooled = np.concatenate([c.rows[:, c.columns[axis]] for c in channels])
    held = np.clip(values, pooled.min(), pooled.max())
    mean = sum(distribution(c.priors[axis]).logpdf(held) for c in channels) / len(channels)
    return distribution(channel.priors[axis]).logpdf(held) - mean


def _draw(
    channels: Sequence[Channel],
    scans: Sequence[_Scan],
    cells: Ints,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> list[Floats]:
    intervals = np.unravel_index(cells, shape)
    pools = [
        _in_cells(channel, scan, cells, intervals, rng)
        for channel, scan in zip(channels, scans, strict=True)
    ]
    shared = []
    for axis in range(len(shape)):
        # Within a cell, the channel that measures this parameter best has the last word.
        best = int(np.argmin([c.rows[:, c.columns[axis]].std() for c in channels]))
        shared.append(pools[best][:, 0, channels[best].columns[axis]])
    return [
        _suited(channel, pool, np.column_stack(shared), rng)
        for channel, pool in zip(channels, pools, strict=True)
    ]


def _in_cells(
    channel: Channel, scan: _Scan, cells: Ints, intervals: Sequence[Ints], rng: np.random.Generator
) -> Floats:
    """A pool of the channel's posterior within each of `cells`: (draws, pool, parameters)."""
    picks = np.empty((len(cells), _POOL), dtype=np.int64)
    for cell in np.unique(cells):
        here, chances = cells == cell, normalised(scan.ln_shares[:, cell])
        picks[here] = rng.choice(len(chances), (here.sum(), _POOL), p=chances)
    pools = channel.rows[picks]
    for column, nodes, interval in zip(channel.columns, scan.nodes, intervals, strict=True):
        pools[..., column] = nodes[picks, interval[:, None]]
    return pools


def _suited(channel: Channel, pools: Floats, shared: Floats, rng: np.random.Generator) -> Floats:
    """One row of each pool, moved to `shared` and chosen by how well it bears the move.

    A cell can be wider than a sharp pulse may shift, so a row moved blindly may not fit at all.
    """
    moved = pools.copy()
    moved[..., channel.columns] = shared[:, None]
    before, after = (
        np.maximum(channel.likelihood(rows.reshape(-1, rows.shape[-1]))[0], _FLOOR)
        for rows in (pools, moved)
    )
    scores = (after - before + rng.gumbel(size=before.size)).reshape(-1, _POOL)
    return moved[np.arange(len(moved)), scores.argmax(axis=1)]
