"""Ray tasks and actors, with a time limit, retries and a bound on pending work."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from grbsearch.core.urls import redact
from grbsearch.engine import worker
from grbsearch.engine.cluster import Cluster
from grbsearch.engine.local_ray import ClusterError
from grbsearch.engine.settings import ClusterSettings
from grbsearch.storage.steps import Failure

_log = logging.getLogger(__name__)

# Losing a spot node is no fault of the task, so it has an allowance of its own.
_NODE_LOSSES = 10
_NODE_LOST = "its node was lost"
_ACTOR_START_FAILURES = 10
_POLL_SECONDS = 0.5
_SURVEY_SECONDS = 5.0
# Each wait costs in proportion to the tasks pending, so with this many they are gathered in
# batches. Ray's queue keeps the cores busy meanwhile.
_MANY = 100


@dataclass
class Job:
    """A packed call, and what to do with its result or its `Failure`."""

    packed: bytes
    finish: Callable[[Any], None]
    cpus: int = 1
    shared: tuple[Any, ...] = ()
    """Further arguments of the call, from `TaskPool.share`."""
    label: str = "a task"
    failures: int = 0
    node_losses: int = 0
    started: float | None = None
    node: str | None = None


class TaskPool:
    """Runs jobs as Ray tasks."""

    def __init__(self, cluster: Cluster, settings: ClusterSettings) -> None:
        import ray

        self._cluster = cluster
        self._settings = settings
        # Retries are ours, since Ray's would hide the cause of the last crash.
        self._task = ray.remote(max_retries=0)(worker.execute)
        self._wide_tasks = {1: self._task}
        self._waiting: deque[Job] = deque()
        self._running: dict[Any, Job] = {}
        self._cpus = cluster.cpus
        self._surveyed = time.monotonic()
        self._stranded_since: float | None = None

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

    def share(self, value: Any) -> Any:
        """A handle on `value` for many jobs. It is sent once to each node that needs it."""
        import ray

        return ray.put(pickle.dumps(value))

    def add(self, job: Job) -> None:
        if job.cpus not in self._wide_tasks:
            self._cluster.require_node_with(job.cpus)
            self._wide_tasks[job.cpus] = self._task.options(num_cpus=job.cpus)
        self._waiting.append(job)
        self._fill()

    def advance(self) -> None:
        """Wait a moment, finish the jobs that end in it, and submit what there is room for."""
        import ray

        self._fill()
        awaited = self._awaited()
        now = time.monotonic()
        if len(awaited) > _MANY:
            ready = ray.wait(awaited, num_returns=len(awaited), timeout=_POLL_SECONDS)[0]
        elif ready := ray.wait(awaited, timeout=_POLL_SECONDS)[0]:
            ready = ray.wait(awaited, num_returns=len(awaited), timeout=0)[0]
        limit = self._settings.task_timeout
        # What is ready is never late: it may have waited for a stalled driver.
        late = {
            stream
            for stream, job in self._running.items()
            if job.started is not None and now - job.started > limit
        }.difference(ready)
        for stream in ready:
            self._receive(stream)
        for stream in late:
            job = self._release(stream, broken=True)
            self._fail(job, f"it timed out (cluster.task_timeout is {limit:g} s)")
        if now - self._surveyed > _SURVEY_SECONDS:
            self._recall()
            self._survey()
        self._fill()

    def close(self) -> None:
        """Stop whatever still runs."""
        self._waiting.clear()
        for stream in list(self._running):
            self._release(stream, broken=True)

    def _fill(self) -> None:
        while self._waiting and len(self._running) < self.capacity:
            job = self._waiting.popleft()
            job.started = job.node = None
            self._running[self._submit(job)] = job

    def _awaited(self) -> list[Any]:
        return list(self._running)

    def _submit(self, job: Job) -> Any:
        return self._wide_tasks[job.cpus].remote(worker.RELEASE, job.packed, *job.shared)

    def _release(self, stream: Any, *, broken: bool) -> Job:
        import ray

        if broken:
            ray.cancel(stream, force=True)
        return self._running.pop(stream)

    def _receive(self, stream: Any) -> None:
        import ray
        from ray import exceptions

        try:
            outcome = ray.get(next(stream))
        except exceptions.LocalRayletDiedError as error:
            raise ClusterError("Ray has stopped on this machine. Run the command again.") from error
        except exceptions.RayError as error:
            lost = isinstance(error, exceptions.NodeDiedError | exceptions.ObjectLostError)
            cause = _NODE_LOST if lost else _cause(error)
            self._fail(self._release(stream, broken=True), cause, node_lost=lost)
            return
        job = self._running[stream]
        if job.started is None:
            job.started, job.node = time.monotonic(), outcome
            return
        self._release(stream, broken=False)
        if isinstance(outcome, Failure):
            self._fail(job, outcome.cause)
        else:
            job.finish(outcome)

    def _fail(self, job: Job, cause: str, *, node_lost: bool = False) -> None:
        if node_lost and job.node_losses < _NODE_LOSSES:
            job.node_losses += 1
        else:
            job.failures += 1
        if job.failures > self._settings.task_retries:
            _log.warning("%s failed: %s", job.label, cause)
            job.finish(Failure(cause))
        else:
            _log.warning("%s will be tried again: %s", job.label, cause)
            self._waiting.appendleft(job)

    def _recall(self) -> None:
        """Take jobs back from dead nodes. If one just fell silent, Ray waits on it for minutes."""
        dead = self._cluster.dead_nodes()
        for stream in [stream for stream, job in self._running.items() if job.node in dead]:
            self._fail(self._release(stream, broken=True), _NODE_LOST, node_lost=True)

    def _survey(self) -> None:
        """Follow the cluster's size, and do not wait for ever on a node that never comes."""
        sizes = self._cluster.node_sizes()
        self._cpus, self._surveyed = sum(sizes), time.monotonic()
        widest = max((job.cpus for job in (*self._waiting, *self._running.values())), default=0)
        if widest <= max(sizes, default=0):
            self._stranded_since = None
            return
        self._cluster.require_node_with(widest)
        wanted = "a worker node" if widest == 1 else f"a node with {widest} CPUs"
        limit = self._settings.task_timeout
        if self._stranded_since is None:
            self._stranded_since = self._surveyed
            _log.warning("waiting for %s to join the cluster", wanted)
        elif self._surveyed - self._stranded_since > limit:
            raise ClusterError(
                f"waited {limit:g} s (cluster.task_timeout) for {wanted}, and none joined. "
                "Add one, and run the command again."
            )


