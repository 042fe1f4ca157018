"""GBM files that a user has at hand: one, several, or a burst's folder."""

import asyncio
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from astropy.io import fits

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.urls import redact
from grbsearch.instruments.fitsfile import burst_name, is_fits, open_fits
from grbsearch.instruments.gbm import GBM
from grbsearch.instruments.gbm.burst import KINDS, BurstFiles
from grbsearch.instruments.gbm.mission import Gbm
from grbsearch.instruments.gbm.names import Listing, newest_files
from grbsearch.instruments.gbm.phaii import read_phaii
from grbsearch.instruments.gbm.record import Heading, heading, is_gbm, sum_detectors
from grbsearch.instruments.gbm.tte import read_tte
from grbsearch.storage.textfiles import read_bytes

R = TypeVar("R")

_LONE_TTE_WIDTH = 0.005
_INSTEAD = "Give the burst's glg_tte or glg_ctime files, or the folder that holds them"
_OTHER_KINDS = {
    "trigdat": "TRIGDAT file, whose quick-look rates overlap in time and are not raw counts",
    "tcat": "trigger entry (tcat), which holds no light curve",
    "bcat": "catalogue entry (bcat), which holds fitted fluxes and no counts",
}


def read_one_file(hdus: fits.HDUList, data: bytes) -> Burst:
    """One detector's burst. Events are binned evenly, under the source `user`."""
    head = heading(hdus)
    if head.kind not in KINDS:
        what = _OTHER_KINDS.get(head.kind, f"{head.kind} file, which holds no light curve")
        raise DataError(f"it is a Fermi GBM {what}. {_INSTEAD}")
    if head.kind == "tte":
        source, curve = "user", read_tte(hdus, data, head, width=_LONE_TTE_WIDTH)
    else:
        source, curve = head.kind, read_phaii(hdus, data, head)
    return Burst(
        next(iter(head.triggers), 0),
        {source: sum_detectors([curve])},
        burst_name(hdus[0].header.get("OBJECT", "")),
        instrument=GBM.key,
        detectors=() if head.detector == "all" else (head.detector,),
    )


def read_gbm_folder(folder: Path) -> Burst:
    """The burst in a folder like the archive's, with detectors chosen as they are there."""
    for place in (folder / "current", folder):
        names = [path.name for path in place.glob("glg_*")]
        if len(bursts := set(re.findall(r"_(bn\d{9})_", " ".join(names)))) > 1:
            raise DataError(f"it holds the files of {len(bursts)} bursts: give those of one")
        if listing := newest_files(str(place), names):
            return _read(listing, sum_all=False)
    raise DataError("it is a folder with none of a BATSE or GBM burst's files in it: give one file")


def read_gbm_files(paths: Sequence[str]) -> Burst:
    """The sum of several detectors: of all, unless a trigger file among them names some."""
    listing: Listing = {}
    # Names sort by version, so of two versions the later stays.
    for path in sorted(paths, key=lambda path: path.rpartition("/")[2]):
        head = _heading_of(path)
        listing.setdefault(head.kind, {})[head.detector] = path
    return _read(listing, sum_all=True)


def _heading_of(path: str) -> Heading:
    data = read_bytes(path, Gbm.max_file_bytes)
    try:
        if is_fits(data):
            with open_fits(data) as hdus:
                if is_gbm(hdus):
                    return heading(hdus)
        elif path.rpartition("/")[2].startswith("glg_") and path.endswith((".gif", ".pdf", ".png")):
            return Heading("picture", "all", (), None)
        raise DataError("it is not a Fermi GBM file, and only those are summed: give one at a time")
    except DataError as error:
        raise DataError(redact(f"{path}: {error}")) from None


def _read(listing: Listing, *, sum_all: bool) -> Burst:
    files = BurstFiles(_AtHand(), listing, 0)
    # A thread of its own, since a notebook's is running an event loop already.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, files.burst(sum_all=sum_all)).result()


class _AtHand:
    async def get(self, paths: Iterable[str], parse: Callable[[bytes], R]) -> R:
        (path,) = paths
        data = read_bytes(path, Gbm.max_file_bytes)
        try:
            return parse(data)
        except DataError as error:
            error.args = (f"{redact(path).rpartition('/')[2]}: {error}",)
            raise

    async def names(self, folder: str, pattern: re.Pattern[str]) -> None:
        return None

    async def size(self, path: str) -> None:
        return None
