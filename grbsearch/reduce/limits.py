"""The density of lenses and upper limits on it, against mass, from weighted injections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Column, Table

from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.core.interval import Interval
from grbsearch.core.lightcurve import Floats
from grbsearch.reduce import rate
from grbsearch.reduce.density import (
    gamma_quantile,
    globular_cluster_exclusion,
    number_density,
    rate_interval,
)
from grbsearch.reduce.exposure import Exposure, Injections, ideal_areas, ideal_exposure
from grbsearch.reduce.redshifts import SightLines, sight_lines
from grbsearch.reduce.settings import PAPER_REDSHIFT, PopulationSettings
from grbsearch.reduce.significance import FalseAlarmCurve

MASSES = np.geomspace(1e2, 1e7, 41)
_EMPTY_CATALOGUES = 200


@dataclass(frozen=True, eq=False)
class Sample:
    """The searched bursts, as arrays."""

    triggers: tuple[int, ...]
    delays: Floats
    """Each one's shortest and longest. They are equal for a burst that could show no echo."""
    p_short: Floats
    p_values: Floats
    ln_masses: Floats
    """Of the lens that each one's best lag would be taken for."""
    loud: Mapping[int, Interval]
    """The redshifted mass of each burst with a candidate's p-value, vetoed or not."""


@dataclass(frozen=True)
class CorrectedDensity:
    """Central 90% ranges, from counting and from the exposure's errors."""

    events: tuple[int, ...]
    """The triggers that were counted."""
    omega: Interval
    number_density: Interval
    """Comoving, in Mpc⁻³."""
    efficiency: float
    """The share of lenses like these, within the bursts' delays, that would have been found."""
    globular_cluster_exclusion: float


