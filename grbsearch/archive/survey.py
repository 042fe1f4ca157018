"""What an archive holds: its catalogue tables and its list of bursts."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import partial

from grbsearch.archive.client import Archive
from grbsearch.archive.transport import DownloadError, NotListed
from grbsearch.core.catalogue import TableRows
from grbsearch.core.errors import DataError


@dataclass
class Survey:
    tables: dict[str, TableRows] = field(default_factory=dict)
    """Empty if there is nothing to add to the tables that the store has."""
    unread: set[str] = field(default_factory=set)
    """The tables that are among the problems."""
    folders: set[int] = field(default_factory=set)
    """The triggers that have a burst folder, if they were listed."""
    problems: list[str] = field(default_factory=list)
    may_lack_bursts: bool = False
    """Whether a listing, or the table that lists the bursts, is among the problems."""
    is_recognised: bool = False
    """Whether anything was seen that only this mission's archive has."""
    outage: str = ""
    """Why the archive cannot be used, if it delivers nothing."""


def survey(archive: Archive, known_tables: Collection[str], *, list_bursts: bool) -> Survey:
    """Looks for tables that are not known yet, and lists the burst folders if asked."""
    result, mission = Survey(), archive.mission
    unknown = [name for name in mission.tables if name not in known_tables]
    groups, *tables = archive.gather(
        [
            archive.names(mission.top, mission.group_folder),
            *(_table(archive, name) for name in unknown),
        ]
    )
    _add_tables(result, archive, unknown, tables)
    listed = isinstance(groups, list) and bool(groups)
    result.is_recognised = listed or (bool(result.tables) and not archive.is_nasa)
    # Tables that come from another site say nothing about this one.
    answers = [groups] if archive.is_nasa else [*tables, groups]
    failures = [failure for answer in answers if (failure := _failure(answer))]
    if failures and not result.is_recognised and known_tables:
        result.outage = probe(archive, known_tables)
    elif failures and not result.is_recognised and (len(failures) > 1 or len(answers) == 1):
        result.outage = failures[0]
    if result.outage:
        return result

    if result.tables and known_tables:
        again = archive.gather(_table(archive, name) for name in known_tables)
        _add_tables(result, archive, known_tables, again)
        if not result.tables.keys() >= set(known_tables):
            result.tables = {}
    # A server need not list its folders, if a table names the bursts.
    has_list = mission.list_of_bursts in {*result.tables, *known_tables}
    if list_bursts and not (isinstance(groups, NotListed) and has_list):
        _add_folders(result, archive, groups)
    return result


def probe(archive: Archive, known_tables: Collection[str]) -> str:
    """Why the archive fails to deliver what it did before, or "" if it does deliver."""
    if known_tables and not archive.is_nasa:
        return _failure(archive.gather([_table(archive, min(known_tables))])[0])
    mission = archive.mission
    return _failure(archive.gather([archive.names(mission.top, mission.group_folder)])[0])


def _failure(answer: object) -> str:
    failed = isinstance(answer, DownloadError) and not isinstance(answer, NotListed)
    return str(answer) if failed else ""


async def _table(archive: Archive, name: str) -> TableRows | None:
    parse = partial(archive.mission.parse_table, name)
    rows = await archive.get([f"tables/{name}"], parse)
    if rows is None and archive.is_nasa and name in archive.mission.originals:
        site, path = archive.mission.originals[name]
        return await archive.get([path], parse, root=site)
    return rows


def _add_tables(
    result: Survey, archive: Archive, names: Iterable[str], answers: Iterable[object]
) -> None:
    for name, answer in zip(names, answers, strict=True):
        if isinstance(answer, DataError):
            result.problems.append(f"a catalogue table could not be read: {answer}")
            result.unread.add(name)
            result.may_lack_bursts |= name == archive.mission.list_of_bursts
        elif isinstance(answer, dict):
            result.tables[name] = answer


def _add_folders(result: Survey, archive: Archive, groups: object) -> None:
    mission, pattern = archive.mission, archive.mission.burst_folder
    listings: list[object] = [groups]
    if isinstance(groups, list):
        found = archive.gather(archive.names(f"{mission.top}/{name}", pattern) for name in groups)
        listings = [
            DataError(f"{name}: it is listed, but is not there") if listing is None else listing
            for name, listing in zip(groups, found, strict=True)
        ]
    for listing in listings:
        if isinstance(listing, DataError):
            result.problems.append(f"bursts may be left out, since a listing failed: {listing}")
            result.may_lack_bursts = True
        elif isinstance(listing, list):
            result.folders.update(int(pattern.sub(r"\1", name)) for name in listing)
