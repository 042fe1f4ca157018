"""A Ray cluster on loopback, whose nodes can be killed one by one."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from grbsearch.engine.local_ray import private_environment

CHECKOUT = Path(__file__).resolve().parents[2]
PATIENCE = 300


def wait_for(condition, what, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.02)
    return value


def family(pid):
    """A process and its descendants."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    return []


def title(process):
    with suppress(psutil.Error):
        return " ".join(process.cmdline()).strip()
    return ""


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def kill(processes):
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LoopbackCluster:
    """A head that runs no task, as in the cloud, and the workers that are added to it.

    `ray start` adds no node to a Ray that is kept to loopback, so Ray's test cluster is used.
    It lives in a process of its own, which has the guarded environment.
    """

    def __enter__(self):
        self._home = tempfile.TemporaryDirectory(dir="/tmp")  # Sockets need short paths.
        guard = private_environment(Path(self._home.name))
        self.token_file = Path(self._home.name, ".ray", "auth_token")
        self.variables = {
            **{name: value for name, value in guard.items() if name.startswith("RAY_")},
            "RAY_TMPDIR": self._home.name,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(self.token_file),
            "PYTHONPATH": str(CHECKOUT),
        }
        """What a driver needs in its environment."""
        self.workers = []
        self._keeper = subprocess.Popen(
            [sys.executable, "-m", __name__],
            env={**os.environ, **guard, **self.variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.variables["RAY_ADDRESS"] = self._answer()
        return self

    def __exit__(self, *_):
        kill(family(self._keeper.pid))
        self._keeper.communicate()
        self._home.cleanup()

    def add_worker(self, cpus):
        print(cpus, file=self._keeper.stdin, flush=True)
        self.workers.append(int(self._answer()))

    def kill_worker(self):
        kill(family(self.workers.pop()))

    def processes(self, prefix):
        """The workers' processes whose title starts with `prefix`."""
        members = (process for raylet in self.workers for process in family(raylet))
        return [process for process in members if title(process).startswith(prefix)]

    def _answer(self):
        for line in self._keeper.stdout:
            if line.startswith("answer "):
                return line.split()[1]
        raise AssertionError("the cluster did not start")


def _keep_cluster():
    """Start a head, and a worker for each line of input. The end of the input stops them."""
    from ray.cluster_utils import Cluster

    small = {"object_store_memory": 100 * 2**20, "include_log_monitor": False}
    checks = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
    cluster = Cluster(enable_token_auth=True)

    def add_node(**options):
        for _ in range(2):
            with suppress(Exception):  # On a busy machine, Ray's agents can miss their deadline.
                return cluster.add_node(**small, **options)
        return cluster.add_node(**small, **options)

    add_node(num_cpus=0, include_dashboard=False, no_monitor=True, _system_config=checks)
    print("answer", cluster.address, flush=True)
    for line in sys.stdin:
        (raylet,) = add_node(num_cpus=int(line), wait=False).all_processes["raylet"]
        print("answer", raylet.process.pid, flush=True)


if __name__ == "__main__":
    _keep_cluster()
