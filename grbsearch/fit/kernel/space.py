"""A model's prior, and the coordinates that it is sampled in.

Most coordinates are the logit of a parameter's place in its range. The rest straighten the
model's degeneracies: see `shapes.encode`, `_phase_shift`, `_visibility` and `_slow_level`.

Pulses share one prior, so swapping two changes nothing. Points keep them in the order of their
rise, with the density raised by n!, which gives the same evidence as ordering their starts.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit import simd
from grbsearch.fit.kernel import layout, shapes
from grbsearch.fit.model import Model, prior_name
from grbsearch.fit.native import Pointer, at, helper, routine
from grbsearch.fit.sampling.target import Routine, Space
from grbsearch.fit.settings import Prior, Priors
from grbsearch.fit.simd import LANES

_N_DIM, _STRIDE, _LN_ORDERINGS, _FULL_PHASE = range(layout.OWN, layout.OWN + 4)
_PROBES = layout.HEADER - LANES
# After the header comes a table with these rows, and a column for each parameter.
_LOW, _HIGH, _BASE, _RANGE, _IS_LOG, _IS_LOGIT, _MEAN, _PRECISION, _LN_NORM = range(9)
_VALUES, _FACTORS = range(9, 11)  # scratch
_TIME, _AMPLITUDE, _TAU, _OMEGA, _PHASE = range(layout.RESIDUAL_SIZE)


def model_space(model: Model, priors: Priors, first: float, last: float) -> Space:
    """The space of `model.parameters`, for data that run from `first` to `last`."""
    priors = priors.resolved(first, last)
    header = layout.header(model, first, last)
    header[_LN_ORDERINGS] = math.lgamma(model.n_pulses + 1) + math.lgamma(model.n_residuals + 1)
    header[_FULL_PHASE] = priors.residual_phase == Priors().residual_phase
    header[_PROBES:] = first + (last - first) * (np.arange(LANES) + 0.5) / LANES
    replaced = shapes.REPLACED.get(model.pulse, ())
    if model.n_residuals:
        replaced += ("background", "residual_amplitude")
    names = [prior_name(parameter) for parameter in model.parameters]
    columns = [(getattr(priors, name), name not in replaced) for name in names]
    families = [model.parameters.index(group[0]) for group in model.groups]
    families = [names.index(names[first]) for first in families]
    return _pack(header, columns, [len(group) for group in model.groups], families)


def independent_space(priors: Sequence[Prior]) -> Space:
    """The space of any parameters that have independent priors."""
    columns = [(prior, True) for prior in priors]
    return _pack(np.zeros(layout.HEADER), columns, [1] * len(priors), range(len(priors)))


def _pack(
    header: Floats, columns: list[tuple[Prior, bool]], sizes: list[int], families: Sequence[int]
) -> Space:
    table = np.zeros((_FACTORS + 1, simd.padded(len(columns))))
    for column, (prior, is_logit) in zip(table.T, columns, strict=False):
        is_log = prior.kind == "log_uniform"
        base, top = np.log([prior.low, prior.high]) if is_log else (prior.low, prior.high)
        column[:_MEAN] = prior.low, prior.high, base, top - base, is_log, is_logit
        mass = top - base
        if prior.mean is not None and prior.sigma is not None:
            column[_MEAN], column[_PRECISION] = prior.mean, 1 / prior.sigma
            ends = [math.erf((end - prior.mean) / prior.sigma / 2**0.5) for end in (base, top)]
            mass = prior.sigma * math.sqrt(math.pi / 2) * (ends[1] - ends[0])
        column[_LN_NORM] = math.log((top - base if is_logit else 1) / mass)
    header[_N_DIM], header[_STRIDE] = len(columns), table.shape[1]
    data = np.concatenate([header, table.ravel()])
    blocks = tuple(pairwise(accumulate(sizes, initial=0)))
    routines = Routine(from_cube, data), Routine(encode, data), Routine(decode, data, width=2)
    return Space(*routines, blocks, tuple(families))


@helper
def _row(data: Pointer, row: int) -> Pointer:
    return at(data, layout.HEADER + row * int(data[_STRIDE]))


@helper
def _parts(data: Pointer, residuals: int) -> tuple[int, int, int]:
    """The first index, size and number of the pulses (0) or of the residuals (1)."""
    if residuals:
        first = int(data[layout.FIRST_RESIDUAL])
        return first, layout.RESIDUAL_SIZE, int(data[layout.N_RESIDUALS])
    first = int(data[layout.FIRST_PULSE])
    return first, int(data[layout.PULSE_SIZE]), int(data[layout.N_PULSES])


@helper
def _phase_shift(residual: Pointer, data: Pointer) -> float:
    """The phase gained from time zero to where a residual is seen, and its phase measured."""
    weight = 1 / (1 + (2.5 * residual[_TAU] / data[layout.SPAN]) ** 2)
    return residual[_OMEGA] * (weight * residual[_TIME] + (1 - weight) * data[layout.MIDDLE])


@helper
def _visibility(residual: Pointer, phase: float) -> float:
    """A residual's rms over that of its envelope. The data measure this times the amplitude."""
    coherence = math.exp(-0.5 * (residual[_OMEGA] * residual[_TAU]) ** 2)
    return math.sqrt(0.501 + 0.5 * coherence * math.cos(2 * phase))


