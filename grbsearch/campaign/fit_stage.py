"""Fit pulses to the bursts that rank highest, and to those that were set by hand."""

from itertools import count

from grbsearch.campaign.screen_stage import rank
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.errors import ConfigError
from grbsearch.engine.cache import replay
from grbsearch.search.decision import Decision, Verdict
from grbsearch.search.findings import Findings
from grbsearch.search.plans import BurstPlanner
from grbsearch.storage.steps import Failure, Plan


def fit_bursts(workspace: Workspace) -> int:
    """Returns the number of bursts that failed."""
    ranking, fit = rank(workspace), workspace.campaign.fit
    triggers = sorted(ranking.featured | (ranking.judged.keys() & workspace.campaign.bursts.keys()))
    ranks = f", {fit.ranks} MPI rank(s) a fit" if fit.sampler == "multinest" else ""
    workspace.progress.say(f"sampler: {fit.sampler}{ranks}")
    scheduler = workspace.scheduler()
    with workspace.stage("fit") as update:
        update(0, len(triggers))
        ended = count(1)
        plans = (_plan(workspace, trigger) for trigger in triggers)
        scheduler.run(plans, lambda: update(next(ended), len(triggers)))
    workspace.progress.say(f"tasks: {scheduler.steps_run} run, {scheduler.steps_reused} reused")
    return scheduler.plans_failed


def gather_findings(workspace: Workspace) -> list[Findings]:
    """Each burst's findings, from saved results alone."""
    return [_findings(workspace, trigger) for trigger in workspace.records]


def _plan(workspace: Workspace, trigger: int) -> Plan[Findings]:
    ranking, fitter = rank(workspace), None
    if workspace.campaign.followup.learned.decides and workspace.prior_file:
        # Importing this compiles kernels that other campaigns do without.
        from grbsearch.followup.prior_file import learned_fitter

        fitter = learned_fitter(workspace.prior_file, trigger)
    planner = BurstPlanner(
        workspace.campaign.recipe, workspace.records[trigger], ranking.judged[trigger], fitter
    )
    return planner.plan(featured=trigger in ranking.featured)


def _findings(workspace: Workspace, trigger: int) -> Findings:
    record, ranking = workspace.records[trigger], rank(workspace)
    if trigger not in ranking.judged:
        verdict: Verdict = "no_data" if record.state == "no_data" else "failed"
        reason = (
            f"the screen: {ranking.causes[trigger]}" if trigger in ranking.causes else record.reason
        )
        return Findings(trigger, record.name, Decision(verdict, reason), note=record.note)
    found = replay(_plan(workspace, trigger), workspace.cache)
    if found is None:
        raise ConfigError(
            f"trigger {trigger} has fits left to do with these settings. Run `grbsearch "
            "fit` or `grbsearch run` first."
        )
    if not isinstance(found, Failure):
        return found
    judged = ranking.judged[trigger]
    if trigger in workspace.campaign.bursts:
        return Findings(
            trigger,
            record.name,
            Decision("failed", found.cause),
            judged.measurement.screen,
            note=record.note,
        )
    # Pulse fits do not decide a blind verdict, so it outlasts them.
    return Findings(
        trigger,
        record.name,
        judged.decision,
        judged.measurement.screen,
        note=record.note,
        featured=True,
        fit_failure=found.cause,
    )
