"""A burst that a worker reads for itself. Reading it would cost the driver more than a task."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from grbsearch.core.lightcurve import Burst
from grbsearch.store.reader import Store


@dataclass(frozen=True)
class StoredBurst:
    """Becomes the burst when it is unpickled."""

    url: str
    trigger: int
    opening: str
    """A worker opens the store again when this changes, since a fetch may have added to it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self.url, self.trigger, self.opening)


@lru_cache(maxsize=1)
def _open(url: str, opening: str) -> Store:
    return Store(url)


@lru_cache(maxsize=16)
def _load(url: str, trigger: int, opening: str) -> Burst:
    return _open(url, opening).load(trigger)
