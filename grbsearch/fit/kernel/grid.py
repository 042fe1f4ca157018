"""The times at which a model is evaluated, laid out in whole vectors."""

from dataclasses import dataclass

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Bools, Floats, Ints, LightCurve
from grbsearch.fit.simd import LANES, padded

# Widths this close to the reference differ only by the rounding of their edges.
_SAME_WIDTH = 2e-3
_WIDE = 1.5


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """One time at the centre of each bin, or a whole vector of times across a wide bin.

    `exposure` is in reference bins, and is zero for the padding. `bins` is each time's bin.
    """

    times: Floats
    exposure: Floats
    bins: Ints
    wide: Bools
    """For each vector, whether it is one wide bin."""


@dataclass(frozen=True)
class Frame:
    """What a fit's parameters refer to: the extent of its valid bins, and their median width."""

    first: float
    last: float
    reference_width: float


def usable(curve: LightCurve) -> LightCurve:
    """The valid bins of a one-channel light curve."""
    if curve.n_channels != 1:
        raise DataError(f"a fit takes one channel, not {curve.n_channels}: use curve.channel(n)")
    if not curve.valid.any():
        raise DataError("the window to be fitted has no valid bin")
    return curve.select(curve.valid[0])


def frame_of(curve: LightCurve) -> Frame:
    bins = usable(curve)
    width = np.sort(bins.widths)[(bins.n_bins - 1) // 2]
    return Frame(float(bins.start[0]), float(bins.stop[-1]), float(width))


def make_grid(curve: LightCurve, reference_width: float) -> TimeGrid:
    exposure = curve.widths / reference_width
    exposure[np.abs(exposure - 1) < _SAME_WIDTH] = 1
    wide = exposure > _WIDE
    bins, shares = [], []
    for run in np.split(np.arange(curve.n_bins), np.flatnonzero(np.diff(wide)) + 1):
        if wide[run[0]]:
            bins.append(np.repeat(run, LANES))
            shares.append(np.full(run.size * LANES, 1 / LANES))
        else:
            slots = np.arange(padded(run.size))
            bins.append(run[np.minimum(slots, run.size - 1)])
            shares.append(1.0 * (slots < run.size))
    index = np.concatenate(bins)
    across = (np.arange(index.size) % LANES + 0.5) / LANES - 0.5
    times = curve.centres[index] + wide[index] * across * curve.widths[index]
    return TimeGrid(times, exposure[index] * np.concatenate(shares), index, wide[index[::LANES]])
