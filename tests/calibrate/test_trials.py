from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from grbsearch.calibrate.plan import Injection, plan_injections
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.calibrate.run import run_injection
from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.errors import DataError
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import Traits, measure
from grbsearch.simulate.catalogue import synthetic_burst
from grbsearch.simulate.host import measure_groups

ECHO = Injection(0, 1, seed=4, delay=30.0, flux_ratio=2.0, density=1.0)


@pytest.fixture(scope="module")
def host():
    return synthetic_burst(0, 0, gain=5)[0]


@pytest.fixture(scope="module")
def hosts(host):
    """Faint, bright, bright with a short record, and one that could not be searched."""
    found = measure(host, ScreenSettings(), tested=False)

    def like(sigma, delays):
        traits = replace(found.traits, significance=sigma, t50=1.0)
        return replace(found, traits=traits, screen=replace(found.screen, delay_range=delays))

    blank = replace(found, traits=Traits())
    return {1: like(12, (0.1, 100)), 2: like(200, (0.1, 100)), 3: like(200, (1, 10)), 4: blank}


def test_the_stated_densities_undo_the_preference_for_bright_hosts(hosts):
    plan = plan_injections(hosts, CalibrationSettings(injections=20_000), 0)
    triggers, ratios, densities = np.array([(i.host, i.flux_ratio, i.density) for i in plan]).T
    volumes = np.bincount(triggers.astype(int), 1 / densities, 5)[1:] / len(plan)
    assert volumes == pytest.approx(np.log([1e3, 1e3, 10, 1]) * np.log(12 / 1.01), rel=0.1)
    assert (triggers == 2).sum() > 10 * (triggers == 1).sum()
    assert (ratios[ratios < 10] > 5).mean() == pytest.approx(0.43, abs=0.02)


def test_delays_start_at_the_stated_separation(hosts):
    plan = plan_injections(hosts, CalibrationSettings(injections=300, min_separation=20), 0)
    assert {one.host for one in plan} == {1, 2}
    assert all(20 <= one.delay <= 100 for one in plan)


def test_a_larger_budget_keeps_the_trials_of_a_smaller_one(hosts):
    small = plan_injections(dict(reversed(hosts.items())), CalibrationSettings(injections=7), 5)
    assert small == plan_injections(hosts, CalibrationSettings(injections=50), 5)[:7]
    assert not set(small) & set(plan_injections(hosts, CalibrationSettings(injections=50), 6))


def test_bad_plans_are_refused(hosts):
    for useless in ({}, {4: hosts[4]}):
        with pytest.raises(DataError, match="at least one burst"):
            plan_injections(useless, CalibrationSettings(), 0)
    with pytest.raises(ValidationError, match="lowest"):
        CalibrationSettings(flux_ratios=(5, 2))


def test_a_bright_echo_is_found_at_its_delay_and_can_be_saved(host):
    outcome = run_injection(host, ECHO, ScreenSettings())
    assert outcome.right_delay
    assert outcome.found_delay == pytest.approx(30, abs=outcome.t50 / 4)
    assert outcome.statistic > 5
    adapter = TypeAdapter(InjectionOutcome)
    assert adapter.validate_json(adapter.dump_json(outcome)) == outcome


def test_an_echo_after_the_record_is_missed(host):
    outcome = run_injection(host, replace(ECHO, delay=2000.0), ScreenSettings())
    assert (outcome.right_delay, outcome.significance, outcome.reason) == (False, 0, "")


def test_a_host_without_counts_is_missed_with_the_reason(host):
    outcome = run_injection(replace(host, curves={}), ECHO, ScreenSettings())
    assert not outcome.right_delay
    assert "no valid counts" in outcome.reason


def test_t50_measured_from_counts_follows_the_truth():
    drawn = [synthetic_burst(0, index) for index in range(25)]
    errors = [
        np.log(measure_groups(replace(burst, catalogue={}))[0][1].t50 / truth.t50)
        for burst, truth in drawn
        if burst.curves
    ]
    assert np.median(np.abs(errors)) < 0.1
