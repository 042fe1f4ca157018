"""The population's chapter: densities, limits and the calibration."""

from collections.abc import Callable, Mapping
from functools import partial

from astropy.table import Table
from matplotlib.figure import Figure
from pydantic import TypeAdapter

from grbsearch.core.errors import GrbsearchError
from grbsearch.reduce.population import PopulationSummary
from grbsearch.report import population_figures as figures
from grbsearch.report.answer import Summary, measured_fap
from grbsearch.report.gallery import Gallery, Plot
from grbsearch.report.page import Chapter
from grbsearch.report.words import MISSING, TextTable, count, interval, number
from grbsearch.results.reader import Results

_MOST_INCONCLUSIVE = 5
POPULATION_FIGURES = {
    "efficiency": "The share of echoes, injected into the searched bursts, that the blind search "
    "made candidates. Each cell gives found over injected, and a blank one had no injection.",
    "efficiency_profiles": "The same injections along one property at a time.",
    "false_alarms": "The share of simulated unlensed doubles that became candidates.",
    "limits": "Upper limits on the density of lenses of one mass.",
    "optical_depth": "The optical depth that a density of lenses gives, against the one observed, "
    "if every lens would have been found.",
    "hardness_duration": "Hardness against duration in the archive's tables, with the 1σ and 2σ "
    "ellipses of two Gaussian classes. A star is a candidate.",
}


def population_chapter(results: Results, gallery: Gallery) -> Chapter | None:
    summary = results.summary.get("population")
    if not summary:
        return None
    try:
        tables, warnings = dict(results.population), []
    except GrbsearchError as error:
        tables, warnings = {}, [str(error)]
    inputs = (summary, {name: (t.as_array().tolist(), t.meta) for name, t in tables.items()})
    return Chapter(
        "Population",
        paragraphs=[" ".join(summary["notes"])] if summary["notes"] else [],
        warnings=warnings,
        measurements=_measurements(summary),
        pictures=gallery.group("population", inputs, partial(population_plots, summary, tables)),
        tables=[table for table in _tables(summary, tables) if table.rows],
    )


def population_plots(plain: Summary, tables: Mapping[str, Table]) -> list[Plot]:
    summary = TypeAdapter(PopulationSummary).validate_python(_with_nan(plain))
    from_table: dict[str, tuple[str, Callable[[Table], Figure]]] = {
        "efficiency": ("efficiency", figures.efficiency_figure),
        "efficiency_profiles": ("efficiency_profiles", figures.efficiency_profiles_figure),
        "limits": ("limits", figures.limits_figure),
        "optical_depth": ("redshifts", figures.optical_depth_figure),
        "hardness_duration": (
            "hardness_duration",
            partial(figures.hardness_duration_figure, classes=summary.classes),
        ),
    }
    draws = {
        n: partial(draw, tables[key]) for n, (key, draw) in from_table.items() if key in tables
    }
    if summary.false_alarms:
        draws["false_alarms"] = partial(figures.false_alarm_figure, summary)
    return [
        Plot(name, text, draws[name]) for name, text in POPULATION_FIGURES.items() if name in draws
    ]


def _with_nan(tree: object, key: str = "") -> object:
    """JSON wrote null for each number that is not finite."""
    if isinstance(tree, dict):
        return {name: _with_nan(item, name) for name, item in tree.items()}
    if isinstance(tree, list):
        return [_with_nan(item) for item in tree]
    may_be_absent = key in ("density", "flux_counts", "measured_fap")
    return float("nan") if tree is None and not may_be_absent else tree


def _confidence(probability: float) -> str:
    return "> 0.9999" if probability > 0.9999 else number(probability, 4)


def _measurements(summary: Summary) -> list[tuple[str, str]]:
    rows = []
    if summary["injections"]:
        found = f"{summary['injections_found']:,} of {summary['injections']:,}"
        rows.append(("injected echoes found", found))
    if density := summary["density"]:
        rows += [
            (
                f"Ω from {count(len(density['events']), 'event')}, corrected",
                interval(density["omega"]),
            ),
            ("lenses in each Mpc³, corrected", interval(density["number_density"])),
            ("efficiency for such lenses", number(density["efficiency"], 2)),
            ("P(Ω above globular clusters')", _confidence(density["globular_cluster_exclusion"])),
        ]
    if counts := summary["flux_counts"]:
        bias = counts["magnification_bias_corrected"]
        rows += [
            ("slope of the peak-flux counts", interval(counts["slope"])),
            (
                "magnification bias of the limits, not applied",
                "unbounded" if bias is None else number(bias, 2),
            ),
        ]
    return rows


def _tables(summary: Summary, tables: Mapping[str, Table]) -> list[TextTable]:
    def by_redshift(row: Mapping[str, float], name: str) -> str:
        ends = {end: row[f"{name}_{end}"] for end in ("lower", "upper")}
        return interval({"value": row[name], **ends})

    candidates = [
        (
            str(found["trigger"]),
            f"{fap['louder']} of {fap['doubles']:,}" if (fap := found["measured_fap"]) else MISSING,
            measured_fap(fap) if fap else "not measured",
            interval(found["velocity_dispersion"]),
        )
        for found in [*summary["candidates"], *summary["inconclusive"][:_MOST_INCONCLUSIVE]]
    ]
    false_alarms = [
        (
            f"{level['scatter']:g}",
            f"{level['louder']} of {level['doubles']:,}",
            measured_fap(level, "rate"),
            measured_fap(level),
        )
        for level in summary["false_alarms"]
    ]
    redshifts = [
        (
            f"{row['source_redshift']:g}",
            f"{row['cmax_cmin']:g}",
            by_redshift(row, "omega"),
            by_redshift(row, "number_density"),
            _confidence(row["globular_cluster_exclusion"]),
        )
        for row in tables.get("redshifts", ())
    ]
    fap_label = f"FAP for {count(summary['trials'], 'trial')}"
    return [
        TextTable(
            "Candidates, then the loudest inconclusive bursts",
            ("trigger", "doubles as loud", f"measured {fap_label}", "isothermal lens σ (km/s)"),
            candidates,
        ),
        TextTable(
            "Measured false alarms",
            ("difference between the pulses", "candidates", "rate for one double", fap_label),
            false_alarms,
            "A difference of 1 is that between the pulses of real bursts.",
        ),
        TextTable(
            "Density by source redshift",
            ("redshift", "Cmax/Cmin", "Ω", "lenses in each Mpc³", "P(Ω above globular clusters')"),
            redshifts,
            "If every candidate is a lens, and every lens would have been found.",
        ),
    ]
