"""Single attempts to read a file or a folder's listing, over HTTP or through fsspec."""

import asyncio
import re
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Protocol, TypeVar
from urllib.parse import unquote

import aiohttp
import fsspec
from yarl import URL

from grbsearch import __version__
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.urls import is_http, public_address, redact
from grbsearch.instruments.batse.paths import is_nasa
from grbsearch.storage.textfiles import describe_size

T = TypeVar("T")

MAX_DOWNLOAD_BYTES = 64 * 2**20
# A server that sends a byte now and then never falls silent, so the whole transfer has a limit.
_TIMEOUTS_IN_A_TRANSFER = 10
_LINK = re.compile(r"""href\s*=\s*["']?([^"'\s>?#]+)""", re.IGNORECASE)
_INDEX_PAGE = re.compile(r"index of|directory listing|parent directory", re.IGNORECASE)


class DownloadError(DataError):
    """An attempt failed, so it is not known whether the file exists."""

    def __init__(
        self, cause: str, *, lasting: bool = False, silent: bool = False, wait: float = 0.0
    ) -> None:
        super().__init__(redact(cause))
        self.lasting = lasting
        """Another try would end the same way."""
        self.silent = silent
        """The server did not answer at all."""
        self.wait = wait
        """Seconds that the server asked us to stay away."""


class Transport(Protocol):
    """Both methods give None for what the archive says it does not have."""

    is_local: bool

    async def read(self, path: str) -> bytes | None: ...

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None: ...

    async def close(self) -> None: ...


def open_transport(url: str, settings: ArchiveSettings) -> Transport:
    """Call this on the event loop that will use the transport."""
    return _Http(url, settings) if is_http(url) else _FileSystem(url, settings)


def _too_large() -> DownloadError:
    limit = describe_size(MAX_DOWNLOAD_BYTES)
    return DownloadError(f"it is larger than the limit of {limit}", lasting=True)


class _Http:
    is_local = False

    def __init__(self, url: str, settings: ArchiveSettings) -> None:
        # The query may be a signature, so it goes with each request exactly as it was written.
        root, _, self._query = url.partition("#")[0].partition("?")
        try:
            self._root = str(URL(root)).rstrip("/")
            host = URL(root).host
        except ValueError:
            host = None
        if not host:
            raise ConfigError(
                "archive.url is not a valid address (write any / ? # in a password as %2F %3F %23)"
            )
        self._timeout = settings.timeout
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(
                total=settings.timeout * _TIMEOUTS_IN_A_TRANSFER,
                connect=min(settings.timeout, 10.0),
                sock_read=settings.timeout,
            ),
            headers={"User-Agent": f"grbsearch/{__version__}"},
            trust_env=host not in ("localhost", "127.0.0.1", "::1"),
        )

    async def read(self, path: str) -> bytes | None:
        return await self._get(path, absent=(404, 410))

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None:
        # Servers that do not list folders refuse in several ways.
        body = await self._get(f"{folder}/", absent=(403, 404, 405, 410, 501))
        if body is None:
            return None
        page = body.decode(errors="replace")
        links = {unquote(link).rstrip("/").rpartition("/")[2] for link in _LINK.findall(page)}
        found = sorted(filter(pattern.fullmatch, links))
        if not found and not _INDEX_PAGE.search(page) and not any(map(_is_trigger_folder, links)):
            raise DownloadError("the server sent a page that is not a folder listing")
        return found

    async def close(self) -> None:
        await self._session.close()

    async def _get(self, path: str, absent: tuple[int, ...]) -> bytes | None:
        url = f"{self._root}/{path}" + (f"?{self._query}" if self._query else "")
        answered = False
        try:
            async with self._session.get(URL(url, encoded=True)) as response:
                answered = True
                if response.status != 200 and response.status not in absent:
                    raise _refusal(response)
                body = bytearray()
                async for piece in response.content.iter_any():
                    body += piece
                    if len(body) > MAX_DOWNLOAD_BYTES:
                        raise _too_large()
                return bytes(body) if response.status == 200 else None
        except TimeoutError:
            cause = f"timed out: the server stalled (archive.timeout is {self._timeout:g} s)"
        except aiohttp.ClientPayloadError:
            cause = "the download was cut short"
        except aiohttp.TooManyRedirects:
            raise DownloadError("the server redirects without end", lasting=True) from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            cause = str(error) or type(error).__name__
        raise DownloadError(cause, silent=not answered)


def _is_trigger_folder(name: str) -> bool:
    return bool(re.match(r"\d{5,}_", name))


def _refusal(response: aiohttp.ClientResponse) -> DownloadError:
    status = response.status
    return DownloadError(
        f"the server answered {status} {response.reason or ''}".strip(),
        lasting=400 <= status < 500 and status not in (408, 425, 429),
        wait=_seconds_to_wait(response.headers.get("Retry-After", "")),
    )


def _seconds_to_wait(retry_after: str) -> float:
    """Retry-After holds either seconds or a date."""
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", retry_after.strip()):
        return float(retry_after)
    try:
        return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
    except ValueError:
        return 0.0


class _FileSystem:
    def __init__(self, url: str, settings: ArchiveSettings) -> None:
        address = public_address(url)
        self.is_local = "://" not in address
        if self.is_local and not Path(address).is_dir():
            raise ConfigError(f"the archive {address} is not a folder")
        anonymous = url.startswith("s3://") and (settings.anonymous or is_nasa(url))
        try:
            self._files, root = fsspec.url_to_fs(
                address if self.is_local else url, **({"anon": True} if anonymous else {})
            )
        except Exception as error:  # An unknown protocol, a missing package, a refused login.
            raise ConfigError(redact(f"cannot open the archive {address}: {error}")) from None
        self._root = root.rstrip("/")
        self._timeout = settings.timeout * _TIMEOUTS_IN_A_TRANSFER

    async def read(self, path: str) -> bytes | None:
        # A mirror on disk may have been unpacked.
        for name in dict.fromkeys((path, path.removesuffix(".gz") if self.is_local else path)):
            body = await self._call(self._read, f"{self._root}/{name}")
            if body is not None:
                return body
        return None

    async def names(self, folder: str, pattern: re.Pattern[str]) -> list[str] | None:
        paths = await self._call(self._list, f"{self._root}/{folder}")
        if paths is None:
            return None
        return sorted(filter(pattern.fullmatch, (p.rstrip("/").rpartition("/")[2] for p in paths)))

    async def close(self) -> None:
        pass

    def _read(self, path: str) -> bytes:
        size = Path(path).stat().st_size if self.is_local else self._files.size(path)
        if (size or 0) > MAX_DOWNLOAD_BYTES:
            raise _too_large()
        return self._files.cat_file(path)

    def _list(self, path: str) -> list[str]:
        self._files.invalidate_cache(path)
        return self._files.ls(path, detail=False)

    async def _call(self, function: Callable[[str], T], path: str) -> T | None:
        try:
            if self.is_local:
                return function(path)
            return await asyncio.wait_for(asyncio.to_thread(function, path), self._timeout)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except DownloadError:
            raise
        except Exception as error:  # Each back end has errors of its own.
            raise DownloadError(
                getattr(error, "strerror", None) or str(error) or type(error).__name__,
                lasting=isinstance(error, PermissionError),
                silent=True,
            ) from None
