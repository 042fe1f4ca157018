"""How many lenses the searched bursts should have shown, for each unit of Ω.

    N/Ω = ∫ dz_l K(z_l) Σ_bursts ∫ 2y dy ε

Each burst's y runs over its own delays, out to the y_max of its own Cmax/Cmin.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from grbsearch.calibrate.records import BurstFacts
from grbsearch.core.lens import delay_at, magnification, offset, ratio_at
from grbsearch.core.lightcurve import Floats
from grbsearch.reduce.efficiency import EfficiencyMap
from grbsearch.reduce.settings import PopulationSettings

_RINGS = (np.arange(32) + 0.5) / 32
_OFFSETS = np.r_[0, np.geomspace(1e-5, 30, 4000)]
_DELAY_PER_MASS = delay_at(_OFFSETS, 1.0)
_ENOUGH_FOR_A_MEDIAN = 30


@dataclass(frozen=True, eq=False)
class Sample:
    """The searched bursts as arrays."""

    triggers: tuple[int, ...]
    min_delay: Floats
    max_delay: Floats
    t50: Floats
    significance: Floats
    cmax_cmin: Floats
    by_timescale: tuple[Mapping[int, float], ...]
    """Each burst's own Cmax/Cmin, on those of the timescales used (ms) where it has one."""

    @classmethod
    def of(cls, bursts: Sequence[BurstFacts], settings: PopulationSettings) -> "Sample":
        chosen = settings.cmax_cmin_timescale
        by_timescale = tuple(
            {ms: ratio for ms, ratio in burst.cmax_cmin.items() if chosen in (None, ms)}
            for burst in bursts
        )
        own = np.array([max(ratios.values(), default=np.nan) for ratios in by_timescale])
        known = np.isfinite(own)
        enough = known.sum() >= _ENOUGH_FOR_A_MEDIAN
        typical = float(np.median(own[known])) if enough else settings.cmax_cmin
        return cls(
            tuple(burst.trigger for burst in bursts),
            np.array([max(burst.min_delay, settings.min_delay) for burst in bursts]),
            np.array([burst.max_delay for burst in bursts]),
            np.array([burst.t50 for burst in bursts]),
            np.array([burst.significance for burst in bursts]),
            np.where(known, own, typical),
            by_timescale,
        )

    def echo_triggers(self, row: int, delay: float, flux_ratio: float) -> bool:
        """Whether an echo seen in this burst is above the threshold on some timescale."""
        if not (own := self.by_timescale[row]):
            return bool(flux_ratio <= 1 + self.cmax_cmin[row])
        # A lensed burst's Cmax holds its magnified first image, and the echo too if that is close.
        return any(flux_ratio + (delay < ms / 1000) <= ratio for ms, ratio in own.items())

    def annuli(self, redshifted_mass: float) -> tuple[Floats, Floats]:
        """Each burst's y_min², and y_max² − y_min²."""
        inner = np.interp(self.min_delay / redshifted_mass, _DELAY_PER_MASS, _OFFSETS)
        outer = np.interp(self.max_delay / redshifted_mass, _DELAY_PER_MASS, _OFFSETS)
        outer = np.minimum(outer, offset(1 + self.cmax_cmin))
        return inner**2, np.maximum(outer**2 - inner**2, 0)

    def area(self, redshifted_mass: float) -> float:
        """Σ ∫ 2y dy, which is what counts if every echo is found."""
        return float(self.annuli(redshifted_mass)[1].sum())

    def area_by_cell(self, redshifted_mass: float, efficiency: EfficiencyMap) -> Floats:
        """`area`, shared among the cells of the efficiency map."""
        inner, area = self.annuli(redshifted_mass)
        y = np.sqrt(np.maximum(inner[:, None] + area[:, None] * _RINGS, 1e-12))
        ratio = ratio_at(y)
        # An injection only shares a burst's counts between the images; a lens also multiplies them.
        echo = self.significance[:, None] * magnification(ratio) / (1 + ratio)
        cells = efficiency.cell(delay_at(y, redshifted_mass) / self.t50[:, None], ratio, echo)
        weights = np.repeat(area / len(_RINGS), len(_RINGS))
        return np.bincount(cells.ravel(), weights, len(efficiency.trials) + 1).astype(float)


def with_errors(area_by_cell: Floats, efficiency: EfficiencyMap) -> Floats:
    """Equally likely values of Σ area × ε, whose mean is the measured one."""
    value = float(area_by_cell @ efficiency.values())
    if value == 0:
        return np.zeros(1)
    errors = efficiency.deviations @ area_by_cell
    # Errors are taken as factors, so that no value is negative.
    factors = np.exp(np.clip(errors / value, -2, 2))
    return value * factors / factors.mean()
