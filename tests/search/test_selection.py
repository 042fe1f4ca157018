"""The ladder and the decision, on made-up fits."""

from dataclasses import replace
from math import isnan, log

import numpy as np
import pytest
from grbsearch.search.decide import decide
from grbsearch.search.echo_tests import EchoTests
from grbsearch.search.examine import Examination, LagFit, _rank

from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.fit.settings import Prior, Priors
from grbsearch.search.blind_prior import blind_ln_z
from grbsearch.search.selection import next_fits
from grbsearch.search.settings import SearchSettings
from grbsearch.search.setup import FitSetup

SETTINGS = SearchSettings()
TESTS = EchoTests(
    delay=10.0,
    delay_err=0.02,
    echo_amplitude=0.5,
    echo_amplitude_err=0.02,
    echo_significance=30.0,
    ln_bf=15.0,
    ln_bf_err=3.0,
    hardness_p=0.5,
    shape_p=0.5,
    shape_fault="width",
    width_err=0.03,
    h32=(1.0, 1.0),
    h32_err=(0.1, 0.1),
    first_image=(-1.0, 4.0),
    core=(-0.3, 0.7),
    pedestal=0.0,
    knots=(4, 7),
    channels=(1, 2),
)
PRIORS = Priors(delay=Prior(low=7, high=13)).resolved(-2, 18)


def examination(**changes):
    setup = FitSetup("user", (-2, 18), None, (1, 2), False, PRIORS)
    return Examination((LagFit("user", replace(TESTS, **changes)),), (0.01, 100.0), setup)


def fake_fit(request, ln_z, **changes):
    best = {f"{name}_{k + 1}": 10.0 * k for name in ("start",) for k in range(4)}
    best |= {f"{name}_{k + 1}": 0.5 for k in range(4) for name in ("tau", "xi")}
    summary = FitSummary(ln_z, 0.05, True, "slice", 0.0, -100.0, 0.5, {"delay": 10.0}, best=best)
    rng = np.random.default_rng(request.channel)
    samples = {"delay": rng.normal(10, 0.03, 500), "echo_amplitude": rng.normal(0.5, 0.03, 500)}
    return FitResult(replace(summary, **changes), samples, request.priors)


def climb(exam, ln_z, lens=None, null=None):
    """`ln_z` maps (pulses, lensed) to every channel's evidence; others get a very low one."""
    fits = {}
    while requests := next_fits(exam, {r: f.summary for r, f in fits.items()}, SETTINGS):
        for request in requests:
            model = request.model
            value = ln_z.get((model.n_pulses, model.lensed), -500.0)
            fits[request] = fake_fit(request, value, **((lens if model.lensed else null) or {}))
    return fits, decide(exam, fits, SETTINGS)


def test_a_lens_that_fits_and_wins_is_a_candidate_at_the_first_rung():
    fits, decision = climb(examination(), {(1, True): -110, (2, False): -120})
    assert (decision.verdict, decision.method) == ("candidate", "fred")
    assert set(decision.ln_bf_by_channel) == {1, 2}
    assert decision.null_model.n_pulses == max(request.model.n_pulses for request in fits) == 2
    assert decision.mass.lower < decision.mass.value < decision.mass.upper


@pytest.mark.parametrize(
    ("free_form", "lead", "verdict"),
    [(15.0, 7.0, "candidate"), (8.0, 10.0, "inconclusive"), (8.0, 12.0, "candidate")],
)
def test_pulses_need_a_margin_unless_the_free_form_agrees(free_form, lead, verdict):
    _, decision = climb(examination(ln_bf=free_form), {(1, True): -110, (2, False): -110 - lead})
    assert decision.verdict == verdict


@pytest.mark.parametrize(("lead", "verdict"), [(12, "inconclusive"), (20, "candidate")])
def test_that_margin_grows_with_the_bar_for_overlapping_images(lead, verdict):
    exam = examination(ln_bf=8.0, pedestal=0.5)
    _, decision = climb(exam, {(1, True): -110, (2, False): -110 - lead})
    assert (decision.verdict, decision.ln_bf_free_form) == (verdict, 8)
    assert decision.reason.endswith("a free-form light curve gives ln BF = 8.0")


def test_an_echo_that_seems_the_brighter_has_no_mass():
    decision = decide(examination(echo_amplitude=1.01), {}, SETTINGS)
    assert decision.verdict == "inconclusive" and isnan(decision.mass.value)


def test_one_pulse_is_among_the_nulls():
    fits, decision = climb(examination(), {(1, True): -110, (2, False): -120, (1, False): -105})
    assert decision.verdict == "rejected"
    assert "one pulse" in decision.reason
    assert all(r.channel == SUMMED for r in fits if not r.model.lensed)


