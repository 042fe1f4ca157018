"""The cache of compiled code never fails a run, and never gives the wrong code."""

import errno
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

import pytest
from numba.core.codegen import CPUCodegen

from grbsearch.core import native
from grbsearch.core.scratch import private_temporary_folder

TOY = """
import numba
from grbsearch.core.native import compiled

@{decorator}
def scale(x):
    return {factor} * x
"""


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The installation, the home folder and the temporary folder, in the order they are tried."""
    package, home, temporary = (tmp_path / name for name in ("package", "home", "tmp"))
    for folder in (package, home, temporary):
        folder.mkdir()
    monkeypatch.setattr(native, "_PACKAGE", package)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    return package, home, temporary


@pytest.fixture
def is_hit(places, tmp_path, monkeypatch):
    """Imports and calls a compiled function as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def is_hit(decorator="compiled", factor=2, argument=1.5):
        (file := tmp_path / "toy.py").write_text(TOY.format(decorator=decorator, factor=factor))
        spec = importlib.util.spec_from_file_location("grbsearch.toy", file)
        monkeypatch.setitem(sys.modules, spec.name, toy := importlib.util.module_from_spec(spec))
        native._sources.cache_clear()
        spec.loader.exec_module(toy)
        assert toy.scale(argument) == factor * argument
        return bool(toy.scale.stats.cache_hits)

    return is_hit


def entries(folder):
    return sorted(folder.rglob("scale-*"))


def block(folder):
    """Even root cannot make a folder inside a file."""
    folder.rmdir()
    folder.touch()


def test_the_first_writable_folder_is_used_or_none(is_hit, places):
    for place in places:
        assert [is_hit(), is_hit()] == [False, True]
        assert len(entries(place)) == 1
        place.rename(place.with_suffix(".gone"))
        place.touch()
    assert [is_hit(), is_hit()] == [False, False]


def test_a_full_home_passes_the_entry_on(is_hit, places, monkeypatch):
    package, home, temporary = places
    block(package)
    write = Path.write_bytes

    def fill_up(file, content):
        if not file.is_relative_to(home):
            return write(file, content)
        write(file, content[:10])
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert [is_hit(), is_hit()] == [False, True]
    assert entries(temporary) and not entries(home)


def test_a_bad_entry_is_a_miss_and_is_mended(is_hit, places):
    is_hit()
    (entry,) = entries(places[0])
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-100], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]):
        entry.write_bytes(damaged)
        assert [is_hit(), is_hit()] == [False, True]


def test_processors_signatures_and_sources_each_have_their_own_entry(is_hit, places, monkeypatch):
    is_hit()
    (first,) = entries(places[0])
    content = first.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(CPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", "+avx512f"))
        assert [is_hit(), is_hit()] == [False, True]
    assert not is_hit(argument=1) and not is_hit(factor=3)
    assert is_hit() and first.read_bytes() == content and len(entries(places[0])) == 4


def test_code_is_not_loaded_from_a_folder_that_others_can_write(places):
    folder = private_temporary_folder("cache")
    assert folder == places[2] / f"cache-{os.getuid()}"
    folder.chmod(0o777)
    assert private_temporary_folder("cache") is None
