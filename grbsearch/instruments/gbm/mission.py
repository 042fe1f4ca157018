"""Fermi GBM's archive."""

import re
from collections.abc import Collection

from grbsearch.core.catalogue import TableRows
from grbsearch.core.lightcurve import Burst
from grbsearch.instruments.gbm import GBM, names
from grbsearch.instruments.gbm.burst import KINDS, BurstFiles
from grbsearch.instruments.gbm.tables import CATALOGUE, parse_catalogue
from grbsearch.instruments.mission import Files, Mission, NoData


class Gbm(Mission):
    instrument = GBM
    top = "bursts"
    group_folder = re.compile(r"20\d\d")
    burst_folder = re.compile(r"bn(\d{9})")
    tables = (CATALOGUE,)
    is_final = False
    is_large = True
    max_file_bytes = 512 * 2**20

    def parse_table(self, name: str, data: bytes) -> TableRows:
        return parse_catalogue(data)

    def lack_of(self, table: str, held: Collection[str], triggers: Collection[int]) -> str:
        return (
            "durations, fluxes and positions come from each burst's own files, where it has them. "
            "Save it as FITS from https://heasarc.gsfc.nasa.gov/W3Browse/fermi/fermigbrst.html"
        )

    def selection(self, *, ctime_only: bool) -> str:
        return "ctime" if ctime_only else ""

    async def read(self, files: Files, trigger: int, selection: str) -> Burst:
        return await (await _open(files, trigger, selection)).burst()

    async def download_size(self, files: Files, trigger: int, selection: str) -> int:
        return await (await _open(files, trigger, selection)).size()


async def _open(files: Files, trigger: int, selection: str) -> BurstFiles:
    # Versions differ from file to file, so only a listing gives their names.
    for folder in (f"{names.burst_folder(trigger)}/current", names.burst_folder(trigger)):
        if found := await files.names(folder, names.ANY_FILE):
            listing = names.newest_files(folder, found)
            return BurstFiles(files, listing, trigger, [selection] if selection else KINDS)
    raise NoData(f"the archive has no files in {names.burst_folder(trigger)}")
