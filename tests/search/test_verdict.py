"""Verdicts as labels on a p-value, on made-up measurements."""

from dataclasses import replace
from math import isnan, nan

import pytest

from grbsearch.campaign.config import Campaign
from grbsearch.core.settings import retired_keys
from grbsearch.screen.result import ScreenResult
from grbsearch.search.image_tests import ImageTests
from grbsearch.search.measure import Measurement
from grbsearch.search.verdict import judge
from tests.search.made_up import ECHO, images

SCREEN = ScreenResult(True, "the screen's words")
DIFFERENT = ImageTests(shape_p=1e-6, hardness_p=0.5)


def judged(p_value, echo=ECHO, repeat=None, statistic=5.0, **keys):
    found = Measurement(SCREEN, statistic, echo, repeat)
    return judge(found, p_value, 2 * p_value, False, Campaign(**keys).recipe)


@pytest.mark.parametrize(
    ("p_value", "levels", "verdict"),
    [
        (0.99e-4, {}, "candidate"),
        (1e-4, {}, "inconclusive"),
        (0.0099, {}, "inconclusive"),
        (0.01, {}, "no_echo"),
        (0.005, {"candidate_p": 0.01}, "candidate"),
        (0.03, {"inconclusive_p": 0.05}, "inconclusive"),
    ],
)
def test_the_label_follows_the_p_value(p_value, levels, verdict):
    found = judged(p_value, significance=levels)
    decision = found.decision
    assert (decision.verdict, found.is_open) == (verdict, verdict != "no_echo")
    assert (decision.statistic, decision.p_value_upper) == (5, 2 * p_value)
    assert (decision.delay, decision.bin_width) == (ECHO.delay, 0.064)
    assert "10 s" in decision.reason


@pytest.mark.parametrize(
    ("stated", "verdict", "words"),
    [
        ({}, "candidate", "repeats exactly"),
        ({"reject_p": 1e-4}, "rejected", "differ in shape (p = 1e-06) (search.reject_p)"),
        ({"doubt_p": 1e-2}, "inconclusive", "differ in shape (p = 1e-06) (search.doubt_p)"),
        ({"reject_p": 1e-8, "doubt_p": 1e-7}, "candidate", "repeats exactly"),
    ],
)
def test_the_image_tests_veto_only_where_a_campaign_says_so(stated, verdict, words):
    decision = judged(1e-6, replace(ECHO, tests=DIFFERENT), search=stated).decision
    assert (decision.verdict, decision.shape_p) == (verdict, 1e-6)
    assert words in decision.reason


def test_a_test_that_could_not_be_made_vetoes_nothing():
    decision = judged(1e-6, replace(ECHO, tests=ImageTests()), search={"reject_p": 0.5}).decision
    assert decision.verdict == "candidate"


@pytest.mark.parametrize(
    ("p_value", "convincing", "tests", "verdict", "delay"),
    [
        (0.5, True, DIFFERENT, "rejected", 30),
        (0.5, True, ImageTests(0.5, 1e-20), "rejected", 30),
        (0.5, True, ImageTests(1e-3, 1e-3), "no_echo", 30),
        (0.5, False, DIFFERENT, "no_echo", 30),
        (0.05, False, DIFFERENT, "no_echo", 10),
        (1e-6, True, DIFFERENT, "candidate", 10),
    ],
)
def test_rejected_is_for_a_look_alike_that_differs(p_value, convincing, tests, verdict, delay):
    repeat = images(30.0, convincing=convincing, tests=tests)
    decision = judged(p_value, repeat=repeat).decision
    assert (decision.verdict, decision.delay.value) == (verdict, delay)


def test_a_flare_that_was_set_aside_is_named():
    assert "episode at -16 to -12 s" in judged(1e-6, images(flare=(-16, -12))).decision.reason


@pytest.mark.parametrize(("statistic", "verdict"), [(nan, "no_data"), (-20.0, "no_echo")])
def test_with_no_lag_the_screen_says_why(statistic, verdict):
    decision = judged(1.0, None, statistic=statistic).decision
    assert (decision.verdict, decision.reason) == (verdict, SCREEN.reason)
    assert isnan(decision.delay.value)


def test_levels_out_of_order_are_refused():
    with pytest.raises(ValueError, match="candidate_p"):
        Campaign(significance={"candidate_p": 0.1})


def test_each_retired_key_that_is_stated_names_its_replacement():
    assert not list(retired_keys(Campaign(search={"reject_p": 0.01})))
    campaign = Campaign(search={"candidate_ln_bf": 3}, calibration={"false_alarms": 0})
    first, second = sorted(retired_keys(campaign))
    assert first.startswith("calibration.false_alarms ") and "calibration.offsets" in first
    assert second.startswith("search.candidate_ln_bf ") and "significance.candidate_p" in second
