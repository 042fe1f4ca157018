from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.stats import lognorm

from grbsearch.core.interval import Interval
from grbsearch.reduce import rate
from grbsearch.reduce.density import density
from grbsearch.reduce.limits import Limits, Sample
from grbsearch.reduce.redshifts import chance_of_short, sight_lines
from grbsearch.reduce.settings import PopulationSettings
from scripts.closure_world import Lenses
from tests.reduce.mock_search import CURVE, DELAYS, RATIOS, injections

BURSTS, MASS = 1000, np.array([1e5])
AT_2 = PopulationSettings(source_redshift=2)
LENS_LN_MASS = np.log(1.7e5)


def limits(outcomes, lenses=0, settings=AT_2, p_values=None):
    """The first `lenses` bursts are loud. The others' p-values are evenly spread."""
    p_values = 1 - (np.arange(BURSTS) + 0.5) / BURSTS if p_values is None else p_values
    ln_masses = np.random.default_rng(0).normal(12, 2, BURSTS)
    p_values[:lenses], ln_masses[:lenses] = 1e-8, LENS_LN_MASS
    loud = dict.fromkeys(range(lenses), Interval(1.7e5, 1.6e5, 1.8e5))
    delays, short = np.tile(DELAYS, (BURSTS, 1)), np.zeros(BURSTS)
    sample = Sample(tuple(range(BURSTS)), delays, short, p_values, ln_masses, loud)
    return Limits(sample, outcomes, CURVE, 1e-4, RATIOS, settings)


@pytest.fixture(scope="module")
def perfect():
    return injections(BURSTS, 8000)


@pytest.mark.parametrize("settings", [AT_2, PopulationSettings(count_slope=0)])
def test_if_every_echo_is_found_the_exposure_is_the_ideal_one(perfect, settings):
    table = limits(perfect, settings=settings).table(np.geomspace(1e3, 3e6, 6))
    assert (abs(table["exposure"] - table["exposure_ideal"]) < 3 * table["exposure_err"]).all()
    assert (table["exposure_err"] < 0.1 * table["exposure"]).all()


def test_the_ideal_exposure_agrees_with_other_derivations():
    assert limits([]).table(MASS)["exposure_ideal"][0] == pytest.approx(
        BURSTS * Lenses(1e5).share_per_omega, rel=0.01
    )
    plain = limits([], settings=PopulationSettings(source_redshift=2, count_slope=0))
    ideal = replace(plain, ratios=(1.03, 3.5)).table(MASS)["exposure_ideal"][0]
    assert 1 / ideal == pytest.approx(density(1, BURSTS, 1.7e5, 2).omega.value, rel=0.01)


def test_with_its_assumptions_the_corrected_density_is_the_papers():
    outcomes = injections(BURSTS, 50_000, lambda one: 20.0 if one.flux_ratio < 3.5 else np.nan)
    settings = PopulationSettings(source_redshift=2, count_slope=0)
    found, paper = limits(outcomes, 1, settings).density({0: 5.5e5}), density(1, BURSTS, 5.5e5, 2)
    assert asdict(found.omega) == pytest.approx(asdict(paper.omega), rel=0.06)
    assert found.number_density.value == pytest.approx(paper.number_density.value, rel=0.06)


def test_the_stated_error_is_the_scatter_between_calibrations():
    rows = [limits(injections(BURSTS, 300, seed=seed)).table(MASS)[0] for seed in range(30)]
    values, errors = np.array([(row["exposure"], row["exposure_err"]) for row in rows]).T
    assert values.std() == pytest.approx(errors.mean(), rel=0.3)


def test_with_no_event_both_limits_are_2_30_over_the_exposure(perfect):
    row = limits(perfect).table(MASS)[0]
    for name in ("omega_limit", "omega_limit_full", "omega_limit_expected"):
        assert row[name] == pytest.approx(2.303 / row["exposure"], rel=0.02)
    assert row["fraction_limit"] == pytest.approx(row["omega_limit"] / 0.24)


def test_too_few_effective_injections_give_no_limit(perfect):
    table = limits(perfect[:150]).table()
    few = table["exposure_ess"] < 10
    assert 0 < few.sum() < len(table)
    for name in ("omega_limit", "omega_limit_full", "omega_median"):
        assert np.array_equal(np.isnan(table[name]), few)
    assert limits(perfect[:5]).p_lens() == {}


