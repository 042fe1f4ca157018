import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from grbsearch.core.errors import ConfigError, DataError, StorageError
from grbsearch.instruments.files import read_burst
from grbsearch.simulate import instrument
from grbsearch.simulate.archive import write_archive, write_injected_archive
from grbsearch.simulate.catalogue import synthetic_burst
from grbsearch.simulate.demo import write_demo_archive
from grbsearch.simulate.pulses import Emission, Pulse
from grbsearch.simulate.sources import draw_source
from tests.catalogue import parse_tables


def read_tables(folder):
    return parse_tables({path.name: path.read_text() for path in folder.glob("tables/*")})


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_pulse_has_the_peak_width_and_lag_it_was_given():
    times = np.linspace(0, 12, 12001)
    rates = Pulse(3.0, 2.0, (10.0, 10.0, 10.0), asymmetry=0.4, lag=0.5).rate(times)
    first, last = times[rates[1] > 5][[0, -1]]
    assert (first, last, rates.max()) == pytest.approx((2.4, 4.4, 10), abs=0.002)
    assert np.all(np.diff(rates.argmax(axis=1)) < 0)


def test_an_echo_is_the_first_image_delayed_and_dimmed():
    source, edges = Emission.of([Pulse(0.1, 0.1, (1e3, 2e3))]), np.linspace(-1, 2, 50)
    lensed = source.lensed(7.0123, 2.5)
    assert lensed.counts(edges + 7.0123) == pytest.approx(source.counts(edges) / 2.5, abs=1e-6)


def test_the_demo_is_valid_fits_with_one_lens_and_the_same_bytes_each_time(tmp_path):
    truth = write_demo_archive(tmp_path / "a")
    write_demo_archive(tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert truth["lensed"].sum() == 1
    assert set(truth["n_pulses"][~truth["lensed"]]) == {1, 2}
    assert list(read_tables(tmp_path / "a")["trigger"]) == list(truth["trigger"])
    for path in (tmp_path / "a").rglob("*.fits.gz"):
        with fits.open(path) as hdus:
            hdus.verify("exception")
            assert hdus[-1].columns.names == ["TIMES", "RATES", "ERRORS"]


def test_an_archive_reads_back_as_the_bursts_in_memory(tmp_path):
    calls = []
    write_archive(tmp_path, 40, 3, lensed_fraction=0.3, progress=lambda *call: calls.append(call))
    truth, catalogue = Table.read(tmp_path / "truth.ecsv"), read_tables(tmp_path)
    assert calls[-1] == (40, 40)
    assert 5 <= truth["lensed"].sum() <= 20
    masked = gapped = 0
    for index, row in enumerate(catalogue):
        burst, _ = synthetic_burst(3, index, 0.3)
        for key in ("t90", "cmax_cmin_256", "peak_flux_64", "fluence_3"):
            assert row[key] == pytest.approx(burst.catalogue[key], rel=0.02, nan_ok=True)
        folder = tmp_path / f"trigger/00001_00200/{index + 1:05d}_burst"
        assert len(list(folder.iterdir())) == len(burst.curves)
        for source, curve in burst.curves.items():
            read = read_burst(folder / f"{source}_bfits_{index + 1}.fits.gz").curves[source]
            assert np.array_equal(read.valid, curve.valid)
            assert np.array_equal(read.counts * read.valid, curve.counts)
            assert read.start == pytest.approx(curve.start, abs=1e-4)
            masked += not curve.valid.all()
            gapped += (curve.start[1:] - curve.stop[:-1]).max() > 1
    assert masked and gapped


def test_the_two_files_of_a_burst_count_the_same_photons():
    curves = synthetic_burst(0, 1)[0].curves
    tte, discsc = (curves[source].window(4, 90) for source in ("tte", "discsc"))
    assert np.array_equal(tte.counts, discsc.counts)
    assert set(curves["tte"].widths.round(4)) == {0.005, 0.064, 1.024}


def test_a_lens_changes_nothing_about_the_source():
    plain, lensed = synthetic_burst(0, 7)[1], synthetic_burst(0, 7, 1.0)[1]
    assert (plain.lensed, lensed.lensed) == (False, True)
    assert (plain.t90, plain.peak_flux) == (lensed.t90, lensed.peak_flux)
    assert lensed.mass > 0


def test_sources_follow_the_real_tables(real_archive):
    from scipy.stats import ks_2samp

    rng, real = np.random.default_rng(0), read_tables(real_archive)
    drawn = [instrument.catalogue_values(draw_source(rng)[0]) for _ in range(300)]
    for key in ("t90", "peak_flux_256", "fluence_3"):
        known = np.array(real[key])[np.array(real[key]) > 0]
        assert ks_2samp([values[key] for values in drawn], known).statistic < 0.1


def test_an_injected_archive_holds_the_echoes_in_its_truth_table(tmp_path, real_archive):
    files = {8099: "discsc_bfits_8099*", 105: "cat64ms.00105"}
    hosts = {trigger: read_burst(next(real_archive.rglob(name))) for trigger, name in files.items()}
    truth = write_injected_archive(tmp_path, hosts.get, list(hosts), 4, separations=(8, 30))
    assert sorted(truth["host"]) == [105, 105, 8099, 8099]
    for row in truth:
        curve = read_burst(next(tmp_path.rglob(f"*_{row['trigger']}.fits.gz"))).curves["discsc"]
        level = np.median(curve.window(10, 100).counts.sum(axis=0))
        images = (curve.window(2.5 + shift, 5.5 + shift) for shift in (0, row["delay"]))
        first, second = ((image.counts.sum(axis=0) - level).sum() for image in images)
        assert first / second == pytest.approx(row["flux_ratio"], rel=0.15)


def test_nothing_is_written_over(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for folder in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(StorageError, match="archive"):
            write_archive(folder, 1)
    assert list(contents(tmp_path).values()) == [b"mine"]


@pytest.mark.parametrize(
    ("options", "word"),
    [({"n_bursts": 0}, "number"), ({"seed": -1}, "seed"), ({"lensed_fraction": 2}, "fraction")],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, word):
    with pytest.raises(ConfigError, match=word):
        write_archive(tmp_path / "new", **{"n_bursts": 1, **options})
    assert not (tmp_path / "new").exists()


def test_injection_needs_a_host(tmp_path):
    with pytest.raises(DataError, match="no burst"):
        write_injected_archive(tmp_path, {}.get, [], 3)
