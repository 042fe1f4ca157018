import errno
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray
from zarr.storage import LocalStore

from grbsearch.core.errors import StorageError
from grbsearch.store.entry import Entry
from grbsearch.store.reader import Store
from grbsearch.store.writer import StoreWriter
from tests.archive.small_archive import assert_same_curve, contents, make_curve

RELEASED = Path(__file__).parents[1] / "released/format-1/blind/store.zarr"


def plain(url):
    with warnings.catch_warnings(action="error"):
        return xarray.open_zarr(url, chunks=None).load()


def files(folder):
    return {path: path.read_bytes() for path in folder.glob("**/*") if path.is_file()}


def test_format_1_is_read_as_it_is_and_migrates_with_every_value(tmp_path):
    url = shutil.copytree(RELEASED, tmp_path / "store.zarr")
    untouched, records, old = files(url), contents(url), plain(url)
    burst = Store(url).load(5)
    assert (burst.instrument, len(burst.curves["tte"].energy_edges)) == ("batse", 5)
    assert files(url) == untouched

    writer = StoreWriter(str(url))
    new = plain(url)
    assert (old.format_version, new.format_version) == (1, 2)
    xarray.testing.assert_equal(new[list(old)].sel(source=old.source), old)
    assert contents(url) == records
    assert Store(url).load(5).curves["tte"].energy_edges == burst.curves["tte"].energy_edges

    curve = make_curve(0, 11_000)
    writer.reserve([1000])
    writer.write([Entry(1000, "ok", curves={"ctime": curve})])
    assert_same_curve(Store(url).load(1000).curves["ctime"], curve)
    assert contents(url).items() >= records.items()
    assert plain(url).counts.sel(trigger=1000, source="ctime").sum() == np.sum(curve.counts)


@pytest.mark.slow
def test_a_migration_may_stop_at_any_write(tmp_path, monkeypatch):
    """Writes are atomic, so these are all the states that a kill can leave."""
    records, old = contents(RELEASED), plain(RELEASED)
    real_set, writes, room = LocalStore.set, [], sys.maxsize

    async def limited_set(self, key, value):
        if len(writes) >= room:
            raise OSError(errno.EIO, "stopped")
        writes.append(key)
        await real_set(self, key, value)

    monkeypatch.setattr(LocalStore, "set", limited_set)
    whole = shutil.copytree(RELEASED, tmp_path / "whole")
    StoreWriter(str(whole))
    for limit in range(len(writes)):
        url = shutil.copytree(RELEASED, tmp_path / str(limit))
        writes, room = [], limit
        with pytest.raises(StorageError, match="stopped"):
            StoreWriter(str(url))
        room = sys.maxsize
        assert contents(url) == records
        xarray.testing.assert_identical(plain(url), old)
        StoreWriter(str(url))
        assert (url / "zarr.json").read_text() == (whole / "zarr.json").read_text()
        assert contents(url) == records
