"""deploy/slurm.sh, with stand-ins for Slurm. scripts/validate_cluster.py runs a real one."""

import os
import socket
import subprocess
import sys

import pytest

from grbsearch.engine import slurm
from grbsearch.engine.local_ray import ClusterError
from tests.archive_server import ArchiveServer
from tests.cluster.campaigns import in_namespace, tables
from tests.cluster.nodes import CHECKOUT, PATIENCE


@pytest.fixture
def head_address(monkeypatch):
    """The head's address, given what the names resolve to and what Slurm calls the nodes."""

    def head_address(hosts, node_addresses=None):
        def resolve(name):
            if name not in hosts:
                raise socket.gaierror("Name or service not known")
            return name, [], hosts[name]

        monkeypatch.setattr(socket, "gethostbyname_ex", resolve)
        names = node_addresses or {}
        monkeypatch.setattr(slurm, "_scontrol", lambda _, node: f"NodeAddr={names.get(node, node)}")
        monkeypatch.setattr(slurm, "_facing", lambda address: f"facing {address}")
        return slurm.head_address("a", ["b", "c"])

    return head_address


def test_workers_are_never_sent_to_loopback(head_address):
    assert head_address({"a": ["127.0.1.1", "192.0.2.1"]}) == "192.0.2.1"
    assert head_address({"a": ["127.0.1.1"], "a-ib": ["192.0.2.9"]}, {"a": "a-ib"}) == "192.0.2.9"
    assert head_address({"a": ["127.0.1.1"], "c": ["192.0.2.3"]}) == "facing 192.0.2.3"
    with pytest.raises(ClusterError, match=f"address of a.*{slurm.HEAD_VARIABLE}"):
        head_address({"a": ["127.0.1.1"]})


def test_the_script_says_when_there_is_no_environment_or_no_job(tmp_path):
    for environment, cause in ((tmp_path, "setup_node.sh"), (sys.prefix, "with sbatch")):
        variables = {"PATH": os.defpath, "PYTHONPATH": CHECKOUT, "GRBSEARCH_ENV": environment}
        script = [CHECKOUT / "deploy/slurm.sh", "--help"]
        done = subprocess.run(script, env=variables, capture_output=True, text=True, check=False)
        assert done.returncode == 2 and cause in done.stderr


# The job has a network that leads nowhere, and processes and a Ray folder of its own.
_ALONE = """
ip link set lo up && ip link add out type veth peer name nowhere && ip link set nowhere up &&
ip address add 192.0.2.1/24 dev out && ip link set out up && mount -t tmpfs tmpfs /var/tmp &&
TMPDIR=/var/tmp "$@"
status=$?
echo "left behind: $(ls /var/tmp | grep -v grbsearch-cache)."
exit $status
"""


@pytest.fixture
def job(tmp_path):
    """Runs the script as a job on two nodes, with `srun` as given."""

    def job(srun, *arguments):
        scontrol = 'if [ "$2" = hostnames ]; then echo a b; else echo NodeAddr=192.0.2.1; fi'
        for name, text in (("scontrol", scontrol), ("srun", srun)):
            (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
            (tmp_path / name).chmod(0o755)
        variables = {
            "PATH": f"{tmp_path}:{os.environ['PATH']}",
            "PYTHONPATH": str(CHECKOUT),
            "GRBSEARCH_ENV": sys.prefix,
            "GRBSEARCH_OBJECT_STORE_BYTES": str(100 * 2**20),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_worker_niceness": "0",
            "SLURM_JOB_ID": "1",
            "SLURM_JOB_NODELIST": "a,b",
            "SLURM_CPUS_ON_NODE": "1",
        }
        alone = [*in_namespace("net", "mount", "pid"), "--kill-child", "--mount-proc"]
        command = [*alone, "sh", "-c", _ALONE, "sh", CHECKOUT / "deploy/slurm.sh", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(
            command, env=os.environ | variables, timeout=PATIENCE, check=False, **pipes
        )
        assert "Traceback" not in done.stdout and "left behind: ." in done.stdout, done.stdout
        return done

    return job


@pytest.mark.slow
def test_a_dead_step_ends_the_job_at_once(job):
    done = job("echo 'srun: no such luck' >&2; exit 7", "--help")
    assert done.returncode == 2
    assert "no such luck" in done.stdout
    assert "did not start on b: its step ended with status 7" in done.stdout


@pytest.mark.slow
def test_a_job_with_no_internet_searches_what_was_fetched(job, tiny, undisturbed, tmp_path):
    out = tmp_path / "out"
    with ArchiveServer(tiny.archive) as archive:
        tiny.start(out, command="fetch", archive=archive.url).ends_with(0)
    quick = ("--set=report.max_bursts=0", "--set=archive.backoff=0")
    srun = 'while [[ $1 == --* ]]; do shift; done; exec "$@"'
    done = job(srun, tiny.file, "--archive", archive.url, "--out", out, *quick)
    assert done.returncode == 0, done.stdout
    assert "ray: cluster, 2 CPUs" in done.stdout
    assert tables(out) == tables(undisturbed.out)
