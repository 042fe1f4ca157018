"""The likelihood of photon arrival times: Σ ln R(t_i) − ∫ R dt.

The sum costs one evaluation a photon. Each pulse is integrated on nodes laid over its own
extent, so that a spike far narrower than the gaps between photons still pays for its counts.
"""

import math
from collections.abc import Sequence

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.core.photons import Span
from grbsearch.fit import simd
from grbsearch.fit.kernel import layout, shapes
from grbsearch.fit.kernel.signal import CONSTANTS, add_signal, workspace
from grbsearch.fit.lean import helper
from grbsearch.fit.model import Model
from grbsearch.fit.native import Pointer, at
from grbsearch.fit.sampling.target import Routine
from grbsearch.fit.simd import LANES

_N_VECTORS, _N_SPANS, _N_PHOTONS, _REFERENCE, _SPANS = range(layout.OWN, layout.OWN + 5)
_NEGLIGIBLE = 1e-9
_PANELS = 32
_N_NODES = _PANELS * LANES
# After the header come a pulse's nodes and weights, those of one panel, room for the nodes' times
# and the values there, and then the photons.
_PANEL = layout.HEADER + 2 * _N_NODES
_NODE_TIMES = _PANEL + 2 * LANES
_NODE_VALUES = _NODE_TIMES + _N_NODES
_TIMES = _NODE_VALUES + _N_NODES
_DEPTH = 25.0


def unbinned_likelihood(
    times: Floats, spans: Sequence[Span], model: Model, reference_width: float, probe_gap: float
) -> Routine:
    """ln L of the photons recorded in `spans`, with rates in counts per `reference_width`.

    A residual can take the rate below zero between photons, so with one the rate is also
    checked every `probe_gap` seconds.
    """
    probes = [np.arange(first, last, probe_gap) for first, last in spans if model.n_residuals]
    every = np.concatenate([times, np.ravel(spans), *probes])
    order = np.argsort(every, kind="stable")
    padding = simd.padded(every.size) - every.size
    grid = np.pad(every[order], (0, padding), "edge")
    is_photon = np.pad(1.0 * (order < times.size), (0, padding))

    nodes, weights = np.polynomial.legendre.leggauss(LANES)
    nodes, weights = (nodes + 1) / 2, weights / 2
    # Panels narrow towards the ends, where a pulse with large exponents has sharp edges.
    edges = (1 - np.cos(np.linspace(0, np.pi, _PANELS + 1)))[:, None] / 2
    widths = np.diff(edges, axis=0)
    rule = [(edges[:-1] + widths * nodes).ravel(), (widths * weights).ravel(), nodes, weights]

    header = layout.header(model, spans[0][0], spans[-1][1])
    n_vectors = grid.size // LANES
    header[_N_VECTORS : _REFERENCE + 1] = n_vectors, len(spans), times.size, reference_width
    rate = workspace(model, grid.size)
    header[_SPANS] = _TIMES + 2 * grid.size + rate.size
    columns = [header, *rule, np.zeros(2 * _N_NODES), grid, is_photon, rate, np.ravel(spans)]
    return Routine(ln_likelihood, np.concatenate(columns))


@helper
def _pulse_integral(pulse: Pointer, first: float, last: float, data: Pointer) -> float:
    code, constants = int(data[layout.SHAPE]), at(data, CONSTANTS)
    early, late = shapes.prepare(code, pulse, constants, _DEPTH)
    late = min(late, last - pulse[0])
    early = max(early, first - pulse[0], 1e-9 * late)
    if not 0 < early < late:
        return 0.0
    extent, total = math.log(late / early), simd.spread(0.0)
    nodes, ages, values = at(data, layout.HEADER), at(data, _NODE_TIMES), at(data, _NODE_VALUES)
    for i in range(0, _N_NODES, LANES):
        simd.store(ages, i, early * simd.exp(extent * simd.load(nodes, i)))
    shapes.profile(code, ages, 0.0, constants, values, _N_NODES, data[layout.ROUGH] > 0)
    for i in range(0, _N_NODES, LANES):
        total += simd.load(nodes, i + _N_NODES) * simd.load(ages, i) * simd.load(values, i)
    return pulse[1] * extent * simd.total(total)


