"""Where the lenses of each burst lie, from what is assumed of the burst's own redshift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.reduce.optical_depth import sight_line
from grbsearch.reduce.settings import Cosmology, PopulationSettings

STEP = 0.05
LN_STRETCHES = np.arange(0, 3.5, STEP)
"""ln(1 + z) of the lens, at the start of each cell."""
_LN_WIDTH = 0.6
"""Of each class's redshifts. It puts 90% of long bursts between z = 0.7 and 4.9."""
_QUANTILES = ndtri((np.arange(15) + 0.5) / 15)
# The share, and the mean and σ of log10 T90, of BATSE's short and long bursts (`two_classes`).
_SHORT, _LONG = (0.28, -0.24, 0.55), (0.72, 1.49, 0.45)


@dataclass(frozen=True, eq=False)
class SightLines:
    """Each burst's K dz for each unit of ln(1 + z): `shares` mixes the rows of `kernels`."""

    kernels: Floats
    shares: Floats

    def at(self, rows: Ints, ln_stretch: Floats) -> Floats:
        """For the bursts `rows`, which run along the last axis of `ln_stretch`."""
        cells = np.floor(ln_stretch / STEP).astype(int)
        mixed = np.pad(self.shares[rows] @ self.kernels, ((0, 0), (1, 1)))
        return mixed[np.arange(len(rows)), np.clip(cells + 1, 0, mixed.shape[1] - 1)]

    @property
    def depths(self) -> Floats:
        """Each burst's ∫ K dz."""
        return self.shares @ self.kernels.sum(axis=1) * STEP

    @property
    def furthest(self) -> float:
        """The 1 + z within which 99% of lenses lie."""
        running = np.cumsum(self.shares.sum(axis=0) @ self.kernels)
        return float(np.exp(LN_STRETCHES[np.searchsorted(running, 0.99 * running[-1])] + STEP))


def chance_of_short(t90: Floats) -> Floats:
    """From the duration alone. The wider class would win again far beyond the other."""
    logs = np.clip(np.log10(t90), _SHORT[1], _LONG[1])
    short, long = (
        np.log(share / sigma) - 0.5 * ((logs - mean) / sigma) ** 2
        for share, mean, sigma in (_SHORT, _LONG)
    )
    return expit(short - long)


def sight_lines(
    triggers: Sequence[int], p_short: Floats, settings: PopulationSettings
) -> SightLines:
    if settings.source_redshift is not None:
        kernel = _kernel(settings.redshifts, settings.weights, settings.cosmology)
        return SightLines(kernel[None], np.ones((len(triggers), 1)))
    spread = np.exp(_LN_WIDTH * _QUANTILES)
    sources = [
        mean * spread / spread.mean() for mean in (settings.short_redshift, settings.long_redshift)
    ]
    known = [row for row, trigger in enumerate(triggers) if trigger in settings.known_redshifts]
    sources += [np.array([settings.known_redshifts[triggers[row]]]) for row in known]
    shares = np.column_stack([p_short, 1 - p_short, np.zeros((len(triggers), len(known)))])
    shares[known] = np.eye(len(sources))[2:]
    kernels = [_kernel(z.tolist(), [1 / len(z)] * len(z), settings.cosmology) for z in sources]
    return SightLines(np.array(kernels), shares)


def _kernel(sources: Sequence[float], weights: Sequence[float], cosmology: Cosmology) -> Floats:
    edges, total = (
        np.expm1(np.r_[LN_STRETCHES, LN_STRETCHES[-1] + STEP]),
        np.zeros(len(LN_STRETCHES)),
    )
    for source, weight in zip(sources, weights, strict=True):
        z, step, lever = sight_line(source, cosmology)
        running = np.r_[0, np.cumsum(1.5 * (1 + z) * lever * step)]
        total += weight * np.diff(np.interp(edges, np.linspace(0, source, len(running)), running))
    return total / STEP
