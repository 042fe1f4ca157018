"""Putting users' own files into a store."""

from collections.abc import Mapping

from grbsearch.archive.summary import FetchSummary, summarise
from grbsearch.core.errors import DataError, StorageError
from grbsearch.core.urls import public_address
from grbsearch.instruments.files import read_burst
from grbsearch.store.schema import hash_curves
from grbsearch.store.writer import Entry, StoreWriter


def import_files(files: Mapping[int, str], store_url: str) -> FetchSummary:
    """Stores users' own files, each under the trigger number given for it.

    A file is read again on every call, and replaces the stored burst if it has changed. One that
    cannot be used marks its burst as failed, with the cause.
    """
    writer = StoreWriter(store_url)
    for trigger, path in files.items():
        if writer.holds(trigger, from_archive=True):
            raise StorageError(
                f"trigger {trigger} in the store {writer.address} is a burst of the archive: "
                f"give {public_address(path)} another number, or use another store"
            )
    writer.reserve(files)
    added = 0
    for trigger, path in sorted(files.items()):
        origin = public_address(path)
        try:
            burst = read_burst(path, trigger)
        except DataError as error:
            writer.write([Entry(trigger, "failed", str(error), origin=origin)])
            continue
        stored = [writer.get(column, trigger) for column in ("state", "digest", "origin", "name")]
        if stored != ["ok", hash_curves(burst.curves), origin, burst.name]:
            entry = Entry(
                trigger,
                "ok",
                curves=burst.curves,
                name=burst.name,
                origin=origin,
                photon_state="ok" if burst.photons else "no_data",
                photons=burst.photons,
            )
            writer.write([entry])
            added += 1
    return summarise(writer, list(files), downloaded=added, warnings=[])
