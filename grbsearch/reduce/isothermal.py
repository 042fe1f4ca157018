"""The same two images, read as those of a singular isothermal sphere."""

import numpy as np
from astropy import constants

from grbsearch.core.interval import Interval
from grbsearch.reduce.optical_depth import sight_line, universe
from grbsearch.reduce.settings import PopulationSettings


def velocity_dispersion(delay: float, flux_ratio: float, settings: PopulationSettings) -> Interval:
    """σ in km/s, with the range that the unknown redshifts give it. NaN for r ≤ 1.

    cΔt = 32π² (σ/c)⁴ y χ_l(χ_s − χ_l)/χ_s, with y = (r−1)/(r+1). Each lens redshift is weighted
    by its share of the optical depth of spheres with a constant comoving density.
    """
    if not (flux_ratio > 1 and delay > 0):
        return Interval()
    lines = [sight_line(source, settings.cosmology) for source in settings.redshifts]
    levers = np.concatenate([lever for _, _, lever in lines])
    weights = [
        w * lever**2 * step for w, (_, step, lever) in zip(settings.weights, lines, strict=True)
    ]
    y = (flux_ratio - 1) / (flux_ratio + 1)
    hubble_time = universe(settings.cosmology).hubble_time.to_value("s")
    speeds = (delay / (32 * np.pi**2 * y * levers * hubble_time)) ** 0.25
    speeds *= constants.c.to_value("km/s")
    levels = np.quantile(
        speeds, [0.5, 0.05, 0.95], weights=np.concatenate(weights), method="inverted_cdf"
    )
    return Interval(*levels.tolist())
