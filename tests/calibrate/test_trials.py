from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from grbsearch.calibrate.plan import Injection, plan_injections
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.calibrate.run import burst_facts, run_injection
from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.errors import DataError
from grbsearch.core.interval import Interval
from grbsearch.search.decision import Decision
from grbsearch.simulate.catalogue import synthetic_burst
from grbsearch.simulate.host import measure_groups

ECHO = Injection("echo", 0, 1, seed=4, min_separation=20, flux_ratio=2.0, significance=15.0)


@pytest.fixture(scope="module")
def host():
    return synthetic_burst(0, 0)[0]


def saying(verdict, delay=np.nan):
    return lambda burst: Decision(verdict, "why", ln_bf=9.0, delay=Interval(delay))


def test_any_first_part_of_the_plan_is_a_fair_sample():
    settings = CalibrationSettings(injections=600, false_alarms=300)
    plan = plan_injections(range(1, 22), settings, 0, exclude={21})
    assert len({(trial.kind, trial.index) for trial in plan}) == 900
    first = plan[:180]
    echoes = [trial for trial in first if trial.kind == "echo"]
    assert Counter(trial.host for trial in echoes) == dict.fromkeys(range(1, 21), 6)
    assert np.median([trial.flux_ratio for trial in echoes]) == pytest.approx(3.2, rel=0.25)
    scatters = Counter(trial.scatter for trial in first if trial.kind == "double")
    assert scatters == {1: 30, 0.25: 10, 0.5: 10, 2: 10}


def test_a_larger_budget_keeps_the_trials_of_a_smaller_one():
    small = plan_injections([3, 1, 2], CalibrationSettings(injections=7, false_alarms=0), 5)
    assert len(small) == 7
    assert set(small) < set(plan_injections([1, 2, 3], CalibrationSettings(), 5))
    assert not set(small) & set(plan_injections([1, 2, 3], CalibrationSettings(), 6))


def test_bad_plans_are_refused():
    with pytest.raises(DataError, match="not a candidate"):
        plan_injections([1], CalibrationSettings(), 0, exclude=[1])
    with pytest.raises(ValidationError, match="lowest"):
        CalibrationSettings(flux_ratios=(5, 2))


def test_an_echo_is_found_only_as_a_candidate_with_the_right_delay(host):
    delay = run_injection(ECHO, host, saying("no_echo")).delay
    assert run_injection(ECHO, host, saying("candidate", delay + 0.1)).found
    assert not run_injection(ECHO, host, saying("candidate", delay / 2)).found
    assert not run_injection(ECHO, host, saying("inconclusive", delay)).found


def test_the_search_sees_a_host_dimmed_to_the_planned_significance(host):
    seen = []
    outcome = run_injection(ECHO, host, lambda burst: seen.append(burst) or Decision("no_echo", ""))
    assert outcome.significance == pytest.approx(15)
    assert measure_groups(seen[0])[0][1].significance == pytest.approx(30, abs=4)


def test_a_double_that_is_a_candidate_is_a_false_alarm_and_can_be_saved(host):
    outcome = run_injection(
        Injection("double", 0, 1, 4, scatter=0.5), host, saying("candidate", 1.0)
    )
    assert (outcome.found, outcome.scatter, outcome.ln_bf) == (True, 0.5, 9.0)
    adapter = TypeAdapter(InjectionOutcome)
    assert adapter.validate_json(adapter.dump_json(outcome)) == outcome


def test_a_host_without_counts_is_skipped_with_the_reason(host):
    outcome = run_injection(ECHO, replace(host, curves={}), saying("candidate"))
    assert (outcome.verdict, outcome.found) == ("skipped", False)
    assert "no valid counts" in outcome.reason


def test_facts_give_a_bursts_own_delays_and_the_thresholds_it_has():
    burst, truth = synthetic_burst(0, 1)
    facts = burst_facts(replace(burst, catalogue={"cmax_cmin_64": 3.0, "cmax_cmin_256": np.nan}))
    assert facts.cmax_cmin == {64: 3.0}
    assert facts.min_delay == pytest.approx(0.01)
    coarse = replace(burst, curves={"discsc": burst.curves["discsc"]})
    assert burst_facts(coarse).min_delay == pytest.approx(0.128)
    assert facts.max_delay == pytest.approx(burst.curves["discsc"].stop[-1], abs=truth.t90)


def test_t50_measured_from_counts_follows_the_truth():
    drawn = [synthetic_burst(0, index) for index in range(25)]
    errors = [np.log(burst_facts(b).t50 / truth.t50) for b, truth in drawn if b.curves]
    assert np.median(np.abs(errors)) < 0.1
