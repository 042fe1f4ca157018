"""The steps of one burst's follow-up analyses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from grbsearch.core.lightcurve import Burst
from grbsearch.core.methods import version_of
from grbsearch.fit.comparison import fit_p
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.followup import joint, photons, sample, sweep
from grbsearch.followup.case import FollowupCase
from grbsearch.followup.fair_null import fit_fair_null
from grbsearch.followup.kernel.paired import Anchor
from grbsearch.followup.learned import PriorFile
from grbsearch.followup.prior_file import learned_fitter
from grbsearch.followup.rows import Fits, Row, channels_apart
from grbsearch.followup.settings import FollowupSettings
from grbsearch.search.blind_prior import blind_ln_z
from grbsearch.search.findings import Findings, SavedFit
from grbsearch.search.plans import BurstPlanner, Fitter
from grbsearch.search.recipe import Recipe
from grbsearch.search.setup import FitSetup
from grbsearch.search.verdict import Judged
from grbsearch.storage.steps import Plan, Step
from grbsearch.store.reader import BurstRecord

_MOST_PAIRS = 2
# Pulses that miss the data by more than this are no description of the burst.
_WORST_DEVIANCE = 2.5
_VERSION = version_of("followup")


@dataclass(frozen=True)
class OrdinaryFits:
    """A shape's ordinary fits, against which each analysis is read."""

    lens: Fits
    null: Fits
    row: Row


@dataclass(frozen=True)
class SampledBurst:
    trigger: int
    fit: SavedFit | None = None
    obstacle: str = ""


