"""Start a private Ray on this machine, or join a cluster."""

import logging
import math
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import yaml

from grbsearch.core.errors import ConfigError
from grbsearch.core.urls import redact
from grbsearch.engine.local_ray import BOOTSTRAP, QUIET, local_ray
from grbsearch.engine.settings import ClusterSettings
from grbsearch.engine.worker import file_stamp

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 60


@dataclass(frozen=True)
class Cluster:
    """A running Ray."""

    is_local: bool

    def node_sizes(self) -> list[int]:
        """The CPUs of each live node. An autoscaler changes this."""
        import ray

        return [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]

    def dead_nodes(self) -> set[str]:
        import ray

        return {node["NodeID"] for node in ray.nodes() if not node["Alive"]}

    @property
    def autoscaler_log(self) -> Path | None:
        """Where the autoscaler's log is, if this is the head of a cluster that has one."""
        from ray._private.worker import global_worker

        node: Any = global_worker.node
        return None if self.is_local else Path(node.get_logs_dir_path(), "monitor.log")

    def shares(self, file: str) -> bool:
        """Whether every worker, now or later, finds the driver's `file` at the same path."""
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        # Only a batch job is sure to gain no node.
        if self.is_local or "SLURM_JOB_ID" not in os.environ:
            return self.is_local
        look = ray.remote(num_cpus=0)(file_stamp)
        places = [
            NodeAffinitySchedulingStrategy(n["NodeID"], False) for n in ray.nodes() if n["Alive"]
        ]
        stamps = [look.options(scheduling_strategy=place).remote(file) for place in places]
        try:
            return set(ray.get(stamps, timeout=_LOOK_SECONDS)) == {file_stamp(file)}
        except (OSError, ray.exceptions.RayError):
            return False

    @property
    def cpus(self) -> int:
        return sum(self.node_sizes())

    def require_node_with(self, cpus: int) -> None:
        """Refuse a task that no node could ever run, which Ray would leave waiting."""
        sizes = self.node_sizes()
        largest = max([*sizes, *([] if self.is_local else _sizes_to_come(len(sizes)))], default=0)
        # A head that runs no task says nothing of the workers that are yet to join it.
        if 0 < largest < cpus:
            raise ConfigError(
                f"fit.ranks: a task needs {cpus} CPUs on one node, but the largest node has "
                f"{largest:g}. Lower fit.ranks, or add a larger node."
            )


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Cluster]:
    """Ray for the length of the block. A local one is stopped at its end."""
    address = settings.address or os.environ.get("RAY_ADDRESS") or "local"
    os.environ.update(QUIET)
    ray = local_ray(settings.cpus) if address == "local" else _joined(address)
    with ray, _terminate_as_interrupt():
        yield Cluster(is_local=address == "local")


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, at which Ray would abort without cleaning up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _joined(address: str) -> Iterator[None]:
    import ray

    if ray.is_initialized():
        yield
        return
    try:
        if address != "auto":
            _knock(address)
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise ConfigError(
            f"cluster.address: cannot join Ray at {redact(address)}: {redact(str(error))}"
        ) from error
    try:
        yield
    finally:
        ray.shutdown()


def _knock(address: str) -> None:
    """Fail at once where Ray would go on trying for minutes."""
    parts = urlsplit(f"//{address}")
    if "://" in address or not parts.hostname or not parts.port:
        raise ValueError(
            "give `auto` or the head's HOST:PORT, and run grbsearch on a node of the cluster. "
            "For a private Ray, give `local`."
        )
    socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()


def _sizes_to_come(live_nodes: int) -> list[float]:
    """CPUs of the nodes that `ray up` may yet start, from the file it leaves on the head."""
    try:
        config = yaml.safe_load((Path.home() / BOOTSTRAP).read_text()) or {}
    except (OSError, yaml.YAMLError):
        return []
    kinds = config.get("available_node_types", {}).values()
    sizes = [kind.get("resources", {}).get("CPU") for kind in kinds if kind.get("max_workers", 1)]
    # Machines of your own show their size only once they have joined.
    unknown = math.inf if live_nodes <= config.get("max_workers", 0) else 0
    return [unknown if size is None else size for size in sizes]
