"""Putting users' own files into a store."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from grbsearch import __version__
from grbsearch.archive.summary import FetchSummary, summarise
from grbsearch.core.errors import DataError, StorageError
from grbsearch.core.urls import public_address, redact
from grbsearch.instruments.files import MAX_FILE_BYTES, parse_burst
from grbsearch.storage.textfiles import read_packed
from grbsearch.store.schema import BLOCK, hash_curves
from grbsearch.store.writer import Entry, StoreWriter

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
    content: bytes | DataError


Parsed = list[tuple[Entry, str]]
Parser = Callable[[list[File]], Parsed]
MapBatches = Callable[[Parser, Iterable[list[File]]], Iterable[Parsed]]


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
    # For each trigger: a hash of the file, the digest of what it gave, and what was assumed.
    ledger = dict(writer.tables.get(_LEDGER, {}))
    hashes: dict[int, str] = {}
    done = itertools.count(1)

    def changed() -> Iterator[File]:
        for trigger in sorted(files, key=writer.rows.__getitem__):
            file = _read(trigger, files[trigger], names[trigger])
            hashes[trigger] = _hash(file)
            known = ledger.get(str(trigger), [])[:2]
            stored = [hashes[trigger], writer.get("digest", trigger)]
            if writer.get("state", trigger) == "ok" and known == stored:
                progress(next(done), len(files))
            else:
                yield file

    progress(0, len(files))
    added = 0
    try:
        for parsed in map_batches(parse_files, _batches(changed(), writer.rows)):
            new = [entry for entry, _ in parsed if not _is_stored(entry, writer)]
            writer.write(new)
            added += sum(entry.state == "ok" for entry in new)
            for entry, note in parsed:
                digest = writer.get("digest", entry.trigger)
                ledger[str(entry.trigger)] = [hashes[entry.trigger], digest, note]
                progress(next(done), len(files))
    finally:
        if writer.is_sound:
            writer.note_in_tables(**{_LEDGER: ledger})
    notes = [(names[trigger], ledger[str(trigger)][2]) for trigger in sorted(files)]
    return summarise(writer, list(files), downloaded=added, warnings=_grouped(notes))


def parse_files(batch: list[File]) -> Parsed:
    return [_entry(file) for file in batch]


def _entry(file: File) -> tuple[Entry, str]:
    try:
        if isinstance(file.content, DataError):
            raise file.content
        burst = parse_burst(file.content, file.origin)
    except DataError as error:
        return Entry(file.trigger, "failed", str(error), name=file.name, origin=file.origin), ""
    return Entry(
        file.trigger,
        "ok",
        curves=burst.curves,
        name=burst.name or file.name,
        origin=file.origin,
        photon_state="ok" if burst.photons else "no_data",
        photons=burst.photons,
    ), burst.note


def _is_stored(entry: Entry, writer: StoreWriter) -> bool:
    stored = [writer.get(column, entry.trigger) for column in ("state", "digest", "origin", "name")]
    return stored == [entry.state, hash_curves(entry.curves), entry.origin, entry.name]


def _names(files: Mapping[int, str]) -> dict[int, str]:
    """Each file's name, with its folder's where another file has the same."""
    parts = {t: redact(path).replace("\\", "/").split("/") for t, path in files.items()}
    uses = Counter(path[-1] for path in set(map(tuple, parts.values())))
    return {t: "/".join(path[-1 if uses[path[-1]] == 1 else -2 :]) for t, path in parts.items()}


def _read(trigger: int, path: str, name: str) -> File:
    try:
        return File(trigger, public_address(path), name, read_packed(path, MAX_FILE_BYTES))
    except DataError as error:
        return File(trigger, public_address(path), name, error)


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
        lines[_NOTES_SHOWN:] = [f"{rest} more files have notes, which the store keeps"]
    return lines
