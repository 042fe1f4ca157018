"""A private Ray that talks to this machine only, and leaves no process behind."""

import logging
import os
import secrets
import shutil
import signal
import site
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from grbsearch.core.errors import ConfigError, GrbsearchError
from grbsearch.core.scratch import short_temporary_folder
from grbsearch.engine.worker import REAL_HOME

_log = logging.getLogger(__name__)

BOOTSTRAP = "ray_bootstrap_config.yaml"
"""The file in which `ray up` describes the cluster, in the head node's home folder."""

QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
"""Ray reads these when it is imported."""

_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Listen on loopback only.
    "RAY_worker_niceness": "0",  # Ray's default of 15 starves the fits on a busy machine.
    "RAY_enable_metrics_collection": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# Ray's default, 30% of memory, would lie idle: each task holds one burst and one result.
_OBJECT_STORE_BYTES = 256 * 2**20
_OBJECT_STORE_BYTES_PER_CPU = 16 * 2**20
# Ray gives its agents 15 s to start, which a busy machine or a cold network disk can exceed.
_START_ATTEMPTS = 3
# Ray adds up to 64 characters to make the path of a socket, which may have 103.
_LONGEST_FOLDER = 39
_FOLDER_BYTES = 16 * 2**20


class ClusterError(GrbsearchError):
    """Ray cannot run any task, so no burst is to blame."""


def private_home(home: Path) -> dict[str, str]:
    """Furnish `home`, and return the variables that give it to Ray's processes.

    Ray asks the cloud providers' metadata addresses where it is, whatever the usage setting,
    unless its home folder has a bootstrap file.
    """
    (home / ".ray").mkdir(mode=0o700, parents=True)
    (home / BOOTSTRAP).write_text("{}\n")
    # A container's user may have no home at all, which `Path.home` refuses.
    real_home = os.path.expanduser("~")  # noqa: PTH111
    return {**QUIET, "HOME": str(home), REAL_HOME: real_home, "PYTHONUSERBASE": site.getuserbase()}


def private_environment(home: Path) -> dict[str, str]:
    """`private_home`, with a token and the variables that keep a Ray on this machine."""
    variables = private_home(home)
    # Ray would make this token itself, and announce it on the terminal.
    token = home / ".ray" / "auth_token"
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    return variables | _LOCAL


def import_ray() -> None:
    """Import Ray as a private one needs it. It reads its settings only once."""
    with _environment({**QUIET, **_LOCAL}):
        import ray  # noqa: F401


@contextmanager
def ray_folder() -> Iterator[Path]:
    """A folder of this run's own for Ray's sockets and logs, where other users' cannot clash."""
    folder = short_temporary_folder(_LONGEST_FOLDER, _FOLDER_BYTES, os.environ.get("RAY_TMPDIR"))
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def local_ray(cpus: int | None) -> Iterator[None]:
    with ray_folder() as folder:
        guard = private_environment(folder / "home") | {"RAY_TMPDIR": str(folder)}
        import_ray()
        import ray
        from ray._private import ray_constants

        if ray.is_initialized():
            raise ConfigError("Ray is already running here: set cluster.address to auto to use it")
        # The environment comes too late for a program that had imported Ray already.
        ray_constants.ENABLE_RAY_CLUSTER = False
        for attempts_left in reversed(range(_START_ATTEMPTS)):
            with _cleared_up() as services:
                try:
                    with _environment(guard), _noting_children(services):
                        _start(cpus or allowed_cpus(), folder)
                except Exception as error:  # Ray raises bare Exceptions.
                    if attempts_left:
                        _log.warning("Ray did not start, and will be tried again")
                        continue
                    raise ClusterError(f"cannot start Ray on this machine: {error}") from error
                yield
                return


def _start(cpus: int, folder: Path) -> None:
    import ray

    store_bytes = _OBJECT_STORE_BYTES_PER_CPU * cpus
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=0,
        object_store_memory=max(_OBJECT_STORE_BYTES, store_bytes),
        _temp_dir=str(folder),
        include_dashboard=False,
        log_to_driver=False,
        logging_level=logging.ERROR,
    )


@contextmanager
def _cleared_up() -> Iterator[set[psutil.Process]]:
    """Stop Ray at the end, with the processes put in the set and all that they started."""
    import ray
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    # A process remembers the first token that it read, which may be another Ray's.
    forget_token = AuthenticationTokenLoader.instance().reset_cache
    forget_token()
    services: set[psutil.Process] = set()
    try:
        yield services
    finally:
        with _uninterrupted():
            # Ray stops only its own services. An mpiexec, or a busy worker, can outlive them.
            family = _with_descendants(services)
            ray.shutdown()
            kill_with_descendants(family)
            forget_token()


def allowed_cpus() -> int:
    """The CPUs left by a container's quota, and by `taskset` or a batch system. At least one."""
    import_ray()
    from ray._private.utils import _get_docker_cpus

    # Ray rounds a quota down, even to nothing, and does not look at the affinity.
    cpus = min(int(_get_docker_cpus() or sys.maxsize), os.cpu_count() or 1)
    if hasattr(os, "sched_getaffinity"):
        cpus = min(cpus, len(os.sched_getaffinity(0)))
    return max(1, cpus)


@contextmanager
def _noting_children(started: set[psutil.Process]) -> Iterator[None]:
    before = set(psutil.Process().children())
    try:
        yield
    finally:
        started |= set(psutil.Process().children()) - before


def _with_descendants(processes: Iterable[psutil.Process]) -> set[psutil.Process]:
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            found |= {process, *process.children(recursive=True)}
    return found


def kill_with_descendants(processes: Iterable[psutil.Process]) -> None:
    for process in _with_descendants(processes):
        with suppress(psutil.Error):  # psutil makes sure that the id has not been reused.
            process.kill()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not cut the clearing up short."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