@helper
def _residual_integral(residual: Pointer, first: float, last: float, data: Pointer) -> float:
    reach = math.sqrt(_DEPTH) * residual[2]
    first, last = max(first, residual[0] - reach), min(last, residual[0] + reach)
    if not first < last:
        return 0.0
    n_panels = 1 + int((last - first) * (residual[3] / 5 + 0.7 / residual[2]))
    width, total = (last - first) / n_panels, simd.spread(0.0)
    times, values = at(data, _NODE_TIMES), at(data, _NODE_VALUES)
    for panel in range(n_panels):
        simd.store(times, 0, first + width * (simd.load(data, _PANEL) + panel))
        shapes.residual(times, 0.0, residual, values, LANES, data[layout.ROUGH] > 0)
        total += simd.load(values, 0)
    return residual[1] * width * simd.total(total * simd.load(data, _PANEL + LANES))


@helper
def _signal_integral(theta: Pointer, first: float, last: float, data: Pointer) -> float:
    total = 0.0
    for k in range(int(data[layout.N_PULSES])):
        pulse = at(theta, int(data[layout.FIRST_PULSE] + k * data[layout.PULSE_SIZE]))
        total += _pulse_integral(pulse, first, last, data)
    for k in range(int(data[layout.N_RESIDUALS])):
        residual = at(theta, int(data[layout.FIRST_RESIDUAL]) + k * layout.RESIDUAL_SIZE)
        total += _residual_integral(residual, first, last, data)
    return total


def ln_likelihood(theta: Pointer, _: Pointer, data: Pointer) -> float:
    n_vectors = int(data[_N_VECTORS])
    size = n_vectors * LANES
    times = at(data, _TIMES)
    is_photon, rate, touched = at(times, size), at(times, 2 * size), at(times, 3 * size)
    spans = at(data, int(data[_SPANS]))

    background, sloped, middle = theta[0], data[layout.SLOPED] > 0, data[layout.MIDDLE]
    gradient = background * theta[1] / data[layout.SPAN] if sloped else 0.0
    if not background > 0:
        return -math.inf
    low, high = add_signal(theta, data, times, n_vectors, _NEGLIGIBLE * background, rate)
    if sloped:
        low, high = 0, n_vectors
    ln_rates = seen = simd.spread(0.0)
    least = simd.spread(1.0)
    for vector in range(low, high):
        if sloped or touched[vector]:
            i = vector * LANES
            here = simd.load(rate, i) + background + gradient * (simd.load(times, i) - middle)
            # The next call relies on finding these cleared.
            simd.store(rate, i, simd.spread(0.0))
            touched[vector] = 0.0
            least = simd.minimum(least, here)
            ln_rates += simd.load(is_photon, i) * simd.log(here)
            seen += simd.load(is_photon, i)
    if simd.total(simd.if_positive(least, 0.0, 1.0)) > 0:
        return -math.inf

    expected, echo = 0.0, int(data[layout.ECHO])
    for k in range(int(data[_N_SPANS])):
        first, last = spans[2 * k], spans[2 * k + 1]
        expected += (last - first) * (background + gradient * ((first + last) / 2 - middle))
        for image in range(2 if echo else 1):
            delay, scale = (theta[echo], theta[echo + 1]) if image else (0.0, 1.0)
            expected += scale * _signal_integral(theta, first - delay, last - delay, data)
    quiet = (data[_N_PHOTONS] - simd.total(seen)) * math.log(background)
    result = simd.total(ln_rates) + quiet - expected / data[_REFERENCE]
    return result if math.isfinite(result) else -math.inf
