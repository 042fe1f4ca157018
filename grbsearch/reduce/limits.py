"""The density of lenses corrected for efficiency, and upper limits on it against mass."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from astropy.table import Column, Table

from grbsearch.core.interval import Interval
from grbsearch.core.lightcurve import Floats
from grbsearch.reduce.density import (
    gamma_quantile,
    globular_cluster_exclusion,
    number_density,
    rate_interval,
)
from grbsearch.reduce.efficiency import EfficiencyMap
from grbsearch.reduce.exposure import Sample, with_errors
from grbsearch.reduce.optical_depth import lens_redshifts
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.search.decision import Decision

MASSES = np.geomspace(1e2, 1e7, 41)


@dataclass(frozen=True)
class CorrectedDensity:
    """Central 90% ranges, from counting and from the efficiency's binomial errors."""

    events: tuple[int, ...]
    """The triggers that were counted."""
    omega: Interval
    number_density: Interval
    """Comoving, in Mpc⁻³."""
    efficiency: float
    """The share of lenses like these, inside the bursts' annuli, that would have been found."""
    globular_cluster_exclusion: float


def why_not_counted(
    trigger: int, decision: Decision, sample: Sample, efficiency: EfficiencyMap | None
) -> str:
    """Why a candidate lies outside the lenses that the exposure counts, or "" if it is inside."""
    if not decision.mass.value > 0:
        return "it has no point-mass solution"
    if efficiency and decision.flux_ratio.value > efficiency.max_flux_ratio:
        return "its flux ratio is above any that was injected"
    if trigger in sample.triggers:
        row = sample.triggers.index(trigger)
        if not sample.echo_triggers(row, decision.delay.value, decision.flux_ratio.value):
            return "its echo is below the trigger threshold"
        if efficiency and decision.delay.value < efficiency.min_separation * sample.t50[row]:
            return "its images overlap more than any that were injected"
        if decision.delay.value < sample.min_delay[row]:
            return "its delay is below the shortest that counts"
    if (
        efficiency
        and not sample.area_by_cell(decision.mass.value, efficiency) @ efficiency.values()
    ):
        return "no injected echo like those of its mass was found"
    return "" if sample.area(decision.mass.value) else "no burst could show a lens of its mass"


def corrected_density(
    masses: Mapping[int, float],
    sample: Sample,
    efficiency: EfficiencyMap | None,
    settings: PopulationSettings,
) -> CorrectedDensity:
    """Ω = Σ 1/exposure over the events, given as trigger: redshifted mass. None is ε = 1."""
    depth = lens_redshifts(settings)[1].sum()
    ideal = depth * np.array([sample.area(mass) for mass in masses.values()])
    draws = ideal[:, None]
    if efficiency is not None:
        areas = [sample.area_by_cell(mass, efficiency) for mass in masses.values()]
        draws = depth * np.array([with_errors(area, efficiency) for area in areas])
    shares = 1 / draws.mean(axis=1)
    per_lens = np.array(list(masses.values()))
    events, exposures = _equal_events(draws)
    # Ω/M is a sum of its own, in which the light lenses weigh most.
    omega_over_mass = rate_interval(*_equal_events(draws * per_lens[:, None]))
    return CorrectedDensity(
        events=tuple(masses),
        omega=rate_interval(events, exposures),
        number_density=number_density(omega_over_mass, 1.0, settings),
        efficiency=float((1 / ideal).sum() / shares.sum()),
        globular_cluster_exclusion=globular_cluster_exclusion(events, exposures),
    )


def _equal_events(draws: Floats) -> tuple[float, Floats]:
    """A count, and draws of one exposure, with the sum and variance of Σ 1/exposure.

    `draws` has a row for each event. One event of little exposure can carry the whole sum.
    """
    shares = 1 / draws.mean(axis=1)
    events = float(shares.sum() ** 2 / (shares**2).sum())
    exposures = 1 / (1 / draws).sum(axis=0)
    return events, exposures * events / shares.sum() / exposures.mean()


def _mass_mixing(masses: Floats, settings: PopulationSettings) -> tuple[Floats, Floats]:
    """A grid of redshifted masses, and for each true mass the ∫ K dz_l that falls on each."""
    redshifts, weights = lens_redshifts(settings)
    first, last = np.log10([masses.min(), masses.max() * (1 + redshifts.max())])
    grid = np.arange(first, last + 0.11, 0.05)
    place = (np.log10(masses[:, None] * (1 + redshifts)) - first) / 0.05
    below, part = place.astype(int), place % 1
    mixing = np.zeros((len(masses), len(grid)))
    rows = np.arange(len(masses))[:, None]
    np.add.at(mixing, (rows, below), weights * (1 - part))
    np.add.at(mixing, (rows, below + 1), weights * part)
    return 10**grid, mixing


def upper_limits(
    candidates: Mapping[int, Decision],
    sample: Sample,
    efficiency: EfficiencyMap | None,
    settings: PopulationSettings,
    masses: Floats = MASSES,
) -> Table:
    """Poisson upper limits for lenses that all have one true mass. NaN where ε is not known.

    A candidate counts as a lens at every mass that it could have at some lens redshift.
    """
    grid, mixing = _mass_mixing(masses, settings)
    events = np.zeros(len(masses), int)
    for mass in (decision.mass for decision in candidates.values()):
        low, high = np.fmin(mass.lower, mass.value), np.fmax(mass.upper, mass.value)
        events += (masses >= low / (1 + max(settings.redshifts))) & (masses <= high)

    def limit(count: int, exposures: Floats) -> float:
        if not exposures.any():
            return np.inf
        return gamma_quantile(count + 1, exposures, settings.confidence)

    ideal = mixing @ [sample.area(mass) for mass in grid]
    exposure, omega = np.full((2, len(masses)), np.nan)
    if efficiency is not None:
        by_cell = mixing @ np.array([sample.area_by_cell(mass, efficiency) for mass in grid])
        exposure = by_cell @ efficiency.values()
        pairs = zip(events, by_cell, strict=True)
        omega = np.array([limit(count, with_errors(row, efficiency)) for count, row in pairs])
    best = [limit(count, np.array([row])) for count, row in zip(events, ideal, strict=True)]
    dark_matter = settings.cosmology.matter - settings.cosmology.baryons
    columns = [
        Column(masses, "mass", unit="solMass", description="true, not redshifted"),
        Column(events, "events", description="candidates that could have this mass"),
        Column(exposure, "exposure", description="lenses found for each unit of Omega"),
        Column(omega, "omega_limit", description="with the measured efficiency"),
        Column(omega / dark_matter, "fraction_limit", description="of dark matter; >1 is none"),
        Column(ideal, "exposure_ideal", description="if every echo were found"),
        Column(best, "omega_limit_ideal", description="if every echo were found"),
    ]
    return Table(columns, meta={"confidence": settings.confidence, "omega_dm": dark_matter})
