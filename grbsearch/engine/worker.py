"""What runs inside Ray's workers. It imports no science until the user's home is back."""

import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from grbsearch import __version__
from grbsearch.core.errors import GrbsearchError
from grbsearch.core.garbage import collect_seldom
from grbsearch.core.methods import VERSIONS
from grbsearch.core.urls import redact
from grbsearch.storage.steps import Failure

REAL_HOME = "GRBSEARCH_REAL_HOME"
_LONGEST_CAUSE = 600

RELEASE = f"{__version__} (methods {'.'.join(map(str, VERSIONS.values()))})"
"""Results are saved under the driver's versions, so a worker must have the same."""

Call = tuple[bytes, Sequence[int]]
"""A packed call, and the places among the shared values of its further arguments."""


def describe(error: BaseException) -> str:
    """An error as one short line that may go into the tables."""
    kind = "" if isinstance(error, GrbsearchError) else f"{type(error).__name__}: "
    return one_line(f"{kind}{error}")


def one_line(text: str) -> str:
    line = " ".join(redact(text).split())
    return line if len(line) <= _LONGEST_CAUSE else f"{line[:_LONGEST_CAUSE]}..."


def file_stamp(file: str) -> tuple[int, int]:
    """What tells a file from a copy on another disk."""
    found = Path(file).stat()
    return found.st_ino, found.st_mtime_ns


def pack(call: Callable[..., Any], *arguments: Any) -> bytes:
    """A call as bytes, so that `execute` decides when its modules are imported."""
    return pickle.dumps((call, arguments))


def execute(release: str, seconds: float, calls: Sequence[Call], *shared: bytes) -> Iterator[Any]:
    """Yield this node's id on starting, and then each call's result or `Failure` with its time.

    The first item starts the driver's clock, so time spent in Ray's queue is not counted.
    No call begins after `seconds`, so that other workers can take the rest of a slow batch.
    """
    import ray

    yield ray.get_runtime_context().get_node_id() if ray.is_initialized() else None
    if home := os.environ.pop(REAL_HOME, None):
        os.environ["HOME"] = home
    collect_seldom()
    outcomes = []
    began = latest = time.monotonic()
    for packed, places in calls:
        outcome = _outcome(release, packed, [shared[place] for place in places])
        before, latest = latest, time.monotonic()
        outcomes.append((outcome, latest - before))
        if latest - began > seconds:
            break
    yield outcomes


def _outcome(release: str, packed: bytes, shared: Sequence[bytes]) -> Any:
    if release != RELEASE:
        return Failure(f"a worker has grbsearch {RELEASE}, and the driver has {release}")
    try:
        call, arguments = pickle.loads(packed)
        return call(*arguments, *map(pickle.loads, shared))
    except Exception as error:
        return Failure(describe(error))


class ScreenActor:
    """A long-lived worker, which pays once for its imports and for opening the store."""

    def execute(self, *arguments: Any) -> Iterator[Any]:
        yield from execute(*arguments)