def _cause(error: Exception) -> str:
    from ray import exceptions

    if isinstance(error, exceptions.OutOfMemoryError):
        return "its node ran out of memory"
    if isinstance(error, exceptions.WorkerCrashedError | exceptions.RayActorError):
        return "its worker process died"
    return f"{type(error).__name__}: {_last_line(error)}"


def _last_line(error: Exception) -> str:
    return redact(str(error).strip().rpartition("\n")[2])


class ActorPool(TaskPool):
    """Runs jobs on long-lived actors, one for each CPU. A dead actor is replaced."""

    def __init__(self, cluster: Cluster, settings: ClusterSettings) -> None:
        import ray

        super().__init__(cluster, settings)
        self._actor_class: Any = ray.remote(num_cpus=1)(worker.ScreenActor)
        self._free: list[Any] = []
        self._busy: dict[Any, Any] = {}
        self._called: dict[Any, Any] = {}
        self._unanswered = 0

    @property
    def capacity(self) -> int:
        """Work goes only to actors that are up, so none is stranded on one that finds no CPU."""
        return len(self._free) + len(self._busy)

    @property
    def has_room(self) -> bool:
        return len(self._waiting) <= self._cpus

    def close(self) -> None:
        import ray

        super().close()
        for actor in (*self._free, *self._called.values()):
            ray.kill(actor)

    def _fill(self) -> None:
        # The actor that finds no CPU is what an autoscaler sees.
        most = self._cpus + (not self._cluster.is_local)
        wanted = min(most, len(self._waiting) + len(self._running))
        for _ in range(wanted - self.capacity - len(self._called)):
            self._call(self._actor_class.remote())
        super()._fill()

    def _call(self, actor: Any) -> None:
        self._called[actor.__ray_ready__.remote()] = actor

    def _awaited(self) -> list[Any]:
        return [*self._running, *self._called]

    def _submit(self, job: Job) -> Any:
        actor = self._free.pop()
        stream = actor.execute.remote(worker.RELEASE, job.packed, *job.shared)
        self._busy[stream] = actor
        return stream

    def _release(self, stream: Any, *, broken: bool) -> Job:
        import ray

        actor = self._busy.pop(stream)
        if broken:
            ray.kill(actor)
            # Idle actors may have died with this one, and each would cost a job one of its tries.
            while self._free:
                self._call(self._free.pop())
        else:
            self._free.append(actor)
        return self._running.pop(stream)

    def _receive(self, stream: Any) -> None:
        import ray

        if stream not in self._called:
            super()._receive(stream)
            return
        actor = self._called.pop(stream)
        try:
            ray.get(stream)
        except ray.exceptions.RayError as error:
            ray.kill(actor)
            self._unanswered += getattr(error, "actor_init_failed", False)
            if self._unanswered > _ACTOR_START_FAILURES:
                raise ClusterError(
                    f"the workers cannot start grbsearch: {_last_line(error)}"
                ) from error
        else:
            self._unanswered = 0
            self._free.append(actor)
