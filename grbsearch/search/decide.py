"""The verdict on a burst, from its examination and any pulse fits."""

from collections.abc import Mapping
from dataclasses import replace
from math import nan

import numpy as np

from grbsearch.core.interval import Interval
from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.combine import combine_channels, mass_interval
from grbsearch.fit.comparison import Comparison
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.search.blind_prior import final_comparison
from grbsearch.search.decision import Decision
from grbsearch.search.examine import Examination
from grbsearch.search.rules import judge_pulses, judge_spline_fit
from grbsearch.search.settings import SearchSettings

FREE_FORM = "free_form"
_DRAWS = 20_000


def decide(
    examination: Examination, fits: Mapping[FitRequest, FitResult], settings: SearchSettings
) -> Decision:
    """Pulse fits decide where they fit and are reliable, and otherwise the spline fit does."""
    if not examination.lags:
        return Decision("rejected", "no light curve with an echo could be fitted at any lag")
    decision = _spline_decision(examination, settings)
    if not fits:
        return decision
    comparison = final_comparison(examination, {r: fit.summary for r, fit in fits.items()})
    if comparison is None or comparison.gof_p < settings.fit_p:
        return replace(decision, reason=f"{decision.reason}; FRED pulses do not fit it")
    if not comparison.reliable or comparison.missed:
        return replace(decision, reason=f"{decision.reason}; the pulse fits were unreliable")
    return _pulse_decision(decision, comparison, examination, fits, settings)


def _spline_decision(examination: Examination, settings: SearchSettings) -> Decision:
    tried = examination.lags[0]
    tests, rng = tried.tests, np.random.default_rng(examination.seed)
    delays = rng.normal(tests.delay, tests.delay_err, _DRAWS)
    amplitudes = rng.normal(tests.echo_amplitude, tests.echo_amplitude_err, _DRAWS)
    allowed = (delays > 0) & (amplitudes > 0)
    delays, ratios = delays[allowed], 1 / amplitudes[allowed]
    verdict, reason = judge_spline_fit(tests, settings)
    # A high Bayes factor for a lens that was refuted means nothing, and must not rank the burst.
    refuted = verdict == "rejected" and tests.ln_bf >= settings.open_ln_bf
    onset, end = tests.first_image
    margin = 0.2 * (end - onset)
    return Decision(
        verdict,
        reason,
        method=FREE_FORM,
        ln_bf=nan if refuted else tests.ln_bf,
        ln_bf_err=nan if refuted else tests.ln_bf_err,
        ln_bf_free_form=tests.ln_bf,
        delay=Interval.of_samples(delays),
        flux_ratio=Interval.of_samples(ratios),
        mass=Interval() if tests.echo_amplitude > 1 else mass_interval(delays, ratios),
        hardness_p=tests.hardness_p,
        shape_p=tests.shape_p,
        h32=tests.h32,
        h32_err=tests.h32_err,
        source=tried.source,
        window=(
            max(onset - margin, tried.record[0]),
            min(end + tests.delay + margin, tried.record[1]),
        ),
        bin_width=max((tests.core[1] - tests.core[0]) / 30, (end - onset + tests.delay) / 1500),
    )


def _pulse_decision(
    free_form: Decision,
    comparison: Comparison,
    examination: Examination,
    fits: Mapping[FitRequest, FitResult],
    settings: SearchSettings,
) -> Decision:
    lens, n_null = comparison.lens[0], comparison.null[0].model.n_pulses
    against = "one pulse" if n_null == 1 else f"{n_null} free pulses"
    combined = combine_channels([fits[request] for request in comparison.lens], examination.seed)
    tests = examination.lags[0].tests
    verdict, reason = judge_pulses(tests, comparison.ln_bf, against, settings)
    if verdict == "candidate" and not combined.consistent:
        verdict = "inconclusive"
        reason = (
            f"the channels disagree on the delay or flux ratio (ln BF = {comparison.ln_bf:.1f})"
        )
    reason += f"; a free-form light curve gives ln BF = {tests.ln_bf:.1f}"
    decision = replace(free_form, verdict=verdict, reason=reason).with_comparison(
        comparison, combined
    )
    return decision if lens.channel != SUMMED else replace(decision, ln_bf_by_channel={})
