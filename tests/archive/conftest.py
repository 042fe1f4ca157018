import pytest

from grbsearch.archive.fetch import fetch
from tests.archive.small_archive import contents, quick, write_archive
from tests.archive_server import ArchiveServer


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Three bursts in two spans. Tests must not change it."""
    return write_archive(tmp_path_factory.mktemp("archive"), [11, 12, 313])


@pytest.fixture(scope="session")
def undisturbed(archive, tmp_path_factory):
    """The records of a fetch in which nothing went wrong."""
    store = str(tmp_path_factory.mktemp("undisturbed"))
    fetch(quick(archive), store)
    return contents(store)


@pytest.fixture
def server(archive):
    with ArchiveServer(archive) as running:
        yield running


@pytest.fixture
def store(tmp_path):
    return str(tmp_path / "store.zarr")
