"""Start a private Ray on this machine, or join a cluster."""

import logging
import os
import secrets
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from grbsearch.campaign.config import ClusterSettings
from grbsearch.campaign.worker import REAL_HOME
from grbsearch.errors import ConfigError
from grbsearch.urls import redact

_BOOTSTRAP = "ray_bootstrap_config.yaml"

# Ray reads these when it is imported.
_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Listen on loopback only.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# Tasks carry a light curve each, so Ray's default of 30% of memory would lie idle.
_OBJECT_STORE_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Cluster:
    """A running Ray."""

    is_local: bool

    @property
    def cpus(self) -> int:
        """CPUs now in the cluster; an autoscaler changes this."""
        import ray

        return int(ray.cluster_resources().get("CPU", 0))

    def require_node_with(self, cpus: int) -> None:
        """Refuse a task that no node could ever run, which Ray would leave waiting."""
        import ray

        sizes = [node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]]
        largest = int(max(sizes + ([] if self.is_local else _autoscaler_node_sizes())))
        if cpus > largest:
            raise ConfigError(
                f"fit.ranks: a task needs {cpus} CPUs on one node, but the largest node has "
                f"{largest}. Lower fit.ranks, or add a larger node."
            )


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Cluster]:
    """Ray for the length of the block. A local one is stopped at its end."""
    address = settings.address or os.environ.get("RAY_ADDRESS") or "local"
    os.environ.update(_ALWAYS)
    with _local_ray(settings) if address == "local" else _remote_ray(address):
        yield Cluster(is_local=address == "local")


@contextmanager
def _local_ray(settings: ClusterSettings) -> Iterator[None]:
    # Ray asks the cloud providers' metadata addresses where it is, whatever the usage setting,
    # unless its home folder has a bootstrap file. So its processes get a home of their own.
    with tempfile.TemporaryDirectory(prefix="grbsearch-home-") as home:
        (Path(home) / _BOOTSTRAP).write_text("{}\n")
        # Ray would make this token itself, and announce it on the terminal.
        (Path(home) / ".ray").mkdir()
        (Path(home) / ".ray" / "auth_token").write_text(secrets.token_hex(32))
        guard = {
            **_LOCAL,
            "HOME": home,
            REAL_HOME: str(Path.home()),
            "PYTHONUSERBASE": site.getuserbase(),
        }
        with _environment(_LOCAL):
            import ray
            from ray._private import ray_constants

        # The environment comes too late for a program that had imported Ray already.
        ray_constants.ENABLE_RAY_CLUSTER = False
        if ray.is_initialized():
            raise ConfigError("Ray is already running here: set cluster.address to auto to use it")
        try:
            with _environment(guard):
                ray.init(
                    address="local",
                    num_cpus=settings.cpus,
                    num_gpus=0,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                )
            yield
        finally:
            ray.shutdown()


@contextmanager
def _remote_ray(address: str) -> Iterator[None]:
    import ray

    if ray.is_initialized():
        yield
        return
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise ConfigError(
            f"cluster.address: cannot join Ray at {redact(address)}: {redact(str(error))}"
        ) from error
    try:
        yield
    finally:
        ray.shutdown()


def _autoscaler_node_sizes() -> list[float]:
    """CPUs of the nodes that `ray up` may yet start, from the file it leaves on the head."""
    try:
        config = yaml.safe_load((Path.home() / _BOOTSTRAP).read_text()) or {}
    except OSError:
        return []
    kinds = config.get("available_node_types", {}).values()
    return [k.get("resources", {}).get("CPU", 0) for k in kinds if k.get("max_workers", 1) > 0]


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
