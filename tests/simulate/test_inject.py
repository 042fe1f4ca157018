from dataclasses import replace

import numpy as np
import pytest
from grbsearch.simulate.doubles import unlensed_double

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.instruments.files import read_burst
from grbsearch.simulate import instrument
from grbsearch.simulate.bfits import bfits_bytes
from grbsearch.simulate.host import measure_groups
from grbsearch.simulate.inject import inject_echo
from grbsearch.simulate.pulses import Emission, Pulse
from grbsearch.simulate.truth import significance

SHORT = Emission.of([Pulse(0.05, 0.06, (3e4, 4e4, 5e4, 1e4))])
LONG = Emission.of([Pulse(2.0, 1.5, (6e3, 7e3, 8e3, 1e3)), Pulse(4.0, 0.5, (9e3, 9e3, 9e3, 1e3))])
EARLY = Emission.of([Pulse(-4.5, 1.0, (2e4,) * 4, 0.2), Pulse(5.0, 6.0, (4e4,) * 4)])


def flat(times):
    return np.outer(instrument.BACKGROUND, np.ones(len(times)))


def host(emission, files=("discsc", "tte"), seed=0):
    rng = np.random.default_rng(seed)
    layouts = {
        "discsc": instrument.discsc_bins(60, 100, 160),
        "tte": instrument.tte_bins(emission, instrument.BACKGROUND.sum(), rng),
    }
    return Burst(1, instrument.observe(emission, flat, {f: layouts[f] for f in files}, rng))


def pulls(curve, emission):
    """The residuals in σ, shape (channels, bins), against the rate that should be there."""
    signal = emission.counts(np.column_stack([curve.start, curve.stop]).ravel())[:, ::2]
    expected = signal + flat(curve.centres) * curve.widths
    return np.where(curve.valid, (curve.counts - expected) / np.sqrt(expected), np.nan)


@pytest.mark.parametrize("brightness", [1.0, 0.3])
@pytest.mark.parametrize(
    ("emission", "delay"),
    [(SHORT, 0.233), (SHORT, 7.77), (LONG, 3.0), (LONG, 40.0), (LONG, 110.0), (EARLY, 45.0)],
)
def test_every_file_is_poisson_about_the_lensed_light_curve(emission, delay, brightness):
    rng = np.random.default_rng(1)
    burst, made = inject_echo(host(emission), delay, 2.0, rng, brightness=brightness)
    assert made.delay == pytest.approx(delay, abs=0.033)
    truth = emission.changed(gain=brightness * 2 / 3).lensed(made.delay, 2.0)
    for curve in burst.curves.values():
        residuals = pulls(curve, truth)
        assert abs(np.nanmean(residuals)) < 0.06
        assert np.nanvar(residuals) == pytest.approx(1, abs=0.05)
        assert np.nanmax(np.abs(residuals)) < 5.5
        assert abs(np.nanmean(residuals[:, 1:] * residuals[:, :-1])) < 0.05


def test_the_files_of_a_burst_still_count_the_same_photons():
    burst, _ = inject_echo(host(SHORT), 0.3, 1.5, np.random.default_rng(0))
    tte, discsc = (burst.curves[source].window(3, 90) for source in ("tte", "discsc"))
    assert np.array_equal(tte.counts, discsc.counts)


def test_files_from_other_detectors_are_split_apart_with_one_delay():
    curves = {**host(LONG, ["tte"], seed=1).curves, **host(LONG, ["discsc"], seed=2).curves}
    burst, made = inject_echo(Burst(1, curves), 20, 2.0, np.random.default_rng(0))
    truth = LONG.changed(gain=2 / 3).lensed(made.delay, 2.0)
    for curve in burst.curves.values():
        assert np.nanvar(pulls(curve, truth)) == pytest.approx(1, abs=0.05)
    tte, discsc = (burst.curves[source].window(40, 90) for source in ("tte", "discsc"))
    assert (tte.counts == discsc.counts).mean() < 0.1


def test_the_echo_of_a_steep_wide_bin_is_not_given_finer_bins():
    burst, made = inject_echo(host(EARLY, ["discsc"]), 45, 1.5, np.random.default_rng(0))
    curve = burst.curves["discsc"]
    assert curve.window(made.delay - 5, made.delay - 4).widths == pytest.approx(1.024)
    assert curve.window(made.delay, made.delay + 10).widths == pytest.approx(0.064)


@pytest.mark.parametrize(
    ("emission", "delay"), [(EARLY, 45), (EARLY, 5), (SHORT.changed(shift=-0.6), 1)]
)
def test_joined_bins_survive_being_written_as_bfits(tmp_path, emission, delay):
    burst = host(emission)
    lensed, made = inject_echo(burst, delay, 1.5, np.random.default_rng(0))
    curve = lensed.curves["tte"]
    assert curve.n_bins < burst.curves["tte"].n_bins
    (path := tmp_path / "tte_bfits_1.fits.gz").write_bytes(bfits_bytes(curve, 1, "SIM", "tte"))
    read = read_burst(path).curves["tte"]
    assert np.array_equal(read.counts * read.valid, curve.counts)
    assert read.stop == pytest.approx(curve.stop, abs=1e-4)
    truth = emission.changed(gain=0.6).lensed(made.delay, 1.5)
    assert np.nanmax(np.abs(pulls(read, truth))) < 5.5


