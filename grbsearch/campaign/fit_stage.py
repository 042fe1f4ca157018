"""Take every burst that passed the screen, or was set by hand, through its fits."""

from itertools import count

from grbsearch.campaign.screen_stage import required_screens
from grbsearch.campaign.screen_task import Screened
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.errors import ConfigError
from grbsearch.engine.cache import replay
from grbsearch.screen.result import ScreenResult
from grbsearch.search.decision import Decision
from grbsearch.search.findings import Findings
from grbsearch.search.plans import BurstPlanner
from grbsearch.storage.steps import Failure, Plan


def fit_bursts(workspace: Workspace) -> int:
    """Returns the number of bursts that failed."""
    screens = {
        trigger: entry.result
        for trigger, entry in sorted(required_screens(workspace).items())
        if entry.result and (entry.result.passed or trigger in workspace.campaign.bursts)
    }
    fit = workspace.campaign.fit
    ranks = f", {fit.ranks} MPI rank(s) a fit" if fit.sampler == "multinest" else ""
    workspace.progress.say(f"sampler: {fit.sampler}{ranks}")
    scheduler = workspace.scheduler()
    with workspace.progress.stage("fit") as update:
        update(0, len(screens))
        ended = count(1)
        plans = (burst_plan(workspace, trigger, screen) for trigger, screen in screens.items())
        scheduler.run(plans, lambda: update(next(ended), len(screens)))
    workspace.progress.say(f"tasks: {scheduler.steps_run} run, {scheduler.steps_reused} reused")
    return scheduler.plans_failed


def burst_plan(workspace: Workspace, trigger: int, screen: ScreenResult) -> Plan[Findings]:
    """The steps from a burst's screen to its verdict."""
    fitter = None
    if workspace.campaign.followup.learned.decides and workspace.prior_file:
        # Importing this compiles kernels that other campaigns do without.
        from grbsearch.followup.prior_file import learned_fitter

        fitter = learned_fitter(workspace.prior_file, trigger)
    return BurstPlanner(
        workspace.campaign.recipe, workspace.records[trigger], screen, fitter
    ).plan()


def gather_findings(workspace: Workspace) -> list[Findings]:
    """Each burst's findings, from saved results alone."""
    screens = required_screens(workspace)
    return [_findings(workspace, trigger, screens.get(trigger)) for trigger in workspace.records]


def _findings(workspace: Workspace, trigger: int, screened: Screened | None) -> Findings:
    record = workspace.records[trigger]
    if screened is None:
        verdict = "no_data" if record.state == "no_data" else "failed"
        return Findings(trigger, record.name, Decision(verdict, record.reason))  # type: ignore[arg-type]
    if screened.result is None:
        return Findings(trigger, record.name, Decision("failed", f"the screen: {screened.cause}"))
    found = replay(burst_plan(workspace, trigger, screened.result), workspace.cache)
    if found is None:
        raise ConfigError(
            f"trigger {trigger} has fits left to do with these settings. "
            "Run `grbsearch fit` or `grbsearch run` first."
        )
    if isinstance(found, Failure):
        return Findings(trigger, record.name, Decision("failed", found.cause), screened.result)
    return found
