"""What an actor does with a batch of short pieces of work."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from grbsearch.core.lightcurve import Burst
from grbsearch.engine.worker import describe
from grbsearch.store.reader import Store

Call = Callable[[Burst, Any], Any]


@dataclass(frozen=True)
class Item:
    """One call on one burst. `key` changes whenever its result would."""

    trigger: int
    key: str
    argument: Any = None


@dataclass(frozen=True)
class Done:
    key: str
    result: Any = None
    cause: str = ""
    """Why there is no result."""
    seconds: float = 0.0


@cache
def _open_store(url: str, _opening: str) -> Store:
    return Store(url)


def work_on_stored(call: Call, items: Sequence[Item], url: str, opening: str) -> list[Done]:
    return work_on(
        call, items, _open_store(url, opening).load_many(sorted({item.trigger for item in items}))
    )


def work_on(call: Call, items: Sequence[Item], bursts: Iterable[Burst]) -> list[Done]:
    done = []
    for burst in bursts:
        for item in (item for item in items if item.trigger == burst.trigger):
            began = time.process_time()
            try:
                result, cause = call(burst, item.argument), ""
            except Exception as error:
                result, cause = None, describe(error)
            done.append(Done(item.key, result, cause, time.process_time() - began))
    return done
