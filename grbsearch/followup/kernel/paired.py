"""The fair null: each pulse has a partner of free shape and height, one `offset` later.

The offset has the prior of a lens's delay, and all else the priors of any free pulse. The
routines wrap those of a model with twice the pulses. They hand it placeholder starts, far enough
apart that it never reorders the pulses, and put the true ones in afterwards.
"""

import math
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.kernel.space import independent_space, model_space
from grbsearch.fit.lean import helper
from grbsearch.fit.model import PULSE_PARAMETERS, Model, time_to_peak
from grbsearch.fit.native import Pointer, at, call
from grbsearch.fit.sampling.target import Routine, Space, Target
from grbsearch.fit.settings import Prior, Priors, distribution

Anchor = Literal["peak", "start"]
"""The point of each pulse from which the offset is measured."""

_PAIRS, _FIRST, _SIZE, _N_INNER, _DROPPED, _BY_PEAK, _SPACING, _LN_ORDERINGS = range(4, 12)
_LOW, _HIGH, _IS_LOG, _MEAN, _PRECISION, _LN_NORM, _PRIOR_SIZE = range(7)
_START_PRIOR = 12
_OFFSET_PRIOR = _START_PRIOR + _PRIOR_SIZE
_TIMES, _SCRATCH = 24, 32
_TAU, _XI, _GAMMA, _NU = range(2, 6)


def paired_parameters(model: Model) -> tuple[str, ...]:
    """Those of `model`, which has all the pulses, with `offset` for the partners' starts."""
    pairs = model.n_pulses // 2
    names = ["offset" if name == f"start_{pairs + 1}" else name for name in model.parameters]
    return tuple(name for name in names if name != "start_4")


def with_starts(samples: dict[str, Floats], model: Model, anchor: Anchor) -> dict[str, Floats]:
    """`samples` with the partners' starts, so that they describe `model`."""

    def lead(k: int) -> Any:
        return time_to_peak(samples, k) if anchor == "peak" else 0.0

    pairs = model.n_pulses // 2
    return samples | {
        f"start_{k + pairs}": samples[f"start_{k}"] + samples["offset"] + lead(k) - lead(k + pairs)
        for k in range(1, pairs + 1)
    }


def paired_target(
    model: Model, priors: Priors, first: float, last: float, likelihood: Routine, anchor: Anchor
) -> Target:
    """The target of `paired_parameters`, given the likelihood of `model` (2 or 4 free pulses)."""
    priors = priors.resolved(first, last)
    assert priors.start is not None and priors.delay is not None
    pairs, size = model.n_pulses // 2, len(PULSE_PARAMETERS[model.pulse])
    head, n_inner = len(model.groups[0]), len(model.parameters)
    spacing = 3 * (last - first)
    room = Prior(low=-spacing, high=model.n_pulses * spacing)
    inner = model_space(model, priors.model_copy(update={"start": room}), first, last)
    times = independent_space([priors.start] * pairs + [priors.delay])

    data = np.zeros(_SCRATCH + 3 * n_inner)
    dropped = head + 3 * size if pairs == 2 else n_inner
    data[_PAIRS:_LN_ORDERINGS] = pairs, head, size, n_inner, dropped, anchor == "peak", spacing
    # The placeholders' density comes out, and the pairs are ordered in place of the pulses.
    ln_room = math.log(room.high - room.low)
    data[_LN_ORDERINGS] = math.lgamma(pairs + 1) - math.lgamma(model.n_pulses + 1)
    data[_LN_ORDERINGS] += (pairs - 1) * ln_room
    for slot, prior in ((_START_PRIOR, priors.start), (_OFFSET_PRIOR, priors.delay)):
        is_log, precision = prior.kind == "log_uniform", 1 / (prior.sigma or math.inf)
        mean, middle = prior.mean or 0.0, float(distribution(prior).median())
        shape = -math.log(middle) if is_log else -0.5 * ((middle - mean) * precision) ** 2
        ln_norm = distribution(prior).logpdf(middle) - shape + ln_room
        data[slot : slot + _PRIOR_SIZE] = prior.low, prior.high, is_log, mean, precision, ln_norm

    # See `_origin`: otherwise the pulses' coordinates depend on each other, and form one block.
    apart = pairs == 1 and anchor == "peak"
    sizes = [head, size, size] if apart else [head + 2 * pairs * size - (pairs - 1)]
    residuals = [len(group) for group in model.groups[1 + model.n_pulses :]]
    space = Space(
        from_cube=Routine(from_cube, data, inner=[inner.from_cube, times.from_cube]),
        encode=Routine(encode, data, inner=[inner.encode]),
        decode=Routine(decode, data, width=2, inner=[inner.decode]),
        blocks=tuple(pairwise(accumulate(sizes + residuals, initial=0))),
        families=(*range(len(sizes)), *[len(sizes)] * len(residuals)),
    )
    return Target(space, Routine(ln_likelihood, data, inner=[likelihood]))


@helper
def _start(data: Pointer, pulse: int) -> int:
    return int(data[_FIRST] + pulse * data[_SIZE])


