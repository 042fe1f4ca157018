import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from grbsearch.fit.model import Model
from grbsearch.fit.run import run_request
from grbsearch.fit.settings import Prior
from grbsearch.followup.settings import SweepSettings
from grbsearch.followup.sweep import REWEIGHTED, Change, Sweep, list_changes, reweight
from tests.followup.simulated import SETTINGS, draw_burst, lensed, request

BURST = draw_burst([lensed()], seed=8)
LENS = request(1, lensed=True, shape="fredx")


@cache
def fitted(priors=LENS.priors):
    return run_request(BURST, replace(LENS, priors=priors), SETTINGS, 0)


def exponents(**prior):
    return Change(("gamma", "nu"), Prior(**prior)).applied(fitted().priors, LENS.model)


def test_reweighting_agrees_with_a_new_fit():
    priors = exponents(kind="gaussian", low=0.25, high=4, mean=1, sigma=1)
    quick, slow = reweight(fitted(), LENS.model, priors, 0).summary, fitted(priors).summary
    assert quick.diagnostics.estimator == REWEIGHTED
    assert abs(quick.ln_z - fitted().summary.ln_z) > 0.3
    assert abs(quick.ln_z - slow.ln_z) < 3 * math.hypot(quick.ln_z_err, slow.ln_z_err)
    assert quick.medians["nu_1"] == pytest.approx(slow.medians["nu_1"], rel=0.2)


@pytest.mark.parametrize(
    "prior",
    [
        {"kind": "log_uniform", "low": 0.01, "high": 100},
        {"low": 9, "high": 10},
        {"kind": "gaussian", "low": 0.1, "high": 10, "mean": 1, "sigma": 0.02},
    ],
    ids=["beyond the old prior", "where no sample lies", "where few samples lie"],
)
def test_unsound_reweighting_is_refused(prior):
    assert reweight(fitted(), LENS.model, exponents(**prior), 0) is None


def test_even_weights_are_not_trusted_where_an_unsampled_region_could_outweigh_them():
    wide = exponents(kind="log_uniform", low=1e-3, high=1e3)
    pinned = {name: np.ones(1500) for name in ("gamma_1", "nu_1")}
    fit = replace(fitted(), samples=fitted().samples | pinned, priors=wide)
    assert reweight(fit, LENS.model, exponents(low=1e-3, high=1e3), 0) is None
    assert reweight(fit, LENS.model, exponents(low=0.1, high=3), 0) is not None


def test_an_unreliable_fit_is_never_reweighted():
    doubtful = replace(fitted(), summary=replace(fitted().summary, reliable=False))
    assert reweight(doubtful, LENS.model, exponents(low=0.1, high=10), 0) is None


def test_only_the_widest_delay_prior_is_fitted_and_the_rest_follow_its_occam_factor():
    changes = [Change(("delay",), Prior(low=0, high=high)) for high in (0.5, 0.7, 0.8)]
    sweep = Sweep(LENS, fitted(), changes, 0)
    (wanted,) = sweep.next_fits()
    assert wanted.priors.delay.high == 0.8
    sweep.add(wanted, fitted(wanted.priors))
    assert not sweep.next_fits()
    for change in changes:
        expected = fitted().summary.ln_z + math.log(0.6 / change.prior.high)
        assert sweep.under(change).summary.ln_z == pytest.approx(expected, abs=0.2)


def test_a_wide_fit_that_missed_what_a_narrow_one_found_is_flagged():
    change = Change(("delay",), Prior(low=0, high=0.8))
    for loss, reliable in ((0, True), (2, False)):
        sweep = Sweep(LENS, fitted(), [change], 0)
        (wanted,) = sweep.next_fits()
        fit = fitted(wanted.priors)
        sweep.add(wanted, replace(fit, summary=replace(fit.summary, ln_z=fit.summary.ln_z - loss)))
        assert sweep.under(change).summary.reliable == reliable


def test_the_default_sweep_has_the_papers_seven_priors_and_three_delays():
    labels = [change.label for change in list_changes(SweepSettings(), Model("fredx"), 0.4)]
    assert len(set(labels)) == 10
    assert "gamma and nu: log-uniform on [0.001, 1000]" in labels
    assert [c.prior.high for c in list_changes(SweepSettings(), Model("fred"), 0.4)] == [0.5, 1, 2]
