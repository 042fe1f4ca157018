"""Containers, batch nodes and installations that others own."""

import os
import tempfile
from pathlib import Path

import pytest

from grbsearch.core import scratch
from grbsearch.core.errors import ConfigError
from grbsearch.engine import local_ray
from tests.cluster.campaigns import in_namespace, tables
from tests.cluster.nodes import CHECKOUT

# $1 and $2 become read-only, and the CPU quota reads as half a core.
_CRAMPED = """
for folder in "$1" "$2"; do
    mount --rbind "$folder" "$folder" && mount -o remount,bind,ro "$folder" || exit
done
mount -t tmpfs tmpfs /sys/fs/cgroup && echo 50000 100000 > /sys/fs/cgroup/cpu.max &&
shift 2 && cd / && exec "$@"
"""


@pytest.mark.slow
def test_a_read_only_install_and_home_a_long_tmpdir_and_half_a_cpu(tiny, undisturbed, tmp_path):
    home, temporary = tmp_path / "home", tmp_path / ("slurm-job-" * 8)
    for folder in (home, temporary):
        folder.mkdir()
    prefix = [*in_namespace("mount"), "sh", "-c", _CRAMPED, "sh", CHECKOUT, home]
    run = tiny.start(tmp_path / "out", prefix=prefix, HOME=str(home), TMPDIR=str(temporary))
    assert "ray: local, 1 CPUs" in run.ends_with(0).output
    assert tables(tmp_path / "out") == tables(undisturbed.out)


@pytest.mark.parametrize(("quota", "cpus"), [(0.5, 1), (2.9, 2), (64, 6), (None, 6)])
def test_ray_gets_the_least_of_the_quota_and_the_affinity(monkeypatch, quota, cpus):
    monkeypatch.setattr("ray._private.utils._get_docker_cpus", lambda: quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    assert local_ray.allowed_cpus() == cpus


def test_rays_folder_is_short_private_and_removed(monkeypatch, tmp_path):
    monkeypatch.delenv("RAY_TMPDIR", raising=False)
    (long := tmp_path / ("x" * 40)).mkdir()
    with tempfile.TemporaryDirectory(dir="/tmp") as short:
        for given, parent in ((short, short), (long, "/tmp"), ("/no/such/folder", "/tmp")):
            monkeypatch.setenv("TMPDIR", str(given))
            with local_ray.ray_folder() as folder:
                assert folder.parent == Path(parent) and not folder.stat().st_mode & 0o77
                (folder / "ray_current_cluster").touch()
            assert not folder.exists()
    assert not any(long.iterdir())


def test_with_no_usable_temporary_folder_each_cause_is_given(monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(scratch, "_USUAL_PLACES", ("/no/such/folder", "/tmp"))
    causes = "too long a path.*folder: No such file.*/tmp: under .* MiB free.*Set TMPDIR"
    with pytest.raises(ConfigError, match=causes):
        scratch.short_temporary_folder(20, room=2**60)
