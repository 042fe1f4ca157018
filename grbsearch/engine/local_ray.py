"""A private Ray that talks to this machine only, and leaves no process behind."""

import logging
import os
import secrets
import signal
import site
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from grbsearch.core.errors import ConfigError, GrbsearchError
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


class ClusterError(GrbsearchError):
    """Ray cannot run any task, so no burst is to blame."""


def private_environment(home: Path) -> dict[str, str]:
    """Furnish `home`, and return the variables that keep a Ray on this machine.

    Ray asks the cloud providers' metadata addresses where it is, whatever the usage setting,
    unless its home folder has a bootstrap file. So its processes get a home of their own.
    """
    (home / ".ray").mkdir(mode=0o700, parents=True)
    (home / BOOTSTRAP).write_text("{}\n")
    # Ray would make this token itself, and announce it on the terminal.
    token = home / ".ray" / "auth_token"
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    return {
        **QUIET,
        **_LOCAL,
        "HOME": str(home),
        REAL_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
    }


@contextmanager
def local_ray(cpus: int | None) -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="grbsearch-home-") as home:
        guard = private_environment(Path(home))
        with _environment({**QUIET, **_LOCAL}):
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
                        _start(cpus or _allowed_cpus())
                except Exception as error:  # Ray raises bare Exceptions.
                    if attempts_left:
                        _log.warning("Ray did not start, and will be tried again")
                        continue
                    raise ClusterError(f"cannot start Ray on this machine: {error}") from error
                yield
                return


def _start(cpus: int | None) -> None:
    import ray

    store_bytes = _OBJECT_STORE_BYTES_PER_CPU * (cpus or os.cpu_count() or 1)
    ray.init(
        address="local",
        num_cpus=cpus,
        num_gpus=0,
        object_store_memory=max(_OBJECT_STORE_BYTES, store_bytes),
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
            _kill(_with_descendants(family))
            forget_token()


def _allowed_cpus() -> int | None:
    """The CPUs that `taskset` or a batch system leaves us, which Ray does not look at."""
    if not hasattr(os, "sched_getaffinity"):
        return None
    allowed = len(os.sched_getaffinity(0))
    return allowed if allowed < (os.cpu_count() or 0) else None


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


def _kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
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
