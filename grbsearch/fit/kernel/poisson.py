"""The Poisson likelihood of binned counts."""

import math

import numpy as np
from scipy.special import gammaln

from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit import simd
from grbsearch.fit.kernel import layout
from grbsearch.fit.kernel.grid import frame_of, make_grid, usable
from grbsearch.fit.kernel.signal import add_signal
from grbsearch.fit.model import Model
from grbsearch.fit.native import Pointer, at, routine
from grbsearch.fit.sampling.target import Routine
from grbsearch.fit.simd import LANES

_N_VECTORS, _CONSTANT, _COUNTS, _EXPOSURE = range(layout.OWN, layout.OWN + 4)
# A signal below this fraction of the background is left out.
_NEGLIGIBLE = 1e-9


def binned_likelihood(curve: LightCurve, model: Model) -> Routine:
    """ln L of a one-channel light curve, ln N! included, as a function of `model.parameters`."""
    bins, frame = usable(curve), frame_of(curve)
    grid = make_grid(bins, frame.reference_width)
    counts = bins.counts[0].astype(float)
    exposure = np.bincount(grid.bins, grid.exposure)
    header = layout.header(model, frame.first, frame.last)
    header[_N_VECTORS] = grid.wide.size
    header[_CONSTANT] = np.sum(counts * np.log(exposure) - gammaln(counts + 1))
    header[_COUNTS], header[_EXPOSURE] = counts.sum(), exposure.sum()
    shared_counts = (counts / exposure)[grid.bins] * grid.exposure
    rate, touched = np.zeros(grid.times.size), np.zeros(grid.wide.size)
    columns = [header, grid.times, shared_counts, grid.exposure, rate, grid.wide, touched]
    return Routine(ln_likelihood, np.concatenate(columns))


@routine
def ln_likelihood(theta: Pointer, _: Pointer, data: Pointer) -> float:
    n_vectors = int(data[_N_VECTORS])
    size = n_vectors * LANES
    times = at(data, layout.HEADER)
    counts, exposure, rate = at(times, size), at(times, 2 * size), at(times, 3 * size)
    wide, touched = at(rate, size), at(rate, size + n_vectors)

    background, sloped = theta[0], data[layout.SLOPED] > 0
    gradient = background * theta[1] / data[layout.SPAN] if sloped else 0.0
    if not background > 0:
        return -math.inf
    low, high = add_signal(theta, data, times, n_vectors, _NEGLIGIBLE * background, rate, touched)
    if sloped:
        low, high = 0, n_vectors

    ln_l = seen_counts = seen_exposure = simd.spread(0.0)
    least = simd.spread(1.0)
    at_zero = background - gradient * data[layout.MIDDLE]
    for vector in range(low, high):
        if not (sloped or touched[vector]):
            continue
        i = vector * LANES
        mean = simd.load(rate, i) + at_zero + gradient * simd.load(times, i)
        # The next call relies on finding these cleared.
        simd.store(rate, i, simd.spread(0.0))
        touched[vector] = 0.0
        least = simd.minimum(least, mean)
        if wide[vector]:
            mean = simd.spread(simd.total(mean) / LANES)
        n, bins = simd.load(counts, i), simd.load(exposure, i)
        ln_l += n * simd.log(mean) - bins * mean
        seen_counts += n
        seen_exposure += bins
    if simd.total(simd.if_positive(least, 0.0, 1.0)) > 0:
        return -math.inf

    # The other bins hold a constant background alone, so only their totals matter.
    quiet = (data[_COUNTS] - simd.total(seen_counts)) * math.log(background)
    quiet -= (data[_EXPOSURE] - simd.total(seen_exposure)) * background
    result = simd.total(ln_l) + quiet + data[_CONSTANT]
    return result if math.isfinite(result) else -math.inf
