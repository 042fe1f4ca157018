"""The steps that give a judged burst its pulse fits, on Ray or in this process."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.core.methods import Method, version_of
from grbsearch.core.seeds import derive_seed
from grbsearch.fit.combine import Combination, combine_channels
from grbsearch.fit.model import prior_name
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.fit.run import run_request
from grbsearch.search import guided
from grbsearch.search.blind_prior import final_comparison
from grbsearch.search.decision import Decision
from grbsearch.search.findings import Findings, SavedFit
from grbsearch.search.measure import Images
from grbsearch.search.recipe import Recipe
from grbsearch.search.selection import next_fits, without_richer_lenses
from grbsearch.search.setup import Setup, derive_setup
from grbsearch.search.verdict import NOISE_P, Judged
from grbsearch.storage.codec import fingerprint
from grbsearch.storage.steps import Plan, Step
from grbsearch.store.reader import BurstRecord

_MEASURED = ("statistic", "ln_bf_free_form", "p_value", "p_value_upper", "p_extrapolated")


@dataclass(frozen=True)
class Fitter:
    """How a request is fitted, with whatever else the result then depends on."""

    call: Callable[..., FitResult] = run_request
    inputs: tuple[Any, ...] = ()
    label: str = ""
    extra_priors: tuple[str, ...] = ()
    """The priors that it uses beside those of the request's model."""


class BurstPlanner:
    """Makes one burst's steps, each keyed by just what its result depends on."""

    def __init__(
        self, recipe: Recipe, record: BurstRecord, judged: Judged, fitter: Fitter | None = None
    ) -> None:
        self._recipe, self._record, self._judged = recipe, record, judged
        self._screen, self._fitter = judged.measurement.screen, fitter or Fitter()
        self._files: dict[FitRequest, str] = {}
        self.fits: dict[FitRequest, FitResult] = {}

    def plan(self, *, featured: bool, claimed: bool = False) -> Plan[Findings]:
        """Only a `featured` or a hand-set burst gets pulse fits.

        One that ranks like noise gets them on its summed counts, unless its echo is `claimed`.
        """
        if self._record.trigger in self._recipe.bursts:
            return (yield from self._hand_set())
        images, decision = self._judged.images, self._judged.decision
        if featured and images and images.pulses <= self._recipe.search.max_pulses:
            if decision.p_value > NOISE_P and not (claimed or self._judged.is_open):
                images = replace(images, channels=())
            decision = yield from self._blind(images)
        return replace(self._findings(decision), featured=featured)

    def _blind(self, images: Images) -> Plan[Decision]:
        (derived,) = yield [self._setup_step(images)]
        if derived.fits is None:
            return self._judged.decision
        while requests := next_fits(
            derived.fits, images.pulses, self._summaries(), self._recipe.search
        ):
            yield from self._fit(requests)
        found = final_comparison(derived.fits, without_richer_lenses(self._summaries()))
        if found is None:
            return self._judged.decision
        lens, seed = [self.fits[request] for request in found.lens], self._seed("combine")
        inputs = ([self._files[request] for request in found.lens], seed)
        (combined,) = yield [
            self._step("combine", partial(_combined, lens, seed), Combination, inputs)
        ]
        decision = self._judged.decision.with_comparison(found, combined)
        if found.reliable and not found.missed:
            return decision
        return replace(decision, reason=f"{decision.reason}; the pulse fits' ln BF is unreliable")

    def _summaries(self) -> dict[FitRequest, FitSummary]:
        return {request: fit.summary for request, fit in self.fits.items()}

    def _hand_set(self) -> Plan[Findings]:
        settings = self._recipe.bursts[self._record.trigger]
        call: Callable[[Burst], Any] = partial(guided.survey, settings=settings)
        (survey,) = yield [self._step("survey", call, guided.WindowScreen, (settings,))]
        yield from self._fit(guided.fit_requests(survey, settings))
        seed = self._seed("decide")
        call = partial(guided.decide, fits=self.fits, settings=settings, seed=seed)
        inputs = (sorted(self._files.values()), settings, seed)
        (decision,) = yield [self._step("decide", call, Decision, inputs)]
        measured = {name: getattr(self._judged.decision, name) for name in _MEASURED}
        decision = replace(decision, **measured)
        screen = replace(
            survey.screen, lags=self._screen.lags, delay_range=self._screen.delay_range
        )
        return replace(self._findings(decision), screen=screen, hand_set=True, featured=True)

    def _setup_step(self, images: Images) -> Step:
        delays, stated = self._screen.delay_range, self._recipe.search.priors
        call = partial(derive_setup, images=images, delay_range=delays, stated=stated)
        return self._step("setup", call, Setup, (images, delays, self._recipe.stated_priors))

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
        return Findings(
            self._record.trigger,
            self._record.name,
            decision,
            self._screen,
            fits,
            note=self._record.note,
        )


def _identity(request: FitRequest) -> Mapping[str, Any]:
    """The request without the priors its model lacks, so that changing those redoes nothing."""
    names = map(prior_name, request.model.parameters)
    used = {name: getattr(request.priors, name) for name in names}
    return {**vars(request), "priors": used}


def _combined(fits: Sequence[FitResult], seed: int, _: Burst) -> Combination:
    """Without its samples, which the figures draw again."""
    nothing = np.empty(0)
    return replace(combine_channels(fits, seed), delay_samples=nothing, flux_ratio_samples=nothing)
