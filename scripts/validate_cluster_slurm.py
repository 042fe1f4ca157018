"""A real Slurm for validate_cluster.py, from Debian's slurmctld, slurmd, slurm-client and munge.

The controller is on the login node. Each node's own name gives 127.0.1.1, as Debian sets it up,
and a job has a long TMPDIR. Nothing outside the namespaces is read or changed.
"""

import os
import secrets
import shlex
import subprocess
import sys

from validate_cluster_hosts import CHECKOUT, LAPTOP, NODES, check, command, shell, wait_for

SCRIPT = CHECKOUT / "deploy/slurm.sh"
CONFIG = """
ClusterName=test
SlurmctldHost=login({login})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir=/tmp/slurmd
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile=/tmp/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile=/tmp/slurmd.log
SlurmdParameters=config_overrides
SlurmdTimeout=60
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    """deploy/slurm.sh under `sbatch`, as in the docs."""

    def __init__(self, work, machines, cpus, object_store_bytes):
        self.work, self.machines, self.tokens = work, machines, []
        (folder := work / "slurm").mkdir()
        nodes = "".join(f"NodeName={name} CPUs={cpus} RealMemory=1000\n" for name in NODES)
        (folder / "slurm.conf").write_text(CONFIG.format(login=LAPTOP, folder=folder) + nodes)
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\nCgroupAutomount=no\n")
        (folder / "key").touch(mode=0o600)
        (folder / "key").write_bytes(secrets.token_bytes(128))
        temporary = work / ("job-temporary-folder-" * 3)
        temporary.mkdir()
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        self.variables = (
            f"GRBSEARCH_ENV={sys.prefix} GRBSEARCH_OBJECT_STORE_BYTES={object_store_bytes} "
            f"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1 TMPDIR={temporary}"
        )
        files = " ".join(f"--{kind}-file={folder}/munge.{kind}" for kind in ("pid", "log", "seed"))
        shell(f"""
            hostname login
            {_hosts(folder, "login")}
            munged --force --key-file={folder}/key --socket={folder}/munge.socket {files}
            slurmctld
        """)
        for name, machine in machines.items():
            machine.run(f"{_hosts(folder, name)}; SLURM_CONF={folder}/slurm.conf slurmd")
        wait_for(lambda: self.ask("sinfo -h -N -o %T").split() == ["idle"] * len(NODES), "slurmd")
        check(True, self.ask("sinfo --version"))

    def ask(self, text):
        return subprocess.run(shlex.split(text), capture_output=True, text=True).stdout.strip()

    def submit(self, arguments, variables=""):
        self.log = self.work / f"job-{secrets.token_hex(2)}.log"
        sbatch = f"sbatch --parsable --output={self.log} --nodes={len(NODES)} {SCRIPT}"
        self.job = command(self.work, f"{self.variables} {variables} {sbatch} {arguments}").strip()

    def ended(self):
        return not self.ask(f"squeue -h -j {self.job} -t PENDING,CONFIGURING,RUNNING")

    def wait(self):
        """The job's exit status and output."""
        wait_for(self.ended, "the job to end")
        status = self.ask(f"scontrol show job {self.job}").split("ExitCode=")[1].split(":")[0]
        return int(status), self.log.read_text()

    def leftovers(self, names=NODES):
        folders = [self.machines[name].folder for name in names]
        return [path for folder in folders for path in (*folder.glob("grb-*"), *folder.glob("ray"))]

    def finish(self):
        status, output = self.wait()
        check(status == 0, "the job succeeded")
        check(
            f"head at {NODES['head']}:" in output, "the workers were given the head's real address"
        )
        check(not self.leftovers(["head", "worker1"]), "Ray left nothing in /tmp")
        return output

    def try_faults(self, arguments):
        """Jobs that must end early, and leave the nodes as they were."""
        self.submit(arguments, variables="GRBSEARCH_HEAD_ADDRESS=127.0.1.1")
        status, output = self.wait()
        told = "cannot reach the head" in output and "Traceback" not in output
        check(status == 2 and told, "a worker that cannot start ends the job, with the cause")
        self.submit(arguments)
        wait_for(lambda: self.ended() or "ray: cluster" in self.output(), "the cluster")
        check(len(self.leftovers()) == len(NODES), "each node has a folder of the job's own")
        self.ask(f"scancel {self.job}")
        wait_for(lambda: not self.ask("squeue -h"), "the job to be cleared")
        check(not self.leftovers(), "a cancelled job leaves nothing in /tmp")

    def output(self):
        return self.log.read_text() if self.log.exists() else ""


def _hosts(folder, own):
    """A command that gives a machine Debian's /etc/hosts, and no other way to look up a name."""
    addresses = {"localhost": "127.0.0.1", "login": LAPTOP, **NODES, own: "127.0.1.1"}
    (hosts := folder / f"hosts-{own}").write_text(
        "".join(f"{a} {n}\n" for n, a in addresses.items())
    )
    (switch := folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
    return f"mount --bind {hosts} /etc/hosts; mount --bind {switch} /etc/nsswitch.conf"
