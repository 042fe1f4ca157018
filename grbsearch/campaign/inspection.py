"""`grbsearch inspect`: one burst's verdict and figure, with no campaign and no Ray."""

from math import isfinite

from grbsearch.core.lightcurve import Burst
from grbsearch.fit.settings import FitSettings
from grbsearch.report.burst_tables import measurements, reliability_warning
from grbsearch.report.case import Case
from grbsearch.report.figures.overview import overview_figure
from grbsearch.report.gallery import render
from grbsearch.search.plans import search_burst
from grbsearch.search.recipe import Recipe
from grbsearch.storage.folder import Folder


def judge_burst(burst: Burst, fit_settings: FitSettings, seed: int) -> Case:
    """The blind search, with a campaign's default settings."""
    found, fits = search_burst(burst, Recipe(seed, fit=fit_settings))
    summaries = {request: fit.summary for request, fit in fits.items()}
    return Case(burst, found.decision, found.screen, summaries, fits.__getitem__)


def verdict_lines(case: Case) -> list[str]:
    decision = case.decision
    lines = [f"{case.title}: {decision.verdict}", f"  {decision.reason}"]
    lines += [f"  {label:33}{value}" for label, value in measurements(decision, case.screen, 1)]
    if warning := reliability_warning(decision, case.summaries):
        lines.append(f"  {warning}")
    if decision.verdict == "rejected" and case.has_echo:
        lines.append("  These are the values of the echo that was tried: they describe no lens.")
    if isfinite(decision.ln_bf):
        lines.append(
            "  Ranges are central 90%. The FAP is for one trial: for a burst picked out of N, "
            "it is 1/(1 + BF/N)."
        )
    return lines


def save_overview(case: Case, folder: Folder, stem: str) -> list[str]:
    """Returns where the figure's files went."""
    files = {
        f"{stem}.{suffix}": data for suffix, data in render(lambda: overview_figure(case)).items()
    }
    for name, content in files.items():
        folder.write(name, content)
    return [folder.describe(name) for name in files]
