"""One burst's files, from the archive to an entry for the store."""

from dataclasses import dataclass, replace

from grbsearch.archive.client import Archive
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.archive.transport import DownloadError
from grbsearch.core.errors import ConfigError, DataError
from grbsearch.instruments.mission import NoData
from grbsearch.instruments.missions import MISSIONS
from grbsearch.store.entry import Entry


@dataclass(frozen=True)
class Wanted:
    """What is still to fetch for a trigger. `detectors` are those of its stored light curves."""

    trigger: int
    selection: str = ""
    curves: bool = True
    photons: bool = False
    detectors: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    download_error: str = ""
    """Set if the archive failed to deliver, as opposed to delivering a bad file."""
    photon_error: str = ""


async def download(archive: Archive, wanted: Wanted) -> Outcome:
    """Never raises for a missing or bad file: the entry's state and reason tell of it."""
    mission, trigger = archive.mission, wanted.trigger
    entry = Entry(trigger, None, detectors=wanted.detectors)
    try:
        if wanted.curves:
            burst = await mission.read(archive, trigger, wanted.selection)
            entry = replace(Entry.of(burst), selection=wanted.selection)
    except NoData as error:
        return Outcome(Entry(trigger, "no_data", str(error), instrument=mission.instrument.key))
    except DataError as error:
        entry = Entry(trigger, "failed", str(error), instrument=mission.instrument.key)
        return Outcome(entry, _download_error(error))
    if not wanted.photons:
        return Outcome(entry)
    try:
        photons = await mission.photons(archive, trigger, entry.detectors)
    except DataError as error:
        return Outcome(replace(entry, photon_state="failed"), _download_error(error), str(error))
    return Outcome(replace(entry, photon_state="ok" if photons else "no_data", photons=photons))


def download_alone(settings: ArchiveSettings, instrument: str, wanted: Wanted) -> Outcome | None:
    """`download` for a worker. None if the archive is a folder that its node does not have."""
    with Archive(settings, MISSIONS[instrument], has_answered=True) as archive:
        try:
            archive.connect()
        except ConfigError:
            return None
        return archive.run(download(archive, wanted))


def _download_error(error: DataError) -> str:
    return str(error) if isinstance(error, DownloadError) else ""
