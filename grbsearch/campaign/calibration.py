"""Calibration trials as saved steps, which run the campaign's own blind search."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from grbsearch import calibrate, fit, screen, search
from grbsearch.calibrate.plan import Trial, plan_trials
from grbsearch.calibrate.records import TrialOutcome
from grbsearch.calibrate.run import run_trial
from grbsearch.campaign.codec import fingerprint
from grbsearch.campaign.config import Campaign
from grbsearch.campaign.findings import Findings
from grbsearch.campaign.gather import gather_findings
from grbsearch.campaign.steps import Plan, Step
from grbsearch.campaign.workspace import Workspace
from grbsearch.errors import ConfigError
from grbsearch.fit.settings import FitSettings
from grbsearch.lightcurve import Burst
from grbsearch.reduce.decision import Decision
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.serial import search_burst
from grbsearch.search.settings import SearchSettings


@dataclass(frozen=True)
class TimedTrial:
    outcome: TrialOutcome
    seconds: float


def require_blind(campaign: Campaign) -> None:
    if campaign.bursts:
        raise ConfigError(
            "bursts: a window set by hand cannot be calibrated, since trials run the blind search. "
            "Calibrate a campaign that has no `bursts`."
        )
    if campaign.followup.learned.decides:
        raise ConfigError(
            "followup.learned.decides: trials are searched without learned priors, so they cannot "
            "calibrate this campaign. Set it to false."
        )


def run_trials(workspace: Workspace) -> None:
    """Run the planned trials in order, until the budget is spent. Saved ones count towards it."""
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

    with workspace.progress.stage("calibrate", "trials") as update:
        update(0, len(steps))
        ended = count(1)
        workspace.scheduler().run(plans(), lambda: update(next(ended), len(steps)))


def saved_trials(workspace: Workspace, findings: Sequence[Findings]) -> list[TrialOutcome]:
    """The trials before the first unfinished one. Later ones would favour the quick."""
    campaign = workspace.campaign
    if (
        campaign.bursts
        or campaign.followup.learned.decides
        or not workspace.folder.names("work/trials")
    ):
        return []
    outcomes = []
    for trial, step in _planned(workspace, findings, required=False):
        if timed := workspace.cache.get(step):
            outcomes.append(timed.outcome)
        elif failure := workspace.cache.failure(step):
            outcomes.append(_failed_trial(trial, workspace.store.load(trial.host), failure.cause))
        else:
            break
    return outcomes


def _planned(
    workspace: Workspace, findings: Sequence[Findings], *, required: bool = True
) -> Iterator[tuple[Trial, Step]]:
    campaign = workspace.campaign
    searched = [burst.trigger for burst in findings if burst.searched]
    # A burst that may hold an echo is no clean host.
    suspects = {b.trigger for b in findings if b.decision.verdict == "candidate"}
    if not required and suspects.issuperset(searched):
        return
    settings = (campaign.screen, campaign.search, campaign.fit)
    versions = [part.METHOD_VERSION for part in (calibrate, screen, search, fit)]
    method = fingerprint(settings, campaign.stated_priors, versions)
    for trial in plan_trials(searched, campaign.calibration, campaign.seed, exclude=suspects):
        key = fingerprint(trial, workspace.records[trial.host].digest, method)
        label, call = f"{trial.kind} trial {trial.index}", partial(_timed_trial, trial, settings)
        yield trial, Step("trials", key, label, trial.host, call, TimedTrial, workspace.fit_cpus)


def _failed_trial(trial: Trial, host: Burst, cause: str) -> TrialOutcome:
    """Make the trial's burst again, so that a lost echo counts as a miss in its own cell."""
    return run_trial(trial, host, lambda *_: Decision("failed", cause))


def _timed_trial(
    trial: Trial, settings: tuple[ScreenSettings, SearchSettings, FitSettings], host: Burst
) -> TimedTrial:
    def blind_search(burst: Burst, seed: int) -> Decision:
        return search_burst(burst, *settings, seed).decision

    began = time.perf_counter()
    outcome = run_trial(trial, host, blind_search)
    return TimedTrial(outcome, time.perf_counter() - began)
