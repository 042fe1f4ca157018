"""The cosmic density of lenses from a count of events, if every lens would have been found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincinv

from grbsearch.core.errors import ConfigError
from grbsearch.core.interval import Interval
from grbsearch.reduce.optical_depth import depth_per_omega, universe
from grbsearch.reduce.settings import Cosmology, PopulationSettings
from grbsearch.search.decision import Decision

GLOBULAR_CLUSTER_OMEGA = 8e-6
"""Ten clusters of 1e5 M☉ in each Mpc³."""


@dataclass(frozen=True)
class Density:
    """Central 90% ranges under a Jeffreys prior. With no event, the value and lower end are 0."""

    optical_depth: Interval
    omega: Interval
    number_density: Interval
    """Comoving, in Mpc⁻³, for lenses at half the sources' mean redshift."""
    globular_cluster_exclusion: float | None
    """The posterior probability that Ω is above that of globular clusters. With no event it
    would only repeat the prior, and is None."""


def density(
    events: int,
    bursts: int,
    mass: float,
    source_redshift: float | Sequence[float],
    cmax_cmin: float = 2.5,
    min_delay: float = 0.01,
    *,
    redshift_weights: Sequence[float] | None = None,
    cosmology: Cosmology | None = None,
) -> Density:
    """τ, Ω and n from `events` lenses of redshifted `mass` (M☉) among `bursts` bursts."""
    if not (bursts >= 1 and float(bursts).is_integer()):
        raise ConfigError(f"bursts must be a whole number of at least 1, not {bursts}")
    if not (0 <= events <= bursts and float(events).is_integer()):
        raise ConfigError(f"events must be a whole number from 0 to {bursts} bursts, not {events}")
    if not 0 < mass < np.inf:
        raise ConfigError(f"mass must be a positive number of solar masses, not {mass}")
    try:
        settings = PopulationSettings.model_validate(
            {
                "source_redshift": source_redshift,
                "redshift_weights": redshift_weights,
                "cmax_cmin": cmax_cmin,
                "min_delay": min_delay,
                "cosmology": cosmology or Cosmology(),
            }
        )
    except ValidationError as error:
        problems = error.errors()
        # A list of redshifts also fails as a single number, which is not the user's mistake.
        problem = next((p for p in problems if p["type"] != "float_type"), problems[0])
        name = problem["loc"][0] if problem["loc"] else "source_redshift"
        raise ConfigError(f"{name}: {problem['msg'].lower()}") from None
    exposure = bursts * depth_per_omega(mass, settings)
    if exposure == 0:
        raise ConfigError(
            f"a lens of {mass:g} M☉ makes no echo above threshold with a delay over "
            f"{min_delay:g} s, so its density is not constrained: raise mass or lower min_delay"
        )
    omega = rate_interval(events, exposure)
    return Density(
        optical_depth=rate_interval(events, bursts),
        omega=omega,
        number_density=number_density(omega, mass, settings),
        globular_cluster_exclusion=globular_cluster_exclusion(events, exposure) if events else None,
    )


def in_annulus(lens: Decision, cmax_cmin: float, min_delay: float) -> bool:
    """Whether `density` has exposure to a lens of this flux ratio and delay."""
    return 1 < lens.flux_ratio.value <= 1 + cmax_cmin and lens.delay.value >= min_delay


def gamma_quantile(shape: float, exposures: ArrayLike, level: float) -> float:
    """A quantile of Gamma(shape)/exposure, where the exposure is one of equally likely values."""
    exposures = np.atleast_1d(np.asarray(exposures, dtype=float))
    scale = gammaincinv(shape, level) / exposures.mean()
    ends = np.log([exposures.mean() / exposures.max() / 2, 2 * exposures.mean() / exposures.min()])
    root = brentq(lambda x: gammainc(shape, scale * np.exp(x) * exposures).mean() - level, *ends)
    return float(scale * np.exp(root))


def rate_interval(events: float, exposures: ArrayLike) -> Interval:
    """events/exposure, with the central 90% of its Jeffreys posterior."""
    lower = gamma_quantile(events + 0.5, exposures, 0.05) if events else 0.0
    upper = gamma_quantile(events + 0.5, exposures, 0.95)
    return Interval(events / float(np.asarray(exposures).mean()), lower, upper)


def globular_cluster_exclusion(events: float, exposures: ArrayLike) -> float:
    """P(Ω > Ω of globular clusters), where Ω × exposure events are expected."""
    return float(1 - gammainc(events + 0.5, GLOBULAR_CLUSTER_OMEGA * np.asarray(exposures)).mean())


def number_density(
    omega: Interval, redshifted_mass: float, settings: PopulationSettings
) -> Interval:
    """n = Ω ρ_c / M in Mpc⁻³, for lenses at half the sources' mean redshift."""
    mass = redshifted_mass / (1 + settings.mean_redshift / 2)
    scale = universe(settings.cosmology).critical_density0.to_value("Msun/Mpc3") / mass
    return Interval(omega.value * scale, omega.lower * scale, omega.upper * scale)
