"""Which pulse fits a blind burst gets, and what they add to its verdict, on made-up fits."""

from dataclasses import replace
from math import isnan, log

import numpy as np
import pytest

from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.fit.settings import Prior, Priors
from grbsearch.screen.result import ScreenResult
from grbsearch.search.blind_prior import blind_ln_z
from grbsearch.search.measure import Measurement
from grbsearch.search.plans import BurstPlanner, Fitter
from grbsearch.search.recipe import Recipe
from grbsearch.search.setup import FitSetup, Setup
from grbsearch.search.verdict import judge
from grbsearch.storage.steps import run_plan
from grbsearch.store.reader import BurstRecord
from tests.search.made_up import images

PRIORS = Priors(delay=Prior(low=7, high=13)).resolved(-2, 18)
SETUP = FitSetup("user", (-2, 18), None, (1, 2), False, PRIORS, 1.5, (0.01, 100.0))
LENS_WINS = {(1, True): -110, (2, False): -120}


def fake_fit(request, ln_z, **changes):
    best = {f"start_{k + 1}": 10.0 * k for k in range(4)}
    best |= {f"{name}_{k + 1}": 0.5 for k in range(4) for name in ("tau", "xi")}
    summary = FitSummary(ln_z, 0.05, True, "slice", 0.0, -100.0, 0.5, {"delay": 10.0}, best=best)
    rng = np.random.default_rng(request.channel)
    samples = {"delay": rng.normal(10, 0.03, 500), "echo_amplitude": rng.normal(0.5, 0.03, 500)}
    return FitResult(replace(summary, **changes), samples, request.priors)


@pytest.fixture
def climb(monkeypatch):
    def run(ln_z, lens=None, null=None, *, setup=SETUP, pulses=1, featured=True):
        """`ln_z` maps (pulses, lensed) to every channel's evidence; others get a very low one."""

        def fit(burst, request, settings, seed):
            model = request.model
            value = ln_z.get((model.n_pulses, model.lensed), -500.0)
            return fake_fit(request, value, **((lens if model.lensed else null) or {}))

        monkeypatch.setattr("grbsearch.search.plans.derive_setup", lambda *_, **__: Setup(setup))
        found = Measurement(ScreenResult(True, ""), 30.0, images(pulses=pulses))
        judged, record = judge(found, 1e-6, 1e-3, True, Recipe()), BurstRecord(1, "", "ok", "", "")
        planner = BurstPlanner(Recipe(), record, judged, Fitter(fit))
        findings = run_plan(planner.plan(featured=featured), None)
        assert (findings.decision.verdict, findings.decision.p_value) == ("candidate", 1e-6)
        assert findings.decision.delay == found.echo.delay
        return [saved.request for saved in findings.fits], findings.decision

    return run


def test_a_lens_that_fits_meets_nulls_of_up_to_twice_its_pulses(climb):
    fits, decision = climb(LENS_WINS)
    assert decision.method == "fred" and decision.ln_bf > 15
    assert set(decision.ln_bf_by_channel) == {1, 2}
    assert decision.null_model.n_pulses == max(request.model.n_pulses for request in fits) == 2
    assert [r.channel for r in fits if r.model.n_pulses == 1 and not r.model.lensed] == [SUMMED]


def test_one_pulse_is_among_the_nulls_and_its_win_leaves_the_verdict(climb):
    _, decision = climb(LENS_WINS | {(1, False): -105})
    assert decision.null_model.n_pulses == 1 and decision.ln_bf < 0


@pytest.mark.parametrize("null", [{"reliable": False}, {"max_ln_l": -150.0}])
def test_fits_that_cannot_be_trusted_are_said_to_be(climb, null):
    assert "unreliable" in climb(LENS_WINS, null=null)[1].reason
    assert "unreliable" not in climb(LENS_WINS)[1].reason


def test_a_second_pulse_is_tried_only_when_one_does_not_fit(climb):
    fits, decision = climb({}, lens={"reduced_deviance": 9.0, "gof_p": 0.0})
    assert [(r.model.n_pulses, r.model.lensed) for r in fits] == [(1, True), (2, True)]
    assert isnan(decision.ln_bf)


def test_a_lens_is_not_compared_unless_a_null_had_more_pulses(climb):
    _, decision = climb(LENS_WINS | {(2, True): -50}, lens={"gof_p": 1e-9})
    assert (decision.lens_model.n_pulses, decision.null_model.n_pulses) == (1, 2)


@pytest.mark.parametrize(("max_ln_l", "most"), [(-99.0, 3), (-101.0, 4)])
def test_nulls_grow_only_while_the_lens_fits_better(climb, max_ln_l, most):
    fits, _ = climb({(2, True): -110, (3, False): -120}, null={"max_ln_l": max_ln_l}, pulses=2)
    assert max(request.model.n_pulses for request in fits) == most


@pytest.mark.parametrize("obstacle", [{"pulses": 3}, {"featured": False}, {"setup": None}])
def test_no_fit_is_made_where_none_can_help(climb, obstacle):
    fits, decision = climb(LENS_WINS, **obstacle)
    assert not fits and isnan(decision.ln_bf)


def test_lens_and_null_pay_alike_for_the_second_episodes_place():
    requests = [SETUP.request(1, 1, lensed=True), SETUP.request(1, 2, lensed=False)]
    # Evidences that differ only by the sampler's priors on the times.
    fits = [fake_fit(requests[0], log(1 / 6)), fake_fit(requests[1], log(2 / 20))]
    lens, null = (blind_ln_z(r, f.summary, SETUP) for r, f in zip(requests, fits, strict=True))
    assert lens == pytest.approx(null) == pytest.approx(-log(10 * log(1e4)))


def test_the_blind_figures_do_not_depend_on_how_far_the_delay_prior_was_narrowed(climb):
    def decided(span):
        priors = PRIORS.model_copy(update={"delay": Prior(low=10 - span / 2, high=10 + span / 2)})
        ln_z = {(1, True): -110 - log(span), (2, False): -125}
        return climb(ln_z, setup=replace(SETUP, priors=priors))[1]

    wide, narrow = decided(6), decided(1)
    assert narrow.ln_bf == pytest.approx(wide.ln_bf)
    assert narrow.ln_bf_combined == pytest.approx(wide.ln_bf_combined, abs=0.1)
