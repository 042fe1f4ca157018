from dataclasses import replace

import numpy as np
import pytest

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.lightcurve import Burst, LightCurve
from grbsearch.instruments.files import read_burst
from grbsearch.simulate import instrument
from grbsearch.simulate.bfits import bfits_bytes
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
    curves = instrument.observe(emission, flat, {f: layouts[f] for f in files}, rng)
    return Burst(1, curves)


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
    burst, made = inject_echo(host(emission, seed=1), delay, 2.0, rng, brightness=brightness)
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


def test_only_gaps_and_bad_bins_within_the_burst_move_with_the_echo():
    curve = host(LONG, ["discsc"]).curves["discsc"]
    curve.valid[3, (curve.centres > 3) & (curve.centres < 4)] = False
    for first, last in ((4.5, 5), (50, 55)):
        curve = curve.select((curve.centres < first) | (curve.centres > last))
    burst, _ = inject_echo(Burst(1, {"discsc": curve}), 16, 2.0, np.random.default_rng(0))
    lensed = burst.curves["discsc"]
    assert np.array_equal(lensed.start, curve.start)
    assert not lensed.window(20.6, 20.9).valid.any()
    for first in (3.1, 19.1):
        assert lensed.window(first, first + 0.8).valid.mean(axis=1).tolist() == [1, 1, 1, 0]
    assert lensed.window(-100, 2.9).valid.all()
    assert lensed.window(21.1, 200).valid.all()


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


def test_a_short_light_curve_with_one_channel_can_host_an_echo():
    rng, edges = np.random.default_rng(0), np.arange(301) * 0.01 - 1
    counts = rng.poisson(SHORT.counts(edges)[:1] + 20)
    burst = Burst(1, {"user": LightCurve(edges[:-1], edges[1:], counts, counts >= 0)})
    echo = inject_echo(burst, 0.5, 2, rng)[0].curves["user"].window(0.5, 0.9)
    assert (echo.counts - 20).sum() == pytest.approx(SHORT.cumulative[0, -1] / 3, rel=0.15)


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


def own_file(emission, background=flat, dead_time=0.0, seed=0):
    """In 64 ms bins, with no catalogue row."""
    edges = 0.064 * np.arange(-800, 2401)
    widths = np.diff(edges)
    expected = emission.counts(edges) + background(edges[1:] - 0.032) * widths
    live = 1 / (1 + dead_time * expected.sum(axis=0) / widths)
    counts = np.random.default_rng(seed).poisson(expected * live)
    curve = LightCurve(edges[:-1], edges[1:], counts, counts >= 0, live=live if dead_time else None)
    return Burst(1, {"user": curve}), expected * live


def block_pulls(curve, expected, size=16):
    seen, expected = (a.sum(axis=0).reshape(-1, size).sum(axis=1) for a in (curve.counts, expected))
    return (seen - expected) / np.sqrt(expected)


def flare(times):
    return flat(times) * (1 + 3 * np.exp(-0.5 * ((times - 70) / 0.5) ** 2))


def particles(times):
    return flat(times) * (1 + 0.5 * np.exp(-0.5 * ((times - 90) / 6) ** 2))


def step(times):
    return flat(times) * (1 + 0.03 * (times > 70))


@pytest.mark.parametrize(
    ("emission", "background", "delay"),
    [
        (LONG, flare, 30.0),
        (LONG, flare, 66.0),
        (LONG, step, 30.0),
        (SHORT.changed(gain=0.2), particles, 30.0),
    ],
)
def test_a_flare_or_step_gets_no_echo_and_keeps_its_counts(emission, background, delay):
    burst = own_file(emission, background)[0]
    lensed, made = inject_echo(burst, delay, 1.2, np.random.default_rng(1))
    expected = own_file(emission.changed(gain=1.2 / 2.2).lensed(made.delay, 1.2), background)[1]
    assert np.abs(block_pulls(lensed.curves["user"], expected)).max() < 4


@pytest.mark.parametrize("delay", [1.0, 7.01, 60.0])
def test_no_step_is_left_in_a_sloping_background(delay):
    def slope(times):
        return flat(times) * (1 + times / 500)

    burst = own_file(LONG, slope)[0]
    lensed = inject_echo(burst, delay, 1.1, np.random.default_rng(1), whole_bins=False)[0]
    expected = own_file(LONG.changed(gain=1.1 / 2.1).lensed(delay, 1.1), slope)[1]
    residuals = block_pulls(lensed.curves["user"], expected, 64)
    assert np.abs(residuals).max() < 3.5
    assert residuals.std() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("delay", [1.024, 32.0])
@pytest.mark.parametrize("stated", [True, False])
def test_dead_time_acts_on_the_two_images_together(delay, stated):
    bright = LONG.changed(gain=6)
    burst = own_file(bright, dead_time=3.3e-6)[0]
    assert burst.curves["user"].live.min() < 0.7
    if not stated:
        burst = Burst(
            1,
            {"user": replace(burst.curves["user"], live=None)},
            instrument="batse",
            detectors=("0",),
        )
    lensed = inject_echo(burst, delay, 3.0, np.random.default_rng(1))[0].curves["user"]
    true, expected = own_file(bright.changed(gain=0.75).lensed(delay, 3.0), dead_time=3.3e-6)
    assert np.abs(block_pulls(lensed, expected)).max() < 4.5
    assert not stated or lensed.live == pytest.approx(true.curves["user"].live, abs=0.02)


@pytest.mark.parametrize(
    ("pattern", "t50"),
    [("discsc_bfits_7475*", 12.288), ("cat64ms.00143", 6.72), ("tte_bfits_8121*", 15.424)],
)
def test_without_dead_time_real_hosts_keep_their_counts_and_their_t50(real_archive, pattern, t50):
    burst = read_burst(next(real_archive.rglob(pattern)))
    lensed, made = inject_echo(replace(burst, instrument=""), 2 * t50, 2, np.random.default_rng(0))
    assert made.t50 == pytest.approx(t50, rel=0.2)
    before, after = (next(iter(b.curves.values())).window(-20, 95) for b in (burst, lensed))
    rates = [(c.counts * c.valid).sum() / (c.widths * c.valid).sum() for c in (before, after)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)
