"""One burst's files, from the archive to an entry for the store."""

from dataclasses import dataclass, replace

from grbsearch.archive.client import Archive
from grbsearch.archive.transport import DownloadError
from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, PhotonList
from grbsearch.instruments.batse import paths
from grbsearch.instruments.batse.bfits import read_bfits
from grbsearch.instruments.batse.cat64ms import read_cat64ms
from grbsearch.instruments.batse.photons import read_photons
from grbsearch.instruments.fitsfile import header_trigger, open_fits
from grbsearch.storage.textfiles import decode
from grbsearch.store.writer import Entry


@dataclass(frozen=True)
class Wanted:
    """What is still to fetch for a trigger. `detectors` are those of its stored light curves."""

    trigger: int
    curves: bool = True
    photons: bool = False
    detectors: str = ""


@dataclass(frozen=True)
class Outcome:
    entry: Entry
    download_error: str = ""
    """Set if the archive failed to deliver, as opposed to delivering a bad file."""
    photon_error: str = ""


async def download(archive: Archive, wanted: Wanted) -> Outcome:
    """Never raises for a missing or bad file: the entry's state and reason tell of it."""
    entry = Entry(wanted.trigger, None, detectors=wanted.detectors)
    try:
        if wanted.curves:
            entry = await _curves(archive, wanted.trigger)
    except DataError as error:
        return Outcome(Entry(wanted.trigger, "failed", str(error)), _download_error(error))
    if not wanted.photons or entry.state == "no_data":
        return Outcome(entry)

    def parse(data: bytes) -> PhotonList:
        with open_fits(data) as hdus:
            _check_trigger(header_trigger(hdus[0].header.get("BATSE_TR")), wanted.trigger)
            return read_photons(hdus, tuple(map(int, entry.detectors)))

    try:
        photons = await archive.get(paths.fits_files("tte_list", wanted.trigger), parse)
    except DataError as error:
        return Outcome(replace(entry, photon_state="failed"), _download_error(error), str(error))
    return Outcome(replace(entry, photon_state="ok" if photons else "no_data", photons=photons))


async def _curves(archive: Archive, trigger: int) -> Entry:
    def parse_bfits(data: bytes) -> Burst:
        burst = read_bfits(data)
        _check_trigger(burst.trigger, trigger)
        return burst

    def parse_ascii(data: bytes) -> Burst:
        burst = read_cat64ms(decode(data))
        _check_trigger(burst.trigger, trigger)
        return burst

    curves, name, detectors = {}, "", ""
    for source in ("discsc", "tte"):
        if found := await archive.get(paths.fits_files(f"{source}_bfits", trigger), parse_bfits):
            burst, detectors = found, "".join(found.detectors)
            (curves[source],) = burst.curves.values()
            name = burst.name
    if "discsc" not in curves and (
        text := await archive.get([paths.ascii_file(trigger)], parse_ascii)
    ):
        curves.update(text.curves)
    if not curves:
        return Entry(trigger, "no_data", "the archive has no discsc, tte or 64 ms ASCII file")
    return Entry(trigger, "ok", curves=curves, name=name, detectors=detectors)


def _check_trigger(found: int, trigger: int) -> None:
    if found not in (0, trigger):
        raise DataError(f"it is the wrong file: it holds trigger {found}")


def _download_error(error: DataError) -> str:
    return str(error) if isinstance(error, DownloadError) else ""
