"""A Ray cluster that lives as long as a Slurm job. `deploy/slurm.sh` starts it.

    python -m grbsearch.engine.slurm COMMAND...

Each node's Ray is kept by a process that clears it away once its standard input closes.
A signal would not do: `srun` answers one by killing its tasks outright.
"""

import ipaddress
import os
import re
import secrets
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import psutil

from grbsearch.core.errors import GrbsearchError
from grbsearch.engine.local_ray import (
    QUIET,
    ClusterError,
    kill_with_descendants,
    private_home,
    ray_folder,
)

HEAD_VARIABLE = "GRBSEARCH_HEAD_ADDRESS"
_KEEPER = [sys.executable, "-m", "grbsearch.engine.slurm", "--keep-node"]
_SRUN = "srun --nodes=1 --ntasks=1 --overlap --whole --cpu-bind=none --mpi=none --unbuffered"
_READY = b"grbsearch: this node is up\n"
_START_SECONDS = 600
_STOP_SECONDS = 20


def run_on_cluster(command: Sequence[str]) -> int:
    """Run `command` with a Ray on every node of the job, and return its exit status."""
    if "SLURM_JOB_NODELIST" not in os.environ:
        raise ClusterError("this is not a Slurm job: submit deploy/slurm.sh with sbatch")
    nodes = _scontrol("hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
    head = os.environ.get("SLURMD_NODENAME", nodes[0])
    workers = [node for node in nodes if node != head]
    if not workers:
        return _call(command, {"RAY_ADDRESS": "local"})
    host = os.environ.get(HEAD_VARIABLE) or head_address(head, workers)
    address = f"{host}:{_free_port(host)}"
    # The token keeps other users off the cluster. They cannot read a job's environment.
    os.environ.update(QUIET, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    srun = {node: [*_SRUN.split(), f"--nodelist={node}", *_KEEPER, address] for node in workers}
    with _nodes({head: [*_KEEPER, address, "--head"]}), _nodes(srun):
        print(f"ray: {len(nodes)} nodes, with the head at {address}", file=sys.stderr, flush=True)
        return _call(command, {"RAY_ADDRESS": address})


def head_address(head: str, workers: Sequence[str]) -> str:
    """This node's address as the others know it. Debian gives a node's own name to 127.0.1.1."""
    if own := _look_up(head):
        return own
    for worker in filter(None, map(_look_up, workers)):
        with suppress(OSError):
            return _facing(worker)
    raise ClusterError(
        f"cannot find the address of {head}: its name and those of the job's other nodes give "
        f"none but loopback, or none at all. Set {HEAD_VARIABLE} in deploy/slurm.sh."
    )


def _look_up(node: str) -> str | None:
    for name in (*re.findall(r"NodeAddr=(\S+)", _scontrol("node", node)), node):
        with suppress(OSError):
            for address in socket.gethostbyname_ex(name)[2]:
                if not ipaddress.ip_address(address).is_loopback:
                    return address
    return None


def _facing(address: str) -> str:
    """This machine's address on the way to `address`. Nothing is sent."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((address, 1))
        return probe.getsockname()[0]


def _free_port(host: str) -> int:
    with socket.socket() as probe:
        try:
            probe.bind((host, 0))
        except OSError as error:
            raise ClusterError(
                f"the head cannot listen at {host}: {error.strerror}. "
                f"Set {HEAD_VARIABLE} in deploy/slurm.sh."
            ) from error
        return probe.getsockname()[1]


def _scontrol(*what: str) -> str:
    done = subprocess.run(["scontrol", "show", *what], capture_output=True, text=True, check=False)
    if done.returncode:
        raise ClusterError(
            f"scontrol show {what[0]} failed: {(done.stderr or done.stdout).strip()}"
        )
    return done.stdout


def _call(command: Sequence[str], variables: dict[str, str]) -> int:
    with subprocess.Popen(command, env=os.environ | variables) as process:
        try:
            return process.wait()
        except KeyboardInterrupt:
            process.terminate()
            return process.wait()


@contextmanager
def _nodes(commands: dict[str, list[str]]) -> Iterator[None]:
    keepers = {
        node: subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        for node, command in commands.items()
    }
    try:
        _await_start(keepers)
        yield
    finally:
        for keeper in keepers.values():
            assert keeper.stdin is not None
            keeper.stdin.close()
        deadline = time.monotonic() + _STOP_SECONDS
        for keeper in keepers.values():
            with suppress(subprocess.TimeoutExpired):  # Its node may have vanished.
                keeper.wait(max(0, deadline - time.monotonic()))
            keeper.kill()


def _await_start(keepers: dict[str, subprocess.Popen[bytes]]) -> None:
    starting = {keeper.stdout: node for node, keeper in keepers.items() if keeper.stdout}
    deadline = time.monotonic() + _START_SECONDS
    while starting:
        ready = select.select(starting, [], [], max(0, deadline - time.monotonic()))[0]
        if not ready:
            late = ", ".join(starting.values())
            raise ClusterError(f"Ray did not start on {late} within {_START_SECONDS} s")
        for output in ready:
            if not (line := output.readline()):
                node = starting[output]
                raise ClusterError(
                    f"Ray did not start on {node}: its step ended with status "
                    f"{keepers[node].wait()}, for the reason above. If that node is at fault, "
                    f"submit again with --exclude={node}."
                )
            if _READY.strip() in line:
                del starting[output]


def keep_node(address: str, *flags: str) -> int:
    """Run this node's Ray until standard input closes."""
    host, port = address.split(":")
    if "--head" in flags:
        role = ["--head", f"--port={port}", "--include-dashboard=false", "--disable-usage-stats"]
    else:
        role = [f"--address={address}"]
        try:  # Ray would go on trying for minutes.
            socket.create_connection((host, int(port)), _STOP_SECONDS).close()
        except OSError as error:
            raise ClusterError(
                f"cannot reach the head at {address}: {error}. If the nodes share another "
                f"network, set {HEAD_VARIABLE} in deploy/slurm.sh."
            ) from error
    cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
    store = os.environ.get("GRBSEARCH_OBJECT_STORE_BYTES", "2000000000")
    with ray_folder() as folder, (folder / "start.log").open("w+") as log:
        command = [shutil.which("ray") or "ray", "start", "--block", *role, f"--temp-dir={folder}"]
        command += [f"--node-ip-address={_facing(host)}", f"--num-cpus={cpus}", "--num-gpus=0"]
        ray = psutil.Popen(
            [*command, f"--object-store-memory={store}"],
            env=os.environ | private_home(folder / "home") | {"RAY_TMPDIR": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            is_up = False
            while ray.poll() is None:
                if select.select([sys.stdin], [], [], 1 if is_up else 0.1)[0]:
                    return 0
                # Ray writes this file last.
                if not is_up and (is_up := (folder / "ray_current_cluster").exists()):
                    os.write(sys.stdout.fileno(), _READY)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            kill_with_descendants([ray])
        log.seek(0)
        raise ClusterError("Ray has stopped:\n" + "".join(log.readlines()[-10:]))


def main(*arguments: str) -> int:
    # Slurm ends a job with SIGTERM to all its processes.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if arguments[0] == _KEEPER[-1]:
            return keep_node(*arguments[1:])
        return run_on_cluster(arguments)
    except (GrbsearchError, OSError) as error:
        print(f"Error on {socket.gethostname()}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
