"""Take every burst that passed the screen, or was set by hand, through its fits."""

from itertools import count

from grbsearch.campaign.plans import follow_up, needs_follow_up
from grbsearch.campaign.screen_stage import required_screens
from grbsearch.campaign.workspace import Workspace


def fit_bursts(workspace: Workspace) -> int:
    """Returns the number of bursts that failed."""
    screens = {
        trigger: entry.result
        for trigger, entry in sorted(required_screens(workspace).items())
        if entry.result and needs_follow_up(workspace, trigger, entry.result)
    }
    fit = workspace.campaign.fit
    ranks = f", {fit.ranks} MPI rank(s) a fit" if fit.sampler == "multinest" else ""
    workspace.progress.say(f"sampler: {fit.sampler}{ranks}")
    scheduler = workspace.scheduler()
    with workspace.progress.stage("fit") as update:
        update(0, len(screens))
        ended = count(1)
        plans = (follow_up(workspace, trigger, screen) for trigger, screen in screens.items())
        scheduler.run(plans, lambda: update(next(ended), len(screens)))
    workspace.progress.say(f"tasks: {scheduler.steps_run} run, {scheduler.steps_reused} reused")
    return scheduler.plans_failed
