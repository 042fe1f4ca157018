"""Drive many plans at once. Each moves on as its own steps end, so no core waits for another."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from grbsearch.engine.cache import StepCache, first_failure, run_encoded
from grbsearch.engine.pool import Job, TaskPool
from grbsearch.engine.worker import describe, pack
from grbsearch.storage.codec import fingerprint
from grbsearch.storage.steps import Plan, Step


@dataclass
class _Underway:
    """A plan, the steps that it waits for, and its bursts as the pool holds them."""

    plan: Plan[Any]
    steps: Sequence[Step] = ()
    outcomes: Any = None
    bursts: dict[int, Any] = field(default_factory=dict)


class Scheduler:
    """Runs the steps that have no saved result. Ray starts only when the first one is needed.

    The driver saves the results, so workers need no shared storage. `load_burst` gives a burst,
    or anything that becomes one when a worker unpickles it.
    """

    def __init__(
        self,
        cache: StepCache,
        load_burst: Callable[[int], Any],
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
        """Take every plan to its end. When this returns, every result is saved."""
        self._plan_ended = plan_ended
        try:
            for plan in plans:
                self._resume(_Underway(plan))
                while self._pool and not self._pool.has_room:
                    self._advance(self._pool)
            while self._pool and not self._pool.is_idle:
                self._advance(self._pool)
        finally:
            try:
                if self._pool:
                    self._pool.close()
            finally:
                self._cache.flush()

    def _advance(self, pool: TaskPool) -> None:
        pool.advance()
        self._cache.check()

    def _resume(self, underway: _Underway) -> None:
        missing: list[int] = []
        while not missing:
            try:
                underway.steps = underway.plan.send(underway.outcomes)
            except StopIteration:
                self._end(failed=False)
                return
            except Exception as error:  # An error in one burst's plan fails that burst alone.
                trigger = underway.steps[0].trigger if underway.steps else None
                cause = describe(error)
                self._cache.put_failure(fingerprint(trigger, cause), trigger, cause)
                self._end(failed=True)
                return
            underway.outcomes = self._cache.get_many(underway.steps)
            missing = [index for index, found in enumerate(underway.outcomes) if found is None]
            self.steps_reused += len(underway.steps) - len(missing)
        pool = self._pool = self._pool or self._open_pool()
        for index in missing:
            step = underway.steps[index]
            if step.trigger not in underway.bursts:
                underway.bursts[step.trigger] = pool.share(self._load_burst(step.trigger))
            pool.add(
                Job(
                    pack(run_encoded, step.call),
                    partial(self._finish, underway, index),
                    step.cpus,
                    shared=(underway.bursts[step.trigger],),
                    label=f"trigger {step.trigger}: {step.label}",
                    kind=step.kind,
                )
            )

    def _finish(self, underway: _Underway, index: int, outcome: Any) -> None:
        underway.outcomes[index] = self._cache.put(underway.steps[index], outcome)
        self.steps_run += 1
        if any(other is None for other in underway.outcomes):
            return
        if first_failure(underway.steps, underway.outcomes):
            self._end(failed=True)
        else:
            self._resume(underway)

    def _end(self, *, failed: bool) -> None:
        self.plans_failed += failed
        self._plan_ended()
