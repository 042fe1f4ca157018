"""What runs inside Ray's workers. It imports no science until the user's home is back."""

import os
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from grbsearch import __version__
from grbsearch.core.errors import GrbsearchError
from grbsearch.core.methods import VERSIONS
from grbsearch.core.urls import redact
from grbsearch.storage.steps import Failure

REAL_HOME = "GRBSEARCH_REAL_HOME"
_LONGEST_CAUSE = 600

RELEASE = f"{__version__} (methods {'.'.join(map(str, VERSIONS.values()))})"
"""Results are saved under the driver's versions, so a worker must have the same."""


def describe(error: BaseException) -> str:
    """An error as one short line that may go into the tables."""
    kind = "" if isinstance(error, GrbsearchError) else f"{type(error).__name__}: "
    line = " ".join(redact(f"{kind}{error}").split())
    return line if len(line) <= _LONGEST_CAUSE else f"{line[:_LONGEST_CAUSE]}..."


def pack(call: Callable[..., Any], *arguments: Any) -> bytes:
    """A call as bytes, so that `execute` decides when its modules are imported."""
    return pickle.dumps((call, arguments))


def execute(release: str, packed: bytes, *shared: bytes) -> Iterator[Any]:
    """Yield this node's id on starting, and then the call's result or its `Failure`.

    The first item starts the driver's clock, so time spent in Ray's queue is not counted.
    Each of `shared` is a pickled value that follows the call's own arguments.
    """
    import ray

    yield ray.get_runtime_context().get_node_id() if ray.is_initialized() else None
    if home := os.environ.pop(REAL_HOME, None):
        os.environ["HOME"] = home
    if release != RELEASE:
        yield Failure(f"a worker has grbsearch {RELEASE}, and the driver has {release}")
        return
    try:
        call, arguments = pickle.loads(packed)
        outcome = call(*arguments, *map(pickle.loads, shared))
    except Exception as error:
        outcome = Failure(describe(error))
    yield outcome


class ScreenActor:
    """A long-lived worker, which pays once for its imports and for opening the store."""

    def execute(self, release: str, packed: bytes, *shared: bytes) -> Iterator[Any]:
        yield from execute(release, packed, *shared)
