"""Saved steps: their results, and the causes of those that failed."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from grbsearch.core.lightcurve import Burst
from grbsearch.engine.worker import describe
from grbsearch.storage.codec import DamagedError, decode, encode
from grbsearch.storage.folder import PARALLEL_REQUESTS, Folder
from grbsearch.storage.lock import Lock
from grbsearch.storage.steps import Failure, Plan, Step

T = TypeVar("T")
_UNFINISHED_WRITES = 4 * PARALLEL_REQUESTS


def run_encoded(call: Callable[[Burst], Any], burst: Burst) -> bytes:
    """A step's result as it is saved. Workers call this, which spares the driver the encoding."""
    return encode(call(burst))


class StepCache:
    """Finished steps, and the causes of failed ones, in a results folder.

    Files are written by threads, so that the driver does not wait for a disk or a bucket.
    """

    def __init__(self, folder: Folder, lock: Lock, warn: Callable[[str], None]) -> None:
        self._folder = folder
        self._lock = lock
        self._warn = warn
        # One listing a kind spares a bucket a request for each step that has yet to run.
        self._listings: dict[str, set[str]] = {}
        self._writers = ThreadPoolExecutor(PARALLEL_REQUESTS, "grbsearch-save")
        self._writes: deque[Future[None]] = deque()
        folder.discard_partial_files()

    def get(self, step: Step) -> Any | None:
        """The step's result, or None if it is missing or damaged."""
        return self.get_many([step])[0]

    def get_many(self, steps: Sequence[Step]) -> list[Any | None]:
        saved = [step.file for step in steps if self._exists(step.file)]
        contents = dict(zip(saved, self._folder.read_many(saved), strict=True))
        return [self._decode(step, contents.get(step.file)) for step in steps]

    def failure(self, step: Step) -> Failure | None:
        """Why the step's last run failed, if it did."""
        name = _failure_file(step)
        try:
            content = self._folder.read(name) if self._exists(name) else None
            return Failure(json.loads(content)["cause"]) if content else None
        except (ValueError, KeyError, TypeError):
            return None

    def put(self, step: Step, outcome: bytes | Failure) -> Any:
        """Start saving an encoded result or a failure, and return it as a later run will read it.

        A plan that goes on from that value takes the same path whether or not it was resumed.
        """
        try:
            result = outcome if isinstance(outcome, Failure) else decode(outcome, step.result_type)
        except DamagedError as error:
            result = outcome = Failure(f"its result cannot be saved: {error}")
        self._lock.check()
        self.check()
        # Both listings are made here, since the writers add to them.
        self._listing(step.file)
        self._listing(_failure_file(step))
        self._writes.append(self._writers.submit(self._write, step, outcome))
        return result

    def check(self) -> None:
        """Raise the error of a write that failed, and wait if too many are unfinished."""
        while self._writes and (self._writes[0].done() or len(self._writes) > _UNFINISHED_WRITES):
            self._writes.popleft().result()

    def flush(self) -> None:
        """Wait for every write to end, well or not, and then `check`."""
        wait(self._writes)
        self.check()

    def _write(self, step: Step, outcome: bytes | Failure) -> None:
        failure_file = _failure_file(step)
        if isinstance(outcome, Failure):
            self._folder.write(failure_file, json.dumps({"cause": outcome.cause}))
            self._listing(failure_file).add(failure_file)
            return
        self._folder.write(step.file, outcome)
        self._listing(step.file).add(step.file)
        if self._exists(failure_file):
            self._folder.remove(failure_file)

    def _decode(self, step: Step, content: bytes | None) -> Any | None:
        if content is None:
            return None
        try:
            return decode(content, step.result_type)
        except DamagedError:
            self._warn(f"{self._folder.describe(step.file)} is damaged, and is not used")
            self._listing(step.file).discard(step.file)
            return None

    def _exists(self, name: str) -> bool:
        return name in self._listing(name)

    def _listing(self, name: str) -> set[str]:
        subfolder = name.rsplit("/", 1)[0]
        if subfolder not in self._listings:
            self._listings[subfolder] = set(self._folder.names(subfolder))
        return self._listings[subfolder]


def _failure_file(step: Step) -> str:
    return f"work/failures/{step.key}.json"


def first_failure(steps: Sequence[Step], outcomes: Sequence[Any]) -> Failure | None:
    """The first failure among `outcomes`, with its step named."""
    for step, outcome in zip(steps, outcomes, strict=True):
        if isinstance(outcome, Failure):
            return Failure(f"{step.label}: {outcome.cause}")
    return None


def replay(plan: Plan[T], cache: StepCache) -> T | Failure | None:
    """What `plan` finds from saved results alone, or None if a step has yet to run."""
    outcomes: Any = None
    while True:
        try:
            steps = plan.send(outcomes)
        except StopIteration as end:
            return end.value
        except Exception as error:
            return Failure(describe(error))
        outcomes = [
            cache.failure(step) if found is None else found
            for step, found in zip(steps, cache.get_many(steps), strict=True)
        ]
        if any(outcome is None for outcome in outcomes):
            return None
        if failure := first_failure(steps, outcomes):
            return failure