class FollowupPlanner(BurstPlanner):
    """Ordinary fits get the keys that the search gives them, so none is made twice."""

    def __init__(
        self,
        recipe: Recipe,
        record: BurstRecord,
        judged: Judged,
        findings: Findings,
        settings: FollowupSettings,
        priors: PriorFile | None,
    ) -> None:
        super().__init__(recipe, record, judged)
        self._found, self._settings, self._priors = findings, settings, priors
        self.log: dict[str, tuple[str, SavedFit]] = {}
        """Every fit that was used, by its file, with a few words on what it is."""

    def case(self) -> Plan[FollowupCase | str]:
        """The set-up of the follow-ups, or the reason why there can be none."""
        decision, saved = self._found.decision, [fit.request for fit in self._found.fits]
        if self._found.hand_set and decision.lens_model and decision.null_model:
            lens = [request for request in saved if request.model == decision.lens_model]
            shapes = self._recipe.bursts[self._found.trigger].shapes
            return FollowupCase(
                lens[0], decision.null_model.n_pulses, tuple(r.channel for r in lens), shapes
            )
        if self._judged.images is None or (
            decision.verdict == "no_echo" and not self._found.featured
        ):
            return f"its verdict is {decision.verdict}; set a window for it under `bursts`"
        (derived,) = yield [self._setup_step(self._judged.images)]
        if derived.fits is None:
            return (
                "its pulses span too few bins, or too small a part of the delay, for a window to "
                "be derived; set one under `bursts`"
            )
        return (yield from self._blind_case(derived.fits))

    def _blind_case(self, setup: FitSetup) -> Plan[FollowupCase | str]:
        tried = []
        for n_pulses in range(1, _MOST_PAIRS + 1):
            requests = [setup.request(c, n_pulses, lensed=True) for c in setup.channels]
            tried.append((yield from self._run(requests)))
            if fit_p([fit.summary for fit in tried[-1].values()]) >= self._recipe.search.fit_p:
                break

        def ln_z(fits: Fits) -> float:
            return sum(blind_ln_z(r, fit.summary, setup) for r, fit in fits.items())

        lens = max(tried, key=ln_z)
        if max(fit.summary.reduced_deviance for fit in lens.values()) > _WORST_DEVIANCE:
            return (
                f"no lens of up to {_MOST_PAIRS} pulses comes near its shape, and a Bayes factor "
                "between models that do not fit means nothing"
            )
        first, counts = next(iter(lens)), range(1, 2 * next(iter(lens)).model.n_pulses + 1)
        nulls = yield from self._run(
            [setup.request(c, n, lensed=False) for n in counts for c in setup.channels]
        )
        best = max(
            counts, key=lambda n: ln_z({r: nulls[r] for r in nulls if r.model.n_pulses == n})
        )
        return FollowupCase(first, best, setup.channels, (first.model.shape,), setup)

    def ordinary(self, case: FollowupCase, shape: str) -> Plan[OrdinaryFits]:
        return (yield from self._compare(case, shape, "channels apart", Fitter()))

    def joint(
        self, case: FollowupCase, shape: str, anchor: Anchor | None = None
    ) -> Plan[FitResult]:
        """The joint lens, or with an `anchor` the fair null."""
        requests, fitter = case.requests(shape), Fitter()
        if anchor:
            requests = case.requests(shape, 2 * case.lens.model.n_pulses)
            call = partial(fit_fair_null, anchor=anchor)
            fitter = Fitter(call, (anchor, _VERSION), f"fair null ({anchor} offset)", ("delay",))
        fits = yield from self._run(requests, fitter)
        priors, settings = fits[requests[0]].priors, self._recipe.fit
        for escalation in range(settings.max_escalations + 1):
            if escalation:
                centred = replace(fitter, label=f"{fitter.label} centred on the others".strip())
                fits = yield from self._run(joint.centred_requests(fits, priors), centred)
            files = [self._fit_step(request, fitter).file for request in fits]
            seed = self._seed("joint", *files)
            join = partial(joint.fit_jointly, fits=fits, priors=priors, anchor=anchor)
            call = partial(join, settings=settings, seed=seed)
            step = self._own_step(call, FitResult, f"joint {shape}", (files, priors, anchor, seed))
            (result,) = yield [step]
            if joint.is_covered(result.summary, settings):
                break
        saved = SavedFit(replace(requests[0], channel=-1), result.summary, step.file)
        self.log[step.file] = (f"joint {fitter.label or 'lens'}", saved)
        return result

    def photon_cuts(self, case: FollowupCase) -> Plan[dict[str, photons.Cut] | str]:
        """Each variant's cut, or the reason why there is none."""
        call = partial(photons.check_coverage, request=case.lens)
        inputs = (case.lens, self._record.photon_digest)
        (coverage,) = yield [self._own_step(call, photons.Coverage, "photon coverage", inputs)]
        return coverage.obstacle or photons.list_cuts(self._settings.photons, coverage)

    def photons(
        self, case: FollowupCase, shape: str, variant: str, cut: photons.Cut
    ) -> Plan[list[Row]]:
        inputs = (cut, self._record.photon_digest, _VERSION)
        fitter = Fitter(partial(photons.fit_photons, cut=cut), inputs, variant)
        return [(yield from self._compare(case, shape, variant, fitter)).row]

    def learned(self, case: FollowupCase, shape: str) -> Plan[list[Row]]:
        assert self._priors is not None
        fitter = learned_fitter(self._priors, self._found.trigger)
        variant, source = fitter.label, self._priors.pulse
        if source != shape.removesuffix("_sg"):
            variant += f", from {source} pulses"
        return [(yield from self._compare(case, shape, variant, fitter)).row]

    def sweep(self, case: FollowupCase, ordinary: OrdinaryFits) -> Plan[list[Row]]:
        base = {**ordinary.lens, **ordinary.null}
        model, delay = next(iter(ordinary.lens)).model, ordinary.row.delay.value
        changes = sweep.list_changes(self._settings.sweep, model, delay)
        sweeps = {r: sweep.Sweep(r, fit, changes, self._seed("sweep")) for r, fit in base.items()}
        while wanted := {new: one for one in sweeps.values() for new in one.next_fits()}:
            fits = yield from self._run(list(wanted), Fitter(label="other priors"))
            for request, one in wanted.items():
                one.add(request, fits[request])
        steps = []
        for change in changes:
            lens, null = (
                {request: sweeps[request].under(change) for request in fits}
                for fits in (ordinary.lens, ordinary.null)
            )
            steps.append(self._row_step(case, lens, null, change.label, "delay" in change.names))
        return list((yield steps))

    def sample(self) -> Plan[SampledBurst]:
        settings, trigger = self._settings.sample, self._found.trigger
        call = partial(sample.outline_burst, settings=settings)
        inputs = (settings.shape, settings.max_pulses)
        (outline,) = yield [self._own_step(call, sample.Outline, "outline", inputs)]
        if not outline.requests:
            return SampledBurst(trigger, obstacle="it shows no clear emission")
        fits = yield from self._run(outline.requests)
        by_count = {request.model.n_pulses: fit.summary for request, fit in fits.items()}
        count, obstacle = sample.choose_count(
            {n: (found.ln_z, found.gof_p, found.reliable) for n, found in by_count.items()}
        )
        request = outline.requests[count - 1]
        saved = SavedFit(request, fits[request].summary, self._fit_step(request, Fitter()).file)
        return SampledBurst(trigger, saved, obstacle)

    def _compare(
        self, case: FollowupCase, shape: str, variant: str, fitter: Fitter
    ) -> Plan[OrdinaryFits]:
        wanted = case.requests(shape), case.requests(shape, case.null_pulses)
        fits = yield from self._run([*wanted[1], *wanted[0]], fitter)
        lens, null = ({request: fits[request] for request in requests} for requests in wanted)
        (row,) = yield [self._row_step(case, lens, null, variant)]
        return OrdinaryFits(lens, null, row)

    def _run(self, requests: Sequence[FitRequest], fitter: Fitter | None = None) -> Plan[Fits]:
        fitter = fitter or Fitter()
        steps = [self._fit_step(request, fitter) for request in requests]
        fits = dict(zip(requests, (yield steps), strict=True))
        for step, (request, fit) in zip(steps, fits.items(), strict=True):
            saved = SavedFit(request, fit.summary, step.file)
            self.log.setdefault(step.file, (fitter.label or "ordinary", saved))
        return fits

    def _row_step(
        self, case: FollowupCase, lens: Fits, null: Fits, variant: str, stated_delay: bool = False
    ) -> Step:
        seed = self._seed("row", variant)
        call = partial(_row, case, lens, null, variant, seed, stated_delay)
        evidences = [
            (r, f.summary.ln_z, f.summary.diagnostics) for r, f in (*lens.items(), *null.items())
        ]
        inputs = (case, evidences, variant, seed)
        return self._own_step(call, Row, "comparison", inputs)

    def _own_step(self, call: Callable[[Burst], Any], result: type, name: str, inputs: Any) -> Step:
        step = self._step("followup", call, result, (name, inputs), "followup")
        return replace(step, label=f"the {name} step")


def _row(
    case: FollowupCase, lens: Fits, null: Fits, variant: str, seed: int, stated: bool, _: Burst
) -> Row:
    return channels_apart(case, lens, null, variant, seed, stated_delay=stated)
