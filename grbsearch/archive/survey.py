"""What an archive holds: its catalogue tables and its list of bursts."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from grbsearch.archive.client import Archive
from grbsearch.archive.transport import DownloadError
from grbsearch.core.errors import DataError
from grbsearch.instruments.batse import paths
from grbsearch.instruments.batse.tables import BASIC_TABLE, TABLE_FILES, TableRows, parse_table
from grbsearch.storage.textfiles import decode


@dataclass
class Survey:
    tables: dict[str, TableRows] = field(default_factory=dict)
    """Empty if there is nothing to add to the tables that the store has."""
    folders: set[int] = field(default_factory=set)
    """The triggers that have a burst folder, if they were listed."""
    problems: list[str] = field(default_factory=list)
    may_lack_bursts: bool = False
    """Whether the basic table or a listing is among the problems."""
    is_batse: bool = False
    """Whether anything was seen that only a BATSE archive has."""
    outage: str = ""
    """Why the archive cannot be used, if it delivers nothing."""


def survey(archive: Archive, known_tables: Collection[str], *, list_bursts: bool) -> Survey:
    """Looks for tables that are not known yet, and lists the burst folders if asked."""
    result = Survey()
    unknown = [name for name in TABLE_FILES if name not in known_tables]
    spans, *tables = archive.gather(
        [
            archive.names(paths.TRIGGERS, paths.SPAN_FOLDER),
            *(_table(archive, name) for name in unknown),
        ]
    )
    _add_tables(result, unknown, tables)
    listed = isinstance(spans, list) and bool(spans)
    result.is_batse = listed or (bool(result.tables) and not paths.is_nasa(archive.address))
    # Tables that come from another site say nothing about this one.
    answers = [spans] if paths.is_nasa(archive.address) else [*tables, spans]
    failures = [str(answer) for answer in answers if isinstance(answer, DownloadError)]
    if failures and not result.is_batse and known_tables:
        result.outage = probe(archive, known_tables)
    elif failures and not result.is_batse and (len(failures) > 1 or len(answers) == 1):
        result.outage = failures[0]
    if result.outage:
        return result

    if result.tables and known_tables:
        again = archive.gather(_table(archive, name) for name in known_tables)
        _add_tables(result, known_tables, again)
        if not result.tables.keys() >= set(known_tables):
            result.tables = {}
    if list_bursts:
        _add_folders(result, archive, spans)
    return result


def probe(archive: Archive, known_tables: Collection[str]) -> str:
    """Why the archive fails to deliver what it did before, or "" if it does deliver."""
    if known_tables and not paths.is_nasa(archive.address):
        (answer,) = archive.gather([_table(archive, min(known_tables))])
        return str(answer) if isinstance(answer, DownloadError) else ""
    (listing,) = archive.gather([archive.names(paths.TRIGGERS, paths.SPAN_FOLDER)])
    return str(listing) if isinstance(listing, DownloadError) else ""


async def _table(archive: Archive, name: str) -> TableRows | None:
    def parse(data: bytes) -> TableRows:
        return parse_table(name, decode(data))

    rows = await archive.get([paths.table_file(name)], parse)
    if rows is None and paths.is_nasa(archive.address):
        return await archive.get([paths.ORIGINAL_TABLES[name]], parse, root=paths.CATALOGUE_SITE)
    return rows


def _add_tables(result: Survey, names: Iterable[str], answers: Iterable[object]) -> None:
    for name, answer in zip(names, answers, strict=True):
        if isinstance(answer, DataError):
            result.problems.append(f"a catalogue table could not be read: {answer}")
            result.may_lack_bursts |= name == BASIC_TABLE
        elif isinstance(answer, dict):
            result.tables[name] = answer


def _add_folders(result: Survey, archive: Archive, spans: object) -> None:
    listings: list[object] = [spans]
    if isinstance(spans, list):
        folders = [f"{paths.TRIGGERS}/{span}" for span in spans]
        listings = [*archive.gather(archive.names(name, paths.BURST_FOLDER) for name in folders)]
    for listing in listings:
        if isinstance(listing, DataError):
            result.problems.append(f"bursts may be left out, since a listing failed: {listing}")
            result.may_lack_bursts = True
        elif isinstance(listing, list):
            result.folders.update(int(name.partition("_")[0]) for name in listing)
