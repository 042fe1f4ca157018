"""A Ray cluster on loopback, whose nodes can be killed one by one."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from grbsearch.campaign.local_ray import private_environment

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
    """A head that runs no task, as in the cloud, and the workers that are added to it."""

    def __init__(self):
        # The paths of Ray's sockets must be short.
        self._folder = Path(tempfile.mkdtemp(prefix="ray", dir="/tmp"))
        home = self._folder / "home"
        guard = private_environment(home)
        self.token_file = home / ".ray" / "auth_token"
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        self.variables = {
            **{name: value for name, value in guard.items() if name.startswith("RAY_")},
            "RAY_ADDRESS": self.address,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(self.token_file),
            "PYTHONPATH": str(CHECKOUT),
        }
        """What a driver needs in its environment."""
        self._environment = {
            **os.environ,
            **guard,
            **self.variables,
            "RAY_health_check_initial_delay_ms": "0",
            "RAY_health_check_period_ms": "500",
        }
        self._nodes = []
        self._head = [f"--port={port}", "--include-dashboard=false", "--no-monitor"]

    def __enter__(self):
        try:
            self._start("--head", "--num-cpus=0", f"--temp-dir={self._folder}", *self._head)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in list(self._nodes):
            self.kill_node(node)
        shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def workers(self):
        return self._nodes[1:]

    def add_worker(self, cpus):
        return self._start(f"--address={self.address}", f"--num-cpus={cpus}")

    def kill_node(self, node):
        kill(family(node.pid))
        node.wait()
        self._nodes.remove(node)

    def processes(self, prefix):
        """The workers' processes whose title starts with `prefix`."""
        members = (process for node in self.workers for process in family(node.pid))
        return [process for process in members if title(process).startswith(prefix)]

    def _start(self, *options):
        descriptor, log = tempfile.mkstemp(".log", dir=self._folder)
        command = [
            *(sys.executable, "-u", "-m", "ray.scripts.scripts", "start", "--block", *options),
            *("--num-gpus=0", f"--object-store-memory={100 * 2**20}", "--disable-usage-stats"),
            *("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"),
        ]
        node = subprocess.Popen(
            command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=descriptor,
            stderr=descriptor,
            start_new_session=True,
        )
        os.close(descriptor)
        self._nodes.append(node)
        wait_for(lambda: node.poll() is not None or "--block" in Path(log).read_text(), "a node")
        assert node.poll() is None, Path(log).read_text()
        return node
