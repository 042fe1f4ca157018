"""Ray tasks and actors, with a time limit, retries and a bound on pending work."""

import logging
import pickle
import time
from dataclasses import dataclass
from typing import Any

from grbsearch.core.urls import redact
from grbsearch.engine import worker
from grbsearch.engine.backlog import Backlog, Job, Shared
from grbsearch.engine.cluster import Cluster
from grbsearch.engine.local_ray import ClusterError
from grbsearch.engine.settings import ClusterSettings
from grbsearch.engine.watch import Watch
from grbsearch.storage.steps import Failure

__all__ = ["ActorPool", "Job", "TaskPool"]

_log = logging.getLogger(__name__)

# Losing a spot node is no fault of the task, so it has an allowance of its own.
_NODE_LOSSES = 10
_NODE_LOST = "its node was lost"
_ACTOR_START_FAILURES = 10
_POLL_SECONDS = 0.5
_SURVEY_SECONDS = 5.0
# Each wait costs in proportion to the tasks pending, so with many the results are gathered for a
# time in proportion too.
_MANY = 32
_GATHER_SECONDS_PER_TASK = 3e-4
_INLINE_BYTES = 10_000


@dataclass
class _Batch:
    """The jobs of one Ray task."""

    jobs: list[Job]
    started: float | None = None
    node: str | None = None


