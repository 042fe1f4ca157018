"""What a fetch or an import did."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from grbsearch.store.schema import SOURCES
from grbsearch.store.writer import StoreWriter


@dataclass(frozen=True)
class FetchSummary:
    """The counts are of `triggers`, whichever run stored them."""

    triggers: list[int]
    """All that were asked for or found, in ascending order."""
    ok: int
    no_data: int
    failed: int
    downloaded: int
    """Bursts that this run added or replaced."""
    sources: dict[str, int]
    """Bursts with a light curve of each source."""
    photon_lists: int
    warnings: list[str]
    """What the user should be told, such as a table or a listing that could not be read."""
    whole_archive: bool = False
    """Every burst was asked for, and no table or listing failed to tell of some."""
    in_table: int = 0
    """Bursts that the archive's tables name."""
    folders: int = 0
    """Burst folders that the archive listed, if every burst was asked for."""


def summarise(writer: StoreWriter, triggers: Sequence[int], **facts: Any) -> FetchSummary:
    states = Counter(writer.get("state", trigger) for trigger in triggers)
    stored = [trigger for trigger in triggers if writer.get("state", trigger) == "ok"]
    return FetchSummary(
        triggers=sorted(triggers),
        ok=states["ok"],
        no_data=states["no_data"],
        failed=len(triggers) - states["ok"] - states["no_data"],
        sources={
            source: sum(bool(writer.get("n_bins", trigger)[index]) for trigger in stored)
            for index, source in enumerate(SOURCES)
        },
        photon_lists=sum(writer.get("photon_state", trigger) == "ok" for trigger in stored),
        **facts,
    )
