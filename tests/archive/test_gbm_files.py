import gzip
import importlib.util
import shutil
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils import iers

import grbsearch
from grbsearch.campaign.lookup import figure_stem, find_bursts
from grbsearch.core.errors import ConfigError, DataError
from grbsearch.instruments.files import read_burst
from tests.archive import gbm_archive as made
from tests.archive.small_archive import put

pytestmark = pytest.mark.filterwarnings("ignore::grbsearch.instruments.files.DataWarning")

BURST = 90926181


def read(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    (curve,) = read_burst(tmp_path / "file").curves.values()
    return curve


def masked(curve):
    return curve.centres[~curve.valid.all(axis=0)]


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """The mission's own readers."""
    if not importlib.util.find_spec("gdt"):
        pytest.skip("needs the gbm extra")
    monkeypatch.setenv("GDT_BASE", str(tmp_path))
    with iers.conf.set_temp("auto_download", False):
        from gdt.missions.fermi.gbm.phaii import GbmPhaii
        from gdt.missions.fermi.gbm.tte import GbmTte

        yield {"tte": GbmTte, "ctime": GbmPhaii, "cspec": GbmPhaii}


@pytest.mark.parametrize("name", ["tte_n0_bn08", "tte_n4_bn19", "ctime_n6", "cspec_n3", "cspec_n6"])
def test_flight_counts_equal_those_of_the_gamma_ray_data_tools(gbm_flight, tools, tmp_path, name):
    (path,) = gbm_flight.glob(f"bursts/*/*/current/glg_{name}*")
    plain = tmp_path / "one" / path.name.removesuffix(".gz")
    content = path.read_bytes()
    put(tmp_path, plain, gzip.decompress(content) if path.suffix == ".gz" else content)
    kind = name.partition("_")[0]
    theirs = tools[kind].open(plain)
    # A lone file has even bins, and a folder has those of the archive.
    for curve in (*read_burst(path).curves.values(), *read_burst(plain.parent).curves.values()):
        low, high = np.array(theirs.ebounds.low_edges()), np.array(theirs.ebounds.high_edges())
        band = np.digitize(np.sqrt(low * high), curve.energy_edges) - 1
        if kind == "tte":
            edges = [np.arange(5) - 0.5, np.r_[curve.start, curve.stop[-1]]]
            counts = np.histogram2d(band[theirs.data.channels], theirs.data.times, edges)[0]
        else:
            rows = np.searchsorted(theirs.data.tstart, curve.centres) - 1
            np.testing.assert_allclose(theirs.data.tstop[rows], curve.stop, atol=1e-6, rtol=0)
            counts = np.array([theirs.data.counts[rows][:, band == n].sum(1) for n in range(4)])
            live = theirs.data.exposure[rows] / curve.widths
            np.testing.assert_allclose(live[curve.valid[0]], curve.live[curve.valid[0]], rtol=1e-4)
        assert curve.valid.mean() > 0.99
        np.testing.assert_array_equal(curve.counts, counts * curve.valid)


def test_live_time_from_events_agrees_with_the_flight_exposure(gbm_flight, tmp_path):
    for path in gbm_flight.glob("bursts/2009/bn090926181/current/*_n4_*"):
        shutil.copy(path, tmp_path)
    curves = read_burst(tmp_path).curves
    assert curves["tte"].valid.all()
    tte, ctime = (curves[source].window(0.064, 20.48) for source in ("tte", "ctime"))
    assert tte.energy_edges == pytest.approx(ctime.energy_edges, rel=1e-3)
    assert tte.counts.sum(axis=1) == pytest.approx(ctime.counts.sum(axis=1), rel=2e-3)
    dead = [((1 - curve.live) * curve.widths).sum() for curve in (tte, ctime)]
    assert dead[0] == pytest.approx(dead[1], rel=0.1)


def test_only_the_known_glitch_is_masked_in_flight_events(gbm_flight):
    for path in gbm_flight.glob("bursts/*/*/current/glg_tte*"):
        bad = masked(read_burst(path).curves["user"])
        if "bn080916009" in path.name:
            assert len(bad) >= 40
            assert 249.78 < bad.min() < 249.79 < 249.98 < bad.max() < 249.99
        else:
            assert not len(bad)


@pytest.mark.slow
def test_an_echo_injected_into_flight_events_is_found(gbm_flight, tmp_path):
    delay = 61.3
    with fits.open(next(gbm_flight.glob("bursts/2011/*/current/glg_tte*"))) as hdus:
        times = hdus["EVENTS"].data["TIME"] - hdus[0].header["TRIGTIME"]
        channels = np.array(hdus["EVENTS"].data["PHA"])
    # Swapping a share of the events of two stretches moves the burst's, and keeps the background.
    moved = np.random.default_rng(1).random(len(times)) < 0.3
    first, second = ((times >= t) & (times < t + 50) & moved for t in (-5, delay - 5))
    times = times + delay * first - delay * second
    order = np.argsort(times)
    (tmp_path / "echo").write_bytes(
        made.tte(BURST, "n6", times[order], channels[order], [(-30, 150)])
    )
    lags = grbsearch.screen_light_curve(grbsearch.load_light_curve(tmp_path / "echo"))
    assert lags["delay"][0].value == pytest.approx(delay, abs=0.15)


def test_holes_and_repeated_time_are_masked_and_strays_are_not(tmp_path):
    times, channels = made.events(0, peak=30_000)
    assert not len(masked(read(tmp_path, made.tte(BURST, "n0", times, channels))))
    keep = (times < 10) | (times > 10.2)
    times, channels = times[keep], channels[keep]
    times[(times > 15) & (times < 15.5)] -= 0.3
    times[np.searchsorted(times, -8)] = 20
    times[5], channels[9] = np.nan, 999
    curve = read(tmp_path, made.tte(BURST, "n0", times, channels, [(-20, 21), (22, 30)]))
    bad = masked(curve)
    # The step back also leaves nothing from 15.2 to 15.5 s.
    for first, last in ((10, 10.2), (14.7, 15), (15.2, 15.5)):
        assert not curve.window(first + 0.01, last - 0.01).valid.any()
    assert 0.8 <= 0.005 * len(bad) < 0.85
    assert curve.start[0] >= made.SPAN[0]
    assert not curve.window(21, 22).n_bins


def test_events_that_telemetry_dropped_are_masked_by_comparing_with_ctime(tmp_path):
    times, channels = made.events(0, peak=50_000)
    put(tmp_path, made.path_of(BURST, "ctime", "n0"), made.ctime(BURST, "n0", times, channels))
    kept = (times < 0.3) | (times > 0.7) | (np.arange(len(times)) % 3 == 0)
    events = made.tte(BURST, "n0", times[kept], channels[kept])
    put(tmp_path, made.path_of(BURST, "tte", "n0"), events)
    curves = read_burst((tmp_path / made.path_of(BURST, "tte")).parent).curves
    bad = masked(curves["tte"])
    assert -0.1 < bad.min() < 0.3 < 0.7 < bad.max() < 1.1
    assert curves["ctime"].valid.all()


def test_doubtful_rows_are_masked_and_the_rest_are_kept(tmp_path):
    def spoil(rows):
        rows["QUALITY"][10] = 1
        rows["ENDTIME"][20] = rows["TIME"][20]
        rows["COUNTS"][30] = 0
        rows["EXPOSURE"][40] /= 2
        rows["TIME"][51], rows["ENDTIME"][51] = rows["TIME"][50] + 0.01, rows["ENDTIME"][50] + 0.01
        rows["TIME"][60] = np.nan

    photons = made.events(0, rate=1000)
    clean = read(tmp_path, made.ctime(BURST, "n0", *photons))
    curve = read(tmp_path, made.ctime(BURST, "n0", *photons, spoil))
    good = np.delete(np.arange(600), [10, 20, 30, 40, 50, 51, 60])
    np.testing.assert_array_equal(curve.start[curve.valid[0]], clean.start[good])
    np.testing.assert_array_equal(curve.counts[:, curve.valid[0]], clean.counts[:, good])


def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path):
    made.put_burst(tmp_path, BURST, {"n0": 900, "n1": 900})
    folder, rng = (tmp_path / made.path_of(BURST, "tcat")).parent, np.random.default_rng(0)
    refused = 0
    for path in sorted(folder.glob("*_n0_*")) * 8:
        sound = path.read_bytes()
        content = np.frombuffer(sound, np.uint8).copy()
        places = rng.integers(0, rng.choice([12_000, len(sound)]), 20)
        content[places] = rng.integers(0, 256, 20)
        path.write_bytes(content.tobytes()[: rng.choice([None, None, places[0]])])
        for target in (path, folder):
            try:
                read_burst(target)
            except DataError:
                refused += 1
        path.write_bytes(sound)
    assert 0 < refused < 32


