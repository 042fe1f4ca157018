"""What `grbsearch inspect` prints and draws."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

from grbsearch.report.burst_tables import measurements, reliability_warning
from grbsearch.report.case import Case
from grbsearch.report.figures.overview import overview_figure
from grbsearch.report.gallery import render
from grbsearch.storage.folder import Folder


def verdict_lines(case: Case, background: Mapping[str, Any]) -> list[str]:
    decision = case.decision
    lines = [f"{case.title}: {decision.verdict}", f"  {decision.reason}"]
    lines += [f"  {label:33}{value}" for label, value in measurements(decision, case.screen, 1)]
    remarks = [reliability_warning(decision, case.summaries)]
    if case.has_echo and decision.verdict in ("rejected", "no_echo"):
        remarks.append("The delay, flux ratio and mass describe that repeat, and no lens.")
    if isfinite(decision.ln_bf):
        remarks.append(
            "ln BF depends on the pulse shape, window and priors, and does not set the verdict."
        )
    if isfinite(decision.statistic):
        remarks.append(
            "Ranges are central 90%. For a burst picked out of N, the FAP is 1 − (1 − p)^N."
        )
        remarks.append(f"Background: {background['description']}.")
        remarks.append(background["warning"] and f"Warning: {background['warning']}.")
    return lines + [f"  {remark}" for remark in remarks if remark]


def save_overview(case: Case, folder: Folder, stem: str) -> list[str]:
    """Returns where the figure's files went."""
    files = {
        f"{stem}.{suffix}": data for suffix, data in render(lambda: overview_figure(case)).items()
    }
    for name, content in files.items():
        folder.write(name, content)
    return [folder.describe(name) for name in files]
