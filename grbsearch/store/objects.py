"""Zarr's stores, adapted to file systems and buckets that it does not allow for."""

import asyncio
import time

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.core.buffer import Buffer
from zarr.storage import FsspecStore, LocalStore

# Google Cloud Storage refuses a second write to an object within a second.
_GOOGLE = ("gs://", "gcs://")
SECONDS_BETWEEN_WRITES = 1.1
# It is the process's, since one writer may follow another at once.
_last_written: dict[tuple[str, str], float] = {}


class FolderStore(LocalStore):
    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        # Zarr's own way needs hard links. With one writer at a time, looking first is as safe.
        if not await self.exists(key):
            await self.set(key, value)


class PacedStore(FsspecStore):
    """Leaves time between two changes of one object."""

    async def set(self, key: str, value: Buffer, byte_range: tuple[int, int] | None = None) -> None:
        await self._wait_for(key)
        await super().set(key, value, byte_range)
        _last_written[self.path, key] = time.monotonic()

    async def delete(self, key: str) -> None:
        await self._wait_for(key)
        await super().delete(key)
        _last_written[self.path, key] = time.monotonic()

    async def _wait_for(self, key: str) -> None:
        if (last := _last_written.get((self.path, key))) is not None:
            await asyncio.sleep(last + SECONDS_BETWEEN_WRITES - time.monotonic())


def remote_store(url: str, read_only: bool) -> FsspecStore:
    # Left to itself, Zarr opens a session that nothing closes, and that complains at exit.
    files, path = fsspec.url_to_fs(url.rstrip("/"), use_listings_cache=False)
    kind = PacedStore if url.startswith(_GOOGLE) else FsspecStore
    return kind(AsyncFileSystemWrapper(files, asynchronous=True), read_only=read_only, path=path)
