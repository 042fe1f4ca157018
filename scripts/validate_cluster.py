"""Run docs/cluster.md for real, on a head and two workers that are namespaces of this machine.

    sudo .venv/bin/python scripts/validate_cluster.py [--launcher ray-up|slurm] [--ranks 2]

The archive, the store and the results are on moto's S3 server. One worker vanishes during the
fits, and the tables must equal those of a run on a private Ray. It needs Linux, root, sshd,
rsync and the `test` extra, and no network: the nodes use this Python, not deploy/setup_node.sh.
With `slurm`, deploy/slurm.sh runs under a real Slurm: see validate_cluster_slurm.py. The bursts are
then fetched first, into a store on a shared disk, and the archive is gone when the job runs.
"""

import argparse
import io
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import fsspec
import psutil
import yaml
from astropy.table import Table
from validate_cluster_hosts import (
    CHECKOUT,
    HOME,
    LAPTOP,
    NODES,
    Machine,
    check,
    command,
    isolate,
    private_tmp,
    shell,
    wait_for,
)
from validate_cluster_slurm import Slurm

from grbsearch.simulate.demo import write_demo_archive

S3_PORT = 5000
SECRET = "a-secret-that-must-not-show"
VARIABLES = {
    "AWS_ENDPOINT_URL": f"http://{LAPTOP}:{S3_PORT}",
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_worker_niceness": "0",
    "PYTHONPATH": str(CHECKOUT),
}
OBJECT_STORE_BYTES = 100 * 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--launcher", choices=("ray-up", "slurm"), default="ray-up")
    parser.add_argument("--ranks", type=int, default=1, help="above 1, MultiNest under MPI")
    options = parser.parse_args()
    isolate()
    work = Path(tempfile.mkdtemp(prefix="grbsearch-cluster-", dir="/var/tmp"))
    print(f"Logs and the machines' files are in {work}", flush=True)
    shell(private_tmp(work / "laptop"))
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(VARIABLES, HOME=HOME, PATH=f"{sys.prefix}/bin:{os.environ['PATH']}")
    Path(HOME, "ray_bootstrap_config.yaml").write_text("{}\n")
    os.chdir(CHECKOUT)

    s3 = start_bucket(work)
    key = work / "key"
    shell(f"ssh-keygen -q -t ed25519 -N '' -f {key}")
    # Nodes cannot be kept to loopback, so their namespaces, which have no way out, stand guard.
    on_nodes = {**VARIABLES, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    machines = {name: Machine(name, work, key, on_nodes) for name in NODES}
    sampler = "multinest" if options.ranks > 1 else "slice"
    run = f"batse --archive s3://bursts/archive --sampler {sampler} --set fit.ranks={options.ranks}"
    # Burst 7 is set by hand, so that there are enough fits to lose one.
    run += " --set bursts.7.source=tte --set bursts.7.window=[-0.1,1.1] --set report.max_bursts=0"
    if options.launcher == "ray-up":
        cluster = RayUp(work, key, options.ranks)
    else:
        cluster = Slurm(work, machines, options.ranks, OBJECT_STORE_BYTES)
        run += f" --set store={work}/store.zarr"
        command(work, f"grbsearch fetch {run} --out s3://bursts/results")
        s3.rm("bursts/archive", recursive=True)
        cluster.try_faults(f"{run} --out {work}/cancelled")
    cluster.submit(f"{run} --out s3://bursts/results")

    victim = machines["worker2"]
    wait_for(
        lambda: cluster.ended() or (saved_fits(s3) and freeze_a_task(victim)), "a fit on worker2"
    )
    check(not cluster.ended(), "the workers screen and fit")
    victim.vanish()
    early = saved_fits(s3)
    print(f"worker2 vanished, with {len(early)} fits saved", flush=True)
    output = cluster.finish()

    check("its node was lost" in output, "the lost node's task was tried again")
    check(early.items() <= saved_fits(s3).items(), "no saved fit was done again")
    check(s3.exists("bursts/results/report.html"), "the report is in the bucket")
    outputs = [output.encode(), *s3.cat(s3.find("bursts/results")).values()]
    secrets = [SECRET, *cluster.tokens]
    check(not any(s.encode() in text for s in secrets for text in outputs), "no secret shows")
    command(work, f"grbsearch run {run} --out {work}/local")
    same = tables("s3://bursts/results") == tables(work / "local")
    check(same, f"the tables, with {len(saved_fits(s3))} fits, equal those of a private Ray")


class RayUp:
    """deploy/on-premises.yaml, driven by the commands in the docs."""

    def __init__(self, work, key, cpus):
        self.work, self.file = work, work / "on-premises.yaml"
        config = yaml.safe_load((CHECKOUT / "deploy/on-premises.yaml").read_text())
        head, *workers = NODES.values()
        config["provider"].update(head_ip=head, worker_ips=workers)
        config["auth"].update(ssh_user="root", ssh_private_key=str(key))
        config["setup_commands"][0] = "test -x ~/grbsearch-source/deploy/setup_node.sh"
        for role, count in (("head", 0), ("worker", cpus)):
            sizes = f" --num-cpus={count} --object-store-memory={OBJECT_STORE_BYTES}"
            config[f"{role}_start_ray_commands"][-1] += sizes
        self.file.write_text(yaml.safe_dump(config))
        command(work, f"ray up --yes --disable-usage-stats {self.file}")
        self.tokens = [Path(HOME, ".ray/auth_token").read_text().strip()]
        check(True, "ray up")

    def on_head(self, text):
        return command(self.work, f"ray exec {self.file} {shlex.quote(text)}")

    def submit(self, arguments):
        self.on_head(f"ray job submit --no-wait --submission-id run -- grbsearch run {arguments}")

    def ended(self):
        logs = self.work.glob("head/ray/session_2*/logs/job-driver-run.log")
        return any(word in log.read_text() for log in logs for word in ("results: ", "Error: "))

    def finish(self):
        check(
            "running: fit" in self.on_head("grbsearch status batse --out s3://bursts/results"),
            "status sees the run",
        )
        output = self.on_head("ray job logs --follow run")
        check("succeeded" in output, "the job succeeded")
        stranger = "RAY_AUTH_TOKEN=wrong ray job list --address http://127.0.0.1:8265"
        check(
            "refused" in self.on_head(f"{stranger} &> /dev/null || echo ref''used"),
            "a wrong token is refused",
        )
        check(socket.socket().connect_ex((NODES["head"], 8265)) != 0, "the dashboard is closed")
        command(self.work, f"ray down --yes {self.file}")
        check(True, "ray down")
        return output


def start_bucket(work):
    with (work / "moto.log").open("w") as log:
        server = [sys.executable, "-m", "moto.server", "-H", LAPTOP, "-p", str(S3_PORT)]
        subprocess.Popen(server, stdout=log, stderr=log)
    write_demo_archive(work / "archive")
    wait_for(lambda: socket.socket().connect_ex((LAPTOP, S3_PORT)) == 0, "moto")
    s3 = fsspec.filesystem("s3", use_listings_cache=False)
    s3.mkdir("bursts")
    s3.put(str(work / "archive"), "bursts/archive", recursive=True)
    return s3


def saved_fits(s3):
    """Each fit's file. It holds the time taken, so a fit done again has other bytes."""
    names = [name for name in s3.find("bursts/results/work/fits") if name.endswith(".npz")]
    return s3.cat(names) if names else {}


def freeze_a_task(machine):
    """Stop a task in mid-run, so that it is sure to be lost with its machine."""
    for process in psutil.Process(machine.process.pid).children(recursive=True):
        with suppress(psutil.Error):
            if process.cmdline()[:1] == ["ray::execute"]:
                process.suspend()
                if process.cmdline()[:1] == ["ray::execute"]:
                    return True
                process.resume()
    return False


def tables(out):
    with fsspec.open(f"{out}/bursts.ecsv") as bursts, fsspec.open(f"{out}/evidences.ecsv") as file:
        evidences = Table.read(io.BytesIO(file.read()), format="ascii.ecsv")
        evidences.remove_column("seconds")
        return bursts.read(), [repr(tuple(row)) for row in evidences]


if __name__ == "__main__":
    main()
