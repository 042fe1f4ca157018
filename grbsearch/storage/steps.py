"""A step is one saved piece of work on one burst, such as a fit."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from grbsearch.core.lightcurve import Burst
from grbsearch.storage.codec import decode, encode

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


def run_plan(plan: Plan[T], burst: Burst) -> T:
    """What `plan` finds with every step run in this process, and none saved.

    Results pass through the codec as saved ones do, so the numbers are a campaign's.
    """
    results: Any = None
    while True:
        try:
            steps = plan.send(results)
        except StopIteration as end:
            return end.value
        results = [decode(encode(step.call(burst)), step.result_type) for step in steps]


@dataclass(frozen=True)
class Failure:
    """Why a task gave no result."""

    cause: str
