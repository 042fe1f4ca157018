import base64
import email.utils
import errno
import gzip
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest
import xarray
from zarr.storage import LocalStore

from grbsearch.archive.fetch import fetch
from grbsearch.core.errors import DataError, GrbsearchError, StorageError
from grbsearch.store.reader import Store
from tests.archive.small_archive import contents, quick, write_archive
from tests.archive_server import FAULTS, HTML_PAGE, ArchiveServer, Fault

CAUSES = {
    "429": "429",
    "500": "500",
    "503": "503",
    "stall": "stalled",
    "stall in body": "stalled",
    "short body": "cut short",
    "html": "HTML page",
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_passing_fault_on_every_path_changes_nothing(server, undisturbed, store, name):
    server.fail("", FAULTS[name], times=1)
    assert not fetch(quick(server.url, timeout=0.4, retries=8), store).warnings
    assert contents(store) == undisturbed


@pytest.mark.parametrize("name", FAULTS)
def test_a_lasting_fault_fails_one_burst_until_the_next_run(server, undisturbed, store, name):
    server.fail("discsc_bfits_12", FAULTS[name])
    summary = fetch(quick(server.url, timeout=0.7, retries=1), store)
    assert (summary.ok, summary.failed, summary.no_data) == (2, 1, 0)
    assert CAUSES[name] in contents(store)[12].reason
    assert len(server.paths("discsc_bfits_12")) == 2
    assert not server.paths("cat64ms")

    server.heal()
    server.requests.clear()
    fetch(quick(server.url), store)
    assert [Path(path).name for path in server.paths("discsc")] == ["discsc_bfits_12.fits.gz"]
    assert contents(store) == undisturbed


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed(server, store, as_date):
    fetch(quick(server.url), store, [])
    value = email.utils.formatdate(time.time() + 3, usegmt=True) if as_date else "1"
    server.fail("discsc", Fault(429, b"", {"Retry-After": value}), times=1)
    asked = time.monotonic()
    assert fetch(quick(server.url), store, [11]).ok == 1
    assert [request.time for request in server.requests if "discsc" in request.path][1] > asked + 1


def test_failed_tables_and_listings_are_reported_and_fetched_later(server, undisturbed, store):
    server.fail("duration_table|00201_00400/$", FAULTS["503"])
    summary = fetch(quick(server.url), store)
    assert (len(summary.warnings), summary.whole_archive) == (2, False)
    assert contents(store)[11].digest != undisturbed[11].digest
    server.heal()
    assert fetch(quick(server.url), store, [11]).downloaded == 0
    assert contents(store) == undisturbed
    assert fetch(quick(server.url), store).whole_archive


def test_a_gzip_bomb_fails_its_burst(server, store):
    server.fail("discsc_bfits_11", Fault(body=gzip.compress(bytes(2**20)) * 4096))
    fetch(quick(server.url, retries=0), store, [11])
    assert "unpacks to more than the limit" in contents(store)[11].reason


@pytest.mark.parametrize("fault", [FAULTS["503"], FAULTS["stall"], HTML_PAGE, Fault(401, b"")])
def test_an_archive_that_delivers_nothing_is_one_error(server, store, fault):
    server.fail("", fault)
    with pytest.raises(DataError, match="cannot use the archive"):
        fetch(quick(server.url, timeout=0.1), store, range(1, 3000))
    assert not server.paths("bfits")


def test_a_finished_fetch_needs_no_archive(archive, store):
    with ArchiveServer(archive) as server:
        fetch(quick(server.url), store)
        fetch(quick(server.url), store, [5])
    assert fetch(quick(server.url), store, [5]).no_data == 1
    summary = fetch(quick(server.url), store)
    assert (summary.ok, summary.whole_archive) == (3, True)
    assert "not checked for changes" in summary.warnings[0]
    with pytest.raises(DataError, match=r"cannot use the archive.*connect"):
        fetch(quick(server.url), store, [6])


def test_an_archive_that_dies_stops_the_fetch_and_keeps_the_work(server, store):
    def progress(done, total):
        if done == 2:
            server.fail("", FAULTS["503"])

    server.delay = 0.005
    with pytest.raises(DataError, match="has stopped working"):
        fetch(quick(server.url, concurrency=1, retries=0), store, range(11, 3000), progress)
    assert contents(store)[11].state == "ok"
    assert len(server.requests) < 500


def test_secrets_reach_the_server_and_nothing_else(server, store):
    url = server.url.replace("//", "//me:hunter2@") + "?sig=a%2Fb-s3cret"
    server.fail("discsc_bfits_11", Fault(302, b"", {"Location": "http://[?sig=s3cret"}))
    server.fail("discsc_bfits_12", Fault(403, b""))
    texts = [repr(fetch(quick(url), store)), repr(contents(store))]
    sent = {(request.query, request.authorization) for request in server.requests}
    assert sent == {("sig=a%2Fb-s3cret", f"Basic {base64.b64encode(b'me:hunter2').decode()}")}
    server.fail("", FAULTS["500"])
    with pytest.raises(GrbsearchError) as caught:
        fetch(quick(url), store, [99])
    texts += [str(caught.value), *(path.read_text() for path in Path(store).glob("**/*.json"))]
    assert not [text for text in texts if "hunter2" in text or "s3cret" in text]


def test_ctrl_c_keeps_what_has_arrived(server, store):
    def progress(done, total):
        if done == 2:
            raise KeyboardInterrupt

    server.fail("discsc_bfits_12", FAULTS["stall"])
    with pytest.raises(KeyboardInterrupt):
        fetch(quick(server.url), store, None, progress)
    assert list(contents(store)) == [11, 313]


@pytest.mark.parametrize("earlier", [[], [313]])
def test_the_disk_may_fill_at_any_write(archive, undisturbed, tmp_path, monkeypatch, earlier):
    """Writes are atomic, so these are also the states that a kill can leave."""
    real_set, writes, room = LocalStore.set, [], sys.maxsize

    async def limited_set(self, key, value):
        if len(writes) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")
        writes.append(key)
        await real_set(self, key, value)

    (tmp_path / "before").mkdir()
    if earlier:
        fetch(quick(archive), str(tmp_path / "before"), earlier)
    monkeypatch.setattr(LocalStore, "set", limited_set)
    fetch(quick(archive), str(shutil.copytree(tmp_path / "before", tmp_path / "count")))
    # Stop inside each stretch of like writes, and before the data and the mark of completion.
    keys = ["zarr.json", "trigger/c.0", "counts/c.0.1.0.0", "digest/c.0", "state/c.0"]
    limits = {writes.index(key) for key in keys} | {9} if earlier else {0, 1, 20, len(writes) - 1}
    for limit in limits:
        store = str(shutil.copytree(tmp_path / "before", tmp_path / str(limit)))
        writes, room = [], limit
        with pytest.raises(StorageError, match="disk is full"):
            fetch(quick(archive), store)
        room = sys.maxsize
        if earlier:
            assert contents(store) == {313: undisturbed[313]}
            with warnings.catch_warnings(action="error"):
                assert (xarray.open_zarr(store).state == "ok").sum() == 1
        assert fetch(quick(archive), store).downloaded == 3 - len(earlier)
        assert contents(store) == undisturbed


def test_kill_9_loses_nothing_that_was_stored(tmp_path, store):
    folder = write_archive(tmp_path / "archive", range(1, 11))
    script = (
        "import sys; from grbsearch.archive import fetch, settings;"
        "fetch.fetch(settings.ArchiveSettings(url=sys.argv[1], timeout=600), sys.argv[2])"
    )
    with ArchiveServer(folder) as server:
        server.fail(r"discsc_bfits_(5|10)\.", FAULTS["stall"])
        with subprocess.Popen([sys.executable, "-c", script, server.url, store]) as child:
            try:
                while not server.paths("tte_bfits_9") or len(Store(store).records()) < 8:
                    assert child.poll() is None
                    time.sleep(0.5)
            finally:
                child.kill()
        server.heal()
        server.requests.clear()
        assert fetch(quick(server.url), store).ok == 10
        assert len(server.paths("discsc")) == 2
    assert len(contents(store)) == 10
