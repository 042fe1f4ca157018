"""Run the follow-ups, and gather them. Their kernels are compiled only if a campaign has any."""

from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

from grbsearch.campaign.findings import Findings
from grbsearch.campaign.gather import gather_findings
from grbsearch.campaign.steps import Plan, replay
from grbsearch.campaign.worker import Failure
from grbsearch.campaign.workspace import Workspace
from grbsearch.errors import ConfigError

if TYPE_CHECKING:
    from astropy.table import Table


def run_followups(workspace: Workspace) -> int:
    """Returns the number of bursts with a follow-up that failed."""
    if not workspace.campaign.followup.is_on:
        return 0
    from grbsearch.campaign.followup_analyses import Analyses

    ended, planned = count(1), 0

    def keeping(plan: Plan[Any], outcomes: list[Any], index: int) -> Plan[None]:
        outcomes[index] = yield from plan

    with workspace.progress.stage("followup", "parts") as update:

        def execute(plans: Sequence[Plan[Any]]) -> list[Any]:
            nonlocal planned
            planned += len(plans)
            outcomes: list[Any] = [Failure("it did not finish")] * len(plans)
            kept = (keeping(plan, outcomes, index) for index, plan in enumerate(plans))
            workspace.scheduler().run(kept, lambda: update(next(ended), planned))
            return outcomes

        notes = Analyses(workspace, gather_findings(workspace), execute).run().notes
    return len({note.trigger for note in notes if note.state == "failed"})


def followup_results(
    workspace: Workspace, findings: Sequence[Findings]
) -> tuple[dict[str, Any] | None, dict[str, "Table"]]:
    """The part of the summary, and the tables by name, from saved steps alone."""
    if not workspace.campaign.followup.is_on:
        return None, {}
    from grbsearch.campaign.followup_analyses import Analyses
    from grbsearch.campaign.followup_tables import followup_summary, followup_tables

    def execute(plans: Sequence[Plan[Any]]) -> list[Any]:
        outcomes = [replay(plan, workspace.cache) for plan in plans]
        if any(outcome is None for outcome in outcomes):
            raise ConfigError(
                "follow-ups are left to do with these settings. "
                "Run `grbsearch fit` or `grbsearch run` first."
            )
        return outcomes

    results = Analyses(workspace, findings, execute).run()
    return followup_summary(results), followup_tables(results, workspace.campaign.followup)
