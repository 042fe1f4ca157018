from dataclasses import replace
from math import nan

import pytest

from grbsearch.campaign.config import Campaign
from grbsearch.core.interval import Interval
from grbsearch.fit.request import FitRequest
from grbsearch.report import words
from grbsearch.report.answer import answer, funnel
from grbsearch.report.burst_tables import evidence_table, reliability_warning
from grbsearch.report.followup_tables import followup_notes, followup_tables
from grbsearch.report.page import render_page
from grbsearch.report.text import result_lines
from tests.report.made_up import LENS, NULL, WINDOW, finding, made_decision, made_fit, made_page

QUIET = [finding(trigger) for trigger in range(10, 110)]


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (words.number(55_432.0), "5.54×10⁴"),
        (words.number(0.99996), "1.00"),
        (words.number(-0.00012, 2), "−1.2×10⁻⁴"),
        (words.number(nan), "–"),
        (words.probability(0.0), "< 10⁻³⁰⁰"),
        (words.interval(Interval(21.8812, 21.8791, 21.8843)), "21.8812 (21.8791 to 21.8843)"),
        (words.interval({"value": 0.0, "lower": 0.0, "upper": 0.25}), "0 (0 to 0.250)"),
        (words.interval({"value": None, "lower": None, "upper": None}), "–"),
    ],
)
def test_numbers_keep_the_figures_that_matter(found, expected):
    assert found == expected


def test_a_fair_sample_gives_its_trials_and_a_density():
    said = answer(made_page([finding(1, "candidate", ln_bf=10.0), *QUIET]).summary)
    assert said.headline == "1 lensing candidate among 101 bursts searched."
    assert "repeats after 3.00 s, the first image 2.00 times" in said.candidates[0].text
    measured, formula = said.candidates[0].text.split("The paper's formula")
    assert "measured FAP 0.0020" in measured and formula.endswith("gives 0.0046.")
    assert "101 trials" in said.paragraphs[0] and "background is shipped" in said.paragraphs[0]
    assert (
        "at redshift 2, the paper's formula gives such lenses a density of Ω = "
        in said.paragraphs[-1]
    )
    assert said.warnings == []


def test_a_background_of_another_kind_and_failed_pulse_fits_are_warned_of():
    unfitted = replace(finding(1, "candidate"), fit_failure="timed out")
    summary = made_page([unfitted, *QUIET], warning="they are of another kind").summary
    assert answer(summary).warnings == [
        "They are of another kind.",
        "The pulse fits failed for 1 (timed out).",
    ]
    text = "\n".join(result_lines(summary | {"population": {"injections": 0, "density": None}}))
    assert "warning: they are of another kind" in text and "fits of 1 failed: timed out" in text
    assert "p = 2e-05 (under 0.0003 at 95%), measured FAP 0.002" in text


def test_hand_picked_bursts_say_why_there_is_no_density():
    said = answer(made_page([finding(1, "candidate")], Campaign(triggers=(1,))).summary)
    assert "the FAP may be too low" in said.paragraphs[0]
    assert said.paragraphs[-1].startswith("No density")


def test_failed_and_missing_bursts_are_not_counted_as_searched():
    lost = [finding(1, "failed", "timed out"), finding(2, "no_data"), finding(3, "no_data")]
    summary = made_page([*lost, finding(4, "inconclusive"), finding(5, "rejected"), *QUIET]).summary
    summary["counts"] |= {"fits": 8, "unreliable_fits": 3}
    said = answer(summary)
    assert said.headline == "No lensing candidate among 102 bursts searched."
    assert said.paragraphs[0] == "1 burst is inconclusive: Trigger 4."
    for warning, part in zip(
        said.warnings, ("1 (timed out)", "2 of the 105", "3 of 8"), strict=True
    ):
        assert part in warning
    assert [n for _, n in funnel(summary)] == [105, 103, 102, 2, 1, 0]


def test_a_run_that_searched_nothing_claims_nothing():
    html = render_page(made_page([finding(1, "no_data")]))
    assert "No burst could be searched." in html
    assert "No lensing candidate" not in html


def test_a_candidate_with_a_brighter_echo_gets_no_mass():
    said = answer(made_page([finding(1, "candidate", ratio=0.8)]).summary)
    assert "M☉" not in said.candidates[0].text


def test_secrets_in_addresses_stay_out_of_the_page():
    address = "https://me:hunter2@archive.invalid/batse?token=hunter2"
    campaign = Campaign(archive={"url": address})
    assert "hunter2" not in render_page(made_page([finding(1, "failed", address)], campaign))


def test_an_unreliable_fit_is_flagged_with_whether_ln_bf_rests_on_it():
    fits = {
        FitRequest("user", WINDOW, model=model): made_fit(model, 0, reliable=model.lensed).summary
        for model in (NULL, LENS)
    }
    decision = made_decision(method="fred")
    table = evidence_table(decision, fits, hand_set=True)
    assert [table.rows[row][1] for row in table.flagged] == ["null: 2 FRED pulses ★"]
    assert "ln BF rests on 1 of them" in reliability_warning(decision, fits)
    assert "does not rest" in reliability_warning(made_decision(method="free_form"), fits)


def test_follow_ups_go_to_their_own_burst():
    blank = dict.fromkeys(("value", "lower", "upper"))
    row = {"trigger": 1, "analysis": "sweep", "shape": "fred", "variant": "wide", "gof_p": None}
    row |= {"ln_bf": 9.0, "ln_bf_err": 0.5, "reference_ln_bf": 12.0, "delay": blank}
    row |= {
        "flux_ratio": blank,
        "ln_bf_combined": None,
        "reliable": False,
        "flags": ["few samples"],
    }
    note = {"trigger": 2, "analysis": "photons", "state": "skipped", "reason": "no list"}
    summary = {"followup": {"results": [row], "notes": [note]}}
    (table,) = followup_tables(summary, 1)
    assert table.rows == [
        ("fred", "9.00 ± 0.50", "12.00", *"––––", "wide (unreliable; few samples)")
    ]
    assert table.flagged == {0}
    assert followup_tables(summary, 2) == followup_notes(summary, 1) == []
    assert followup_notes(summary, 2) == ["Fits to the photon list, skipped: no list"]