class TaskPool:
    """Runs jobs as Ray tasks, small ones several to a task."""

    def __init__(self, cluster: Cluster, settings: ClusterSettings) -> None:
        import ray

        self._cluster = cluster
        self._settings = settings
        # Retries are ours, since Ray's would hide the cause of the last crash.
        options: dict[str, Any] = {"max_retries": 0, "enable_task_events": False}
        self._task: Any = ray.remote(**options)(worker.execute)
        self._wide_tasks = {1: self._task}
        self._waiting = Backlog(cluster.cpus)
        self._running: dict[Any, _Batch] = {}
        self._watch = Watch(cluster, settings.task_timeout)
        self._surveyed = time.monotonic()

    @property
    def capacity(self) -> int:
        """More tasks than CPUs, so that an autoscaler sees demand and grows step by step."""
        return 3 * self._waiting.cpus + 8

    @property
    def has_room(self) -> bool:
        return self._waiting.batches + len(self._running) < self.capacity

    @property
    def is_idle(self) -> bool:
        return not self._waiting and not self._running

    def share(self, value: Any) -> Any:
        """A handle on `value` for many jobs. A large one is sent once to each node."""
        import ray

        content = pickle.dumps(value)
        return Shared(content if len(content) < _INLINE_BYTES else ray.put(content), len(content))

    def add(self, job: Job) -> None:
        if job.cpus not in self._wide_tasks:
            self._cluster.require_node_with(job.cpus)
            self._wide_tasks[job.cpus] = self._task.options(num_cpus=job.cpus)
        self._waiting.add(job)
        self._fill(more_to_come=True)

    def advance(self) -> None:
        """Wait a moment, finish the jobs that end in it, and submit what there is room for."""
        import ray

        self._fill()
        awaited = self._awaited()
        now = time.monotonic()
        if ready := ray.wait(awaited, timeout=_POLL_SECONDS)[0]:
            gather = _GATHER_SECONDS_PER_TASK * len(awaited) * (len(awaited) > _MANY)
            ready = ray.wait(awaited, num_returns=len(awaited), timeout=gather)[0]
        limit = self._settings.task_timeout
        # What is ready is never late: it may have waited for a stalled driver.
        late = {
            stream
            for stream, batch in self._running.items()
            if batch.started is not None and now - batch.started > limit
        }.difference(ready)
        for stream in ready:
            self._receive(stream)
        for stream in late:
            self._break(stream, f"it timed out (cluster.task_timeout is {limit:g} s)")
        if now - self._surveyed > _SURVEY_SECONDS:
            self._survey()
        self._fill(more_to_come=True)

    def close(self) -> None:
        """Stop whatever still runs."""
        self._waiting.clear()
        for stream in list(self._running):
            self._release(stream, broken=True)

    def _fill(self, *, more_to_come: bool = False) -> None:
        """Send the full batches, and smaller ones only if workers would otherwise run dry."""
        while len(self._running) < self.capacity:
            idle = min(self.capacity, 2 * self._waiting.cpus + 1) - len(self._running)
            if not (jobs := self._waiting.take(0 if more_to_come else idle)):
                return
            seconds = 2 * self._waiting.batch_seconds
            values = list(dict.fromkeys(shared for job in jobs for shared in job.shared))
            calls = [(job.packed, [*map(values.index, job.shared)]) for job in jobs]
            arguments = (worker.RELEASE, seconds, calls, *(each.content for each in values))
            self._running[self._submit(jobs[0].cpus, arguments)] = _Batch(jobs)

    def _awaited(self) -> list[Any]:
        return list(self._running)

    def _submit(self, cpus: int, arguments: tuple[Any, ...]) -> Any:
        return self._wide_tasks[cpus].remote(*arguments)

    def _release(self, stream: Any, *, broken: bool) -> _Batch:
        import ray

        if broken:
            ray.cancel(stream, force=True)
        return self._running.pop(stream)

    def _receive(self, stream: Any) -> None:
        import ray
        from ray import exceptions

        try:
            answer = ray.get(next(stream))
        except exceptions.LocalRayletDiedError as error:
            raise ClusterError("Ray has stopped on this machine. Run the command again.") from error
        except exceptions.RayError as error:
            lost = isinstance(error, exceptions.NodeDiedError | exceptions.ObjectLostError)
            self._break(stream, _NODE_LOST if lost else _cause(error))
            return
        batch = self._running[stream]
        if batch.started is None:
            batch.started, batch.node = time.monotonic(), answer
            return
        self._release(stream, broken=False)
        for job in reversed(batch.jobs[len(answer) :]):
            self._waiting.add(job, first=True)
        for job, (outcome, seconds) in zip(batch.jobs, answer, strict=False):
            if isinstance(outcome, Failure):
                self._fail(job, outcome.cause)
            else:
                self._waiting.learn(job, seconds, outcome)
                job.finish(outcome)

    def _break(self, stream: Any, cause: str) -> None:
        jobs = self._release(stream, broken=True).jobs
        if len(jobs) == 1 or cause == _NODE_LOST:
            for job in jobs:
                self._fail(job, cause)
            return
        _log.warning("%s and %d more will be tried again: %s", jobs[0].label, len(jobs) - 1, cause)
        for job in jobs:
            job.alone = True
            self._waiting.add(job)

    def _fail(self, job: Job, cause: str) -> None:
        if cause == _NODE_LOST and job.node_losses < _NODE_LOSSES:
            job.node_losses += 1
        else:
            job.failures += 1
        if job.failures > self._settings.task_retries:
            _log.warning("%s failed: %s", job.label, cause)
            job.finish(Failure(cause))
        else:
            _log.warning("%s will be tried again: %s", job.label, cause)
            self._waiting.add(job, first=True)

    def _survey(self) -> None:
        # If a node just fell silent, Ray would wait on its tasks for minutes.
        dead = self._cluster.dead_nodes()
        for stream in [stream for stream, batch in self._running.items() if batch.node in dead]:
            self._break(stream, _NODE_LOST)
        widths = [self._waiting.widest, *(batch.jobs[0].cpus for batch in self._running.values())]
        self._waiting.cpus = self._watch.survey(max(widths))
        self._surveyed = time.monotonic()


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
        return self._waiting.batches <= self._waiting.cpus

    def close(self) -> None:
        import ray

        super().close()
        for actor in (*self._free, *self._called.values()):
            ray.kill(actor)

    def _fill(self, *, more_to_come: bool = False) -> None:
        # The actor that finds no CPU is what an autoscaler sees.
        most = self._waiting.cpus + (not self._cluster.is_local)
        wanted = min(most, len(self._waiting) + len(self._running))
        for _ in range(wanted - self.capacity - len(self._called)):
            self._call(self._actor_class.remote())
        super()._fill(more_to_come=more_to_come)

    def _call(self, actor: Any) -> None:
        self._called[actor.__ray_ready__.remote()] = actor

    def _awaited(self) -> list[Any]:
        return [*self._running, *self._called]

    def _submit(self, cpus: int, arguments: tuple[Any, ...]) -> Any:
        actor = self._free.pop()
        stream = actor.execute.remote(*arguments)
        self._busy[stream] = actor
        return stream

    def _release(self, stream: Any, *, broken: bool) -> _Batch:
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
