"""The chance that a point mass lenses a burst (Paynter, Webster & Thrane 2021, Methods).

    τ = Ω ∫ dz_l K(z_l) (y_max² − y_min²),   K = 3 H0 (1+z_l) χ_l (χ_s − χ_l) / (2 c χ_s E(z_l))

y is the source's offset from the lens in Einstein radii, and χ the comoving distance.
"""

from functools import cache

import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.optimize import brentq

from grbsearch.core.lens import delay_at, offset
from grbsearch.core.lightcurve import Floats
from grbsearch.reduce.settings import Cosmology, PopulationSettings

_STEPS = 200


def annulus(redshifted_mass: float, cmax_cmin: float, min_delay: float) -> float:
    """y_max² − y_min²: the offsets where the echo is both above threshold and late enough."""
    y_max = float(offset(1 + cmax_cmin))
    if delay_at(y_max, redshifted_mass) <= min_delay:
        return 0.0
    y_min = brentq(lambda y: delay_at(y, redshifted_mass) - min_delay, 0, y_max)
    return float(y_max**2 - y_min**2)


@cache
def universe(cosmology: Cosmology) -> FlatLambdaCDM:
    return FlatLambdaCDM(cosmology.hubble, cosmology.matter)


@cache
def sight_line(source_redshift: float, cosmology: Cosmology) -> tuple[Floats, Floats, Floats]:
    """Equal steps to the source: their middles z, dχ, and χ_l(χ_s − χ_l)/χ_s, in units of c/H0."""
    z = np.linspace(0, source_redshift, 2 * _STEPS + 1)
    model = universe(cosmology)
    distance = (model.comoving_distance(z) / model.hubble_distance).to_value(1)
    lever = distance * (1 - distance / distance[-1])
    return z[1::2], np.diff(distance[::2]), lever[1::2]


def lens_redshifts(settings: PopulationSettings) -> tuple[Floats, Floats]:
    """Lens redshifts and K dz at each, averaged over the sources' redshifts."""
    redshifts, weights = [], []
    for source, share in zip(settings.redshifts, settings.weights, strict=True):
        z, step, lever = sight_line(source, settings.cosmology)
        redshifts.append(z)
        weights.append(share * 1.5 * (1 + z) * lever * step)
    return np.concatenate(redshifts), np.concatenate(weights)


def depth_per_omega(redshifted_mass: float, settings: PopulationSettings) -> float:
    """τ/Ω for lenses of one redshifted mass, and bursts that all have the settings' Cmax/Cmin."""
    area = annulus(redshifted_mass, settings.cmax_cmin, settings.min_delay)
    return area * float(lens_redshifts(settings)[1].sum())
