"""The point-mass lens."""

import numpy as np
from astropy import constants
from numpy.typing import ArrayLike

from grbsearch.core.lightcurve import Floats

SOLAR_MASS_SECONDS = float((constants.GM_sun / constants.c**3).to_value("s"))


def redshifted_mass(delay: ArrayLike, flux_ratio: ArrayLike) -> Floats:
    """(1+z)M = c³Δt / 2G / ((r−1)/√r + ln r), in solar masses.

    A point mass makes the first image the brighter one, so the mass is NaN for r ≤ 1.
    """
    ratio = np.asarray(flux_ratio, dtype=float)
    ratio = np.where(ratio > 1, ratio, np.nan)
    geometry = (ratio - 1) / np.sqrt(ratio) + np.log(ratio)
    return np.asarray(delay, dtype=float) / (2 * SOLAR_MASS_SECONDS * geometry)


def offset(flux_ratio: ArrayLike) -> Floats:
    """The offset y at which the two images have this flux ratio."""
    root = np.asarray(flux_ratio, dtype=float) ** 0.25
    return root - 1 / root


def ratio_at(y: ArrayLike) -> Floats:
    """The first image's flux over the second's."""
    return np.exp(4 * np.arcsinh(np.asarray(y, dtype=float) / 2))


def delay_at(y: ArrayLike, redshifted_mass: ArrayLike) -> Floats:
    """The delay between the images in seconds, for a mass in M☉."""
    half = np.asarray(y, dtype=float) / 2
    geometry = 2 * half * np.sqrt(half**2 + 1) + 2 * np.arcsinh(half)
    return 4 * SOLAR_MASS_SECONDS * np.asarray(redshifted_mass, dtype=float) * geometry


def magnification(flux_ratio: ArrayLike) -> Floats:
    """The flux of both images together, over that of the unlensed source."""
    ratio = np.asarray(flux_ratio, dtype=float)
    return (ratio + 1) / (ratio - 1)
