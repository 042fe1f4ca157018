"""p-values from a background, and the files that hold one."""

import json
from dataclasses import replace
from importlib import resources

import numpy as np
import pytest
from scipy import stats

from grbsearch.core.constants import FLOOR
from grbsearch.core.errors import ConfigError
from grbsearch.core.methods import version_of
from grbsearch.reduce.significance import LN_MASSES, STATISTICS, measure_background, with_trials
from grbsearch.results.background import (
    borrow,
    from_json,
    kind_of,
    kind_warning,
    mismatch_warning,
    to_json,
)
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.displaced import offset_size
from grbsearch.search.measure import Traits

TRUE = stats.gumbel_r(-3, 1.0)
BURSTS, OFFSETS = 400, 8
SIZES = np.array([offset_size(index) for index in range(OFFSETS)])
TRAITS = Traits(significance=50.0, t50=6.4, bin_width=0.064, channels=4)


def draws(seed=0):
    values = TRUE.rvs((BURSTS, OFFSETS + 1), random_state=seed)
    return values[:, 0], values[:, 1:]


def background(exact, slides):
    return measure_background(range(BURSTS), exact, slides, np.full(slides.shape, 12), SIZES, 1e-4)


@pytest.fixture(scope="module")
def curve():
    kind = kind_of([replace(TRAITS, significance=s, t50=s / 8) for s in range(20, 100)])
    return replace(background(*draws()), kind=kind, version=version_of("search"), origin="own")


@pytest.mark.parametrize("seed", range(4))
def test_held_out_bursts_get_uniform_p_values_or_cautious_ones(seed):
    p_values = background(*draws(seed)).p_value(TRUE.rvs(400_000, random_state=99))
    for level, least, most in (
        (0.5, 0.65, 1.1),
        (0.1, 0.55, 1.2),
        (0.01, 0.4, 1.5),
        (1e-3, 0.1, 2),
    ):
        assert least < (p_values < level).mean() / level < most


def test_the_bounds_hold_the_truth_and_the_p_value():
    curves = [background(*draws(seed)) for seed in range(20)]
    for place in np.searchsorted(STATISTICS, [0.0, 2.0, 4.0, 8.0]):
        truth = TRUE.sf(STATISTICS[place])
        assert sum(one.upper[place] >= truth for one in curves) >= 17
        assert sum(one.lower[place] <= truth for one in curves) >= 17
    for one in curves:
        assert (one.lower <= one.p_values).all() and (one.p_values <= one.upper).all()
        assert (np.diff(one.p_values) <= 0).all()


def test_beyond_the_loudest_value_the_p_value_is_flagged_and_its_bound_stays_counted(curve):
    assert curve.loudest == draws()[1].max()
    assert not curve.significance(curve.loudest)[2]
    p_value, upper, extrapolated = curve.significance(5000.0)
    assert extrapolated and 0 < p_value < 1e-4
    assert upper >= 2.99 / (BURSTS * OFFSETS)
    assert curve.p_value(FLOOR) == pytest.approx(1)


def test_candidates_are_left_out_so_that_their_echoes_do_not_hide_them():
    exact, slides = draws()
    exact[[3, 7]], slides[[3, 7], :2] = 60, 70
    found = background(exact, slides)
    assert (found.left_out, found.bursts) == ((3, 7), BURSTS - 2)
    assert found.p_value(60) < 1e-4 < 1e-3 < found.p_value_with_all(60)
    assert background(*draws()).left_out == ()


def test_a_rate_that_rises_towards_zero_offset_is_followed_there(curve):
    exact, slides = draws()
    assert background(exact, slides + 2 * (SIZES.mean() - SIZES)).offset_factor > 1.5
    assert background(exact, slides - 2 * (SIZES.mean() - SIZES)).offset_factor == 1


def test_exact_copies_that_are_too_often_loud_give_a_warning(curve):
    exact, slides = draws()
    assert not curve.warning
    assert "p-values are too low" in background(exact + 1.2, slides).warning


def test_a_background_of_nothing_but_noise_is_no_error():
    found = background(np.full(BURSTS, FLOOR), np.full((BURSTS, OFFSETS), FLOOR))
    assert np.isfinite([found.p_values, found.upper]).all() and found.p_value(FLOOR) == 1


def test_trials():
    assert with_trials(1e-12, 1000) == pytest.approx(1e-9, rel=1e-6)
    assert (with_trials(0.5, 2), with_trials(1.0, 5)) == pytest.approx((0.75, 1))


def test_another_campaigns_background_gives_its_p_values_and_is_named(curve, tmp_path):
    (tmp_path / "background.json").write_text(to_json(curve))
    borrowed = borrow(str(tmp_path), [TRAITS])
    assert borrowed.significance(2.34) == curve.significance(2.34)
    assert str(tmp_path) in borrowed.origin and borrowed.kind == curve.kind


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: json.dumps(json.loads(text) | {"version": 1}), "another version"),
        (lambda text: json.dumps(json.loads(text) | {"p_values": [1]}), "damaged"),
        (lambda text: text[:500], "damaged"),
        (lambda _: "[]", "damaged"),
        (None, "has no background.json"),
    ],
)
def test_a_background_that_cannot_be_used_is_refused(curve, tmp_path, change, message):
    if change:
        (tmp_path / "background.json").write_text(change(to_json(curve)))
    with pytest.raises(ConfigError, match=message):
        borrow(str(tmp_path), [TRAITS])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bin_width": 2.048}, "bins in a T50, against your 3"),
        ({"significance": 900.0}, "σ, against your 900"),
        ({"channels": 1}, "4 energy channels, against your 1"),
    ],
)
def test_bursts_of_another_kind_are_warned_of(curve, change, words):
    assert not kind_warning(curve, [TRAITS, Traits()])
    assert words in kind_warning(curve, [replace(TRAITS, **change)])


def test_the_shipped_backgrounds_are_of_this_statistic():
    files = list((resources.files("grbsearch.results") / "backgrounds").iterdir())
    assert len(files) >= 2
    for file in files:
        shipped = from_json(file.read_bytes(), file.name, any_version=True)
        assert shipped.version == version_of("search"), f"measure {file.name} again"
        assert shipped.kind and shipped.p_values[-1] < 1e-4
        assert json.loads(file.read_bytes())["statistics"] == STATISTICS.tolist()
    assert borrow("shipped", [TRAITS]).origin.startswith("shipped, from ")


def test_a_background_of_other_screen_settings_gives_a_warning():
    curve = borrow("shipped", [])
    assert not mismatch_warning(curve, [], ScreenSettings())
    assert "screen.min_delay" in mismatch_warning(curve, [], ScreenSettings(min_delay=1))
    other = replace(curve, screen=ScreenSettings(max_lags=2))
    assert from_json(to_json(other).encode(), "").screen.max_lags == 2


def test_loud_false_alarms_have_masses_of_their_own():
    exact, slides = draws()
    ln_masses = np.where(TRUE.sf(slides) < 0.02, 16.0, 11.0)
    curve = measure_background(range(BURSTS), exact, slides, ln_masses, SIZES, 1e-4)
    heavy = curve.ln_mass_density[:, LN_MASSES > 14].sum(axis=1) * np.diff(LN_MASSES)[0]
    assert heavy[0] < 0.05 and heavy[-1] > 0.8
