import io
import json
from dataclasses import asdict, replace
from itertools import product

import numpy as np
import pytest
from astropy.table import Table

from grbsearch.calibrate.records import BurstFacts, InjectionOutcome
from grbsearch.core.interval import Interval
from grbsearch.core.lens import offset
from grbsearch.reduce.demographics import flux_counts, two_classes
from grbsearch.reduce.density import density
from grbsearch.reduce.efficiency import EfficiencyMap
from grbsearch.reduce.exposure import Sample
from grbsearch.reduce.population import reduce_population
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.report.population import population_plots
from grbsearch.search.decision import Decision
from scripts import validate_closure
from tests.catalogue import parse_tables

SETTINGS = PopulationSettings()
BURST = BurstFacts(1, min_delay=0.01, max_delay=1e5, t50=0.01, significance=1e3)
BURSTS = [replace(BURST, trigger=trigger) for trigger in range(1, 2680)]
LENS = Decision(
    "candidate",
    "",
    ln_bf=13,
    delay=Interval(0.39),
    flux_ratio=Interval(1.4),
    mass=Interval(5.5e4, 4.6e4, 7.2e4),
)


def echoes(found=lambda significance, repeat: True, repeats=40):
    grid = product((0.01, 1.5, 3, 8, 99), (1.5, 3, 50), (1, 9, 20, 40, 99), range(repeats))
    return [
        InjectionOutcome(
            "echo",
            0,
            2,
            "",
            found=found(sigma, n),
            delay=delay,
            flux_ratio=ratio,
            t50=1,
            significance=sigma,
        )
        for delay, ratio, sigma, n in grid
    ]


def doubles(scatter, ln_bfs, size):
    quiet = InjectionOutcome("double", 0, 2, "rejected", ln_bf=50, scatter=scatter)
    loud = [replace(quiet, verdict="candidate", found=True, ln_bf=ln_bf) for ln_bf in ln_bfs]
    return loud + [quiet] * (size - len(loud))


@pytest.mark.parametrize("redshift", [0.1, 2.0, 5.0])
def test_perfect_efficiency_and_equal_bursts_give_the_papers_density(redshift):
    settings = PopulationSettings(source_redshift=redshift)
    found = reduce_population(BURSTS, {1: LENS}, echoes(), settings).summary.density
    paper = density(1, 2679, 5.5e4, redshift)
    assert found.efficiency == pytest.approx(1)
    assert asdict(found.omega) == pytest.approx(asdict(paper.omega), rel=2e-3)
    assert asdict(found.number_density) == pytest.approx(asdict(paper.number_density), rel=2e-3)


def test_half_the_efficiency_doubles_omega_and_few_trials_widen_its_range():
    many, few = (
        reduce_population(
            BURSTS[:100], {1: LENS}, echoes(lambda _, n: n % 2 == 0, size), SETTINGS
        ).summary.density.omega
        for size in (40, 2)
    )
    assert many.value == pytest.approx(2 * density(1, 100, 5.5e4, 2).omega.value, rel=1e-3)
    assert few.value == pytest.approx(many.value)
    assert few.upper > 1.05 * many.upper


def test_magnification_lets_a_faint_burst_show_a_near_equal_echo():
    efficiency = EfficiencyMap.of(echoes(lambda significance, _: significance > 12, 1))
    sample = Sample.of([replace(BURST, significance=6)], SETTINGS)
    # The echo has 6/(r−1) σ, which is over 12 only for r < 1.5.
    area = sample.area_by_cell(1e6, efficiency) @ efficiency.values()
    assert area == pytest.approx(offset(1.5) ** 2, abs=sample.area(1e6) / 60)


def test_an_empty_cell_borrows_only_from_a_harder_one():
    echo = InjectionOutcome(
        "echo", 0, 2, "", found=True, delay=3, flux_ratio=3, t50=1, significance=20
    )
    efficiency = EfficiencyMap.of([echo])
    places = np.array([[99, 1.5, 99], [1.5, 3, 20], [3, 5, 20], [3, 3, 9]]).T
    assert efficiency.values()[efficiency.cell(*places)].tolist() == [1, 0, 0, 0]


