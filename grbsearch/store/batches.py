"""Gathering entries that arrive in any order, so that each chunk is written about once."""

import time
from collections import Counter
from collections.abc import Iterable
from typing import Self

from grbsearch.store.schema import BLOCK
from grbsearch.store.writer import Entry, StoreWriter

# The most downloading that a sudden stop can cost, in seconds, unless writes are so slow that
# they would then take more than this share of the time.
_LONGEST_HOLD = 2.0
_SHARE_OF_WRITING = 0.03
_MOST_PATIENCE = 30.0


class Batches:
    """Writes a block once all its `triggers` have come. Leaving the context writes the rest."""

    def __init__(self, writer: StoreWriter, triggers: Iterable[int]) -> None:
        self._writer = writer
        self._awaited = Counter(writer.rows[trigger] // BLOCK for trigger in triggers)
        self._held: dict[int, tuple[float, list[Entry]]] = {}
        self._hold = _LONGEST_HOLD

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._held and self._writer.is_sound:
            self._write(min(self._held))

    def add(self, entry: Entry) -> None:
        block = self._writer.rows[entry.trigger] // BLOCK
        self._held.setdefault(block, (time.monotonic(), []))[1].append(entry)
        self._awaited[block] -= 1
        if not self._awaited[block]:
            self._write(block)

    def write_overdue(self) -> None:
        """Writes what a slow or stalled download has kept waiting."""
        for block, (since, _) in list(self._held.items()):
            if time.monotonic() - since > self._hold:
                self._write(block)

    def _write(self, block: int) -> None:
        began = time.monotonic()
        self._writer.write(self._held.pop(block)[1])
        patient = (time.monotonic() - began) / _SHARE_OF_WRITING
        self._hold = min(max(_LONGEST_HOLD, patient), _MOST_PATIENCE)
