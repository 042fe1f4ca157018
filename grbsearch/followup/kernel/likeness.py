"""A likelihood times a Gaussian in the logarithms of all the pulses' parameters.

Samplers need independent priors, so a prior that ties pulses together rides on the likelihood.
"""

import math

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.model import PULSE_PARAMETERS, Model
from grbsearch.fit.native import Pointer, at, call
from grbsearch.fit.sampling.target import Routine

_FIRST, _SIZE, _N_PULSES, _N_FEATURES, _CONSTANT, _MEANS = range(2, 8)
_TAU, _XI = 1, 2


def times_gaussian(
    likelihood: Routine, model: Model, mean: Floats, covariance: Floats, ln_factor: float
) -> Routine:
    """`mean` runs pulse by pulse over ln amplitude, ln width, ln ξ, and perhaps ln γ and ln ν."""
    factor = np.linalg.cholesky(covariance)
    constant = ln_factor - np.log(np.diag(factor)).sum() - mean.size / 2 * math.log(math.tau)
    head = [0, 0, len(model.groups[0]), len(PULSE_PARAMETERS[model.pulse]), model.n_pulses]
    head += [mean.size // model.n_pulses, constant]
    data = np.r_[head, mean, np.zeros(mean.size), np.linalg.inv(factor).ravel()]
    return Routine(ln_likelihood, data, inner=[likelihood])


def ln_likelihood(theta: Pointer, out: Pointer, data: Pointer) -> float:
    n_pulses, n_features = int(data[_N_PULSES]), int(data[_N_FEATURES])
    n = n_pulses * n_features
    means, offsets, whitening = at(data, _MEANS), at(data, _MEANS + n), at(data, _MEANS + 2 * n)
    for k in range(n_pulses):
        values = at(theta, int(data[_FIRST] + k * data[_SIZE]) + 1)
        for j in range(n_features):
            offsets[k * n_features + j] = math.log(values[j]) - means[k * n_features + j]
        half = math.log(2) / (2 * values[_XI])
        offsets[k * n_features + _TAU] += 0.5 * math.log(4 * half * (half + 2))
    distance = 0.0
    for i in range(n):
        whitened = 0.0
        for j in range(i + 1):
            whitened += whitening[i * n + j] * offsets[j]
        distance += whitened * whitened
    return call((int(data[0]), int(data[1])), theta, out) + data[_CONSTANT] - distance / 2
