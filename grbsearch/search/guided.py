"""A burst with a hand-set window, judged by the paper's criteria."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from grbsearch.core.lightcurve import Burst
from grbsearch.fit.combine import combine_channels
from grbsearch.fit.comparison import compare
from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_window
from grbsearch.search.decision import Decision, Verdict
from grbsearch.search.guided_settings import GuidedSettings
from grbsearch.search.measure import tests_at

# Remarks on a p-value below this join the reason. They never change the verdict.
_REMARKABLE_P = 0.01


@dataclass(frozen=True)
class WindowScreen:
    """The paper's screen on the window, and the channels to fit."""

    screen: ScreenResult
    channels: tuple[int, ...]


def survey(burst: Burst, settings: GuidedSettings) -> WindowScreen:
    # Cutting the curve first gives a clear error for a missing source.
    FitRequest(settings.source, settings.window).curve(burst)
    every = tuple(range(1, burst.curves[settings.source].n_channels + 1))
    return WindowScreen(
        screen_window(burst, settings.source, settings.window), settings.channels or every
    )


def fit_requests(survey: WindowScreen, settings: GuidedSettings) -> list[FitRequest]:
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
    found = compare({r: fit.summary for r, fit in fits.items()}, sorted({r.channel for r in fits}))
    assert found is not None
    combined = combine_channels([fits[request] for request in found.lens], seed)
    verdict, reason = _verdict(found.ln_bf, found.error, found.reliable, settings)
    if verdict == "candidate" and found.missed:
        verdict = "inconclusive"
        reason = (
            f"ln BF = {found.ln_bf:.1f}, but the free pulses never matched the lens's best fit: "
            "widen the prior on start, or raise fit.n_live"
        )
    decision = Decision(verdict, reason).with_comparison(found, combined)
    tests = tests_at(burst, settings.source, settings.window, combined.delay.value)
    decision = replace(decision, bin_width=settings.bin_width, **vars(tests))
    if combined.consistent:
        decision = replace(
            decision, delay=combined.delay, flux_ratio=combined.flux_ratio, mass=combined.mass
        )
    return replace(decision, reason="; ".join([reason, *_remarks(decision, combined.consistent)]))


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
