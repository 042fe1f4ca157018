"""Filling a store from an archive, or from users' own files."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial

from grbsearch.archive import mirrors
from grbsearch.archive.client import Archive
from grbsearch.archive.download import Outcome, Wanted, download
from grbsearch.archive.local import read_burst
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.archive.summary import FetchSummary, summarise
from grbsearch.archive.survey import Survey, probe, survey
from grbsearch.archive.tables import join_tables
from grbsearch.errors import ConfigError, DataError, StorageError
from grbsearch.store.schema import BLOCK, FROM_ARCHIVE, PENDING, hash_curves
from grbsearch.store.writer import Entry, StoreWriter
from grbsearch.urls import public_address

Progress = Callable[[int, int], None]

# The most downloading that a sudden stop can cost.
_SECONDS_BETWEEN_WRITES = 2.0
# After this many bursts fail in a row, the archive itself is checked.
_FAILURES_BEFORE_PROBE = 16


def fetch(
    settings: ArchiveSettings,
    store_url: str,
    triggers: Sequence[int] | None = None,
    progress: Progress | None = None,
) -> FetchSummary:
    """Stores these bursts, or with None every burst of the archive, unless they are there already.

    A missing or bad file marks its burst, which the next call tries again. An archive that
    delivers nothing raises an error, unless the store has an outcome for every burst already.
    `progress` is called with the bursts done and their total.
    """
    with Archive(settings) as archive:
        return _Fetch(archive, StoreWriter(store_url), progress).run(triggers)


class _Fetch:
    def __init__(self, archive: Archive, writer: StoreWriter, progress: Progress | None) -> None:
        self._archive, self._writer, self._settings = archive, writer, archive.settings
        self._progress = progress or (lambda done, total: None)
        self._is_known = archive.address in writer.attributes.get("archives", [])
        self._warnings: list[str] = []
        self._downloaded = 0

    def run(self, asked: Sequence[int] | None) -> FetchSummary:
        writer = self._writer
        found = self._look(asked)
        if found.tables:
            columns = join_tables(found.tables)
            if mirrors.archive_bursts(writer) and not (self._is_known and self._settings.refresh):
                mirrors.check_tables(self._archive, writer, columns)
        self._adopt_archive()
        if found.tables and found.tables.keys() >= set(writer.tables["files"]):
            writer.set_tables(found.tables, columns)
        if asked is not None:
            return self._store(sorted(set(map(int, asked))), found)

        folders = sorted(found.folders.union(writer.tables.get("folders", [])))
        triggers = sorted({*self._in_table(), *folders})
        if not triggers:
            raise self._not_an_archive("has neither tables/basic_table.txt nor burst folders")
        complete = not found.problems or bool(writer.tables.get("surveyed"))
        writer.note_in_tables(folders=folders, surveyed=complete)
        return self._store(triggers, found, whole_archive=complete, folders=len(folders))

    def _look(self, asked: Sequence[int] | None) -> Survey:
        """Surveys the archive, as far as there is a need to."""
        writer, settings = self._writer, self._settings
        is_local = "://" not in self._archive.address
        if asked is None:
            has_outcomes = bool(writer.tables.get("surveyed"))
            known = [*self._in_table(), *writer.tables.get("folders", [])]
        else:
            has_outcomes, known = True, list(asked)
        has_outcomes &= all(writer.get("state", trigger) != PENDING for trigger in known)
        can_do_without = has_outcomes and self._is_known and not settings.refresh
        is_settled = asked is not None and not writer.attributes.get("retry_tables")
        if can_do_without and is_settled and not is_local and not any(map(self._wanted, known)):
            return Survey(is_batse=True)

        # Tables on disk cost nothing to read again, and tell whether the archive was replaced.
        trusted = self._is_known and not settings.refresh and not is_local
        try:
            self._archive.connect()
        except ConfigError as error:
            if not can_do_without:
                raise
            found = Survey(outage=str(error))
        else:
            tables = writer.tables["files"] if trusted else []
            found = survey(self._archive, tables, list_bursts=asked is None)
        if found.outage and not can_do_without:
            raise DataError(f"cannot use the archive {self._archive.address}: {found.outage}")
        if found.outage:
            found.problems = [f"the archive was not checked for changes: {found.outage}"]
        elif found.problems:
            writer.set_attributes(retry_tables=True)
        elif not found.tables:
            writer.set_attributes(retry_tables=False)
        self._warnings += found.problems
        return found

    def _adopt_archive(self) -> None:
        if self._is_known:
            return
        writer = self._writer
        is_filled = bool(mirrors.archive_bursts(writer))
        if not is_filled:
            writer.forget_tables()
        if mirrors.check_bursts(self._archive, writer):
            earlier = writer.attributes.get("archives", []) if is_filled else []
            writer.set_attributes(archives=[*earlier, self._archive.address])

    def _in_table(self) -> list[int]:
        """The bursts of the basic table, which alone gives names."""
        columns = self._writer.tables["columns"]
        rows = zip(columns.get("trigger", []), columns.get("name", []), strict=True)
        return [trigger for trigger, name in rows if name]

    def _wanted(self, trigger: int) -> Wanted | None:
        get, refresh = self._writer.get, self._settings.refresh
        curves = refresh or get("state", trigger) != "ok"
        photons = self._settings.photon_lists and (
            refresh or get("photon_state", trigger) in (PENDING, "failed")
        )
        wanted = Wanted(trigger, curves, photons, get("detectors", trigger))
        return wanted if curves or photons else None

    def _store(self, triggers: list[int], found: Survey, **facts: object) -> FetchSummary:
        writer = self._writer
        for trigger in triggers:
            if _is_taken(writer, trigger, by_archive=False):
                raise StorageError(
                    f"trigger {trigger} in the store {writer.address} is the file "
                    f"{writer.get('origin', trigger)}, not the archive's burst: give that file "
                    "another number and use a new store"
                )
        writer.reserve(triggers)
        writer.copy_catalogue(t for t in writer.rows if not _is_taken(writer, t, by_archive=False))
        if found.tables and not found.problems:
            writer.set_attributes(retry_tables=False)
        in_order = sorted(triggers, key=writer.rows.__getitem__)
        jobs = [] if found.outage else [job for t in in_order if (job := self._wanted(t))]
        self._download(jobs, len(triggers))

        states = {writer.get("state", trigger) for trigger in triggers}
        has_shown_nothing = not (found.is_batse or found.outage or writer.tables["files"])
        if has_shown_nothing and states == {"no_data"} and not mirrors.archive_bursts(writer):
            raise self._not_an_archive("has no tables, no trigger folder and none of the files")
        return summarise(
            writer,
            triggers,
            downloaded=self._downloaded,
            warnings=self._warnings,
            in_table=len(self._in_table()),
            **facts,
        )

    def _download(self, jobs: list[Wanted], total: int) -> None:
        """Writes each block of the store once it is whole, and often enough in a slow download."""
        writer = self._writer
        awaited = Counter(writer.rows[job.trigger] // BLOCK for job in jobs)
        held: dict[int, list[Entry]] = {}
        done, failures, last_write = total - len(jobs), 0, time.monotonic()
        self._progress(done, total)
        try:
            with closing(self._archive.stream(partial(download, self._archive), jobs)) as outcomes:
                for outcome in outcomes:
                    if outcome is not None:
                        block = writer.rows[outcome.entry.trigger] // BLOCK
                        held.setdefault(block, []).extend(self._worth_keeping(outcome))
                        awaited[block] -= 1
                        if not awaited[block]:
                            writer.write(held.pop(block))
                        done += 1
                        self._progress(done, total)
                        failures = failures + 1 if outcome.download_error else 0
                        if failures == _FAILURES_BEFORE_PROBE:
                            self._stop_if_down()
                            failures = 0
                    if not held:
                        last_write = time.monotonic()
                    elif time.monotonic() - last_write > _SECONDS_BETWEEN_WRITES:
                        writer.write(held.pop(min(held)))
                        last_write = time.monotonic()
        finally:
            while held and writer.is_sound:
                writer.write(held.popitem()[1])

    def _worth_keeping(self, outcome: Outcome) -> list[Entry]:
        """The outcome's entry, unless a failed download would replace something better."""
        entry = outcome.entry
        if outcome.photon_error:
            self._warnings.append(f"trigger {entry.trigger}: {outcome.photon_error}")
        if entry.state == "failed" and self._writer.get("state", entry.trigger) == "ok":
            self._warnings.append(f"trigger {entry.trigger} is kept as stored: {entry.reason}")
            return []
        self._downloaded += entry.state == "ok"
        return [entry]

    def _stop_if_down(self) -> None:
        if outage := probe(self._archive, self._writer.tables["files"]):
            raise DataError(
                f"the archive {self._archive.address} has stopped working ({outage}). "
                "What was fetched is kept: run the same command again to go on"
            )

    def _not_an_archive(self, lack: str) -> ConfigError:
        return ConfigError(
            f"{self._archive.address} does not look like a BATSE archive: it {lack}. "
            "archive.url must be the folder that holds trigger/"
        )


