"""Jobs that wait for a worker, and how they are grouped into batches.

A Ray task costs the driver as much as several small jobs do. So the larger the cluster, the longer
a batch is made to last, and the driver's load from Ray stays the same.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

_SECONDS_PER_CPU = 0.02
_LONGEST_SECONDS = 10.0
_MOST_JOBS = 64
_MOST_BYTES = 2 * 2**20
_WEIGHT_OF_LATEST = 0.05


@dataclass(frozen=True, eq=False)
class Shared:
    """A pickled value, or Ray's reference to one."""

    content: Any
    size: int


@dataclass
class Job:
    """A packed call, and what to do with its result or its `Failure`."""

    packed: bytes
    finish: Callable[[Any], None]
    cpus: int = 1
    shared: tuple[Shared, ...] = ()
    """Further arguments of the call, from `TaskPool.share`."""
    label: str = "a task"
    failures: int = 0
    node_losses: int = 0
    kind: str = ""
    """Jobs of one kind are expected to take about as long, and may share a batch."""
    alone: bool = False
    """Set once its batch has crashed or hung, to find the job at fault."""


@dataclass
class _Queue:
    """The jobs of one kind, and the running means of what one costs."""

    jobs: deque[Job] = field(default_factory=deque)
    seconds: float = math.inf
    size: float = 0.0

    def batch_size(self, seconds: float) -> int:
        fitting = min(seconds / max(self.seconds, 1e-6), _MOST_BYTES / max(self.size, 1))
        return max(1, min(_MOST_JOBS, int(fitting)))


class Backlog:
    """Jobs that have yet to be sent, by kind."""

    def __init__(self, cpus: int) -> None:
        self.cpus = cpus
        self._queues: dict[tuple[str, int, bool], _Queue] = {}

    def __len__(self) -> int:
        return sum(len(queue.jobs) for queue in self._queues.values())

    @property
    def batch_seconds(self) -> float:
        return min(_LONGEST_SECONDS, _SECONDS_PER_CPU * self.cpus)

    @property
    def batches(self) -> float:
        """How many full batches the jobs would make."""
        seconds = self.batch_seconds
        return sum(len(queue.jobs) / queue.batch_size(seconds) for queue in self._queues.values())

    @property
    def widest(self) -> int:
        return max((cpus for (_, cpus, _), queue in self._queues.items() if queue.jobs), default=0)

    def add(self, job: Job, *, first: bool = False) -> None:
        jobs = self._queue(job).jobs
        (jobs.appendleft if first else jobs.append)(job)

    def take(self, idle_cpus: int = 0) -> list[Job]:
        """A full batch. If there is none, the share of one of `idle_cpus`, or else nothing."""
        # Later kinds go first: they end plans that are under way, which frees their memory.
        queues = [queue for queue in reversed(self._queues.values()) if queue.jobs]
        for queue in queues:
            size = queue.batch_size(self.batch_seconds)
            if idle_cpus > 0:
                size = min(size, math.ceil(len(queue.jobs) / idle_cpus))
            if len(queue.jobs) >= size:
                return [queue.jobs.popleft() for _ in range(size)]
        return []

    def learn(self, job: Job, seconds: float, outcome: Any) -> None:
        """Note what a job cost."""
        if job.alone:
            return
        queue = self._queue(job)
        size = len(job.packed) + sum(shared.size for shared in job.shared)
        size += len(outcome) if isinstance(outcome, bytes) else 0
        if queue.seconds == math.inf:
            queue.seconds, queue.size = seconds, size
        queue.seconds += _WEIGHT_OF_LATEST * (seconds - queue.seconds)
        queue.size += _WEIGHT_OF_LATEST * (size - queue.size)

    def clear(self) -> None:
        self._queues.clear()

    def _queue(self, job: Job) -> _Queue:
        key = (job.kind, job.cpus, job.alone)
        if key not in self._queues:
            self._queues[key] = _Queue()
        return self._queues[key]
