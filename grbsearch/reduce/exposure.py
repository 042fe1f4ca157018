"""How many lenses the searched bursts should have shown, for each unit of Ω.

    N/Ω = Σ_bursts ∫ K(z_l) dz_l ∫ 2y μ^α ε dy

An injection shares its host's counts between the images, so the host stands for a fainter burst,
magnified by μ in all, and such bursts are μ^α times as common. At one true mass and flux ratio,
the delay fixes z_l. So each injection is one draw of the integrand, and the sum needs no cells.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.core.lens import delay_at, magnification, offset, redshifted_mass
from grbsearch.core.lightcurve import Floats, Ints
from grbsearch.reduce.redshifts import LN_STRETCHES, STEP, SightLines

FEWEST_EFFECTIVE = 10.0
"""An exposure that rests on fewer injections than this gives no limit."""
_MASS_BANDWIDTH = 0.3


def area_density(flux_ratio: Floats, slope: float) -> Floats:
    """2y μ^α dy for each unit of ln r."""
    return (flux_ratio - 1) / (2 * np.sqrt(flux_ratio)) * magnification(flux_ratio) ** slope


@dataclass(frozen=True, eq=False)
class Exposure:
    """A sum of weights for each mass."""

    value: Floats
    error: Floats
    effective: Floats
    """The number of equal injections that would be as precise."""

    @classmethod
    def of(cls, weights: Floats) -> "Exposure":
        """`weights` has a row for each mass and a column for each injection, found or not."""
        value, square = weights.sum(axis=1), (weights**2).sum(axis=1)
        error = np.sqrt(np.maximum(square - value**2 / weights.shape[1], 0))
        return cls(value, error, value**2 / np.where(square > 0, square, 1))

    @property
    def usable(self) -> np.ndarray:
        return self.effective >= FEWEST_EFFECTIVE

    def draws(self, row: int | np.integer) -> Floats:
        """Equally likely values, taken as log-normal."""
        factors = np.exp(_NORMAL * self.error[row] / self.value[row])
        return self.value[row] * factors / factors.mean()


_NORMAL = np.array([-1.83, -1.15, -0.67, -0.32, 0, 0.32, 0.67, 1.15, 1.83]) / 1.07


@dataclass(frozen=True, eq=False)
class Injections:
    rows: Ints
    """Of their hosts, among the searched bursts."""
    ln_masses: Floats
    """Redshifted."""
    flux_ratios: Floats
    densities: Floats

    @classmethod
    def of(cls, outcomes: Sequence[InjectionOutcome], rows: Mapping[int, int]) -> "Injections":
        delays, ratios, densities = np.array(
            [(o.delay, o.flux_ratio, o.density) for o in outcomes]
        ).T
        return cls(
            np.array([rows[o.host] for o in outcomes]),
            np.log(redshifted_mass(delays, ratios)),
            ratios,
            densities,
        )

    def areas(self, slope: float) -> Floats:
        """Each one's share of ∫ 2y μ^α dy d(ln delay)."""
        return area_density(self.flux_ratios, slope) / (self.densities * len(self.rows))

    def weights(self, masses: Floats, lines: SightLines, slope: float) -> Floats:
        """For lenses of each true mass."""
        return self.areas(slope) * lines.at(self.rows, self.ln_masses - np.log(masses)[:, None])

    def weights_as_seen(self, masses: Floats, lines: SightLines, slope: float) -> Floats:
        """For lenses of each redshifted mass."""
        distance = (self.ln_masses - np.log(masses)[:, None]) / _MASS_BANDWIDTH
        nearness = np.exp(-0.5 * distance**2) / (_MASS_BANDWIDTH * np.sqrt(2 * np.pi))
        return self.areas(slope) * lines.depths[self.rows] * nearness


def ideal_areas(
    delays: Floats, redshifted_masses: Floats, ratios: tuple[float, float], slope: float
) -> Floats:
    """∫ 2y μ^α dy over each burst's range of `delays` (rows), for each mass (columns)."""
    ln_ratios = np.log(np.geomspace(*ratios, 401))
    middles = np.exp(ln_ratios[1:] + ln_ratios[:-1]) ** 0.5
    running = np.r_[0, np.cumsum(area_density(middles, slope) * np.diff(ln_ratios))]
    ends = np.interp(
        delays[..., None] / redshifted_masses, delay_at(offset(np.exp(ln_ratios)), 1.0), running
    )
    return ends[:, 1] - ends[:, 0]


def ideal_exposure(
    delays: Floats, masses: Floats, lines: SightLines, ratios: tuple[float, float], slope: float
) -> Floats:
    """For each true mass, if every echo were found."""
    seen = np.log(masses)[:, None] + LN_STRETCHES + STEP / 2
    grid = np.arange(seen.min(), seen.max() + 0.2, 0.1)
    areas = lines.shares.T @ ideal_areas(delays, np.exp(grid), ratios, slope)
    return STEP * np.sum(
        [
            np.interp(seen, grid, row) @ kernel
            for row, kernel in zip(areas, lines.kernels, strict=True)
        ],
        axis=0,
    )