def test_files_without_a_light_curve_are_told_what_they_are(gbm_flight):
    for kind in ("trigdat", "tcat", "bcat"):
        with pytest.raises(DataError, match=f"(?i)Fermi GBM .*{kind}.*glg_tte or glg_ctime"):
            read_burst(next(gbm_flight.glob(f"bursts/*/*/current/glg_{kind}*")))


def test_reading_needs_neither_a_home_nor_the_mission_tools(tmp_path):
    (tmp_path / "tte").write_bytes(made.tte(BURST, "b0", *made.events(0)))
    script = (
        "import sys; sys.modules['gdt'] = None;"
        "from grbsearch.instruments.files import read_burst;"
        "print(read_burst(sys.argv[1]).detectors)"
    )
    # Nothing can be made under a file, even by root.
    command = ["env", f"HOME={tmp_path}/tte/home", sys.executable, "-c", script, tmp_path / "tte"]
    assert subprocess.check_output(command, text=True).strip() == "('b0',)"


def test_inspect_takes_names_folders_and_several_files(tmp_path):
    def find(*words, archive=None):
        return find_bursts([str(word) for word in words], archive, None, said.append)

    said, archive = [], str(tmp_path)
    made.put_burst(tmp_path, BURST, {"n0": 2000, "n1": 1500, "n2": 0}, named=("n0", "n1"))
    made.put_burst(tmp_path, 90926914, {"n5": 900})
    folder = (tmp_path / made.path_of(BURST, "tcat")).parent
    (expected,) = find(folder)
    assert figure_stem([f"{folder}/"], expected) == "bn090926181_overview"
    for words in (
        ["bn090926181"],
        ["GRB", "090926181"],
        [BURST],
        [folder.parent],
        folder.iterdir(),
    ):
        (burst,) = find(*words, archive=archive)
        assert (burst.trigger, burst.detectors) == (BURST, ("n0", "n1"))
        np.testing.assert_array_equal(burst.curves["tte"].counts, expected.curves["tte"].counts)
    assert find(*folder.glob("*_tte_*"))[0].detectors == ("n0", "n1", "n2")
    assert [burst.trigger for burst in find("GRB 090926A", archive=archive)] == [BURST, 90926914]
    assert any("no letters" in line for line in said)
    with pytest.raises(ConfigError, match="no burst on the date"):
        find("GRB 090927", archive=archive)
    with pytest.raises(DataError, match="wrong file: it holds trigger"):
        find(*tmp_path.glob("**/glg_tte*"))
    with pytest.raises(ConfigError, match=r"there is no file 'absent\.fit'"):
        find(next(folder.iterdir()), "absent.fit")
