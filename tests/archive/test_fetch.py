import asyncio
import dataclasses
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from grbsearch.archive import client
from grbsearch.archive.fetch import fetch, import_files
from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.instruments.batse import paths
from grbsearch.instruments.files import read_burst
from grbsearch.instruments.missions import MISSIONS
from grbsearch.store.reader import Store
from tests.archive.small_archive import (
    assert_same_curve,
    bfits,
    cat64ms,
    contents,
    make_curve,
    put,
    put_burst,
    quick,
    write_archive,
)
from tests.archive_server import FAULTS, ArchiveServer, Fault


def test_real_files_arrive_unchanged_over_http(real_archive, store):
    files = [*real_archive.glob("trigger/*/*/*_bfits_*"), *real_archive.glob("ascii_data/*/*/*")]
    bursts = [read_burst(path) for path in files]
    triggers = sorted({burst.trigger for burst in bursts})
    with ArchiveServer(real_archive) as server:
        summary = fetch(quick(server.url), store, triggers)
        assert (summary.ok, summary.warnings, summary.in_table) == (len(triggers), [], 2702)
        server.requests.clear()
        assert fetch(quick(server.url), store, triggers).downloaded == 0
        assert not server.requests

        assert fetch(quick(server.url, photon_lists=True), store, [3770, 973]).photon_lists == 1
        assert not server.paths("bfits")
    stored = {burst.trigger: burst for burst in Store(store).load_many(triggers)}
    for burst in bursts:
        for source, curve in burst.curves.items():
            assert_same_curve(stored[burst.trigger].curves[source], curve)
    lens = Store(store).load(3770)
    assert (lens.name, lens.catalogue["t90"]) == ("GRB 950830", 0.544)
    photons = read_burst(real_archive / paths.fits_files("tte_list", 3770)[0]).photons
    for field in dataclasses.fields(photons):
        np.testing.assert_equal(getattr(lens.photons, field.name), getattr(photons, field.name))


@pytest.mark.parametrize(("listings", "expected"), [(True, [11, 12, 450]), (False, [11, 12])])
def test_every_burst_is_the_union_of_table_and_folders(tmp_path, store, listings, expected):
    folder = write_archive(tmp_path / "archive", [11, 12])
    shutil.rmtree(folder / paths.burst_folders(12)[0])
    put_burst(folder, 450)
    put(folder, "trigger/00401_00600/00451_flare/notes.txt", "")
    with ArchiveServer(folder, listings=listings) as server:
        summary = fetch(quick(server.url), store)
    assert (summary.triggers, summary.no_data, summary.whole_archive) == (expected, 1, True)
    assert json.loads(json.dumps(dataclasses.asdict(summary)))["in_table"] == 2


def test_which_files_make_a_burst(tmp_path, store):
    folder = tmp_path / "archive"
    for trigger in (1, 2, 3):
        put(folder, paths.ascii_file(trigger), cat64ms(make_curve(0).counts.T, trigger, 0))
    put_burst(folder, 1, "discsc")
    put_burst(folder, 1, "tte")
    put_burst(folder, 2, "tte")
    put_burst(folder, 200, place=0)
    put_burst(folder, 400, place=1)
    with ArchiveServer(folder) as server:
        fetch(quick(server.url), store, [1, 2, 3, 200, 400])
    sources = [set(burst.curves) for burst in Store(store).load_many([1, 2, 3, 200, 400])]
    assert sources == [{"tte", "discsc"}, {"tte", "ascii"}, {"ascii"}, {"discsc"}, {"discsc"}]
    assert not server.paths(r"cat64ms\.00001")


def test_an_unpacked_mirror_is_read(archive, undisturbed, tmp_path, store):
    folder = shutil.copytree(archive, tmp_path / "unpacked")
    for path in list(folder.glob("**/*.gz")):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
        path.unlink()
    fetch(quick(folder.as_uri()), store)
    assert contents(store) == undisturbed


def test_later_runs_add_only_what_is_missing(server, undisturbed, store):
    fetch(quick(server.url), store, [313])
    calls = []
    assert fetch(quick(server.url), store, None, lambda *c: calls.append(c)).downloaded == 2
    assert calls == [(1, 3), (2, 3), (3, 3)]
    assert len(server.paths("discsc")) == 3
    assert len(server.paths("basic_table")) == 1
    assert contents(store) == undisturbed


def test_bad_files_mark_their_bursts_and_are_tried_again(tmp_path, store):
    folder = write_archive(tmp_path / "archive", [1, 2, 3, 4, 5])
    file = {t: folder / paths.fits_files("discsc_bfits", t)[0] for t in range(1, 6)}
    file[2].write_bytes(file[2].read_bytes()[:900])
    file[3].write_bytes(bfits(make_curve(0), 77))
    file[4].write_bytes(b"")
    file[5].unlink()
    summary = fetch(quick(folder), store)
    assert (summary.ok, summary.failed, summary.no_data) == (1, 3, 1)
    for trigger, cause in {2: "truncated", 3: "holds trigger 77", 4: "empty"}.items():
        reason = contents(store)[trigger].reason
        assert reason.startswith(file[trigger].name)
        assert cause in reason

    write_archive(folder, [1, 2, 3, 4, 5])
    assert fetch(quick(folder), store).downloaded == 4
    assert {(record.state, record.reason) for record in contents(store).values()} == {("ok", "")}


def test_a_bad_photon_list_does_not_cost_the_burst(server, store):
    server.fail("tte_list_11", FAULTS["500"])
    settings = quick(server.url, photon_lists=True)
    summary = fetch(settings, store, [11, 12])
    assert summary.ok == 2
    assert "tte_list_11" in summary.warnings[0]
    server.heal()
    server.requests.clear()
    assert not fetch(settings, store, [11, 12]).warnings
    assert [Path(path).name for path in server.paths("fits")] == ["tte_list_11.fits.gz"]


