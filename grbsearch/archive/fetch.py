"""Filling a store from an archive."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from grbsearch.archive import large, mirrors
from grbsearch.archive.client import Archive
from grbsearch.archive.download import Outcome, Wanted, download
from grbsearch.archive.imports import import_files
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.archive.summary import FetchSummary, summarise
from grbsearch.archive.survey import Survey, probe, survey
from grbsearch.core.catalogue import join_rows
from grbsearch.core.errors import ConfigError, DataError, StorageError
from grbsearch.instruments.missions import MISSIONS
from grbsearch.store.batches import Batches
from grbsearch.store.entry import Entry
from grbsearch.store.schema import PENDING, split_detectors
from grbsearch.store.writer import StoreWriter

__all__ = ["FetchSummary", "fetch", "import_files"]

Progress = Callable[[int, int], None]

# After this many bursts fail in a row, the archive itself is checked.
_FAILURES_BEFORE_PROBE = 16


def fetch(
    settings: ArchiveSettings,
    store_url: str,
    triggers: Sequence[int] | None = None,
    progress: Progress | None = None,
    *,
    instrument: str = "batse",
    say: Callable[[str], None] | None = None,
    workers: large.Workers | None = None,
) -> FetchSummary:
    """Stores these bursts, or with None every burst of the archive, unless they are there already.

    A missing or bad file marks its burst, which the next call tries again. An archive that
    delivers nothing raises an error, unless the store has an outcome for every burst already.
    `progress` is called with the bursts done and their total. Where bursts are large, `say` is
    told the size of the download before it starts, and `workers` do it.
    """
    with Archive(settings, MISSIONS[instrument]) as archive:
        return _Fetch(archive, StoreWriter(store_url), progress, say, workers).run(triggers)


class _Fetch:
    def __init__(
        self,
        archive: Archive,
        writer: StoreWriter,
        progress: Progress | None,
        say: Callable[[str], None] | None,
        workers: large.Workers | None,
    ) -> None:
        self._mission, self._say, self._workers = archive.mission, say, workers
        self._selection = archive.mission.selection(ctime_only=archive.settings.ctime_only)
        self._archive, self._writer, self._settings = archive, writer, archive.settings
        self._progress = progress or (lambda done, total: None)
        self._is_known = archive.address in writer.attributes.get("archives", [])
        self._warnings: list[str] = []
        self._downloaded = 0

    def run(self, asked: Sequence[int] | None) -> FetchSummary:
        writer = self._writer
        mirrors.check_instrument(self._archive, writer)
        found = self._look(asked)
        self._adopt(found)
        if asked is not None:
            return self._store(sorted(set(map(int, asked))), found)

        folders = sorted(found.folders.union(writer.tables.get("folders", [])))
        triggers = sorted({*self._listed_in_table(), *folders})
        if not triggers:
            table = self._mission.list_of_bursts
            lack = f"has neither tables/{table} nor" if table else "lists no"
            cause = f" ({found.problems[-1]})" if found.may_lack_bursts else ""
            raise self._not_an_archive(f"{lack} burst folders{cause}")
        if absent := len(set(self._in_table()).difference(triggers)):
            self._warnings.append(
                f"{absent:,} bursts of the catalogue are not in the archive, and are left out"
            )
        complete = not found.may_lack_bursts
        writer.note_in_tables(folders=folders, surveyed=complete)
        return self._store(triggers, found, whole_archive=complete, folders=len(folders))

    def _look(self, asked: Sequence[int] | None) -> Survey:
        """Surveys the archive, as far as there is a need to."""
        writer, settings = self._writer, self._settings
        is_local = "://" not in self._archive.address
        if asked is None:
            has_outcomes = bool(writer.tables.get("surveyed"))
            known = [*self._listed_in_table(), *writer.tables.get("folders", [])]
        else:
            has_outcomes, known = True, list(asked)
        has_outcomes &= all(writer.get("state", trigger) != PENDING for trigger in known)
        can_do_without = has_outcomes and self._is_known and not settings.refresh
        is_settled = asked is not None and not writer.attributes.get("retry_tables")
        if can_do_without and is_settled and not is_local and not any(map(self._wanted, known)):
            return Survey(is_recognised=True)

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

    def _adopt(self, found: Survey) -> None:
        """Checks that the store may be filled from this archive, and keeps its tables."""
        writer = self._writer
        is_filled = bool(mirrors.archive_bursts(writer))
        columns = join_rows(found.tables.get(name, {}) for name in self._mission.tables)
        may_differ = self._is_known and self._settings.refresh
        if is_filled and self._mission.is_final and not may_differ:
            mirrors.check_tables(self._archive, writer, columns)
        if not self._is_known:
            if not is_filled:
                writer.forget_tables()
            if mirrors.check_bursts(self._archive, writer):
                earlier = writer.attributes.get("archives", []) if is_filled else []
                writer.set_attributes(archives=[*earlier, self._archive.address])
        if found.tables and found.tables.keys() >= set(writer.tables["files"]):
            writer.set_tables(found.tables, columns)
            for rows in found.tables.values():
                rows.clear()

    def _in_table(self) -> list[int]:
        """The bursts that the tables name."""
        columns = self._writer.tables["columns"]
        rows = zip(columns.get("trigger", []), columns.get("name", []), strict=True)
        return [trigger for trigger, name in rows if name]

    def _listed_in_table(self) -> list[int]:
        return self._in_table() if self._mission.list_of_bursts else []

    def _wanted(self, trigger: int) -> Wanted | None:
        get, refresh = self._writer.get, self._settings.refresh
        curves = refresh or get("state", trigger) != "ok"
        curves |= get("selection", trigger) != self._selection
        photons = self._settings.photon_lists and (
            refresh or get("photon_state", trigger) in (PENDING, "failed")
        )
        detectors = split_detectors(get("detectors", trigger))
        wanted = Wanted(trigger, self._selection, curves, photons, detectors)
        return wanted if curves or photons else None

    def _store(self, triggers: list[int], found: Survey, **facts: object) -> FetchSummary:
        writer = self._writer
        for trigger in triggers:
            if writer.holds(trigger, from_archive=False):
                raise StorageError(
                    f"trigger {trigger} in the store {writer.address} is the file "
                    f"{writer.get('origin', trigger)}, not the archive's burst: give that file "
                    "another number and use a new store"
                )
        whole = (t for t in triggers if writer.holds(t, from_archive=True))
        is_narrower = self._selection and not all(writer.get("selection", t) for t in whole)
        if is_narrower and not self._settings.refresh:
            raise StorageError(
                f"the store {writer.address} holds these bursts from all their files, which "
                "archive.ctime_only would replace: use another store, or set archive.refresh"
            )
        writer.reserve(triggers)
        writer.copy_catalogue(t for t in writer.rows if not writer.holds(t, from_archive=False))
        if found.tables and not found.problems:
            writer.set_attributes(retry_tables=False)
        in_order = sorted(triggers, key=writer.rows.__getitem__)
        jobs = [] if found.outage else [job for t in in_order if (job := self._wanted(t))]
        self._download(jobs, len(triggers))

        states = {writer.get("state", trigger) for trigger in triggers}
        has_shown_nothing = not (found.is_recognised or found.outage or writer.tables["files"])
        if has_shown_nothing and states == {"no_data"} and not mirrors.archive_bursts(writer):
            raise self._not_an_archive("has no tables, no burst folder and none of the files")
        if not found.outage:
            self._warn_of_tables(found, triggers)
        return summarise(
            writer,
            triggers,
            downloaded=self._downloaded,
            warnings=self._warnings,
            in_table=len(self._in_table()),
            **facts,
        )

    def _warn_of_tables(self, found: Survey, triggers: list[int]) -> None:
        held = self._writer.tables["files"]
        for table in self._mission.tables:
            is_absent = table not in held and table not in found.unread
            if is_absent and (lack := self._mission.lack_of(table, held, triggers)):
                self._warnings.append(f"the archive has no tables/{table}, so {lack}")

    def _outcomes(self, jobs: list[Wanted]) -> Generator[Outcome | None, None, None]:
        archive = self._archive
        if self._mission.is_large and (curves := [job for job in jobs if job.curves]):
            if self._say:
                self._say(large.size_to_come(archive, curves))
            if self._workers and len(curves) > large.FEW:
                return large.on_workers(archive, jobs, self._workers)
        return archive.stream(partial(download, archive), jobs)

    def _download(self, jobs: list[Wanted], total: int) -> None:
        done, failures = total - len(jobs), 0
        self._progress(done, total)
        with (
            Batches(self._writer, [job.trigger for job in jobs]) as batches,
            closing(self._outcomes(jobs)) as outcomes,
        ):
            for outcome in outcomes:
                if outcome is not None:
                    batches.add(self._worth_keeping(outcome))
                    done += 1
                    self._progress(done, total)
                    failures = failures + 1 if outcome.download_error else 0
                if failures == _FAILURES_BEFORE_PROBE:
                    self._stop_if_down()
                    failures = 0
                batches.write_overdue()

    def _worth_keeping(self, outcome: Outcome) -> Entry:
        """The outcome's entry, less any failure that would replace something better."""
        entry, get = outcome.entry, self._writer.get
        if outcome.photon_error:
            self._warnings.append(f"trigger {entry.trigger}: {outcome.photon_error}")
            if get("photon_state", entry.trigger) == "ok":
                entry = replace(entry, photon_state=None)
        is_as_asked = get("selection", entry.trigger) == self._selection
        if entry.state == "failed" and get("state", entry.trigger) == "ok" and is_as_asked:
            self._warnings.append(f"trigger {entry.trigger} is kept as stored: {entry.reason}")
            return Entry(entry.trigger, None)
        self._downloaded += entry.state == "ok"
        return entry

    def _stop_if_down(self) -> None:
        if outage := probe(self._archive, self._writer.tables["files"]):
            raise DataError(
                f"the archive {self._archive.address} has stopped working ({outage}). "
                "What was fetched is kept: run the same command again to go on"
            )

    def _not_an_archive(self, lack: str) -> ConfigError:
        return ConfigError(
            f"{self._archive.address} does not look like a {self._mission.instrument.title} "
            f"archive: it {lack}. archive.url must be the folder that holds {self._mission.top}/, "
            "and `instrument` must name its mission"
        )