@helper
def _wrap(phase: float) -> float:
    return phase - math.tau * np.floor(phase / math.tau + 0.5)


@helper
def _slow_level(theta: Pointer, data: Pointer) -> float:
    """The mean of those residuals that vary so slowly that they pass for background."""
    first, size, count = _parts(data, 1)
    echo, step = int(data[layout.ECHO]), data[layout.SPAN] / LANES
    probes = simd.load(data, _PROBES)
    level = 0.0
    for k in range(count):
        residual = at(theta, first + k * size)
        slowness = 1 / (1 + (0.5 * residual[_OMEGA] * step) ** 4 + (step / residual[_TAU]) ** 4)
        values = shapes.residual(probes, residual)
        if echo:
            values += theta[echo + 1] * shapes.residual(probes - theta[echo], residual)
        level += slowness * simd.total(values) / LANES
    return level


@helper
def _gaussian_quantile(share: float, low: float, high: float) -> float:
    """The quantile of a standard normal distribution that is cut at `low` and `high`."""
    wanted = (1 - share) * math.erf(low / 2**0.5) + share * math.erf(high / 2**0.5)
    low, high = max(low, -9.0), min(high, 9.0)
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if math.erf(middle / 2**0.5) < wanted else (low, middle)
    return (low + high) / 2


@routine
def from_cube(cube: Pointer, theta: Pointer, data: Pointer) -> float:
    n_dim = int(data[_N_DIM])
    for i in range(n_dim):
        theta[i] = cube[i]
    for residuals in range(2):
        # Order statistics: each time is the least of those that remain.
        first, size, count = _parts(data, residuals)
        room = 1.0
        for k in range(count):
            room *= (1 - theta[first + k * size]) ** (1 / (count - k))
            theta[first + k * size] = 1 - room
    for i in range(n_dim):
        base, extent = _row(data, _BASE)[i], _row(data, _RANGE)[i]
        mean, precision = _row(data, _MEAN)[i], _row(data, _PRECISION)[i]
        if precision:
            low = (base - mean) * precision
            quantile = _gaussian_quantile(theta[i], low, low + extent * precision)
            theta[i] = mean + quantile / precision
        else:
            value = base + extent * theta[i]
            theta[i] = math.exp(value) if _row(data, _IS_LOG)[i] else value
    return 0.0