def test_each_burst_has_its_own_threshold_and_the_rest_have_the_median():
    bursts = [replace(BURST, cmax_cmin={1024: float(ratio)}) for ratio in range(1, 42)]
    assert Sample.of([*bursts, BURST], SETTINGS).cmax_cmin[[0, -1]].tolist() == [1, 21]
    assert Sample.of([bursts[0], BURST], SETTINGS).cmax_cmin.tolist() == [1, 2.5]


def test_an_echo_must_trigger_on_a_timescale_whose_cmax_may_hold_both_images():
    burst = replace(BURST, cmax_cmin={256: 2.4, 1024: 2.0})
    either, slow = (
        Sample.of([burst], PopulationSettings(cmax_cmin_timescale=ms)) for ms in (None, 1024)
    )
    assert (either.cmax_cmin[0], slow.cmax_cmin[0]) == (2.4, 2.0)
    assert [either.echo_triggers(0, delay, 1.5) for delay in (0.1, 0.4)] == [False, True]
    assert [slow.echo_triggers(0, delay, 1.5) for delay in (0.4, 2)] == [False, True]


def test_a_sum_that_one_event_carries_has_the_range_of_one_event():
    decisions = dict.fromkeys(range(3, 11), LENS) | {1: replace(LENS, mass=Interval(550))}
    found = reduce_population(BURSTS[:100], decisions, echoes(), SETTINGS).summary.density
    alone = density(1, 100, 550, 2).number_density
    assert len(found.events) == 9
    spread = found.number_density.upper / found.number_density.lower
    assert spread == pytest.approx(alone.upper / alone.lower, rel=0.3)


def test_echoes_outside_the_exposure_are_not_counted():
    faint, close = replace(LENS, flux_ratio=Interval(6)), replace(LENS, delay=Interval(0.02))
    bursts = [replace(burst, t50=10) for burst in BURSTS[:100]]
    decisions = {1: replace(LENS, flux_ratio=Interval(3)), 3: faint, 4: close}
    found = reduce_population(bursts, decisions, echoes(), SETTINGS)
    assert found.summary.density.events == (1,)
    assert found.tables["redshifts"].meta["events"] == 2
    assert set(found.tables["redshifts"]["cmax_cmin"]) == {2.2, 2.5}


def test_no_candidate_gives_limits_that_end_where_the_delays_do():
    bursts = [replace(burst, min_delay=0.128, max_delay=100) for burst in BURSTS[:500]]
    found = reduce_population(bursts, {1: Decision("rejected", "")}, echoes(), SETTINGS)
    limits = found.tables["limits"]
    assert found.summary.density is None
    assert limits["mass"][[0, -1]].tolist() == pytest.approx([1e2, 1e7])
    best = limits["omega_limit"].min()
    assert best == pytest.approx(2.303 * density(1, 500, 1e6, 2).omega.value, rel=0.01)
    assert limits["fraction_limit"].min() == pytest.approx(best / 0.24)
    assert limits["omega_limit"][0] == np.inf
    assert limits["omega_limit"][-1] > 5 * best


def test_candidates_add_up_and_weaken_the_limits_only_at_their_masses():
    heavy = replace(LENS, mass=Interval(5.5e5, 5e5, 6e5))
    decisions = {
        1: LENS,
        3: LENS,
        4: heavy,
        5: replace(LENS, mass=Interval()),
        6: replace(LENS, flux_ratio=Interval(4.0), mass=Interval(1e9)),
    }
    found = reduce_population(BURSTS[:100], decisions, echoes(), SETTINGS)
    light, limits = density(1, 100, 5.5e4, 2), found.tables["limits"]
    assert found.summary.density.events == (1, 3, 4)
    assert found.summary.density.omega.value == pytest.approx(3 * light.omega.value, rel=1e-3)
    assert found.summary.density.number_density.value == pytest.approx(
        2.1 * light.number_density.value, rel=1e-3
    )
    assert limits["events"][[8, 20, 28, 39]].tolist() == [0, 2, 1, 0]
    assert sum("left out" in note for note in found.summary.notes) == 2


