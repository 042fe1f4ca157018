"""Stand-in machines for validate_cluster.py: namespaces joined by a bridge that leads nowhere."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).resolve().parents[1]
LAPTOP = "10.99.0.1"
NODES = {"head": "10.99.0.10", "worker1": "10.99.0.11", "worker2": "10.99.0.12"}
HOME = "/tmp/home"
"""Each machine has a /tmp of its own, and so a home of its own."""

_INSIDE = "GRBSEARCH_VALIDATION_INSIDE"
_UNSHARE = [
    "unshare",
    "--net",
    "--mount",
    "--pid",
    "--uts",
    "--fork",
    "--mount-proc",
    "--kill-child",
]


def shell(script):
    subprocess.run(["bash", "-ec", script], check=True)


def command(work, text):
    done = subprocess.run(
        ["bash", "-c", f"{text} 2>&1"], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    with (work / "commands.log").open("a") as log:
        log.write(f"$ {text}\n{done.stdout}\n")
    if done.returncode:
        sys.exit(f"FAILED: {text}\n{done.stdout[-3000:]}")
    return done.stdout


def check(passed, what):
    print(f"{'ok' if passed else 'FAILED'}: {what}", flush=True)
    if not passed:
        sys.exit(1)


def wait_for(condition, what, seconds=1200):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: waited {seconds} s for {what}")
        time.sleep(0.5)
    return value


def isolate():
    """Run this script again in new namespaces. When it ends, so does all that it started."""
    if not os.environ.get(_INSIDE):
        command = [*_UNSHARE, sys.executable, *sys.argv]
        sys.exit(subprocess.call(command, env={**os.environ, _INSIDE: "1"}))
    shell(f"""
        mount -t tmpfs tmpfs /run && mkdir /run/sshd
        ip link set lo up
        ip link add bridge0 type bridge
        ip address add {LAPTOP}/24 dev bridge0
        ip link set bridge0 up
    """)


def private_tmp(folder):
    """Commands that make `folder` /tmp, with Python and the checkout still in their places."""
    (folder / "home").mkdir(parents=True)
    # SSH finds the home folder here, and not in the environment.
    (folder / "passwd").write_text(
        f"root:*:0:0::{HOME}:/bin/bash\nsshd:*:100:65534::/run/sshd:/usr/sbin/nologin\n"
    )
    kept = {Path(sys.prefix), Path(sys.base_prefix), CHECKOUT}
    commands = [shlex.join(["mount", "--bind", str(folder / "passwd"), "/etc/passwd"])]
    for path in sorted(path for path in kept if path.is_relative_to("/tmp")):
        (place := folder / path.relative_to("/tmp")).mkdir(parents=True, exist_ok=True)
        commands.append(shlex.join(["mount", "--bind", str(path), str(place)]))
    return "\n".join([*commands, shlex.join(["mount", "--rbind", str(folder), "/tmp"])])


class Machine:
    """A host with its own address, processes and /tmp, which runs sshd."""

    def __init__(self, name, work, key, variables):
        self.name, self.address, self.folder = name, NODES[name], work / name
        mounts = private_tmp(self.folder)
        home = self.folder / "home"
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        (home / ".bashrc").write_text("")
        (home / "grbsearch-env").symlink_to(sys.prefix)
        (self.folder / "sshd_config").write_text(f"""
            ListenAddress {self.address}
            HostKey {key}
            AuthorizedKeysFile {key}.pub
            PasswordAuthentication no
            StrictModes no
            PidFile none
            SetEnv {" ".join(f"{k}={v}" for k, v in variables.items())}
        """)
        # The shell stays as process 1, to reap what Ray leaves.
        script = f"""
            {mounts}
            hostname {name}
            until ip link show eth0 &> /dev/null; do sleep 0.05; done
            ip link set lo up
            ip address add {self.address}/24 dev eth0
            ip link set eth0 up
            /usr/sbin/sshd -f /tmp/sshd_config
            touch /tmp/booted
            while :; do sleep 1000; done
        """
        self.process = subprocess.Popen([*_UNSHARE, "bash", "-ec", script])
        network = Path(f"/proc/{self.process.pid}/ns/net")
        wait_for(lambda: network.readlink() != Path("/proc/self/ns/net").readlink(), name)
        shell(f"""
            ip link add {name} type veth peer name eth0 netns {self.process.pid}
            ip link set {name} master bridge0 up
        """)
        wait_for((self.folder / "booted").exists, f"{name} to boot", 60)

    def run(self, script):
        (first,) = psutil.Process(self.process.pid).children()
        subprocess.run(
            ["nsenter", f"--target={first.pid}", "--all", "bash", "-ec", script], check=True
        )

    def vanish(self):
        """As a spot machine does: its link goes silent, and nothing says goodbye."""
        shell(f"ip link set {self.name} down")
        self.process.kill()