def test_lenses_are_measured_and_weaken_the_limits_only_at_their_masses(perfect):
    found = limits(perfect, lenses=10)
    light, own, heavy = table = found.table(np.array([3e3, 1e5, 2e6]))
    assert table["events"].tolist() == [0, 10, 0]
    assert own["omega_limit"] * own["exposure"] == pytest.approx(15.4, rel=0.02)
    ends = [own[f"omega_{end}"] * own["exposure"] for end in ("lower", "median", "upper")]
    assert ends == pytest.approx([5.8, 10.2, 16.3], rel=0.04)
    assert max(row["omega_limit"] * row["exposure"] for row in (light, heavy)) < 2.4
    p_lens = np.array(list(found.p_lens().values()))
    assert p_lens[:10].min() > 0.99
    assert p_lens[10:].sum() < 0.1


def test_the_mean_of_r_over_the_background_is_1():
    rng = np.random.default_rng(0)
    cells = rate.cells_of(rng.random(500) ** 6, rng.normal(11, 0.5, 500))
    counts = rate.counts_in(rate.cells_of(rng.random(300) ** 0.8, rng.normal(12, 2, 300)))
    background = rate.background_shares(CURVE, counts)
    lenses = rate.lens_shares(cells, rng.random(500), np.ones(500), background)
    assert background.sum() == pytest.approx(1)
    assert rate.RateLikelihood.of(lenses, background, counts).ratios @ background == pytest.approx(
        1
    )


def test_p_values_that_are_all_too_high_do_not_strengthen_the_limit():
    """Most echoes are quiet here, so the limit leans on the background."""
    rng = np.random.default_rng(0)
    outcomes = injections(BURSTS, statistic=lambda one: rng.exponential(3.0))
    even = (np.arange(BURSTS) + 0.5) / BURSTS
    right, wrong = (limits(outcomes, p_values=even * x).table(MASS)[0] for x in (1, 2))
    assert wrong["omega_limit_full"] == pytest.approx(right["omega_limit_full"], rel=0.2)


def test_an_uncertain_background_weakens_the_full_limit_alone():
    rng = np.random.default_rng(0)
    sure = limits(injections(BURSTS, statistic=lambda one: rng.exponential(3.0)))
    unsure = replace(sure, curve=replace(CURVE, lower=CURVE.p_values / 4))
    sure, unsure = (found.table(MASS)[0] for found in (sure, unsure))
    assert unsure["omega_limit_full"] > 1.1 * sure["omega_limit_full"]
    assert all(unsure[name] == sure[name] for name in ("omega_limit", "omega_median"))


def test_each_burst_has_its_class_or_its_own_redshift_unless_one_is_stated():
    def depths(**stated):
        short = np.array([1, 0, 0.25, 1])
        return sight_lines([1, 2, 3, 4], short, PopulationSettings(**stated)).depths

    short, long, mixed, known = depths(known_redshifts={4: 3.0, 99: 1.0})
    spread = lognorm(0.6, scale=np.exp(-0.18)).ppf((np.arange(60) + 0.5) / 60)
    for depth, mean in ((short, 0.8), (long, 2.2)):
        assert depth == pytest.approx(depths(source_redshift=tuple(mean * spread))[0], rel=0.03)
    assert mixed == pytest.approx(0.25 * short + 0.75 * long)
    assert depths(source_redshift=3.0, known_redshifts={1: 0.1}) == pytest.approx([known] * 4)
    assert chance_of_short(np.array([1e-3, 0.3, 3, 30, 1e4])) == pytest.approx(
        [1, 1, 0.63, 0, 0], abs=0.03
    )


def test_nearer_sources_and_no_magnification_weaken_the_limit(perfect):
    row = limits(perfect, settings=PopulationSettings()).variations(MASS)[0]
    assert row["all_at_z_2"] == limits(perfect).table(MASS)["omega_limit"][0]
    assert row["all_as_short"] > row["half_the_redshifts"] > 2 * row["as_set"]
    assert row["no_magnification"] > 1.5 * row["as_set"]
