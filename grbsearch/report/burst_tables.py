"""The numbers behind one burst's verdict."""

from collections.abc import Mapping
from math import isfinite, nan

from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.reduce.false_alarm import false_alarm_probability
from grbsearch.reduce.significance import with_trials
from grbsearch.report.case import best_requests
from grbsearch.report.words import (
    MISSING,
    TextTable,
    count,
    fixed,
    interval,
    model_name,
    number,
    probability,
    with_bound,
    with_error,
)
from grbsearch.screen.result import ScreenResult
from grbsearch.search.decision import FREE_FORM, Decision


def measurements(
    decision: Decision, screen: ScreenResult | None, trials: int
) -> list[tuple[str, str]]:
    """A label and a value for all that was measured."""
    d = decision
    by_channel = ", ".join(f"{fixed(value)} ({c})" for c, value in d.ln_bf_by_channel.items())
    no_mass = isfinite(d.flux_ratio.value) and not isfinite(d.mass.value)
    faps = [float(with_trials(p, trials)) for p in (d.p_value, d.p_value_upper)]
    rows = [
        ("statistic", fixed(d.statistic)),
        ("p-value", with_bound(d.p_value, d.p_value_upper, d.p_extrapolated)),
        (
            f"measured FAP for {count(trials, 'trial')}",
            with_bound(faps[0], faps[1]) if trials > 1 else MISSING,
        ),
        ("delay (s)", interval(d.delay)),
        ("flux ratio, first / second", interval(d.flux_ratio)),
        ("lens mass (1+z)M (M☉)", "none: the echo is brighter" if no_mass else interval(d.mass)),
        ("pulse fits", _method(d)),
        ("ln BF, lens over null", with_error(d.ln_bf, d.ln_bf_err, 2 if d.ln_bf_err < 1 else 1)),
        ("ln BF (channel)", by_channel if len(d.ln_bf_by_channel) > 1 else MISSING),
        ("ln BF, one delay and flux ratio", fixed(d.ln_bf_combined)),
        *(
            (
                f"paper's formula, {count(n, 'trial')}",
                probability(false_alarm_probability(d.ln_bf, n)),
            )
            for n in dict.fromkeys((max(trials, 1), 1))
        ),
        ("lens model's fit, p-value", probability(d.gof_p)),
        ("hardness test, p-value", probability(d.hardness_p)),
        ("shape test, p-value", probability(d.shape_p)),
        ("H32, first image", with_error(d.h32[0], d.h32_err[0])),
        ("H32, second image", with_error(d.h32[1], d.h32_err[1])),
    ]
    if screen and isfinite(screen.paper_sigma):
        peak = f"{fixed(screen.paper_sigma)}σ at {number(screen.paper_lag)} s"
        rows.append(("the paper's ACF statistic", peak))
    if d.source:
        rows.append(("data", f"{d.source}, {_window(d.window, d.bin_width)}"))
    return [(label, value) for label, value in rows if value != MISSING]


def deciding_fits(decision: Decision, fits: Mapping[FitRequest, FitSummary]) -> list[FitRequest]:
    if decision.method == FREE_FORM:
        return []
    return [r for lensed in (True, False) for r in best_requests(decision, fits, lensed=lensed)]


def reliability_warning(decision: Decision, fits: Mapping[FitRequest, FitSummary]) -> str:
    unreliable = {request for request, summary in fits.items() if not summary.reliable}
    if not unreliable:
        return ""
    deciding = len(unreliable.intersection(deciding_fits(decision, fits)))
    weight = f"ln BF rests on {deciding} of them" if deciding else "ln BF does not rest on them"
    return f"The diagnostics failed in {len(unreliable)} of {count(len(fits), 'fit')}; {weight}."


def evidence_table(
    decision: Decision, fits: Mapping[FitRequest, FitSummary], *, hand_set: bool
) -> TextTable:
    deciding = deciding_fits(decision, fits)
    ordered = sorted(fits, key=lambda r: (r.channel, not r.model.lensed, -fits[r].ln_z))
    header = ("channel", "model", "ln Z", "sampler's ln Z", "ESS", "Pareto k", "fit p",
              "deviance", "time (s)", "diagnostics")  # fmt: skip
    note = (
        "★ marks the fits behind ln BF. ESS is the effective sample size, a Pareto k above 0.7 "
        "widens the error of ln Z, and the deviance is over its expected value, like a reduced χ²."
    )
    if not hand_set:
        note += (
            " The search scales these evidences to its blind prior on the times, so their "
            "differences are not ln BF."
        )
    return TextTable(
        "Evidences",
        header,
        [_evidence_row(request, fits[request], request in deciding) for request in ordered],
        note,
        frozenset(row for row, request in enumerate(ordered) if not fits[request].reliable),
    )


def _evidence_row(request: FitRequest, summary: FitSummary, decides: bool) -> tuple[str, ...]:
    checks = summary.diagnostics
    state = "passed" if summary.reliable else "unreliable: " + "; ".join(checks.flags)
    effort = f"{summary.sampler}, {checks.estimator}"
    if checks.escalations:
        effort += f", {count(checks.escalations, 'escalation')}"
    return (
        "sum" if request.channel == SUMMED else str(request.channel),
        model_name(request.model) + " ★" * decides,
        with_error(summary.ln_z, summary.ln_z_err),
        with_error(checks.sampler_ln_z or nan, checks.sampler_ln_z_err, 1),
        fixed(checks.ess, 0),
        fixed(checks.pareto_k, 2),
        probability(summary.gof_p),
        fixed(summary.reduced_deviance, 2),
        fixed(summary.seconds),
        f"{state} ({effort})",
    )


def _method(decision: Decision) -> str:
    if decision.method == FREE_FORM:
        return "free-form curve, with and without an echo"
    if decision.lens_model and decision.null_model:
        return f"{model_name(decision.lens_model)}; {model_name(decision.null_model)}"
    return decision.method or MISSING


def _window(window: tuple[float, float], bin_width: float | None) -> str:
    bins = f", in bins of {bin_width:.4g} s" if bin_width else ""
    return f"{fixed(window[0], 3)} to {fixed(window[1], 3)} s{bins}"
