import os
import re
import warnings

import fsspec
import pytest
import s3fs
import xarray
from moto.server import ThreadedMotoServer

from grbsearch.archive.fetch import fetch
from grbsearch.core.errors import ConfigError, DataError, StorageError
from tests.archive import gbm_archive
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


@pytest.mark.slow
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


def test_gbm_files_in_a_bucket(bucket, tmp_path, store):
    folder = gbm_archive.write_archive(tmp_path / "gbm", [90926181])
    fsspec.filesystem("s3").put(f"{folder}/", "bursts/gbm", recursive=True)
    said = []
    fetch(quick(f"{bucket}/gbm"), store, instrument="gbm", say=said.append)
    fetch(quick(folder), str(tmp_path / "local"), instrument="gbm", say=said.append)
    assert contents(store) == contents(tmp_path / "local")
    assert said[0] == said[1]


def test_a_public_bucket_without_credentials_names_the_key(bucket, tmp_path, store, monkeypatch):
    files = fsspec.filesystem("s3")
    for path in files.find("bursts/batse"):
        files.chmod(path, "public-read")
    # The tests' settings keep the client from asking the cloud's metadata address.
    for name in [name for name in os.environ if re.match("AWS_(ACC|SE|PROF|CONT|WEB|ROLE)", name)]:
        monkeypatch.delenv(name)
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    s3fs.S3FileSystem.clear_instance_cache()
    try:
        with pytest.raises(DataError, match=r"credentials.*set archive\.anonymous to true"):
            fetch(quick(f"{bucket}/batse"), store, [11])
        assert fetch(quick(f"{bucket}/batse", anonymous=True), store, [11]).ok == 1
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
