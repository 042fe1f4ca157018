"""A burst with a hand-set window, judged by the paper's criteria."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import hypot

from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.lightcurve import Burst
from grbsearch.reduce.combine import combine_channels
from grbsearch.reduce.decision import Decision, Verdict
from grbsearch.screen.echo_tests import compare_images
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_window
from grbsearch.search.compare import fit_p, missed_mode
from grbsearch.search.guided_settings import GuidedSettings

METHOD_VERSION = 1

# Remarks on a p-value below this join the reason. They never change the verdict.
_REMARKABLE_P = 0.01


@dataclass(frozen=True)
class Survey:
    """The paper's screen on the window, and the channels to fit."""

    screen: ScreenResult
    channels: tuple[int, ...]


def survey(burst: Burst, settings: GuidedSettings) -> Survey:
    # Cutting the curve first gives a clear error for a missing source.
    FitRequest(settings.source, settings.window).curve(burst)
    every = tuple(range(1, burst.curves[settings.source].n_channels + 1))
    return Survey(
        screen_window(burst, settings.source, settings.window), settings.channels or every
    )


def fit_requests(survey: Survey, settings: GuidedSettings) -> list[FitRequest]:
    """The largest models come first, so that the run does not end on one long fit."""
    models = {
        Model(shape, n_pulses, lensed, settings.background): None
        for shape in settings.shapes
        for lensed, counts in ((True, settings.lens_pulses), (False, settings.null_pulses))
        for n_pulses in counts
    }
    return [
        FitRequest(settings.source, settings.window, settings.bin_width, c, model, settings.priors)
        for model in sorted(models, key=lambda model: -len(model.parameters))
        for c in survey.channels
    ]


def decide(
    burst: Burst, fits: Mapping[FitRequest, FitResult], settings: GuidedSettings, seed: int
) -> Decision:
    """The best lens model meets the best null. A model is the same in every channel."""
    lens_model, lens = best_model(fits, lensed=True)
    null_model, null = best_model(fits, lensed=False)
    by_channel = {c: lens[c].summary.ln_z - null[c].summary.ln_z for c in sorted(lens)}
    summaries = [fit.summary for fit in (*lens.values(), *null.values())]
    ln_bf, error = sum(by_channel.values()), hypot(*(s.ln_z_err for s in summaries))
    combined = combine_channels([lens[channel] for channel in by_channel], seed)
    verdict, reason = _verdict(ln_bf, error, all(s.reliable for s in summaries), settings)
    # Twice the pulses can copy any lens, so such a null cannot peak lower unless it missed a mode.
    can_copy = null_model == replace(lens_model, lensed=False, n_pulses=null_model.n_pulses) and (
        null_model.n_pulses >= 2 * lens_model.n_pulses
    )
    missed = any(missed_mode(lens[c].summary, null[c].summary) for c in lens)
    if verdict == "candidate" and can_copy and missed:
        verdict = "inconclusive"
        reason = (
            f"ln BF = {ln_bf:.1f}, but the free pulses never matched the lens's best fit: "
            "widen the prior on start, or raise fit.n_live"
        )
    same_shape = lens_model.shape == null_model.shape
    decision = Decision(
        verdict,
        reason,
        method=lens_model.shape if same_shape else f"{lens_model.shape} vs {null_model.shape}",
        ln_bf=ln_bf,
        ln_bf_err=error,
        ln_bf_by_channel=by_channel,
        gof_p=fit_p(fit.summary for fit in lens.values()),
        source=settings.source,
        window=settings.window,
        bin_width=settings.bin_width,
        lens_model=lens_model,
        null_model=null_model,
    )
    if combined.consistent:
        decision = replace(
            decision,
            ln_bf_combined=ln_bf + combined.ln_coherence,
            delay=combined.delay,
            flux_ratio=combined.flux_ratio,
            mass=combined.mass,
        )
    if tests := compare_images(
        burst.curves[settings.source], combined.delay.value, settings.window
    ):
        decision = replace(
            decision,
            hardness_p=tests.hardness_p,
            shape_p=tests.shape_p,
            h32=tests.h32,
            h32_err=tests.h32_err,
        )
    return replace(decision, reason="; ".join([reason, *_remarks(decision, combined.consistent)]))


def best_model(
    fits: Mapping[FitRequest, FitResult], *, lensed: bool
) -> tuple[Model, dict[int, FitResult]]:
    """The model whose evidence over all channels is highest, with its fit of each channel."""
    models: dict[Model, dict[int, FitResult]] = defaultdict(dict)
    for request, fit in fits.items():
        if request.model.lensed == lensed:
            models[request.model][request.channel] = fit
    return max(models.items(), key=lambda item: sum(f.summary.ln_z for f in item[1].values()))


def _verdict(
    ln_bf: float, error: float, reliable: bool, settings: GuidedSettings
) -> tuple[Verdict, str]:
    figure, strong = f"ln BF = {ln_bf:.1f}", settings.strong_ln_bf
    if not reliable:
        figure += f" ± {error:.1f}, from evidences that failed their diagnostics"
        if min(abs(ln_bf), abs(ln_bf - strong)) < 3 * error:
            return "inconclusive", f"the evidences are too uncertain to decide ({figure})"
    if ln_bf >= strong:
        return "candidate", f"the lens is strongly favoured over free pulses ({figure})"
    if ln_bf < 0:
        return "rejected", f"free pulses are favoured over the lens ({figure})"
    return "inconclusive", f"the lens is favoured, but not strongly ({figure}, below {strong:g})"


def _remarks(decision: Decision, consistent: bool) -> list[str]:
    doubts = (
        (decision.gof_p, "the lens model fits poorly"),
        (decision.hardness_p, "the images differ in hardness"),
        (decision.shape_p, "the images differ in shape"),
    )
    remarks = [f"{text} (p = {p:.1g})" for p, text in doubts if p < _REMARKABLE_P]
    return remarks + ([] if consistent else ["the channels disagree on the delay or flux ratio"])