@pytest.mark.parametrize(
    "trouble",
    [
        {"lens": {"gof_p": 1e-9}},
        {"null": {"reliable": False}},
        {"null": {"max_ln_l": -150.0}},
    ],
)
def test_no_candidate_by_fits_that_cannot_be_trusted(trouble):
    _, decision = climb(examination(ln_bf=8.0), {(1, True): -110, (2, False): -200}, **trouble)
    assert (decision.verdict, decision.method) == ("inconclusive", "free_form")


def test_a_second_pulse_is_tried_only_when_one_does_not_fit():
    fits, _ = climb(examination(ln_bf=8.0), {}, lens={"reduced_deviance": 9.0, "gof_p": 0.0})
    assert [(r.model.n_pulses, r.model.lensed) for r in fits] == [(1, True), (2, True)]


def test_lens_and_null_pay_alike_for_the_second_episodes_place():
    exam = examination()
    requests = [exam.setup.request(1, 1, lensed=True), exam.setup.request(1, 2, lensed=False)]
    # Evidences that differ only by the sampler's priors on the times.
    fits = [fake_fit(requests[0], log(1 / 6)), fake_fit(requests[1], log(2 / 20))]
    lens, null = (blind_ln_z(r, f.summary, exam) for r, f in zip(requests, fits, strict=True))
    assert lens == pytest.approx(null) == pytest.approx(-log(10 * log(1e4)))


@pytest.mark.parametrize(
    ("changes", "verdict", "words"),
    [
        ({}, "candidate", "strongly favoured"),
        ({"ln_bf": 2.0}, "rejected", "not clearly favoured"),
        ({"ln_bf": 9.0}, "inconclusive", "not enough"),
        ({"hardness_p": 1e-6}, "rejected", "hardness"),
        ({"shape_p": 1e-6}, "rejected", "shape test"),
        ({"shape_p": 1e-3}, "inconclusive", "shape test"),
        ({"shape_p": 0.01, "hardness_p": 0.01}, "inconclusive", "together"),
        ({"echo_amplitude": 1.2}, "rejected", "brighter"),
        ({"width_err": 0.2}, "inconclusive", "too faint"),
        ({"ln_bf": 9.0, "shape_p": 0.05, "hardness_p": 0.05}, "inconclusive", "count against"),
        ({"pedestal": 0.5}, "inconclusive", "overlap"),
        ({"pedestal": 0.5, "ln_bf": 25.0}, "candidate", "strongly favoured"),
        ({"hardness_p": float("nan")}, "inconclusive", "overlap"),
        ({"delay": 0.8}, "inconclusive", "overlap"),
        ({"delay": 0.8, "ln_bf": 60.0}, "candidate", "strongly favoured"),
        ({"ln_bf_err": 10.0}, "rejected", "scatter"),
    ],
)
def test_free_form_verdicts_say_why(changes, verdict, words):
    decision = decide(examination(**changes), {}, SETTINGS)
    assert decision.verdict == verdict
    assert words in decision.reason


def test_with_no_evidence_at_any_lag_the_screens_best_is_the_one_explained():
    trials = [LagFit("user", replace(TESTS, ln_bf=ln_bf)) for ln_bf in (-150, -60, 8)]
    assert _rank(trials[:2], SETTINGS)[0] is trials[0]
    assert _rank(trials, SETTINGS)[0] is trials[2]


def test_a_refuted_lens_has_no_bayes_factor_to_rank_it_by():
    assert isnan(decide(examination(ln_bf=90.0, hardness_p=1e-9), {}, SETTINGS).ln_bf)


def test_thresholds_out_of_order_are_refused():
    with pytest.raises(ValueError, match="candidate_ln_bf"):
        SearchSettings(candidate_ln_bf=3)


@pytest.mark.parametrize("free_form", [8.0, 15.0])
def test_pulses_that_fit_and_fall_short_leave_the_answer_open(free_form):
    _, decision = climb(examination(ln_bf=free_form), {(1, True): -110, (2, False): -113.5})
    assert (decision.verdict, decision.method) == ("inconclusive", "fred")


def test_the_blind_figures_do_not_depend_on_how_far_the_delay_prior_was_narrowed():
    def decided(span):
        priors = PRIORS.model_copy(update={"delay": Prior(low=10 - span / 2, high=10 + span / 2)})
        exam = examination()
        exam = replace(exam, setup=replace(exam.setup, priors=priors))
        return climb(exam, {(1, True): -110 - log(span), (2, False): -125})[1]

    wide, narrow = decided(6), decided(1)
    assert narrow.ln_bf == pytest.approx(wide.ln_bf)
    assert narrow.ln_bf_combined == pytest.approx(wide.ln_bf_combined, abs=0.1)


@pytest.mark.parametrize("test", ["shape_p", "hardness_p"])
def test_an_echo_inside_the_first_image_needs_both_tests(test):
    _, decision = climb(examination(ln_bf=120.0, delay=0.08, **{test: float("nan")}), {})
    assert decision.verdict == "inconclusive"
    assert "overlap too much" in decision.reason
