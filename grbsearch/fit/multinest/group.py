"""A group of MultiNest ranks, started once and then given one job after another."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import psutil

from grbsearch.fit.multinest.installation import Installation, find_installation
from grbsearch.fit.multinest.messages import Failed, Finished, Working
from grbsearch.fit.result import FitError
from grbsearch.fit.sampling.target import Deadline

STALL_LIMIT = 120.0
"""Seconds that a rank may go without progress before it counts as hung."""
_POLL = 0.1
_LONGEST_SOCKET_FOLDER = 60

# With these, mpiexec would spread the ranks over a batch job's nodes, or join the caller's MPI job.
_SCHEDULER_VARIABLES = ("SLURM", "PBS_", "LSB_", "PE_HOSTFILE", "PMI_", "PMIX_", "OMPI_COMM_WORLD")
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_DEFAULTS = {
    # The caller reserved the CPUs, so Open MPI 4 and 5 must neither count slots nor bind cores.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # All ranks are on this node: shared memory and loopback only, and no ssh.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
    "OMPI_MCA_plm_rsh_agent": "false",
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_IFACE": "lo0" if sys.platform == "darwin" else "lo",
    "UCX_TLS": "self,sm",
    # MultiNest's C interface needs an executable stack, which glibc 2.41 refuses by default.
    "GLIBC_TUNABLES": "glibc.rtld.execstack=2",
}


def rank_environment(installation: Installation) -> dict[str, str]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(_SCHEDULER_VARIABLES)}
    environment = _DEFAULTS | inherited | dict.fromkeys(_ONE_THREAD, "1")
    variable = "DYLD_LIBRARY_PATH" if sys.platform == "darwin" else "LD_LIBRARY_PATH"
    folders = [str(installation.libraries), environment.get(variable)]
    environment[variable] = os.pathsep.join(filter(None, folders))
    # Ranks must import the same code as the caller, however the caller came by it.
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    return environment


class RankGroup:
    """After any exception the group is closed, and a new one must be started."""

    def __init__(self, n_ranks: int, deadline: Deadline) -> None:
        installation = find_installation(n_ranks)
        self.n_ranks = n_ranks
        self.pids: list[int] = []
        self._ranks: list[Connection] = []
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        short = len(tempfile.gettempdir()) <= _LONGEST_SOCKET_FOLDER
        with (
            tempfile.TemporaryDirectory(dir=None if short else "/tmp") as folder,
            socket.socket(socket.AF_UNIX) as server,
        ):
            address = f"{folder}/ranks"
            server.bind(address)
            server.listen(n_ranks)
            launcher = [installation.launcher, "-n", str(n_ranks)] if installation.launcher else []
            rank = [sys.executable, "-P", "-m", f"{__package__}.rank"]
            self._process = subprocess.Popen(
                [*launcher, *rank, address, str(installation.libraries), str(n_ranks)],
                env=rank_environment(installation),
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
            )
            try:
                self._accept(server, deadline)
            except BaseException:
                self.close()
                raise
        self.pids = self._exchange([None] * n_ranks, deadline)

    def map(self, jobs: Sequence[Callable[[Deadline], Any]], deadline: Deadline) -> list[Any]:
        """The jobs' results. Each rank starts with one, and takes the next when it is free."""
        self._log.truncate(0)
        return self._exchange(jobs, deadline)

    @property
    def usable(self) -> bool:
        # An idle rank says nothing, so anything to read is the end of its connection.
        return bool(self._ranks) and self._process.poll() is None and not wait(self._ranks, 0)

    def close(self) -> None:
        family = []
        if self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = psutil.Process(self._process.pid).children(recursive=True)
        while self._ranks:
            self._ranks.pop().close()
        # Given a moment, mpiexec removes its own temporary files.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(3 if family else 0)
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        self._process.kill()
        self._process.wait()
        self._log.close()

    def _accept(self, server: socket.socket, deadline: Deadline) -> None:
        started = time.monotonic()
        while len(self._ranks) < self.n_ranks:
            deadline.check()
            if wait([server], _POLL):
                self._ranks.append(Connection(server.accept()[0].detach()))
            elif self._process.poll() is not None or time.monotonic() > started + STALL_LIMIT:
                raise self._error("MultiNest's ranks did not start")

    def _exchange(self, jobs: Sequence[Any], deadline: Deadline) -> list[Any]:
        try:
            return self._answers(jobs, deadline)
        except (EOFError, OSError):
            # MultiNest's fatal errors exit with status 0, so only an answer shows success.
            error = self._error("a MultiNest rank ended before it finished")
            self.close()
            raise error from None
        except BaseException:
            self.close()
            raise

    def _answers(self, jobs: Sequence[Any], deadline: Deadline) -> list[Any]:
        """A job of None is not sent: its answer comes unasked."""
        answers: list[Any] = [None] * len(jobs)
        waiting = iter(enumerate(jobs))
        tasks: dict[Connection, int] = {}
        progress: dict[Connection, int] = {}
        # Counting polls, not the clock, means that a suspended machine is not taken for a hang.
        idle: dict[Connection, float] = {}
        while True:
            free = [rank for rank in self._ranks if rank not in tasks]
            for rank, (index, job) in zip(free, waiting, strict=False):
                tasks[rank], progress[rank], idle[rank] = index, -1, 0.0
                if job is not None:
                    rank.send(job)
            if not tasks:
                return answers
            deadline.check()
            before = time.monotonic()
            ready = wait(list(tasks), _POLL)
            waited = min(time.monotonic() - before, 2 * _POLL)
            for rank in list(tasks):
                idle[rank] += waited
                message = rank.recv() if rank in ready else Working(progress[rank])
                if isinstance(message, Failed):
                    raise self._error(f"a MultiNest rank failed: {message.cause}")
                if isinstance(message, Finished):
                    answers[tasks.pop(rank)] = message.result
                elif message.progress != progress[rank]:
                    progress[rank], idle[rank] = message.progress, 0.0
                elif idle[rank] > STALL_LIMIT:
                    raise self._error(f"a MultiNest rank hung: no progress in {STALL_LIMIT:g} s")

    def _error(self, what: str) -> FitError:
        self._log.seek(0)
        lines = [
            line.strip("*-= ") for line in self._log.read().decode(errors="replace").split("\n")
        ]
        last = " / ".join([line for line in lines if line][-6:])
        return FitError(f"{what}. Its last output: {last}" if last else what)
