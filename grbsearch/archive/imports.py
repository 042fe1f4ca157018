"""Putting users' own files into a store."""

import hashlib
import itertools
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from grbsearch import __version__
from grbsearch.archive.summary import FetchSummary, summarise
from grbsearch.core.errors import DataError, StorageError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import public_address, redact
from grbsearch.instruments.files import MAX_FILE_BYTES, DataWarning, parse_burst, read_burst
from grbsearch.storage.textfiles import read_packed
from grbsearch.store.entry import Entry
from grbsearch.store.schema import BLOCK
from grbsearch.store.writer import StoreWriter

READER_VERSION = 1
"""Raise it when a reader gives another result for the same file, which is then parsed again."""

_LEDGER = "imported"
_BATCH_BYTES = 16 * 2**20
_NOTES_SHOWN = 8


@dataclass(frozen=True)
class File:
    """A file as the driver has read it, so that workers need no shared disk."""

    trigger: int
    origin: str
    name: str
    content: bytes | Burst | DataError
    """A burst's folder is parsed where it lies."""

    def failed(self, cause: str) -> Entry:
        return Entry(self.trigger, "failed", cause, name=self.name, origin=self.origin)


Parser = Callable[[list[File]], list[Entry]]
MapBatches = Callable[[Parser, Iterable[list[File]]], Iterable[list[Entry]]]


def import_files(
    files: Mapping[int, str],
    store_url: str,
    progress: Callable[[int, int], None] = lambda done, total: None,
    map_batches: MapBatches = map,
) -> FetchSummary:
    """Stores users' own files, each under the trigger number given for it.

    A file is parsed only if its content has changed since it was stored. One that cannot be used
    marks its burst as failed, with the cause. `map_batches` may parse in other processes, and may
    give its results in any order. The summary's warnings say what was assumed about the files.
    """
    writer = StoreWriter(store_url)
    for trigger, path in files.items():
        if writer.holds(trigger, from_archive=True):
            raise StorageError(
                f"trigger {trigger} in the store {writer.address} is a burst of the archive: "
                f"give {public_address(path)} another number, or use another store"
            )
    writer.reserve(files)
    names = _names(files)
    # For each trigger: a hash of the file, and the digest of the light curves that it gave.
    ledger = dict(writer.tables.get(_LEDGER, {}))
    hashes: dict[int, str] = {}
    done = itertools.count(1)

    def changed() -> Iterator[File]:
        for trigger in sorted(files, key=writer.rows.__getitem__):
            file = _read(trigger, files[trigger], names[trigger])
            hashes[trigger] = _hash(file)
            known = ledger.get(str(trigger)) if isinstance(file.content, bytes) else None
            stored = [hashes[trigger], writer.get("digest", trigger)]
            if writer.get("state", trigger) == "ok" and known == stored:
                progress(next(done), len(files))
            else:
                yield file

    progress(0, len(files))
    added = 0
    try:
        for parsed in map_batches(parse_files, _batches(changed(), writer.rows)):
            new = [entry for entry in parsed if not writer.has(entry)]
            writer.write(new)
            added += sum(entry.state == "ok" for entry in new)
            for trigger in (entry.trigger for entry in parsed):
                ledger[str(trigger)] = [hashes[trigger], writer.get("digest", trigger)]
                progress(next(done), len(files))
    finally:
        if writer.is_sound:
            writer.note_in_tables(**{_LEDGER: ledger})
    notes = [(names[trigger], writer.get("note", trigger)) for trigger in sorted(files)]
    return summarise(writer, list(files), downloaded=added, warnings=_grouped(notes))


def parse_files(batch: list[File]) -> list[Entry]:
    return [_entry(file) for file in batch]


def _entry(file: File) -> Entry:
    if isinstance(burst := file.content, DataError):
        return file.failed(str(burst))
    try:
        burst = parse_burst(burst, file.origin) if isinstance(burst, bytes) else burst
    except DataError as error:
        return file.failed(str(error))
    return Entry.of(replace(burst, trigger=file.trigger, name=burst.name or file.name), file.origin)


def _names(files: Mapping[int, str]) -> dict[int, str]:
    """Each file's name, with its folder's where another file has the same."""
    parts = {t: redact(path).replace("\\", "/").rstrip("/").split("/") for t, path in files.items()}
    uses = Counter(path[-1] for path in set(map(tuple, parts.values())))
    return {t: "/".join(path[-1 if uses[path[-1]] == 1 else -2 :]) for t, path in parts.items()}


def _read(trigger: int, path: str, name: str) -> File:
    content: bytes | Burst | DataError
    origin = public_address(path)
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            is_folder = os.path.isdir(origin)  # noqa: PTH112 (pathlib raises on a long name)
            content = read_burst(origin) if is_folder else read_packed(path, MAX_FILE_BYTES)
    except DataError as error:
        content = error
    return File(trigger, origin, name, content)


def _hash(file: File) -> str:
    digest = hashlib.sha256(repr((__version__, READER_VERSION, file.origin, file.name)).encode())
    digest.update(file.content if isinstance(file.content, bytes) else b"")
    return digest.hexdigest()[:24]


def _batches(files: Iterable[File], rows: Mapping[int, int]) -> Iterator[list[File]]:
    """Files that share the store's chunks go together, so that each chunk is written about once."""
    for _, block in itertools.groupby(files, key=lambda file: rows[file.trigger] // BLOCK):
        batch, size = [], 0
        for file in block:
            batch.append(file)
            size += len(file.content) if isinstance(file.content, bytes) else 0
            if size > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch


def _grouped(notes: Sequence[tuple[str, str]]) -> list[str]:
    """A line for each note, which names its files."""
    files: dict[str, list[str]] = {}
    for name, note in notes:
        if note:
            files.setdefault(note, []).append(name)
    lines = [
        f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {note}"
        for note, names in sorted(files.items(), key=lambda item: -len(item[1]))
    ]
    if rest := sum(sorted(map(len, files.values()), reverse=True)[_NOTES_SHOWN:]):
        lines[_NOTES_SHOWN:] = [
            f"{rest} more files have notes, which are in the store's variable `note`"
        ]
    return lines
