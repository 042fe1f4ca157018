"""The Poisson likelihood of binned counts."""

import math

import numpy as np
from scipy.special import gammaln

from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit import simd
from grbsearch.fit.kernel import layout, single
from grbsearch.fit.kernel.grid import frame_of, make_grid, usable
from grbsearch.fit.kernel.signal import add_signal, workspace
from grbsearch.fit.model import Model
from grbsearch.fit.native import Pointer, at
from grbsearch.fit.sampling.target import Routine
from grbsearch.fit.simd import LANES

_N_VECTORS, _CONSTANT, _COUNTS, _EXPOSURE, _NEGLIGIBLE = range(layout.OWN, layout.OWN + 5)
# A signal is left out below this fraction of the background or, if rough, of a bin's noise.
_UNSEEN, _FAINT = 1e-9, 5e-3
# With more counts than this, added in quadrature, single precision would make ln L ragged.
_FEW_COUNTS = 3e4


def binned_likelihood(curve: LightCurve, model: Model, *, rough: bool = False) -> Routine:
    """ln L of a one-channel light curve, ln N! included, as a function of `model.parameters`.

    A `rough` one is cheaper, and near the best fit is good to about 0.02.
    """
    bins, frame = usable(curve), frame_of(curve)
    grid = make_grid(bins, frame.reference_width)
    counts = bins.counts[0].astype(float)
    exposure = np.bincount(grid.bins, grid.exposure)
    header = layout.header(model, frame.first, frame.last)
    header[_N_VECTORS], header[_NEGLIGIBLE] = grid.wide.size, _UNSEEN
    if rough:
        header[_NEGLIGIBLE] = _FAINT / np.sqrt(counts.mean() + 10)
        header[layout.ROUGH] = np.linalg.norm(counts) < _FEW_COUNTS
    header[_CONSTANT] = np.sum(counts * np.log(exposure) - gammaln(counts + 1))
    header[_COUNTS], header[_EXPOSURE] = counts.sum(), exposure.sum()
    shared_counts = (counts / exposure)[grid.bins] * grid.exposure
    rate = workspace(model, grid.times.size)
    wide = np.resize(grid.wide, simd.padded(grid.wide.size))
    columns = [header, grid.times, shared_counts, grid.exposure, wide, rate]
    return Routine(ln_likelihood, np.concatenate(columns))


def ln_likelihood(theta: Pointer, _: Pointer, data: Pointer) -> float:
    n_vectors = int(data[_N_VECTORS])
    size = n_vectors * LANES
    times = at(data, layout.HEADER)
    counts, exposure, wide = at(times, size), at(times, 2 * size), at(times, 3 * size)
    rate = at(wide, (n_vectors + LANES - 1) & -LANES)
    touched = at(rate, size)

    background, sloped = theta[0], data[layout.SLOPED] > 0
    gradient = background * theta[1] / data[layout.SPAN] if sloped else 0.0
    if not background > 0:
        return -math.inf
    low, high = add_signal(theta, data, times, n_vectors, data[_NEGLIGIBLE] * background, rate)
    if sloped:
        low, high = 0, n_vectors

    # Counted from the likelihood of a constant background, so bins with only that cost nothing.
    gain, least, per_count = simd.spread(0.0), simd.spread(1.0), 1 / background
    rough = data[layout.ROUGH] > 0
    for vector in range(low, high):
        if sloped or touched[vector] > 0:
            i = vector * LANES
            excess = simd.load(rate, i)
            if sloped:
                excess += gradient * (simd.load(times, i) - data[layout.MIDDLE])
            # The next call relies on finding these cleared.
            simd.store(rate, i, simd.spread(0.0))
            touched[vector] = 0.0
            least = simd.minimum(least, excess + background)
            if wide[vector] > 0:
                excess = simd.spread(simd.total(excess) / LANES)
            ln_ratio = single.log(1 + excess * per_count, rough)
            gain += simd.load(counts, i) * ln_ratio - simd.load(exposure, i) * excess
    if simd.total(simd.if_positive(least, 0.0, 1.0)) > 0:
        return -math.inf
    quiet = data[_COUNTS] * math.log(background) - data[_EXPOSURE] * background
    result = simd.total(gain) + quiet + data[_CONSTANT]
    return result if math.isfinite(result) else -math.inf
