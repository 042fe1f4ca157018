"""`grbsearch doctor` really tries what a run needs."""

import re

import pytest
from click.testing import CliRunner

from grbsearch.cli import main
from grbsearch.core import native, scratch
from grbsearch.core.errors import ConfigError
from grbsearch.fit.multinest import installation
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.simulate.demo import write_demo_archive
from tests.archive_server import ArchiveServer
from tests.cluster.nodes import free_port


@pytest.fixture
def doctor(tmp_path, monkeypatch):
    """Runs it in an empty folder, and gives the line of one check."""
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)

    def doctor(check, *arguments, status):
        done = CliRunner().invoke(main, ["doctor", *map(str, arguments)], catch_exceptions=False)
        assert done.exit_code == status, done.output
        assert not any(folder.iterdir())
        return re.search(rf"^(\w+) +{check} +(.*)", done.stdout, re.M).expand(r"\1: \2")

    return doctor


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    write_demo_archive(folder := tmp_path_factory.mktemp("doctor") / "archive")
    return folder


def test_a_results_folder_is_tried(doctor, tmp_path):
    assert doctor("results folder", status=0).startswith("ok: ")
    (tmp_path / "file").touch()
    line = doctor("results folder", "--out", tmp_path / "file/out", status=2)
    assert re.match(r"FAILED: cannot write .*Not a directory.*--out", line)


def test_no_temporary_folder_fails_and_no_cache_only_warns(doctor, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(native, "_folders", lambda: [tmp_path / "file"])
    assert re.match("missing: .*NUMBA_CACHE_DIR", doctor("compiled code", status=0))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(scratch, "_USUAL_PLACES", ())
    assert re.match("FAILED: .*too long.*Set TMPDIR", doctor("temporary folder", status=2))


@pytest.mark.parametrize("fault", ["damaged", "another library"])
def test_a_multinest_that_cannot_load(doctor, monkeypatch, tmp_path, caplog, fault):
    monkeypatch.setenv(installation.PREFIX_VARIABLE, str(tmp_path))
    monkeypatch.setattr(installation, "find_spec", lambda _: True)
    assert doctor("MultiNest", status=0).startswith("missing: optional")
    assert doctor("MultiNest", "--set", "fit.sampler=multinest", status=2).startswith("FAILED")

    (tmp_path / "lib").mkdir()
    library = installation.library_file(tmp_path / "lib")
    if fault == "damaged":
        library.write_bytes(b"\x7fELF")
    else:
        library.symlink_to(pytest.importorskip("numpy.linalg._umath_linalg").__file__)
    assert re.match(
        "FAILED: .*cannot be loaded: .*install_multinest", doctor("MultiNest", status=2)
    )
    assert resolve_sampler("auto") == "slice"
    assert "the slice sampler is used, since" in caplog.text
    with pytest.raises(ConfigError, match="cannot be loaded"):
        resolve_sampler("multinest")


def test_one_burst_is_fetched_and_only_when_asked(doctor, archive):
    with ArchiveServer(archive) as server:
        doctor("machine", "--set", f"archive.url={server.url}", status=0)
        assert not server.paths("")
        line = doctor("archive", "--set", f"archive.url={server.url}", "--archive", status=0)
        assert re.match(rf"ok: trigger 1 \(.+\) came from {server.url}", line)
        assert len({re.search(r"/(\d+)_burst/", path)[1] for path in server.paths("bfits")}) == 1


def test_a_bad_archive_gives_its_cause(doctor, archive, tmp_path):
    nobody = f"http://me:hunter2@127.0.0.1:{free_port()}"
    line = doctor("archive", "--archive", nobody, "--set", "archive.backoff=0", status=2)
    assert line.startswith("FAILED: cannot use the archive") and "hunter2" not in line
    assert "lists no bursts" in doctor("archive", "--archive", tmp_path, status=2)
    line = doctor("archive", "--archive", archive, "--set", "triggers=[9999]", status=2)
    assert re.match("FAILED: no burst came .* trigger 9999: ", line)
