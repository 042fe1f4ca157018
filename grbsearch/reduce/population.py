"""From a search and its calibration to what they say about the population of lenses."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from math import nan

import numpy as np
from astropy.table import Table

from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.core.interval import Interval
from grbsearch.reduce import demographics
from grbsearch.reduce.demographics import BurstClass, FluxCounts
from grbsearch.reduce.efficiency import efficiency_profiles, efficiency_table
from grbsearch.reduce.false_alarm import TrialsFactor
from grbsearch.reduce.headline import redshift_table
from grbsearch.reduce.isothermal import velocity_dispersion
from grbsearch.reduce.limits import CorrectedDensity, Limits, Sample
from grbsearch.reduce.redshifts import chance_of_short
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.reduce.significance import FalseAlarmCurve, with_trials
from grbsearch.search.decision import Decision
from grbsearch.search.measure import Measurement
from grbsearch.search.settings import SignificanceSettings


@dataclass(frozen=True)
class MeasuredFap:
    """A burst's p-value and FAP, under the names that the summary has always had."""

    doubles: int
    """Values in the background."""
    louder: int
    rate: Interval
    fap: Interval
    scatter: float = 1.0
    is_bound: bool = False


@dataclass(frozen=True)
class CandidateResult:
    trigger: int
    measured_fap: MeasuredFap
    velocity_dispersion: Interval
    """Of an isothermal lens, in km/s."""
    fap_by_scatter: tuple[MeasuredFap, ...] = ()


@dataclass(frozen=True)
class PopulationSummary:
    """Plain fields only. Whatever is None or empty has its reason in `notes`."""

    bursts: int
    trials: int
    """The number of bursts behind each FAP."""
    injections: int
    injections_found: int
    candidates: tuple[CandidateResult, ...]
    inconclusive: tuple[CandidateResult, ...]
    density: CorrectedDensity | None
    flux_counts: FluxCounts | None
    classes: tuple[BurstClass, ...]
    notes: tuple[str, ...]
    false_alarms: tuple[MeasuredFap, ...] = ()


@dataclass(frozen=True, eq=False)
class Population:
    summary: PopulationSummary
    tables: Mapping[str, Table]
    p_lens: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Search:
    """What a campaign found. `decisions` and `measurements` are of the bursts that were
    searched."""

    decisions: Mapping[int, Decision]
    measurements: Mapping[int, Measurement]
    curve: FalseAlarmCurve
    levels: SignificanceSettings
    trials: TrialsFactor
    catalogue: Table

    def with_verdict(self, verdict: str) -> dict[int, Decision]:
        chosen = [(t, d) for t, d in self.decisions.items() if d.verdict == verdict]
        return dict(sorted(chosen, key=lambda item: (-item[1].statistic, item[0])))


def reduce_population(
    search: Search,
    outcomes: Sequence[InjectionOutcome],
    ratios: tuple[float, float],
    settings: PopulationSettings,
) -> Population:
    """Every result that the inputs support. `outcomes` may be empty, and have flux `ratios`."""
    candidates, notes = search.with_verdict("candidate"), []
    counts, classes, tables = _demographics(search.catalogue, candidates, settings)
    if counts is None or not classes:
        notes.append("The catalogue tables have too few bursts for the flux counts or the classes.")
    sample = _sample(search, tables.get("hardness_duration"))
    # A burst that may hold an echo is no clean host. The others stand in for it.
    usable = [outcome for outcome in outcomes if outcome.host not in sample.loud]
    found, density, p_lens = 0, None, {}
    if usable:
        tables["calibration_trials"] = tried = _injection_table(usable, search)
        found = int(tried["found"].sum())
        if len(made := tried[tried["reason"] == ""]):
            tables |= {
                "efficiency": efficiency_table(made),
                "efficiency_profiles": efficiency_profiles(made),
            }
        if lost := len(tried) - len(made):
            notes.append(f"{lost} injections could not be made or searched, and count as missed.")
    else:
        notes.append("The efficiency has not been measured: run `grbsearch calibrate`.")
    if not (search.trials.fair_sample and sample.triggers):
        notes.append("No density, limit or p_lens follows from bursts that are not a fair sample.")
    else:
        limits = Limits(sample, usable, search.curve, search.levels.candidate_p, ratios, settings)
        tables["limits"], p_lens = limits.table(), limits.p_lens()
        if len(table := redshift_table(list(candidates.values()), len(sample.triggers), settings)):
            tables["redshifts"] = table
        if usable:
            tables["limit_variations"] = limits.variations()
            masses = {t: d.mass.value for t, d in candidates.items() if d.mass.value > 0}
            density = limits.density(masses) if masses else None
        notes += _limit_notes(tables["limits"], bool(usable), density, candidates)
    rated = [
        tuple(_rated(t, d, search, settings) for t, d in search.with_verdict(verdict).items())
        for verdict in ("candidate", "inconclusive")
    ]
    summary = PopulationSummary(
        len(sample.triggers),
        max(search.trials.count, 1),
        len(usable),
        found,
        rated[0],
        rated[1],
        density,
        counts,
        classes,
        tuple(notes),
    )
    return Population(summary, tables, p_lens)


