"""BATSE's archive."""

from collections.abc import Collection

from grbsearch.core.catalogue import TableRows
from grbsearch.core.lightcurve import Burst, PhotonList
from grbsearch.instruments.batse import BATSE, paths
from grbsearch.instruments.batse.bfits import batse_burst, read_bfits
from grbsearch.instruments.batse.cat64ms import read_cat64ms
from grbsearch.instruments.batse.photons import read_photons
from grbsearch.instruments.batse.tables import BASIC_TABLE, TABLE_FILES, parse_table
from grbsearch.instruments.fitsfile import check_trigger, header_trigger, open_fits
from grbsearch.instruments.mission import Files, Mission, NoData
from grbsearch.storage.textfiles import decode

_SITE = "https://gammaray.nsstc.nasa.gov/batse/grb/catalog"
# What each table gives, and its path on the BATSE team's site.
_TABLES = {
    BASIC_TABLE: ("names and positions", "current/tables/basic_table.txt"),
    "duration_table.txt": ("durations", "current/tables/duration_table.txt"),
    "4br_grossc.cmaxmin": ("trigger thresholds", "4b/tables/4br_grossc.cmaxmin"),
    "flux_table_4b.txt": ("fluxes up to trigger 5586", "current/tables/flux_table_4b.txt"),
    "flux_table_5b.txt": ("fluxes after trigger 5586", "current/tables/flux_table.txt"),
}
_LAST_OF_4B = 5586


class Batse(Mission):
    instrument = BATSE
    top = paths.TRIGGERS
    group_folder = paths.SPAN_FOLDER
    burst_folder = paths.BURST_FOLDER
    tables = TABLE_FILES
    list_of_bursts = BASIC_TABLE

    def __init__(self) -> None:
        self.originals = {name: (_SITE, path) for name, (_, path) in _TABLES.items()}

    def parse_table(self, name: str, data: bytes) -> TableRows:
        return parse_table(name, decode(data))

    def lack_of(self, table: str, held: Collection[str], triggers: Collection[int]) -> str:
        covered = "flux_table_4b.txt" in held and max(triggers, default=0) <= _LAST_OF_4B
        if table == "flux_table_5b.txt" and covered:
            return ""
        gives, path = _TABLES[table]
        return f"the catalogue's {gives} are unknown. Get it from {_SITE}/{path}"

    async def read(self, files: Files, trigger: int, selection: str) -> Burst:
        def checked(burst: Burst) -> Burst:
            check_trigger(burst.trigger, trigger)
            return burst

        curves, last = {}, Burst(trigger, {})
        for source in ("discsc", "tte"):
            places = paths.fits_files(f"{source}_bfits", trigger)
            if found := await files.get(places, lambda data: checked(read_bfits(data))):
                (curves[source],), last = found.curves.values(), found
        if "discsc" not in curves:
            places = [paths.ascii_file(trigger)]
            if text := await files.get(places, lambda data: checked(read_cat64ms(decode(data)))):
                curves.update(text.curves)
        if not curves:
            raise NoData("the archive has no discsc, tte or 64 ms ASCII file")
        return batse_burst(trigger, curves, last.name, last.detectors)

    async def photons(
        self, files: Files, trigger: int, detectors: tuple[str, ...]
    ) -> PhotonList | None:
        def parse(data: bytes) -> PhotonList:
            with open_fits(data) as hdus:
                check_trigger(header_trigger(hdus[0].header.get("BATSE_TR")), trigger)
                return read_photons(hdus, tuple(map(int, detectors)))

        return await files.get(paths.fits_files("tte_list", trigger), parse)
