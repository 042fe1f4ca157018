"""The population's chapter: densities, limits and the calibration."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from grbsearch.core.errors import GrbsearchError
from grbsearch.reduce.demographics import BurstClass
from grbsearch.report import limit_figures
from grbsearch.report import population_figures as figures
from grbsearch.report.answer import Summary
from grbsearch.report.gallery import Gallery, Plot
from grbsearch.report.page import Chapter
from grbsearch.report.words import TextTable, count, interval, number
from grbsearch.results.reader import Results

_MOST_INCONCLUSIVE = 5
POPULATION_FIGURES = {
    "efficiency": "The share of echoes, injected into the searched bursts, that the blind search "
    "made candidates. Each cell gives found over injected, and a blank one had no injection.",
    "efficiency_profiles": "The same injections along one property at a time.",
    "limits": "Upper limits on the density of lenses of one mass. The cautious limit takes every "
    "candidate for a lens. "
    "The full one uses every burst's p-value and subtracts the background. Neither is "
    "given before `grbsearch calibrate`, or where too few injections were found. "
    "The published figures are from the abstracts of astro-ph/0101488, arXiv:2106.11705 "
    "and arXiv:2404.11053, with their own assumptions.",
    "limit_variations": (
        "The cautious limit under other assumptions about the bursts' redshifts and magnification."
    ),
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
    classes = tuple(BurstClass(**entry) for entry in plain["classes"])
    from_table: dict[str, tuple[str, Callable[[Table], Figure]]] = {
        "efficiency": ("efficiency", figures.efficiency_figure),
        "efficiency_profiles": ("efficiency_profiles", figures.efficiency_profiles_figure),
        "limits": ("limits", limit_figures.limits_figure),
        "limit_variations": ("limit_variations", limit_figures.variations_figure),
        "optical_depth": ("redshifts", figures.optical_depth_figure),
        "hardness_duration": (
            "hardness_duration",
            partial(figures.hardness_duration_figure, classes=classes),
        ),
    }
    draws = {
        n: partial(draw, tables[key]) for n, (key, draw) in from_table.items() if key in tables
    }
    if "limit_variations" in tables and not np.isfinite(tables["limit_variations"]["as_set"]).any():
        del draws["limit_variations"]
    return [
        Plot(name, text, draws[name]) for name, text in POPULATION_FIGURES.items() if name in draws
    ]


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
        rows.append(("slope of the peak-flux counts", interval(counts["slope"])))
    return rows


def _tables(summary: Summary, tables: Mapping[str, Table]) -> list[TextTable]:
    def by_redshift(row: Mapping[str, float], name: str) -> str:
        ends = {end: row[f"{name}_{end}"] for end in ("lower", "upper")}
        return interval({"value": row[name], **ends})

    rated = [*summary["candidates"], *summary["inconclusive"][:_MOST_INCONCLUSIVE]]
    spheres = [(str(found["trigger"]), interval(found["velocity_dispersion"])) for found in rated]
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
    return [
        TextTable(
            "If the lens were an isothermal sphere",
            ("trigger", "velocity dispersion (km/s)"),
            spheres,
        ),
        TextTable(
            "The paper's density, by source redshift",
            ("redshift", "Cmax/Cmin", "Ω", "lenses in each Mpc³", "P(Ω above globular clusters')"),
            redshifts,
            "If every candidate is a lens, and every lens would have been found.",
        ),
    ]
