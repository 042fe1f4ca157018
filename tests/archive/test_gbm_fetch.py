import gzip
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table

from grbsearch.archive import large
from grbsearch.archive.fetch import fetch
from grbsearch.campaign.loader import load_campaign
from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.instruments.files import read_burst
from grbsearch.storage.steps import Failure
from grbsearch.store.reader import Store
from tests.archive import gbm_archive as made
from tests.archive.small_archive import contents, put, quick
from tests.archive_server import FAULTS, ArchiveServer, Fault

pytestmark = pytest.mark.filterwarnings("ignore::grbsearch.instruments.files.DataWarning")

BURST = 90926181
TRIGGERS = [BURST, 190114873]
PEAKS = {"n0": 0, "n1": 2000, "n2": 1500, "n3": 100, "na": 1200, "b0": 5000}


def get(url, store, triggers=None, *, say=None, workers=None, **changes):
    settings = quick(url, **changes)
    return fetch(settings, str(store), triggers, instrument="gbm", say=say, workers=workers)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return made.write_archive(tmp_path_factory.mktemp("gbm"), TRIGGERS)


@pytest.fixture(scope="module")
def undisturbed(archive, tmp_path_factory):
    store = tmp_path_factory.mktemp("undisturbed")
    assert not get(archive, store).warnings
    return contents(store)


def test_tte_and_ctime_hold_the_same_counts_of_the_same_detectors(tmp_path, store):
    photons = made.put_burst(tmp_path, BURST, PEAKS, named=("n1", "n2"))
    # Only the highest version counts, packed or not.
    path = tmp_path / made.path_of(BURST, "tte", "n1")
    put(tmp_path, made.path_of(BURST, "tte", "n1", 10) + ".gz", gzip.compress(path.read_bytes(), 1))
    path.write_bytes(made.tte(BURST, "n1", *made.events(0)))
    summary = get(tmp_path, store)
    assert "no tables/fermigbrst.fits" in summary.warnings[0]
    burst = Store(store).load(BURST)
    assert (burst.instrument, burst.detectors, burst.note) == ("gbm", ("n1", "n2"), "")
    assert (burst.name, burst.catalogue["ra"]) == ("GRB090926181", 12.5)
    tte, ctime = (burst.curves[source].window(-12, 25) for source in ("tte", "ctime"))
    assert set(tte.window(-2.048, 8.192).widths.round(6)) == {0.004}
    assert (
        tte.energy_edges
        == ctime.energy_edges
        == pytest.approx(made.EDGES[[20, 51, 66, 88, 113]], 1e-3)
    )
    np.testing.assert_array_equal(tte.rebin(0.064).counts, ctime.counts)
    times, channels = np.hstack([photons["n1"], photons["n2"]])
    edges = [[20, 51, 66, 88, 112.5], np.r_[ctime.start, ctime.stop[-1]]]
    np.testing.assert_array_equal(ctime.counts, np.histogram2d(channels, times, edges)[0])
    from_folder = read_burst(path.parent).curves["tte"]
    np.testing.assert_array_equal(burst.curves["tte"].live, from_folder.live)


@pytest.mark.parametrize(
    ("named", "without_tte", "detectors", "sources", "note"),
    [
        (None, (), "n1 n2 na", "ctime tte", "chosen from the data"),
        (("n1", "n7"), (), "n1 n2 na", "ctime tte", "chosen from the data"),
        (("n1", "n3"), ("n3",), "n1", "ctime tte", "for want of TTE: n3"),
        (("n1", "n3"), ("n1",), "n1 n3", "ctime", "TTE is not used"),
        (("n1", "n2"), PEAKS, "n1 n2", "ctime", ""),
    ],
)
def test_the_choice_of_detectors(tmp_path, named, without_tte, detectors, sources, note):
    made.put_burst(tmp_path, BURST, PEAKS, without_tte, named)
    burst = read_burst((tmp_path / made.path_of(BURST, "tcat")).parent)
    assert (" ".join(burst.detectors), " ".join(burst.curves)) == (detectors, sources)
    assert note in burst.note


def test_the_catalogues_detectors_go_first_unless_its_file_is_damaged(tmp_path, store):
    made.put_burst(tmp_path, BURST, PEAKS, named=("n1", "n2"))
    entry = made.bcat(BURST, ("n1", "na", "b0"))
    put(tmp_path, made.path_of(BURST, "bcat"), entry)
    with ArchiveServer(tmp_path) as server:
        # A failed download must not change the choice.
        server.fail("bcat", FAULTS["503"])
        assert get(server.url, store, retries=0).failed == 1
        server.heal()
        get(server.url, store)
        burst = Store(store).load(BURST)
        assert (burst.detectors, burst.catalogue["t90"]) == (("n1", "na"), 2.5)
        assert not server.paths("_(n0|n2|b0)_")
        put(tmp_path, made.path_of(BURST, "bcat"), entry[:4000])
        get(server.url, store, refresh=True, retries=0)
    assert contents(store)[BURST].detectors == ("n1", "n2")