def test_gaps_and_bad_bins_move_with_the_echo():
    curve = host(LONG, ["discsc"]).curves["discsc"]
    curve.valid[3, (curve.centres > 30) & (curve.centres < 32)] = False
    curve = curve.select((curve.centres < 50) | (curve.centres > 55))
    burst, _ = inject_echo(Burst(1, {"discsc": curve}), 16, 2.0, np.random.default_rng(0))
    lensed = burst.curves["discsc"]
    assert np.array_equal(lensed.start, curve.start)
    assert not lensed.window(66.1, 70.9).valid.any()
    for first in (30.1, 46.1):
        assert lensed.window(first, first + 1.8).valid.mean(axis=1).tolist() == [1, 1, 1, 0]
    assert lensed.window(-100, 29.9).valid.all()


def test_significance_follows_the_ratio_the_dimming_and_the_record():
    burst, rng = host(LONG), np.random.default_rng(0)
    full = inject_echo(burst, 20, 1.0, rng)[1].significance
    faint = inject_echo(burst, 20, 3.0, rng, brightness=0.5)[1].significance
    assert full == pytest.approx(significance(LONG, instrument.BACKGROUND.sum()) / 2, rel=0.05)
    assert faint == pytest.approx(full / 4, rel=0.01)
    assert inject_echo(burst, 500, 1.0, rng)[1].significance == 0


def test_the_host_is_left_alone_and_the_result_is_seeded():
    burst = host(SHORT)
    one, two = (inject_echo(burst, 1, 2, np.random.default_rng(5))[0] for _ in range(2))
    assert np.array_equal(one.curves["tte"].counts, two.curves["tte"].counts)
    assert np.array_equal(burst.curves["tte"].counts, host(SHORT).curves["tte"].counts)


def test_a_short_light_curve_with_one_channel_can_host_both_trials():
    rng, edges = np.random.default_rng(0), np.arange(301) * 0.01 - 1
    counts = rng.poisson(SHORT.counts(edges)[:1] + 20)
    burst = Burst(1, {"user": LightCurve(edges[:-1], edges[1:], counts, counts >= 0)})
    echo = inject_echo(burst, 0.5, 2, rng)[0].curves["user"].window(0.5, 0.9)
    assert (echo.counts - 20).sum() == pytest.approx(SHORT.cumulative[0, -1] / 3, rel=0.15)
    assert unlensed_double(burst, 1, rng)[0].curves["user"].counts.shape == counts.shape


@pytest.mark.parametrize(
    ("delay", "ratio", "brightness", "word"),
    [(0, 2, 1, "delay"), (np.nan, 2, 1, "delay"), (1, -1, 1, "ratio"), (1, 2, 1.5, "brightness")],
)
def test_bad_arguments_are_named(delay, ratio, brightness, word):
    with pytest.raises(ConfigError, match=word):
        inject_echo(host(SHORT), delay, ratio, np.random.default_rng(0), brightness=brightness)


def test_a_host_that_cannot_take_the_echo_says_why():
    rng, burst = np.random.default_rng(0), host(LONG, ["discsc"])
    with pytest.raises(DataError, match="too wide"):
        inject_echo(burst, 0.01, 2, rng)
    with pytest.raises(DataError, match="no valid counts"):
        inject_echo(replace(burst, curves={}), 1, 2, rng)


def test_a_double_keeps_its_hosts_bins_and_brightness():
    burst = host(LONG)
    expected = measure_groups(burst)[0][1]
    double, delay, _ = unlensed_double(burst, 1.0, np.random.default_rng(3))
    found = measure_groups(double)[0][1]
    assert np.array_equal(double.curves["tte"].start, burst.curves["tte"].start)
    assert found.significance == pytest.approx(expected.significance, rel=0.1)
    assert found.t50 == pytest.approx(expected.t50, rel=0.25)
    assert 0 < delay < 100


@pytest.mark.parametrize(("scatter", "least", "most"), [(0, 0, 0.08), (1, 0.25, 0.6)])
def test_the_hardness_of_a_doubles_pulses_differs_by_the_scatter(scatter, least, most):
    burst, changes = host(LONG.changed(gain=30), ["discsc"]), []
    start = measure_groups(burst)[0][1].time_of(0.25)
    for seed in range(25):
        double, delay, _ = unlensed_double(burst, scatter, np.random.default_rng(seed))
        windows = (
            double.curves["discsc"].window(t - 0.1 * delay - 0.1, t + 0.3 * delay + 0.1)
            for t in (start, start + delay)
        )
        first, second = ((w.counts - flat(w.centres) * w.widths).sum(axis=1) for w in windows)
        changes.append(np.log(first[2] / first[1] * second[1] / second[2]))
    assert least <= np.sqrt(np.mean(np.square(changes))) <= most


@pytest.mark.parametrize(
    ("pattern", "t50"),
    [("discsc_bfits_7475*", 12.288), ("cat64ms.00143", 6.72), ("tte_bfits_8121*", 15.424)],
)
def test_real_hosts_keep_their_counts_and_match_the_catalogues_t50(real_archive, pattern, t50):
    burst = read_burst(next(real_archive.rglob(pattern)))
    lensed, made = inject_echo(burst, 2 * t50, 2.0, np.random.default_rng(0))
    assert made.t50 == pytest.approx(t50, rel=0.2)
    before, after = (next(iter(b.curves.values())).window(-20, 95) for b in (burst, lensed))
    rates = [(c.counts * c.valid).sum() / (c.widths * c.valid).sum() for c in (before, after)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)
