"""Run a campaign's stages in order."""

import json
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from grbsearch.campaign import layout
from grbsearch.campaign.config import Campaign
from grbsearch.campaign.workspace import open_workspace

# Each is imported on use: together they take seconds, and a command may need only one.
_STAGES = {
    "fetch": "fetch_stage:fetch_bursts",
    "screen": "screen_stage:screen_bursts",
    "fit": "fit_stage:fit_bursts",
    "followup": "followup_stage:run_followups",
    "calibrate": "calibration:run_trials",
    "reduce": "reduce_stage:reduce_results",
    "report": "report_stage:write_report",
}
SEARCH = ("fetch", "screen", "fit", "followup", "reduce", "report")


def run_stages(campaign: Campaign, stages: Sequence[str] = SEARCH) -> dict[str, Any]:
    """Do what is left of each stage.

    Returns the summary if the results were reduced, and in any case the count of failed bursts
    under `verdicts`.
    """
    if "calibrate" in stages:
        from grbsearch.campaign.calibration import require_blind

        require_blind(campaign)
    with open_workspace(campaign) as workspace:
        # A bad prior file is refused before the search, and not hours into it.
        if "fit" in stages and campaign.followup.learned.file is not None:
            from grbsearch.campaign.followup_priors import campaign_priors

            campaign_priors(workspace)
        failed = [resolve_name(f"{__package__}.{_STAGES[s]}")(workspace) or 0 for s in stages]
        if {"reduce", "report"} & set(stages):
            return json.loads(workspace.folder.read(layout.SUMMARY) or b"")
    return {"verdicts": {"failed": sum(failed)}}
