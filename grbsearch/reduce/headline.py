"""The paper's density from a campaign's candidates, and how it moves with source redshift."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from astropy.table import Table

from grbsearch.core.errors import ConfigError
from grbsearch.reduce.density import density, in_annulus
from grbsearch.reduce.false_alarm import TrialsFactor
from grbsearch.reduce.optical_depth import annulus
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.search.decision import Decision
from grbsearch.search.findings import Findings

SOURCE_REDSHIFTS = (0.1, 0.5, 1.0, 1.34, 2.0, 5.0)
CMAX_CMIN_MEDIANS = (1.5, 2.2, 2.5)
"""BATSE's, over 64, 256 and 1024 ms."""


def _counted(
    candidates: Sequence[Decision], settings: PopulationSettings
) -> tuple[list[Decision], float]:
    """The candidates that the formula has exposure to, and their median mass."""
    lenses = [
        c
        for c in candidates
        if c.mass.value > 0 and in_annulus(c, settings.cmax_cmin, settings.min_delay)
    ]
    return lenses, float(np.median([lens.mass.value for lens in lenses] or np.nan))


def headline_density(
    candidates: Sequence[Findings], trials: TrialsFactor, settings: PopulationSettings
) -> tuple[Any, str]:
    if not trials.fair_sample:
        return None, (
            "No density follows from bursts that are not a fair sample. "
            "`grbsearch density` gives one for stated counts."
        )
    if not candidates:
        return None, "With no candidate there is no lens mass at which to give a density."
    if not np.isfinite([burst.decision.mass.value for burst in candidates]).all():
        return None, "A candidate has no point-mass solution, so no density is given."
    lenses, mass = _counted([burst.decision for burst in candidates], settings)
    events = len(lenses)
    outside = [str(burst.trigger) for burst in candidates if burst.decision not in lenses]
    left_out = (
        f"Left out, for a flux ratio above {1 + settings.cmax_cmin:g} or a delay under "
        f"{settings.min_delay:g} s, which the formula does not cover: {', '.join(outside)}."
    )
    if not events:
        return None, f"No density. {left_out}"
    try:
        estimate = density(
            events,
            trials.searched,
            mass,
            settings.redshifts,
            settings.cmax_cmin,
            settings.min_delay,
            redshift_weights=settings.redshift_weights,
            cosmology=settings.cosmology,
        )
    except ConfigError as error:
        return None, f"No density: {error}"
    counts = {"events": events, "bursts": trials.searched, "mass": mass}
    note = "It assumes that every candidate is a lens and that every lens would have been found."
    return {**counts, **asdict(estimate)}, f"{note} {left_out}" if outside else note


def redshift_table(
    candidates: Sequence[Decision], bursts: int, settings: PopulationSettings
) -> Table:
    """τ, Ω, n and the globular-cluster exclusion for each source redshift and Cmax/Cmin.

    It assumes that every lens would have been found. A Cmax/Cmin that would put one of the
    echoes below threshold has no rows.
    """
    lenses, mass = _counted(candidates, settings)
    if not (events := len(lenses)):
        return Table()
    rows = []
    for ratio in sorted({*CMAX_CMIN_MEDIANS, settings.cmax_cmin}):
        covered = all(in_annulus(lens, ratio, settings.min_delay) for lens in lenses)
        if not covered or annulus(mass, ratio, settings.min_delay) == 0:
            continue
        for z in SOURCE_REDSHIFTS:
            found = asdict(
                density(
                    events, bursts, mass, z, ratio, settings.min_delay, cosmology=settings.cosmology
                )
            )
            row = {"source_redshift": z, "cmax_cmin": ratio}
            for name in ("optical_depth", "omega", "number_density"):
                row[name] = found[name]["value"]
                row |= {f"{name}_{end}": found[name][end] for end in ("lower", "upper")}
            rows.append(row | {"globular_cluster_exclusion": found["globular_cluster_exclusion"]})
    units = {f"number_density{end}": "Mpc-3" for end in ("", "_lower", "_upper")}
    return Table(rows, units=units, meta={"events": events, "bursts": bursts, "mass": mass})
