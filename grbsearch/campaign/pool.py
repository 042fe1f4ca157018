"""Ray tasks and actors, with a time limit, retries and a bound on pending work."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from grbsearch.campaign import worker
from grbsearch.campaign.cluster import Cluster
from grbsearch.campaign.config import ClusterSettings
from grbsearch.campaign.worker import Failure

# Losing a spot node is no fault of the task, so it has an allowance of its own.
_NODE_LOSSES = 10
_POLL_SECONDS = 1.0


@dataclass
class Job:
    """A packed call, and what to do with its result or its `Failure`."""

    packed: bytes
    finish: Callable[[Any], None]
    cpus: int = 1
    crashes: int = 0
    node_losses: int = 0
    submitted: float = 0.0


class TaskPool:
    """Runs jobs as Ray tasks."""

    def __init__(self, cluster: Cluster, settings: ClusterSettings) -> None:
        import ray

        self._cluster = cluster
        self._settings = settings
        # Retries are ours, since Ray's would hide the cause of the last crash.
        self._task = ray.remote(max_retries=0)(worker.execute)
        self._waiting: deque[Job] = deque()
        self._running: dict[Any, Job] = {}
        self._cpus = cluster.cpus
        self._cpus_checked = time.monotonic()
        self._widest = 0

    @property
    def capacity(self) -> int:
        """More tasks than CPUs, so that an autoscaler sees demand and grows step by step."""
        return 3 * self._cpus + 8

    @property
    def has_room(self) -> bool:
        return len(self._waiting) + len(self._running) < self.capacity

    @property
    def is_idle(self) -> bool:
        return not self._waiting and not self._running

    def add(self, job: Job) -> None:
        if job.cpus > self._widest:
            self._cluster.require_node_with(job.cpus)
            self._widest = job.cpus
        self._waiting.append(job)

    def advance(self) -> None:
        """Submit what there is room for, and finish a job if one ends soon."""
        import ray

        if time.monotonic() - self._cpus_checked > 5 * _POLL_SECONDS:
            self._cpus, self._cpus_checked = self._cluster.cpus, time.monotonic()
        while self._waiting and len(self._running) < self.capacity:
            job = self._waiting.popleft()
            job.submitted = time.monotonic()
            self._running[self._submit(job)] = job
        references = list(self._running)
        if not references or not ray.wait(references, timeout=_POLL_SECONDS)[0]:
            return
        for reference in ray.wait(references, num_returns=len(references), timeout=0)[0]:
            self._collect(reference)

    def close(self) -> None:
        import ray

        for reference in self._running:
            ray.cancel(reference, force=True)
        self._running.clear()

    def _submit(self, job: Job) -> Any:
        task = self._task if job.cpus == 1 else self._task.options(num_cpus=job.cpus)
        return task.remote(job.packed, self._settings.task_timeout)

    def _collect(self, reference: Any) -> None:
        import ray
        from ray import exceptions

        job = self._running.pop(reference)
        try:
            outcome = ray.get(reference)
        except exceptions.RayError as error:
            outcome = Failure(self._cause(job, error))
            if isinstance(error, exceptions.NodeDiedError | exceptions.ObjectLostError):
                job.node_losses += 1
                job.crashes -= job.node_losses <= _NODE_LOSSES
        if not isinstance(outcome, Failure):
            job.finish(outcome)
        elif job.crashes < self._settings.task_retries:
            job.crashes += 1
            self._waiting.appendleft(job)
        else:
            job.finish(outcome)

    def _cause(self, job: Job, error: Exception) -> str:
        from ray import exceptions

        limit = self._settings.task_timeout
        if isinstance(error, exceptions.OutOfMemoryError):
            return "its node ran out of memory"
        if not isinstance(error, exceptions.WorkerCrashedError | exceptions.RayActorError):
            return f"{type(error).__name__}: {str(error).strip().splitlines()[-1]}"
        if time.monotonic() - job.submitted >= limit:
            return f"it timed out or crashed (cluster.task_timeout is {limit:g} s)"
        return "its worker process died"


class ActorPool(TaskPool):
    """Runs jobs on long-lived actors, one for each CPU. A dead actor is replaced."""

    def __init__(self, cluster: Cluster, settings: ClusterSettings) -> None:
        import ray

        super().__init__(cluster, settings)
        self._actor_class: Any = ray.remote(num_cpus=1)(worker.ScreenActor)
        self._free: list[Any] = []
        self._busy: dict[Any, Any] = {}
        self._starting: dict[Any, Any] = {}

    @property
    def capacity(self) -> int:
        return max(1, len(self._free) + len(self._busy))

    @property
    def has_room(self) -> bool:
        return len(self._waiting) <= self._cpus

    def advance(self) -> None:
        import ray

        # Work goes only to actors that are up, so none is stranded on one that finds no CPU.
        wanted = min(max(1, self._cpus), len(self._waiting) + len(self._running))
        while len(self._free) + len(self._busy) + len(self._starting) < wanted:
            actor = self._actor_class.remote()
            self._starting[actor.__ray_ready__.remote()] = actor
        if self._starting:
            patience = 0 if self._free or self._busy else _POLL_SECONDS
            for reference in ray.wait(list(self._starting), timeout=patience)[0]:
                self._free.append(self._starting.pop(reference))
        if self._free or self._busy:
            super().advance()

    def close(self) -> None:
        import ray

        for actor in (*self._free, *self._busy.values(), *self._starting.values()):
            ray.kill(actor)

    def _submit(self, job: Job) -> Any:
        actor = self._free.pop()
        reference = actor.execute.remote(job.packed, self._settings.task_timeout)
        self._busy[reference] = actor
        return reference

    def _collect(self, reference: Any) -> None:
        import ray

        actor = self._busy.pop(reference)
        try:
            ray.get(reference)
            self._free.append(actor)
        except ray.exceptions.RayError:
            ray.kill(actor)
        super()._collect(reference)
