"""The paper's density over a range of source redshifts."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from astropy.table import Table

from grbsearch.reduce.decision import Decision
from grbsearch.reduce.density import density, in_annulus
from grbsearch.reduce.optical_depth import annulus
from grbsearch.reduce.settings import PopulationSettings

SOURCE_REDSHIFTS = (0.1, 0.5, 1.0, 1.34, 2.0, 5.0)
CMAX_CMIN_MEDIANS = (1.5, 2.2, 2.5)
"""BATSE's, over 64, 256 and 1024 ms."""


def redshift_table(
    candidates: Sequence[Decision], bursts: int, settings: PopulationSettings
) -> Table:
    """τ, Ω, n and the globular-cluster exclusion for each source redshift and Cmax/Cmin.

    It assumes that every lens would have been found. A Cmax/Cmin that would put one of the
    echoes below threshold has no rows.
    """
    lenses = [
        lens
        for lens in candidates
        if lens.mass.value > 0 and in_annulus(lens, settings.cmax_cmin, settings.min_delay)
    ]
    if not lenses:
        return Table()
    events, mass = len(lenses), float(np.median([lens.mass.value for lens in lenses]))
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
