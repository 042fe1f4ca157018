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
from grbsearch.fit.kernel.signal import changed
from grbsearch.fit.lean import helper
from grbsearch.fit.model import Model, prior_name
from grbsearch.fit.native import Pointer, at
from grbsearch.fit.sampling.target import Routine, Space
from grbsearch.fit.settings import Prior, Priors
from grbsearch.fit.simd import LANES

_N_DIM, _LN_ORDERINGS, _FULL_PHASE = range(layout.OWN, layout.OWN + 3)
_PROBES, _PROBED = layout.HEADER - LANES, layout.HEADER - 2 * LANES
# After the header comes a table with these rows, and a column for each parameter.
_COLUMNS = 48
_ROWS = range(layout.HEADER, layout.HEADER + 15 * _COLUMNS, _COLUMNS)
_LOW, _HIGH, _BASE, _RANGE, _IS_LOG, _IS_REPLACED, _MEAN, _PRECISION, _LN_NORM, _USED = _ROWS[:10]
# Scratch. The last three keep each pulse's and residual's decoding until its coordinates change.
_VALUES, _FACTORS, _SEEN, _KEPT_VALUES, _KEPT_FACTORS = _ROWS[10:]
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
    if len(columns) > _COLUMNS:
        raise ValueError(f"a space has at most {_COLUMNS} parameters, not {len(columns)}")
    data = np.r_[header, np.zeros(len(_ROWS) * _COLUMNS)]
    data[_N_DIM], data[_SEEN : _SEEN + _COLUMNS] = len(columns), np.nan
    for i, (prior, is_logit) in enumerate(columns):
        column, is_log = data[i:], prior.kind == "log_uniform"
        base, top = np.log([prior.low, prior.high]) if is_log else (prior.low, prior.high)
        column[_LOW:_MEAN:_COLUMNS] = prior.low, prior.high, base, top - base, is_log, not is_logit
        mass = top - base
        if prior.mean is not None and prior.sigma is not None:
            column[_MEAN], column[_PRECISION] = prior.mean, 1 / prior.sigma
            ends = [math.erf((end - prior.mean) / prior.sigma / 2**0.5) for end in (base, top)]
            mass = prior.sigma * math.sqrt(math.pi / 2) * (ends[1] - ends[0])
        column[_LN_NORM], column[_USED] = math.log((top - base if is_logit else 1) / mass), 1
    blocks = tuple(pairwise(accumulate(sizes, initial=0)))
    routines = Routine(from_cube, data), Routine(encode, data), Routine(decode, data, width=2)
    return Space(*routines, blocks, tuple(families))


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
    breadth = 2.5 * residual[_TAU] / data[layout.SPAN]
    weight = 1 / (1 + breadth * breadth)
    return residual[_OMEGA] * (weight * residual[_TIME] + (1 - weight) * data[layout.MIDDLE])


@helper
def _visibility(residual: Pointer, phase: float) -> float:
    """A residual's rms over that of its envelope. The data measure this times the amplitude."""
    turns = residual[_OMEGA] * residual[_TAU]
    return math.sqrt(0.501 + 0.5 * math.exp(-0.5 * turns * turns) * math.cos(2 * phase))


@helper
def _wrap(phase: float) -> float:
    return phase - math.tau * np.floor(phase / math.tau + 0.5)


@helper
def _decode_residual(coordinates: Pointer, residual: Pointer, data: Pointer) -> float:
    """Write the phase and the amplitude, given the rest. Returns |∂parameters/∂coordinates|."""
    phase, shift = residual[_PHASE], _phase_shift(residual, data)
    if data[_FULL_PHASE]:
        residual[_PHASE] = _wrap(phase - shift)
    else:
        phase += shift
    residual[_AMPLITUDE] = math.exp(coordinates[_AMPLITUDE]) / _visibility(residual, phase)
    return residual[_AMPLITUDE]


@helper
def _slow_level(theta: Pointer, residual: Pointer, data: Pointer) -> float:
    """The mean of a residual, as far as it varies so slowly that it passes for background."""
    echo, step = int(data[layout.ECHO]), data[layout.SPAN] / LANES
    fast, brief = 0.5 * residual[_OMEGA] * step, step / residual[_TAU]
    slowness = 1 / (1 + fast * fast * fast * fast + brief * brief * brief * brief)
    level, rough = 0.0, data[layout.ROUGH] > 0
    for is_echo in range(2 if echo else 1):
        delay, scale = (theta[echo], theta[echo + 1]) if is_echo else (0.0, 1.0)
        shapes.residual(at(data, _PROBES), delay, residual, at(data, _PROBED), LANES, rough)
        level += scale * simd.total(simd.load(data, _PROBED))
    return level * slowness * residual[_AMPLITUDE] / LANES


@helper
def _gaussian_quantile(share: float, low: float, high: float) -> float:
    """The quantile of a standard normal distribution that is cut at `low` and `high`."""
    wanted = (1 - share) * math.erf(low / 2**0.5) + share * math.erf(high / 2**0.5)
    low, high = max(low, -9.0), min(high, 9.0)
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if math.erf(middle / 2**0.5) < wanted else (low, middle)
    return (low + high) / 2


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
        column = at(data, i)
        base, extent = column[_BASE], column[_RANGE]
        mean, precision = column[_MEAN], column[_PRECISION]
        if precision:
            low = (base - mean) * precision
            quantile = _gaussian_quantile(theta[i], low, low + extent * precision)
            theta[i] = mean + quantile / precision
        else:
            value = base + extent * theta[i]
            theta[i] = math.exp(value) if column[_IS_LOG] else value
    return 0.0


