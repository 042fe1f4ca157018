"""Keeping the bursts of different archives out of one store.

A store belongs to the archive that filled it. Another address is accepted as a mirror once it has
given the same catalogue values, and the same light curves for every stored burst that it has.
Where bursts are large, a sample of them is compared.
"""

from collections.abc import Mapping
from functools import partial

from grbsearch.archive.client import Archive
from grbsearch.archive.download import Wanted, download
from grbsearch.core.catalogue import CATALOGUE_UNITS
from grbsearch.core.errors import StorageError
from grbsearch.store.schema import hash_curves
from grbsearch.store.writer import StoreWriter

_COMPARED_IF_LARGE = 8


def archive_bursts(writer: StoreWriter) -> list[int]:
    """The triggers whose light curves came from an archive."""
    return [trigger for trigger in writer.rows if writer.holds(trigger, from_archive=True)]


def check_instrument(archive: Archive, writer: StoreWriter) -> None:
    """A store has one catalogue, so it holds the archive of one mission."""
    held = {writer.get("instrument", trigger) for trigger in archive_bursts(writer)}
    if others := held - {archive.mission.instrument.key, ""}:
        raise StorageError(
            f"the store {writer.address} holds bursts of the instrument {min(others)}: give "
            f"{archive.mission.instrument.title}'s a store or output folder of their own"
        )


def check_tables(archive: Archive, writer: StoreWriter, columns: Mapping[str, list]) -> None:
    """Refuses tables that contradict the store's, or that share no burst with them."""
    stored = writer.tables["columns"]
    if not stored.get("trigger") or not columns["trigger"]:
        return
    places = {trigger: place for place, trigger in enumerate(stored["trigger"])}
    if not places.keys() & set(columns["trigger"]):
        raise _mismatch(archive, writer, "their tables have no burst in common")
    for key in CATALOGUE_UNITS:
        for trigger, value in zip(columns["trigger"], columns[key], strict=True):
            old = stored[key][places[trigger]] if trigger in places else None
            if old is not None and value == value and value != old:
                raise _mismatch(archive, writer, f"{key} of trigger {trigger} differs")


def check_bursts(archive: Archive, writer: StoreWriter) -> bool:
    """Refuses light curves that differ from the store's. False if some could not be compared."""
    compared_all = True
    triggers = archive_bursts(writer)
    if archive.mission.is_large:
        triggers = triggers[:: max(1, len(triggers) // _COMPARED_IF_LARGE)]
    jobs = [Wanted(trigger, writer.get("selection", trigger)) for trigger in triggers]
    for outcome in archive.stream(partial(download, archive), jobs):
        if outcome is None:
            continue
        entry = outcome.entry
        compared_all &= entry.state != "failed"
        if entry.curves and hash_curves(entry.curves) != writer.get("digest", entry.trigger):
            raise _mismatch(archive, writer, f"the light curves of trigger {entry.trigger} differ")
    return compared_all


def _mismatch(archive: Archive, writer: StoreWriter, difference: str) -> StorageError:
    known = writer.attributes.get("archives", [])
    if archive.address in known:
        return StorageError(
            f"the archive {archive.address} has changed since it filled the store "
            f"{writer.address} ({difference}): use a new store, or set archive.refresh to true"
        )
    return StorageError(
        f"the store {writer.address} was filled from {' and '.join(known)}, and {archive.address} "
        f"is a different archive ({difference}): give it a store or output folder of its own"
    )
