"""A step is one saved piece of work on one burst, such as a fit."""

import json
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from grbsearch.campaign.codec import DamagedError, decode, encode
from grbsearch.campaign.folder import Folder
from grbsearch.campaign.lock import Lock
from grbsearch.campaign.worker import Failure
from grbsearch.lightcurve import Burst

T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    """`key` fingerprints the data, the settings, the seed and the method's version."""

    kind: str
    key: str
    label: str
    trigger: int
    call: Callable[[Burst], Any]
    result_type: type
    cpus: int = 1

    @property
    def file(self) -> str:
        return f"work/{self.kind}/{self.key}.npz"


Plan = Generator[Sequence[Step], Sequence[Any], T]
"""Yields steps that can run side by side, is sent their results, and returns what it found."""


class StepCache:
    """Finished steps, and the causes of failed ones, in a results folder."""

    def __init__(self, folder: Folder, lock: Lock, warn: Callable[[str], None]) -> None:
        self._folder = folder
        self._lock = lock
        self._warn = warn
        # One listing a kind spares a bucket a request for each step that has yet to run.
        self._listings: dict[str, set[str]] = {}

    def get(self, step: Step) -> Any | None:
        """The step's result, or None if it is missing or damaged."""
        content = self._folder.read(step.file) if self._exists(step.file) else None
        if content is None:
            return None
        try:
            return decode(content, step.result_type)
        except DamagedError:
            self._warn(f"{self._folder.describe(step.file)} is damaged, and is not used")
            return None

    def failure(self, step: Step) -> Failure | None:
        """Why the step's last run failed, if it did."""
        name = _failure_file(step)
        try:
            content = self._folder.read(name) if self._exists(name) else None
            return Failure(json.loads(content)["cause"]) if content else None
        except (ValueError, KeyError, TypeError):
            return None

    def put(self, step: Step, outcome: Any) -> None:
        self._lock.check()
        failed = isinstance(outcome, Failure)
        name = _failure_file(step) if failed else step.file
        self._folder.write(
            name, json.dumps({"cause": outcome.cause}) if failed else encode(outcome)
        )
        self._listing(name).add(name)
        if not failed and self._exists(_failure_file(step)):
            self._folder.remove(_failure_file(step))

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
        outcomes = [cache.get(step) or cache.failure(step) for step in steps]
        if any(outcome is None for outcome in outcomes):
            return None
        if failure := first_failure(steps, outcomes):
            return failure