def test_the_fap_is_counted_on_louder_doubles_or_bounded():
    outcomes = doubles(1.0, [8, 12], 1000) + doubles(0.25, [8, 14, 20], 100)
    found = reduce_population(BURSTS[:10], {1: LENS}, outcomes, SETTINGS).summary
    alike, real = found.candidates[0].fap_by_scatter
    assert found.candidates[0].measured_fap == real
    assert (real.is_bound, real.fap.upper) == (True, pytest.approx(1 - 0.05 ** (10 / 1000)))
    assert np.isnan(real.fap.value)
    assert (alike.is_bound, alike.fap.value) == (False, pytest.approx(1 - 0.98**10))
    assert [level.louder for level in found.false_alarms] == [3, 2]


def test_an_inconclusive_burst_is_set_against_every_double_that_ranks_as_high():
    loud, quiet, *rest = doubles(1.0, [30, 30, 13], 100)
    open_ = {"verdict": "inconclusive", "found": False}
    outcomes = [replace(loud, ln_bf=20, **open_), replace(quiet, ln_bf=6, **open_), *rest]
    doubtful = replace(LENS, verdict="inconclusive", ln_bf=15)
    found = reduce_population(BURSTS[:10], {1: doubtful}, outcomes, SETTINGS).summary
    assert (found.candidates, found.false_alarms[0].louder) == ((), 1)
    assert found.inconclusive[0].measured_fap.louder == 2


def test_trials_hosted_by_a_candidate_do_not_count():
    found = reduce_population(BURSTS[:10], {2: LENS}, echoes(repeats=1), SETTINGS).summary
    assert (found.injections, found.density) == (0, None)


def test_hand_picked_bursts_give_no_limits_and_an_uncalibrated_search_only_ideal_ones():
    picked = reduce_population(
        BURSTS[:5], {1: LENS}, echoes(repeats=1), SETTINGS, fair_sample=False
    )
    assert picked.summary.density is None
    assert not {"limits", "redshifts"} & set(picked.tables)
    limits = reduce_population(BURSTS[:5], {}, [], SETTINGS).tables["limits"]
    assert np.isnan(limits["omega_limit"]).all()
    assert np.isfinite(limits["omega_limit_ideal"][-1])
    assert reduce_population([], {}, [], SETTINGS).tables == {}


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
    outcomes = echoes(repeats=1) + doubles(1.0, [8], 10)
    found = reduce_population(BURSTS[:50], {3770: LENS}, outcomes, SETTINGS, catalogue=catalogue)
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


def test_the_range_covers_a_known_omega_nine_times_in_ten():
    rng = np.random.default_rng(0)
    draws = rng.lognormal([1.5, 4.3, 0.9], [1.8, 1.1, 1.0], (60, 3))
    facts = [
        BurstFacts(i, 0.01, 240, t50, sigma, {1024: c}) for i, (t50, sigma, c) in enumerate(draws)
    ]
    sample, lenses = Sample.of(facts, SETTINGS), validate_closure.Lenses(1e6)
    efficiency = validate_closure.mock_calibration(facts, rng, 3000)
    chance = validate_closure.smooth_efficiency
    runs = [
        validate_closure.one_repeat(sample, lenses, 0.1, chance, efficiency, rng)
        for _ in range(200)
    ]
    _, bias, covered, held = np.mean(runs, axis=0)
    assert bias == pytest.approx(1, abs=0.1)
    assert 0.84 <= covered <= 0.96
    assert held >= 0.87
