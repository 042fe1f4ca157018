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


@pytest.fixture(scope="session")
def gbm_flight(real_archive):
    """Flight files of five Fermi GBM bursts, laid out like the public archive."""
    folder = real_archive.parent / "gbm/archive"
    if not folder.is_dir():
        pytest.skip("there is no gbm/archive beside GRBSEARCH_TEST_ARCHIVE")
    return folder


@pytest.fixture
def server(archive):
    with ArchiveServer(archive) as running:
        yield running


@pytest.fixture
def store(tmp_path):
    return str(tmp_path / "store.zarr")
