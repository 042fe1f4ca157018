"""Deepen the background, and put injections through the campaign's own statistic."""

from functools import partial

from grbsearch.calibrate.plan import plan_injections
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.calibrate.run import missed, run_injection
from grbsearch.campaign.batch_task import Item
from grbsearch.campaign.batches import Batches
from grbsearch.campaign.screen_stage import deepen_background, rank
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.methods import version_of
from grbsearch.storage.codec import fingerprint


def calibrate(workspace: Workspace) -> None:
    """Saved work counts towards the budget."""
    settings = workspace.campaign.calibration
    budget = 60 * settings.cpu_minutes
    spent = deepen_background(workspace, settings.offsets, budget / 2)[1]
    injections = _injections(workspace)
    injections.run(_planned(injections), "injections", budget - min(spent, budget / 2))


def saved_injections(workspace: Workspace) -> list[InjectionOutcome]:
    """Those before the first unfinished one. Later ones would favour the quick."""
    injections, outcomes = _injections(workspace), []
    if workspace.campaign.bursts or not injections.saved():
        return []
    for item in _planned(injections):
        if (done := injections.saved().get(item.key)) is None:
            break
        outcomes.append(done.result or missed(item.argument, done.cause))
    return outcomes


def _injections(workspace: Workspace) -> Batches:
    settings = workspace.campaign.screen
    call = partial(run_injection, settings=settings)
    return Batches(
        workspace, "calibrate", (settings, version_of("calibrate")), call, InjectionOutcome
    )


def _planned(injections: Batches) -> list[Item]:
    campaign = injections.workspace.campaign
    hosts = {t: judged.measurement for t, judged in rank(injections.workspace).judged.items()}
    planned = plan_injections(hosts, campaign.calibration, campaign.seed)
    return [injections.item(one.host, fingerprint(one), one) for one in planned]
