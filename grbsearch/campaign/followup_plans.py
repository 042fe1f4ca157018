"""The steps of one burst's follow-up analyses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from grbsearch import followup, search
from grbsearch.campaign.findings import Findings, SavedFit
from grbsearch.campaign.followup_priors import campaign_priors, learned_fitter
from grbsearch.campaign.plans import BurstPlanner, Fitter
from grbsearch.campaign.steps import Plan, Step
from grbsearch.campaign.workspace import Workspace
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.followup import joint, photons, sample, sweep
from grbsearch.followup.case import Case, with_setup
from grbsearch.followup.kernel.paired import Anchor
from grbsearch.followup.problem import fit_fair_null
from grbsearch.followup.rows import Fits, Row, channels_apart
from grbsearch.lightcurve import Burst
from grbsearch.screen.result import ScreenResult
from grbsearch.search.compare import blind_ln_z, fit_p
from grbsearch.search.examine import Examination

_MOST_PAIRS = 2
# Pulses that miss the data by more than this are no description of the burst.
_WORST_DEVIANCE = 2.5
_VERSION = followup.METHOD_VERSION


@dataclass(frozen=True)
class Baseline:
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

    def __init__(self, workspace: Workspace, findings: Findings, screen: ScreenResult) -> None:
        super().__init__(workspace, findings.trigger, screen)
        self._workspace, self._found = workspace, findings
        self.log: dict[str, tuple[str, SavedFit]] = {}
        """Every fit that was used, by its file, with a few words on what it is."""

    def case(self) -> Plan[Case | str]:
        """The set-up of the follow-ups, or the reason why there can be none."""
        decision, saved = self._found.decision, [fit.request for fit in self._found.fits]
        if self._found.hand_set and decision.lens_model and decision.null_model:
            lens = [request for request in saved if request.model == decision.lens_model]
            shapes = self._campaign.bursts[self._found.trigger].shapes
            return Case(
                lens[0], decision.null_model.n_pulses, tuple(r.channel for r in lens), shapes
            )
        if decision.verdict in ("no_echo", "no_data", "failed"):
            return f"its verdict is {decision.verdict}; set a window for it under `bursts`"
        (examination,) = yield [self._examine_step()]
        if examination.trials and examination.setup is None:
            settings = self._campaign.search
            call = partial(with_setup, examination=examination, settings=settings)
            inputs = (examination, settings, self._campaign.stated_priors, search.METHOD_VERSION)
            (examination,) = yield [self._own_step(call, Examination, "setup", inputs)]
        if examination.setup is None:
            return (
                "its pulses span too few bins, or too small a part of the delay, for a window to "
                "be derived; set one under `bursts`"
            )
        return (yield from self._blind_case(examination))

    def _blind_case(self, examination: Examination) -> Plan[Case | str]:
        setup = examination.setup
        assert setup is not None
        tried = []
        for n_pulses in range(1, _MOST_PAIRS + 1):
            requests = [setup.request(c, n_pulses, lensed=True) for c in setup.channels]
            tried.append((yield from self._run(requests)))
            if fit_p([fit.summary for fit in tried[-1].values()]) >= self._campaign.search.fit_p:
                break

        def ln_z(fits: Fits) -> float:
            return sum(blind_ln_z(r, fit.summary, examination) for r, fit in fits.items())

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
        return Case(first, best, setup.channels, (first.model.shape,), examination)

    def baseline(self, case: Case, shape: str) -> Plan[Baseline]:
        return (yield from self._compare(case, shape, "channels apart", Fitter()))

    def joint(self, case: Case, shape: str, anchor: Anchor | None = None) -> Plan[FitResult]:
        """The joint lens, or with an `anchor` the fair null."""
        requests, fitter = case.requests(shape), Fitter()
        if anchor:
            requests = case.requests(shape, 2 * case.lens.model.n_pulses)
            call = partial(fit_fair_null, anchor=anchor)
            fitter = Fitter(call, (anchor, _VERSION), f"fair null ({anchor} offset)", ("delay",))
        fits = yield from self._run(requests, fitter)
        priors, settings = fits[requests[0]].priors, self._campaign.fit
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

    def photon_cuts(self, case: Case) -> Plan[dict[str, photons.Cut] | str]:
        """Each variant's cut, or the reason why there is none."""
        call = partial(photons.check_coverage, request=case.lens)
        inputs = (case.lens, self._record.photon_digest)
        (coverage,) = yield [self._own_step(call, photons.Coverage, "photon coverage", inputs)]
        return coverage.obstacle or photons.list_cuts(self._campaign.followup.photons, coverage)

    def photons(self, case: Case, shape: str, variant: str, cut: photons.Cut) -> Plan[list[Row]]:
        inputs = (cut, self._record.photon_digest, _VERSION)
        fitter = Fitter(partial(photons.fit_photons, cut=cut), inputs, variant)
        return [(yield from self._compare(case, shape, variant, fitter)).row]

    def learned(self, case: Case, shape: str) -> Plan[list[Row]]:
        fitter = learned_fitter(self._workspace, self._found.trigger)
        variant, source = fitter.label, campaign_priors(self._workspace).pulse
        if source != shape.removesuffix("_sg"):
            variant += f", from {source} pulses"
        return [(yield from self._compare(case, shape, variant, fitter)).row]

    def sweep(self, case: Case, baseline: Baseline) -> Plan[list[Row]]:
        base = {**baseline.lens, **baseline.null}
        model, delay = next(iter(baseline.lens)).model, baseline.row.delay.value
        changes = sweep.list_changes(self._campaign.followup.sweep, model, delay)
        sweeps = {r: sweep.Sweep(r, fit, changes, self._seed("sweep")) for r, fit in base.items()}
        while wanted := {new: one for one in sweeps.values() for new in one.next_fits()}:
            fits = yield from self._run(list(wanted), Fitter(label="other priors"))
            for request, one in wanted.items():
                one.add(request, fits[request])
        steps = []
        for change in changes:
            lens, null = (
                {request: sweeps[request].under(change) for request in fits}
                for fits in (baseline.lens, baseline.null)
            )
            steps.append(self._row_step(case, lens, null, change.label, "delay" in change.names))
        return list((yield steps))

    def sample(self) -> Plan[SampledBurst]:
        settings, trigger = self._campaign.followup.sample, self._found.trigger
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

    def _compare(self, case: Case, shape: str, variant: str, fitter: Fitter) -> Plan[Baseline]:
        wanted = case.requests(shape), case.requests(shape, case.null_pulses)
        fits = yield from self._run([*wanted[1], *wanted[0]], fitter)
        lens, null = ({request: fits[request] for request in requests} for requests in wanted)
        (row,) = yield [self._row_step(case, lens, null, variant)]
        return Baseline(lens, null, row)

    def _run(self, requests: Sequence[FitRequest], fitter: Fitter | None = None) -> Plan[Fits]:
        fitter = fitter or Fitter()
        steps = [self._fit_step(request, fitter) for request in requests]
        fits = dict(zip(requests, (yield steps), strict=True))
        for step, (request, fit) in zip(steps, fits.items(), strict=True):
            saved = SavedFit(request, fit.summary, step.file)
            self.log.setdefault(step.file, (fitter.label or "ordinary", saved))
        return fits

    def _row_step(
        self, case: Case, lens: Fits, null: Fits, variant: str, stated_delay: bool = False
    ) -> Step:
        seed = self._seed("row", variant)
        call = partial(_row, case, lens, null, variant, seed, stated_delay)
        evidences = [
            (r, f.summary.ln_z, f.summary.diagnostics) for r, f in (*lens.items(), *null.items())
        ]
        inputs = (case, evidences, variant, seed, search.METHOD_VERSION)
        return self._own_step(call, Row, "comparison", inputs)

    def _own_step(self, call: Callable[[Burst], Any], result: type, name: str, inputs: Any) -> Step:
        step = self._step("followup", call, result, (name, inputs, _VERSION))
        return replace(step, label=f"the {name} step")


def _row(
    case: Case, lens: Fits, null: Fits, variant: str, seed: int, stated: bool, _: Burst
) -> Row:
    return channels_apart(case, lens, null, variant, seed, stated_delay=stated)