def test_flight_files_choose_from_the_data_what_the_catalogue_chose(gbm_flight, tmp_path):
    folder = gbm_flight / "bursts/2009/bn090926181/current"
    for path in folder.glob("glg_ctime*"):
        shutil.copy(path, tmp_path)
    catalogues, ours = (set(read_burst(place).detectors) for place in (folder, tmp_path))
    assert catalogues == {"n3", "n4", "n6", "n7", "n8"}
    assert {"n3", "n6", "n7"} <= ours <= catalogues


@pytest.mark.parametrize("name", ["500", "short body", "html"])
def test_a_passing_fault_on_every_path_changes_nothing(archive, undisturbed, store, name):
    with ArchiveServer(archive) as server:
        server.fail("", FAULTS[name], times=1)
        assert not get(server.url, store).warnings
        server.requests.clear()
        assert get(server.url, store).downloaded == 0
        assert not server.paths("current")
    assert contents(store) == undisturbed


def test_a_refused_listing_is_a_failure_and_not_a_missing_burst(archive, undisturbed, store):
    with ArchiveServer(archive) as server:
        server.fail("2019/$|bn090926181/current/$", Fault(403, b""))
        summary = get(server.url, store)
        assert (summary.failed, summary.no_data, summary.whole_archive) == (1, 0, False)
        server.heal()
        assert get(server.url, store).whole_archive
    assert contents(store) == undisturbed


def test_ctime_only_is_small_says_so_first_and_never_replaces_more(archive, undisturbed, store):
    def say(line):
        said.append(line)
        assert "tte" not in Store(store).load(BURST).curves

    said = []
    with ArchiveServer(archive) as server:
        assert get(server.url, store, ctime_only=True).sources["tte"] == 0
        assert not server.paths("_tte_")
        assert get(server.url, store, say=say).sources["tte"] == 2
        with pytest.raises(StorageError, match="ctime_only would replace"):
            get(server.url, store, ctime_only=True)
    size = sum(path.stat().st_size for path in archive.glob("bursts/**/glg*"))
    assert f"2 bursts, about {size / 1e6:.0f} MB" in said[0]
    assert contents(store) == undisturbed


def test_a_store_holds_one_mission(archive, store, tmp_path):
    get(archive, store, [BURST])
    with pytest.raises(StorageError, match="holds bursts of the instrument gbm"):
        fetch(quick(archive), store, [11])
    with pytest.raises(ConfigError, match=r"not look like a BATSE archive.*`instrument`"):
        fetch(quick(archive), str(tmp_path / "other"))


def test_a_lost_worker_fails_its_burst_and_an_unseen_folder_is_read_by_the_driver(
    archive, undisturbed, store, monkeypatch
):
    class Elsewhere:
        cpus = 100

        def each(self, call, items, at_once):
            assert at_once == 8
            yield from (None, (items[0], Failure("its worker process died")))
            with monkeypatch.context() as patch:
                patch.setattr("pathlib.Path.is_dir", lambda path: False)
                unseen = call(items[1])
            yield items[1], unseen

    monkeypatch.setattr(large, "FEW", 0)
    get(archive, store, workers=Elsewhere())
    assert contents(store)[BURST].reason == "its worker process died"
    assert contents(store)[TRIGGERS[1]] == undisturbed[TRIGGERS[1]]


def test_a_campaign_takes_the_instruments_archive_and_its_spelling_of_triggers():
    campaign = load_campaign("gbm", assignments=["triggers=[bn090926181, 190114873]"])
    assert campaign.listed_triggers == tuple(TRIGGERS)
    assert campaign.archive.url.endswith("/fermi/data/gbm")
    assert load_campaign("gbm", {"archive.url": "here"}).archive.url == "here"
    assert load_campaign("batse").archive.url.endswith("/batse")


def grbsearch(command, url, out, *more):
    words = [command, "configs/gbm.yaml", "--archive", url, "--out", out, *more]
    settings = ["--set", "cluster.cpus=1", "--set", "archive.backoff=0.01"]
    done = subprocess.run(
        [sys.executable, "-m", "grbsearch", *map(str, words), *settings],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.slow
def test_workers_fetch_what_one_process_does(tmp_path, store):
    folder = made.write_archive(tmp_path / "archive", range(BURST, BURST + large.FEW + 1))
    get(folder, store)
    with ArchiveServer(folder) as server:
        server.fail("_tte_", FAULTS["503"], times=2)
        said = grbsearch("fetch", server.url, tmp_path / "out")
    assert re.search(r"to fetch: 9 bursts.*\nray: local", said)
    assert contents(tmp_path / "out/store.zarr") == contents(store)


@pytest.mark.slow
def test_every_flight_burst_gets_a_verdict_over_a_faulty_connection(gbm_flight, tmp_path, store):
    get(gbm_flight, store)
    with ArchiveServer(gbm_flight) as server:
        server.fail("_tte_", FAULTS["short body"], times=2)
        server.fail("", FAULTS["503"], times=1)
        grbsearch("run", server.url, tmp_path / "out", "--set", "report.max_bursts=0")
    assert contents(tmp_path / "out/store.zarr") == contents(store)
    verdicts = Table.read(tmp_path / "out/bursts.ecsv")["verdict"]
    assert len(verdicts) == 5
    assert not {"failed", "no_data", "candidate"} & set(verdicts)
