"""A blind burst may have no pulse fits, and then the follow-ups make them."""

from dataclasses import replace
from functools import cache
from math import log
from types import SimpleNamespace

import pytest

from grbsearch.campaign.config import Campaign
from grbsearch.core.lightcurve import Burst
from grbsearch.fit.settings import Prior
from grbsearch.followup.plans import FollowupPlanner
from grbsearch.followup.rows import channels_apart, joint_rows
from grbsearch.search.measure import measure
from grbsearch.search.plans import BurstPlanner
from grbsearch.search.verdict import judge
from tests.followup.simulated import DELAY, SETTINGS, draw_burst, lensed, with_quiet_margins


def finish(plan, burst, saved):
    results = None
    while True:
        try:
            steps = plan.send(results)
        except StopIteration as end:
            return end.value
        saved |= {step.key: step.call(burst) for step in steps if step.key not in saved}
        results = [saved[step.key] for step in steps]


def planned(pulses_by_channel, **followup):
    curve = with_quiet_margins(draw_burst(pulses_by_channel, seed=12).curves["user"])
    burst, saved = Burst(1, {"user": curve}), {}
    campaign = Campaign(search={"max_pulses": 0}, fit=SETTINGS, followup=followup)
    record = SimpleNamespace(trigger=1, name="", digest="", note="", photon_digest="")
    judged = judge(measure(burst, campaign.screen), 1e-3, 1e-2, False, campaign.recipe)
    findings = finish(
        BurstPlanner(campaign.recipe, record, judged).plan(featured=True), burst, saved
    )
    planner = FollowupPlanner(campaign.recipe, record, judged, findings, campaign.followup, None)
    return findings, planner, lambda p: finish(p, burst, saved)


@cache
def lens():
    delays = [{"kind": "uniform", "low": 0.35, "high": 0.45}]
    findings, planner, run = planned([lensed(12000), lensed(18000)], sweep={"delays": delays})
    case = run(planner.case())
    return findings, planner, run, case, run(planner.ordinary(case, "fred"))


def test_pulses_are_fitted_for_a_burst_that_has_none():
    findings, planner, run, case, ordinary = lens()
    assert (findings.decision.method, findings.fits) == ("", ())
    assert (case.lens.model.n_pulses, case.null_pulses, case.channels) == (1, 2, (1, 2))
    joint = run(planner.joint(case, "fred"))
    apart, together = joint_rows(case, ordinary.row, ordinary.lens, ordinary.null, joint, {})
    delay = together.delay
    sigma = (delay.upper - delay.lower) / 3.29
    assert together.reliable and delay.value == pytest.approx(DELAY, abs=0.003)
    assert abs(delay.value - DELAY) < 3 * sigma < 0.005
    assert delay.value == pytest.approx(apart.delay.value, abs=sigma / 4)
    assert together.ln_bf == pytest.approx(apart.ln_bf_combined, abs=0.3)


def test_the_joint_rows_are_flagged_when_their_nulls_are_too_weak():
    _, planner, run, case, ordinary = lens()
    joint = run(planner.joint(case, "fred"))
    lost = {
        request: replace(fit, summary=replace(fit.summary, max_ln_l=-1e9))
        for request, fit in ordinary.null.items()
    }
    apart = channels_apart(case, ordinary.lens, lost, "apart", 0)
    fair = {"peak": replace(joint.summary, ln_z=joint.summary.ln_z - 1000)}
    _, together, weak = joint_rows(case, apart, ordinary.lens, lost, joint, fair)
    assert "mode may have been missed" in together.flags[0]
    assert weak.flags == ("the usual null does better than this one, so quote the joint fit",)


def test_a_fair_null_is_fitted_again_when_the_prior_on_its_offset_changes():
    _, planner, _, case, _ = lens()
    priors = case.lens.priors.model_copy(update={"delay": Prior(low=0, high=0.9)})
    other = replace(case, lens=replace(case.lens, priors=priors))
    first, second = (next(planner.joint(one, "fred", "peak"))[0].key for one in (case, other))
    assert first != second


def test_the_delay_pays_for_the_blind_prior_once_when_shared_and_else_in_each_channel():
    _, planner, run, case, ordinary = lens()
    shortest, longest = case.blind.delay_range
    gain = log((1 / 0.1) / (1 / (DELAY * log(longest / shortest))))
    (row,) = run(planner.sweep(case, ordinary))
    # In that row the null's second pulse is spared the blind prior too, in both channels.
    starts = case.lens.priors.start
    spared = 2 * log((starts.high - starts.low) / (2 * DELAY * log(longest / shortest)))
    assert row.ln_bf - ordinary.row.ln_bf == pytest.approx(2 * gain + spared, abs=0.05)
    shared = row.ln_bf_combined - ordinary.row.ln_bf_combined
    assert shared == pytest.approx(gain + spared, abs=0.2)
