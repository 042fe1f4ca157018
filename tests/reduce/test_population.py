import io
import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from astropy.table import Table

from grbsearch.core.interval import Interval
from grbsearch.reduce.demographics import flux_counts, two_classes
from grbsearch.reduce.density import density
from grbsearch.reduce.false_alarm import TrialsFactor
from grbsearch.reduce.population import Search, reduce_population
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.report.population import population_plots
from grbsearch.search.decision import Decision
from grbsearch.search.measure import Images
from grbsearch.search.settings import SignificanceSettings
from tests.catalogue import parse_tables
from tests.reduce.mock_search import BURST, CURVE, RATIOS, injections

BURSTS, SETTINGS = 100, PopulationSettings(source_redshift=2)
COLUMNS = ("trigger", "t90", "peak_flux_256", "fluence_2", "fluence_3")


def reduced(masses, outcomes, settings=SETTINGS, bursts=BURSTS, fair=True, catalogue=None):
    """`masses` are the candidates' redshifted ones, by trigger."""
    decisions = dict.fromkeys(range(bursts), Decision("no_echo", "", p_value=0.5))
    found = dict.fromkeys(decisions, BURST)
    for trigger, value in masses.items():
        lens = Interval(3.9), Interval(1.4), Interval(value, 0.9 * value, 1.1 * value)
        echo = Images(*lens, np.log(value), (0, 1), (0, 1), 1, (1,), 0.064, "user")
        found[trigger] = replace(BURST, statistic=20.0, echo=echo)
        decisions[trigger] = Decision(
            "candidate", "", delay=lens[0], flux_ratio=lens[1], mass=lens[2], p_value=1e-8
        )
    catalogue = Table(names=COLUMNS) if catalogue is None else catalogue
    trials = TrialsFactor(bursts, bursts, fair, "")
    search = Search(decisions, found, CURVE, SignificanceSettings(), trials, catalogue)
    return reduce_population(search, outcomes, RATIOS, settings)


@pytest.fixture(scope="module")
def perfect():
    return injections(BURSTS, 3000)


def test_half_the_efficiency_doubles_omega(perfect):
    half = injections(BURSTS, 3000, lambda one: 20.0 if one.index % 2 else 3.0)
    all_found, half_found = (reduced({1: 5.5e5}, o).summary.density for o in (perfect, half))
    assert half_found.omega.value == pytest.approx(2 * all_found.omega.value, rel=0.15)
    assert (all_found.efficiency, half_found.efficiency) == pytest.approx((1, 0.5), rel=0.15)


def test_a_sum_that_one_event_carries_has_the_range_of_one_event(perfect):
    found = reduced(dict.fromkeys(range(3, 11), 1e6) | {1: 1e4}, perfect).summary.density
    alone = density(1, BURSTS, 1e4, 2).number_density
    assert len(found.events) == 9
    spread = found.number_density.upper / found.number_density.lower
    assert spread == pytest.approx(alone.upper / alone.lower, rel=0.3)


def test_a_candidate_beyond_the_injections_is_left_out_with_a_note(perfect):
    found = reduced({1: 5e5, 2: 1e10}, perfect).summary
    assert found.density.events == (1,)
    assert any("at the masses of 2 " in note for note in found.notes)


def test_trials_hosted_by_a_candidate_do_not_count(perfect):
    found = reduced({2: 5e5}, [replace(one, host=2) for one in perfect]).summary
    assert (found.injections, found.density) == (0, None)


def test_a_calibration_that_finds_nothing_gives_no_limit_and_says_so():
    found = reduced({}, injections(BURSTS, 200, lambda one: np.nan))
    assert np.isnan(found.tables["limits"]["omega_limit_full"]).all()
    assert found.p_lens == {}
    assert any("raise calibration.injections" in note for note in found.summary.notes)
    for plot in population_plots(asdict(found.summary), found.tables):
        assert plot.draw().axes


def test_hand_picked_bursts_give_no_limits_and_an_uncalibrated_search_only_ideal_ones(perfect):
    picked = reduced({1: 5e5}, perfect, fair=False)
    assert (picked.summary.density, picked.p_lens) == (None, {})
    assert not {"limits", "redshifts"} & set(picked.tables)
    limits = reduced({}, []).tables["limits"]
    assert np.isnan(limits["omega_limit"]).all()
    assert np.isfinite(limits["omega_limit_ideal"][-1])
    assert reduced({}, [], bursts=0).tables == {}


def test_the_slope_and_the_mixture_recover_what_was_drawn():
    rng = np.random.default_rng(0)
    slope = flux_counts(1 + rng.pareto(1.5, 4000), 2.5).slope
    assert slope.lower < 1.5 < slope.upper < 1.65
    counts, y = flux_counts(1 / np.linspace(1e-5, 1, 100_000), 2.5), np.arange(1e-4, 100, 2e-4)
    echo = (y**2 + 2) / (2 * y * np.sqrt(y**2 + 4)) - 0.5
    expected = (y @ echo) / (y @ np.minimum(echo, 1))
    assert counts.magnification_bias_corrected == pytest.approx(expected, rel=0.01)
    points = np.r_[
        rng.normal([-0.3, 0.7], [0.5, 0.2], (600, 2)),
        rng.normal([1.5, 0.4], [0.45, 0.2], (1400, 2)),
    ]
    short, long = two_classes(points)
    assert (short.weight, *short.mean, *long.mean) == pytest.approx(
        (0.3, -0.3, 0.7, 1.5, 0.4), abs=0.06
    )
    assert flux_counts(np.array([np.nan]), 2.5) is None


def test_results_on_the_real_tables_can_be_saved_and_drawn(real_archive):
    catalogue = parse_tables(
        {path.name: path.read_text() for path in real_archive.glob("tables/*")}
    )
    outcomes, settings = injections(4000, 1000), PopulationSettings()
    found = reduced({3770: 5.5e4}, outcomes, settings, 4000, catalogue=catalogue)
    assert found.summary.flux_counts.slope.value == pytest.approx(1.1, abs=0.15)
    classified = found.tables["hardness_duration"]
    assert classified["p_short"][classified["candidate"]] > 0.99
    assert json.loads(json.dumps(asdict(found.summary)))["density"]["events"] == [3770]
    tables = {}
    for name, table in found.tables.items():
        table.write(text := io.StringIO(), format="ascii.ecsv")
        tables[name] = Table.read(text.getvalue(), format="ascii.ecsv")
    figures = {plot.name: plot.draw() for plot in population_plots(asdict(found.summary), tables)}
    assert len(figures) == 6
    for figure in figures.values():
        figure.savefig(io.BytesIO(), dpi=30)
        assert figure.axes[0].get_xlabel()
