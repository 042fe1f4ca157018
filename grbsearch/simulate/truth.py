"""A row of the truth table."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite, nan

import numpy as np

from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import Burst, Floats
from grbsearch.simulate.instrument import peak_flux
from grbsearch.simulate.pulses import Emission


@dataclass(frozen=True)
class Truth:
    """What a simulated burst really is. NaN is "does not apply"."""

    trigger: int
    lensed: bool = False
    delay: float = nan
    flux_ratio: float = nan
    mass: float = nan
    """Redshifted, in M☉."""
    echo_significance: float = nan
    n_pulses: int = 0
    """Before lensing. 0 for a real burst."""
    t50: float = nan
    """Of the first image alone, as are `t90` and `peak_flux` (256 ms)."""
    t90: float = nan
    peak_flux: float = nan
    files: str = ""
    host: int = 0
    """The real trigger that an echo was injected into."""


def significance(emission: Emission, background_rate: float) -> float:
    """Counts over √background in the best window, all channels summed."""
    times, total = emission.times, emission.cumulative.sum(axis=0)
    widths = emission.duration(0.9)[1] * 2.0 ** np.arange(-6, 1, 0.5)
    peaks = [(total - np.interp(times - width, times, total)).max() for width in widths]
    return float((peaks / np.sqrt(background_rate * widths)).max())


def describe(
    burst: Burst,
    source: Emission,
    n_pulses: int,
    background: Callable[[Floats], Floats],
    delay: float,
    flux_ratio: float,
) -> Truth:
    """The truth about a synthetic burst whose first image is `source`. NaN means no lens."""
    lensed = isfinite(delay)
    echo = significance(source, background(np.array([delay])).sum()) / flux_ratio if lensed else nan
    return Truth(
        trigger=burst.trigger,
        lensed=lensed,
        delay=delay,
        flux_ratio=flux_ratio,
        mass=float(redshifted_mass(delay, flux_ratio)),
        echo_significance=echo,
        n_pulses=n_pulses,
        t50=source.duration(0.5)[1],
        t90=source.duration(0.9)[1],
        peak_flux=peak_flux(source, 256),
        files=" ".join(burst.curves),
    )
