"""Weighted samples: their effective size, their tails, and resampling."""

import math

import numpy as np

from grbsearch.core.lightcurve import Floats, Ints


def normalised(ln_weights: Floats) -> Floats:
    weights = np.exp(ln_weights - ln_weights.max())
    return weights / weights.sum()


def logarithms(weights: Floats) -> Floats:
    return np.log(np.maximum(weights, 1e-300))


def ln_mean(ln_weights: Floats) -> float:
    top = ln_weights.max()
    return float(top + np.log(np.exp(ln_weights - top).mean()))


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Indices of `count` equal-weight draws, by systematic resampling."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1], "right")


def thin(ln_weights: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """At most `count` distinct indices, with ln weights that keep every sum unbiased.

    This is priority sampling (Duffield, Lund & Thorup 2007).
    """
    kept = np.flatnonzero(ln_weights > -np.inf)
    if len(kept) <= count:
        return kept, ln_weights[kept]
    priority = ln_weights + rng.standard_exponential(len(ln_weights))
    order = np.argpartition(-priority, count)
    return order[:count], np.maximum(ln_weights[order[:count]], priority[order[count]])


def flattening_power(ln_weights: Floats, size: float, highest: float = 1.0) -> float:
    """The largest power of the weights, up to `highest`, whose effective size reaches `size`."""
    finite = ln_weights[ln_weights > -np.inf]
    low, power = 0.0, highest
    if effective_size(normalised(power * finite)) >= size:
        return highest
    for _ in range(10):
        middle = (low + power) / 2
        enough = effective_size(normalised(middle * finite)) >= size
        low, power = (middle, power) if enough else (low, middle)
    return power


def pareto_k(weights: Floats) -> float:
    """The shape of a generalised Pareto fit to the largest weights (Zhang & Stephens 2009)."""
    count = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    tail = np.sort(np.partition(weights, -count - 1)[-count - 1 :])
    excess = tail[1:] - tail[0]
    quartile = max(excess[count // 4], 1e-100 * tail[-1])
    n_grid = 30 + int(math.sqrt(count))
    rates = (1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))) / (3 * quartile) + 1 / excess[-1]
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = normalised(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float(np.log1p(-rate * excess).mean())
