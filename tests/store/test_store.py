import errno
import json
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray
import zarr
from fsspec.implementations.memory import MemoryFileSystem

from grbsearch.archive.fetch import fetch
from grbsearch.core.errors import DataError, StorageError
from grbsearch.store import objects
from grbsearch.store.reader import Store
from grbsearch.store.writer import Entry, StoreWriter
from tests.archive.small_archive import (
    assert_same_curve,
    contents,
    make_curve,
    quick,
    write_archive,
)


@pytest.fixture
def url(tmp_path):
    return str(tmp_path / "store.zarr")


def write(url, curves):
    writer = StoreWriter(url)
    writer.reserve(curves)
    writer.write([Entry(trigger, "ok", curves=found) for trigger, found in curves.items()])


def test_plain_xarray_opens_it_without_grbsearch_or_warnings(real_archive, url):
    fetch(quick(real_archive), url, [3770])
    fetch(quick(real_archive), url, [973])
    script = f"""
import json, sys, xarray
burst = xarray.open_zarr({url!r}).sel(trigger=3770, channel=3).sel(source="tte")
curve = burst.isel(time=burst.valid.values)
assert "grbsearch" not in sys.modules and curve.counts.dtype.kind == "i"
print(json.dumps([curve[name].values.tolist() for name in ("counts", "start", "stop", "t90")]))
"""
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", script])
    curve = Store(url).load(3770).curves["tte"]
    expected = [curve.counts[2].tolist(), curve.start.tolist(), curve.stop.tolist(), 0.544]
    assert json.loads(output) == expected


def test_curves_of_any_shape_come_back_in_the_order_asked(url):
    curves = {t: {"discsc": make_curve(t, 20 + t)} for t in range(100, 170)}
    curves[101]["tte"] = make_curve(0, 40, 0.005)
    curves[101]["tte"].valid[2, 5:9] = False
    later = {
        5: {"user": make_curve(1, 12_000, n_channels=9)},
        230812790: {"user": make_curve(2, 3, n_channels=1, mean=2e9)},
    }
    write(url, curves)
    write(url, later)
    order = [169, 5, 101, 100, 101, 230812790, *range(110, 168, 3)]
    bursts = list(pickle.loads(pickle.dumps(Store(url))).load_many(order))
    assert [burst.trigger for burst in bursts] == order
    for burst in bursts:
        expected = (curves | later)[burst.trigger]
        assert burst.curves.keys() == expected.keys()
        for source, curve in expected.items():
            assert_same_curve(burst.curves[source], curve)
    assert xarray.open_zarr(url).channel.values.tolist() == list(range(1, 10))


def test_a_replaced_burst_leaves_nothing_behind(url):
    write(url, {1: {"discsc": make_curve(0, 90), "tte": make_curve(1)}, 2: {"tte": make_curve(3)}})
    before = contents(url)
    write(url, {1: {"discsc": make_curve(2, 30)}})
    assert xarray.open_zarr(url).sel(trigger=1).valid.sum() == 4 * 30
    assert contents(url)[1].digest != before[1].digest
    assert contents(url)[2] == before[2]


def test_objects_are_few(url):
    write(url, {t: {"tte": make_curve(t, 9), "discsc": make_curve(t, 9)} for t in range(640)})
    assert len([path for path in Path(url).glob("**/*") if path.is_file()]) < 640 / 4


def test_bursts_without_data_say_why(url):
    writer = StoreWriter(url)
    writer.reserve([1, 2])
    writer.write([Entry(1, "failed", "the server answered 503")])
    store = Store(url)
    assert list(store.records()) == [1]
    assert len(store.catalogue()) == 0
    with pytest.raises(DataError, match="503"):
        store.load(1)
    with pytest.raises(DataError, match="not in the store"):
        store.load(2)


@pytest.mark.parametrize("open_store", [Store, StoreWriter])
def test_a_newer_format_and_foreign_data_are_refused(url, tmp_path, open_store):
    StoreWriter(url).set_attributes(format_version=3)
    with pytest.raises(StorageError, match=r"format version 3, newer.*upgrade"):
        open_store(url)
    zarr.create_group(tmp_path / "other")
    with pytest.raises(StorageError, match="not a grbsearch store"):
        open_store(str(tmp_path / "other"))


def test_reading_creates_nothing(url):
    with pytest.raises(StorageError, match="there is no store"):
        Store(url)
    assert not Path(url).exists()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("counts", Path.unlink),
        ("start", Path.unlink),
        ("valid", lambda path: path.write_bytes(b"\0" * 99)),
    ],
)
def test_damage_is_never_read_as_data_and_a_refresh_mends_it(url, tmp_path, damage, name):
    folder = write_archive(tmp_path / "archive", [1, 2])
    fetch(quick(folder), url)
    whole = contents(url)
    damage(next(Path(url).glob(f"{name}/c*")))
    with pytest.raises(StorageError, match=r"damaged at trigger 1.*refresh"):
        Store(url).load(1)
    fetch(quick(folder, refresh=True), url, [1])
    assert Store(url).load(1).curves
    fetch(quick(folder, refresh=True), url)
    assert contents(url) == whole


def test_the_digest_follows_the_catalogue_values(url):
    write(url, {1: {"tte": make_curve(0)}})
    before = contents(url)[1].digest
    writer = StoreWriter(url)
    writer.set_tables(["a"], {"trigger": [1, 2], "name": ["x", "y"], "t90": [3.0, np.nan]})
    writer.copy_catalogue([1])
    assert contents(url)[1].digest != before


def test_a_file_system_without_hard_links_holds_a_store(url, monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)
    write(url, {1: {"tte": make_curve(0)}})
    assert list(contents(url)) == [1]


def test_an_object_in_googles_storage_is_not_rewritten_too_soon(tmp_path, monkeypatch):
    interval, written = 0.05, {}

    class Bucket(MemoryFileSystem):
        def pipe_file(self, path, value, **options):
            if time.monotonic() - written.get(path, -1) < interval:
                raise OSError("429: the object exceeded the rate limit")
            written[path] = time.monotonic()
            super().pipe_file(path, value, **options)

    bucket = Bucket(skip_instance_cache=True)
    bucket.store, bucket.pseudo_dirs = {}, [""]
    archive = write_archive(tmp_path / "archive", [1, 2])
    real = fsspec.url_to_fs
    monkeypatch.setattr(
        fsspec,
        "url_to_fs",
        lambda url, **options: (bucket, "/store") if "gs://" in url else real(url, **options),
    )
    monkeypatch.setattr(objects, "SECONDS_BETWEEN_WRITES", 1.1 * interval)
    for trigger in (1, 2):
        fetch(quick(archive), "gs://bucket/store", [trigger])
    assert list(contents("gs://bucket/store")) == [1, 2]