def _sample(search: Search, classified: Table | None) -> Sample:
    found = search.measurements
    t90 = dict(
        zip(
            search.catalogue["trigger"].tolist(),
            np.ma.filled(search.catalogue["t90"], nan).tolist(),
            strict=True,
        )
    )
    # A burst that fills only a bin or two may be far shorter than they are.
    durations = [
        t90[t]
        if t90.get(t, 0) > 0
        else max(m.traits.duration - 1.5 * m.traits.bin_width, 0.2 * m.traits.bin_width)
        for t, m in found.items()
    ]
    p_short = dict(zip(found, np.nan_to_num(chance_of_short(np.array(durations))), strict=True))
    if classified is not None:
        p_short |= {
            t: p
            for t, p in zip(classified["trigger"].tolist(), classified["p_short"], strict=True)
            if t in found
        }
    return Sample(
        tuple(found),
        np.nan_to_num(np.reshape([m.screen.delay_range for m in found.values()], (-1, 2)), nan=1.0),
        np.array(list(p_short.values())),
        np.array([search.decisions[t].p_value for t in found]),
        np.array([m.echo.ln_mass if m.echo else nan for m in found.values()]),
        {
            t: m.echo.mass
            for t, m in found.items()
            if m.echo and search.decisions[t].p_value < search.levels.candidate_p
        },
    )


def _injection_table(outcomes: Sequence[InjectionOutcome], search: Search) -> Table:
    table = Table(
        [asdict(outcome) for outcome in outcomes],
        units=dict.fromkeys(("delay", "found_delay", "t50"), "s"),
    )
    table["p_value"] = p_values = search.curve.p_value(np.array(table["statistic"]))
    reached = [
        np.isnan(p_values),
        p_values < search.levels.candidate_p,
        p_values < search.levels.inconclusive_p,
    ]
    table["verdict"] = np.select(reached, ["skipped", "candidate", "inconclusive"], "no_echo")
    table["found"] = table["right_delay"] & reached[1]
    table["kind"], table["ln_bf"], table["scatter"] = "echo", table["statistic"].copy(), nan
    return table


def _limit_notes(
    limits: Table,
    calibrated: bool,
    density: CorrectedDensity | None,
    candidates: Mapping[int, Decision],
) -> list[str]:
    if not calibrated:
        return ["The ideal limits assume that every echo is found, so they are far too low."]
    notes = []
    if np.isnan(limits["omega_limit"]).all():
        notes.append(
            "At no mass were enough injections found for a limit: raise calibration.injections."
        )
    if left := sorted(set(candidates) - set(density.events if density else ())):
        notes.append(
            f"Too few injections were found at the masses of {', '.join(map(str, left))} "
            "to count them in the corrected density."
        )
    if density:
        notes.append("The corrected density takes every candidate for a lens: see their p_lens.")
    return notes


def _rated(
    trigger: int, decision: Decision, search: Search, settings: PopulationSettings
) -> CandidateResult:
    values, rates = (
        search.curve.bursts * search.curve.offsets,
        np.array([decision.p_value, 0, decision.p_value_upper]),
    )
    louder = 0 if decision.p_extrapolated else round(decision.p_value * values)
    measured = MeasuredFap(
        values,
        louder,
        Interval(*rates.tolist()),
        Interval(*with_trials(rates, search.trials.count).tolist()),
    )
    return CandidateResult(
        trigger,
        measured,
        velocity_dispersion(decision.delay.value, decision.flux_ratio.value, settings),
    )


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