@dataclass(frozen=True, eq=False)
class Limits:
    """`outcomes` may be empty, and `ratios` is the range of flux ratios that they were drawn
    from."""

    sample: Sample
    outcomes: Sequence[InjectionOutcome]
    curve: FalseAlarmCurve
    candidate_p: float
    ratios: tuple[float, float]
    settings: PopulationSettings

    @cached_property
    def _lines(self) -> SightLines:
        return sight_lines(self.sample.triggers, self.sample.p_short, self.settings)

    @cached_property
    def _injections(self) -> Injections:
        return Injections.of(self.outcomes, {t: row for row, t in enumerate(self.sample.triggers)})

    @cached_property
    def _p_values(self) -> Floats:
        return self.curve.p_value(np.array([o.statistic for o in self.outcomes]))

    @cached_property
    def _right(self) -> Floats:
        return np.array([o.right_delay for o in self.outcomes], float)

    @cached_property
    def _found(self) -> Floats:
        return self._right * (self._p_values < self.candidate_p)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the injections, and of the bursts."""
        found = np.array([o.found_ln_mass for o in self.outcomes])
        return rate.cells_of(self._p_values, found), rate.cells_of(
            self.sample.p_values, self.sample.ln_masses
        )

    @cached_property
    def _counts(self) -> Floats:
        return rate.counts_in(self._cells[1])

    @cached_property
    def _background(self) -> Floats:
        return rate.background_shares(self.curve, self._counts)

    def _likelihood(self, weights: Floats, background: Floats) -> rate.RateLikelihood:
        pooled = self._injections.areas(self.settings.count_slope) * self._right
        lenses = rate.lens_shares(self._cells[0], weights * self._right, pooled, background)
        return rate.RateLikelihood.of(lenses, background, self._counts)

    def p_lens(self) -> dict[int, float]:
        """That each burst is lensed at the delay found, if lenses have every mass alike in ln M."""
        if not self.outcomes:
            return {}
        weights = (
            self._injections.areas(self.settings.count_slope)
            * self._lines.depths[self._injections.rows]
        )
        if not Exposure.of((weights * self._right)[None]).usable[0]:
            return {}
        chances = self._likelihood(weights, self._background).chance_lensed(self._counts)
        return dict(zip(self.sample.triggers, chances[self._cells[1]].tolist(), strict=True))

    def _cautious(
        self, settings: PopulationSettings, masses: Floats
    ) -> tuple[np.ndarray, Exposure | None, Floats]:
        """Poisson limits that take every candidate for a lens, at every mass that it could have."""
        lines = sight_lines(self.sample.triggers, self.sample.p_short, settings)
        events = np.zeros(len(masses), int)
        for mass in self.sample.loud.values():
            events += ~((masses < mass.lower / lines.furthest) | (masses > mass.upper))
        limits = np.full(len(masses), np.nan)
        if not self.outcomes:
            return events, None, limits
        exposure = Exposure.of(
            self._injections.weights(masses, lines, settings.count_slope) * self._found
        )
        for row in np.flatnonzero(exposure.usable):
            limits[row] = gamma_quantile(events[row] + 1, exposure.draws(row), settings.confidence)
        return events, exposure, limits

    def _full(self, masses: Floats) -> Floats:
        """Rows: the limit, the median and its 90% range, and the limit's range with no lens."""
        results, level = np.full((7, len(masses)), np.nan), self.settings.confidence
        if not self.outcomes:
            return results
        weights = self._injections.weights(masses, self._lines, self.settings.count_slope)
        exposure, counts = Exposure.of(weights * self._right), self._counts
        # The limit rests on the loud injections, however many quiet ones there are.
        loud = Exposure.of(weights * self._right * (self._p_values < 0.01))
        empty = np.random.default_rng(0).multinomial(
            len(self.sample.triggers), self._background, _EMPTY_CATALOGUES
        )
        least = rate.background_shares(self.curve, counts, least=True)
        for row in np.flatnonzero(loud.usable):
            draws = loud.draws(row) * exposure.value[row] / loud.value[row]
            best, safe = (self._likelihood(weights[row], b) for b in (self._background, least))
            jeffreys, possible = best.posterior(counts), safe.posterior(empty, flat=True)
            order = np.argsort((possible.cumsum(axis=1) < level).sum(axis=1))
            typical = possible[order[(np.array([0.5, 0.05, 0.95]) * _EMPTY_CATALOGUES).astype(int)]]
            results[0, row] = safe.omega(safe.posterior(counts, flat=True), draws, level)
            results[1:4, row] = [best.omega(jeffreys, draws, q) for q in (0.5, 0.05, 0.95)]
            results[4:, row] = [safe.omega(posterior, draws, level) for posterior in typical]
        return results

    def table(self, masses: Floats = MASSES) -> Table:
        """For lenses that all have one true mass. NaN where there are too few injections."""
        settings, unknown = self.settings, np.full(len(masses), np.nan)
        events, exposure, cautious = self._cautious(settings, masses)
        exposure = exposure or Exposure(unknown, unknown, unknown)
        full = self._full(masses)
        ideal = ideal_exposure(
            self.sample.delays, masses, self._lines, self.ratios, settings.count_slope
        )
        best = [
            gamma_quantile(n + 1, x, settings.confidence) if x > 0 else np.inf
            for n, x in zip(events, ideal, strict=True)
        ]
        dark_matter = settings.cosmology.matter - settings.cosmology.baryons
        columns = [
            Column(masses, "mass", unit="solMass", description="true, not redshifted"),
            Column(events, "events", description="candidates that could have this mass"),
            Column(exposure.value, "exposure", description="candidates for each unit of Omega"),
            Column(exposure.error, "exposure_err", description="its Monte Carlo error"),
            Column(exposure.effective, "exposure_ess", description="its effective sample size"),
            Column(ideal, "exposure_ideal", description="if every echo were found"),
            Column(best, "omega_limit_ideal", description="if every echo were found"),
        ]
        meanings = {
            "limit": "cautious: every candidate is taken for a lens",
            "limit_full": "with no threshold, and the background subtracted",
            "median": "of the posterior, with a Jeffreys prior",
            "lower": "central 90% range",
            "upper": "central 90% range",
            "limit_expected": "median full limit of catalogues with no lens",
            "limit_expected_lower": "its central 90% range",
            "limit_expected_upper": "its central 90% range",
        }
        for (name, text), values in zip(meanings.items(), [cautious, *full], strict=True):
            columns.append(Column(values, f"omega_{name}", description=text))
            if "expected" not in name:
                columns.append(
                    Column(values / dark_matter, f"fraction_{name}", description="of dark matter")
                )
        return Table(columns, meta={"confidence": settings.confidence, "omega_dm": dark_matter})

    def variations(self, masses: Floats = MASSES) -> Table:
        """The cautious limit under other assumptions."""
        settings = self.settings
        classes: dict[str, Any] = {"source_redshift": None, "redshift_weights": None}
        changes: dict[str, dict[str, Any]] = {
            "as_set": {},
            "half_the_redshifts": classes
            | {
                "short_redshift": settings.short_redshift / 2,
                "long_redshift": settings.long_redshift / 2,
            },
            "all_as_short": classes | {"long_redshift": settings.short_redshift},
            "all_at_z_2": classes | {"source_redshift": PAPER_REDSHIFT},
            "no_magnification": {"count_slope": 0.0},
        }
        limits = {
            name: self._cautious(settings.model_copy(update=change), masses)[2]
            for name, change in changes.items()
        }
        return Table(
            {"mass": masses, **limits},
            units={"mass": "solMass"},
            meta={"comments": ["Cautious upper limits on Omega."]},
        )

    def density(self, masses: Mapping[int, float]) -> CorrectedDensity | None:
        """Ω = Σ 1/exposure over those lenses, given as trigger: redshifted mass, that have one."""
        seen, slope = np.array(list(masses.values())), self.settings.count_slope
        exposure = Exposure.of(
            self._injections.weights_as_seen(seen, self._lines, slope) * self._found
        )
        if not (rows := np.flatnonzero(exposure.usable)).size:
            return None
        draws, seen = np.array([exposure.draws(row) for row in rows]), seen[rows]
        ideal = self._lines.depths @ ideal_areas(self.sample.delays, seen, self.ratios, slope)
        events, exposures = _equal_events(draws)
        # Ω/M is a sum of its own, in which the light lenses weigh most.
        omega_over_mass = rate_interval(*_equal_events(draws * seen[:, None]))
        return CorrectedDensity(
            events=tuple(np.array(list(masses))[rows].tolist()),
            omega=rate_interval(events, exposures),
            number_density=number_density(omega_over_mass, 1.0, self.settings),
            efficiency=float((1 / ideal).sum() / (1 / exposure.value[rows]).sum()),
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
