"""Each burst's findings, from saved results alone."""

from dataclasses import replace

from grbsearch.campaign.findings import Findings
from grbsearch.campaign.plans import follow_up, needs_follow_up, screen_findings
from grbsearch.campaign.screen_stage import required_screens
from grbsearch.campaign.screen_task import Screened
from grbsearch.campaign.steps import replay
from grbsearch.campaign.worker import Failure
from grbsearch.campaign.workspace import Workspace
from grbsearch.errors import ConfigError
from grbsearch.reduce.decision import Decision


def gather_findings(workspace: Workspace) -> list[Findings]:
    screens = required_screens(workspace)
    return [_findings(workspace, trigger, screens.get(trigger)) for trigger in workspace.records]


def _findings(workspace: Workspace, trigger: int, screened: Screened | None) -> Findings:
    record = workspace.records[trigger]
    if screened is None:
        verdict = "no_data" if record.state == "no_data" else "failed"
        return Findings(trigger, record.name, Decision(verdict, record.reason))  # type: ignore[arg-type]
    if screened.result is None:
        return Findings(trigger, record.name, Decision("failed", f"the screen: {screened.cause}"))
    unfitted = screen_findings(trigger, record.name, screened.result)
    if not needs_follow_up(workspace, trigger, screened.result):
        return unfitted
    found = replay(follow_up(workspace, trigger, screened.result), workspace.cache)
    if found is None:
        raise ConfigError(
            f"trigger {trigger} has fits left to do with these settings. "
            "Run `grbsearch fit` or `grbsearch run` first."
        )
    if isinstance(found, Failure):
        return replace(unfitted, decision=Decision("failed", found.cause))
    return found
