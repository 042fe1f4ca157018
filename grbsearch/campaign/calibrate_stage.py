"""Calibration injections as saved steps, which run the campaign's own blind search."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from grbsearch.calibrate.plan import Injection, plan_injections
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.calibrate.run import run_injection
from grbsearch.campaign.fit_stage import gather_findings
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.lightcurve import Burst
from grbsearch.core.methods import version_of
from grbsearch.search.decision import Decision
from grbsearch.search.findings import Findings
from grbsearch.search.plans import search_burst
from grbsearch.search.recipe import Recipe
from grbsearch.storage.codec import fingerprint
from grbsearch.storage.steps import Plan, Step


@dataclass(frozen=True)
class TimedInjection:
    outcome: InjectionOutcome
    seconds: float


def run_injections(workspace: Workspace) -> None:
    """Run the planned injections in order, until the budget is spent. Saved ones count too."""
    steps = [step for _, step in _planned(workspace, gather_findings(workspace))]
    budget, spent = 60 * workspace.campaign.calibration.cpu_minutes, 0.0

    def plan(step: Step) -> Plan[None]:
        nonlocal spent
        (timed,) = yield [step]
        spent += timed.seconds * step.cpus

    def plans() -> Iterator[Plan[None]]:
        for step in steps:
            if spent >= budget:
                workspace.progress.say("calibration.cpu_minutes is spent; raise it to go on")
                return
            yield plan(step)

    with workspace.progress.stage("calibrate", "injections") as update:
        update(0, len(steps))
        ended = count(1)
        workspace.scheduler().run(plans(), lambda: update(next(ended), len(steps)))


def saved_injections(workspace: Workspace, findings: Sequence[Findings]) -> list[InjectionOutcome]:
    """The injections before the first unfinished one. Later ones would favour the quick."""
    campaign = workspace.campaign
    if (
        campaign.bursts
        or campaign.followup.learned.decides
        or not workspace.folder.names("work/trials")
    ):
        return []
    outcomes = []
    for injection, step in _planned(workspace, findings, required=False):
        if timed := workspace.cache.get(step):
            outcomes.append(timed.outcome)
        elif failure := workspace.cache.failure(step):
            outcomes.append(
                _failed_injection(injection, workspace.store.load(injection.host), failure.cause)
            )
        else:
            break
    return outcomes


def _planned(
    workspace: Workspace, findings: Sequence[Findings], *, required: bool = True
) -> Iterator[tuple[Injection, Step]]:
    campaign = workspace.campaign
    searched = [burst.trigger for burst in findings if burst.searched]
    # A burst that may hold an echo is no clean host.
    suspects = {b.trigger for b in findings if b.decision.verdict == "candidate"}
    if not required and suspects.issuperset(searched):
        return
    recipe = campaign.recipe
    method = fingerprint(recipe, recipe.stated_priors, version_of("calibrate"))
    for injection in plan_injections(
        searched, campaign.calibration, campaign.seed, exclude=suspects
    ):
        key = fingerprint(injection, workspace.records[injection.host].digest, method)
        label, call = (
            f"{injection.kind} injection {injection.index}",
            partial(_timed_injection, injection, recipe),
        )
        yield (
            injection,
            Step("trials", key, label, injection.host, call, TimedInjection, recipe.fit_cpus),
        )


def _failed_injection(injection: Injection, host: Burst, cause: str) -> InjectionOutcome:
    """Make the injection's burst again, so that a lost echo counts as a miss in its own cell."""
    return run_injection(injection, host, lambda *_: Decision("failed", cause))


def _timed_injection(injection: Injection, recipe: Recipe, host: Burst) -> TimedInjection:
    began = time.perf_counter()
    outcome = run_injection(injection, host, lambda burst: search_burst(burst, recipe)[0].decision)
    return TimedInjection(outcome, time.perf_counter() - began)
