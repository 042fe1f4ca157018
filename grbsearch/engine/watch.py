"""Follow a cluster's size, and say why workers do not come."""

import logging
import re
import time

from grbsearch.engine.cluster import Cluster
from grbsearch.engine.local_ray import ClusterError
from grbsearch.engine.worker import one_line

_log = logging.getLogger(__name__)

_REFUSAL = re.compile(r"Failed to launch \S+ node\(?s\)? of type ([\w.-]+)[.:](?: (.*))?$", re.M)
_BROKEN = re.compile(r"Ray installation failed on instance \S+: (.*)")
_QUOTA = re.compile(r"quota|VcpuLimitExceeded|MaxSpotInstanceCountExceeded", re.IGNORECASE)
# Machines that have just stopped still count against a quota, for a short while.
_QUOTA_SECONDS = 60.0
_QUOTA_ADVICE = "Ask for a larger quota, or choose smaller workers: see docs/cluster.md."


class Watch:
    """Does not let a run wait for ever, or in silence, on a node that never comes."""

    def __init__(self, cluster: Cluster, patience: float) -> None:
        self._cluster = cluster
        self._patience = patience
        self._stranded_since: float | None = None
        self._refusals: dict[str, str] = {}
        self._log = cluster.autoscaler_log
        self._read = 0
        self._news()  # What earlier runs were refused is no news.

    def survey(self, widest: int) -> int:
        """The cluster's CPUs. `widest` is the most that a pending task needs on one node."""
        sizes = self._cluster.node_sizes()
        news = self._news()
        broken = [("new", f"its set-up failed: {text}") for text in _BROKEN.findall(news)]
        for kind, text in (*_REFUSAL.findall(news), *broken):
            cause = one_line(text) or f"see {self._log}"
            if kind not in self._refusals:
                advice = f" {_QUOTA_ADVICE}" if _QUOTA.search(cause) else ""
                _log.warning("a `%s` worker could not be started: %s%s", kind, cause, advice)
            self._refusals[kind] = cause
        if widest <= max(sizes, default=0):
            self._stranded_since = None
        else:
            self._wait_for(widest, " ".join(self._refusals.values()))
        return sum(sizes)

    def _news(self) -> str:
        """The autoscaler's new lines. Only its log tells why a launch failed."""
        if self._log is None or not self._log.exists():
            return ""
        with self._log.open("rb") as log:
            # The log starts again when it is rotated.
            log.seek(self._read if self._read <= self._log.stat().st_size else 0)
            news = log.read()
            self._read = log.tell()
        return news.decode(errors="replace")

    def _wait_for(self, cpus: int, refusals: str) -> None:
        self._cluster.require_node_with(cpus)
        wanted = "a worker node" if cpus == 1 else f"a node with {cpus} CPUs"
        if self._stranded_since is None:
            self._stranded_since = time.monotonic()
            _log.warning("waiting for %s to join the cluster", wanted)
            return
        waited = time.monotonic() - self._stranded_since
        if waited > _QUOTA_SECONDS and _QUOTA.search(refusals):
            raise ClusterError(f"the cloud refuses {wanted}: {refusals} {_QUOTA_ADVICE}")
        if waited > self._patience:
            raise ClusterError(
                f"waited {self._patience:g} s (cluster.task_timeout) for {wanted}, and none "
                f"joined. Add one, and run the command again. {refusals}".strip()
            )
