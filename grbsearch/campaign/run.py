"""Run a campaign's stages in order."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from grbsearch.campaign import layout
from grbsearch.campaign.calibration import require_blind, run_trials
from grbsearch.campaign.config import Campaign
from grbsearch.campaign.fetch_stage import fetch_bursts
from grbsearch.campaign.fit_stage import fit_bursts
from grbsearch.campaign.followup_stage import check_prior_file, run_followups
from grbsearch.campaign.reduce_stage import gather_findings, reduce_results
from grbsearch.campaign.report_stage import write_report
from grbsearch.campaign.screen_stage import screen_bursts
from grbsearch.campaign.workspace import Workspace, open_workspace

_STAGES: dict[str, Callable[[Workspace], int | None]] = {
    "fetch": fetch_bursts,
    "screen": screen_bursts,
    "fit": fit_bursts,
    "followup": lambda workspace: run_followups(workspace, gather_findings),
    "calibrate": lambda workspace: run_trials(workspace, gather_findings(workspace)),
    "reduce": reduce_results,
    "report": write_report,
}
SEARCH = ("fetch", "screen", "fit", "followup", "reduce", "report")


def run_stages(campaign: Campaign, stages: Sequence[str] = SEARCH) -> dict[str, Any]:
    """Do what is left of each stage.

    Returns the summary if the results were reduced, and in any case the count of failed bursts
    under `verdicts`.
    """
    if "calibrate" in stages:
        require_blind(campaign)
    with open_workspace(campaign) as workspace:
        if "fit" in stages:
            check_prior_file(workspace)
        failed = [_STAGES[stage](workspace) or 0 for stage in stages]
        if {"reduce", "report"} & set(stages):
            return json.loads(workspace.folder.read(layout.SUMMARY) or b"")
    return {"verdicts": {"failed": sum(failed)}}
