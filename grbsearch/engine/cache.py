"""Saved steps: their results, and the causes of those that failed."""

from collections import deque
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from grbsearch.core.lightcurve import Burst
from grbsearch.engine.failures import FailedWork, failure_file, read_failures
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

    def __init__(
        self,
        folder: Folder,
        lock: Lock,
        warn: Callable[[str], None],
        stage: Callable[[], str] = str,
    ) -> None:
        """`stage` gives the name of the stage under way, for the records of failures."""
        self._stage = stage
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
        name = failure_file(step.key)
        found = FailedWork.decode(self._folder.read(name)) if self._exists(name) else None
        return Failure(found.cause) if found else None

    def put(self, step: Step, outcome: bytes | Failure) -> Any:
        """Start saving an encoded result or a failure, and return it as a later run will read it.

        A plan that goes on from that value takes the same path whether or not it was resumed.
        """
        try:
            result = outcome if isinstance(outcome, Failure) else decode(outcome, step.result_type)
        except DamagedError as error:
            result = outcome = Failure(f"its result cannot be saved: {error}")
        if isinstance(outcome, Failure):
            self.put_failure(step.key, step.trigger, outcome.cause)
        else:
            self._save(step.file, outcome, replaces=failure_file(step.key))
        return result

    def put_failure(self, key: str, trigger: int | None, cause: str) -> None:
        """Start saving why some work of the stage under way failed, be it a step or not."""
        self._save(failure_file(key), FailedWork(cause, trigger, self._stage()).encode())

    def forget_failures(self, stage: str, triggers: Collection[int] | None) -> None:
        """Drop the records of a stage that is about to try these bursts again. None means all."""
        self._lock.check()
        for name, failed in read_failures(self._folder).items():
            is_tried = triggers is None or failed.trigger is None or failed.trigger in triggers
            if failed.stage == stage and is_tried:
                self._folder.remove(name)
                self._listing(name).discard(name)

    def check(self) -> None:
        """Raise the error of a write that failed, and wait if too many are unfinished."""
        while self._writes and (self._writes[0].done() or len(self._writes) > _UNFINISHED_WRITES):
            self._writes.popleft().result()

    def flush(self) -> None:
        """Wait for every write to end, well or not, and then `check`."""
        wait(self._writes)
        self.check()

    def _save(self, name: str, content: bytes | str, replaces: str | None = None) -> None:
        self._lock.check()
        self.check()
        listing = self._listing(name)
        obsolete = replaces if replaces and self._exists(replaces) else None

        def write() -> None:
            self._folder.write(name, content, sync=False)  # A damaged step is done again.
            listing.add(name)
            if obsolete:
                self._folder.remove(obsolete)

        self._writes.append(self._writers.submit(write))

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
