import warnings

import fsspec
import pytest
import s3fs
import xarray
from moto.server import ThreadedMotoServer

from grbsearch.archive.fetch import fetch
from grbsearch.core.errors import ConfigError, StorageError
from tests.archive.small_archive import contents, quick


@pytest.fixture(scope="module")
def bucket(archive):
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        s3fs.S3FileSystem.clear_instance_cache()
        files = fsspec.filesystem("s3")
        files.mkdir("bursts")
        files.put(f"{archive}/", "bursts/batse", recursive=True)
        yield "s3://bursts"
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_archive_and_store_in_a_bucket(bucket, undisturbed):
    settings, store = quick(f"{bucket}/batse"), f"{bucket}/out/store.zarr"
    assert fetch(settings, store, [313]).downloaded == 1
    summary = fetch(settings, store)
    assert (summary.downloaded, summary.folders, summary.warnings) == (2, 3, [])
    assert contents(store) == undisturbed
    with warnings.catch_warnings(action="error"):
        assert xarray.open_zarr(store).sel(trigger=12, channel=3).t90 == 12


def test_wrong_buckets_are_named(bucket, archive, store):
    with pytest.raises(ConfigError, match="s3://absent/batse does not look like"):
        fetch(quick("s3://absent/batse"), store)
    with pytest.raises(StorageError, match=r"s3://absent/store.*bucket"):
        fetch(quick(archive), "s3://absent/store")