def test_concurrency_is_used_and_bounded(archive, store):
    with ArchiveServer(archive, delay=0.02) as server:
        fetch(quick(server.url, concurrency=3), store, range(11, 20))
    assert server.most_at_once == 3


def test_it_works_inside_a_running_event_loop(archive, store):
    async def in_a_notebook():
        return fetch(quick(archive), store)

    assert asyncio.run(in_a_notebook()).ok == 3


def test_a_mirror_is_accepted_once_it_has_been_compared(archive, server, undisturbed, store):
    fetch(quick(archive), store, [11])
    assert fetch(quick(server.url), store).downloaded == 2
    assert contents(store) == undisturbed
    server.requests.clear()
    fetch(quick(server.url), store, [11])
    assert not server.requests


@pytest.mark.parametrize(
    ("triggers", "seed", "difference"),
    [([11, 12, 313], 1, "light curves of trigger"), ([50], 0, "no burst in common")],
)
def test_another_archive_is_refused(
    archive, undisturbed, tmp_path, store, triggers, seed, difference
):
    fetch(quick(archive), store)
    with pytest.raises(StorageError, match=f"different archive.*{difference}"):
        fetch(quick(write_archive(tmp_path / "other", triggers, seed)), store)
    assert contents(store) == undisturbed


def test_a_replaced_archive_is_refused_until_a_refresh(tmp_path, store):
    folder = write_archive(tmp_path / "archive", [11])
    fetch(quick(folder), store)
    curve = put_burst(folder, 11, seed=1)
    put(folder, "tables/duration_table.txt", "11 1 0 0 99 0 0\n")
    with pytest.raises(StorageError, match=r"has changed.*t90 of trigger 11.*refresh"):
        fetch(quick(folder), store)
    fetch(quick(folder, refresh=True), store)
    burst = Store(store).load(11)
    assert_same_curve(burst.curves["discsc"], curve)
    assert burst.catalogue["t90"] == 99


def test_a_wrong_address_is_one_error_and_spoils_nothing(server, undisturbed, tmp_path, store):
    for triggers in (None, [11]):
        with pytest.raises(ConfigError, match="does not look like a BATSE archive"):
            fetch(quick(f"{server.url}/wrong"), store, triggers)
    with pytest.raises(ConfigError, match="is not a folder"):
        fetch(quick(tmp_path / "nowhere"), store)
    with pytest.raises(ConfigError, match="cannot open the archive"):
        fetch(quick("htps://127.0.0.1/batse"), store)
    fetch(quick(server.url), store)
    assert contents(store) == undisturbed


def test_tables_come_from_the_team_site_for_nasas_archive(archive, tmp_path, store, monkeypatch):
    site, nasa = tmp_path / "site", shutil.copytree(archive, tmp_path / "nasa")
    originals = MISSIONS["batse"].originals
    for table in (nasa / "tables").iterdir():
        put(site, originals[table.name][1], table.read_bytes())
    shutil.rmtree(nasa / "tables")
    with ArchiveServer(nasa) as server, ArchiveServer(site) as team:
        for name, (_, path) in originals.items():
            monkeypatch.setitem(originals, name, (team.url, path))
        fetch(quick(server.url), str(tmp_path / "plain"))
        assert not team.requests
        monkeypatch.setattr(client, "is_nasa", lambda address: True)
        assert fetch(quick(server.url), store).in_table == 3


def test_each_missing_table_is_named_with_its_source_on_every_run(archive, tmp_path, store):
    folder = shutil.copytree(archive, tmp_path / "copy", ignore=shutil.ignore_patterns("tables"))
    for triggers in (None, [11]):
        warnings = fetch(quick(folder), store, triggers).warnings
        for name, warning in zip(MISSIONS["batse"].tables, warnings, strict=True):
            assert f"no tables/{name}" in warning
            assert "Get it from https://" in warning
    shutil.copytree(archive / "tables", folder / "tables")
    assert not fetch(quick(folder), store).warnings
    assert "flux_table_5b" in fetch(quick(folder), store, [7000]).warnings[0]


@pytest.mark.parametrize("status", [403, 404])
def test_a_span_that_is_not_listed_makes_the_listing_partial(server, store, status):
    server.fail("tables/", Fault(404, b""))
    server.fail("00201_00400/$", Fault(status, b""))
    summary = fetch(quick(server.url), store)
    assert (summary.triggers, summary.whole_archive) == ([11, 12], False)
    assert "a listing failed: 00201_00400" in summary.warnings[0]


def test_users_files_are_imported_and_follow_their_changes(archive, tmp_path, store):
    def save(curve):
        header = "start,stop," + ",".join(f"ch{n}" for n in range(curve.n_channels))
        table = np.column_stack([curve.start, curve.stop, curve.counts.T])
        np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header)

    fetch(quick(archive), store, [11])
    files = {12: str(tmp_path / "a.csv"), 900: str(tmp_path / "absent.csv")}
    for curve in (make_curve(1, 300, n_channels=7), make_curve(2, 100, n_channels=1)):
        save(curve)
        summary = import_files(files, store)
        assert (summary.downloaded, summary.ok, summary.failed) == (1, 1, 1)
        assert_same_curve(Store(store).load(12).curves["user"], curve)
    assert import_files(files, store).downloaded == 0
    assert "no such file" in contents(store)[900].reason

    fetch(quick(archive), store, [313])
    assert np.isnan(Store(store).load(12).catalogue["t90"])
    with pytest.raises(StorageError, match="is a burst of the archive"):
        import_files({11: files[12]}, store)
    with pytest.raises(StorageError, match="not the archive's burst"):
        fetch(quick(archive), store, [12])
