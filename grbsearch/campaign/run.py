"""Run a campaign's stages in order."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.workspace import Workspace, open_workspace
from grbsearch.core.settings import retired_keys
from grbsearch.results import layout

SEARCH = ("fetch", "screen", "fit", "followup", "reduce", "report")
CALIBRATED_SEARCH = ("fetch", "screen", "calibrate", "fit", "followup", "reduce", "report")


def run_stages(campaign: Campaign, stages: Sequence[str] = SEARCH) -> dict[str, Any]:
    """Do what is left of each stage.

    Returns the summary if the results were reduced, and in any case the count of failed bursts
    under `verdicts`.
    """
    if "calibrate" in stages:
        campaign.require_blind()
    with open_workspace(campaign) as workspace:
        for warning in retired_keys(campaign):
            workspace.progress.say(f"warning: {warning}")
        if "fit" in stages:
            _ = workspace.prior_file  # A bad one is refused now, and not hours into the search.
        failed = [_stage(name)(workspace) or 0 for name in stages]
        if {"reduce", "report"} & set(stages):
            return json.loads(workspace.folder.read(layout.SUMMARY) or b"")
    return {"verdicts": {"failed": sum(failed)}}


def _stage(name: str) -> Callable[[Workspace], int | None]:
    # Together these take seconds to import, and a command may need only one.
    stage: Callable[[Workspace], int | None]
    match name:
        case "fetch":
            from grbsearch.campaign.fetch_stage import fetch_bursts as stage
        case "screen":
            from grbsearch.campaign.screen_stage import screen_bursts as stage
        case "fit":
            from grbsearch.campaign.fit_stage import fit_bursts as stage
        case "followup":
            from grbsearch.campaign.followup_stage import run_followups as stage
        case "calibrate":
            from grbsearch.campaign.calibrate_stage import calibrate as stage
        case "reduce":
            from grbsearch.campaign.reduce_stage import reduce_results as stage
        case "report":
            from grbsearch.campaign.report_stage import write_report as stage
    return stage
