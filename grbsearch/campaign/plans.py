"""The steps that take one screened burst to its verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from grbsearch import fit, search
from grbsearch.campaign.codec import fingerprint
from grbsearch.campaign.findings import Findings, SavedFit
from grbsearch.campaign.steps import Plan, Step
from grbsearch.campaign.workspace import Workspace
from grbsearch.fit.model import prior_name
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.fit.run import run_request
from grbsearch.lightcurve import SUMMED, Burst
from grbsearch.reduce.decision import Decision
from grbsearch.screen import METHOD_VERSION as SCREEN_VERSION
from grbsearch.screen.result import ScreenResult
from grbsearch.search import guided
from grbsearch.search.decide import decide
from grbsearch.search.examine import Examination, examine
from grbsearch.search.ladder import next_fits
from grbsearch.seeds import derive_seed


@dataclass(frozen=True)
class Fitter:
    """How a request is fitted, with whatever else the result then depends on."""

    call: Callable[..., FitResult] = run_request
    inputs: tuple[Any, ...] = ()
    label: str = ""
    extra_priors: tuple[str, ...] = ()
    """The priors that it uses beside those of the request's model."""


def needs_follow_up(workspace: Workspace, trigger: int, screen: ScreenResult) -> bool:
    return screen.passed or trigger in workspace.campaign.bursts


def follow_up(workspace: Workspace, trigger: int, screen: ScreenResult) -> Plan[Findings]:
    planner = BurstPlanner(workspace, trigger, screen)
    return planner.hand_set() if trigger in workspace.campaign.bursts else planner.blind()


class BurstPlanner:
    """Makes one burst's steps, each keyed by just what its result depends on."""

    def __init__(self, workspace: Workspace, trigger: int, screen: ScreenResult) -> None:
        self._campaign = workspace.campaign
        self._record = workspace.records[trigger]
        self._fit_cpus = workspace.fit_cpus
        self._screen = screen
        self._fitter = Fitter()
        if self._campaign.followup.learned.decides:
            # Importing this compiles kernels that other campaigns do without.
            from grbsearch.campaign.followup_priors import learned_fitter

            self._fitter = learned_fitter(workspace, trigger)
        self._fits: dict[FitRequest, FitResult] = {}
        self._files: dict[FitRequest, str] = {}

    def blind(self) -> Plan[Findings]:
        settings = self._campaign.search
        (examination,) = yield [self._examine_step()]
        while requests := next_fits(
            examination, {request: fit.summary for request, fit in self._fits.items()}, settings
        ):
            yield from self._fit(requests)
        call = partial(_without_burst, decide, examination, self._fits, settings)
        inputs = (examination, sorted(self._files.values()), settings, search.METHOD_VERSION)
        if not self._fits:
            return self._findings(decide(examination, {}, settings))
        (decision,) = yield [self._step("decide", call, Decision, inputs)]
        return self._findings(decision)

    def hand_set(self) -> Plan[Findings]:
        settings = self._campaign.bursts[self._record.trigger]
        call: Callable[[Burst], Any] = partial(guided.survey, settings=settings)
        versions = (guided.METHOD_VERSION, SCREEN_VERSION)
        (survey,) = yield [self._step("survey", call, guided.Survey, (settings, versions))]
        yield from self._fit(guided.fit_requests(survey, settings))
        seed = self._seed("decide")
        call = partial(guided.decide, fits=self._fits, settings=settings, seed=seed)
        inputs = (sorted(self._files.values()), settings, seed, versions)
        (decision,) = yield [self._step("decide", call, Decision, inputs)]
        screen = replace(
            survey.screen, lags=self._screen.lags, delay_range=self._screen.delay_range
        )
        return replace(self._findings(decision), screen=screen, hand_set=True)

    def _examine_step(self) -> Step:
        settings, seed = self._campaign.search, self._seed("examine")
        call = partial(examine, screen=self._screen, settings=settings, seed=seed)
        versions = (search.METHOD_VERSION, SCREEN_VERSION)
        inputs = (self._screen, settings, self._campaign.stated_priors, seed, versions)
        return self._step("examine", call, Examination, inputs)

    def _fit(self, requests: Sequence[FitRequest]) -> Plan[None]:
        steps = [self._fit_step(request, self._fitter) for request in requests]
        results = yield steps
        self._fits.update(zip(requests, results, strict=True))
        self._files.update(zip(requests, (step.file for step in steps), strict=True))

    def _fit_step(self, request: FitRequest, fitter: Fitter) -> Step:
        settings, model = self._campaign.fit, request.model
        extra = [getattr(request.priors, name) for name in fitter.extra_priors]
        identity = fingerprint(_identity(request), *fitter.inputs, *extra)
        seed = self._seed("fit", identity)
        call = partial(fitter.call, request=request, settings=settings, seed=seed)
        sampling = settings.model_dump(exclude={"time_limit"}) | {"ranks": self._fit_cpus}
        step = self._step("fits", call, FitResult, (identity, sampling, seed, fit.METHOD_VERSION))
        channel = (
            "the summed channels" if request.channel == SUMMED else f"channel {request.channel}"
        )
        kind = "lens" if model.lensed else "null"
        label = f"the {model.n_pulses}-pulse {model.shape} {kind} fit of {channel}"
        label += f" ({fitter.label})" if fitter.label else ""
        return replace(step, label=label, cpus=self._fit_cpus)

    def _step(self, kind: str, call: Callable[[Burst], Any], result: type, inputs: Any) -> Step:
        key = fingerprint(kind, self._record.digest, inputs)
        return Step(kind, key, f"the {kind} step", self._record.trigger, call, result)

    def _seed(self, *labels: object) -> int:
        return derive_seed(self._campaign.seed, self._record.trigger, *labels)

    def _findings(self, decision: Decision) -> Findings:
        fits = tuple(SavedFit(r, fit.summary, self._files[r]) for r, fit in self._fits.items())
        return Findings(self._record.trigger, self._record.name, decision, self._screen, fits)


def screen_findings(trigger: int, name: str, screen: ScreenResult) -> Findings:
    """The findings of a burst that goes no further than the screen."""
    decision = Decision("no_echo" if screen.searched else "no_data", screen.reason)
    return Findings(trigger, name, decision, screen)


def _identity(request: FitRequest) -> Mapping[str, Any]:
    """The request without the priors its model lacks, so that changing those redoes nothing."""
    names = map(prior_name, request.model.parameters)
    used = {name: getattr(request.priors, name) for name in names}
    return {**vars(request), "priors": used}


def _without_burst(call: Callable[..., Decision], *arguments: Any) -> Decision:
    return call(*arguments[:-1])
