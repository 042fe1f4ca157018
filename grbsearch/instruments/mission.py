"""What the fetcher needs to know of a mission's archive."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Protocol, TypeVar

from grbsearch.core.catalogue import TableRows
from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, PhotonList
from grbsearch.instruments.instrument import Instrument

R = TypeVar("R")


class NoData(DataError):
    """The archive has no file from which to make the burst."""


class Files(Protocol):
    """An archive's files. Each call gives None for what is not there, and raises on a failure."""

    async def get(self, paths: Iterable[str], parse: Callable[[bytes], R]) -> R | None:
        """The first of `paths` that exists, parsed."""

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None: ...

    async def size(self, path: str) -> int | None: ...


class Mission(ABC):
    """An archive holds `top/<group>/<burst>/`, and may hold catalogue tables in `tables/`."""

    instrument: Instrument
    top: str
    group_folder: re.Pattern[str]
    burst_folder: re.Pattern[str]
    """Its first group is the trigger."""
    tables: Collection[str]
    list_of_bursts: str | None = None
    """The table whose rows count as bursts of the archive, with a folder or without."""
    originals: Mapping[str, tuple[str, str]] = {}
    """The site and path of each table that NASA's archive lacks, and that is served elsewhere."""
    is_final: bool = True
    """Whether the catalogue's values will never be revised."""
    is_large: bool = False
    """Whether bursts are many megabytes each, so that their download is work for a cluster."""
    max_file_bytes: int = 64 * 2**20

    @abstractmethod
    def parse_table(self, name: str, data: bytes) -> TableRows: ...

    @abstractmethod
    def lack_of(self, table: str, held: Collection[str], triggers: Collection[int]) -> str:
        """What these triggers lose without a table and where to get it, or "" if nothing."""

    @abstractmethod
    async def read(self, files: Files, trigger: int, selection: str) -> Burst:
        """A burst's light curves, from the files that `selection` allows. Raises `NoData`."""

    def selection(self, *, ctime_only: bool) -> str:
        """A word for the files that the settings allow, or "" for all."""
        return ""

    async def photons(
        self, files: Files, trigger: int, detectors: tuple[str, ...]
    ) -> PhotonList | None:
        return None

    async def download_size(self, files: Files, trigger: int, selection: str) -> int:
        """The bytes that `read` would fetch. Only large missions are asked."""
        raise NotImplementedError
