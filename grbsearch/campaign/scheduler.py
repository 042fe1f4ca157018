"""Drive many plans at once. Each moves on as its own steps end, so no core waits for another."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from grbsearch.campaign.pool import Job, TaskPool
from grbsearch.campaign.steps import Plan, Step, StepCache, first_failure
from grbsearch.campaign.worker import pack
from grbsearch.lightcurve import Burst


class Scheduler:
    """Runs the steps that have no saved result. Ray starts only when the first one is needed.

    The driver reads the bursts and saves the results, so workers need no shared storage.
    """

    def __init__(
        self,
        cache: StepCache,
        load_burst: Callable[[int], Burst],
        open_pool: Callable[[], TaskPool],
    ) -> None:
        self._cache = cache
        self._load_burst = load_burst
        self._open_pool = open_pool
        self._pool: TaskPool | None = None
        self._plan_ended: Callable[[], None] = lambda: None
        self.steps_run = 0
        self.steps_reused = 0
        self.plans_failed = 0

    def run(self, plans: Iterable[Plan[Any]], plan_ended: Callable[[], None]) -> None:
        self._plan_ended = plan_ended
        try:
            for plan in plans:
                self._resume(plan, None)
                while self._pool and not self._pool.has_room:
                    self._pool.advance()
            while self._pool and not self._pool.is_idle:
                self._pool.advance()
        finally:
            if self._pool:
                self._pool.close()

    def _resume(self, plan: Plan[Any], outcomes: Any) -> None:
        while True:
            try:
                steps = plan.send(outcomes)
            except StopIteration:
                self._plan_ended()
                return
            outcomes = [self._cache.get(step) for step in steps]
            missing = [index for index, outcome in enumerate(outcomes) if outcome is None]
            self.steps_reused += len(steps) - len(missing)
            if missing:
                break
        self._pool = self._pool or self._open_pool()
        for index in missing:
            step = steps[index]
            packed = pack(step.call, self._load_burst(step.trigger))
            finish = partial(self._finish, plan, steps, outcomes, index)
            self._pool.add(Job(packed, finish, step.cpus))

    def _finish(
        self, plan: Plan[Any], steps: Sequence[Step], outcomes: list[Any], index: int, outcome: Any
    ) -> None:
        self._cache.put(steps[index], outcome)
        self.steps_run += 1
        outcomes[index] = outcome
        if any(other is None for other in outcomes):
            return
        if first_failure(steps, outcomes):
            self.plans_failed += 1
            self._plan_ended()
        else:
            self._resume(plan, outcomes)