def import_files(files: Mapping[int, str], store_url: str) -> FetchSummary:
    """Stores users' own files, each under the trigger number given for it.

    A file is read again on every call, and replaces the stored burst if it has changed. One that
    cannot be used marks its burst as failed, with the cause.
    """
    writer = StoreWriter(store_url)
    for trigger, path in files.items():
        if _is_taken(writer, trigger, by_archive=True):
            raise StorageError(
                f"trigger {trigger} in the store {writer.address} is a burst of the archive: "
                f"give {public_address(path)} another number, or use another store"
            )
    writer.reserve(files)
    added = 0
    for trigger, path in sorted(files.items()):
        origin = public_address(path)
        try:
            burst = read_burst(path, trigger)
        except DataError as error:
            writer.write([Entry(trigger, "failed", str(error), origin=origin)])
            continue
        stored = [writer.get(column, trigger) for column in ("state", "digest", "origin", "name")]
        if stored != ["ok", hash_curves(burst.curves), origin, burst.name]:
            entry = Entry(
                trigger,
                "ok",
                curves=burst.curves,
                name=burst.name,
                origin=origin,
                photon_state="ok" if burst.photons else "no_data",
                photons=burst.photons,
            )
            writer.write([entry])
            added += 1
    return summarise(writer, list(files), downloaded=added, warnings=[])


def _is_taken(writer: StoreWriter, trigger: int, *, by_archive: bool) -> bool:
    is_archives = writer.get("origin", trigger) == FROM_ARCHIVE
    return writer.get("state", trigger) == "ok" and is_archives == by_archive
