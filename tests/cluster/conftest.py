import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from grbsearch.simulate.demo import write_demo_archive
from tests.cluster.campaigns import FITS, TINY, Tiny, in_namespace, saved_fits


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    write_demo_archive(folder / "archive")
    (folder / "tiny.yaml").write_text(TINY)
    campaign = Tiny(folder / "tiny.yaml", folder / "archive", [])
    yield campaign
    for run in campaign.runs:
        run.close()


@dataclass(frozen=True)
class Undisturbed:
    out: Path
    tasks: int
    network_calls: str | None


# The machine seems to have a network, so that nothing falls back to loopback for want of one.
# It leads nowhere.
_DEAD_END = """
ip link set lo up && ip link add out type veth peer name nowhere && ip link set nowhere up &&
ip address add 192.0.2.1/24 dev out && ip link set out up && ip route add default dev out &&
exec "$@"
"""


@pytest.fixture(scope="session")
def traced(tmp_path_factory):
    """Gives the start of a command that is cut off from the network, and its log of calls."""

    def trace():
        if not (shutil.which("strace") and shutil.which("ip")):
            return [], None
        try:
            isolate = [*in_namespace("net"), "sh", "-c", _DEAD_END, "sh"]
        except pytest.skip.Exception:
            return [], None
        if subprocess.run([*isolate, sys.executable, "-V"], check=False).returncode:
            return [], None
        log = tmp_path_factory.mktemp("strace") / "calls"
        calls = "trace=connect,bind,sendto,sendmmsg"
        return [*isolate, "strace", "-fqq", "--seccomp-bpf", "-s0", "-e", calls, "-o", log], log

    return trace


@pytest.fixture(scope="session")
def undisturbed(tiny, traced, tmp_path_factory):
    """The tiny campaign on a private Ray, as on a laptop."""
    out = tmp_path_factory.mktemp("undisturbed")
    prefix, log = traced()
    run = tiny.start(out, prefix=prefix).ends_with(0)
    assert len(saved_fits(out)) == FITS
    return Undisturbed(out, run.tasks_run, log and log.read_text())


@pytest.fixture
def finished(undisturbed, tmp_path):
    """A copy of the undisturbed run's folder."""
    return shutil.copytree(undisturbed.out, tmp_path / "finished")
