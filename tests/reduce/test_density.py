import numpy as np
import pytest

from grbsearch.core.errors import ConfigError
from grbsearch.core.lens import delay_at, offset, ratio_at, redshifted_mass
from grbsearch.reduce.density import density
from grbsearch.reduce.isothermal import velocity_dispersion
from grbsearch.reduce.settings import PopulationSettings

# The optical-depth integral for one event in 2,679, evaluated apart from this package.
OMEGA = {0.1: 0.367, 0.5: 0.01516, 1.0: 0.004213, 1.34: 0.002564, 2.0: 0.001377, 5.0: 0.0004367}


@pytest.mark.parametrize("redshift", OMEGA)
def test_omega_matches_the_reference(redshift):
    assert density(1, 2679, 5.5e4, redshift).omega.value == pytest.approx(OMEGA[redshift], rel=1e-3)


def test_one_event_has_a_central_90_percent_jeffreys_range():
    found = density(1, 2679, 5.5e4, 2)
    assert found.optical_depth.value == pytest.approx(1 / 2679)
    assert found.number_density.value == pytest.approx(6.7e3, rel=0.01)
    for each in (found.optical_depth, found.omega, found.number_density):
        assert np.array([each.lower, each.upper]) / each.value == pytest.approx(
            [0.176, 3.907], abs=1e-3
        )
    assert 1 - found.globular_cluster_exclusion == pytest.approx(3.3e-4, rel=0.02)


def test_zero_events_give_an_upper_end_and_many_give_a_narrow_range():
    none, many = (density(events, 2679, 5.5e4, 2).omega for events in (0, 100))
    assert (none.value, none.lower, none.upper) == pytest.approx((0, 0, 1.921 * OMEGA[2]), rel=1e-3)
    assert many.value == pytest.approx(100 * OMEGA[2], rel=1e-3)
    assert (many.upper - many.lower) / many.value == pytest.approx(0.33, abs=0.01)


def test_a_distribution_of_redshifts_averages_the_optical_depth():
    found = density(1, 2679, 5.5e4, [1.0, 5.0], redshift_weights=[3, 1]).omega.value
    assert 1 / found == pytest.approx(0.75 / OMEGA[1] + 0.25 / OMEGA[5], rel=1e-3)


def test_the_offset_formulae_agree_with_the_mass_formula():
    y = np.array([0.01, 0.5, 3.0])
    assert offset(ratio_at(y)) == pytest.approx(y)
    assert redshifted_mass(delay_at(y, 7e4), ratio_at(y)) == pytest.approx(7e4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"events": -1}, "events"),
        ({"events": 11}, "events"),
        ({"events": 1.5}, "events"),
        ({"bursts": 0}, "bursts"),
        ({"mass": np.nan}, "mass"),
        ({"mass": 10}, "not constrained"),
        ({"source_redshift": 0}, "source_redshift: .*greater than 0"),
        ({"source_redshift": [1, -1]}, "source_redshift: .*greater than 0"),
        ({"redshift_weights": [1, 2]}, "one weight"),
        ({"cmax_cmin": 0}, "cmax_cmin"),
        ({"min_delay": -1}, "min_delay"),
    ],
)
def test_bad_arguments_are_named(change, words):
    with pytest.raises(ConfigError, match=words):
        density(**{"events": 1, "bursts": 10, "mass": 5e4, "source_redshift": 2, **change})


def test_an_isothermal_lens_for_grb_950830_has_a_few_km_per_second():
    found = velocity_dispersion(0.39, 1.39, PopulationSettings())
    assert 4.5 < found.lower < found.value < found.upper < 6
    assert velocity_dispersion(16 * 0.39, 1.39, PopulationSettings()).value == pytest.approx(
        2 * found.value
    )
    assert np.isnan(velocity_dispersion(0.39, 0.9, PopulationSettings()).value)
