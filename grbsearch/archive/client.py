"""An archive as ordinary calls, with retries. The downloads run on an event loop of their own."""

import asyncio
import itertools
import random
import re
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Self, TypeVar

from grbsearch.archive.settings import ArchiveSettings
from grbsearch.archive.transport import DownloadError, Transport, is_nasa, open_transport
from grbsearch.core.errors import DataError
from grbsearch.core.urls import public_address
from grbsearch.instruments.fitsfile import is_html
from grbsearch.instruments.mission import Mission
from grbsearch.storage.textfiles import unpack

T = TypeVar("T")
R = TypeVar("R")

_LONGEST_BACKOFF = 60.0
_LONGEST_RETRY_AFTER = 600.0
# A server that has never answered is more likely a wrong address than a busy machine.
_RETRIES_BEFORE_CONTACT = 2
# Downloads go on this far ahead of a caller that is busy writing.
_READ_AHEAD = 64


class Archive:
    """A context manager. Coroutines of this class are run by `stream`, `gather` or `run`."""

    def __init__(
        self, settings: ArchiveSettings, mission: Mission, *, has_answered: bool = False
    ) -> None:
        self.settings, self.mission = settings, mission
        self.address = public_address(settings.url)
        self.is_nasa = is_nasa(self.address)
        self._transports: dict[str, Transport] = {}
        self._slots = asyncio.Semaphore(settings.concurrency)
        # A job may ask for several files at once.
        self._transfers = asyncio.Semaphore(settings.concurrency)
        self._jitter = random.Random(0)
        self._paused_until = 0.0
        self._has_answered = has_answered

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.run(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def stream(
        self, job: Callable[[T], Awaitable[R]], items: Iterable[T]
    ) -> Generator[R | None, None, None]:
        """The result of `job` for each item as it ends, and None after each idle half second."""

        async def run(item: T) -> R:
            async with self._slots:
                return await job(item)

        waiting = iter(items)
        running: set[Future[R]] = set()
        try:
            while True:
                room = self.settings.concurrency + _READ_AHEAD - len(running)
                for item in itertools.islice(waiting, room):
                    running.add(asyncio.run_coroutine_threadsafe(run(item), self._loop))
                if not running:
                    return
                done, running = wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
                if not done:
                    yield None
                while done:
                    yield done.pop().result()
        finally:
            for future in running:
                future.cancel()

    def gather(self, jobs: Iterable[Awaitable[R]]) -> list[R | DataError]:
        """Each job's result or the error that ended it, in order, without waiting on a `stream`."""

        async def run_all() -> list[R | DataError]:
            slots = asyncio.Semaphore(self.settings.concurrency)

            async def run(job: Awaitable[R]) -> R | DataError:
                async with slots:
                    try:
                        return await job
                    except DataError as error:
                        return error

            return await asyncio.gather(*map(run, jobs))

        return self.run(run_all())

    def run(self, job: Coroutine[None, None, R]) -> R:
        return asyncio.run_coroutine_threadsafe(job, self._loop).result()

    def connect(self) -> None:
        """Raises `ConfigError` if the address cannot be an archive. It sends no request."""

        async def open_root() -> None:
            self._transport(None)

        self.gather([open_root()])

    async def get(
        self, paths: Iterable[str], parse: Callable[[bytes], R], root: str | None = None
    ) -> R | None:
        """The first of `paths` that exists, parsed, or None if the archive has none of them.

        What cannot be parsed is downloaded again, since the fault may be the server's.
        """
        transport, limit = self._transport(root), self.mission.max_file_bytes

        async def attempt(path: str) -> R | None:
            body = await transport.read(path, limit)
            self._has_answered = True
            if body is None:
                return None
            data = unpack(body, limit)
            if is_html(data):
                raise DownloadError("it is an HTML page, not the data")
            return parse(data)

        for path in paths:
            found = await self._retry(transport, attempt, path)
            if found is not None:
                return found
        return None

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None:
        """The names in a folder that match, or None if the archive has no such folder."""
        transport = self._transport(None)

        async def attempt(path: str) -> list[str] | None:
            found = await transport.names(path, pattern)
            self._has_answered = True
            return found

        return await self._retry(transport, attempt, folder)

    async def size(self, path: str) -> int | None:
        transport = self._transport(None)
        return await self._retry(transport, transport.size, path)

    def _transport(self, root: str | None) -> Transport:
        url = root or self.settings.url
        if url not in self._transports:
            self._transports[url] = open_transport(url, self.settings)
        return self._transports[url]

    async def _retry(
        self, transport: Transport, attempt: Callable[[str], Awaitable[R]], path: str
    ) -> R:
        for tries in itertools.count(1):
            while (pause := self._paused_until - time.monotonic()) > 0:
                await asyncio.sleep(pause)
            try:
                async with self._transfers:
                    return await attempt(path)
            except DataError as error:
                if transport.is_local or not self._should_retry(error, tries):
                    after = f" ({tries} tries)" if tries > 1 else ""
                    error.args = (f"{path.rpartition('/')[2]}: {error}{after}",)
                    raise
            backoff = min(self.settings.backoff * 2 ** (tries - 1), _LONGEST_BACKOFF)
            await asyncio.sleep(backoff * self._jitter.uniform(0.75, 1.25))
        raise AssertionError("unreachable")

    def _should_retry(self, error: DataError, tries: int) -> bool:
        if isinstance(error, DownloadError):
            self._has_answered |= not error.silent
            if error.lasting or error.wait > _LONGEST_RETRY_AFTER:
                return False
            # The server's request to stay away holds for every download, not only this one.
            self._paused_until = max(self._paused_until, time.monotonic() + error.wait)
            if not self._has_answered and tries > _RETRIES_BEFORE_CONTACT:
                return False
        return tries <= self.settings.retries

    async def _close(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        for transport in self._transports.values():
            await transport.close()