@routine
def encode(theta: Pointer, point: Pointer, data: Pointer) -> float:
    n_dim = int(data[_N_DIM])
    for i in range(n_dim):
        point[i] = theta[i]
    first, size, n_residuals = _parts(data, 1)
    for k in range(n_residuals):
        residual, coordinates = at(theta, first + k * size), at(point, first + k * size)
        phase = residual[_PHASE] + _phase_shift(residual, data)
        coordinates[_AMPLITUDE] = math.log(residual[_AMPLITUDE] * _visibility(residual, phase))
        if data[_FULL_PHASE]:
            coordinates[_PHASE] = _wrap(phase)
    for i in range(n_dim):
        if not _row(data, _IS_LOGIT)[i]:
            continue
        value = math.log(point[i]) if _row(data, _IS_LOG)[i] else point[i]
        share = min(max((value - _row(data, _BASE)[i]) / _row(data, _RANGE)[i], 1e-15), 1 - 1e-15)
        point[i] = math.log(share / (1 - share))
    if n_residuals:
        point[0] = math.asinh(theta[0] + _slow_level(theta, data))
    first, size, n_pulses = _parts(data, 0)
    for k in range(n_pulses):
        i = first + k * size
        shapes.encode(int(data[layout.SHAPE]), at(theta, i), at(point, i), data[layout.SPAN])
    for residuals in range(2):
        first, size, count = _parts(data, residuals)
        for _ in range(count - 1):
            for k in range(count - 1):
                i = first + k * size
                if point[i] > point[i + size]:
                    for j in range(i, i + size):
                        point[j], point[j + size] = point[j + size], point[j]
    return 0.0


@routine
def decode(point: Pointer, out: Pointer, data: Pointer) -> float:
    for residuals in range(2):
        first, size, count = _parts(data, residuals)
        for k in range(count - 1):
            if point[first + k * size] > point[first + (k + 1) * size]:
                return -math.inf
    n_dim, values = int(data[_N_DIM]), _row(data, _VALUES)
    for i in range(n_dim):
        values[i] = point[i]
    factors = _row(data, _FACTORS)
    for i in range(0, n_dim, LANES):
        odds = simd.exp(simd.load(values, i))
        rest = 1 / (1 + odds)
        value = simd.load(_row(data, _BASE), i) + simd.load(_row(data, _RANGE), i) * odds * rest
        is_log, is_logit = simd.load(_row(data, _IS_LOG), i), simd.load(_row(data, _IS_LOGIT), i)
        simd.store(values, i, simd.if_positive(is_log, simd.exp(value), value))
        simd.store(factors, i, simd.if_positive(is_logit, odds * rest * rest, 1.0))

    code, reach = int(data[layout.SHAPE]), data[layout.SPAN]
    first, size, n_pulses = _parts(data, 0)
    for k in range(n_pulses):
        i = first + k * size
        factors[i] *= shapes.decode(code, at(point, i), at(values, i), reach)
    first, size, n_residuals = _parts(data, 1)
    for k in range(n_residuals):
        i = first + k * size
        residual = at(values, i)
        phase, shift = residual[_PHASE], _phase_shift(residual, data)
        if data[_FULL_PHASE]:
            residual[_PHASE] = _wrap(phase - shift)
        else:
            phase += shift
        amplitude = math.exp(point[i + _AMPLITUDE]) / _visibility(residual, phase)
        residual[_AMPLITUDE] = factors[i + _AMPLITUDE] = amplitude
    if n_residuals:
        level = math.sinh(point[0])
        values[0] = level - _slow_level(values, data)
        factors[0] = math.sqrt(1 + level * level)

    for i in range(n_dim):
        out[i] = values[i]
        if not _row(data, _IS_LOGIT)[i]:
            if not _row(data, _LOW)[i] <= values[i] <= _row(data, _HIGH)[i]:
                return -math.inf
            if _row(data, _IS_LOG)[i]:
                factors[i] /= values[i]
    for i in range(0, n_dim, LANES):
        score = simd.load(values, i) - simd.load(_row(data, _MEAN), i)
        score *= simd.load(_row(data, _PRECISION), i)
        ln_factor = simd.log(simd.load(factors, i)) + simd.load(_row(data, _LN_NORM), i)
        simd.store(factors, i, ln_factor - 0.5 * score * score)
    ln_density = data[_LN_ORDERINGS]
    for i in range(n_dim):
        out[n_dim + i] = factors[i]
        ln_density += factors[i]
    return ln_density
