"""Whether a fitted model describes the counts."""

from functools import cache

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from grbsearch.core.lightcurve import Floats, Ints

_RUN_LENGTHS = (1, 4, 16)
_FEWEST_RUNS = 5


def goodness_of_fit(counts: Ints, expected: Floats) -> tuple[float, float]:
    """A p-value, and the deviance over its expected value. `expected` has posterior draws in rows.

    At a posterior draw the deviance is distributed as it is at the truth, so no parameters need
    counting. Runs of bins are tested too, as a broad misfit hardly shows in single bins.
    Averaging over draws and allowing for several tests both make the p-value conservative.
    """
    lengths = [n for n in _RUN_LENGTHS if n == 1 or len(counts) >= n * _FEWEST_RUNS]
    p_values, reduced = [], []
    for length in lengths:
        firsts = np.arange(0, len(counts), length)
        means = np.add.reduceat(expected, firsts, axis=1)
        deviance = _deviance(np.add.reduceat(counts, firsts), means).sum(axis=1).mean()
        ln_means, *tables = _deviance_moments()
        mean, variance = (np.interp(np.log(means), ln_means, t).sum(axis=1).mean() for t in tables)
        # A scaled χ² with these moments stays right where bins hold only a few counts.
        scale = variance / (2 * mean)
        p_values.append(chdtrc(mean / scale, deviance / scale))
        reduced.append(deviance / mean)
    return float(min(1, len(lengths) * min(p_values))), float(reduced[0])


def _deviance(counts: Ints, means: Floats) -> Floats:
    return 2 * (means - counts + xlogy(counts, counts / means))


@cache
def _deviance_moments() -> tuple[Floats, Floats, Floats]:
    """ln of a bin's expected counts, with the mean and variance of its deviance."""
    means, counts = np.geomspace(1e-6, 500, 200)[:, None], np.arange(800)
    chances = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
    deviance = _deviance(counts, means)
    first, second = (chances * deviance).sum(axis=1), (chances * deviance**2).sum(axis=1)
    return np.log(means[:, 0]), first, second - first**2