def encode(theta: Pointer, point: Pointer, data: Pointer) -> float:
    n_dim = int(data[_N_DIM])
    for i in range(n_dim):
        point[i] = theta[i]
    level, n_residuals = theta[0], int(data[layout.N_RESIDUALS])
    for k in range(n_residuals):
        i = int(data[layout.FIRST_RESIDUAL]) + k * layout.RESIDUAL_SIZE
        residual, coordinates = at(theta, i), at(point, i)
        phase = residual[_PHASE] + _phase_shift(residual, data)
        coordinates[_AMPLITUDE] = math.log(residual[_AMPLITUDE] * _visibility(residual, phase))
        if data[_FULL_PHASE]:
            coordinates[_PHASE] = _wrap(phase)
        level += _slow_level(theta, residual, data)
    for i in range(n_dim):
        column = at(data, i)
        if not column[_IS_REPLACED]:
            value = math.log(point[i]) if column[_IS_LOG] else point[i]
            share = min(max((value - column[_BASE]) / column[_RANGE], 1e-15), 1 - 1e-15)
            point[i] = math.log(share / (1 - share))
    if n_residuals:
        point[0] = math.asinh(level)
    for k in range(int(data[layout.N_PULSES])):
        i = int(data[layout.FIRST_PULSE] + k * data[layout.PULSE_SIZE])
        shapes.encode(int(data[layout.SHAPE]), at(theta, i), at(point, i), data[layout.SPAN])
    for residuals in range(2):
        first, size, count = _parts(data, residuals)
        for _ in range(count - 1):
            for i in range(first, first + (count - 1) * size, size):
                if point[i] > point[i + size]:
                    for j in range(i, i + size):
                        point[j], point[j + size] = point[j + size], point[j]
    return 0.0


def decode(point: Pointer, out: Pointer, data: Pointer) -> float:
    n_dim, values, factors = int(data[_N_DIM]), at(data, _VALUES), at(data, _FACTORS)
    for i in range(n_dim):
        values[i] = point[i]
    for i in range(0, n_dim, LANES):
        columns = at(data, i)
        odds = simd.exp(simd.load(values, i))
        rest = 1 / (1 + odds)
        value = simd.load(columns, _BASE) + simd.load(columns, _RANGE) * odds * rest
        simd.store(values, i, simd.if_positive(simd.load(columns, _IS_LOG), simd.exp(value), value))
        is_replaced = simd.load(columns, _IS_REPLACED)
        simd.store(factors, i, simd.if_positive(is_replaced, 1.0, odds * rest * rest))

    first, size = int(data[layout.FIRST_PULSE]), int(data[layout.PULSE_SIZE])
    n_pulses, n_residuals = int(data[layout.N_PULSES]), int(data[layout.N_RESIDUALS])
    slow = 0.0
    for k in range(n_pulses + n_residuals):
        if k == n_pulses:
            size = layout.RESIDUAL_SIZE
        elif k and point[first - size] > point[first]:
            return -math.inf
        coordinates, kept = at(point, first), at(data, _KEPT_VALUES + first)
        jacobian, level = at(data, _KEPT_FACTORS + first), at(data, _KEPT_FACTORS + first + 1)
        fresh = changed(coordinates, at(data, _SEEN + first), size)
        if fresh:
            for i in range(size):
                kept[i] = values[first + i]
            if k < n_pulses:
                code = int(data[layout.SHAPE])
                jacobian[0] = shapes.decode(code, coordinates, kept, data[layout.SPAN])
            else:
                jacobian[0] = _decode_residual(coordinates, kept, data)
        if k >= n_pulses and (fresh or data[layout.ECHO]):
            level[0] = _slow_level(values, kept, data)
        for i in range(size):
            values[first + i] = kept[i]
        factors[first] *= jacobian[0]
        slow += level[0]
        first += size
    if n_residuals:
        growth = math.exp(point[0])
        values[0], factors[0] = (growth - 1 / growth) / 2 - slow, (growth + 1 / growth) / 2

    outside = ln_density = simd.spread(0.0)
    for i in range(0, n_dim, LANES):
        columns, value = at(data, i), simd.load(values, i)
        is_replaced = simd.load(columns, _IS_REPLACED)
        margin = simd.minimum(value - simd.load(columns, _LOW), simd.load(columns, _HIGH) - value)
        outside += simd.if_positive(margin, 0.0, is_replaced)
        divisor = simd.if_positive(is_replaced * simd.load(columns, _IS_LOG), value, 1.0)
        score = (value - simd.load(columns, _MEAN)) * simd.load(columns, _PRECISION)
        ln_factor = simd.log(simd.load(factors, i) / divisor) + simd.load(columns, _LN_NORM)
        ln_factor = (ln_factor - 0.5 * score * score) * simd.load(columns, _USED)
        simd.store(factors, i, ln_factor)
        ln_density += ln_factor
    if simd.total(outside) > 0:
        return -math.inf
    for i in range(n_dim):
        out[i], out[n_dim + i] = values[i], factors[i]
    return simd.total(ln_density) + data[_LN_ORDERINGS]
