"""From a search and its calibration to what they say about the population of lenses."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
from astropy.table import Table

from grbsearch.calibrate.records import BurstFacts, InjectionOutcome
from grbsearch.core.interval import Interval
from grbsearch.reduce import demographics
from grbsearch.reduce.demographics import BurstClass, FluxCounts
from grbsearch.reduce.efficiency import EfficiencyMap, efficiency_profiles
from grbsearch.reduce.exposure import Sample
from grbsearch.reduce.headline import redshift_table
from grbsearch.reduce.isothermal import velocity_dispersion
from grbsearch.reduce.limits import (
    CorrectedDensity,
    corrected_density,
    upper_limits,
    why_not_counted,
)
from grbsearch.reduce.measured_fap import MeasuredFap, measured_fap
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.search.decision import Decision


@dataclass(frozen=True)
class CandidateResult:
    trigger: int
    measured_fap: MeasuredFap | None
    """With pulses as alike as those of real bursts. None if no such double was searched."""
    fap_by_scatter: tuple[MeasuredFap, ...]
    velocity_dispersion: Interval
    """Of an isothermal lens, in km/s."""


@dataclass(frozen=True)
class PopulationSummary:
    """Plain fields only. Whatever is None or empty has its reason in `notes`."""

    bursts: int
    trials: int
    """The number of bursts behind each FAP."""
    injections: int
    injections_found: int
    false_alarms: tuple[MeasuredFap, ...]
    """Doubles that became candidates, however loud."""
    candidates: tuple[CandidateResult, ...]
    inconclusive: tuple[CandidateResult, ...]
    density: CorrectedDensity | None
    flux_counts: FluxCounts | None
    classes: tuple[BurstClass, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Population:
    summary: PopulationSummary
    tables: Mapping[str, Table]
    """Those that could be made, of `efficiency`, `efficiency_profiles`, `calibration_trials`,
    `limits`, `redshifts` and `hardness_duration`."""


def _candidate(
    trigger: int,
    decision: Decision,
    doubles: Sequence[InjectionOutcome],
    trials: int,
    settings: PopulationSettings,
) -> CandidateResult:
    faps = measured_fap(doubles, decision.ln_bf, trials, settings.double_fraction, decision.verdict)
    dispersion = velocity_dispersion(decision.delay.value, decision.flux_ratio.value, settings)
    return CandidateResult(
        trigger, next((f for f in faps if f.scatter == 1), None), faps, dispersion
    )


def _inconclusive(decisions: Mapping[int, Decision]) -> list[tuple[int, Decision]]:
    """Those that have a Bayes factor, the highest first."""
    rated = [(t, d) for t, d in decisions.items() if d.verdict == "inconclusive" and d.ln_bf > 0]
    return sorted(rated, key=lambda item: (-item[1].ln_bf, item[0]))


def _densities(
    bursts: Sequence[BurstFacts],
    candidates: Mapping[int, Decision],
    efficiency: EfficiencyMap | None,
    settings: PopulationSettings,
) -> tuple[CorrectedDensity | None, dict[str, Table], list[str]]:
    sample = Sample.of(bursts, settings)
    tables = {"limits": upper_limits(candidates, sample, efficiency, settings)}
    masses = {trigger: d.mass.value for trigger, d in candidates.items() if d.mass.value > 0}
    if len(table := redshift_table(list(candidates.values()), len(bursts), settings)):
        tables["redshifts"] = table
    notes = []
    if efficiency is None:
        return None, tables, ["The limits assume that every echo is found, so they are too low."]
    for trigger, decision in candidates.items():
        if reason := why_not_counted(trigger, decision, sample, efficiency):
            notes.append(f"Trigger {trigger} is left out of the corrected density: {reason}.")
            masses.pop(trigger, None)
    if not masses:
        return None, tables, [*notes, "With no lens to count, there are only upper limits."]
    notes.append("The corrected density takes every candidate for a lens: see its measured FAP.")
    return corrected_density(masses, sample, efficiency, settings), tables, notes


def _demographics(
    catalogue: Table, candidates: Mapping[int, Decision], settings: PopulationSettings
) -> tuple[FluxCounts | None, tuple[BurstClass, ...], dict[str, Table]]:
    flux, t90, soft, hard = (
        np.ma.filled(np.ma.asarray(catalogue[key], dtype=float), np.nan).view(np.ndarray)
        for key in ("peak_flux_256", "t90", "fluence_2", "fluence_3")
    )
    known = (t90 > 0) & (soft > 0) & (hard > 0)
    table = Table(
        {"trigger": np.array(catalogue["trigger"])[known], "t90": t90[known]}, units={"t90": "s"}
    )
    table["h32"] = hard[known] / soft[known]
    table["h32"].description = "fluence in channel 3 over that in channel 2"
    points = np.log10([table["t90"].value, table["h32"].value]).T
    classes = demographics.two_classes(points)
    counts = demographics.flux_counts(flux, settings.cmax_cmin)
    if not classes:
        return counts, (), {}
    table["p_short"] = demographics.memberships(classes, points)[0]
    table["candidate"] = np.isin(table["trigger"], list(candidates))
    return counts, classes, {"hardness_duration": table}


def reduce_population(
    bursts: Sequence[BurstFacts],
    decisions: Mapping[int, Decision],
    outcomes: Sequence[InjectionOutcome],
    settings: PopulationSettings,
    *,
    trials: int = 0,
    fair_sample: bool = True,
    catalogue: Table | None = None,
) -> Population:
    """Every population result that the inputs support. `outcomes` may be empty.

    `bursts` are those searched, and the candidates among `decisions` are the lenses. `trials` is
    the number of bursts they were picked from, if larger. Bursts that are not a `fair_sample`
    give no density and no limits. `catalogue` has the columns of the archive's tables.
    """
    candidates = {t: d for t, d in sorted(decisions.items()) if d.verdict == "candidate"}
    usable = [o for o in outcomes if o.verdict != "skipped" and o.host not in candidates]
    # A search that fails on an echo has missed it, but one that fails on a double shows nothing.
    echoes = [o for o in usable if o.kind == "echo"]
    doubles = [o for o in usable if o.kind == "double" and o.verdict not in ("failed", "no_data")]
    trials = max(trials, len(bursts), 1)

    tables: dict[str, Table] = {}
    notes, density, efficiency = [], None, None
    if outcomes:
        tables["calibration_trials"] = Table(
            [asdict(o) for o in outcomes], units=dict.fromkeys(("delay", "found_delay", "t50"), "s")
        )
    if left_out := len(outcomes) - len(echoes) - len(doubles):
        notes.append(f"{left_out} trials were skipped, failed or had a candidate for a host.")
    if echoes:
        efficiency = EfficiencyMap.of(echoes)
        tables["efficiency"] = efficiency.table()
        tables["efficiency_profiles"] = efficiency_profiles(echoes)
    else:
        notes.append("The efficiency has not been measured: run `grbsearch calibrate`.")
    if not doubles:
        notes.append("The false-alarm rate has not been measured: run `grbsearch calibrate`.")
    else:
        notes.append(
            f"The measured FAP takes {settings.double_fraction:.0%} of the bursts to be a pulse "
            "followed by a fainter one (population.double_fraction)."
        )
    if doubles and trials > len(bursts):
        notes.append(
            f"The measured FAP takes all {trials} bursts to be like the {len(bursts)} searched. "
            "If those are brighter than most, it may be far too low."
        )
    if fair_sample and bursts:
        density, more_tables, more_notes = _densities(bursts, candidates, efficiency, settings)
        tables |= more_tables
        notes += more_notes
    else:
        notes.append("No density or limit follows from bursts that are not a fair sample.")

    counts: FluxCounts | None = None
    classes: tuple[BurstClass, ...] = ()
    if catalogue is not None and len(catalogue):
        counts, classes, more_tables = _demographics(catalogue, candidates, settings)
        tables |= more_tables
    if counts is None or not classes:
        notes.append("The catalogue tables have too few bursts for the flux counts or the classes.")
    summary = PopulationSummary(
        bursts=len(bursts),
        trials=trials,
        injections=len(echoes),
        injections_found=sum(echo.found for echo in echoes),
        false_alarms=measured_fap(doubles, -np.inf, trials, settings.double_fraction),
        candidates=tuple(
            _candidate(t, d, doubles, trials, settings) for t, d in candidates.items()
        ),
        inconclusive=tuple(
            _candidate(t, d, doubles, trials, settings) for t, d in _inconclusive(decisions)
        ),
        density=density,
        flux_counts=counts,
        classes=classes,
        notes=tuple(notes),
    )
    return Population(summary, tables)
