"""The point-mass lens."""

import numpy as np
from astropy import constants
from numpy.typing import ArrayLike

from grbsearch.lightcurve import Floats

SOLAR_MASS_SECONDS = float((constants.GM_sun / constants.c**3).to_value("s"))


def redshifted_mass(delay: ArrayLike, flux_ratio: ArrayLike) -> Floats:
    """(1+z)M = c³Δt / 2G / ((r−1)/√r + ln r), in solar masses.

    A point mass makes the first image the brighter one, so the mass is NaN for r ≤ 1.
    """
    ratio = np.asarray(flux_ratio, dtype=float)
    ratio = np.where(ratio > 1, ratio, np.nan)
    geometry = (ratio - 1) / np.sqrt(ratio) + np.log(ratio)
    return np.asarray(delay, dtype=float) / (2 * SOLAR_MASS_SECONDS * geometry)
