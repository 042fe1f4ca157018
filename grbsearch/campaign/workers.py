"""A campaign's Ray workers, for work that is not a saved step."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from grbsearch.campaign.workspace import Workspace
from grbsearch.engine.pool import Job, TaskPool
from grbsearch.engine.worker import pack


class RayWorkers:
    """Ray starts only when they are first used."""

    def __init__(self, workspace: Workspace, label: str = "reading a burst") -> None:
        self._workspace, self._label = workspace, label

    @property
    def cpus(self) -> int:
        return self._workspace.cluster.cpus

    def results(
        self, call: Callable[[Any], Any], items: Sequence[Any]
    ) -> Iterator[tuple[Any, Any]]:
        return filter(None, self.each(call, items, len(items)))

    def each(
        self, call: Callable[[Any], Any], items: Sequence[Any], at_once: int
    ) -> Generator[tuple[Any, Any] | None, None, None]:
        """Each item with its result or `Failure` as it ends, and None after each wait."""
        waiting, pending = deque(items), 0
        ended: deque[tuple[Any, Any]] = deque()

        def finish(item: Any, result: Any) -> None:
            ended.append((item, result))

        self._workspace.release_actors()
        with closing(TaskPool(self._workspace.cluster, self._workspace.campaign.cluster)) as pool:
            while waiting or pending:
                while waiting and pending < at_once and pool.has_room:
                    item = waiting.popleft()
                    pool.add(Job(pack(call, item), partial(finish, item), label=self._label))
                    pending += 1
                pool.advance()
                while ended:
                    pending -= 1
                    yield ended.popleft()
                yield None
