"""The steps that take one burst to its verdict, for a campaign or in this process alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.core.methods import Method, version_of
from grbsearch.core.seeds import derive_seed
from grbsearch.fit.model import prior_name
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitError, FitResult
from grbsearch.fit.run import run_request
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_burst
from grbsearch.search import guided
from grbsearch.search.decide import decide
from grbsearch.search.decision import Decision, Verdict
from grbsearch.search.examine import Examination, examine
from grbsearch.search.findings import Findings, SavedFit
from grbsearch.search.recipe import Recipe
from grbsearch.search.selection import next_fits
from grbsearch.storage.codec import fingerprint
from grbsearch.storage.steps import Plan, Step, run_plan
from grbsearch.store.reader import BurstRecord


@dataclass(frozen=True)
class Fitter:
    """How a request is fitted, with whatever else the result then depends on."""

    call: Callable[..., FitResult] = run_request
    inputs: tuple[Any, ...] = ()
    label: str = ""
    extra_priors: tuple[str, ...] = ()
    """The priors that it uses beside those of the request's model."""


def search_burst(burst: Burst, recipe: Recipe) -> tuple[Findings, Mapping[FitRequest, FitResult]]:
    """A campaign's search of one burst, with its fits. A fit that fails gives `failed`."""
    screen = screen_burst(burst, recipe.screen)
    planner = BurstPlanner(recipe, BurstRecord(burst.trigger, burst.name, "ok", "", ""), screen)
    try:
        return run_plan(planner.plan(), burst), planner.fits
    except FitError as error:
        return Findings(burst.trigger, burst.name, Decision("failed", str(error)), screen), {}


class BurstPlanner:
    """Makes one burst's steps, each keyed by just what its result depends on."""

    def __init__(
        self,
        recipe: Recipe,
        record: BurstRecord,
        screen: ScreenResult,
        fitter: Fitter | None = None,
    ) -> None:
        self._recipe, self._record, self._screen = recipe, record, screen
        self._fitter = fitter or Fitter()
        self._files: dict[FitRequest, str] = {}
        self.fits: dict[FitRequest, FitResult] = {}

    def plan(self) -> Plan[Findings]:
        if self._record.trigger in self._recipe.bursts:
            return (yield from self._hand_set())
        if self._screen.passed:
            return (yield from self._blind())
        verdict: Verdict = "no_echo" if self._screen.searched else "no_data"
        return self._findings(Decision(verdict, self._screen.reason))

    def _blind(self) -> Plan[Findings]:
        settings = self._recipe.search
        (examination,) = yield [self._examine_step()]
        while requests := next_fits(
            examination, {request: fit.summary for request, fit in self.fits.items()}, settings
        ):
            yield from self._fit(requests)
        call = partial(_without_burst, decide, examination, self.fits, settings)
        inputs = (examination, sorted(self._files.values()), settings)
        if not self.fits:
            return self._findings(decide(examination, {}, settings))
        (decision,) = yield [self._step("decide", call, Decision, inputs)]
        return self._findings(decision)

    def _hand_set(self) -> Plan[Findings]:
        settings = self._recipe.bursts[self._record.trigger]
        call: Callable[[Burst], Any] = partial(guided.survey, settings=settings)
        (survey,) = yield [self._step("survey", call, guided.WindowScreen, (settings,))]
        yield from self._fit(guided.fit_requests(survey, settings))
        seed = self._seed("decide")
        call = partial(guided.decide, fits=self.fits, settings=settings, seed=seed)
        inputs = (sorted(self._files.values()), settings, seed)
        (decision,) = yield [self._step("decide", call, Decision, inputs)]
        screen = replace(
            survey.screen, lags=self._screen.lags, delay_range=self._screen.delay_range
        )
        return replace(self._findings(decision), screen=screen, hand_set=True)

    def _examine_step(self) -> Step:
        settings, seed = self._recipe.search, self._seed("examine")
        call = partial(examine, screen=self._screen, settings=settings, seed=seed)
        inputs = (self._screen, settings, self._recipe.stated_priors, seed)
        return self._step("examine", call, Examination, inputs)

    def _fit(self, requests: Sequence[FitRequest]) -> Plan[None]:
        steps = [self._fit_step(request, self._fitter) for request in requests]
        results = yield steps
        self.fits.update(zip(requests, results, strict=True))
        self._files.update(zip(requests, (step.file for step in steps), strict=True))

    def _fit_step(self, request: FitRequest, fitter: Fitter) -> Step:
        settings, model = self._recipe.fit, request.model
        extra = [getattr(request.priors, name) for name in fitter.extra_priors]
        identity = fingerprint(_identity(request), *fitter.inputs, *extra)
        seed = self._seed("fit", identity)
        call = partial(fitter.call, request=request, settings=settings, seed=seed)
        sampling = settings.model_dump(exclude={"time_limit"}) | {"ranks": self._recipe.fit_cpus}
        step = self._step("fits", call, FitResult, (identity, sampling, seed), "fit")
        channel = (
            "the summed channels" if request.channel == SUMMED else f"channel {request.channel}"
        )
        kind = "lens" if model.lensed else "null"
        label = f"the {model.n_pulses}-pulse {model.shape} {kind} fit of {channel}"
        label += f" ({fitter.label})" if fitter.label else ""
        return replace(step, label=label, cpus=self._recipe.fit_cpus)

    def _step(
        self,
        kind: str,
        call: Callable[[Burst], Any],
        result: type,
        inputs: tuple[Any, ...],
        method: Method = "search",
    ) -> Step:
        key = fingerprint(kind, self._record.digest, (*inputs, version_of(method)))
        return Step(kind, key, f"the {kind} step", self._record.trigger, call, result)

    def _seed(self, *labels: object) -> int:
        return derive_seed(self._recipe.seed, self._record.trigger, *labels)

    def _findings(self, decision: Decision) -> Findings:
        fits = tuple(SavedFit(r, fit.summary, self._files[r]) for r, fit in self.fits.items())
        return Findings(self._record.trigger, self._record.name, decision, self._screen, fits)


def _identity(request: FitRequest) -> Mapping[str, Any]:
    """The request without the priors its model lacks, so that changing those redoes nothing."""
    names = map(prior_name, request.model.parameters)
    used = {name: getattr(request.priors, name) for name in names}
    return {**vars(request), "priors": used}


def _without_burst(call: Callable[..., Decision], *arguments: Any) -> Decision:
    return call(*arguments[:-1])
