"""Likelihoods that integrate to 1, inside a uniform prior on [−10, 10] in each dimension."""

import math

import numpy as np

from grbsearch.fit.kernel.space import independent_space
from grbsearch.fit.sampling.target import Routine, Target
from grbsearch.fit.settings import Prior

WIDTH = 20
GAUSSIAN, TWO_MODES, BANANA, HALF_FORBIDDEN, DOUBLED = range(5)
"""The last is the Gaussian times 2: a wrong likelihood."""


def ln_likelihood(x, _, data):
    kind, n_dim = data[0], int(data[1])
    if kind == HALF_FORBIDDEN and x[0] < 0:
        return -math.inf
    total = other = -0.5 * n_dim * math.log(math.tau)
    for i in range(n_dim):
        # Each value is centred on a function of the one before, which keeps the integral at 1.
        centre, sigma = (0.6 * x[i - 1], 0.3) if i else (0.0, 0.8)
        if kind == BANANA and i % 2:
            centre, sigma = 0.8 * x[i - 1] ** 2 - 5, 0.1
        total -= 0.5 * ((x[i] - centre) / sigma) ** 2 + math.log(sigma)
        other -= 0.5 * ((x[i] - 5) / 0.25) ** 2 + math.log(0.25)
    if kind == TWO_MODES:
        return np.logaddexp(total + math.log(0.7), other + math.log(0.3))
    return total + math.log(2) if kind >= HALF_FORBIDDEN else total


def problem(kind, n_dim):
    """The target and its true ln Z."""
    space = independent_space([Prior(low=-WIDTH / 2, high=WIDTH / 2)] * n_dim)
    return Target(space, Routine(ln_likelihood, np.array([kind, n_dim], float))), -n_dim * math.log(
        WIDTH
    )