@helper
def _widened(row: Pointer, data: Pointer) -> tuple[Pointer, Pointer]:
    """A copy of `row` laid out for the inner model, and room for what that model writes."""
    n_inner, wide = int(data[_N_INNER]), at(data, _SCRATCH)
    for i in range(n_inner):
        wide[i] = row[i - (i > data[_DROPPED])]
    return wide, at(wide, n_inner)


@helper
def _narrow(wide: Pointer, row: Pointer, data: Pointer) -> None:
    for i in range(int(data[_N_INNER] - data[_PAIRS]) + 1):
        row[i] = wide[i + (i >= data[_DROPPED])]


@helper
def _lead(theta: Pointer, k: int, data: Pointer) -> float:
    """The time from a pulse's start to its anchor."""
    pulse = at(theta, _start(data, k))
    if not data[_BY_PEAK]:
        return 0.0
    if data[_SIZE] <= _GAMMA:
        return pulse[_TAU]
    gamma, nu = pulse[_GAMMA], pulse[_NU]
    ln_peak = (math.log(nu / gamma) + (nu - gamma) * math.log(pulse[_XI])) / (gamma + nu)
    return pulse[_TAU] * math.exp(ln_peak)


@helper
def _place_partners(theta: Pointer, data: Pointer) -> None:
    pairs = int(data[_PAIRS])
    offset = theta[_start(data, pairs)]
    for k in range(pairs):
        anchor = theta[_start(data, k)] + _lead(theta, k, data) + offset
        theta[_start(data, pairs + k)] = anchor - _lead(theta, pairs + k, data)


@helper
def _origin(theta: Pointer, data: Pointer) -> float:
    """The time from which a lone partner's coordinate counts.

    The first pulse's peak makes the two priors independent. Its start would too, but the data
    measure a start so badly that the posterior would become a curved ridge.
    """
    if data[_BY_PEAK] and data[_PAIRS] == 1:
        return theta[_start(data, 0)] + _lead(theta, 0, data)
    return 0.0


@helper
def _ln_density(value: float, prior: Pointer) -> float:
    """Over that of a placeholder."""
    if not prior[_LOW] <= value <= prior[_HIGH]:
        return -math.inf
    if prior[_IS_LOG]:
        return prior[_LN_NORM] - math.log(value)
    return prior[_LN_NORM] - 0.5 * ((value - prior[_MEAN]) * prior[_PRECISION]) ** 2


def ln_likelihood(theta: Pointer, _: Pointer, data: Pointer) -> float:
    wide, out = _widened(theta, data)
    _place_partners(wide, data)
    return call((int(data[0]), int(data[1])), wide, out)


def from_cube(cube: Pointer, theta: Pointer, data: Pointer) -> float:
    wide, out = _widened(cube, data)
    call((int(data[0]), int(data[1])), wide, out)
    n_times, times = int(data[_PAIRS]) + 1, at(data, _TIMES)
    for k in range(n_times):
        times[k] = wide[_start(data, k)]
    call((int(data[2]), int(data[3])), times, wide)
    for k in range(n_times):
        out[_start(data, k)] = wide[k]
    _narrow(out, theta, data)
    return 0.0


def encode(theta: Pointer, point: Pointer, data: Pointer) -> float:
    wide, out = _widened(theta, data)
    _place_partners(wide, data)
    pairs, size, shifts = int(data[_PAIRS]), int(data[_SIZE]), at(data, _TIMES)
    wide[_start(data, pairs)] -= _origin(wide, data)
    for k in range(2 * pairs):
        shifts[k] = wide[_start(data, k)] - k * data[_SPACING]
        wide[_start(data, k)] = k * data[_SPACING]
    call((int(data[0]), int(data[1])), wide, out)
    for k in range(2 * pairs):
        out[_start(data, k)] += shifts[k]
    if pairs == 2 and out[_start(data, 0)] > out[_start(data, 1)]:
        for k in range(0, 4, 2):
            for i in range(_start(data, k), _start(data, k + 1)):
                out[i], out[i + size] = out[i + size], out[i]
    _narrow(out, point, data)
    return 0.0


def decode(point: Pointer, decoded: Pointer, data: Pointer) -> float:
    pairs, n_inner = int(data[_PAIRS]), int(data[_N_INNER])
    if pairs == 2 and point[_start(data, 0)] > point[_start(data, 1)]:
        return -math.inf
    wide, out = _widened(point, data)
    for k in range(2 * pairs):
        wide[_start(data, k)] = k * data[_SPACING]
    ln_density = call((int(data[0]), int(data[1])), wide, out) + data[_LN_ORDERINGS]
    if not ln_density > -math.inf:
        return -math.inf
    for k in range(pairs + 1):
        i, prior = _start(data, k), _START_PRIOR
        out[i] += point[i] - k * data[_SPACING]
        if k == pairs:
            first = out[_start(data, 0)] + _lead(out, 0, data)
            out[i] += _lead(out, k, data) + (_origin(out, data) - first)
            prior = _OFFSET_PRIOR
        ln_factor = _ln_density(out[i], at(data, prior))
        ln_density += ln_factor
        # Samplers do arithmetic on these even where the density is zero, so they stay finite.
        out[n_inner + i] += max(ln_factor, -1e30)
    _narrow(out, decoded, data)
    _narrow(at(out, n_inner), at(decoded, n_inner - pairs + 1), data)
    return ln_density
