"""What runs inside Ray's workers. It imports no science until the user's home is back."""

import faulthandler
import os
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from grbsearch.errors import GrbsearchError

REAL_HOME = "GRBSEARCH_REAL_HOME"


@dataclass(frozen=True)
class Failure:
    """Why a task gave no result."""

    cause: str


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, GrbsearchError) else f"{type(error).__name__}: {error}"


def pack(call: Callable[..., Any], *arguments: Any) -> bytes:
    """A call as bytes, so that `execute` decides when its modules are imported."""
    return pickle.dumps((call, arguments))


def execute(packed: bytes, time_limit: float) -> Any:
    """Run a packed call. Past the limit the process exits, even from inside compiled code."""
    if home := os.environ.pop(REAL_HOME, None):
        os.environ["HOME"] = home
    faulthandler.dump_traceback_later(time_limit, exit=True, file=sys.__stderr__ or 2)
    try:
        call, arguments = pickle.loads(packed)
        return call(*arguments)
    except Exception as error:
        return Failure(describe(error))
    finally:
        faulthandler.cancel_dump_traceback_later()


class ScreenActor:
    """A long-lived worker, which pays once for its imports and for opening the store."""

    def execute(self, packed: bytes, time_limit: float) -> Any:
        return execute(packed, time_limit)
