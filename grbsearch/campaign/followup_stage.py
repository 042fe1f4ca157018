"""Run the follow-ups, and gather them."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from astropy.table import Table

from grbsearch.campaign.fit_stage import gather_findings
from grbsearch.campaign.screen_stage import rank
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.errors import ConfigError
from grbsearch.engine.cache import replay
from grbsearch.search.findings import Findings
from grbsearch.storage.steps import Failure, Plan


def run_followups(workspace: Workspace) -> int:
    """Returns the number of bursts with a follow-up that failed."""
    if not workspace.campaign.followup.is_on:
        return 0

    ended, planned = count(1), 0

    def keeping(plan: Plan[Any], outcomes: list[Any], index: int) -> Plan[None]:
        outcomes[index] = yield from plan

    with workspace.stage("followup", "parts") as update:

        def execute(plans: Sequence[Plan[Any]]) -> list[Any]:
            nonlocal planned
            planned += len(plans)
            outcomes: list[Any] = [Failure("it did not finish")] * len(plans)
            kept = (keeping(plan, outcomes, index) for index, plan in enumerate(plans))
            workspace.scheduler().run(kept, lambda: update(next(ended), planned))
            return outcomes

        notes = _analyse(workspace, gather_findings(workspace), execute).notes
    return len({note.trigger for note in notes if note.state == "failed"})


def followup_results(
    workspace: Workspace, findings: Sequence[Findings]
) -> tuple[dict[str, Any] | None, dict[str, Table]]:
    """The part of the summary, and the tables by name, from saved steps alone."""
    if not workspace.campaign.followup.is_on:
        return None, {}
    from grbsearch.results.followup_tables import followup_summary, followup_tables

    def execute(plans: Sequence[Plan[Any]]) -> list[Any]:
        outcomes = [replay(plan, workspace.cache) for plan in plans]
        if any(outcome is None for outcome in outcomes):
            raise ConfigError(
                "follow-ups are left to do with these settings. "
                "Run `grbsearch fit` or `grbsearch run` first."
            )
        return outcomes

    results = _analyse(workspace, findings, execute)
    return followup_summary(results), followup_tables(results, workspace.campaign.followup)


def _analyse(
    workspace: Workspace, findings: Sequence[Findings], execute: Callable[..., Any]
) -> Any:
    # Importing these compiles kernels that other campaigns do without.
    from grbsearch.followup.analyses import Analyses
    from grbsearch.followup.plans import FollowupPlanner

    campaign, judged = workspace.campaign, rank(workspace).judged

    def planner(burst: Findings) -> FollowupPlanner:
        record = workspace.records[burst.trigger]
        return FollowupPlanner(
            campaign.recipe,
            record,
            judged[burst.trigger],
            burst,
            campaign.followup,
            workspace.prior_file,
        )

    return Analyses(campaign.followup, campaign.seed, findings, planner, execute).run()
